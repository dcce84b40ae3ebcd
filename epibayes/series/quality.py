"""What looks wrong with a series, though it can be read and fitted."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from epibayes.series.cases import DAY, CaseSeries, usable
from epibayes.series.notes import warnings_in


def data_warnings(cases: CaseSeries) -> list[str]:
    checks = [_negatives]
    if cases.observe == "incidence":
        checks += [_running_total, _empty_weekends, _backlogs, _changed_rhythm]
    return warnings_in(cases.notes) + [warning for check in checks if (warning := check(cases))]


def some_dates(days: np.ndarray) -> str:
    return ", ".join(map(str, days[:3])) + (f" and {len(days) - 3} more" if len(days) > 3 else "")


def _negatives(cases: CaseSeries) -> str:
    days = cases.end[cases.count < 0]
    return bool(days.size) * (
        f"Negative counts are treated as missing in a fit: {some_dates(days)}. "
        "--negatives take-back takes them from the days before."
    )


def _running_total(cases: CaseSeries) -> str:
    counts = cases.count[usable(cases)]
    steps = np.diff(counts)
    rises, falls = steps[steps > 0], -steps[steps < 0]
    climbs = len(rises) >= 6 and len(falls) <= len(steps) / 12 and falls.sum() <= rises.sum() / 10
    return bool(climbs) * (
        "The counts hardly ever fall, so they look cumulative, but are read as new cases. "
        "If they are running totals, give --cumulative."
    )


def _empty_weekends(cases: CaseSeries) -> str:
    daily = (cases.start == cases.end) & usable(cases)
    # Only where a zero is out of the question: the days around it are busy.
    around = sliding_window_view(np.pad(np.where(daily, cases.count, 0), 3), 7).mean(axis=1)
    busy, weekend, zero = daily & (around >= 4), ~np.is_busday(cases.end), cases.count == 0
    empty, workdays = busy & weekend & zero, busy & ~weekend
    is_habit = empty.sum() >= max(2, (busy & weekend).sum() / 3)
    return bool(is_habit and (workdays & zero).sum() <= workdays.sum() / 5) * (
        f"Weekends are reported as zero ({some_dates(cases.end[empty])}). "
        "--merge weekends joins them to the next report."
    )


def _backlogs(cases: CaseSeries) -> str:
    per_day = np.where(usable(cases), cases.count, 0) / ((cases.end - cases.start) / DAY + 1)
    around = sliding_window_view(np.pad(per_day, 7), 15)
    third, _, highest = np.sort(np.delete(around, 7, axis=1))[:, -3:].T
    dumps = (per_day > 3.5 * highest) & (cases.count >= 30) & (usable(cases).sum() >= 8)
    dumps &= highest <= 5 * (third + 1)  # a sharp wave has steep shoulders too
    return bool(dumps.any()) * (
        f"Far more is reported on {some_dates(cases.end[dumps])} than around then, which looks "
        "like a backlog. If zeros come before it, --merge zeros joins them to it; else leave it "
        "out with --from, --to or an empty cell."
    )


def _changed_rhythm(cases: CaseSeries) -> str:
    """Daily rows whose reports come a week apart are probably weekly totals."""
    days = cases.end[(cases.start == cases.end) & (cases.count > 0)]
    counts = cases.count[(cases.start == cases.end) & (cases.count > 0)]
    weekly = (np.diff(days) == 7 * DAY) & (counts[1:] >= 10)
    runs = weekly[2:] & weekly[1:-1] & weekly[:-2]
    if not runs.any():
        return ""
    return (
        f"From {days[runs.argmax()]} reports come once a week, but each is read as one day. If "
        "they cover the week, give --merge gaps or --merge zeros."
    )
