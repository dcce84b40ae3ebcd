"""A fit's priors as ArviZ holds them. They follow from the model, so no file has to keep them."""

import numpy as np

from epibayes.results.draws import derived_by_phase
from epibayes.results.fit_data import FitData
from epibayes.results.posterior import shown_draws


def prior_groups(fit: FitData) -> dict[str, dict[str, np.ndarray]]:
    """The log prior density of each parameter's draws, and as many draws from the priors."""
    if fit.estimates:
        return {}
    priors, values = fit.parameter_priors, fit.draws | fit.latent
    rng = np.random.default_rng([fit.settings["seed"], 3])
    drawn = {name: prior.quantile(rng.random(values[name].shape)) for name, prior in priors.items()}
    with np.errstate(all="ignore"):  # a wide prior may give a rate of 0
        drawn |= derived_from(fit, drawn)
    return {
        "log_prior": {name: prior.log_density(values[name]) for name, prior in priors.items()},
        "prior": {name: drawn[name] for name in fit.draws if name in drawn},
    }


def derived_from(fit: FitData, drawn: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    if fit.specification:
        return shown_draws(fit.specification, drawn)
    values = drawn | fit.phased_model.fixed
    return derived_by_phase(fit.model, values, fit.phases, fit.cases.population or 1)
