"""Grid: a file or DataFrame as rows of clean text, for tables that are not series of counts."""

import re
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Literal

import numpy as np

from epibayes.errors import EpibayesError
from epibayes.series.readers.cells.numbers import read_numbers
from epibayes.series.readers.cells.text import clean
from epibayes.series.readers.formats.containers import Source, open_sheets
from epibayes.series.readers.formats.rows import Sheet

MOST_CELLS = 10_000_000  # each is a Python string while it is read
_Kind = Literal["people", "degrees", "any"]
_NOTE = re.compile(r"[#*]|(sources?|notes?)\b|\D+: ", re.IGNORECASE)
_SPLIT = re.compile(r"\|\d{1,3}\|\d{3}(\||$)")
_TWO_READINGS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Grid:
    """No row is empty or ends in an empty cell, so rows can differ in length."""

    name: str
    sheet: Sheet
    lines: list[int]
    rows: list[list[str]]
    widths: dict[int, int]  # by line, with the empty cells at the end

    def place(self, k: int) -> str:
        return f"{self.name}, {self.sheet.unit} {self.lines[k]}"

    def starting_at(self, k: int) -> "Grid":
        return replace(self, lines=self.lines[k:], rows=self.rows[k:])

    def column(self, k: int) -> list[str]:
        return [row[k] if k < len(row) else "" for row in self.rows]

    def under_header(self, k: int) -> "Grid":
        """The rows below row `k`, none of which may be longer than it."""
        body = self.starting_at(k + 1)
        for j, row in enumerate(body.rows):
            # An unquoted 104,426 may have pushed no more than an empty cell off the end.
            pushed = self.widths[body.lines[j]] > self.widths[self.lines[k]]
            if len(row) > len(self.rows[k]) or (pushed and _SPLIT.search("|".join(row))):
                raise EpibayesError(
                    f"{body.place(j)} has more cells than the header.\n"
                    "Put quotes around a name or number with a comma in it."
                )
        return body

    def numbers(self, cells: Sequence[str], kind: _Kind = "any") -> np.ndarray:
        """NaN where a cell is no number. The decimal mark is decided for all cells together.

        A series decides on 1.234 by its neighbours in time. Here neighbours say nothing.
        """
        marked = [cell for cell in cells if "." in cell or "," in cell]
        doubtful = bool(marked) and all(map(_TWO_READINGS.fullmatch, marked))
        if not doubtful and not any("_" in cell for cell in cells):
            with suppress(ValueError):
                return np.array(cells, dtype=float)
        readings = {mark: read_numbers(cells, "", mark)[0] for mark in ".,"}
        if not doubtful:
            return min(readings.values(), key=lambda values: np.isnan(values).sum())

        seen, other = ".," if "." in marked[0] else ",."
        is_local = seen == ("," if self.sheet.separator == ";" else ".")
        if all(seen in cell for cell in marked):
            if kind == "degrees" or (kind == "any" and is_local):
                return readings[seen]
            if kind == "people" and not is_local:
                return readings[other]
        whole = marked[0].replace(seen, "")
        raise EpibayesError(
            f"{self.name}: cannot tell whether {marked[0]} is {whole} or has decimals.\n"
            f"Write it as {whole} or as {marked[0]}0, and the others likewise."
        )


def read_grid(source: Source) -> Grid:
    lines, rows, widths, cells = [], [], {}, 0
    with ExitStack() as cleanup:
        sheet = _only_table(open_sheets(source, None, None, cleanup))
        for line, raw in sheet.rows():
            cells += len(raw)
            # A wide first row gives a square away before the rest is read.
            if cells > MOST_CELLS or (len(raw) ** 2 > MOST_CELLS and all(raw[1:])):
                raise EpibayesError(
                    f"{sheet.name} is too large to hold: over {MOST_CELLS:,} cells.\n"
                    "List only the pairs that are linked, under the header from,to,value."
                )
            row = list(map(clean, raw))
            while row and not row[-1]:
                row.pop()
            if row:
                lines.append(line)
                rows.append(row)
                widths[line] = len(raw)
    while rows and not any(rows[-1][1:]) and _NOTE.match(rows[-1][0]):
        del lines[-1], rows[-1]
    if not rows:
        raise EpibayesError(f"{sheet.name} is empty. Check the path.")
    return Grid(sheet.name, sheet, lines, rows, widths)


def _only_table(sheets: list[Sheet]) -> Sheet:
    def has_columns(sheet: Sheet) -> bool:  # a sheet of notes has only one
        return any(sum(map(bool, row)) > 1 for _, row in islice(sheet.rows(), 200))

    sheets = list(filter(has_columns, sheets)) if len(sheets) > 1 else sheets
    if len(sheets) != 1:
        found = "; ".join(sheet.name for sheet in sheets[:5]) or "none"
        raise EpibayesError(f"Expected one table, found: {found}.\nSave it as a file of its own.")
    return sheets[0]
