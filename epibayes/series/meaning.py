"""What the numbers mean: running totals, corrections, late reports, weekly totals."""

from dataclasses import replace

import numpy as np

from epibayes.errors import EpibayesError
from epibayes.series.cases import DAY
from epibayes.series.options import Options
from epibayes.series.periods import Periods, a_week_start

_TAKEN_BACK_OVER = 14  # periods; more if these hold too few cases


def interpret(periods: Periods, options: Options, is_line_list: bool) -> tuple[Periods, list[str]]:
    """All of this comes before the window is cut, so that its edges are right."""
    notes = []
    if options.cumulative:
        periods = differences(periods, gaps_are_zero=options.missing == "zero")
        notes.append(f"Running totals are differenced, from that of {periods.start[0] - DAY} on.")
    if is_line_list or options.missing == "zero":
        periods = replace(periods, count=np.nan_to_num(periods.count))
    if options.negatives == "take-back" and (found := np.sum(periods.count < 0)):
        periods = replace(periods, count=take_back(periods.count))
        notes.append(f"{found} negative corrections are taken back from the periods before them.")
    if options.merge:
        before, periods = (
            len(periods.count),
            merge_forward(periods, _unreported(periods, options.merge)),
        )
        notes.append(f"{before - len(periods.count)} periods are merged into the next report.")
    if options.weekly:
        periods = weekly_totals(periods, options.weeks or "iso")
        last = "Saturday" if options.weeks == "mmwr" else "Sunday"
        notes.append(f"Counts are added by week, to {last}. An incomplete week is missing.")
    return periods, notes


def differences(totals: Periods, gaps_are_zero: bool) -> Periods:
    known = np.flatnonzero(~np.isnan(totals.count))
    if len(known) < 2:
        raise EpibayesError("Running totals need at least two values. Check --count and --where.")
    new = np.full(len(totals.count), np.nan)
    new[known[1:]] = np.diff(totals.count[known])
    periods = replace(totals, count=new).only(slice(known[0] + 1, None))
    return periods if gaps_are_zero else merge_forward(periods, np.isnan(periods.count))


def merge_forward(periods: Periods, unreported: np.ndarray) -> Periods:
    """Each unreported period joins the next report. After the last report they are missing."""
    pending = np.logical_and.accumulate(unreported[::-1])[::-1]
    count = np.where(pending, np.nan, periods.count)
    merged = replace(periods, count=count).only(~unreported | pending)
    return replace(merged, start=np.append(periods.start[0], merged.end[:-1] + DAY))


def _unreported(periods: Periods, kind: str) -> np.ndarray:
    zero, missing = periods.count == 0, np.isnan(periods.count)
    if kind == "weekends":
        return (zero | missing) & (periods.lengths == 1) & ~np.is_busday(periods.end)
    return zero if kind == "zeros" else missing


def take_back(counts: np.ndarray) -> np.ndarray:
    """Spread each negative count over those before it, in proportion. The total is unchanged."""
    counts = counts.copy()
    for k in np.flatnonzero(counts < 0):
        earlier = np.fmax(counts[:k][::-1], 0)
        reach = max(_TAKEN_BACK_OVER, np.searchsorted(np.cumsum(earlier), -counts[k]) + 1)
        held = np.cumsum(earlier[:reach])
        if held.size and held[-1] > 0:
            owed = min(-counts[k], held[-1])
            # Rounding the running share keeps every count whole, and none below zero.
            taken = np.diff(np.floor(held * owed / held[-1] + 0.5), prepend=0)
            counts[k - len(taken) : k] -= taken[::-1]
            counts[k] += taken.sum()
    return counts


def weekly_totals(periods: Periods, system: str) -> Periods:
    opening = a_week_start(system)
    first, last = ((days - opening).astype(int) // 7 for days in (periods.start, periods.end))
    inside = first == last
    week, size = first[inside] - first[0], last[-1] - first[0] + 1
    totals = np.bincount(week, periods.count[inside], size).astype(float)
    totals[np.bincount(week, periods.lengths[inside], size) < 7] = np.nan
    start = opening + 7 * DAY * (first[0] + np.arange(size))
    whole = (start >= periods.start[0]) & (start + 6 * DAY <= periods.end[-1])
    if np.isnan(totals[whole]).all():
        raise EpibayesError(
            "No week has a count for all of its days.\n"
            "Drop --weekly, or give --missing zero if days without a count had no cases."
        )
    return Periods(start, start + 6 * DAY, totals).only(whole)
