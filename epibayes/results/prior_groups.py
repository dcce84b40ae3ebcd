"""A fit's priors as ArviZ holds them. They follow from the model, so no file has to keep them."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import betaln, gammaln

from epibayes.diagnostics.verdict.prior_scores import priors_of
from epibayes.inference.deterministic import designed_problem_of
from epibayes.inference.findings import shown_draws
from epibayes.model.priors import Prior
from epibayes.results.draws import derived_by_phase
from epibayes.results.fit import Fit

# The log of the integral of each family's kernel, before it is cut off.
_LOG_INTEGRAL: dict[str, Callable[..., float]] = {
    "normal": lambda _, sd: math.log(sd * math.tau**0.5),
    "lognormal": lambda _, sd: math.log(sd * math.tau**0.5),
    "gamma": lambda shape, rate: gammaln(shape) - shape * math.log(rate),
    "inv_gamma": lambda shape, scale: gammaln(shape) - shape * math.log(scale),
    "exponential": lambda rate: -math.log(rate),
    "weibull": lambda shape, scale: shape * math.log(scale) - math.log(shape),
    "beta": betaln,
    "uniform": lambda low, high: math.log(high - low),
    "student_t": lambda df, _, scale: betaln(0.5, df / 2) + math.log(scale * df**0.5),
    "cauchy": lambda _, scale: math.log(math.pi * scale),
}


def prior_groups(fit: Fit) -> dict[str, dict[str, np.ndarray]]:
    """The log prior density of each parameter's draws, and as many draws from the priors."""
    if fit.estimates:
        return {}
    priors, values = priors_of(fit), fit.draws | fit.latent
    rng = np.random.default_rng([fit.settings["seed"], 3])
    drawn = {name: prior.quantile(rng.random(values[name].shape)) for name, prior in priors.items()}
    with np.errstate(all="ignore"):  # a wide prior may give a rate of 0
        drawn |= _derived(fit, drawn)
    return {
        "log_prior": {name: log_density(prior, values[name]) for name, prior in priors.items()},
        "prior": {name: drawn[name] for name in fit.draws if name in drawn},
    }


def log_density(prior: Prior, values: np.ndarray) -> np.ndarray:
    kept = prior._masses()[1]
    return prior.log_kernel(values) - _LOG_INTEGRAL[prior.family](*prior.arguments) - math.log(kept)


def _derived(fit: Fit, drawn: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    if fit.method == "nuts":
        return shown_draws(designed_problem_of(fit), drawn)
    phases = len(fit.tables["phases"]) if "phases" in fit.tables else 1
    return derived_by_phase(fit.model, drawn, phases, fit.cases.population or 1)
