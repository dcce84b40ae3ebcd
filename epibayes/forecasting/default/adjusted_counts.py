"""A series as the default forecast sees it, free of weekdays and of uneven periods."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from epibayes.errors import EpibayesError
from epibayes.forecasting.periods import lengths_of, reported_periods
from epibayes.series.cases import CaseSeries, usable
from epibayes.series.quality import some_dates
from epibayes.series.wording import args
from epibayes.spelling import option

_MOST_PERIODS = 1100  # three years of days
_PATTERN_DAYS = 56  # the weekday pattern is that of the last eight weeks
_BUSY = 30  # next to such a count, a zero is a report that did not come
_LONGEST_SILENCE = 3


@dataclass(frozen=True)
class AdjustedCounts:
    """`day` and `exposure` run on through the periods to be forecast.

    Attributes:
        day: the middle of each period, or for prevalence its end, in days since 1970.
        exposure: a period's expected count for a rate of 1, from its length and its weekday.
        rate: count over exposure; NaN where the count says nothing.
        filled, smooth: the rate with its gaps bridged; and that averaged with its neighbours.
        pace: the model's unit of time, in days: a week, or a period if that is longer.
    """

    day: np.ndarray
    exposure: np.ndarray
    rate: np.ndarray
    filled: np.ndarray
    smooth: np.ndarray
    pace: float
    warnings: tuple[str, ...]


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
    pace = max(usual, 7)
    record = _record(cases.count[counted], filled, round(pace / usual))
    warnings += _doubts(day, rate, smooth, pace, record)
    return AdjustedCounts(day, exposure, rate, filled, smooth, pace, tuple(warnings))


def _record(counts: np.ndarray, rate: np.ndarray, per_week: int) -> str:
    """How the latest counts are the highest yet; empty if they are not, or have just fallen."""
    if counts[-1] == counts.max():
        return "have never been higher"
    weeks, half = np.convolve(rate, np.ones(per_week), "valid"), per_week // 2
    is_falling = half < 1 or rate[-1] < rate[-1 - half : -1].mean()
    if is_falling or weeks[-1] < weeks.max() or counts[-len(rate) :].max() < counts.max():
        return ""
    return "the last week's total is the highest yet"


def _doubts(
    day: np.ndarray, rate: np.ndarray, smooth: np.ndarray, pace: float, record: str
) -> list[str]:
    """Where the default forecast is known to do badly."""
    past, used = day[: len(rate)], np.isfinite(rate).sum()
    earlier = np.interp(past[-1] - 3 * pace, past, smooth)
    sharp = median_filter(_bridged(rate, past, past), 3, mode="nearest")
    tenfold = sharp > 10 * np.interp(past - 7, past, sharp) + _BUSY
    is_explosive = tenfold[past > past[-1] - 14].any()
    is_soaring = record and not is_explosive and smooth[-1] > 2 * earlier + 10
    is_far = day[-1] - past[-1] > 4.5 * pace
    with_model = f"try a model as well, as in {option('model', 'sirs')}"
    doubts = {
        f"With so few counts ({used}), the bands rest mostly on assumptions.": used < 5,
        "Counts rose tenfold within a week. The default forecast is made for slower waves, and "
        f"will miss a quick turn; {with_model}.": is_explosive,
        f"Counts are rising fast, and {record}. The default forecast expects waves to slow, so it "
        f"may be too low; {with_model}.": is_soaring,
        "The default forecast is for the short term, and is not tested this far.": is_far,
    }
    return [doubt for doubt, applies in doubts.items() if applies]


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
        factors[seen[(means == 0) & (np.bincount(group, around) >= _BUSY) & (trust > 0.5)]] = 0
    return factors


def _silences(count: np.ndarray) -> np.ndarray:
    """Short runs of zeros after a large count, and before another or at the end."""
    silent, there = np.zeros(len(count), dtype=bool), np.flatnonzero(np.isfinite(count))
    values = np.append(count[there], _BUSY)
    others = np.flatnonzero(values)
    for before, after in pairwise(others):
        if after - before <= _LONGEST_SILENCE + 1 and min(values[before], values[after]) >= _BUSY:
            silent[there[before + 1 : after]] = True
    return silent
