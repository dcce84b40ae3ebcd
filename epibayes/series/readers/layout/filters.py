"""Columns by their names, and rows by their values."""

import re
from collections.abc import Iterable, Sequence

from epibayes.errors import EpibayesError, did_you_mean
from epibayes.series.readers.cells.text import clean, folded
from epibayes.series.readers.formats.rows import Sheet, as_text
from epibayes.series.wording import first_few


class Matcher(dict[str, bool]):
    """Whether a cell passes one filter, remembered for each distinct cell."""

    def __init__(self, column: int, wanted: object) -> None:
        self.column = column
        values = wanted if isinstance(wanted, list | tuple | set) else [wanted]
        self.wanted = {folded(as_text(value)): as_text(value) for value in values}

    def __missing__(self, cell: str) -> bool:
        passes = folded(cell) in self.wanted
        if passes or len(self) < 100_000:
            self[cell] = passes
        return passes

    def absent(self) -> list[str]:
        """The wanted values that no cell has had."""
        found = {folded(cell) for cell, passes in self.items() if passes}
        return [value for key, value in self.wanted.items() if key not in found]

    def respelled(self) -> list[str]:
        """The wanted values, with an absent code as the file spells it: 09162 for 9162."""
        values = []
        for value in self.wanted.values():
            is_code = value.isdecimal() and value in self.absent()
            cells = {clean(cell) for cell in self} if is_code else set()
            alike = [c for c in cells if c.isdecimal() and c.lstrip("0") == value.lstrip("0")]
            values.append(alike[0] if len(alike) == 1 else value)
        return values

    def look_through(self, rows: Iterable[list[str]]) -> None:
        """See the rows that earlier filters hid, until no wanted value is absent."""
        for row in rows:
            is_new = len(row) > self.column and row[self.column] not in self
            if is_new and self[row[self.column]] and not self.absent():
                return

    def check(self, sheet: Sheet, column: str) -> None:
        if self and (absent := self.absent()):
            seen = {folded(cell): clean(cell) for cell in self}
            some = first_few(list(map(repr, sorted(seen.values()))), 8)
            hint = did_you_mean(absent[0], list(seen.values())[:5000])
            fault = f"No row of {sheet.name} has {column}={absent[0]}.{hint}"
            raise EpibayesError(" ".join([f"{fault}\nThat column has {some}.", *sheet.notes]))


def name_columns(header: list[str]) -> dict[str, str]:
    """A name of its own for each column, with the heading that it stands for."""
    headings: dict[str, str] = {}
    for number, cell in enumerate(header, start=1):
        cell = cell.lstrip("# ") if number == 1 and len(cell) > 1 else cell
        name = heading = cell or f"column {number}"
        while name in headings:
            name = f"{name} (column {number})"
        headings[name] = heading
    return headings


def loose(name: str) -> str:
    """The form in which a column's name is matched."""
    return folded(name).replace("_", " ")


def find_column(sheet: Sheet, columns: Sequence[str], asked: str) -> str:
    by_position = re.fullmatch(r"column ([1-9]\d{0,4})", str(asked))
    if by_position and int(by_position[1]) <= len(columns):
        return columns[int(by_position[1]) - 1]
    exact = [name for name in columns if name == clean(str(asked))]
    alike = exact or [name for name in columns if loose(name) == loose(str(asked))]
    twins = [name for name in columns if alike and sheet.repeats.get(name) == alike[0]]
    if len(alike + twins) > 1:
        fault = f"{sheet.name} has two columns called {asked!r}."
        raise EpibayesError(f"{fault}\nGive its position: 'column 3'.")
    if not alike:
        some = ", ".join(columns[:25]) + (", ..." if len(columns) > 25 else "")
        fault = f"{sheet.name} has no column {asked!r}.{did_you_mean(asked, columns)}"
        raise EpibayesError(" ".join([f"{fault}\nIt has: {some[:600]}.", *sheet.notes]))
    return alike[0]
