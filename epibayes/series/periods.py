"""From a column of dates to the periods that they stand for."""

from dataclasses import replace

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError
from epibayes.series.cases import DAY, CaseSeries


def infer_periods(
    dates: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[str]]:
    """Starts, ends, counts and notes for sorted, distinct dates. Absent rows become missing."""
    if len(dates) < 2:
        return dates, dates, counts, []
    gaps = np.diff(dates) // DAY
    months = dates.astype("datetime64[M]")
    if gaps.min() >= 28 and (np.all(dates == months) or np.all(dates + DAY == months + 1)):
        every = np.arange(months[0], months[-1] + 1)
        starts, ends = every.astype("datetime64[D]"), (every + 1).astype("datetime64[D]") - DAY
        return starts, ends, _spread(counts, months, every), ["Each row is read as a whole month."]

    step = int(gaps.min())
    if np.any(gaps % step):
        starts = np.concatenate([[dates[0] - gaps[0] * DAY], dates[:-1]]) + DAY
        note = "The dates are unevenly spaced: each row is read as the days since the row before."
        return starts, dates, counts, [f"{note} If that is wrong, give start and end columns."]

    ends = np.arange(dates[0], dates[-1] + DAY, step * DAY)
    notes = []
    if len(ends) > len(dates):
        notes.append(
            f"{len(ends) - len(dates)} of the {len(ends)} periods of {step} day{'s' * (step > 1)} "
            "have no row, and count as missing. If a row covers all the days since the row "
            "before, give start and end columns."
        )
    return ends - (step - 1) * DAY, ends, _spread(counts, dates, ends), notes


def cut_window(cases: CaseSeries, first: object, last: object) -> CaseSeries:
    """Keep the periods that overlap the days from `first` to `last`; None is no limit."""
    keep = np.ones(len(cases), dtype=bool)
    if first is not None:
        keep &= cases.end >= as_day(first)
    if last is not None:
        keep &= cases.start <= as_day(last)
    if not keep.any() or (first and last and as_day(first) > as_day(last)):
        raise EpibayesError(
            f"{cases.name} has no period from {first or 'its start'} to {last or 'its end'}.\n"
            f"It runs from {cases.start[0]} to {cases.end[-1]}: change --from or --to."
        )
    return replace(cases, start=cases.start[keep], end=cases.end[keep], count=cases.count[keep])


def as_day(value: object) -> np.datetime64:
    day = iso_days(pd.Series([str(value)]))[0]
    if np.isnat(day):
        raise EpibayesError(f"Cannot read the date {value!r}. Write it as in 2022-03-01.")
    return day


def iso_days(cells: pd.Series) -> np.ndarray:
    """The day that each cell names, as written and whatever its time zone; else NaT."""
    days = cells.str.extract(r"^(\d{4}-\d{1,2}-\d{1,2})(?:[T ]\d\d:\d\d.*)?$")[0]
    return pd.to_datetime(days, format="%Y-%m-%d", errors="coerce").to_numpy("datetime64[D]")


def _spread(counts: np.ndarray, keys: np.ndarray, every: np.ndarray) -> np.ndarray:
    spread = np.full(len(every), np.nan)
    spread[np.searchsorted(every, keys)] = counts
    return spread
