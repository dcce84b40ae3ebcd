"""Table: the rows of a file that are wanted, as clean text under their header."""

import re
from array import array
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from statistics import mode
from typing import Any

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError, listed
from epibayes.series import limits
from epibayes.series.readers.cells.text import clean
from epibayes.series.readers.formats.containers import Source, open_sheets
from epibayes.series.readers.formats.rows import EXCEL_ZERO, OF_SHEET, Sheet
from epibayes.series.readers.layout.filters import Matcher, find_column, name_columns
from epibayes.series.readers.layout.headers import count_descriptions, find_header, holds_dates
from epibayes.series.readers.options import Filters, as_texts
from epibayes.series.wording import DataError, args
from epibayes.spelling import option

_HEAD = 200  # rows in which to look for the header
_BATCH = 500_000  # cells
_MANY = 500  # columns, beyond which a categorical for each costs more than it saves
_SAMPLE = 2000  # rows by which a column is judged
_QUOTE = "Put quotes around any number or text that holds the separator, or name the column."


@dataclass(frozen=True)
class Table:
    """`cells` has a column of text for each name, and is indexed by row number."""

    sheet: Sheet
    header_number: int
    cells: pd.DataFrame
    overlong: frozenset[int]  # rows with more cells than the header
    filtered: frozenset[str]  # the columns that a filter chose values of

    @property
    def name(self) -> str:
        return self.sheet.name

    @cached_property
    def columns(self) -> list[str]:
        return self.cells.columns.tolist()

    @cached_property
    def first_cells(self) -> dict[str, list[str]]:
        """By column, in one step: pandas is slow to hand out thousands of columns."""
        grid = self.cells.iloc[:_SAMPLE].to_numpy(dtype=object)
        return dict(zip(self.columns, grid.T.tolist(), strict=True))

    def place(self, position: int | np.integer) -> str:
        """Where a user finds the row at this position among those that are kept."""
        return f"{self.name}, {self.sheet.unit} {self.cells.index[position]}"

    def some_rows(self, positions: Sequence[int]) -> str:
        """Such as '2 (line 4, 7)'."""
        numbers = ", ".join(map(str, self.cells.index[list(positions[:5])]))
        return f"{len(positions)} ({self.sheet.unit} {numbers}{', ...' if positions[5:] else ''})"

    def refuse_overlong(self, remedy: str = _QUOTE) -> None:
        if self.overlong and (broken := self.cells.index.isin(self.overlong)).any():
            fault = f"has more cells than the header's {len(self.columns)}"
            raise DataError(f"{self.place(broken.argmax())} {fault}.", remedy)

    def column_called(self, asked: str) -> str:
        return find_column(self.sheet, self.columns, asked)

    def distinct(self, column: str) -> list[str]:
        if len(self.cells.index) <= _SAMPLE and len(self.columns) > _MANY:
            return list(dict.fromkeys(self.first_cells[column]))
        return list(self.cells[column].unique())

    def coded(self, column: str) -> pd.Series:
        """The column as categories, in order of appearance, however it is stored."""
        cells = self.cells[column]
        return cells.astype(pd.CategoricalDtype(cells.unique())) if cells.dtype == object else cells

    def only(self, rows: np.ndarray) -> "Table":
        return replace(self, cells=self.cells[rows])

    def distinct_in_file(self, column: str) -> set[str]:
        """Over all rows, whatever the filters. This reads the file again."""
        k = self.columns.index(column)
        rows = (row for number, row in self.sheet.rows() if number > self.header_number)
        return set(map(clean, {row[k] for row in rows if len(row) > k}))


@contextmanager
def open_table(source: Source, given: Mapping[str, Any], *columns: str) -> Iterator[Table]:
    """Read the rows that a reader's `given` arguments ask for: `sheet`, `encoding` and `where`.

    The header is the row, if any, that has `columns` and those that the arguments name.
    """
    where = {} if given.get("where") is None else given["where"]
    if not isinstance(where, Mapping):
        raise EpibayesError(f"where must look like {{'region': 'Delft'}}; found {where!r}.")
    named = [*columns, *as_texts(given.get("date")), *as_texts(given.get("count")), *where]
    with ExitStack() as cleanup:
        sheets = open_sheets(source, given.get("sheet"), given.get("encoding"), cleanup)
        yield _load(_choose_sheet(sheets), where, named)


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
        fault = f"Expected one table, found: {found}."
        raise EpibayesError(f"{fault}\nChoose one with {option('sheet', 'NAME')}.")
    return sheets[0]


