"""Checks of single arguments, and their names in messages."""

import datetime
import math
import re
from numbers import Integral, Real
from typing import Any

import numpy as np

from epibayes.errors import EpibayesError
from epibayes.spelling import on_command_line, option

DateLike = str | datetime.date | np.datetime64


def named(argument: str, flag: str = "") -> str:
    """As `option`, for a sentence about the argument that suggests no value for it."""
    return option(argument, flag=flag) if on_command_line() else argument


def is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def at_least(least: int, name: str, value: Any) -> int:
    if not is_whole(value) or value < least:
        raise EpibayesError(f"{name} must be a whole number, {least} or more; found {value!r}.")
    return int(value)


def positive(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise EpibayesError(f"{name} must be a number above 0; found {value!r}.")
    return float(value)


def not_negative(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise EpibayesError(f"{name} must be a number, 0 or more; found {value!r}.")
    return float(value)


def as_date(given: Any, what: str = "The start") -> np.datetime64:
    try:
        date = np.datetime64(given, "D")
    except (TypeError, ValueError):
        date = np.datetime64("NaT", "D")
    # NumPy reads '20240201' as a year.
    misread = isinstance(given, str) and not re.match(r"\d{4}-\d\d-\d\d", given)
    if np.isnat(date) or isinstance(given, Real) or misread:
        raise EpibayesError(f"{what} must be a date, as in '2024-01-01'; found {given!r}.")
    return date
