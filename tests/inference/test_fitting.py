from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support.outbreaks import dates, simulate, trajectory

import epibayes as eb
from epibayes.engine.backends import embedded
from epibayes.engine.codegen.program import Program
from epibayes.engine.solver import SolverSettings
from epibayes.inference import convergence
from epibayes.inference.nuts import ode_accuracy
from epibayes.inference.nuts.target import OdeTarget


# benchmarks/robustness.py runs the whole catalogue; these are its corners.
@pytest.mark.sampling
@pytest.mark.parametrize(
    ("model", "population", "r0", "days", "observe", "options"),
    [
        ("sir", 500, 3, 40, "incidence", {"gaps": 0.2}),
        ("sir", 1e9, 15, 400, "prevalence", {"known": True}),
        ("sir", 1e9, 1.5, 14, "incidence", {}),
        ("sirs", 1e6, 3, 400, "incidence", {"period": 7}),
        ("seir", 1e5, 2.5, 100, "incidence", {"gaps": 0.1}),
        ("seirs", 1e4, 6, 100, "prevalence", {"known": True}),
        ("sis", 1e4, 1.5, 100, "prevalence", {}),
        ("sird+births", 1e6, 1.1, 400, "incidence", {"period": 7}),
        ("sir+imports", 1e4, 2, 70, "prevalence", {"phi_inv": 0}),
    ],
)
def test_simulated_outbreaks_are_recovered(model, population, r0, days, observe, options):
    cases, rates = simulate(model, population, r0, days, observe, seed=0, **options)
    fit = eb.fit(model, cases)
    assert fit.converged
    for name, truth in (rates | {"R0": r0}).items():
        assert 0.001 < np.mean(fit.draws[name] < truth) < 0.999, name


@pytest.mark.sampling
def test_a_thin_curved_ridge_gives_the_exact_posterior_and_evidence():
    """With no one running short, I = exp((beta - gamma) t), which a grid can integrate."""
    days = np.arange(1, 15)
    counts = np.random.default_rng(0).poisson(300 * np.exp(0.2 * days))
    cases = eb.CaseSeries(dates(days), dates(days), counts, population=1e12, observe="prevalence")
    fit = eb.fit("sir", cases, initial={"I": 300}, noise="poisson")
    assert fit.converged and fit.settings["straightened"]

    growth, log_gamma = np.linspace(0.195, 0.205, 201)[:, None], np.linspace(-6, 3, 901)
    log_weight = stats.poisson.logpmf(counts, 300 * np.exp(growth * days)).sum(axis=1)[:, None]
    log_weight = log_weight + stats.norm.logpdf(log_gamma, -1.6, 0.8)
    log_weight += stats.lognorm.logpdf(growth + np.exp(log_gamma), 1.2, scale=np.exp(-0.5))
    weight = np.exp(log_weight).sum(axis=0)
    mean = np.average(log_gamma, weights=weight)
    sd = np.sqrt(np.average((log_gamma - mean) ** 2, weights=weight))
    assert np.log(fit.draws["gamma"]).mean() == pytest.approx(mean, abs=0.15 * sd)
    assert np.log(fit.draws["gamma"]).std() == pytest.approx(sd, rel=0.1)
    truth = np.log(weight.sum() * 5e-5 * 0.01)
    assert eb.evidence(fit).log_evidence == pytest.approx(truth, abs=0.03)


def test_a_stiff_model_agrees_with_its_limit(school):
    known = {"phi_inv": 0.1}  # the posterior is then nearly normal, and needs no slow pilots
    fit = eb.fit("seir", school, fixed=known | {"sigma": 1e5}, chains=2, draws=800)
    limit = eb.fit("sir", school, fixed=known)
    assert fit.converged and fit.settings["solver"]["stiff"]
    assert fit.draws["R0"].mean() == pytest.approx(limit.draws["R0"].mean(), abs=0.05)


def test_tightening_the_solver_moves_no_mean(delft_sirs):
    program = Program(delft_sirs.specification)
    points = program.unconstrain(delft_sirs.draws)[0]
    target = OdeTarget(program, SolverSettings(**delft_sirs.settings["solver"]))
    assert ode_accuracy.solver_shift(target, points) < 0.01


@pytest.mark.sampling
def test_a_fit_notices_a_coarse_solver(monkeypatch):
    days = np.arange(0, 70, 7)
    weekly = (
        trajectory({"beta": 1.5, "gamma": 0.25}, 1e5, 1, 70)["incidence"].reshape(-1, 7).sum(axis=1)
    )
    counts = np.random.default_rng(0).poisson(weekly)
    cases = eb.CaseSeries(dates(days), dates(days + 6), counts, population=1e5, initial={"I": 1})
    assert eb.fit("sir", cases, noise="poisson").converged

    coarse = SolverSettings(nodes_per_day=0.5)
    monkeypatch.setattr(ode_accuracy, "choose_solver", lambda target, _: target.with_solver(coarse))
    with pytest.warns(eb.EpibayesWarning, match="tighter ODE solver"):
        assert not eb.fit("sir", cases, noise="poisson").converged


