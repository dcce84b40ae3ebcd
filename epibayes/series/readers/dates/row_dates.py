"""The dates of a long table's rows, and what to make of rows that have none."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError, listed
from epibayes.series.readers.cells.date_spellings import month_number, season_of
from epibayes.series.readers.cells.text import MISSING, folded, is_number, is_total, names_a
from epibayes.series.readers.dates.parsing import Reading, read_dates, seasons_error
from epibayes.series.readers.dates.undated import about_undated, is_remark
from epibayes.series.readers.dates.week_numbers import counted_on, crosses_year, years_in_seasons
from epibayes.series.readers.layout import columns
from epibayes.series.readers.layout.tables import Table
from epibayes.series.readers.options import Options
from epibayes.series.wording import args
from epibayes.spelling import option


def date_rows(
    table: Table, names: Sequence[str], options: Options
) -> tuple[np.ndarray, np.ndarray, Reading]:
    """The first and last day of each row, NaT where it has no date, and how they were read."""
    if len(names) == 2 and all(columns.holds_written_dates(table, name) for name in names):
        ends = [date_rows(table, [name], options) for name in names]
        first, last = np.minimum(ends[0][0], ends[1][0]), np.maximum(ends[0][1], ends[1][1])
        return first, last, replace(ends[0][2], unit="period")
    if len(names) == 1:
        label = names[0]
        if columns.holds_seasons(table, label) and options.period != "month":
            raise seasons_error(label)
        cells, in_file = counted_on(table, label, options), partial(table.distinct_in_file, label)
        reading = read_dates(list(cells.unique()), label, options, in_file, table.sheet.excel_zero)
    else:
        cells, label = _join_parts(table, names, options)
        reading = read_dates(list(cells.cat.categories), label, options)
    spans = [reading.spans.get(cell, (None, None)) for cell in cells.cat.categories]
    days = np.array(spans, dtype="datetime64[D]")[cells.cat.codes]
    return days[:, 0], days[:, 1], reading


def rows_with_dates(table: Table, names: Sequence[str], days: np.ndarray) -> np.ndarray:
    if np.isnat(days).all():
        raise bad_date(table, names, 0)
    return ~np.isnat(days)


def date_headings(table: Table, headings: Sequence[str], options: Options) -> Reading:
    """The dates of a wide table's columns."""
    name = "year" if max(map(len, headings)) == 4 else "the header"
    return read_dates(headings, name, options, excel_zero=table.sheet.excel_zero)


def _join_parts(table: Table, names: Sequence[str], options: Options) -> tuple[pd.Series, str]:
    """A year or season with a week, a month, or a month and a day, as one column."""

    def rank(name: str) -> int:
        if name in seasons or any(re.fullmatch(r"\d{4}(\.0)?", v) for v in table.distinct(name)):
            return 0
        return 2 if names_a("day", name) else 1

    def part(cell: str) -> str:
        return re.sub(r"^(?:w|wk|week|kw) ?|\.0$", "", str(month_number(cell) or cell).lower())

    seasons = [name for name in names if columns.holds_seasons(table, name)]
    ordered = sorted(names, key=rank)
    parts = [table.cells[name].map(part).astype(object) for name in ordered]
    label = " and ".join(ordered)
    if any(map(month_number, table.distinct(ordered[1]))):
        label += " (month)"
    says_which = (
        options.weeks or options.period or any(names_a(k, label) for k in ("week", "month"))
    )
    if rank(ordered[0]) or (len(names) == 2 and not says_which):
        raise EpibayesError(
            f"Cannot make dates from {listed(map(repr, names))}.\n"
            f"Give a year with a week ({option('weeks', 'iso')} or mmwr) or with a month "
            f"({option('period', 'month')})."
        )
    if seasons or names_a("season", ordered[0]):
        says_weeks = options.weeks or options.period == "week" or names_a("week", label)
        is_monthly = len(names) == 3 or options.period == "month" or not says_weeks
        parts[0] = _calendar_years(ordered[0], parts[0], parts[1], is_monthly)
    elif len(names) == 2:
        _refuse_year_of_season(ordered[0], parts[0], parts[1])
    return pd.Series(map("-".join, zip(*parts, strict=True)), dtype="category"), label


