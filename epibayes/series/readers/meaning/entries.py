"""Entries: a table of any shape as one dated count after another."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError, listed
from epibayes.series.limits import check_span
from epibayes.series.readers.cells.numbers import read_numbers
from epibayes.series.readers.cells.text import folded, is_count
from epibayes.series.readers.dates import row_dates
from epibayes.series.readers.dates.parsing import are_first_days, read_dates
from epibayes.series.readers.layout import columns
from epibayes.series.readers.layout.tables import Table
from epibayes.series.readers.options import Options
from epibayes.series.wording import args
from epibayes.spelling import option

_MARGIN = np.timedelta64(31, "D")  # a row dated this near the window may cover some of it
_MARKED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # as thousands, or as decimals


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
    columns_note: str  # which columns were read
    notes: list[str]
    is_line_list: bool = False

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
        row = np.pad(self.row, (0, len(last)))
        count = np.append(self.count, np.full(len(last), 0 if self.is_line_list else np.nan))
        first, last = np.append(self.first, first), np.append(self.last, last)
        more = replace(self, row=row, first=first, last=last, count=count)
        return more.only(np.lexsort((last, first)))


def read_entries(table: Table, options: Options) -> Entries:
    wide = columns.dated_columns(table)
    entries = _from_wide(table, wide, options) if wide else _from_long(table, options)
    check_span(table.name, entries.first.min(), entries.last.max(), "Correct the stray date.")
    return entries


def dates_from(names: Sequence[str]) -> str:
    return f"Dates are from {listed(map(repr, names))}"


def _from_long(table: Table, options: Options) -> Entries:
    date_names = columns.date_columns(table, options.date)
    first, last, reading = row_dates.date_rows(table, date_names, options)
    dated = row_dates.rows_with_dates(table, date_names, last)
    count_name = columns.count_column(table.only(dated), date_names, options)
    notes = reading.notes + row_dates.explain_undated(table, dated, date_names, count_name or "")
    table, first, last = table.only(dated), first[dated], last[dated]
    table.refuse_overlong()

    row, lead = np.arange(len(first)), dates_from(date_names)
    if count_name is None:
        lead += ". Each row is one case, and a period without a row has none."
        count = np.ones(len(first))
    else:
        lead += f", and counts from {count_name!r}."
        inside = options.in_window(first - _MARGIN, last + _MARGIN)
        count = read_counts(table, [count_name], inside, options)
        marked = next(filter(_MARKED.fullmatch, table.distinct(count_name)), None)
        if marked and not options.decimal:
            check = f"Check that a count such as {marked} came out right"
            notes.append(f"{check}; {args('decimal')} sets the mark.")
    by_start = are_first_days(date_names[0], last, options)
    labels = [column for column in table.columns if column not in (*date_names, count_name)]
    entries = Entries(table, labels, row, first, last, count, reading.unit, by_start, lead, notes)
    return replace(entries, is_line_list=count_name is None)


def _from_wide(table: Table, names: list[str], options: Options) -> Entries:
    if options.date or options.count or options.line_list:
        fault = f"{table.name} has a column for each date, so drop {args('date', 'count')}."
        raise EpibayesError(f"{fault}\nChoose its rows with {option('where', {'COL': 'VALUE'})}.")
    headings = [table.sheet.repeats.get(name, name) for name in names]
    label = "year" if max(map(len, headings)) == 4 else "the header"
    spans, unit, notes = read_dates(headings, label, options, table.sheet)
    if unread := [name for name in headings if name not in spans]:
        raise columns.not_a_date(table, unread[0])
    has_counts = [any(map(is_count, row)) for row in table.cells[names].to_numpy(dtype=object)]
    if not any(has_counts):
        fault = f"The chosen rows of {table.name} have no counts"
        raise EpibayesError(f"{fault}. Check {args('where')}.")
    # Only below the last counts is a row without any a footnote.
    table = table.only(np.logical_or.accumulate(has_counts[::-1])[::-1])
    table.refuse_overlong()

    days = np.array([spans[name] for name in headings], dtype="datetime64[D]")
    first, last = np.tile(days, (len(table.cells), 1)).T
    row = np.repeat(np.arange(len(table.cells)), len(names))
    count = read_counts(table, names, options.in_window(first - _MARGIN, last + _MARGIN), options)
    lead = f"Dates are from the header, {names[0]!r} to {names[-1]!r}."
    labels = list(table.cells.columns.difference(names, sort=False))
    by_start = are_first_days(table.columns[0], days[:, 1], options)
    return Entries(table, labels, row, first, last, count, unit, by_start, lead, notes)


def read_counts(
    table: Table, names: list[str], matters: Any, options: Options, what: str = "a count"
) -> np.ndarray:
    """The cells of these columns, row after row. A bad one is refused if it `matters`."""
    cells = table.cells[names].to_numpy(dtype=object).ravel().tolist()
    missing = {folded(text) for text in options.na}
    values, unreadable = read_numbers(cells, table.sheet.separator, options.decimal, missing)
    if (bad := np.flatnonzero(unreadable & matters)).size:
        cell = cells[bad[0]][:60]
        fault = f"{table.place(bad[0] // len(names))}: expected {what}, found {cell!r}."
        remedy = f"Correct it, or read such cells as missing with {option('na', cell)}."
        raise EpibayesError(f"{fault}\n{remedy}")
    return values
