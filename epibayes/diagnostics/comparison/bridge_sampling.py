"""Bridge sampling: the normalising constant of any log density, from draws of it.

The estimator is the optimal bridge of Meng and Wong (1996), arranged as in Gronau and others
(2017). Warp-III (Meng and Schilling 2002) also matches the skew, by mirroring the density. The
standard error is the delta-method one that Micaletto and Vehtari (2025) examine.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logsumexp

from epibayes.errors import EpibayesError, unknown

BridgeMethod = Literal["warp3", "normal"]
METHODS = get_args(BridgeMethod)
# The standard error cannot exceed about 1.05, however wrong the estimate is.
TRUSTED_ERROR = 0.3


@dataclass(frozen=True)
class Evidence:
    """The natural log of a marginal likelihood, and its Monte Carlo standard error.

    Attributes:
        log_evidence: The estimate. It is NaN where a fit gives none.
        standard_error: Its Monte Carlo standard error; 0 where it is exact.
        method: 'warp3' or 'normal' for bridge sampling, 'exact', or 'none'.
    """

    log_evidence: float
    standard_error: float
    method: str

    @property
    def reliable(self) -> bool:
        """Whether the standard error is below 0.3. Above that it understates the real error."""
        return self.standard_error < TRUSTED_ERROR


def bridge_sampling(
    log_density: Callable[[np.ndarray], ArrayLike],
    draws: np.ndarray,
    *,
    method: BridgeMethod = "warp3",
    seed: int = 1,
    vectorized: bool = False,
) -> Evidence:
    """Estimate the log of the integral of `exp(log_density)`, by bridge sampling.

    Args:
        log_density: The unnormalised log density of one point, or -inf outside its support.
            Unbounded coordinates give the least error.
        draws: From that density and in their order, as chain x draw x dimension or as draw x
            dimension. The first half of each chain shapes the proposal.
        method: The proposal: 'warp3', which also matches the skew, or 'normal'.
        seed: The same seed gives the same estimate.
        vectorized: Whether `log_density` takes a matrix with a row for each point.

    Returns:
        The estimate and its Monte Carlo standard error.

    Raises:
        EpibayesError: If the draws are too few, are not finite or do not vary in every direction,
            or if `log_density` does not give one finite number for most of them.

    Examples:
        The integral of `exp(-x**2 / 2)` is the square root of 2 pi, whose log is 0.92.

        >>> import epibayes as eb
        >>> import numpy as np
        >>> draws = np.random.default_rng(1).normal(size=(4000, 1))
        >>> found = eb.bridge_sampling(lambda x: -x[0] ** 2 / 2, draws)
        >>> round(found.log_evidence, 2), found.reliable
        (0.92, True)
    """
    if method not in METHODS:
        raise unknown("bridge sampling method", method, METHODS)
    chains = _as_chains(draws)
    size, half = chains.shape[2], chains.shape[1] // 2
    training, kept = chains[:, :half].reshape(-1, size), chains[:, half:].reshape(-1, size)
    centre = training.mean(axis=0)
    try:
        factor = np.linalg.cholesky(np.atleast_2d(np.cov(training.T)))
    except np.linalg.LinAlgError:
        raise EpibayesError(
            "The draws do not vary in every direction. Leave out fixed and derived quantities."
        ) from None

    def density(points: np.ndarray) -> np.ndarray:
        values = log_density(points) if vectorized else [log_density(row) for row in points]
        values = np.asarray(values, dtype=float).ravel()
        if len(values) != len(points):
            raise EpibayesError("log_density must give one number for each point. Sum its terms.")
        return np.where(np.isnan(values), -np.inf, values)

    def log_ratio(standard: np.ndarray) -> np.ndarray:
        """The density on the standardised scale, over the standard normal."""
        offsets = standard @ factor.T
        target = density(centre + offsets)
        if method == "warp3":
            target = np.logaddexp(target, density(centre - offsets)) - np.log(2)
        normal = -0.5 * (np.sum(standard**2, axis=1) + size * np.log(2 * np.pi))
        return target + np.log(np.diag(factor)).sum() - normal

    # Its own stream, lest the caller made the draws from the same seed.
    rng = np.random.default_rng([seed, 0xB21D6E])
    at_draws = log_ratio(np.linalg.solve(factor, (kept - centre).T).T).reshape(len(chains), -1)
    at_proposals = log_ratio(rng.standard_normal(kept.shape))
    if not (np.isfinite(np.median(at_draws)) and np.isfinite(at_proposals.max())):
        raise EpibayesError("The log density is not finite at the draws. Are they draws of it?")
    return Evidence(*_bridge(at_draws, at_proposals), method)


def _as_chains(draws: np.ndarray) -> np.ndarray:
    chains = np.asarray(draws, dtype=float)
    chains = chains[:, None] if chains.ndim == 1 else chains
    chains = chains[None] if chains.ndim == 2 else chains
    if chains.ndim != 3 or not np.isfinite(chains).all():
        raise EpibayesError("The draws must be finite numbers, as chain x draw x dimension.")
    if chains.shape[1] < 8 or chains.shape[0] * (chains.shape[1] // 2) <= chains.shape[2] + 1:
        raise EpibayesError(
            f"Too few draws: chain x draw x dimension is {chains.shape}. "
            "Check the order of the axes, or sample for longer."
        )
    return chains


def _bridge(at_draws: np.ndarray, at_proposals: np.ndarray) -> tuple[float, float]:
    """The log estimate and its standard error, by fixed-point iteration in log space."""
    estimate = float(np.median(at_draws))
    effective = _effective_size(expit(at_draws - estimate))
    log_odds = np.log(effective / len(at_proposals))
    for _ in range(1000):
        numerator = -np.logaddexp(log_odds, estimate - at_proposals)
        denominator = -np.logaddexp(log_odds + at_draws - estimate, 0)
        step = float(logsumexp(numerator) - logsumexp(denominator))  # equally many terms
        estimate += step
        if abs(step) < 1e-9:
            break
    else:
        return estimate, np.inf

    above, below = (np.exp(terms - terms.max()) for terms in (numerator, denominator))
    relative_variance = above.var() / above.mean() ** 2 / above.size
    relative_variance += below.var() / below.mean() ** 2 / _effective_size(below)
    return estimate, float(np.sqrt(np.log1p(relative_variance)))


def _effective_size(chains: np.ndarray) -> float:
    """For the mean, by Geyer's initial monotone sequence; never more than the draws."""
    length = chains.shape[1]
    spectrum = np.abs(np.fft.rfft(chains - chains.mean(), 2 * length)) ** 2
    autocovariance = np.fft.irfft(spectrum)[:, :length].mean(axis=0)
    if autocovariance[0] <= 0:
        return float(chains.size)
    pairs = autocovariance[: length // 2 * 2].reshape(-1, 2).sum(axis=1) / autocovariance[0]
    correlation_time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum() - 1
    return chains.size / max(correlation_time, 1.0)