def _refuse_year_of_season(name: str, years: pd.Series, weeks: pd.Series) -> None:
    """Weeks 46 to 52 and then 1 to 7, all under one year, would be read out of order."""
    pairs = pd.DataFrame({"year": years, "week": pd.to_numeric(weeks, errors="coerce")})
    for year, own in pairs.dropna().drop_duplicates().groupby("year")["week"]:
        order = [int(week) for week in own]
        if crosses_year(order) and not any(order[0] - 4 <= week < order[0] for week in order):
            raise EpibayesError(
                f"The weeks of {year} in {name!r} run from {order[0]} through a new year, so some "
                "seem to be of another year.\nWrite a season as in 2022/23, or give each week its "
                "own year. If all are of that year, sort the rows by week."
            )


def _calendar_years(name: str, seasons: pd.Series, parts: pd.Series, is_monthly: bool) -> pd.Series:
    """The year of each week or month of a season."""
    first_years = seasons.map({cell: season_of(cell) for cell in set(seasons)})
    numbered = parts.str.fullmatch(r"[0-9]{1,2}").to_numpy(dtype=bool)
    weeks = parts[numbered].astype(int) * (4 if is_monthly else 1)  # near enough to order them
    if first_years.isna().all():
        if any(crosses_year(list(own)) for _, own in weeks.groupby(seasons[numbered])):
            raise EpibayesError(
                f"A season in {name!r} crosses a new year but is named by one year, which could be "
                f"either.\nWrite it as in 2022/23, or give {args('date')} a column of years."
            )
        return seasons
    known = numbered & first_years.notna().to_numpy()
    years = seasons.where(known, "")  # or a season alone would pass for a week
    found = years_in_seasons(
        name, list(first_years[known].astype(int)), list(weeks[known[numbered]])
    )
    years[known] = list(map(str, found))
    return years


def explain_undated(
    table: Table, dated: np.ndarray, date_names: Sequence[str], count_name: str | None
) -> list[str]:
    """Rows without a date must be totals, notes or cases of unknown date; else one is broken."""
    skipped: dict[str, list[int]] = {}
    undated, (first_dated, last_dated) = np.flatnonzero(~dated), np.flatnonzero(dated)[[0, -1]]
    if not undated.size:
        return []
    rows = table.cells.iloc[undated].to_numpy(dtype=object)
    date_at = [table.columns.index(name) for name in date_names]
    count_at = None if count_name is None else table.columns.index(count_name)
    for position, row in zip(undated, rows, strict=True):
        when = " ".join(row[date_at]).strip()
        has_count = count_at is not None and is_number(row[count_at])
        is_wordy = len(re.findall(r"[^\W\d]{2,}", when)) > 2 or when.startswith(("#", "*"))
        has_digit, is_amid = re.search(r"\d", when), first_dated < position < last_dated
        if is_amid and folded(date_names[0]) in map(folded, row):
            raise EpibayesError(
                f"{table.place(table.cells.index[position])} starts a table with another header.\n"
                "Put each table in a file or sheet of its own."
            )
        # Amid a line list, a cell such as 'All Saints' is a ward.
        may_be_total = count_name is not None or not is_amid
        if is_total(when) or (may_be_total and not has_digit and any(map(is_total, row))):
            kind = "totals"
        elif when.casefold() in MISSING or not has_digit or (is_wordy and not has_count):
            is_case = count_name is None and not is_remark(row, is_amid)
            kind = "undated" if has_count or is_case else "notes"
        elif not has_count and count_name and position > last_dated:
            kind = "notes"
        else:
            raise bad_date(table, date_names, int(position))
        skipped.setdefault(kind, []).append(int(position))
    blank = skipped.pop("undated", [])
    notes = [f"Left out as {kind}: {table.some_rows(rows)}." for kind, rows in skipped.items()]
    return notes + about_undated(table, dated, blank, date_names, count_name)


def bad_date(table: Table, names: Sequence[str], position: int) -> EpibayesError:
    found = " ".join(table.cells[name].iloc[position] for name in names)[:60]
    return EpibayesError(
        f"{table.place(table.cells.index[position])}: expected a date under "
        f"{listed(map(repr, names))}, found {found!r}.\n"
        f"Write it like the others, or as in 2022-03-01; check {args('date', 'date_order')}."
    )