def _load(sheet: Sheet, where: Filters, named: Sequence[str]) -> Table:
    head = _head(sheet)
    if len(head) < 2:
        raise EpibayesError(f"{sheet.name} has no rows. It needs a header, and rows beneath it.")
    if not sheet.starts_with_header:
        head = head[find_header(sheet.name, [row for _, row in head], named) :]
    header_number, header = head[0]
    headings = name_columns(header)
    repeats = {name: heading for name, heading in headings.items() if name != heading}
    columns, sheet = list(headings), replace(sheet, repeats=sheet.repeats | repeats)
    described = count_descriptions(header, [row for _, row in head[1:]])
    above_data = head[described][0]
    filtered = [find_column(sheet, columns, name) for name in where]
    matchers = list(map(Matcher, map(columns.index, filtered), where.values()))

    width, pool = len(columns), _Pool()
    usual = mode(len(row) for _, row in head)
    filtered_width = max((matcher.column + 1 for matcher in matchers), default=0)
    numbers = array("q")
    overlong: set[int] = set()
    batches: list[np.ndarray] = []
    batch: list[int] = []
    skimmed = sheet.rows_with(matchers[0].wanted) if matchers and sheet.rows_with else None
    for number, row in skimmed or sheet.rows():
        if number > limits.ROWS:
            raise limits.too_large(sheet.name, f"{limits.ROWS:,} rows")
        if number <= above_data or not row:
            continue
        if len(row) < filtered_width:
            row = row + [""] * (filtered_width - len(row))
        for matcher in matchers:
            if not matcher[row[matcher.column]]:
                break
        else:
            if len(row) > width and _overflows(row, width, usual):
                overlong.add(number)
            numbers.append(number)
            batch += map(pool.__getitem__, row[:width])
            batch += [0] * (width - len(row))
            if len(batch) > _BATCH:
                batches.append(np.array(batch, dtype=np.int32))
                batch.clear()
                pool.check_size(sheet.name, len(numbers) * width)

    if skimmed and matchers[0].absent():  # read it all, to say what the column does have
        return _load(replace(sheet, rows_with=None), where, named)
    for name, matcher in zip(where, matchers, strict=True):
        if (values := matcher.respelled()) != list(matcher.wanted.values()):
            note = f"{name} is written {listed(values, 'or')} in the file."
            return _load(replace(sheet, notes=(*sheet.notes, note)), {**where, name: values}, named)
        if numbers and matcher.absent() and matcher is not matchers[0]:
            # One of several values may be sound, and only absent from the rows that are kept.
            matcher.look_through(row for number, row in sheet.rows() if number > above_data)
        matcher.check(sheet, columns[matcher.column])
    codes = np.concatenate([*batches, np.array(batch, dtype=np.int32)]).reshape(-1, width)
    # Empty rows, and the header again where files were joined.
    is_header = (codes == [pool.texts.get(name, -1) for name in header]).all(axis=1)
    keep = codes.any(axis=1) & ~is_header
    if not keep.any():
        filtered_out = f"that passes every filter in {args('where')}. Drop one"
        reason = filtered_out if where else "under its header. Add the counts"
        raise EpibayesError(f"{sheet.name} has no row {reason}.")
    cells = pool.frame(codes[keep], np.array(numbers)[keep], columns)
    if sheet.excel_zero != EXCEL_ZERO or sheet.repeats:  # for when some rows are read again
        cells.attrs[OF_SHEET] = {"excel_zero": sheet.excel_zero, "repeats": sheet.repeats}
    if described:
        where_they_are = f"{sheet.unit} {listed(number for number, _ in head[1 : described + 1])}"
        note = f"Left out as units or descriptions: {where_they_are}."
        sheet = replace(sheet, notes=(*sheet.notes, note))
    return Table(sheet, header_number, cells, frozenset(overlong), frozenset(filtered))


def _overflows(row: list[str], width: int, usual: int) -> bool:
    """Even an empty extra cell counts, if an unquoted 1,200 may have pushed it there."""
    is_split = len(row) > usual and re.search(r"\|\d{1,3}\|\d{3}\|", "|".join(row))
    return any(map(clean, row[width:])) or bool(is_split)


class _Pool(dict[str, int]):
    """A number for each distinct cell, so that it is cleaned and stored once."""

    def __init__(self) -> None:
        self.texts = {"": 0}
        self.size = 0

    def __missing__(self, raw: str) -> int:
        self.size += len(raw) + 150
        self[raw] = self.texts.setdefault(clean(raw), len(self.texts))
        return self[raw]

    def frame(self, codes: np.ndarray, numbers: np.ndarray, names: list[str]) -> pd.DataFrame:
        """Once every cell is in."""
        texts = np.array(list(self.texts), dtype=object)
        if len(names) > _MANY:
            return pd.DataFrame(texts[codes], numbers, names, dtype=object, copy=False)
        columns = {}
        for name, (local, used) in zip(names, map(pd.factorize, codes.T), strict=True):
            columns[name] = pd.Categorical.from_codes(local, pd.Index(texts[used], dtype=object))
        return pd.DataFrame(columns, numbers)

    def check_size(self, name: str, cells: int) -> None:
        most = 2 * limits.BYTES_IN_MEMORY
        if cells > limits.KEPT_CELLS or self.size > most:
            limit = f"{limits.KEPT_CELLS:,} cells, or {most / 1e6:.0f} MB of them"
            remedy = f"Filter it with {args('where')}."
            raise limits.too_large(f"What is kept of {name}", limit, remedy)
