"""From dated entries to periods that follow each other, with absent ones marked as missing."""

from dataclasses import replace

import numpy as np

from epibayes.errors import EpibayesError, listed
from epibayes.series.cases import DAY, Periods
from epibayes.series.limits import check_span
from epibayes.series.notes import PERIODS, Note, WarningNote
from epibayes.series.readers.meaning.entries import Entries
from epibayes.series.readers.options import Options
from epibayes.series.reporting_gaps import first_reach
from epibayes.series.wording import args
from epibayes.spelling import option

DAYS = "datetime64[D]"
_MONTH = np.timedelta64(1, "M")


def as_periods(entries: Entries, options: Options, notes: list[str]) -> Periods:
    """`entries` are in order, one for each period. This adds to `notes`."""
    periods, unit = Periods(entries.first, entries.last, entries.count), entries.unit
    if unit == "date" and not entries.is_line_list:
        gaps = np.diff(entries.last).astype(int)
        # Days without cases are what missing='zero' is for, so they say nothing of the period.
        is_sparse = options.missing == "zero" and np.any(gaps % 7) and gaps.min() < 28
        asked = options.period or ("day" if is_sparse else None)
        periods, unit = _spans(entries, asked, notes)
    periods = _fill_gaps(_without_overlaps(periods, entries, options), monthly=unit == "month")
    if entries.is_line_list or options.missing == "zero":
        periods = _out_to_window(entries.table.name, periods, options, notes)
    if entries.is_line_list:
        periods = replace(periods, count=np.nan_to_num(periods.count))
        if unit == "date" and (options.weekly or options.period in ("week", "month")):
            periods = _count_cases(periods, entries.last, options, notes)
    return periods


def _out_to_window(name: str, periods: Periods, options: Options, notes: list[str]) -> Periods:
    """Where absent means zero, the periods that lie wholly inside the window are absent."""
    opens, closes = periods.start[0], periods.end[-1]
    first = opens if options.start is None or options.cumulative else min(options.start, opens)
    last = closes if options.end is None or options.ends_at_last_row else max(options.end, closes)
    check_span(name, first, last, f"Check {args('start', 'end')}.")
    before = _edges(periods.only(slice(1)), opens, first)[::-1]
    after = _edges(periods.only(slice(-1, None)), closes + DAY, last + DAY)
    edges = np.concatenate([before[:-1], periods.start, after])
    count = np.pad(periods.count, (len(before) - 1, len(after) - 1), constant_values=np.nan)
    extended = Periods(edges[:-1], edges[1:] - DAY, count)

    rows = f"The rows run from {opens} to {closes}"
    if len(count) == len(periods.count):
        later = f"If there were no cases after that, {args('end')} adds the zeros."
        if options.end is None:
            notes.append(f"{rows}. {later}")
        return periods
    note = f"{rows}; the periods beyond them, out to {args('start', 'end')}, have no cases."
    if not options.in_window(periods.start, periods.end).any():
        note = WarningNote(f"{note} No row is in that window: check its dates.", "empty window")
    elif closes <= np.datetime64("today") < extended.end[-1] - DAY:
        remedy = f"Some are still to come: give an earlier {args('end')}."
        note = WarningNote(f"{note} {remedy}", "future periods")
    notes.append(note)
    return extended


