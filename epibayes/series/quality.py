"""What looks wrong with a series, though it can be read and fitted."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from epibayes.series.cases import DAY, CaseSeries, Periods, period_name, usable
from epibayes.series.notes import Note, topic_of
from epibayes.series.reporting_gaps import doubtful_gaps
from epibayes.series.restarting_totals import restarts
from epibayes.series.wording import args, first_few, stream_option
from epibayes.spelling import option

_Option = Callable[[str, object], str]  # spells a reading option and its value


def data_warnings(cases: CaseSeries, *, of_stream: bool = False) -> list[str]:
    """Those of the read, and those that the counts give cause for.

    Args:
        of_stream: name the remedies as a further stream takes them.
    """
    return list(map(str, _warnings(cases, of_stream)))


def _warnings(cases: CaseSeries, of_stream: bool = False) -> list[str]:
    checks: list[Callable[[CaseSeries, _Option], str]] = [_negatives]
    if cases.observe == "incidence":
        checks += [_running_total, _empty_weekends, _backlogs, _changed_frequency]
    read = [w.of_stream if of_stream and isinstance(w, Note) else w for w in cases.warnings]
    spelled = stream_option if of_stream else option
    return read + [warning for check in checks if (warning := check(cases, spelled))]


def warnings_by_region(series: Mapping[str, object]) -> list[str]:
    """Each kind of warning once: as it is for the first region that has it, naming the others."""
    kinds: dict[str, dict[str, str]] = {}
    for region, cases in series.items():
        for text in _warnings(cases) if isinstance(cases, CaseSeries) else ():
            kinds.setdefault(topic_of(text), {}).setdefault(region, text)
    told = []
    for texts in kinds.values():
        first, *others = texts
        likewise = f" Likewise {first_few(others, 5)}." if others else ""
        told.append(f"{first}: {texts[first]}{likewise}")
    return told


def some_dates(days: np.ndarray) -> str:
    return ", ".join(map(str, days[:3])) + (f" and {len(days) - 3} more" if len(days) > 3 else "")


def _negatives(cases: CaseSeries, _: _Option) -> str:
    if not (days := cases.end[cases.count < 0]).size:
        return ""
    remedy = f"{option('negatives', 'take-back')} takes them from the days before."
    text = f"Negative counts are treated as missing in a fit: {some_dates(days)}. {remedy}"
    return Note(text, topic="negative counts")


def _running_total(cases: CaseSeries, spelled: _Option) -> str:
    counts = cases.count[usable(cases)]
    steps = np.diff(counts)
    if np.sum(steps < 0) > len(steps) / 4:
        return ""
    steps = steps[~restarts(cases.end[usable(cases)], counts)[1:]]
    rises, falls = steps[steps > 0], -steps[steps < 0]
    if len(rises) < 6 or len(falls) > len(steps) / 12 or falls.sum() > rises.sum() / 10:
        return ""
    fault = "The counts hardly ever fall, so they look cumulative, but are read as new cases."
    return f"{fault} If they are running totals, give {spelled('cumulative', True)}."


def _empty_weekends(cases: CaseSeries, spelled: _Option) -> str:
    daily = (cases.start == cases.end) & usable(cases)
    # Only where a zero is out of the question: the days around it are busy.
    around = sliding_window_view(np.pad(np.where(daily, cases.count, 0), 3), 7).mean(axis=1)
    busy, weekend, zero = daily & (around >= 4), ~np.is_busday(cases.end), cases.count == 0
    empty, workdays = busy & weekend & zero, busy & ~weekend
    is_habit = empty.sum() >= max(2, (busy & weekend).sum() / 3)
    if not is_habit or (workdays & zero).sum() > workdays.sum() / 5:
        return ""
    remedy = f"{spelled('merge', 'weekends')} joins them to the next report."
    text = f"Weekends are reported as zero ({some_dates(cases.end[empty])}). {remedy}"
    return Note(text, topic="weekends")


def _backlogs(cases: CaseSeries, spelled: _Option) -> str:
    per_day = np.where(usable(cases), cases.count, 0) / ((cases.end - cases.start) / DAY + 1)
    around = sliding_window_view(np.pad(per_day, 7), 15)
    third, _, highest = np.sort(np.delete(around, 7, axis=1))[:, -3:].T
    dumps = (per_day > 3.5 * highest) & (cases.count >= 30) & (usable(cases).sum() >= 8)
    dumps &= highest <= 5 * (third + 1)  # a sharp wave has steep shoulders too
    if not dumps.any():
        return ""
    return Note(
        f"Far more is reported on {some_dates(cases.end[dumps])} than around then, which looks "
        f"like a backlog. If zeros come before it, {spelled('merge', 'zeros')} joins them to it; "
        f"else leave it out with {args('start')}, {args('end')} or an empty cell.",
        topic="backlog",
    )


def _changed_frequency(cases: CaseSeries, spelled: _Option) -> str:
    """Reports after gaps or zeros, which are read as one period each but may cover several."""
    missing, zero = np.isnan(cases.count), cases.count == 0
    periods = Periods(cases.start, cases.end, cases.count)
    skipped, kind = doubtful_gaps(periods, missing), "gaps"
    if not skipped.any() and zero.any():
        skipped, kind = doubtful_gaps(periods, missing | zero), "zeros"
        if not (zeros := cases.end[skipped & zero]).size:
            return ""
        if np.is_busday(zeros).mean() < 0.2 and _empty_weekends(cases, spelled):
            return ""  # that warning says it better
    if not (days := cases.end[1:][skipped[:-1] & ~skipped[1:]]).size:
        return ""
    since = cases.start[skipped][0]
    is_weekly = np.all(np.diff(days[:3], prepend=since - DAY) == 7 * DAY)
    pace = "reports come once a week" if is_weekly else "some reports come less often"
    return Note(
        f"From {since} {pace}, with {kind} between them ({some_dates(days)}), but each is read as "
        f"one {period_name(cases)}. If they cover the time since the report before, give "
        f"{spelled('merge', kind)}.",
        topic="skipped reports",
    )
