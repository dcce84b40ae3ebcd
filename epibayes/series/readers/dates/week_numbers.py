"""Week numbers without a calendar year: those that start again at 1, and those of a season."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby, pairwise

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError
from epibayes.series.readers.cells.text import names_a
from epibayes.series.readers.layout.columns import count_column
from epibayes.series.readers.layout.tables import Table
from epibayes.series.readers.options import Options
from epibayes.series.wording import args, date_parts
from epibayes.spelling import option

_NUMBERED = re.compile(r"(?:([^\W\d]+)\.? ?)?(\d{1,3})(?:\.0)?")
_HALF_YEAR = 26
_SUMMER = (20, 40)  # a season of two years starts after the first of these weeks, by the second
_CYCLES = {12, 28, 29, 30, 31, 365, 366}  # the last month, day of a month, or day of a year


def counted_on(table: Table, name: str, options: Options) -> pd.Series:
    """The column, with week numbers counted on past a new year: 52, 1 becomes week 52, week 53.

    Numbers that start again are refused unless the options say what they are.
    """
    cells = table.coded(name)
    found = {cell: m for cell in cells.cat.categories if (m := _NUMBERED.fullmatch(cell))}
    if 2 * len(found) <= len(cells.cat.categories) or options.period in ("day", "month"):
        return cells
    number_of = {cell: int(match[2]) for cell, match in found.items()}
    numbers = [number_of[cell] for cell in cells if cell in number_of]
    # A region's own rows may begin after the new year, so the order is that of all regions.
    order = list(dict.fromkeys(number_of.values()))
    labels = " ".join({name, *(match[1] or "" for match in found.values())})
    is_named, is_days = names_a("week", labels), names_a("day", labels)
    is_week_sized = max(order) <= 53

    says_weeks = options.weeks and is_week_sized and not (is_named or is_days or options.weekly)
    if options.period != "week" and not says_weeks:
        _refuse_restart(name, order, numbers, labels)
        return cells
    # period='week' also adds up a line list's days, and says that days 7, 14, 21 are weekly.
    may_be_days = is_days or not np.any(np.diff(order) % 7) or _is_line_list(table, name, options)
    if not is_named and may_be_days and not _turns_year(order):
        return cells

    weeks = iter(_count_on(table, name, numbers, order) if is_week_sized else numbers)
    relabelled = [f"week {next(weeks)}" if cell in number_of else cell for cell in cells]
    return pd.Series(relabelled, dtype="category")


def _is_line_list(table: Table, name: str, options: Options) -> bool:
    with suppress(EpibayesError):  # the choice among counts is asked for later
        return count_column(table, [name], options) is None
    return False


def _refuse_restart(name: str, order: list[int], numbers: list[int], labels: str) -> None:
    runs = _runs(numbers)
    is_one_pass = len(runs) == len(set(runs))  # else a fall may be where another region begins
    in_order = f"{option('period', 'week')} reads them in the file's order"
    if max(order) <= 53 and names_a("week", labels):
        jumps = sum(abs(b - a) > _HALF_YEAR for a, b in pairwise(order))
        if _first_after_wrap(order) or (jumps == 1 and _is_orderly(order)):
            raise EpibayesError(
                f"The weeks in {name!r} cross a new year.\nGive {date_parts('year', 'week')}, "
                f"where the year may be a season. Without a year, {in_order}."
            )
    elif _turns_year(order) and (is_one_pass or not names_a("day", labels)):
        raise EpibayesError(
            f"The numbers in {name!r} look like weeks that cross a new year, so as days they would "
            f"be out of order.\n{in_order}. If they are days, give {option('period', 'day')}."
        )
    elif is_one_pass and len(runs) > 3:
        falls = [(a, b) for a, b in pairwise(runs) if b != a + 1]
        if len(falls) == 1 and falls[0][0] in _CYCLES and falls[0][1] == 1:
            raise EpibayesError(
                f"The numbers in {name!r} start again after {falls[0][0]}, as months or the days "
                f"of a month or year do.\nName the year and month in {args('date')} too, or give "
                f"{option('period', 'day')} if they number the days of one series."
            )


def _count_on(table: Table, name: str, numbers: list[int], order: list[int]) -> list[int]:
    start, length = _first_after_wrap(order), 53 if 53 in order else 52
    runs = _runs(numbers)
    sign = _direction(runs)
    steps = [(b - a) * sign % length for a, b in pairwise(runs)]
    if len(runs) > len(set(runs)) and max(steps) <= _HALF_YEAR:  # more than a year, or stacked
        if sum(len(table.distinct(column)) > 1 for column in table.columns) <= 2:
            return _year_after_year(numbers[::sign])[::sign]
        if start:
            raise EpibayesError(
                f"The weeks in {name!r} come round more than once, in later years or other "
                f"series.\nGive {date_parts('year', 'week')}, where the year may be a season."
            )
    return [number + length if start and number < start else number for number in numbers]


def _year_after_year(numbers: list[int]) -> list[int]:
    passed = [max(before, 52) if number < before else 0 for before, number in pairwise(numbers)]
    return (numbers + np.cumsum([0, *passed])).tolist()


def years_in_seasons(name: str, seasons: Sequence[int], weeks: Sequence[int]) -> list[int]:
    """The calendar year of each week, given the year in which its season starts."""
    by_season: dict[int, list[int]] = {}
    for season, week in dict.fromkeys(zip(seasons, weeks, strict=True)):
        by_season.setdefault(season, []).append(week)
    starts = {}
    for season, order in by_season.items():
        start = _first_after_wrap(order) or _start_by_calendar(order, season, set(by_season))
        if start is None:
            raise EpibayesError(
                f"Cannot tell which rows of the season {season}/{season + 1} in {name!r} are in "
                f"which year.\nPut the rows in order of time, or give {args('date')} a year too."
            )
        starts[season] = start
    return [s + (week < starts[s]) for s, week in zip(seasons, weeks, strict=True)]


def _start_by_calendar(weeks: list[int], season: int, seasons: set[int]) -> int | None:
    """The lowest week of a season's first year, where the order of the rows does not show it."""
    has_spring, has_autumn = min(weeks) <= _SUMMER[0], max(weeks) >= _SUMMER[1]
    if has_spring and has_autumn:
        gaps = [(b - a, b) for a, b in pairwise(sorted(weeks)) if b > _SUMMER[0] and a < _SUMMER[1]]
        return max(gaps)[1] if max(gaps)[0] > 4 else None
    if not (has_spring or has_autumn):  # a summer ends the first season, or begins the last
        if (season + 1 in seasons) == (season - 1 in seasons):
            return None
        has_autumn = season - 1 in seasons
    return min(weeks) if has_autumn else max(weeks) + 1


