"""How good a forecast was, and the flat baseline that it is set against.

`paths` are draw by period, and `observed` has a count a period.
"""

import numpy as np

from epibayes.forecasting.periods import lengths_of
from epibayes.series.cases import CaseSeries, usable

# The levels that the forecast hubs ask for: a median and 11 central intervals.
LEVELS = np.array([0.01, 0.025, *(k / 20 for k in range(1, 20)), 0.975, 0.99])
_PAIRS = 2000  # of the baseline's paths


def quantiles(paths: np.ndarray, levels: np.ndarray = LEVELS) -> np.ndarray:
    """Level by period. Each is one of the draws, so quantiles of counts are whole numbers."""
    return np.quantile(paths, levels, axis=0, method="inverted_cdf")


def weighted_interval_score(predicted: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Of quantiles at LEVELS: twice the mean pinball loss (Bracher and others, 2021)."""
    return 2 * np.mean(((observed <= predicted) - LEVELS[:, None]) * (predicted - observed), axis=0)


def crps(paths: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """E|X - y| - E|X - X'| / 2 of the draws' own distribution, found by sorting."""
    errors, draws = np.sort(paths, axis=0) - observed, len(paths)
    ranks = (2 * np.arange(draws)[:, None] + 1) / draws - 1
    return np.mean(np.abs(errors) - ranks * errors, axis=0)


def covers(paths: np.ndarray, observed: np.ndarray, percent: int) -> np.ndarray:
    """Whether the central band holds the count. Its ends are inside it."""
    lower, upper = quantiles(paths, np.array([100 - percent, 100 + percent]) / 200)
    return (lower <= observed) & (observed <= upper)


def bias(paths: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """P(X > y) - P(X < y): 1 if every draw was too high, and -1 if every draw was too low."""
    return np.sign(paths - observed).mean(axis=0)


def baseline_paths(cases: CaseSeries, start: np.ndarray, end: np.ndarray, seed: int) -> np.ndarray:
    """After the forecast hubs': the last count, and a random walk of past changes.

    Each path has its mirror image, so the median is flat.
    """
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
