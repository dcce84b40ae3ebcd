"""Batch: a row for each region, and where its files are."""

import hashlib
import re
import textwrap
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from epibayes.errors import EpibayesError, listed, unknown
from epibayes.results.fit import Fit, load
from epibayes.series.readers.cells.text import without_accents
from epibayes.text import Rows, html_summary, rounded, text_table

OK, UNCONVERGED, FAILED = "ok", "unconverged", "failed"
ASIDE = ("reason", "findings", "from", "to", "periods", "population", "warnings", "file")
_MOST_ROWS = 30  # in a terminal or a notebook
_AHEAD = {"next": "first period ahead", "last": "last period ahead"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Batch:
    """What `fit_each`, `compare_each` and `forecast_each` return.

    Attributes:
        table: a row for each region, with its `status` ('ok', 'unconverged' or 'failed'), the
            `reason` for that, its headline figures and its `warnings`.
        tables: more, by name, each with a column `region` (docs/how-to/fit-many-regions.md).
        reused: how many regions the folder already held.
        panels: what the report draws. Its contents may change between releases.
    """

    title: str
    table: pd.DataFrame
    tables: dict[str, pd.DataFrame]
    reused: int
    folder: Path | None
    warnings: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    panels: dict[str, Any] = field(default_factory=dict)

    @property
    def converged(self) -> bool:
        """Whether every region is ok."""
        return bool((self.table["status"] == OK).all())

    def load(self, region: str) -> Fit:
        """The region's saved fit; of a comparison, that of the best model."""
        if region not in self.table.index:
            raise unknown("region", region, self.table.index)
        if self.folder is None or not (file := self.table.loc[region, "file"]):
            reason = self.table.loc[region, "reason"] or "Fits of a model are kept in folder=."
            raise EpibayesError(f"No fit of {region} was saved. {reason}")
        return load(self.folder / file)

    def __repr__(self) -> str:
        lead = textwrap.fill(" ".join([f"{self.title}.", *findings(self)]), 88)
        more = f"\nand {len(self.table) - _MOST_ROWS} more" * (len(self.table) > _MOST_ROWS)
        return f"{lead}\n\n{text_table(batch_rows(self)[: _MOST_ROWS + 1])}{more}"

    def _repr_html_(self) -> str:
        lead = " ".join([f"{self.title}.", *findings(self)])
        return html_summary(lead, batch_rows(self)[: _MOST_ROWS + 1], self.warnings)


def file_stem(name: str) -> str:
    """Safe on any file system, distinct for distinct names, and the same in any company."""
    plain = re.sub(r"[^a-z0-9]+", "-", without_accents(name).lower())[:40].strip("-")
    digest = hashlib.sha256(name.encode(errors="backslashreplace")).hexdigest()
    return f"{plain or 'region'}-{digest[:12]}"


def findings(batch: Batch) -> list[str]:
    table = batch.table

    def tally(column: str) -> str:
        return listed(f"{n} {value}" for value, n in Counter(table[column]).most_common() if value)

    said = [f"Of {len(table)} region{'s' * (len(table) > 1)}: {tally('status')}."]
    for column, lead in (("best", "The data prefer"), ("verdict", "Verdicts")):
        said += [f"{lead}: {tally(column)}."] if column in table and table[column].any() else []
    return [*said, *batch.remarks]


def shown_columns(table: pd.DataFrame) -> list[str]:
    return [name for name in table if name not in ASIDE and not name.endswith(("_lower", "_upper"))]


def headings(batch: Batch, names: list[str]) -> list[str]:
    spelled = _AHEAD if "forecast" in batch.tables else {}
    return ["region", *(spelled.get(name, name.replace("_", " ")) for name in names)]


def cell_of(row: pd.Series, name: str) -> str:
    """A figure with its interval, where it has one."""
    value, low, high = row[name], row.get(f"{name}_lower"), row.get(f"{name}_upper")
    if isinstance(value, str) or pd.isna(value):
        return value if isinstance(value, str) else ""
    is_whole = all(pd.isna(x) or float(x).is_integer() for x in (value, low, high))
    sd = 10 if is_whole else None if pd.isna(low) else min((high - low) / 4, abs(value) / 10)
    span = "" if pd.isna(low) else f" ({rounded(low, sd)} to {rounded(high, sd)})"
    return f"{rounded(value, sd)}{span}"


def batch_rows(batch: Batch) -> Rows:
    """The first few columns."""
    names = shown_columns(batch.table)[:4]
    rows = [[str(k), *(cell_of(row, n) for n in names)] for k, row in batch.table.iterrows()]
    return [headings(batch, names), *rows]
