"""A batch in words and tables."""

from collections import Counter

import pandas as pd

from epibayes.batch.result import ASIDE, Batch
from epibayes.errors import listed
from epibayes.report.text.fit import wrapped
from epibayes.series.wording import counted
from epibayes.text import Rows, html_summary, rounded, text_table

_MOST_ROWS, _MOST_COLUMNS = 30, 4  # in a terminal or a notebook
_OF_FORECAST = {"next": "first period ahead", "last": "last period ahead"}


def as_text(batch: Batch) -> str:
    lead = wrapped(" ".join([f"{batch.title}.", *findings(batch)]))
    more = f"\nand {len(batch.table) - _MOST_ROWS} more" if len(batch.table) > _MOST_ROWS else ""
    return f"{lead}\n\n{text_table(_first_rows(batch))}{more}"


def as_html(batch: Batch) -> str:
    lead = " ".join([f"{batch.title}.", *findings(batch)])
    return html_summary(lead, _first_rows(batch), batch.warnings)


def findings(batch: Batch) -> list[str]:
    leads = {"status": f"Of {counted(len(batch.table), 'region')}", "best": "The data prefer"}
    said = []
    for column, lead in (leads | {"verdict": "Verdicts"}).items():
        if found := Counter(filter(None, batch.table.get(column, ()))).most_common():
            said.append(f"{lead}: {listed(f'{number} {value}' for value, number in found)}.")
    return [*said, *batch.remarks]


def headings(batch: Batch) -> dict[str, str]:
    """Of the columns that are shown. An interval is shown with its estimate."""
    spelled = _OF_FORECAST if batch.kind == "forecasts" else {}
    ends = [f"{name}_{end}" for name in batch.table for end in ("lower", "upper")]
    shown = (name for name in batch.table if name not in (*ASIDE, *ends))
    return {name: spelled.get(name, name.replace("_", " ")) for name in shown}


def cell_of(row: pd.Series, name: str) -> str:
    """A figure with its interval, where it has one."""
    value, low, high = row[name], row.get(f"{name}_lower"), row.get(f"{name}_upper")
    if isinstance(value, str) or pd.isna(value):
        return value if isinstance(value, str) else ""
    is_whole = all(pd.isna(x) or float(x).is_integer() for x in (value, low, high))
    sd = 10 if is_whole else None if pd.isna(low) else min((high - low) / 4, abs(value) / 10)
    span = "" if pd.isna(low) else f" ({rounded(low, sd)} to {rounded(high, sd)})"
    return f"{rounded(value, sd)}{span}"


def _first_rows(batch: Batch) -> Rows:
    names, table = dict([*headings(batch).items()][:_MOST_COLUMNS]), batch.table[:_MOST_ROWS]
    rows = [[str(k), *(cell_of(row, name) for name in names)] for k, row in table.iterrows()]
    return [["region", *names.values()], *rows]
