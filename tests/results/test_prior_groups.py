"""The groups `log_prior` and `prior` of `fit.idata`, against SciPy."""

import arviz
import numpy as np
import pytest
from scipy import stats
from support import ROOT
from support.every_method import fit_by

import epibayes as eb
from epibayes.model import priors

SCIPY = {
    "normal": stats.norm,
    "lognormal": lambda mean, sd: stats.lognorm(sd, scale=np.exp(mean)),
    "gamma": lambda shape, rate: stats.gamma(shape, scale=1 / rate),
    "inv_gamma": lambda shape, scale: stats.invgamma(shape, scale=scale),
    "exponential": lambda rate: stats.expon(scale=1 / rate),
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "beta": stats.beta,
    "uniform": lambda low, high: stats.uniform(low, high - low),
    "student_t": stats.t,
    "cauchy": stats.cauchy,
}


def log_density(prior, values):
    whole = SCIPY[prior.family](*prior.arguments)
    return whole.logpdf(values) - np.log(whole.cdf(prior.upper) - whole.cdf(prior.lower))


def prior_sensitivity(idata, name):
    if arviz.__version__.startswith("0."):
        return float(arviz.psens(idata, component="prior")[name])
    return float(arviz.psense(idata, group="prior", var_names=[name])[name])


@pytest.mark.parametrize("bounds", ["", " T[0.35, 0.8]"])
@pytest.mark.parametrize("family", priors._FAMILIES)
def test_every_family_is_normalised(family, bounds):

    numbers = [0.3, 2.5, 1.7][: len(priors._FAMILIES[family].arguments)]
    prior = priors.parse_prior("x", f"{family}({str(numbers)[1:-1]}){bounds}")
    values = np.array([0.4, 0.55, 0.79])
    assert prior.log_density(values) == pytest.approx(log_density(prior, values))


def test_the_groups_of_a_plain_fit(school_sir):
    idata = school_sir.idata
    assert set(idata["log_prior"].data_vars) == set(school_sir.model.priors)
    assert set(idata["prior"].data_vars) == set(school_sir.draws)
    for name, text in school_sir.model.priors.items():
        prior = priors.parse_prior(name, text)
        truth = log_density(prior, school_sir.draws[name])
        assert idata["log_prior"][name].values == pytest.approx(truth)
        whole = SCIPY[prior.family](*prior.arguments)
        below = whole.cdf(prior.lower)
        shares = (whole.cdf(idata["prior"][name].values.ravel()) - below) / (1 - below)
        assert stats.kstest(shares, "uniform").pvalue > 1e-3
    drawn = idata["prior"]
    assert drawn["R0"].values == pytest.approx((drawn["beta"] / drawn["gamma"]).values)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["format-1", "format-2", "format-2-poisson", "format-2-walk"])
def test_arviz_scales_the_prior_of_a_saved_fit(name):
    from epibayes.diagnostics.verdict.prior_sensitivity import power_sensitivity

    fit = eb.load(ROOT / "tests" / "saved" / f"{name}.nc")
    values, first = fit.draws | fit.latent, next(iter(fit.draws))
    total = sum(log_density(prior, values[label]) for label, prior in fit.parameter_priors.items())
    assert sum(each.values for each in fit.idata["log_prior"].data_vars.values()) == (
        pytest.approx(total)
    )
    assert set(fit.idata["prior"].data_vars) == set(fit.draws)
    ours = power_sensitivity(values[first].ravel(), total.ravel())
    assert prior_sensitivity(fit.idata, first) == pytest.approx(ours, rel=0.1)


def test_each_phase_of_an_exact_posterior_has_its_prior():
    fit = fit_by("exact")
    for name, rate in {"beta[1]": 4, "beta[2]": 4, "gamma": 8}.items():
        truth = stats.gamma.logpdf(fit.draws[name], 2, scale=1 / rate)
        assert fit.idata["log_prior"][name].values == pytest.approx(truth)
    drawn = fit.idata["prior"]
    assert drawn["R0[2]"].values == pytest.approx((drawn["beta[2]"] / drawn["gamma"]).values)


def test_bootstrap_refits_have_no_prior():
    idata = eb.load(ROOT / "tests" / "saved" / "format-2-least-squares.nc").idata
    assert "posterior" in idata and "log_prior" not in idata and "prior" not in idata