@pytest.mark.sampling
def test_a_second_mode_is_reported(school):
    flows = {"infection": "S -> I: b ^ 2 * S * I / N", "recovery": "I -> R: gamma * I"}
    mirrored = eb.Model("mirrored", flows, {"b": "normal(0.2, 1) T[-inf, inf]"})
    with pytest.warns(eb.EpibayesWarning, match=r"second mode, near b -1.3.*about 3[5-9]%"):
        fit = eb.fit(mirrored, school)
    assert not fit.converged


def test_a_failed_run_is_retried_and_explained(unconverged):
    assert not unconverged.converged and unconverged.settings["retried"]
    assert any("Raise draws=" in warning for warning in unconverged.warnings)
    assert "DO NOT TRUST" in repr(unconverged)


@pytest.mark.sampling
@pytest.mark.parametrize(
    "options",
    [{"fixed": {"beta": 1.7, "gamma": 0.5}}, {"fixed": {"beta": 1.7}, "noise": "poisson"}],
)
def test_a_single_parameter_can_have_a_transport_map(school, options):
    with pytest.warns(eb.EpibayesWarning):
        assert eb.fit("sir", school, draws=20, **options).settings["straightened"]


def test_each_check_can_fail(school_sir):
    def failed(checks):
        return [check.name for check in checks if not check.passed and check.advice]

    good, stats_ = school_sir.draws["beta"], school_sir.sample_stats
    apart = good + np.array([0.3, 0, 0, 0])[:, None]
    assert failed(convergence.check_mixing(embedded.mixing({"x": good}))) == []
    for bad in (apart, np.ones_like(good)):
        assert "R-hat" in failed(convergence.check_mixing(embedded.mixing({"x": good, "y": bad})))
    for name, change in {
        "divergences": {"diverging": np.eye(4, 1000, dtype=bool)},
        "tree depth": {"tree_depth": np.full((4, 1000), 10)},
        "E-BFMI": {"energy": np.cumsum(good - good.mean(), axis=1)},
    }.items():
        assert failed(convergence.check_trajectories(stats_ | change, 10)) == [name]


def test_the_seed_decides_the_draws_on_any_number_of_cores(school, school_sir, monkeypatch):
    monkeypatch.setattr(embedded, "cores", lambda: 1)
    again = eb.fit("sir", school, progress=True)
    assert np.array_equal(again.draws["beta"], school_sir.draws["beta"])
    assert np.array_equal(again.predicted, school_sir.predicted)
    assert not np.array_equal(eb.fit("sir", school, seed=2).draws["beta"], again.draws["beta"])


@pytest.mark.sampling
def test_progress_goes_to_standard_error(school, capsys):
    eb.fit("sir", school, progress=True)
    printed = capsys.readouterr()
    assert "sir: sampling" in printed.err and printed.out == ""


@pytest.mark.sampling
def test_a_negative_count_is_the_same_as_a_missing_one(school):
    def with_fifth(value):
        return replace(school, count=np.where(np.arange(14) == 4, value, school.count))

    with pytest.warns(eb.EpibayesWarning, match="Negative.*1978-01-26"):
        negative = eb.fit("sir", with_fifth(-3))
    missing = eb.fit("sir", with_fifth(np.nan))
    assert np.array_equal(negative.draws["beta"], missing.draws["beta"])
    assert (missing.log_likelihood.shape[-1], missing.expected.shape[-1]) == (13, 14)


def test_the_pointwise_log_likelihood_adds_up_to_stans_density(delft_sir):
    beta, gamma, phi_inv = (delft_sir.draws[name] for name in ("beta", "gamma", "phi_inv"))
    prior = stats.truncnorm.logpdf(beta, -2, np.inf, 2, 1) + stats.expon.logpdf(phi_inv, scale=0.2)
    prior += stats.truncnorm.logpdf(gamma, -0.8, np.inf, 0.4, 0.5) + np.log(beta * gamma * phi_inv)
    total = delft_sir.log_likelihood.sum(axis=-1) + prior
    # Stan's is from the sampling solver, which is held to 0.008 in the root mean square.
    assert np.sqrt(np.mean((total - delft_sir.sample_stats["lp"]) ** 2)) < 0.008


def test_whose_prior_wins(delft):
    flows = eb.get_model("seir").flows
    model = eb.Model("m", flows, {"beta": "gamma(2, 1)", "sigma": "gamma(3, 1)"})
    data = eb.stan_data(model, delft, priors={"sigma": "gamma(4, 1)"})
    assert (data["sigma_gamma"], data["beta_gamma"]) == ([4, 1], [2, 1])
    assert data["gamma_normal"] == [0.4, 0.5]


def test_default_priors_do_not_depend_on_the_counts(school):
    def priors(counts):
        cases = replace(school, count=counts, priors={}, initial={})
        return {k: v for k, v in eb.stan_data("seirs", cases).items() if k != "count"}

    assert priors(school.count) == priors(2 * school.count[::-1])


@pytest.mark.sampling
def test_the_search_copes_with_a_vague_prior(school):
    fit = eb.fit("sir", school, priors={"gamma": "gamma(0.001, 0.001)"})
    assert fit.converged and fit.draws["gamma"].mean() == pytest.approx(0.54, abs=0.03)
