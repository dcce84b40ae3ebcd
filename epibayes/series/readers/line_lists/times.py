"""Columns of text as moments: numbers of days, dates or date-times, all on one scale."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from epibayes.errors import EpibayesError
from epibayes.series.readers.cells.date_spellings import spelling_of
from epibayes.series.readers.cells.numbers import read_numbers
from epibayes.series.readers.cells.text import MISSING
from epibayes.series.readers.dates.parsing import read_dates
from epibayes.series.readers.dates.serial_numbers import UNIX_ZERO, origin_of
from epibayes.series.readers.layout.tables import Table
from epibayes.series.readers.options import Options
from epibayes.spelling import option

_CLOCK = re.compile(
    r"(?<!\d)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)? ?"
    r"(?:(?:utc|gmt)?([-+])(\d\d):?(\d\d)?)?"
)


@dataclass(frozen=True)
class Moments:
    """By column: days, counted from 1970 if `dated`, and whether each stands for a whole day."""

    days: dict[str, np.ndarray]
    whole: dict[str, np.ndarray]
    dated: bool
    notes: list[str]


def is_missing(cell: str, options: Options) -> bool:
    return cell.casefold() in MISSING or cell.casefold() in map(str.casefold, options.na)


def read_moments(table: Table, names: Sequence[str], options: Options) -> Moments:
    present = {n: [c for c in table.distinct(n) if not is_missing(c, options)] for n in names}
    cells = list(dict.fromkeys(cell for name in names for cell in present[name]))
    dated = any(2 * sum(bool(spelling_of(c)) for c in own) > len(own) for own in present.values())
    zero = table.sheet.excel_zero
    value_of, notes = (
        _from_dates(cells, names, options, zero) if dated else _from_numbers(cells, options)
    )
    days, whole = {}, {}
    for name in names:
        column = table.coded(name)
        if broken := [cell for cell in present[name] if np.isnan(value_of.get(cell, np.nan))]:
            raise EpibayesError(
                f"{table.place(column.index[column == broken[0]][0])}: expected "
                f"{'a date' if dated else 'a number of days'} under {name!r}, found "
                f"{broken[0][:60]!r}.\nWrite all times alike, as in 2022-03-01 or 12.5. "
                f"If it means that there is none, give {option('na', broken[0][:60])}."
            )
        values = np.array([value_of.get(cell, np.nan) for cell in column.cat.categories])
        days[name] = values[column.cat.codes]
        # Midnight in every row is a date. So is a date without a clock among date-times.
        timed = np.array([dated and ":" in cell for cell in column.cat.categories])
        is_round = days[name] % 1 == 0
        all_round = (is_round | np.isnan(days[name])).all()
        whole[name] = is_round & (all_round | (dated & ~timed[column.cat.codes]))

    middle = 0.0 if dated or not value_of else float(np.nanmedian(list(value_of.values())))
    if not dated and (origin := origin_of(middle, names[0], options, zero)):
        days = {n: v / origin.per_day + (origin.zero - UNIX_ZERO).days for n, v in days.items()}
        if origin.per_day > 1:
            whole = {n: (v % 1 == 0) & (np.nan_to_num(v) % 1 == 0).all() for n, v in days.items()}
        return Moments(days, whole, True, [origin.note])
    if not dated and any((values % 1 > 0).any() for values in days.values()):
        # A few round numbers beside fractions are chance, not whole days.
        whole = {name: flags & (flags.sum() > 2) for name, flags in whole.items()}
    if not dated and options.day_one is not None:
        days = {name: values + options.day_one.astype(int) - 1 for name, values in days.items()}
        dated, notes = True, [f"The times count days, with day 1 on {options.day_one}."]
    return Moments(days, whole, dated, notes)


def _from_numbers(cells: list[str], options: Options) -> tuple[dict[str, float], list[str]]:
    # No outbreak lasts thousands of days, so 1,234 has decimals.
    commas, points = (sum(mark in cell for cell in cells) for mark in ",.")
    values, _ = read_numbers(cells, "", options.decimal or ("," if commas > points else "."))
    return dict(zip(cells, values.tolist(), strict=True)), []


def _from_dates(
    cells: list[str], names: Sequence[str], options: Options, excel_zero: date
) -> tuple[dict[str, float], list[str]]:
    written = [cell for cell in cells if spelling_of(cell) or re.fullmatch(r"\d{5}", cell)]
    reading = read_dates(written, " and ".join(names), options, excel_zero=excel_zero)
    if reading.unit != "date":
        raise EpibayesError(
            f"The times in {names[0]!r} are {reading.unit}s, too coarse for single cases.\n"
            f"Count the cases with {option('line_list', True, of='read_cases')}, and fit those "
            f"with {option('method', 'nuts')}."
        )
    clocks = {cell: _clock(cell) for cell in reading.spans}
    # Across a change of the clocks, all are put on the zone that is furthest behind.
    zone = min((offset for _, offset in clocks.values() if offset is not None), default=0.0)
    return {
        cell: (reading.spans[cell][0] - UNIX_ZERO).days
        + (clock if offset is None or not clock else clock - offset + zone)
        for cell, (clock, offset) in clocks.items()
    }, reading.notes


def _clock(cell: str) -> tuple[float, float | None]:
    """The time of day and that of the zone, both in days."""
    if not (found := _CLOCK.search(cell.lower())):
        return 0.0, None
    hours, minutes, seconds, half, sign, zone_hours, zone_minutes = found.groups("")
    hour = int(hours) % 12 + 12 * (half == "p") if half else int(hours)
    clock = hour / 24 + int(minutes) / 1440 + float(seconds.replace(",", ".") or 0) / 86_400
    offset = int(zone_hours or 0) / 24 + int(zone_minutes or 0) / 1440
    zone = int(sign + "1") * offset if sign else None
    return (clock if clock <= 1 and int(minutes) < 60 else np.nan), zone
