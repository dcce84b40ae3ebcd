"""The flat baseline, after the forecast hubs': the last count, and past changes as its errors."""

import numpy as np

from epibayes.forecasting.periods import lengths_of
from epibayes.series.cases import CaseSeries, usable

_PAIRS = 2000


def baseline_paths(cases: CaseSeries, start: np.ndarray, end: np.ndarray, seed: int) -> np.ndarray:
    """A random walk, draw by period. Each path has its mirror image, so the median is flat."""
    before, after = lengths_of(cases.start, cases.end), lengths_of(start, end)
    if cases.observe == "prevalence":
        before, after = np.ones_like(before), np.ones_like(after)
    rate = np.where(usable(cases), cases.count, np.nan) / before
    changes = np.diff(rate)[np.isfinite(np.diff(rate))]
    rng, shape = np.random.default_rng([seed, 2]), (len(end), _PAIRS)
    steps = rng.choice(np.append(changes, -changes), shape) if changes.size else np.zeros(shape)
    walks = steps.cumsum(axis=0).T
    paths = (rate[usable(cases)][-1] + np.vstack([walks, -walks])) * after
    return paths.round().clip(0, cases.population)
