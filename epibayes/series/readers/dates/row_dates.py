"""The dates of a long table's rows, and what to make of rows that have none."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError, listed
from epibayes.series.notes import WarningNote
from epibayes.series.readers.cells import text
from epibayes.series.readers.cells.date_spellings import month_number, mostly_dates, season_of
from epibayes.series.readers.cells.numbers import read_numbers
from epibayes.series.readers.cells.text import MISSING, folded, is_number, is_total, names_a
from epibayes.series.readers.dates.parsing import Reading, read_dates, seasons_error
from epibayes.series.readers.dates.week_numbers import counted_on, crosses_year, years_in_seasons
from epibayes.series.readers.layout import columns
from epibayes.series.readers.layout.tables import Table
from epibayes.series.readers.options import Options
from epibayes.series.wording import args
from epibayes.spelling import option

WORTH_A_WARNING = 0.05  # of all cases
_Dated = tuple[np.ndarray, np.ndarray, Reading]


def date_rows(table: Table, names: Sequence[str], options: Options) -> _Dated:
    """The first and last day of each row, NaT where it has no date, and how they were read."""
    if len(names) == 2 and all(columns.holds_written_dates(table, name) for name in names):
        ends = [date_rows(table, [name], options) for name in names]
        first, last = np.minimum(ends[0][0], ends[1][0]), np.maximum(ends[0][1], ends[1][1])
        return first, last, ends[0][2]._replace(unit="period")
    if len(names) == 1:
        label = names[0]
        if columns.holds_seasons(table, label) and options.period != "month":
            raise seasons_error(label)
        cells, in_file = counted_on(table, label, options), partial(table.distinct_in_file, label)
        reading = read_dates(list(cells.unique()), label, options, table.sheet, in_file)
    else:
        cells, reading = _join_parts(table, names, options)
    spans = [reading.spans.get(cell, (None, None)) for cell in cells.cat.categories]
    days = np.array(spans, dtype="datetime64[D]")[cells.cat.codes]
    return days[:, 0], days[:, 1], reading


def rows_with_dates(table: Table, names: Sequence[str], days: np.ndarray) -> np.ndarray:
    if np.isnat(days).all():
        raise bad_date(table, names, 0)
    return ~np.isnat(days)


def _join_parts(table: Table, names: Sequence[str], options: Options) -> tuple[pd.Series, Reading]:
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
    says_weeks = options.weeks or options.period == "week" or names_a("week", label)
    if not says_weeks and any(map(month_number, table.distinct(ordered[1]))):
        options = replace(options, period="month")
    says_which = says_weeks or options.period or names_a("month", label)
    if rank(ordered[0]) or (len(names) == 2 and not says_which):
        weeks, months = option("weeks", "iso"), option("period", "month")
        remedy = f"Give a year with a week ({weeks} or mmwr) or with a month ({months})."
        raise EpibayesError(f"Cannot make dates from {listed(map(repr, names))}.\n{remedy}")
    if seasons or names_a("season", ordered[0]):
        is_monthly = len(names) == 3 or options.period == "month" or not says_weeks
        parts[0] = _calendar_years(ordered[0], parts[0], parts[1], is_monthly)
    elif len(names) == 2:
        _refuse_year_of_season(ordered[0], parts[0], parts[1])
    cells = pd.Series(map("-".join, zip(*parts, strict=True)), dtype="category")
    return cells, read_dates(list(cells.cat.categories), label, options, table.sheet)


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
    starts, numbers = list(first_years[known].astype(int)), list(weeks[known[numbered]])
    years[known] = list(map(str, years_in_seasons(name, starts, numbers)))
    return years


def explain_undated(table: Table, dated: np.ndarray, names: list[str], count: str) -> list[str]:
    """Rows without a date must be totals, notes or cases of unknown date; else one is broken.

    `count` is the column of counts, and empty for a line list.
    """
    skipped: dict[str, list[int]] = {}
    undated, (first_dated, last_dated) = np.flatnonzero(~dated), np.flatnonzero(dated)[[0, -1]]
    if not undated.size:
        return []
    rows = table.cells.iloc[undated].to_numpy(dtype=object)
    date_at = [table.columns.index(name) for name in names]
    count_at = table.columns.index(count) if count else None
    for position, row in zip(undated, rows, strict=True):
        when = " ".join(row[date_at]).strip()
        has_count = count_at is not None and is_number(row[count_at])
        is_wordy = len(re.findall(r"[^\W\d]{2,}", when)) > 2 or when.startswith(("#", "*"))
        has_digit, is_amid = re.search(r"\d", when), first_dated < position < last_dated
        if is_amid and folded(names[0]) in map(folded, row):
            fault = f"{table.place(position)} starts a table with another header."
            raise EpibayesError(f"{fault}\nPut each table in a file or sheet of its own.")
        # Amid a line list, a cell such as 'All Saints' is a ward.
        may_be_total = count or not is_amid
        if is_total(when) or (may_be_total and not has_digit and any(map(is_total, row))):
            kind = "totals"
        elif when.casefold() in MISSING or not has_digit or (is_wordy and not has_count):
            is_case = not count and not _is_remark(row, is_amid)
            kind = "undated" if has_count or is_case else "notes"
        elif not has_count and count and position > last_dated:
            kind = "notes"
        else:
            raise bad_date(table, names, int(position))
        skipped.setdefault(kind, []).append(int(position))
    blank = skipped.pop("undated", [])
    notes = [f"Left out as {kind}: {table.some_rows(rows)}." for kind, rows in skipped.items()]
    if count and len(blank) > max(2, len(dated) / 5):
        fault = f"{table.place(blank[0])} and {len(blank) - 1} more have a count but no date."
        remedy = "If the date above is meant, fill it down; else delete those rows."
        raise EpibayesError(f"{fault}\n{remedy}")
    if blank:
        notes.append(f"Left out as rows without a date: {table.some_rows(blank)}.")
        lost, kept = _cases(table, dated, blank, count) if count else (len(blank), dated.sum())
        if lost > 0 and lost >= WORTH_A_WARNING * (lost + kept):
            notes.append(_warning(table, blank, names, lost, lost + kept))
    return notes


def bad_date(table: Table, names: Sequence[str], position: int) -> EpibayesError:
    found = " ".join(table.cells[name].iloc[position] for name in names)[:60]
    fault = f"expected a date under {listed(map(repr, names))}, found {found!r}"
    remedy = f"Write it like the others, or as in 2022-03-01; check {args('date', 'date_order')}."
    return EpibayesError(f"{table.place(position)}: {fault}.\n{remedy}")


def _is_remark(row: Sequence[str], is_amid: bool) -> bool:
    """Whether a line list's row without a date is a footnote or a rule, and not a case."""
    cells = [cell for cell in row if cell]
    if len(row) > 1 and text.is_rule(cells):
        return True
    if re.match(r"[#*]+ ?[^\W\d]{2}(?!/)", cells[0]) and not cells[0].isupper():
        return True
    is_wordy = len(re.findall(r"[^\W\d]{2,}", cells[0])) > 2
    if is_amid:
        return is_wordy and len(cells) == 1 < len(row)
    is_headed = re.match(r"(?i)(notes?|sources?)\b|[^\d:]+:", cells[0])
    return bool(is_headed) or (is_wordy and len(cells) <= max(1, len(row) / 2))


