"""The days of a simulation: when a change takes effect, and a value for each day."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from epibayes.arguments import as_date, is_number, named
from epibayes.errors import EpibayesError, unknown
from epibayes.series.cases import CaseSeries


def as_day(change: Any, start: np.datetime64, days: int) -> int:
    """The days since time 0 at which a change takes effect: the start of its date."""
    if isinstance(change, str) and re.fullmatch(r"[0-9]{1,7}", change):
        change = int(change)
    if is_number(change) and float(change).is_integer():
        day = int(change)
    else:
        day = int((as_date(change, "A change, if it is not in whole days,") - start).astype(int))
    if not 0 < day < days:
        raise EpibayesError(
            f"The change at {change} is outside the simulation. It must lie from day 1 to "
            f"{days - 1}, which is {start + 1} to {start + days - 1}.\n"
            f"Drop it, or change {_window()}."
        )
    return day


def by_day(
    name: str, given: Any, start: np.datetime64, days: int, runs: int, regions: Sequence[str]
) -> np.ndarray:
    """Run x day x region, from values by date, by day or by run and day; or those by region."""
    if isinstance(given, Mapping) and regions and set(map(str, given)) & set(regions):
        by_region = {str(region): values for region, values in given.items()}
        for region in by_region.keys() - set(regions):
            raise unknown(f"region for {name}:", region, regions)
        if left := [region for region in regions if region not in by_region]:
            raise EpibayesError(f"{name} has no values in {left[0]!r}. Give them for every region.")
        columns = [by_day(name, by_region[region], start, days, runs, ()) for region in regions]
        return np.concatenate(np.broadcast_arrays(*columns), axis=-1)
    values = _numbers(name, given, start + np.arange(days))
    if regions and values.ndim == 3 and values.shape[2] == len(regions):  # as `rates` has them
        columns = [by_day(name, part, start, days, runs, ()) for part in np.moveaxis(values, 2, 0)]
        return np.concatenate(columns, axis=-1)
    if values.ndim not in (1, 2) or values.shape[:-1] not in ((), (1,), (runs,)):
        raise EpibayesError(
            f"{name} has {' x '.join(map(str, values.shape)) or 1} values.\n"
            f"Give one for each of the {days} days, or {runs} x {days} for each run and day."
        )
    values = np.atleast_2d(values)[:, :days]
    gaps = [*np.flatnonzero(~np.isfinite(values).all(axis=0)), values.shape[1]]
    if gaps[0] < days:
        raise EpibayesError(
            f"{name} has no value for {start + gaps[0]}, which is day {gaps[0]} from 0.\n"
            f"Every day needs one: fill the gaps, or change {_window()}."
        )
    return values[..., None]


def _window() -> str:
    return f"{named('start', flag='start')} or {named('days')}"


def _numbers(name: str, given: Any, dates: np.ndarray) -> np.ndarray:
    if isinstance(given, CaseSeries):
        row = np.minimum(np.searchsorted(given.end, dates), len(given) - 1)
        is_inside = (given.start[row] <= dates) & (dates <= given.end[row])
        return np.where(is_inside, given.count[row], np.nan)
    try:
        if not isinstance(given, pd.Series | Mapping):
            return np.asarray(given, dtype=float)
        series = pd.Series(given).astype(float)
        if series.index.dtype.kind in "iuf":
            return series.reindex(np.arange(len(dates))).to_numpy()
        known = pd.to_datetime(series.index, format="ISO8601").tz_localize(None).normalize()
        return series.set_axis(known).reindex(pd.DatetimeIndex(dates)).to_numpy()
    except (TypeError, ValueError):
        raise EpibayesError(
            f"{name} must hold one number for each day.\n"
            "Give a list, or a pandas Series with dates as its index."
        ) from None