def crosses_year(weeks: Sequence[int]) -> bool:
    return _first_after_wrap(list(dict.fromkeys(weeks))) is not None


def _first_after_wrap(order: list[int]) -> int | None:
    """The earliest week, if distinct weeks in this order run through a new year."""
    order = order[:: _direction(order)]
    if not (_is_orderly(order) and any(a - b > _HALF_YEAR for a, b in pairwise(order))):
        return None
    # A later region may begin some weeks before the first.
    gaps = [(b - a, b) for a, b in pairwise(sorted(order)) if b <= order[0]]
    return max(gaps)[1] if gaps else None


def _turns_year(order: list[int]) -> bool:
    """Whether numbers under any heading run from the last weeks of a year into the first."""
    last, first = max(order), min(order)
    steps = pairwise(order[:: _direction(order)])
    turns = any(a >= min(last, 52) and b == first for a, b in steps)
    is_telling = (last >= 49 and first <= 4) or (last >= _SUMMER[1] and len(order) > 4)
    return last <= 53 and turns and is_telling and _first_after_wrap(order) is not None


def _is_orderly(order: list[int]) -> bool:
    """Whether the rows are in order of time, and not shuffled."""
    sign = _direction(order)
    steps = [(b - a) * sign for a, b in pairwise(order) if abs(b - a) <= _HALF_YEAR]
    return sum(0 < step <= 4 for step in steps) >= 0.7 * len(steps)


def _direction(numbers: list[int]) -> int:
    """-1 where the newest row comes first."""
    onward = sum(1 if (b - a) % 52 <= _HALF_YEAR else -1 for a, b in pairwise(numbers))
    return 1 if onward >= 0 else -1


def _runs(numbers: list[int]) -> list[int]:
    return [number for number, _ in groupby(numbers)]