def _edges(like: Periods, edge: np.datetime64, limit: np.datetime64) -> np.ndarray:
    """Where periods like this one begin, from `edge` towards `limit` and no further."""
    bounds = np.array([like.start[0], like.end[0] + DAY])
    if np.all(bounds == bounds.astype("datetime64[M]")):
        bounds, edge = bounds.astype("datetime64[M]"), edge.astype("datetime64[M]")
    steps = np.arange(abs(limit - edge) // (like.lengths[0] * DAY) * 9 // 8 + 2)
    step = bounds[0] - bounds[1] if limit < edge else bounds[1] - bounds[0]
    edges = (edge + steps * step).astype(DAYS)
    return edges[edges >= limit if limit < edge else edges <= limit]


def _count_cases(days: Periods, dates: np.ndarray, options: Options, notes: list[str]) -> Periods:
    """A line list's cases per week or month. One that the days cover only in part is missing."""
    if options.period == "month":
        months = days.end.astype("datetime64[M]")
        edges = np.arange(months[0], months[-1] + 2 * _MONTH, _MONTH).astype(DAYS)
        unit, place = "month", dates - dates.astype("datetime64[M]")
    else:
        first = days.end[0] - (days.end[0] - a_week_start(options.weeks)).astype(int) % 7 * DAY
        edges = np.arange(first, days.end[-1] + 8 * DAY, 7 * DAY)
        unit, place = "week", dates.astype(int) % 7
    period = np.searchsorted(edges, days.end, side="right") - 1
    periods = Periods(edges[:-1], edges[1:] - DAY, np.bincount(period, days.count))
    partial = np.bincount(period) < periods.lengths
    if len(dates) > 2 and np.all(place == place[0]):  # such dates stand for their whole periods
        partial &= periods.count == 0
    if not partial.any():
        return periods
    covers = f"The list covers {days.end[0]} to {days.end[-1]}"
    limit = args("start", "end", last="or")
    remedy = f"If it is complete for the whole {unit}, say so with {limit}."
    if partial.all():
        raise EpibayesError(f"{covers}, which holds no whole {unit}.\nCount by day. {remedy}")
    cut = zip(periods.end[partial], periods.count[partial], strict=True)
    which = listed(f"the {unit} to {day} ({cases:,.0f} listed)" for day, cases in cut)
    notes.append(f"{covers}. Missing, since only a part is covered: {which}. {remedy}")
    return replace(periods, count=np.where(partial, np.nan, periods.count))


def a_week_start(system: str | None) -> np.datetime64:
    """A Monday, or for MMWR weeks the Sunday before it."""
    return np.datetime64("1970-01-05") - int(system == "mmwr") * DAY


def _spans(entries: Entries, asked: str | None, notes: list[str]) -> tuple[Periods, str]:
    dates, count, by_start = entries.last, entries.count, entries.dated_by_start
    gaps = np.diff(dates).astype(int)
    months = dates.astype("datetime64[M]")
    on_firsts, on_lasts = np.all(dates == months), np.all(dates + DAY == months + _MONTH)
    if asked == "month" or (not asked and gaps.size and (on_firsts or on_lasts)):
        size = 1 if asked else int(np.gcd.reduce(np.diff(months).astype(int)))
        first = months - (size - 1) * int(on_lasts) * _MONTH
        span = "its whole month" if size == 1 else f"{size} months"
        notes.append(f"Each date stands for {span}.")
        start, beyond = first.astype(DAYS), (first + size * _MONTH).astype(DAYS)
        return Periods(start, beyond - DAY, count), "month"
    if asked == "day" or (not asked and not gaps.size):
        return Periods(dates, dates, count), "day"

    side = "first" if by_start else "last"
    step = 7 if asked else int(gaps.min())
    usual = int(np.bincount(gaps).argmax()) if gaps.size else step
    if asked or not np.any(gaps % step):
        lengths = np.full(len(dates), step)
        note = f"Each date is the {side} of {step} days; {args('dated', 'period')} change that."
    else:
        # The outermost report has no neighbour, so it follows the spacing of those next to it.
        reach, repeats = first_reach(np.append(0, np.cumsum(gaps[::-1] if by_start else gaps)))
        lengths = np.insert(gaps, len(gaps) if by_start else 0, reach if repeats else usual)
        # A weekly report that came a day late is uneven; one that never came is missing.
        if np.mean(np.abs(gaps - usual) <= usual / 7) >= 0.6:
            lengths[lengths >= 1.7 * usual] = usual
        note = (
            f"The dates are uneven, so each is the {side} day of a period that reaches its "
            f"neighbour. If each is one day, give {option('period', 'day')}."
        )
    start = dates if by_start else dates - (lengths - 1) * DAY
    if lengths.max() > 1:
        notes.append(Note(note, PERIODS))
    return Periods(start, start + (lengths - 1) * DAY, count), "period"


def _without_overlaps(periods: Periods, entries: Entries, options: Options) -> Periods:
    """Overlaps are refused inside the window, and dropped outside it."""
    before = np.append(False, periods.start[1:] <= np.maximum.accumulate(periods.end)[:-1])
    overlapping = before | np.append(periods.start[1:] <= periods.end[:-1], False)
    inside = np.flatnonzero(overlapping & options.in_window(periods.start, periods.end))
    if inside.size or overlapping.all():
        k = inside[0] if inside.size else 0
        weekly = f" To add days up by week, give {option('weekly', True)} instead."
        raise EpibayesError(
            f"{entries.table.place(entries.row[k])}: the period {periods.start[k]} to "
            f"{periods.end[k]} overlaps another.\nBoth dates are inside a period. Keep one kind "
            f"with {args('where')}, or check {args('period')}.{weekly if options.period else ''}"
        )
    return periods.only(~overlapping)


def _fill_gaps(periods: Periods, monthly: bool) -> Periods:
    usual = int(np.bincount(periods.lengths).argmax())
    step, unit = (round(usual / 30.4) * _MONTH, "datetime64[M]") if monthly else (usual * DAY, DAYS)
    starts = [periods.start]
    for k in np.flatnonzero(periods.start[1:] > periods.end[:-1] + DAY):
        first, beyond = periods.end[k] + DAY, periods.start[k + 1]
        starts.append(np.arange(first, beyond, step, dtype=unit).astype(DAYS))
    start = np.sort(np.concatenate(starts))
    count = np.full(len(start), np.nan)
    count[np.searchsorted(start, periods.start)] = periods.count
    return Periods(start, np.append(start[1:] - DAY, periods.end[-1]), count)
