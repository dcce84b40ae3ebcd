"""The periods that follow a series."""

import numpy as np

from epibayes.arguments import whole
from epibayes.errors import EpibayesError
from epibayes.series.cases import DAY, CaseSeries, usable
from epibayes.series.wording import args
from epibayes.spelling import option

_MOST_PERIODS, _MOST_DAYS = 1000, 3660


def lengths_of(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    return (end - start).astype(int) + 1


def reported_periods(cases: CaseSeries) -> int:
    """How many periods there are up to the last report. Empty rows after it are the future."""
    if not usable(cases).any():
        raise EpibayesError(
            f"{cases.name} has no count to go on from. Check {args('count', 'end')}."
        )
    return int(np.flatnonzero(~np.isnan(cases.count))[-1]) + 1


def periods_after(cases: CaseSeries, ahead: object) -> tuple[np.ndarray, np.ndarray]:
    """The first and last days of so many periods after the last report."""
    start, end = _continued(cases, whole("ahead", ahead, 1, _MOST_PERIODS, of="periods"))
    if end[-1] - start[0] >= _MOST_DAYS * DAY:
        raise EpibayesError(
            f"{ahead} periods reach {end[-1]}. Lower {option('ahead')}, to ten years at most."
        )
    return start, end


def periods_within(
    cases: CaseSeries, first: np.datetime64, last: np.datetime64
) -> tuple[np.ndarray, np.ndarray]:
    """Those, reported or not, that end from `first` to `last`; if none does, the next to end."""
    known = reported_periods(cases)
    later = _continued(cases, max(int((last - cases.end[known - 1]) / DAY), 1))
    start, end = np.hstack([[cases.start[:known], cases.end[:known]], later])
    since = np.searchsorted(end, first)
    kept = slice(since, max(np.searchsorted(end, last, side="right"), since + 1))
    return start[kept], end[kept]


def _continued(cases: CaseSeries, count: int) -> tuple[np.ndarray, np.ndarray]:
    """In the series' own rhythm."""
    known = reported_periods(cases)
    start, end = cases.start[:known][-15:], cases.end[:known][-15:]
    if months := months_in(start[-3:], end[-3:]):
        edges = (end[-1] + DAY).astype("M8[M]") + (months * np.arange(count + 1)).astype("m8[M]")
        return edges[:-1].astype("M8[D]"), edges[1:].astype("M8[D]") - DAY
    lengths = np.resize(_rhythm(lengths_of(start, end)), count)
    last = end[-1] + lengths.cumsum() * DAY
    return last - (lengths - 1) * DAY, last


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
