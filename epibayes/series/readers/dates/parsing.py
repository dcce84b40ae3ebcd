"""A column of text as days or spans of days. The whole column decides what one cell cannot."""

import calendar
import re
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from epibayes.errors import EpibayesError, listed
from epibayes.series.notes import DAY_ONE, PERIODS, Note
from epibayes.series.readers.cells.date_spellings import Spelling, full_year, spelling_of
from epibayes.series.readers.cells.text import folded, names_a, without_accents, words_in
from epibayes.series.readers.dates.serial_numbers import SERIALS, UNIX_ZERO, nearest_zero, origin_of
from epibayes.series.readers.formats.rows import Sheet
from epibayes.series.readers.options import Options
from epibayes.series.wording import args, date_parts
from epibayes.spelling import option

Span = tuple[date, date]
_Cells = Callable[[], Iterable[str]]

_TRIPLES = {"triple", "named triple"}
_NOMINAL_DAY_ONE = date(2000, 1, 1)
_START = re.compile("start|begin|debut|ini[cz]io|week.?of$|^w/?[cb]$")


class Reading(NamedTuple):
    """`unit` is 'date' where cells name single days, which may stand for longer periods."""

    spans: dict[str, Span]
    unit: str
    notes: list[str]


def read_dates(
    cells: Collection[str], name: str, options: Options, sheet: Sheet, in_file: _Cells = tuple
) -> Reading:
    """Cells that are no date are left out. `in_file` gives the cells of filtered rows too."""
    spelled = {cell: found for cell in cells if (found := spelling_of(cell))}
    others = {cell: _number(cell) for cell in cells if cell not in spelled}
    numbers = {cell: number for cell, number in others.items() if number is not None}
    if len(numbers) > len(spelled) and not (spelled and min(numbers.values()) > SERIALS[0]):
        return _from_numbers(numbers, name, options, sheet)

    kinds = {spelling.kind for spelling in spelled.values()}
    order = _date_order(spelled, name, options, in_file) if kinds & _TRIPLES else ""
    pair = _week_or_month(spelled, name, options) if "pair" in kinds else ""
    if "short month" in kinds:
        _require_years(spelled, name, options)
    is_mmwr = words_in(name) & {"mmwr", "mmwrweek", "epi", "epiweek", "epiwk"}
    system = options.weeks or ("mmwr" if is_mmwr else "iso")
    spans, units, notes = {}, set(), []
    for cell, (kind, parts) in spelled.items():
        kind = {"pair": pair, "short month": "month"}.get(kind, kind)
        if span := _span(kind, parts, order, system):
            spans[cell] = span
            units.add(kind if kind in ("week", "month") else "date")
        elif kind == "week" and parts[1] == 53:
            fault = f"{name!r} has week 53 of {parts[0]}, which {system.upper()} weeks do not have."
            other = option("weeks", "mmwr" if system == "iso" else "iso")
            raise EpibayesError(f"{fault}\nTry {other}.")
    if len(units) > 1:
        fault = f"{name!r} mixes {listed(sorted(unit + 's' for unit in units))}."
        raise EpibayesError(f"{fault}\nKeep one kind with {args('where')}, or correct the column.")
    unit = units.pop() if units else "date"
    if unit == "date" and spans:  # some dates may have lost their format
        near = sorted(spans.values())[len(spans) // 2][0]
        for cell, number in numbers.items():
            if SERIALS[0] <= number < SERIALS[1]:
                day = nearest_zero(number, near, sheet.excel_zero) + timedelta(int(number))
                spans[cell] = day, day
    if "triple" in kinds and not options.date_order:
        notes.append(f"Dates are in {order} order, the only one that fits the column.")
    if unit == "week" and not options.weeks:
        notes.append(f"Weeks are taken as {system.upper()} weeks; {args('weeks')} changes that.")
    return _as_named_weeks(Reading(spans, unit, notes), name, options)


def seasons_error(name: str) -> EpibayesError:
    remedy = f"Give a column of dates, or {date_parts('season', 'week')}."
    return EpibayesError(f"{name!r} holds seasons. {remedy}")


def _as_named_weeks(reading: Reading, name: str, options: Options) -> Reading:
    """In a column of weeks, a first day names its whole week, even in a line list."""
    is_open = reading.unit == "date" and not options.dated and options.period in (None, "week")
    if not (is_open and reading.spans and names_a("week", name)):
        return reading
    days = np.array([first for first, _ in reading.spans.values()], dtype="datetime64[D]")
    if not _start_weeks(name, days, options):
        return reading
    spans = {cell: (day, day + timedelta(6)) for cell, (day, _) in reading.spans.items()}
    note = Note(f"Each date is the first day of its week; {args('dated')} changes that.", PERIODS)
    return Reading(spans, "week", [*reading.notes, note])


def _span(kind: str, parts: tuple[int, ...], order: str, system: str) -> Span | None:
    try:
        if kind in _TRIPLES:
            order = "dmy" if (kind, order) == ("named triple", "mdy") else order
            year, month, day = (parts[order.index(letter)] for letter in "ymd")
            return (date(full_year(year), month, day),) * 2
        if kind == "day":
            return (date(*parts),) * 2
        if kind == "weekday":
            return (date.fromisocalendar(*parts),) * 2
        year, number = parts
        if kind == "month":
            return date(year, number, 1), date(year, number, calendar.monthrange(year, number)[1])
    except ValueError:
        return None
    first = _first_week(year, system) + timedelta(weeks=number - 1)
    exists = number and first < _first_week(year + 1, system)
    return (first, first + timedelta(6)) if exists else None


def _date_order(spelled: dict[str, Spelling], name: str, options: Options, in_file: _Cells) -> str:
    if options.date_order:
        return options.date_order

    def fitting(cells: Iterable[str]) -> list[str]:
        triples = [s for c in cells if (s := spelling_of(c)) and s.kind in _TRIPLES]
        days = {
            order: [span[0] for spelling in triples if (span := _span(*spelling, order, ""))]
            for order in ("dmy", "mdy", "ymd")
        }
        most = max(map(len, days.values()))
        reach = {o: max(found) - min(found) for o, found in days.items() if len(found) == most > 0}
        # 25/02/22 could always be 2025; only a tighter run of dates makes that worth asking.
        if "ymd" in reach and any(reach[o] <= reach["ymd"] for o in reach if o != "ymd"):
            del reach["ymd"]
        return list(reach) or ["dmy"]

    orders = fitting(spelled)
    if len(orders) > 1:
        orders = fitting({*spelled, *in_file()})
    for cell, (kind, parts) in spelled.items():
        spans = {order: _span(kind, parts, order, "") for order in orders if kind in _TRIPLES}
        readings = {order: span[0] for order, span in spans.items() if span}
        if len(set(readings.values())) > 1:
            choice = listed((option("date_order", order) for order in readings), "or")
            raise EpibayesError(
                f"In {name!r}, {cell} could be {listed(readings.values(), 'or')}, and no other "
                f"date decides it.\nSay which with {choice}."
            )
    return orders[0]


def _week_or_month(spelled: dict[str, Spelling], name: str, options: Options) -> str:
    """Whether 2020-01 is a week or a month."""
    pairs = {parts for kind, parts in spelled.values() if kind == "pair"}
    if options.period == "month":
        return "month"
    if len(pairs) > 1 and all(number == (year + 1) % 100 for year, number in pairs):
        raise seasons_error(name)
    if options.weeks or options.period == "week" or names_a("week", name):
        return "week"
    if names_a("month", name):
        return "month"
    if max(number for _, number in pairs) > 12:
        return "week"
    if len({year for year, _ in pairs}) > 1 or len(pairs) < len(spelled):
        return "month"
    raise EpibayesError(
        f"In {name!r}, {next(iter(spelled))} could be a week or a month.\nSay which with "
        f"{option('weeks', 'iso')}, {option('weeks', 'mmwr')} or {option('period', 'month')}."
    )


def _require_years(spelled: dict[str, Spelling], name: str, options: Options) -> None:
    """Mar-22 is March 2022 only if its neighbours are other months of that year."""
    parts = [numbers for kind, numbers in spelled.values() if kind == "short month"]
    is_monthly = len({month for _, month in parts}) > len({year for year, _ in parts})
    if not (is_monthly or options.period == "month"):
        fault = f"The dates in {name!r}, such as {next(iter(spelled))}, have no year."
        remedy = f"Add it, or give {option('period', 'month')} if they are months."
        raise EpibayesError(f"{fault}\n{remedy}")


def _number(cell: str) -> float | None:
    label, _, digits = cell.rpartition(" ")
    if not label or names_a(("day", "week"), label):
        with suppress(ValueError):
            number = float(digits.replace(",", "."))
            return number if abs(number) < 1e14 else None
    return None


def _from_numbers(numbers: dict[str, float], name: str, options: Options, sheet: Sheet) -> Reading:
    middle = sorted(numbers.values())[len(numbers) // 2]

    def counted(zero: date, days_each: float, length: int = 1) -> dict[str, Span]:
        offsets = {cell: int(number * days_each // 1) for cell, number in numbers.items()}
        return {
            cell: (zero + timedelta(offset - length + 1), zero + timedelta(offset))
            for cell, offset in offsets.items()
            if 1000 < zero.toordinal() + offset < 3_000_000
        }

    if names_a("year", name) and 1500 <= middle <= 2200:
        years = {c: int(y) for c, y in numbers.items() if 1500 <= y <= 2200 and y.is_integer()}
        return Reading({c: (date(y, 1, 1), date(y, 12, 31)) for c, y in years.items()}, "year", [])
    if origin := origin_of(middle, name, options, sheet.excel_zero):
        if (per_day := origin.per_day) > 1:
            hours = {number % per_day * 24 / per_day for number in numbers.values()}
            is_late = origin.zero == UNIX_ZERO and hours <= {22, 23}  # midnight in Europe, as UTC
            late = per_day / 12 if is_late else 0
            numbers = {cell: number + late + 0.5 for cell, number in numbers.items()}
        reading = Reading(counted(origin.zero, 1 / per_day), "date", [origin.note])
        return _as_named_weeks(reading, name, options)
    numbers = {cell: number for cell, number in numbers.items() if number.is_integer()}
    if names_a("month", name) or options.period == "month":
        remedy = f"Give {date_parts('year', 'month')}."
        raise EpibayesError(f"The months in {name!r} have no year. {remedy}")

    is_weekly = names_a("week", name) or any(names_a("week", cell) for cell in list(numbers)[:1])
    length, unit = (7, "week") if is_weekly else (1, "day")
    day_one = _NOMINAL_DAY_ONE if options.day_one is None else options.day_one.astype(date)
    first = f"week 1 starting on {day_one}" if is_weekly else f"day 1 on {day_one}"
    note = f"{name!r} is read as {unit} numbers, with {first}; {args('day_one')} changes that."
    if not (is_weekly or options.period or names_a("day", name)):
        note += f" If they are weeks, give {option('period', 'week')}."
    spans = counted(day_one - timedelta(1), length, length)
    return Reading(spans, "week" if is_weekly else "date", [Note(note, DAY_ONE)])


def _first_week(year: int, system: str) -> date:
    """In both systems week 1 holds 4 January; ISO weeks start on Monday, MMWR weeks on Sunday."""
    fourth = date(year, 1, 4)
    return fourth - timedelta((fourth.weekday() + (system == "mmwr")) % 7)


def are_first_days(name: str, days: np.ndarray, options: Options) -> bool:
    """Whether the dates under this heading start their periods."""
    if options.dated:
        return options.dated == "start"
    run_together = _START.search(without_accents(folded(name)))
    return bool(run_together) or names_a("start", name) or _start_weeks(name, days, options)


def _start_weeks(name: str, days: np.ndarray, options: Options) -> bool:
    """Whether all fall on the first day of the weeks that `weeks` or the heading names."""
    named = re.search("(?:^| )(epi(?!sod)|mmwr|iso(?!l))", " ".join(sorted(words_in(name))))
    system = options.weeks or (named and ("iso" if named[1] == "iso" else "mmwr"))
    if not system or names_a("end", name) or "weekend" in name.lower():
        return False
    return bool(np.is_busday(days, weekmask="Sun" if system == "mmwr" else "Mon").all())
