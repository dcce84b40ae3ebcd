"""An exported program, run as it stands, has the density of the fit that it came from."""

import json

import numpy as np
import pytest
import stanli
from scipy import stats
from support import ROOT

import epibayes as eb

SAVED = ROOT / "tests" / "saved"


def density_of(fit, values):
    """On the parameters' own scale. `values` is by Stan's names."""
    data = json.loads(json.dumps(eb.stan_data(fit), allow_nan=False))
    model = stanli.bridgestan_model(stan_code=eb.stan_code(fit), data=data)
    point = model.param_unconstrain(np.array([values[name] for name in model.param_names()]))
    shifts = 1e-6 * np.eye(len(point))
    slopes = [model.param_constrain(point + h) - model.param_constrain(point - h) for h in shifts]
    return model.log_density(point) - np.log(np.abs(np.diag(slopes)) / 2e-6).sum()


def at_draw(fit, place):
    values = {label: draws[place] for label, draws in (fit.draws | fit.latent).items()}
    log_prior = sum(p.log_density(values[label]) for label, p in fit.parameter_priors.items())
    spelled = {k.replace("[", "_").replace(" ", "_").rstrip("]"): v for k, v in values.items()}
    return spelled, log_prior + sum(each.log_likelihood[place].sum() for each in fit.streams)


@pytest.mark.slow
def test_a_saved_fit_with_a_walk_and_every_observation_step():
    fit = eb.load(SAVED / "format-2-walk.nc")
    assert "reference" not in eb.stan_code(fit)
    for place in [(0, 3), (1, 100)]:
        values, wanted = at_draw(fit, place)
        noise = np.diff(values["weekly_walk"]) / values["walk_sd"]
        values |= {f"walk_noise.{k + 1}": each for k, each in enumerate(noise)}
        wanted += stats.norm.logpdf(noise).sum()
        assert density_of(fit, values) == pytest.approx(wanted, abs=0.02)


@pytest.mark.sampling
def test_a_poisson_fit_by_phase_has_the_program_that_its_options_give():
    states = eb.read_states("suriname", quiet=True)
    options = {"method": "poisson", "window": 15, "priors": {"beta": "gamma(2, 4)"}}
    with pytest.warns(eb.EpibayesWarning, match="overdispersed"):
        fit = eb.fit("sir", states, **options)
    assert eb.stan_code("sir", states, **options) == eb.stan_code(fit)
    assert eb.stan_data("sir", states, **options) == eb.stan_data(fit)
    values, wanted = at_draw(fit, (0, 0))
    assert density_of(fit, values) == pytest.approx(wanted, abs=1e-4)


def test_what_has_no_program_is_refused(school):
    with pytest.raises(eb.EpibayesError, match="least-squares method has no Stan program"):
        eb.stan_code("sir", school, method="least-squares")
    saved = eb.load(SAVED / "format-2-markov.nc")
    with pytest.raises(eb.EpibayesError, match="markov fit has no Stan program"):
        eb.stan_code(saved)
    with pytest.raises(eb.EpibayesError, match="takes no weekday"):
        eb.stan_data(saved, weekday=True)
