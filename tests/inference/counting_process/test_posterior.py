"""The poisson method's Stan path, against closed forms and against quadrature."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.quadrature import DEFAULTS, assert_agrees, by_quadrature

import epibayes as eb
from epibayes.engine.backends.embedded import Density
from epibayes.engine.codegen.counting_process import CountingProcessProgram
from epibayes.inference.counting_process import conjugate
from epibayes.inference.counting_process.posterior import target_of
from epibayes.model.phased_model import PhasedModel

pytestmark = [
    pytest.mark.sampling,
    pytest.mark.filterwarnings("ignore:The counts of .* are overdispersed"),
]

GAMMAS = {"beta": "gamma(2, 4)", "gamma": "gamma(3, 20)"}
CUT_OFF = {
    "beta": ("normal(0.1, 0.05) T[0.01, inf]", stats.truncnorm(-1.8, np.inf, 0.1, 0.05)),
    "gamma": ("normal(0.1, 0.1) T[0, 0.2]", stats.truncnorm(-1, 1, 0.1, 0.1)),
    "tau": ("uniform(0, 200)", stats.uniform(0, 200)),
}


@pytest.fixture(scope="module")
def suriname():
    return eb.read_states("suriname", quiet=True)


def daily_process(population, beta, tau, first, days=40):
    rng, cases, recovered = np.random.default_rng(0), [first], [0]
    for _ in range(days):
        ill, susceptible = cases[-1] - recovered[-1], 1 - cases[-1] / population
        cases.append(cases[-1] + rng.poisson((beta * ill + tau) * susceptible))
        recovered.append(recovered[-1] + min(ill, rng.poisson(0.1 * ill)))
    table = {"date": pd.date_range("2020-01-01", periods=days + 1), "c": cases, "r": recovered}
    columns = {"confirmed": "c", "recovered": "r"}
    return eb.read_states(pd.DataFrame(table), **columns, population=population, quiet=True)


@pytest.mark.parametrize("window", [None, 10])
def test_stan_and_the_bridge_agree_with_the_exact_posterior(suriname, monkeypatch, window):
    exact = eb.fit("sir", suriname, method="poisson", priors=GAMMAS, window=window)
    assert exact.settings["engine"] == "exact"
    monkeypatch.setattr(conjugate, "solve", lambda *_: None)
    sampled = eb.fit("sir", suriname, method="poisson", priors=GAMMAS, window=window)
    moments = {name: (each["mean"], each["sd"]) for name, each in exact.exact.items()}
    assert_agrees(sampled, moments, eb.evidence(exact).log_evidence)


@pytest.mark.parametrize("seed", range(5))
def test_imports_agree_with_quadrature_from_any_seed(suriname, seed):
    fit = eb.fit("sir+imports", suriname, method="poisson", seed=seed)
    assert_agrees(fit, *by_quadrature(fit.tables["steps"], suriname.population, DEFAULTS))


def test_priors_that_are_cut_off_agree_with_quadrature(suriname):
    texts, priors = ({name: both[k] for name, both in CUT_OFF.items()} for k in (0, 1))
    fit = eb.fit("sir+imports", suriname, method="poisson", priors=texts)
    assert_agrees(fit, *by_quadrature(fit.tables["steps"], suriname.population, priors))


@pytest.mark.parametrize(
    "options",
    [{"window": 10}, {"window": 1}, {"priors": dict.fromkeys(DEFAULTS, "gamma(0.1, 0.1)")}],
)
def test_imports_converge_with_phases_and_with_vague_priors(suriname, options):
    assert eb.fit("sir+imports", suriname, method="poisson", **options).converged


@pytest.mark.parametrize(
    ("population", "beta", "tau", "first"),
    [(500, 0.15, 0.3, 3), (1e8, 0.3, 20, 1000), (1e9, 0.1, 0, 10**6)],
)
def test_rates_are_recovered_from_few_events_or_millions(population, beta, tau, first):
    fit = eb.fit("sir+imports", daily_process(population, beta, tau, first), method="poisson")
    assert fit.converged
    for name, truth in {"beta": beta, "gamma": 0.1, "tau": tau}.items():
        assert fit.draws[name].mean() == pytest.approx(truth, abs=4 * fit.draws[name].std()), name


def test_only_rates_that_add_have_a_softplus_transform(suriname):
    flows = {"infection": "S -> I: (a * b * I + tau) * S / N", "recovery": "I -> R: c ^ 2 * I"}
    model = eb.Model("mixed", flows, dict.fromkeys(["a", "b", "c", "tau"], "lognormal(-1, 1)"))
    steps = eb.fit("sir", suriname, method="poisson", priors=GAMMAS).transition_counts
    program = target_of(PhasedModel(model), steps).program
    points = np.linspace(-30, 30, 7)[:, None] * np.ones(4)
    assert set(program.initial_values(points[0])) == {"a", "b", "c", "tau_free"}
    assert program.unconstrain(program.constrain(points)) == pytest.approx(points)


def test_a_run_that_is_too_short_is_retried_and_says_so(suriname):
    with pytest.warns(eb.EpibayesWarning):
        fit = eb.fit("sir+imports", suriname, method="poisson", draws=20)
    assert fit.settings["retried"] and not fit.converged
    assert any("Raise draws=" in warning for warning in fit.warnings)


def test_the_plain_program_has_the_same_density_on_the_log_scale(suriname):
    priors = GAMMAS | {"beta[2]": "gamma(3, 9)"}
    fit = eb.fit("sir", suriname, method="poisson", priors=priors, window=15)
    program = CountingProcessProgram(fit.phased_model, fit.transition_counts, plain=True)
    assert not any(word in program.code for word in ("power", "log1p_exp", "_free"))
    # Bayes' rule at one draw, with the Jacobian of Stan's own logarithms.
    values = {name: fit.draws[name][0, 0] for name in fit.exact}
    expected = eb.evidence(fit).log_evidence + np.log(list(values.values())).sum()
    for name, each in fit.exact.items():
        scale = each["sd"] ** 2 / each["mean"]
        expected += stats.gamma.logpdf(values[name], each["mean"] / scale, scale=scale)
    point = np.log([list(values.values())])
    assert Density(program.code, program.data())(point) == pytest.approx(expected)
