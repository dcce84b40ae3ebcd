"""The periods that follow a series."""

from dataclasses import replace

import numpy as np

from epibayes.arguments import whole
from epibayes.errors import EpibayesError
from epibayes.series.cases import DAY, CaseSeries, usable

_MOST_PERIODS, _MOST_DAYS = 1000, 3660


def lengths_of(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    return (end - start).astype(int) + 1


def first_periods(cases: CaseSeries, count: int) -> CaseSeries:
    return replace(
        cases, start=cases.start[:count], end=cases.end[:count], count=cases.count[:count]
    )


def reported_periods(cases: CaseSeries) -> int:
    """How many periods there are up to the last report. Empty rows after it are the future."""
    if not usable(cases).any():
        raise EpibayesError(f"{cases.name} has no count to forecast from. Check --count and --to.")
    return int(np.flatnonzero(~np.isnan(cases.count))[-1]) + 1


def check_ahead(ahead: object) -> int:
    return whole("ahead", ahead, 1, _MOST_PERIODS, of="periods")


def periods_after(cases: CaseSeries, ahead: int) -> tuple[np.ndarray, np.ndarray]:
    """The first and last days of the periods after the last report, in the series' own rhythm."""
    known = reported_periods(cases)
    start, end = cases.start[:known][-15:], cases.end[:known][-15:]
    if months := months_in(start[-3:], end[-3:]):
        edges = (end[-1] + DAY).astype("datetime64[M]") + months * np.arange(ahead + 1)
        first, last = edges[:-1].astype("datetime64[D]"), edges[1:].astype("datetime64[D]") - DAY
    else:
        lengths = np.resize(_rhythm(lengths_of(start, end)), ahead)
        last = end[-1] + lengths.cumsum() * DAY
        first = last - (lengths - 1) * DAY
    if last[-1] - end[-1] > _MOST_DAYS * DAY:
        raise EpibayesError(
            f"{ahead} periods reach {last[-1]}. Lower --ahead, to ten years at most."
        )
    return first, last


def months_in(start: np.ndarray, end: np.ndarray) -> int:
    """The calendar months in each period; 0 unless all are the same number of whole months."""
    edges = np.array([start, end + DAY])
    months = edges.astype("datetime64[M]")
    sizes = np.unique((months[1] - months[0]).astype(int))
    return int(sizes[0]) if np.all(edges == months) and len(sizes) == 1 else 0


def _rhythm(lengths: np.ndarray) -> np.ndarray:
    """The last week's periods if they repeat, as with merged weekends; else the usual length."""
    for size in range(2, 7):
        week, before = lengths[-size:], lengths[-2 * size : -size]
        if week.sum() == 7 and np.array_equal(week, before):
            return week
    return np.sort(lengths[-5:])[[len(lengths[-5:]) // 2]]


def unit_of(start: np.ndarray, end: np.ndarray) -> str:
    if months_in(start, end) == 1:
        return "month"
    return {(1,): "day", (7,): "week"}.get(tuple(np.unique(lengths_of(start, end))), "period")
