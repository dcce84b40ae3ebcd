"""Entries: a table of any shape as one dated count after another."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError, listed
from epibayes.series import limits
from epibayes.series.cases import DAY
from epibayes.series.readers.cells.numbers import read_numbers
from epibayes.series.readers.cells.text import folded, is_count
from epibayes.series.readers.dates import row_dates
from epibayes.series.readers.dates.week_systems import are_first_days
from epibayes.series.readers.layout import columns
from epibayes.series.readers.layout.tables import Table
from epibayes.series.readers.options import Options
from epibayes.series.wording import args
from epibayes.spelling import option

_MARGIN = 31 * DAY  # a row dated this near the window may cover some of it


@dataclass(frozen=True)
class Entries:
    """`row` is each entry's position in the table; `labels` are the columns that are not used."""

    table: Table
    labels: list[str]
    row: np.ndarray
    first: np.ndarray
    last: np.ndarray
    count: np.ndarray
    unit: str  # 'date' where the periods are still to be worked out
    dated_by_start: bool
    is_line_list: bool
    columns_note: str  # which columns were read
    notes: list[str]

    def only(self, keep: np.ndarray) -> "Entries":
        first, last, count = self.first[keep], self.last[keep], self.count[keep]
        return replace(self, row=self.row[keep], first=first, last=last, count=count)

    def period_numbers(self) -> np.ndarray:
        """For entries in order of time: which period each is of, counting from 0."""
        is_new = (self.first[1:] != self.first[:-1]) | (self.last[1:] != self.last[:-1])
        return np.append(0, np.cumsum(is_new))

    def identities(self) -> np.ndarray:
        """A number that is each entry's own. A wide table has many entries in one row."""
        return self.row.astype(np.int64) * 10**7 + self.last.astype(np.int64)

    def labelled(self, column: str) -> tuple[list[str], np.ndarray]:
        """A column's values, in the table's order, and each entry's position among them."""
        cells = self.table.coded(column).cat
        codes = cells.codes.to_numpy()
        used = pd.unique(codes[np.sort(self.row)])
        return list(cells.categories[used]), pd.Index(used).get_indexer(codes[self.row])

    def spread_over(self, calendar: np.ndarray) -> "Entries":
        """Entries in order, one for each period, with an empty one for each that they lack."""
        first, last = calendar[~np.isin(calendar[:, 1], self.last)].T
        more = replace(
            self,
            row=np.append(self.row, np.zeros(len(last), int)),
            first=np.append(self.first, first),
            last=np.append(self.last, last),
            count=np.append(self.count, np.full(len(last), 0 if self.is_line_list else np.nan)),
        )
        return more.only(np.lexsort((more.last, more.first)))


def read_entries(table: Table, options: Options) -> Entries:
    wide = columns.dated_columns(table)
    entries = _from_wide(table, wide, options) if wide else _from_long(table, options)
    check_span(table.name, entries.first.min(), entries.last.max(), "Correct the stray date.")
    return entries


def check_span(name: str, first: np.datetime64, last: np.datetime64, remedy: str) -> None:
    if last - first > limits.YEARS * 366 * DAY:
        span = f"The span of {name}, {first} to {last},"
        raise limits.too_large(span, f"{limits.YEARS} years", remedy)


def dates_from(names: Sequence[str]) -> str:
    return f"Dates are from {listed(map(repr, names))}"


def _from_long(table: Table, options: Options) -> Entries:
    date_names = columns.date_columns(table, options.date)
    first, last, reading = row_dates.date_rows(table, date_names, options)
    dated = row_dates.rows_with_dates(table, date_names, last)
    count_name = columns.count_column(table.only(dated), date_names, options)
    notes = [*reading.notes, *row_dates.explain_undated(table, dated, date_names, count_name)]
    table, first, last = table.only(dated), first[dated], last[dated]
    table.refuse_overlong()

    row, lead = np.arange(len(first)), dates_from(date_names)
    if count_name is None:
        lead += ". Each row is one case, and a period without a row has none."
        count = np.ones(len(first))
    else:
        lead += f", and counts from {count_name!r}."
        inside = options.in_window(first - _MARGIN, last + _MARGIN)
        count = read_counts(table, list(table.cells[count_name]), row, inside, options)
        notes += _marks_note(table.distinct(count_name), options)
    by_start, is_line_list = are_first_days(date_names[0], last, options), count_name is None
    labels = [column for column in table.columns if column not in (*date_names, count_name)]
    return Entries(
        table, labels, row, first, last, count, reading.unit, by_start, is_line_list, lead, notes
    )


def _from_wide(table: Table, names: list[str], options: Options) -> Entries:
    if options.date or options.count or options.line_list:
        raise EpibayesError(
            f"{table.name} has a column for each date, so drop {args('date', 'count')}.\n"
            f"Choose its rows with {option('where', {'COL': 'VALUE'})}."
        )
    headings = [name.split(" (column ")[0] for name in names]
    reading = row_dates.date_headings(table, headings, options)
    if unread := [name for name in headings if name not in reading.spans]:
        raise columns.not_a_date(table, unread[0])
    cells = table.cells[names].to_numpy(dtype=object)
    has_counts = np.array([any(map(is_count, row)) for row in cells])
    # Only below the last counts is a row without any a footnote.
    has_counts = np.logical_or.accumulate(has_counts[::-1])[::-1]
    if not has_counts.any():
        raise EpibayesError(
            f"The chosen rows of {table.name} have no counts. Check {args('where')}."
        )
    table, cells = table.only(has_counts), cells[has_counts]
    table.refuse_overlong()

    days = np.array([reading.spans[name] for name in headings], dtype="datetime64[D]")
    first, last = np.tile(days, (len(cells), 1)).T
    row = np.repeat(np.arange(len(cells)), len(names))
    inside = options.in_window(first - _MARGIN, last + _MARGIN)
    count = read_counts(table, list(cells.ravel()), row, inside, options)
    lead = f"Dates are from the header, {names[0]!r} to {names[-1]!r}."
    labels = list(table.cells.columns.difference(names, sort=False))
    by_start = are_first_days(table.columns[0], days[:, 1], options)
    return Entries(
        table, labels, row, first, last, count, reading.unit, by_start, False, lead, reading.notes
    )


def read_counts(
    table: Table,
    cells: list[str],
    rows: np.ndarray,
    matters: Any,
    options: Options,
    what: str = "a count",
) -> np.ndarray:
    """`rows` has each cell's position in the table. A bad cell is refused if it `matters`."""
    missing = {folded(text) for text in options.na}
    values, unreadable = read_numbers(cells, table.sheet.separator, options.decimal, missing)
    if (bad := np.flatnonzero(unreadable & matters)).size:
        cell = cells[bad[0]][:60]
        raise EpibayesError(
            f"{table.place(table.cells.index[rows[bad[0]]])}: expected {what}, found {cell!r}.\n"
            f"Correct it, or read such cells as missing with {option('na', cell)}."
        )
    return values


def _marks_note(cells: Sequence[str], options: Options) -> list[str]:
    doubtful = [cell for cell in cells if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell)]
    if not doubtful or options.decimal:
        return []
    return [
        f"Check that a count such as {doubtful[0]} came out right; {args('decimal')} sets the mark."
    ]
