"""Entries: a table of any shape as one dated count after another."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError, listed
from epibayes.series import columns, limits
from epibayes.series.cells import MISSING, folded, is_number, is_total, names_a
from epibayes.series.counts import read_numbers
from epibayes.series.dates import Reading, read_dates
from epibayes.series.options import Options
from epibayes.series.spellings import month_number
from epibayes.series.tables import Table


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
    notes: list[str]

    def only(self, keep: np.ndarray) -> "Entries":
        first, last, count = self.first[keep], self.last[keep], self.count[keep]
        return replace(self, row=self.row[keep], first=first, last=last, count=count)


def read_entries(table: Table, options: Options) -> Entries:
    wide = columns.dated_columns(table)
    entries = _from_wide(table, wide, options) if wide else _from_long(table, options)
    if entries.last.max() - entries.first.min() > np.timedelta64(limits.YEARS * 366, "D"):
        span = f"The span of {table.name}, {entries.first.min()} to {entries.last.max()},"
        raise limits.too_large(span, f"{limits.YEARS} years", "Correct the stray date.")
    return entries


def date_rows(
    table: Table, names: Sequence[str], options: Options
) -> tuple[np.ndarray, np.ndarray, Reading]:
    """The first and last day of each row, NaT where it has no date, and how they were read."""
    if len(names) == 2 and all(columns.holds_written_dates(table, name) for name in names):
        ends = [date_rows(table, [name], options) for name in names]
        first, last = np.minimum(ends[0][0], ends[1][0]), np.maximum(ends[0][1], ends[1][1])
        return first, last, replace(ends[0][2], unit="period")
    if len(names) == 1:
        cells, label = table.cells[names[0]], names[0]
        in_file = partial(table.distinct_in_file, label)
        reading = read_dates(table.distinct(label), label, options, in_file)
    else:
        cells, label = _join_parts(table, names)
        reading = read_dates(list(cells.cat.categories), label, options)
    spans = [reading.spans.get(cell, (None, None)) for cell in cells.cat.categories]
    days = np.array(spans, dtype="datetime64[D]")[cells.cat.codes]
    return days[:, 0], days[:, 1], reading


def _join_parts(table: Table, names: Sequence[str]) -> tuple[pd.Series, str]:
    """Year and week, or year, month and day, as one column."""

    def rank(name: str) -> int:
        if any(re.fullmatch(r"\d{4}(\.0)?", value) for value in table.distinct(name)):
            return 0
        return 2 if names_a("day", name) else 1

    def part(cell: str) -> str:
        return re.sub(r"^(?:w|wk|week) ?|\.0$", "", str(month_number(cell) or cell).lower())

    ordered = sorted(names, key=rank)
    parts = [table.cells[name].map(part).astype(object) for name in ordered]
    label = ordered[1] if len(names) == 2 else " and ".join(ordered)
    if len(names) == 2 and any(map(month_number, table.distinct(label))):
        label += " (month)"
    return pd.Series(map("-".join, zip(*parts, strict=True)), dtype="category"), label


def _from_long(table: Table, options: Options) -> Entries:
    date_names = columns.date_columns(table, options.date)
    first, last, reading = date_rows(table, date_names, options)
    dated = ~np.isnat(last)
    if not dated.any():
        raise _bad_date(table, date_names, 0)
    count_name = columns.count_column(table.only(dated), date_names, options)
    notes = [*reading.notes, *_explain_undated(table, dated, date_names, count_name)]
    table, first, last = table.only(dated), first[dated], last[dated]
    _refuse_overlong(table)

    source = f"Dates are from {listed(map(repr, date_names))}"
    if count_name is None:
        notes.insert(0, f"{source}. Each row is one case, and a period without a row has none.")
        count = np.ones(len(first))
    else:
        notes.insert(0, f"{source}, and counts from {count_name!r}.")
        rows, inside = np.arange(len(first)), options.in_window(first - 31, last + 31)
        count = _read_counts(table, list(table.cells[count_name]), rows, inside, options)
    name = date_names[0]
    by_start = names_a("start", name) or bool(re.search(r"week.?of$|^w/?[cb]$", folded(name)))
    labels = [column for column in table.columns if column not in (*date_names, count_name)]
    row, is_line_list = np.arange(len(first)), count_name is None
    return Entries(
        table, labels, row, first, last, count, reading.unit, by_start, is_line_list, notes
    )


def _from_wide(table: Table, names: list[str], options: Options) -> Entries:
    if options.date or options.count or options.line_list:
        raise EpibayesError(
            f"{table.name} has a column for each date, so it takes no --date or --count.\n"
            "Choose its rows with --where COLUMN=VALUE."
        )
    headings = [name.split(" (column ")[0] for name in names]
    reading = read_dates(set(headings), "the header", options)
    if unread := [name for name in headings if name not in reading.spans]:
        raise EpibayesError(
            f"{table.name} has a column {unread[0]!r}, which is no date. Correct it."
        )
    cells = table.cells[names].to_numpy(dtype=object)
    has_counts = np.array([any(map(is_number, row)) for row in cells])  # not a footnote
    if not has_counts.any():
        raise EpibayesError(f"The chosen rows of {table.name} have no counts. Check --where.")
    table, cells = table.only(has_counts), cells[has_counts]
    _refuse_overlong(table)

    days = np.array([reading.spans[name] for name in headings], dtype="datetime64[D]")
    first, last = np.tile(days, (len(cells), 1)).T
    row = np.repeat(np.arange(len(cells)), len(names))
    count = _read_counts(
        table, list(cells.ravel()), row, options.in_window(first - 31, last + 31), options
    )
    notes = [f"Dates are from the header, {names[0]!r} to {names[-1]!r}.", *reading.notes]
    labels = [column for column in table.columns if column not in {*names}]
    return Entries(table, labels, row, first, last, count, reading.unit, False, False, notes)


def _read_counts(
    table: Table, cells: list[str], rows: np.ndarray, matters: np.ndarray, options: Options
) -> np.ndarray:
    missing = {folded(text) for text in options.na}
    values, unreadable = read_numbers(cells, table.sheet.separator, options.decimal, missing)
    if (bad := np.flatnonzero(unreadable & matters)).size:
        cell = cells[bad[0]][:60]
        raise EpibayesError(
            f"{table.place(table.cells.index[rows[bad[0]]])}: expected a count, found {cell!r}.\n"
            f"Correct it, or read such cells as missing with --na {cell!r}."
        )
    return values


def _explain_undated(
    table: Table, dated: np.ndarray, date_names: Sequence[str], count_name: str | None
) -> list[str]:
    """Rows without a date must be totals, notes or cases of unknown date; else one is broken."""
    skipped: dict[str, list[int]] = {}
    undated = np.flatnonzero(~dated)
    rows = table.cells.iloc[undated].to_numpy(dtype=object)
    date_at = [table.columns.index(name) for name in date_names]
    for position, row in zip(undated, rows, strict=True):
        when = " ".join(row[date_at]).strip()
        has_count = count_name is not None and is_number(row[table.columns.index(count_name)])
        is_wordy = len(re.findall(r"[^\W\d]{2,}", when)) > 2 or when.startswith(("#", "*"))
        if any(map(is_total, row)):
            kind = "totals"
        elif when.casefold() in MISSING:
            kind = "rows without a date" if has_count or count_name is None else "notes"
        elif not re.search(r"\d", when) or (is_wordy and not has_count):
            kind = "rows without a date" if has_count else "notes"
        elif not has_count and count_name and not dated[position:].any():
            kind = "notes"
        else:
            raise _bad_date(table, date_names, int(position))
        skipped.setdefault(kind, []).append(table.cells.index[position])
    return [
        f"Left out as {kind}: {len(numbers)} ({table.sheet.unit} {', '.join(map(str, numbers[:5]))}"
        f"{', ...' * (len(numbers) > 5)})."
        for kind, numbers in skipped.items()
    ]


def _bad_date(table: Table, names: Sequence[str], position: int) -> EpibayesError:
    found = " ".join(table.cells[name].iloc[position] for name in names)[:60]
    return EpibayesError(
        f"{table.place(table.cells.index[position])}: expected a date under "
        f"{listed(map(repr, names))}, found {found!r}.\n"
        "Write it like the others, or as in 2022-03-01; check --date and --date-order."
    )


def _refuse_overlong(table: Table) -> None:
    if broken := table.overlong.intersection(table.cells.index if table.overlong else ()):
        raise EpibayesError(
            f"{table.place(min(broken))} has more cells than the header's {len(table.columns)}.\n"
            "Put quotes around any number or text that holds the separator, or name the column."
        )
