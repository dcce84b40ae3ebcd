"""Table: the rows of a file that are wanted, as clean text under their header."""

from array import array
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError, did_you_mean, listed
from epibayes.series import limits
from epibayes.series.cells import clean, folded
from epibayes.series.formats.containers import Source, open_sheets
from epibayes.series.formats.rows import Sheet, as_text
from epibayes.series.headers import find_header, holds_dates

Filters = Mapping[str, object]
_HEAD = 200  # rows in which to look for the header
_BATCH = 500_000  # cells


@dataclass(frozen=True)
class Table:
    """`cells` has a categorical column of text for each name, and is indexed by row number."""

    sheet: Sheet
    header_number: int
    cells: pd.DataFrame
    overlong: frozenset[int]  # rows with more cells than the header

    @property
    def name(self) -> str:
        return self.sheet.name

    @property
    def columns(self) -> list[str]:
        return list(self.cells.columns)

    def place(self, number: int) -> str:
        return f"{self.name}, {self.sheet.unit} {number}"

    def column_called(self, asked: str) -> str:
        return _find_column(self.sheet, self.columns, asked)

    def distinct(self, column: str) -> list[str]:
        return list(self.cells[column].unique())

    def only(self, rows: np.ndarray) -> "Table":
        return replace(self, cells=self.cells[rows])

    def distinct_in_file(self, column: str) -> set[str]:
        """Over all rows, whatever the filters. This reads the file again."""
        k = self.columns.index(column)
        rows = (row for number, row in self.sheet.rows() if number > self.header_number)
        return set(map(clean, {row[k] for row in rows if len(row) > k}))


@contextmanager
def open_table(
    source: Source,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    where: Filters | None = None,
    named: Sequence[str] = (),
) -> Iterator[Table]:
    """Read the rows that pass `where`. The header is the row with the `named` columns, if any."""
    if where is not None and not isinstance(where, Mapping):
        raise EpibayesError(f"where must look like {{'region': 'Delft'}}; found {where!r}.")
    with ExitStack() as cleanup:
        chosen = _choose_sheet(open_sheets(source, sheet, encoding, cleanup))
        yield _load(chosen, where or {}, [*named, *(where or {})])


def _head(sheet: Sheet) -> list[tuple[int, list[str]]]:
    head = []
    for number, row in islice(sheet.rows(), 5 * _HEAD):
        if len(row) > limits.COLUMNS:
            raise limits.too_large(sheet.name, f"{limits.COLUMNS:,} columns")
        if any(cells := list(map(clean, row))):
            head.append((number, cells))
        if len(head) >= _HEAD or (len(head) > 20 and len(head) * len(row) > 20_000):
            break
    return head


def _choose_sheet(sheets: list[Sheet]) -> Sheet:
    if len(sheets) > 1:
        heads = [(sheet, [row for _, row in _head(sheet)]) for sheet in sheets]
        sheets = [s for s, head in heads if holds_dates(head)] or [s for s, head in heads if head]
    if len(sheets) != 1:
        found = "; ".join(sheet.name for sheet in sheets[:10]) or "none"
        raise EpibayesError(f"Expected one table, found: {found}.\nChoose one with --sheet NAME.")
    return sheets[0]


