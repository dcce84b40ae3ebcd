"""What the numbers mean: running totals, corrections, late reports, weekly totals."""

from dataclasses import replace

import numpy as np

from epibayes.errors import EpibayesError
from epibayes.series.cases import DAY, Periods
from epibayes.series.notes import WarningNote
from epibayes.series.quality import some_dates
from epibayes.series.readers.meaning.entries import Entries
from epibayes.series.readers.meaning.periods import a_week_start
from epibayes.series.readers.options import Options
from epibayes.series.reporting_gaps import covered_gaps, first_reach
from epibayes.series.restarting_totals import counted_from, opens_a_season, restarts
from epibayes.series.wording import args, stream_option
from epibayes.spelling import option

_TAKEN_BACK_OVER = 14  # periods; more if these hold too few cases


def interpret(periods: Periods, options: Options, entries: Entries, notes: list[str]) -> Periods:
    """All of this comes before the window is cut, so that its edges are right."""
    if options.cumulative:
        periods = _differences(periods, options, notes)
    # A line list has its zeros already, and lacks only what it covers in part.
    if options.missing == "zero" and not entries.is_line_list:
        periods = replace(periods, count=np.nan_to_num(periods.count))
    if options.negatives == "take-back" and (found := np.sum(periods.count < 0)):
        periods = replace(periods, count=take_back(periods.count))
        notes.append(f"{found} negative corrections are taken back from the periods before them.")
    # Whether the options or the file say which days a report covers.
    is_cover_known = options.period or options.cumulative or entries.is_line_list
    is_cover_known = is_cover_known or entries.unit == "period" or entries.dated_by_start
    if options.merge:
        zero, missing = periods.count == 0, np.isnan(periods.count)
        weekends = (zero | missing) & (periods.lengths == 1) & ~np.is_busday(periods.end)
        unreported = {"weekends": weekends, "zeros": zero, "gaps": missing}[options.merge]
        if entries.is_line_list or options.cumulative:  # no later count holds what is missing
            unreported = unreported & ~missing
        merged = merge_forward(periods, unreported)
        joined = len(periods.count) - len(merged.count)
        notes.append(f"{joined} periods are merged into the next report.")
        periods = merged if options.cumulative else _with_first_report(merged, notes)
    elif options.observe == "incidence" and not is_cover_known:
        periods = _merge_covered_gaps(periods, options, notes)
    if options.weekly:
        periods = weekly_totals(periods, options.weeks or "iso")
        last = "Saturday" if options.weeks == "mmwr" else "Sunday"
        notes.append(f"Counts are added by week, to {last}. An incomplete week is missing.")
    return periods


def _differences(totals: Periods, options: Options, notes: list[str]) -> Periods:
    known = np.flatnonzero(~np.isnan(totals.count))
    if len(known) < 2:
        remedy = f"Check {args('count', 'where')}."
        raise EpibayesError(f"Running totals need at least two values. {remedy}")
    new = np.full(len(totals.count), np.nan)
    new[known[1:]] = np.diff(totals.count[known])
    unreported, inside = np.isnan(new), options.in_window(totals.start, totals.end)
    notes.append(f"Running totals are differenced, from that of {totals.end[known[0]]} on.")
    again = np.flatnonzero(restarts(totals.end, totals.count))
    for k, since in zip(again, known[np.searchsorted(known, again) - 1] + 1, strict=True):
        first = counted_from(totals.start[since : k + 1], totals.end[since : k + 1])
        new[k] = np.nan if first is None else totals.count[k]
        # What the old total gained after its last report is in no count.
        unreported[since : k if first is None else since + first] = False
        if not opens_a_season(totals.start[since], totals.end[k]) and inside[k]:
            fall = f"{totals.count[since - 1]:,.12g} to {totals.count[k]:,.12g} on {totals.end[k]}"
            warning = (
                f"The running total falls from {fall}, and is taken to start again, though no "
                "usual season opens then. If it is a correction, leave it out with "
                f"{args('start', 'end', last='or')}."
            )
            notes.append(WarningNote(warning, "restart"))
    if again.size:
        notes.append(f"The total starts again from zero: {some_dates(totals.end[again])}.")
    after = slice(known[0] + 1, None)
    periods = replace(totals, count=new).only(after)
    return periods if options.missing == "zero" else merge_forward(periods, unreported[after])


def _merge_covered_gaps(periods: Periods, options: Options, notes: list[str]) -> Periods:
    """Gaps join the next report where the counts show that it covers them."""
    missing = np.isnan(periods.count)
    covered = covered_gaps(periods, missing)
    if not covered.any():
        return periods
    late = np.append(False, covered[:-1]) & ~covered & options.in_window(periods.start, periods.end)
    if late.any():
        unit = {1: "day", 7: "week"}.get(periods.lengths[late][0], "month")
        is_whole = unit != "month" or 28 <= periods.lengths[late][0] <= 31
        undo = f"; {option('period', unit)} reads each report as one {unit}" if is_whole else ""
        text, of_stream = (
            f"The reporting frequency changes: the reports of {some_dates(periods.end[late])} "
            "follow gaps and are large enough to cover them, so they are read that way. "
            f"{spelled('merge', 'gaps')} does so for every gap{undo}."
            for spelled in (option, stream_option)
        )
        notes.append(WarningNote(text, "reporting frequency", of_stream))
    merged = merge_forward(periods, covered)
    return _with_first_report(merged, notes) if covered[missing.argmin() + 1] else merged


def _with_first_report(merged: Periods, notes: list[str]) -> Periods:
    """The gap before the first report is not in the file, but the report may well cover one."""
    known = np.flatnonzero(~np.isnan(merged.count))
    if len(known) < 2:
        return merged
    merged, first, later = replace(merged, count=merged.count.copy()), known[0], known[1:3]
    reach, repeats = first_reach((merged.end[known] - merged.end[first]).astype(int))
    if reach <= (own := merged.lengths[first]) or own >= 28:  # months differ in length
        return merged
    rate = (merged.count[later].clip(0).sum() + 0.5) / merged.lengths[later].sum()
    is_large = merged.count[first] + 0.5 > rate * np.sqrt(own * reach)
    day = merged.end[first]
    if is_large and repeats:
        notes.append(f"The first report, of {day}, covers {reach} days, like those after it.")
        merged = merged.only(slice(first, None))
        return replace(merged, start=np.append(day - (reach - 1) * DAY, merged.start[1:]))
    if is_large or repeats:
        notes.append(f"The first report, of {day}, is left out: the days it covers are not known.")
        merged.count[first] = np.nan
    return merged


def merge_forward(periods: Periods, unreported: np.ndarray) -> Periods:
    """Each unreported period joins the next report. After the last report they are missing."""
    pending = np.logical_and.accumulate(unreported[::-1])[::-1]
    count = np.where(pending, np.nan, periods.count)
    merged = replace(periods, count=count).only(~unreported | pending)
    return replace(merged, start=np.append(periods.start[0], merged.end[:-1] + DAY))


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
            f"No week has a count for all of its days.\nDrop {option('weekly', True)}, or give "
            f"{option('missing', 'zero')} if days without a count had no cases."
        )
    return Periods(start, start + 6 * DAY, totals).only(whole)
