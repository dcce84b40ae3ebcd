"""What looks wrong with a series, though it can be read and fitted."""

import re
from collections.abc import Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from epibayes.errors import listed
from epibayes.series.cases import DAY, CaseSeries, period_name, usable
from epibayes.series.notes import warnings_in
from epibayes.series.reporting_gaps import doubtful_gaps
from epibayes.series.restarting_totals import restarts


def data_warnings(cases: CaseSeries) -> list[str]:
    checks = [_negatives]
    if cases.observe == "incidence":
        checks += [_running_total, _empty_weekends, _backlogs, _changed_rhythm]
    return warnings_in(cases.notes) + [warning for check in checks if (warning := check(cases))]


def warnings_by_region(series: Mapping[str, object]) -> list[str]:
    """Each kind of warning once: as it is for the first region that has it, naming the others."""
    kinds: dict[str, dict[str, str]] = {}
    for region, cases in series.items():
        for text in data_warnings(cases) if isinstance(cases, CaseSeries) else ():
            remedies = " ".join(re.findall(r"--[a-z-]+", text))
            kinds.setdefault(remedies or text, {}).setdefault(region, text)
    told = []
    for texts in kinds.values():
        first, *others = texts
        named = [*others[:5], f"{len(others) - 5:,} more"] if len(others) > 5 else others
        told.append(f"{first}: {texts[first]}" + (f" Likewise {listed(named)}." if others else ""))
    return told


def some_dates(days: np.ndarray) -> str:
    return ", ".join(map(str, days[:3])) + (f" and {len(days) - 3} more" if len(days) > 3 else "")


def _negatives(cases: CaseSeries) -> str:
    if not (days := cases.end[cases.count < 0]).size:
        return ""
    return (
        f"Negative counts are treated as missing in a fit: {some_dates(days)}. "
        "--negatives take-back takes them from the days before."
    )


def _running_total(cases: CaseSeries) -> str:
    counts = cases.count[usable(cases)]
    steps = np.diff(counts)
    if np.sum(steps < 0) > len(steps) / 4:
        return ""
    steps = steps[~restarts(cases.end[usable(cases)], counts)[1:]]
    rises, falls = steps[steps > 0], -steps[steps < 0]
    if len(rises) < 6 or len(falls) > len(steps) / 12 or falls.sum() > rises.sum() / 10:
        return ""
    return (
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
    if not is_habit or (workdays & zero).sum() > workdays.sum() / 5:
        return ""
    return (
        f"Weekends are reported as zero ({some_dates(cases.end[empty])}). "
        "--merge weekends joins them to the next report."
    )


def _backlogs(cases: CaseSeries) -> str:
    per_day = np.where(usable(cases), cases.count, 0) / ((cases.end - cases.start) / DAY + 1)
    around = sliding_window_view(np.pad(per_day, 7), 15)
    third, _, highest = np.sort(np.delete(around, 7, axis=1))[:, -3:].T
    dumps = (per_day > 3.5 * highest) & (cases.count >= 30) & (usable(cases).sum() >= 8)
    dumps &= highest <= 5 * (third + 1)  # a sharp wave has steep shoulders too
    if not dumps.any():
        return ""
    return (
        f"Far more is reported on {some_dates(cases.end[dumps])} than around then, which looks "
        "like a backlog. If zeros come before it, --merge zeros joins them to it; else leave it "
        "out with --from, --to or an empty cell."
    )


def _changed_rhythm(cases: CaseSeries) -> str:
    """Reports after gaps or zeros, which are read as one period each but may cover several."""
    missing, zero = np.isnan(cases.count), cases.count == 0
    skipped, kind = doubtful_gaps(cases.start, cases.end, cases.count, missing), "gaps"
    if not skipped.any() and zero.any():
        skipped, kind = doubtful_gaps(cases.start, cases.end, cases.count, missing | zero), "zeros"
        if not (zeros := cases.end[skipped & zero]).size:
            return ""
        if np.is_busday(zeros).mean() < 0.2 and _empty_weekends(cases):  # which says it better
            return ""
    if not (days := cases.end[1:][skipped[:-1] & ~skipped[1:]]).size:
        return ""
    since = cases.start[skipped][0]
    is_weekly = np.all(np.diff(days[:3], prepend=since - DAY) == 7 * DAY)
    pace = "reports come once a week" if is_weekly else "some reports come less often"
    return (
        f"From {since} {pace}, with {kind} between them ({some_dates(days)}), but each is read as "
        f"one {period_name(cases)}. If they cover the time since the report before, give "
        f"--merge {kind}."
    )
