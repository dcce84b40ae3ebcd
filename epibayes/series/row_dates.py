"""The dates of a long table's rows, and what to make of rows that have none."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError, listed
from epibayes.series import columns
from epibayes.series.cells import (
    MISSING,
    folded,
    is_number,
    is_total,
    names_a,
)
from epibayes.series.dates import Reading, read_dates
from epibayes.series.options import Options
from epibayes.series.spellings import month_number
from epibayes.series.tables import Table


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
        cells, label = _join_parts(table, names, options)
        reading = read_dates(list(cells.cat.categories), label, options)
    spans = [reading.spans.get(cell, (None, None)) for cell in cells.cat.categories]
    days = np.array(spans, dtype="datetime64[D]")[cells.cat.codes]
    return days[:, 0], days[:, 1], reading


def date_headings(table: Table, headings: Sequence[str], options: Options) -> Reading:
    """The dates of a wide table's columns."""
    return read_dates(headings, "year" if max(map(len, headings)) == 4 else "the header", options)


def _join_parts(table: Table, names: Sequence[str], options: Options) -> tuple[pd.Series, str]:
    """Year and week, or year, month and day, as one column."""

    def rank(name: str) -> int:
        if any(re.fullmatch(r"\d{4}(\.0)?", value) for value in table.distinct(name)):
            return 0
        return 2 if names_a("day", name) else 1

    def part(cell: str) -> str:
        return re.sub(r"^(?:w|wk|week) ?|\.0$", "", str(month_number(cell) or cell).lower())

    ordered = sorted(names, key=rank)
    parts = [table.cells[name].map(part).astype(object) for name in ordered]
    label = " and ".join(ordered)
    if any(map(month_number, table.distinct(ordered[1]))):
        label += " (month)"
    says_which = (
        names_a("week", label) or names_a("month", label) or options.weeks or options.period
    )
    if rank(ordered[0]) or (len(names) == 2 and not says_which):
        raise EpibayesError(
            f"Cannot make dates from {listed(map(repr, names))}.\n"
            "Give a year with a week (--weeks iso or mmwr) or with a month (--period month)."
        )
    return pd.Series(map("-".join, zip(*parts, strict=True)), dtype="category"), label


def explain_undated(
    table: Table, dated: np.ndarray, date_names: Sequence[str], count_name: str | None
) -> list[str]:
    """Rows without a date must be totals, notes or cases of unknown date; else one is broken."""
    skipped: dict[str, list[int]] = {}
    undated, (first_dated, last_dated) = np.flatnonzero(~dated), np.flatnonzero(dated)[[0, -1]]
    rows = table.cells.iloc[undated].to_numpy(dtype=object)
    date_at = [table.columns.index(name) for name in date_names]
    for position, row in zip(undated, rows, strict=True):
        when = " ".join(row[date_at]).strip()
        has_count = count_name is not None and is_number(row[table.columns.index(count_name)])
        is_wordy = len(re.findall(r"[^\W\d]{2,}", when)) > 2 or when.startswith(("#", "*"))
        is_amid = first_dated < position < last_dated
        if is_amid and folded(date_names[0]) in map(folded, row):
            raise EpibayesError(
                f"{table.place(table.cells.index[position])} starts a table with another header.\n"
                "Put each table in a file or sheet of its own."
            )
        if is_total(when) or (not re.search(r"\d", when) and any(map(is_total, row))):
            kind = "totals"
        elif when.casefold() in MISSING:
            kind = "rows without a date" if has_count or count_name is None else "notes"
        elif not re.search(r"\d", when) or (is_wordy and not has_count):
            kind = "rows without a date" if has_count else "notes"
        elif not has_count and count_name and position > last_dated:
            kind = "notes"
        else:
            raise bad_date(table, date_names, int(position))
        skipped.setdefault(kind, []).append(table.cells.index[position])
    blank = skipped.get("rows without a date", [])
    if count_name and len(blank) > max(2, len(dated) / 5):
        raise EpibayesError(
            f"{table.place(blank[0])} and {len(blank) - 1} more have a count but no date.\n"
            "If the date above is meant, fill it down; else delete those rows."
        )
    return [
        f"Left out as {kind}: {len(numbers)} ({table.sheet.unit} {', '.join(map(str, numbers[:5]))}"
        f"{', ...' * (len(numbers) > 5)})."
        for kind, numbers in skipped.items()
    ]


def bad_date(table: Table, names: Sequence[str], position: int) -> EpibayesError:
    found = " ".join(table.cells[name].iloc[position] for name in names)[:60]
    return EpibayesError(
        f"{table.place(table.cells.index[position])}: expected a date under "
        f"{listed(map(repr, names))}, found {found!r}.\n"
        "Write it like the others, or as in 2022-03-01; check --date and --date-order."
    )
