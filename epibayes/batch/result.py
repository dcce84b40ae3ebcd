"""Batch: a row for each region, and where its files are."""

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from epibayes.display import Displayed
from epibayes.errors import EpibayesError, unknown
from epibayes.results.fit import Fit, load
from epibayes.series.readers.cells.text import without_accents

OK, UNCONVERGED, FAILED = "ok", "unconverged", "failed"
ASIDE = ("reason", "findings", "from", "to", "periods", "population", "warnings", "file")
# Each is a subfolder too, so that one folder can hold all three.
Kind = Literal["regions", "comparisons", "forecasts"]


@dataclass(frozen=True, eq=False, repr=False)
class Batch(Displayed):
    """What `fit_each`, `compare_each` and `forecast_each` return.

    Attributes:
        table: a row for each region, with its `status` ('ok', 'unconverged' or 'failed'), the
            `reason` for that, its headline figures and its `warnings`.
        tables: more, by name, each with a column `region`.
        reused: how many regions the folder already held.
        folder: where the results are kept, if anywhere.
        warnings: which regions are not ok, and how the series differ.
        kind, title, remarks: what was done, for the summary.
        panels: what the report draws. Its contents may change between releases.
    """

    kind: Kind
    title: str
    table: pd.DataFrame
    tables: dict[str, pd.DataFrame]
    reused: int
    folder: Path | None
    warnings: tuple[str, ...]
    panels: dict[str, Any]
    remarks: tuple[str, ...] = ()
    _wording = "text.batch"

    @property
    def converged(self) -> bool:
        """Whether every region is ok."""
        return bool((self.table["status"] == OK).all())

    def load(self, region: str) -> Fit:
        """Open a region's fit, from the batch's `folder`.

        Args:
            region: its name.

        Returns:
            The saved fit; of a comparison, that of the best model.

        Raises:
            EpibayesError: if there is no such region, or no fit of it was saved.

        Examples:
            >>> import epibayes as eb
            >>> batch = eb.fit_each("sir", {"school": eb.dataset("boarding-school")}, folder="fits")
            >>> batch.load("school").converged
            True
        """
        if region not in self.table.index:
            raise unknown("region", region, self.table.index)
        if self.folder is None or not (file := self.table.loc[region, "file"]):
            reason = self.table.loc[region, "reason"] or "Fits of a model are kept in folder=."
            raise EpibayesError(f"No fit of {region} was saved. {reason}")
        return load(self.folder / file)


def file_stem(name: str) -> str:
    """Safe on any file system, distinct for distinct names, and the same in any company."""
    plain = re.sub(r"[^a-z0-9]+", "-", without_accents(name).lower())[:40].strip("-")
    digest = hashlib.sha256(name.encode(errors="backslashreplace")).hexdigest()
    return f"{plain or 'region'}-{digest[:12]}"
