"""From dated entries to periods that follow each other, with absent ones marked as missing."""

from dataclasses import dataclass

import numpy as np

from epibayes.errors import EpibayesError
from epibayes.series.cases import DAY
from epibayes.series.entries import Entries
from epibayes.series.options import Options

DAYS = "datetime64[D]"
_MONTH = np.timedelta64(1, "M")


@dataclass(frozen=True)
class Periods:
    start: np.ndarray
    end: np.ndarray
    count: np.ndarray

    def only(self, keep: np.ndarray | slice) -> "Periods":
        return Periods(self.start[keep], self.end[keep], self.count[keep])

    @property
    def lengths(self) -> np.ndarray:
        return (self.end - self.start).astype(int) + 1


def as_periods(entries: Entries, options: Options) -> tuple[Periods, list[str]]:
    """`entries` are in order, one for each period."""
    periods, unit = Periods(entries.first, entries.last, entries.count), entries.unit
    notes: list[str] = []
    if unit == "date" and entries.is_line_list:
        return _count_cases(periods, options), notes
    if unit == "date":
        by_start = options.dated == "start" or (entries.dated_by_start and not options.dated)
        gaps = np.diff(entries.last).astype(int)
        # Days without cases are what --missing zero is for, so they say nothing of the period.
        is_sparse = options.missing == "zero" and np.any(gaps % 7) and gaps.min() < 28
        asked = options.period or ("day" if is_sparse else None)
        start, end, unit, notes = _spans(entries.last, by_start, asked)
        periods = Periods(start, end, entries.count)
    periods = _without_overlaps(periods, entries, options)
    return _fill_gaps(periods, monthly=unit == "month"), notes


def _count_cases(days: Periods, options: Options) -> Periods:
    """A line list's cases per day, week or month. Its first and last periods are whole."""
    if options.period == "month":
        months = days.end.astype("datetime64[M]")
        edges = np.arange(months[0], months[-1] + 2 * _MONTH, _MONTH).astype(DAYS)
    else:
        size = 7 if options.period == "week" or options.weekly else 1
        first = days.end[0] - (days.end[0] - a_week_start(options.weeks)).astype(int) % size * DAY
        edges = np.arange(first, days.end[-1] + (size + 1) * DAY, size * DAY)
    period = np.searchsorted(edges, days.end, side="right") - 1
    return Periods(edges[:-1], edges[1:] - DAY, np.bincount(period, days.count))


def a_week_start(system: str | None) -> np.datetime64:
    """A Monday, or for MMWR weeks the Sunday before it."""
    return np.datetime64("1970-01-05") - int(system == "mmwr") * DAY


def _spans(
    dates: np.ndarray, by_start: bool, asked: str | None
) -> tuple[np.ndarray, np.ndarray, str, list[str]]:
    gaps = np.diff(dates).astype(int)
    months = dates.astype("datetime64[M]")
    on_firsts, on_lasts = np.all(dates == months), np.all(dates + DAY == months + _MONTH)
    if asked == "month" or (not asked and gaps.size and (on_firsts or on_lasts)):
        size = 1 if asked else int(np.gcd.reduce(np.diff(months).astype(int)))
        first = months - (size - 1) * int(on_lasts) * _MONTH
        note = f"Each date stands for {'its whole month' if size == 1 else f'{size} months'}."
        return first.astype(DAYS), (first + size * _MONTH).astype(DAYS) - DAY, "month", [note]
    if asked == "day" or (not asked and not gaps.size):
        return dates, dates, "day", []

    side = "first" if by_start else "last"
    step = 7 if asked else int(gaps.min())
    usual = int(np.bincount(gaps).argmax()) if gaps.size else step
    if asked or not np.any(gaps % step):
        lengths = np.full(len(dates), step)
        notes = [f"Each date is the {side} of {step} days; --dated and --period change that."]
        notes = notes if step > 1 else []
    else:
        lengths = np.append(gaps, usual) if by_start else np.insert(gaps, 0, usual)
        # A weekly report that came a day late is uneven; one that never came is missing.
        if np.mean(np.abs(gaps - usual) <= usual / 7) >= 0.6:
            lengths[lengths >= 1.7 * usual] = usual
        notes = [
            f"The dates are uneven, so each is the {side} day of a period that reaches its "
            "neighbour. If each is one day, give --period day."
        ]
    start = dates if by_start else dates - (lengths - 1) * DAY
    return start, start + (lengths - 1) * DAY, "period", notes


def _without_overlaps(periods: Periods, entries: Entries, options: Options) -> Periods:
    """Overlaps are refused inside the window, and dropped outside it."""
    before = np.append(False, periods.start[1:] <= np.maximum.accumulate(periods.end)[:-1])
    overlapping = before | np.append(periods.start[1:] <= periods.end[:-1], False)
    inside = np.flatnonzero(overlapping & options.in_window(periods.start, periods.end))
    if inside.size or overlapping.all():
        k = inside[0] if inside.size else 0
        table = entries.table
        raise EpibayesError(
            f"{table.place(table.cells.index[entries.row[k]])}: the period {periods.start[k]} to "
            f"{periods.end[k]} overlaps another.\n"
            "Both dates are inside a period. Keep one kind with --where, or check --period."
        )
    return periods.only(~overlapping)


def _fill_gaps(periods: Periods, monthly: bool) -> Periods:
    usual = int(np.bincount(periods.lengths).argmax())
    starts = [periods.start]
    for k in np.flatnonzero(periods.start[1:] > periods.end[:-1] + DAY):
        first, beyond = periods.end[k] + DAY, periods.start[k + 1]
        if monthly:
            size = round(usual / 30.4)
            starts.append(
                np.arange(first, beyond, size * _MONTH, dtype="datetime64[M]").astype(DAYS)
            )
        else:
            starts.append(np.arange(first, beyond, usual * DAY))
    start = np.sort(np.concatenate(starts))
    count = np.full(len(start), np.nan)
    count[np.searchsorted(start, periods.start)] = periods.count
    return Periods(start, np.append(start[1:] - DAY, periods.end[-1]), count)
