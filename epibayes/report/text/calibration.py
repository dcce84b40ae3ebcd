"""A calibration in words and a table."""

from epibayes.diagnostics.calibration import Calibration
from epibayes.report.text.fit import wrapped
from epibayes.text import Rows, html_summary, text_table


def as_text(result: Calibration) -> str:
    return f"{wrapped(result.verdict)}\n\n{text_table(rows(result))}"


def as_html(result: Calibration) -> str:
    return html_summary(result.verdict, rows(result), result.warnings)


def rows(result: Calibration) -> Rows:
    body = [
        [name, f"{p:.2g}", f"{coverage:.1%}", "passed" if passed else "FAILED"]
        for name, p, coverage, passed in result.table.itertuples()
    ]
    return [["quantity", "p-value", "95% interval holds it", "result"], *body]
