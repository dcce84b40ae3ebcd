"""Each draw's place in its prior, from which any nearby prior can be tried without a new fit."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from epibayes.engine.problem import parsed_priors
from epibayes.inference.deterministic import designed_problem_of
from epibayes.model.priors import Prior
from epibayes.results.draws import base_name
from epibayes.results.fit import Fit

_LEAST_ESS = 50


def priors_of(fit: Fit) -> Mapping[str, Prior]:
    """By the label of each sampled parameter. A walk's steps follow from theirs."""
    if fit.method == "nuts":
        return designed_problem_of(fit).declared
    by_name = parsed_priors(fit.model)
    return {label: by_name[base_name(label)] for label in fit.draws if base_name(label) in by_name}


def normal_scores(fit: Fit) -> dict[str, np.ndarray]:
    """The draws on the scale on which their prior is a standard normal."""
    values = fit.draws | fit.latent
    return {name: normal_score(p, values[name].ravel()) for name, p in priors_of(fit).items()}


def normal_score(prior: Prior, values: np.ndarray) -> np.ndarray:
    return special.ndtri(np.clip(prior.cdf(values), 1e-15, 1 - 1e-15))


def log_prior(fit: Fit) -> np.ndarray:
    """Of each draw, up to a constant."""
    values = fit.draws | fit.latent
    terms = [prior.log_kernel(values[name].ravel()) for name, prior in priors_of(fit).items()]
    return np.sum(terms, axis=0)


def evidence_shift(fit: Fit, variance: float) -> float:
    """How the log evidence moves if every prior's normal scores have this variance, and not 1.

    It is NaN where too few draws lie under the other priors to tell.
    """
    scores = np.array(list(normal_scores(fit).values()))
    log_ratio = np.sum(scores**2 * (1 - 1 / variance) - np.log(variance), axis=0) / 2
    if 1 / np.sum(special.softmax(log_ratio) ** 2) < _LEAST_ESS:
        return np.nan
    return float(special.logsumexp(log_ratio) - np.log(log_ratio.size))
