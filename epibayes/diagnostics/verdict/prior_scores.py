"""Each draw's place in its prior, from which any nearby prior can be tried without a new fit."""

import numpy as np
from scipy import special

from epibayes.model.priors import Prior
from epibayes.results.fit import Fit

_LEAST_ESS = 50


def normal_scores(fit: Fit) -> dict[str, np.ndarray]:
    """The draws on the scale on which their prior is a standard normal."""
    values = fit.draws | fit.latent
    return {name: normal_score(p, values[name].ravel()) for name, p in fit.parameter_priors.items()}


def normal_score(prior: Prior, values: np.ndarray) -> np.ndarray:
    return special.ndtri(np.clip(prior.cdf(values), 1e-15, 1 - 1e-15))


def evidence_shift(fit: Fit, variance: float) -> float:
    """How the log evidence moves if every prior's normal scores have this variance, and not 1.

    It is NaN where too few draws lie under the other priors to tell.
    """
    scores = np.array(list(normal_scores(fit).values()))
    log_ratio = np.sum(scores**2 * (1 - 1 / variance) - np.log(variance), axis=0) / 2
    if 1 / np.sum(special.softmax(log_ratio) ** 2) < _LEAST_ESS:
        return np.nan
    return float(special.logsumexp(log_ratio) - np.log(log_ratio.size))