def _warning(table: Table, rows: list[int], names: list[str], lost: float, total: float) -> str:
    """That so many cases have no date that the counts are too low."""
    dating = (c for c in table.columns if c not in names and columns.holds_written_dates(table, c))
    fuller = next((c for c in dating if mostly_dates(table.cells[c].iloc[rows[:200]])), "COL")
    warning = (
        f"{lost:,.0f} of {total:,.0f} cases ({lost / total:.0%}) have no date under "
        f"{listed(map(repr, names))} and are left out, so the counts are too low. "
        f"Fill in their dates, or count by another column of dates with {option('date', fuller)}."
    )
    return WarningNote(warning, "undated cases")


def _cases(table: Table, dated: np.ndarray, rows: list[int], count: str) -> tuple[float, float]:
    """How many are in the `rows` that have no date, and how many have one."""
    with suppress(EpibayesError):  # the decimal mark is asked for when the counts are read
        counts = read_numbers(list(table.cells[count]), table.sheet.separator, None)[0]
        known = counts[dated & (counts >= 0)]
        # A total or an average, under a label in any language.
        summaries = [known.sum(), known.mean()] if known.size else []
        lost = [n for n in counts[rows] if not any(abs(n - each) <= 0.5 for each in summaries)]
        return float(np.nansum(lost)), float(known.sum())
    return 0, 0
