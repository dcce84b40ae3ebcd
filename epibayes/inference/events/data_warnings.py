"""Signs that a table of times does not mean what it says. Each gives a warning, or none."""

import numpy as np

from epibayes.series.case_times import REMOVAL, TIME, Records
from epibayes.spelling import option

_LONG_GAP = 100  # days; a wrong year leaves a longer one


def far_apart(records: Records) -> list[str]:
    """One mistyped year would stretch the whole outbreak."""
    table = np.array(list(records.times.values()))
    times = np.sort(table[~np.isnan(table)])
    gaps = np.diff(times, prepend=times[:1])
    if not gaps.size or gaps.max() <= max(_LONG_GAP, gaps.sum() / 2):
        return []
    later = times[gaps.argmax()]
    stray = min((table >= later).any(axis=0), (table < later).any(axis=0), key=np.sum)
    return [
        f"Some times ({records.some(stray)}) lie {gaps.max():,.0f} days or more from all the "
        "others, and sway the rates. Correct them, or read the data without them: see "
        f"{option('start')}, {option('end')} and {option('where')}."
    ]


def long_open(records: Records, rows: np.ndarray) -> list[str]:
    """An empty removal that was merely not filled in would lengthen the infectious period."""
    seen = np.fmin.reduce([times for kind, times in records.times.items() if kind != REMOVAL])
    lasted = records.times.get(REMOVAL, seen + np.nan) - seen
    if (closed := rows & ~np.isnan(lasted)).sum() < 10:
        return []
    old = rows & ~closed & (records.end - seen > 2 * max(lasted[closed].max(), 1))
    warning = (
        f"Cases without a removal ({records.some(old)}) count as infectious for over twice as long "
        "as any other. If their removal is just not known, fill it in, or read the data with "
        f"{option('removal', 'none')}."
    )
    return [warning] if old.sum() >= 3 else []


def rounded_log(records: Records) -> list[str]:
    times = records.times[TIME]
    if len(times) < 3 or (times % 1).any():
        return []
    return [
        "The log's times are whole days but are taken as exact, which biases rates that are fast "
        "for a day. Give the time of day, or fit a line list, whose dates stand for whole days."
    ]
