"""A column of text as days or spans of days. The whole column decides what one cell cannot."""

import calendar
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np

from epibayes.errors import EpibayesError, listed
from epibayes.series.notes import DAY_ONE, PERIODS, Note
from epibayes.series.readers.cells.date_spellings import Spelling, full_year, spelling_of
from epibayes.series.readers.cells.text import names_a
from epibayes.series.readers.dates.serial_numbers import SERIALS, UNIX_ZERO, nearest_zero, origin_of
from epibayes.series.readers.dates.week_systems import first_week, start_weeks, week_system
from epibayes.series.readers.formats.rows import EXCEL_ZERO
from epibayes.series.readers.options import Options
from epibayes.series.wording import args, date_parts
from epibayes.spelling import option

Span = tuple[date, date]

_TRIPLES = {"triple", "named triple"}
_NOMINAL_DAY_ONE = date(2000, 1, 1)


@dataclass
class Reading:
    """`unit` is 'date' where cells name single days, which may stand for longer periods."""

    spans: dict[str, Span]
    unit: str = "date"
    notes: list[str] = field(default_factory=list)


def read_dates(
    cells: Collection[str],
    name: str,
    options: Options,
    in_file: Callable[[], Iterable[str]] = tuple,
    excel_zero: date = EXCEL_ZERO,
) -> Reading:
    """Cells that are no date are left out. `in_file` gives the cells of filtered rows too."""
    spelled = {cell: found for cell in cells if (found := spelling_of(cell))}
    numbers = {
        cell: n for cell in cells if cell not in spelled and (n := _number(cell)) is not None
    }
    if len(numbers) > len(spelled) and not (spelled and min(numbers.values()) > SERIALS[0]):
        return _from_numbers(numbers, name, options, excel_zero)

    reading, kinds = Reading({}), {spelling.kind for spelling in spelled.values()}
    order = _date_order(spelled, name, options, in_file) if kinds & _TRIPLES else ""
    pair = _week_or_month(spelled, name, options) if "pair" in kinds else ""
    if "short month" in kinds:
        _require_years(spelled, name, options)
    system = week_system(name, options)
    units = set()
    for cell, (kind, parts) in spelled.items():
        kind = {"pair": pair, "short month": "month"}.get(kind, kind)
        if kind == "week" and parts[1] == 53 and not _span("week", parts, order, system):
            raise EpibayesError(
                f"{name!r} has week 53 of {parts[0]}, which {system.upper()} weeks do not have.\n"
                f"Try {option('weeks', 'mmwr' if system == 'iso' else 'iso')}."
            )
        if span := _span(kind, parts, order, system):
            reading.spans[cell] = span
            units.add(kind if kind in ("week", "month") else "date")
    if len(units) > 1:
        raise EpibayesError(
            f"{name!r} mixes {listed(sorted(unit + 's' for unit in units))}.\n"
            f"Keep one kind with {args('where')}, or correct the column."
        )
    reading.unit = units.pop() if units else "date"
    if reading.unit == "date" and reading.spans:  # some dates may have lost their format
        near = sorted(reading.spans.values())[len(reading.spans) // 2][0]
        reading.spans |= {
            cell: (nearest_zero(number, near, excel_zero) + timedelta(int(number)),) * 2
            for cell, number in numbers.items()
            if SERIALS[0] <= number < SERIALS[1]
        }
    if "triple" in kinds and not options.date_order:
        reading.notes.append(f"Dates are in {order} order, the only one that fits the column.")
    if reading.unit == "week" and not options.weeks:
        note = f"Weeks are taken as {system.upper()} weeks; {args('weeks')} changes that."
        reading.notes.append(note)
    return _as_named_weeks(reading, name, options)


def seasons_error(name: str) -> EpibayesError:
    remedy = f"Give a column of dates, or {date_parts('season', 'week')}."
    return EpibayesError(f"{name!r} holds seasons. {remedy}")


def _as_named_weeks(reading: Reading, name: str, options: Options) -> Reading:
    """In a column of weeks, a first day names its whole week, even in a line list."""
    is_open = reading.unit == "date" and not options.dated and options.period in (None, "week")
    if not (is_open and reading.spans and names_a("week", name)):
        return reading
    days = np.array([first for first, _ in reading.spans.values()], dtype="datetime64[D]")
    if not start_weeks(name, days, options):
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
    first = first_week(year, system) + timedelta(weeks=number - 1)
    return (
        (first, first + timedelta(6)) if number and first < first_week(year + 1, system) else None
    )


def _date_order(
    spelled: dict[str, Spelling], name: str, options: Options, in_file: Callable[[], Iterable[str]]
) -> str:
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
        readings = {
            o: span[0] for o in orders if kind in _TRIPLES and (span := _span(kind, parts, o, ""))
        }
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
        raise EpibayesError(
            f"The dates in {name!r}, such as {next(iter(spelled))}, have no year.\n"
            f"Add it, or give {option('period', 'month')} if they are months."
        )


def _number(cell: str) -> float | None:
    label, _, digits = cell.rpartition(" ")
    if label and not (names_a("day", label) or names_a("week", label)):
        return None
    try:
        number = float(digits.replace(",", "."))
    except ValueError:
        return None
    return number if abs(number) < 1e14 else None


def _from_numbers(
    numbers: dict[str, float], name: str, options: Options, excel_zero: date
) -> Reading:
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
        return Reading({c: (date(y, 1, 1), date(y, 12, 31)) for c, y in years.items()}, "year")
    if origin := origin_of(middle, name, options, excel_zero):
        if (per_day := origin.per_day) > 1:
            hours = {number % per_day * 24 / per_day for number in numbers.values()}
            is_late = origin.zero == UNIX_ZERO and hours <= {22, 23}  # midnight in Europe, as UTC
            late = per_day / 12 if is_late else 0
            numbers = {cell: number + late + 0.5 for cell, number in numbers.items()}
        reading = Reading(counted(origin.zero, 1 / per_day), notes=[origin.note])
        return _as_named_weeks(reading, name, options)
    numbers = {cell: number for cell, number in numbers.items() if number.is_integer()}
    if names_a("month", name) or options.period == "month":
        raise EpibayesError(
            f"The months in {name!r} have no year. Give {date_parts('year', 'month')}."
        )

    is_weekly = names_a("week", name) or any(names_a("week", cell) for cell in list(numbers)[:1])
    length, unit = (7, "week") if is_weekly else (1, "day")
    day_one = _NOMINAL_DAY_ONE if options.day_one is None else options.day_one.astype(date)
    first = f"week 1 starting on {day_one}" if is_weekly else f"day 1 on {day_one}"
    note = f"{name!r} is read as {unit} numbers, with {first}; {args('day_one')} changes that."
    if not (is_weekly or options.period or names_a("day", name)):
        note += f" If they are weeks, give {option('period', 'week')}."
    spans = counted(day_one - timedelta(1), length, length)
    return Reading(spans, "week" if is_weekly else "date", [Note(note, DAY_ONE)])
