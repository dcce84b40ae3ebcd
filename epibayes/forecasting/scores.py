"""How good a forecast was. `paths` are draw by period, and `observed` has a count a period."""

import numpy as np

# The levels that the forecast hubs ask for: a median and 11 central intervals.
LEVELS = np.array([0.01, 0.025, *(k / 20 for k in range(1, 20)), 0.975, 0.99])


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
