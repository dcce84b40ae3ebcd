"""Dates that are stored as numbers, and the day from which each program counts them."""

from datetime import date, timedelta
from typing import NamedTuple

from epibayes.errors import EpibayesError, listed
from epibayes.series.notes import DAY_ONE, Note
from epibayes.series.readers.cells.text import names_a
from epibayes.series.readers.formats.rows import EXCEL_ZERO
from epibayes.series.readers.options import Options
from epibayes.spelling import option

UNIX_ZERO, _SAS_ZERO, _SPSS_ZERO = date(1970, 1, 1), date(1960, 1, 1), date(1582, 10, 14)
SERIALS = (10_000, 80_000)  # in Excel, 1927 to 2119
# From here on, Stata's reading is after 2034 and R's after 2044, so only Excel's is left.
_ONLY_EXCEL = 27_394
_DAY = 86_400


class Origin(NamedTuple):
    zero: date
    per_day: int  # 1 for days, more for seconds or milliseconds
    note: str


def origin_of(middle: float, name: str, options: Options, excel_zero: date) -> Origin | None:
    """For a column of numbers with this median. None if they only number the days or weeks."""
    per_day = 1 if middle <= 1e8 else _DAY if middle <= 1e11 else 1000 * _DAY
    days = middle / per_day
    # SAS, Stata and SPSS count seconds too, which as Unix time are ten years or more ahead.
    if per_day > 1 and days < (date.today() - UNIX_ZERO).days + 366:
        return Origin(UNIX_ZERO, per_day, f"{name!r} is read as Unix time.")
    if days < SERIALS[0] and not (days >= 1000 and names_a("date", name)):
        return None
    if options.day_one is not None:
        note = f"{name!r} is read as date numbers, with day 1 on {options.day_one}."
        return Origin(options.day_one.astype(date) - timedelta(1), per_day, Note(note, DAY_ONE))
    if per_day == 1 and _ONLY_EXCEL <= days < SERIALS[1]:
        note = f"{name!r} is read as Excel's date numbers"
        return Origin(excel_zero, 1, f"{note}." if excel_zero == EXCEL_ZERO else f"{note} of 1904.")

    of_seconds = {"Unix": UNIX_ZERO, "SPSS": _SPSS_ZERO}
    of_days = {"R": UNIX_ZERO, "Excel": excel_zero}
    zeros = {"Stata and SAS": _SAS_ZERO} | (of_seconds if per_day > 1 else of_days)
    readings = [
        f"{zero + timedelta(int(days))} in {program} ({option('day_one', zero + timedelta(1))})"
        for program, zero in zeros.items()
        if 1850 < zero.year + days / 365.25 < 2200
    ]
    could_be = f": it is {listed(readings, 'or')}" if readings else ""
    fault = f"{name!r} holds numbers such as {int(middle)}"
    cause = f"programs count dates from different days{could_be}"
    remedy = f"Give the date of number 1 with {option('day_one', 'DATE')}"
    raise EpibayesError(f"{fault}, and {cause}.\n{remedy}, or write dates as in 2022-03-01.")


def nearest_zero(number: float, near: date, excel_zero: date) -> date:
    """For a number among written dates: the origin that puts it closest to them."""
    zeros = UNIX_ZERO, _SAS_ZERO, excel_zero
    return min(zeros, key=lambda zero: abs((near - zero).days - number))
