"""Checks of single arguments, and their names in messages."""

import datetime
import math
import re
from numbers import Integral, Real
from typing import Any, TypeGuard

import numpy as np

from epibayes.errors import EpibayesError
from epibayes.spelling import on_command_line, option

DateLike = str | datetime.date | np.datetime64


def named(argument: str, flag: str = "") -> str:
    """As `option`, for a sentence about the argument that suggests no value for it."""
    return option(argument, flag=flag) if on_command_line() else argument


def is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def is_whole(value: object) -> TypeGuard[int]:
    return isinstance(value, Integral) and not isinstance(value, bool)


def whole(name: str, value: object, least: int, most: float = math.inf, of: str = "") -> int:
    """`of` is the unit, here and below."""
    if not is_whole(value) or not least <= value <= most:
        allowed = f"{least} or more" if most == math.inf else f"from {least} to {most}"
        raise EpibayesError(f"{name} must be a whole {_number(of)}, {allowed}; found {value!r}.")
    return int(value)


def positive(name: str, value: object, of: str = "") -> float:
    if not is_number(value) or value <= 0:
        raise EpibayesError(f"{name} must be a {_number(of)} above 0; found {value!r}.")
    return float(value)


def not_negative(name: str, value: object, of: str = "") -> float:
    if not is_number(value) or value < 0:
        raise EpibayesError(f"{name} must be a {_number(of)}, 0 or more; found {value!r}.")
    return float(value)


def _number(unit: str) -> str:
    return f"number of {unit}" if unit else "number"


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
