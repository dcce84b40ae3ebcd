"""Whether ranks are uniform, by a band for their whole distribution (Säilynoja and others 2022)."""

from functools import lru_cache

import numpy as np
from scipy import special

PLACES = 100  # that a true value can take among 99 draws
_TRIALS = 20_000
LEVELS = np.arange(1, PLACES) / PLACES


def rank_among(truth: float, draws: np.ndarray, rng: np.random.Generator) -> int:
    """Among draws so far apart that they are nearly independent. Ties are broken at random."""
    some = draws.ravel()[np.linspace(0, draws.size - 1, PLACES - 1).astype(int)]
    return int(rng.integers(np.sum(some < truth), np.sum(some <= truth) + 1))


def cumulative(ranks: np.ndarray) -> np.ndarray:
    """How many ranks lie below each of LEVELS."""
    return np.bincount(ranks, minlength=PLACES).cumsum()[:-1]


def p_value(ranks: np.ndarray) -> float:
    """The share of uniform samples that stray as far, at any level."""
    tails, least = _null(len(ranks))
    own = tails[cumulative(ranks), np.arange(PLACES - 1)].min()
    return float((np.searchsorted(least, own, side="right") + 1) / (_TRIALS + 1))


def band(size: int, chance: float) -> tuple[np.ndarray, np.ndarray]:
    """The counts at each level within which a sample stays just if its p-value is above this."""
    tails, least = _null(size)
    is_inside = tails >= least[max(int(chance * (_TRIALS + 1)) - 1, 0)]
    return is_inside.argmax(axis=0), size - is_inside[::-1].argmax(axis=0)


@lru_cache(maxsize=4)
def _null(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Each count's binomial tail at each level, and the least of them in each uniform sample."""
    counts = np.arange(size + 1)[:, None]
    tails = np.minimum(special.bdtr(counts, size, LEVELS), special.bdtrc(counts - 1, size, LEVELS))
    samples = np.random.default_rng(0).multinomial(size, np.full(PLACES, 1 / PLACES), _TRIALS)
    return tails, np.sort(tails[samples.cumsum(axis=1)[:, :-1], np.arange(PLACES - 1)].min(axis=1))
