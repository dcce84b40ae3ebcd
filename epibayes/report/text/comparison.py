"""A comparison in words and a table."""

from epibayes.diagnostics.comparison.ranking import Comparison
from epibayes.model.parameters import label_of
from epibayes.report.text.fit import wrapped
from epibayes.text import Rows, html_summary, rounded, text_table


def as_text(result: Comparison) -> str:
    parts = [wrapped(result.verdict), text_table(rows(result)), wrapped(*_each(result))]
    return "\n\n".join(parts)


def as_html(result: Comparison) -> str:
    return html_summary(result.verdict, rows(result), result.warnings, verdict=_each(result))


def _each(result: Comparison) -> list[str]:
    return ["For each model:", *(f"{k}: {result.fits[k].verdict.text}" for k in result.table.index)]


def rows(result: Comparison) -> Rows:
    table, columns = result.table, {"model": result.table.index}

    def with_error(name: str, digits: int) -> list[str]:
        pairs = table[[name, f"{name}_se"]].to_numpy()
        return [f"{value:.{digits}f} ({error:.{digits}f})" for value, error in pairs]

    if result.has_evidence:
        chances = ["> 0.999" if p > 0.999 else f"{p:.3g}" for p in table["probability"]]
        columns |= {
            "log evidence": with_error("log_evidence", 3),
            "log BF": [f"{x:.2f}" if result.best else "n/a" for x in table["log_bayes_factor"]],
            "probability": chances if result.best else ["n/a"] * len(table),
            "LOO": with_error("elpd_loo", 1),
            "LOO difference": with_error("elpd_diff", 1),
        }
    for name in ["", *(each.name for each in next(iter(result.fits.values())).further_streams)]:
        columns[label_of("RMSE", name)] = table[label_of("rmse", name)].map(rounded)
    return [[*columns], *zip(*columns.values(), strict=True)]
