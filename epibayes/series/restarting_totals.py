"""Running totals that start again at a new year or season, told apart from corrections."""

import numpy as np

from epibayes.series.cases import DAY

_SEASONS = (1, 4, 7, 8, 9, 10)  # months that open one: weeks 1, 14, 27, 31, 36 and 40
_NEAR = 7  # reports on either side that show what one period brings
_BUSY = 10  # cases a period, after which a total that stays at zero is no longer being filled in


def restarts(end: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Where the total falls to about one period's cases, and goes on from there."""
    found, known = np.zeros(len(totals), dtype=bool), np.flatnonzero(~np.isnan(totals))
    values, days = totals[known], np.diff(end[known]) / DAY
    steps = np.diff(values)
    for k in np.flatnonzero((steps < 0) & (values[1:] >= 0)):
        before, after, later = values[k], values[k + 1], steps[k + 1 : k + 1 + _NEAR]
        follows_a_spike = k > 0 and values[k - 1] <= after and steps[k - 1] > 3 * after > 0
        near = slice(max(k - _NEAR, 0), k + 1 + _NEAR)
        # The second largest, since one backlog says nothing of the usual.
        rate = max(np.sort(steps[near] / days[near])[-2:][0], 0)
        usual = rate * min(days[k], 92)
        is_fresh = after <= 2 * usual + 3 * np.sqrt(usual + 1)
        was_busy = k > 0 and np.median(steps[near.start : k]) >= _BUSY
        has_stopped = was_busy and after == 0 and not later.any()
        if not is_fresh or has_stopped or follows_a_spike or _comes_back(later, before - after):
            continue
        first, last = end[known[k]] + DAY, end[known[k + 1]]
        if opens_a_season(first, last, months=(1,)):
            is_deep = before - after > min(before / 4, 2 * np.sqrt(before))
        elif opens_a_season(first, last):
            is_deep = before >= max(2 * after, 3 * rate * days[near].min(), 5)
        else:
            is_deep = before >= max(4 * after, 8 * usual, 20) and later.sum() > 0
        found[known[k + 1]] = is_deep
    return found


def counted_from(start: np.ndarray, end: np.ndarray) -> int | None:
    """Of the periods from one total to the next, restarted one: the first that this one counts."""
    new_year = (end[-1] + 3 * DAY).astype("datetime64[Y]").astype(start.dtype)
    if start[0] - 3 * DAY <= new_year and end[-1] - new_year < 60 * DAY:
        first = min(int(np.searchsorted(start + (end - start) // 2, new_year)), len(end) - 1)
        return first if start[first] > new_year - 7 * DAY else None
    return len(end) - 1 if len(end) == 1 or opens_a_season(start[-1], start[-1]) else None


def _comes_back(later: np.ndarray, fall: float) -> bool:
    """A mistyped total, or a few, is followed by one step that undoes the fall."""
    ordered = np.sort(np.append(later, 0))
    return bool(later.size and ordered[-1] >= max(0.9 * fall, 3 * ordered[-2]))


def opens_a_season(first: np.datetime64, last: np.datetime64, months: tuple = _SEASONS) -> bool:
    """Whether one of these months begins within a week of these days."""
    days = np.arange(first - 7 * DAY, max(first + 7 * DAY, last) + DAY)
    month = days.astype("datetime64[M]")
    return bool(np.isin(month[days == month].astype(int) % 12 + 1, months).any())
