"""Stray cases long before a wave, which a model without imports cannot have made."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from epibayes.model.compartments.declaration import Model
from epibayes.results.verdict import Finding
from epibayes.series.cases import CaseSeries, day_spans, usable
from epibayes.spelling import option

_LEAST_WAVE = 50  # cases up to the peak
_LEAST_LEVEL = 40  # cases; fewer say too little of a rise's pace
_STRAY_LEVEL = 0.05  # of the peak count
_UNLIKELY, _FAR_MORE = 1e-3, 10
_LONG, _LULL = 21, 35  # days before the rise, and days without a case


def stray_cases(model: Model, cases: CaseSeries, varies: bool) -> Iterator[Finding]:
    """They show in the counts, before a fit, which they can hold up for minutes.

    `varies` says that transmission changes over time, which can explain a steady trickle.
    """
    used = usable(cases)
    if model.has_imports or used.sum() < 4:
        return
    counts, dates = cases.count[used], cases.start[used]
    begins, ends = (days[used] for days in day_spans(cases))
    per_day = counts / (ends - begins) if cases.observe == "incidence" else counts
    around = int(np.convolve(per_day, np.ones(3), "valid").argmax())
    rise = slice(around + int(per_day[around : around + 3].argmax()) + 1)
    is_quiet = np.maximum.accumulate(per_day[rise]) <= max(_STRAY_LEVEL * per_day[rise][-1], 3)
    first = _start_of_wave(counts[rise], begins[rise], ends[rise], is_quiet)
    if not first or (varies and np.median(counts[:first]) > 0):
        return
    yield Finding(
        "stray-cases",
        f"Stray cases come long before the wave: {counts[:first].sum():,.0f} from "
        f"{dates[counts > 0][0]} until it starts, around {dates[first]}. {model.name} must explain "
        "them as the start of the same chain of infection, which slows the fit and biases its "
        f"estimates. Leave them out with {option('start', dates[first], of='read_cases')}, or "
        f"allow for imported infections, as in {option('model', 'sir+imports')}.",
    )


def _start_of_wave(
    counts: np.ndarray, begins: np.ndarray, ends: np.ndarray, is_quiet: np.ndarray
) -> int:
    """Of counts up to their peak, the first row after the strays; 0 if there are none."""
    total = np.cumsum(counts)
    if total[-1] < _LEAST_WAVE:
        return 0
    reported_days = np.cumsum(ends - begins)
    lull = reported_days - np.maximum.accumulate(np.where(counts > 0, reported_days, 0))
    is_cut_off = (lull >= _LULL) & (total > 0) & (total <= total[-1] / 10)
    # A real rise slows as it goes on, so its earlier stretches are tried too.
    levels = 0.2 * total[-1] / 2.0 ** np.arange(30)
    for level in levels[levels >= min(levels[0], _LEAST_LEVEL)]:
        is_stray = is_quiet & (is_cut_off | _is_unexplained(total, ends, level))
        if is_stray.any():
            is_empty = is_quiet & (counts == 0) & (total <= level / 2)
            return int(np.flatnonzero(is_stray | is_empty)[-1]) + 1
    return 0


def _is_unexplained(total: np.ndarray, days: np.ndarray, level: float) -> np.ndarray:
    """Where the running total is far above its rise from `level` to 4 times that, followed back."""
    begin, end = np.interp([level, 4 * level], total + 1e-9 * np.arange(len(total)), days)
    of_wave = level * 4 ** (np.minimum(days - begin, 0) / max(end - begin, 1e-9))
    is_unlikely = special.gammainc(total.clip(1), of_wave) < _UNLIKELY  # as a Poisson count
    is_early = (days <= begin - _LONG) & (total <= level / 2)
    return is_early & is_unlikely & (total > _FAR_MORE * of_wave)
