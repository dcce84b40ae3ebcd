"""A series as the default forecast sees it, free of weekdays and of uneven periods."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import uniform_filter1d

from epibayes.errors import EpibayesError
from epibayes.forecasting.periods import lengths_of, reported_periods
from epibayes.series.cases import CaseSeries, usable
from epibayes.series.quality import some_dates
from epibayes.series.wording import args

_MOST_PERIODS = 1100  # three years of days
_PATTERN_DAYS = 56  # the weekday pattern is that of the last eight weeks
BUSY = 30  # next to such a count, a zero is a report that did not come
_LONGEST_SILENCE = 3


@dataclass(frozen=True)
class AdjustedCounts:
    """`day` and `exposure` run on through the periods to be forecast.

    Attributes:
        day: the middle of each period, or for prevalence its end, in days since 1970.
        exposure: a period's expected count for a rate of 1, from its length and its weekday.
        rate: count over exposure; NaN where the count says nothing.
        filled, smooth: the rate with its gaps bridged; and that averaged with its neighbours.
        period: the usual length of one, in days.
    """

    day: np.ndarray
    exposure: np.ndarray
    rate: np.ndarray
    filled: np.ndarray
    smooth: np.ndarray
    period: float
    warnings: tuple[str, ...]

    @property
    def pace(self) -> float:
        """The model's unit of time, in days: a week, or a period if that is longer."""
        return max(self.period, 7)


def adjusted(cases: CaseSeries, start: np.ndarray, end: np.ndarray) -> AdjustedCounts:
    """`start` and `end` are the periods to be forecast."""
    _check_counts(cases)
    last = reported_periods(cases)
    counted = np.flatnonzero(usable(cases))
    kept = slice(counted[counted >= counted[-1] - _MOST_PERIODS][0], last)
    count = np.where(usable(cases), cases.count, np.nan)[kept]
    start, end = np.append(cases.start[kept], start), np.append(cases.end[kept], end)
    known, lengths = len(count), lengths_of(start, end)
    usual = float(np.median(lengths[:known][-30:]))

    day, exposure = end.astype(float), np.ones(len(end))
    if cases.observe == "incidence":
        day, exposure = day - (lengths - 1) / 2, lengths / usual
    if usual < 7:
        weekday = end.astype(int) % 7
        factors = _weekday_factors(count / exposure[:known], day[:known], weekday[:known])
        exposure = exposure * factors[weekday]

    is_open = exposure[:known] > 0
    rate = np.divide(count, exposure[:known], out=np.full(known, np.nan), where=is_open)
    silent = _silences(np.where(is_open, count, np.nan))
    rate[silent] = np.nan
    filled = _bridged(rate, day[:known], day[:known])
    smooth = uniform_filter1d(filled, 7 if usual < 7 else 3, mode="nearest").clip(0)

    warnings = []
    if (recent := end[:known][-7:][silent[-7:]]).size:
        warnings.append(
            f"The zero of {some_dates(recent)} comes amid far larger counts, so the forecast takes "
            "it for a report that did not come."
        )
    return AdjustedCounts(day, exposure, rate, filled, smooth, usual, tuple(warnings))


def _check_counts(cases: CaseSeries) -> None:
    count, most = cases.count, cases.population or 1e12
    limit = f"the population of {most:,.0f}" if cases.population else "any population"
    with np.errstate(invalid="ignore"):
        is_broken = (count >= 0) & (np.abs(count - count.round()) > 1e-6)
    for wrong, fault in (
        (count > most, f"above {limit}.\nCheck {args('population', 'count')}"),
        (is_broken, "not a whole number.\nGive the counts themselves, not rates or averages"),
    ):
        if wrong.any():
            row = wrong.argmax()
            raise EpibayesError(f"The count of {cases.end[row]}, {count[row]:,.10g}, is {fault}.")


def _bridged(values: np.ndarray, day: np.ndarray, at: np.ndarray) -> np.ndarray:
    there = np.isfinite(values)
    return np.interp(at, day[there], values[there])


def _weekday_factors(rate: np.ndarray, day: np.ndarray, weekday: np.ndarray) -> np.ndarray:
    """Each weekday against the week around it, shrunk towards 1 as far as noise explains it."""
    factors = np.ones(7)
    days = np.arange(day[0], day[-1] + 1)
    around = np.interp(day, days, uniform_filter1d(_bridged(rate, day, days), 7))
    used = np.isfinite(rate) & (day >= max(day[0] + 3, day[-1] - 2 - _PATTERN_DAYS))
    used &= (day <= day[-1] - 3) & (around > 0.1)
    seen, group, sizes = np.unique(weekday[used], return_inverse=True, return_counts=True)
    if len(seen) < 2 or used.sum() < 2 * len(seen):
        return factors
    rate, around = rate[used], around[used]
    weight = around / (around + 10)  # small counts say little
    ratio, weights = rate / around, np.bincount(group, weight)
    means = np.bincount(group, weight * ratio) / weights
    noise = np.sum(weight * (ratio - means[group]) ** 2) / (sizes.sum() - len(seen))
    if means.var() > 0:
        trust = max(0, 1 - np.mean(noise / weights) / means.var(ddof=1))
        factors[seen] = 1 + trust * (means / means.mean() - 1)
        factors[seen[(means == 0) & (np.bincount(group, around) >= BUSY) & (trust > 0.5)]] = 0
    return factors


def _silences(count: np.ndarray) -> np.ndarray:
    """Short runs of zeros after a large count, and before another or at the end."""
    silent, there = np.zeros(len(count), dtype=bool), np.flatnonzero(np.isfinite(count))
    values = np.append(count[there], BUSY)
    others = np.flatnonzero(values)
    for before, after in pairwise(others):
        if after - before <= _LONGEST_SILENCE + 1 and min(values[before], values[after]) >= BUSY:
            silent[there[before + 1 : after]] = True
    return silent
