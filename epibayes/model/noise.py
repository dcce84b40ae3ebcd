"""The noise around an expected count."""

from typing import Any

import numpy as np
from scipy import special

NEGATIVE_BINOMIAL = "negative-binomial"
NOISES = (NEGATIVE_BINOMIAL, "poisson")
OVERDISPERSION = "phi_inv"  # variance = mean + phi_inv * mean^2


def log_probability(counts: Any, expected: Any, phi_inv: Any | None) -> np.ndarray:
    """Negative binomial, or Poisson where `phi_inv` is None. The arguments broadcast."""
    if phi_inv is None:
        return special.xlogy(counts, expected) - expected - special.gammaln(counts + 1)
    phi, excess = 1 / phi_inv, expected * phi_inv
    # betaln keeps its digits when phi is huge; a difference of gammaln does not.
    ways = -special.betaln(counts + 1, phi) - np.log(counts + phi)
    return ways + special.xlogy(counts, excess) - (counts + phi) * np.log1p(excess)


def probability_up_to(counts: Any, expected: Any, phi_inv: Any | None) -> np.ndarray:
    """The distribution function, which is 0 below a count of 0."""
    above = np.maximum(counts, 0) + 1
    if phi_inv is None:
        return special.gammaincc(above, expected) * (counts >= 0)
    return special.betainc(1 / phi_inv, above, 1 / (1 + expected * phi_inv)) * (counts >= 0)


def draw_counts(expected: Any, phi_inv: Any | None, rng: np.random.Generator) -> np.ndarray:
    mean = expected if phi_inv is None else rng.gamma(1 / phi_inv, expected * phi_inv)
    return rng.poisson(mean)