def _load(sheet: Sheet, where: Filters, named: Sequence[str]) -> Table:
    head = _head(sheet)
    if len(head) < 2:
        raise EpibayesError(f"{sheet.name} has no rows. It needs a header, and rows beneath it.")
    position = (
        0 if sheet.starts_with_header else find_header(sheet.name, [r for _, r in head], named)
    )
    header_number, header = head[position]
    columns = _name_columns(header)
    matchers = [
        _Matcher(columns.index(_find_column(sheet, columns, name)), wanted)
        for name, wanted in where.items()
    ]

    width, pool = len(columns), _Pool()
    numbers = array("q")
    overlong: set[int] = set()
    batches: list[np.ndarray] = []
    batch: list[int] = []
    for number, row in sheet.rows():
        if number > limits.ROWS:
            raise limits.too_large(sheet.name, f"{limits.ROWS:,} rows")
        if number <= header_number or not row:
            continue
        if len(row) < width:
            row = row + [""] * (width - len(row))
        for matcher in matchers:
            if not matcher[row[matcher.column]]:
                break
        else:
            if len(row) > width and any(map(clean, row[width:])):
                overlong.add(number)
            numbers.append(number)
            batch += map(pool.__getitem__, row[:width])
            if len(batch) > _BATCH:
                batches.append(np.array(batch, dtype=np.int32))
                batch.clear()
                _check_kept(sheet.name, len(numbers) * width, pool)

    for matcher in matchers:
        matcher.check(sheet, columns[matcher.column])
    codes = np.concatenate([*batches, np.array(batch, dtype=np.int32)]).reshape(-1, width)
    texts = np.array(list(pool.texts), dtype=object)
    # Empty rows, and the header again where files were joined.
    is_header = (codes == [pool.texts.get(name, -1) for name in header]).all(axis=1)
    keep = codes.any(axis=1) & ~is_header
    if not keep.any():
        reason = (
            "that passes every --where. Drop one" if where else "under its header. Add the counts"
        )
        raise EpibayesError(f"{sheet.name} has no row {reason}.")
    data = {}
    for k, column in enumerate(columns):
        local, used = pd.factorize(codes[keep, k])
        data[column] = pd.Categorical.from_codes(local, pd.Index(texts[used], dtype=object))
    return Table(
        sheet, header_number, pd.DataFrame(data, np.array(numbers)[keep]), frozenset(overlong)
    )


class _Pool(dict[str, int]):
    """A number for each distinct cell, so that it is cleaned and stored once."""

    def __init__(self) -> None:
        self.texts = {"": 0}
        self.size = 0

    def __missing__(self, raw: str) -> int:
        self.size += len(raw) + 150
        self[raw] = self.texts.setdefault(clean(raw), len(self.texts))
        return self[raw]


def _check_kept(name: str, cells: int, pool: _Pool) -> None:
    if cells > limits.KEPT_CELLS or pool.size > 2 * limits.BYTES_IN_MEMORY:
        limit = f"{limits.KEPT_CELLS:,} cells, or {2 * limits.BYTES_IN_MEMORY / 1e6:.0f} MB of them"
        raise limits.too_large(f"What is kept of {name}", limit, "Keep fewer rows with --where.")


class _Matcher(dict[str, bool]):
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

    def check(self, sheet: Sheet, column: str) -> None:
        seen = {folded(cell): clean(cell) for cell in self}
        absent = [value for key, value in self.wanted.items() if key not in seen]
        if absent and seen:
            some = listed(map(repr, sorted(seen.values())[:8])) + " and more" * (len(seen) > 8)
            hint = did_you_mean(absent[0], list(seen.values())[:5000])
            raise EpibayesError(
                f"No row of {sheet.name} has {column}={absent[0]}.{hint}\n"
                + " ".join([f"That column has {some}.", *sheet.notes])
            )


def _name_columns(header: list[str]) -> list[str]:
    names: dict[str, None] = {}
    for number, name in enumerate(header, start=1):
        name = name.lstrip("# ") if number == 1 and len(name) > 1 else name
        name = name or f"column {number}"
        while name in names:
            name = f"{name} (column {number})"
        names[name] = None
    return list(names)


def _find_column(sheet: Sheet, columns: Sequence[str], asked: str) -> str:
    def loose(name: str) -> str:
        return folded(name).replace("_", " ")

    exact = [name for name in columns if name == clean(str(asked))]
    alike = exact or [name for name in columns if loose(name) == loose(str(asked))]
    twins = [name for name in columns if alike and name.startswith(f"{alike[0]} (column ")]
    if len(alike + twins) > 1:
        raise EpibayesError(f"{sheet.name} has two columns called {asked!r}. Rename one of them.")
    if not alike:
        some = ", ".join(columns[:25]) + ", ..." * (len(columns) > 25)
        raise EpibayesError(
            f"{sheet.name} has no column {asked!r}.{did_you_mean(asked, columns)}\n"
            + " ".join([f"It has: {some[:600]}.", *sheet.notes])
        )
    return alike[0]
