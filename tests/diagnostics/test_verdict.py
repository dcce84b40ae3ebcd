"""The verdict: what it flags, what it leaves alone, and its statistics against other answers."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from support.outbreaks import simulate

import epibayes as eb
from epibayes.cli.output.fits import fit_as_dict
from epibayes.diagnostics.verdict.prior_sensitivity import evidence_shift, power_sensitivity
from epibayes.model.families import NegativeBinomial, Poisson
from epibayes.model.priors import parse_prior

pytestmark = pytest.mark.sampling

CASES, _ = simulate("sir", 1e5, 2, 70, "incidence", 1)


@pytest.fixture(scope="module")
def true_fit():
    return eb.fit("sir", CASES)


def found(fit):
    return {finding.kind: finding for finding in fit.verdict.findings}


def test_the_data_decide_the_true_model_and_its_ridge_is_named(true_fit):
    assert found(true_fit)["together"].parameters == ("beta", "gamma")
    assert "fixed={'infectious_period': DAYS}" in found(true_fit)["together"].text
    assert set(true_fit.verdict.sensitivity["diagnosis"]) == {"neither"}


@pytest.mark.parametrize(
    ("word", "beta_of"),
    [("ratio", lambda g: 3 * g), ("difference", lambda g: g + 0.4), ("product", lambda g: 0.1 / g)],
)
def test_the_combination_that_the_data_determine_is_named(true_fit, word, beta_of):
    one, other = np.random.default_rng(0).standard_normal((2, *true_fit.draws["gamma"].shape))
    gamma = 0.25 * np.exp(0.2 * one)
    draws = {"gamma": gamma, "beta": beta_of(gamma) * np.exp(0.005 * other)}
    fit = replace(true_fit, draws=true_fit.draws | draws)
    assert f"the data determine their {word}" in found(fit)["together"].text


def test_a_constant_rate_leads_with_r0(true_fit):
    text = " ".join(repr(true_fit).split())
    assert text.index("R0 is") < text.index("On 2024-03-10, R(t) is") and "growth" not in text


def test_a_wrong_tight_prior_is_a_conflict_and_a_right_one_is_not():
    wrong, right = (
        eb.fit("sir", CASES, priors={"gamma": f"normal({m}, 0.02)"}) for m in (0.6, 0.25)
    )
    assert wrong.verdict.level == "doubtful" and found(wrong)["conflict"].parameters == ("gamma",)
    assert wrong.verdict.sensitivity.loc["R0", "diagnosis"] == "conflict"
    assert "conflict" not in found(right)


def test_a_bound_that_holds_the_draws_back_is_a_conflict():
    fit = eb.fit("sir", CASES, priors={"gamma": "uniform(0.1, 0.2)"})
    assert found(fit)["conflict"].parameters == ("gamma",)


def test_what_follows_from_a_flat_prior_is_driven_by_it():
    early, _ = simulate("sir", 1e6, 2, 14, "incidence", 1)
    fit = eb.fit("sir", early, priors={"gamma": "uniform(0.1, 0.4)"})
    assert {"gamma", "R0", "infectious_period"} <= {*found(fit)["prior"].parameters}
    assert "conflict" not in found(fit)


@pytest.mark.parametrize("prior", ["beta(1, 9)", "uniform(0, 1)"])
def test_a_parameter_that_only_its_prior_determines(prior):
    fit = eb.fit("sird", CASES, priors={"fatality": prior})
    assert found(fit)["prior"].parameters == ("fatality",)
    assert {redrawn(fit, k).verdict.level for k in range(5)} - {"doubtful"} == {"prior-driven"}


def test_constant_rates_on_two_waves():
    both = np.append(CASES.count[:45], CASES.count[:25] * 1.5).round()
    fit = eb.fit("sir", replace(CASES, count=both))
    assert fit.verdict.level == "doubtful" and "vary='walk'" in found(fit)["autocorrelation"].text


def test_poisson_noise_on_scattered_counts():
    fit = eb.fit("sir", CASES, noise="poisson")
    assert "noise='negative-binomial'" in found(fit)["coverage"].text


def redrawn(fit, seed, factors=1.0):
    """Counts from one of the fit's own draws."""
    rng, phi = np.random.default_rng(seed), 1 / fit.draws["phi_inv"][0, seed]
    counts = rng.poisson(rng.gamma(phi, fit.expected[0, seed] * factors / phi))
    return replace(fit, cases=replace(fit.cases, count=counts))


def test_counts_from_the_model_seldom_raise_a_misfit(true_fit):
    assert sum(redrawn(true_fit, seed).verdict.level == "sound" for seed in range(100)) >= 90


def test_a_weekday_pattern_and_an_outlier_are_named(true_fit):
    week = np.resize([1.6, 1, 1, 1, 1, 1, 0.5], 70)  # from a Monday
    text = found(redrawn(true_fit, 0, week))["weekday"].text
    assert "high on Mondays and low on Sundays" in text and "weekday=True" in text
    spike = np.where(np.arange(70) == 20, 6, 1)
    assert "2024-01-21" in found(redrawn(true_fit, 0, spike))["outliers"].text


def test_the_verdict_is_everywhere(delft_sirs, tmp_path):
    verdict = delft_sirs.verdict
    assert "read_cases(observe='incidence')" in found(delft_sirs)["period"].text
    eb.write_report(delft_sirs, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert page.index(verdict.text) < page.index("<img")
    assert (
        verdict.text in " ".join(repr(delft_sirs).split())
        and verdict.text in delft_sirs._repr_html_()
    )
    told = json.loads(json.dumps(fit_as_dict(delft_sirs)))
    assert told["verdict"]["level"] == "doubtful" and verdict.findings[0].text in told["warnings"]
    delft_sirs.save(tmp_path / "fit.nc")
    assert eb.load(tmp_path / "fit.nc").verdict.findings == verdict.findings


def test_what_is_not_checked_is_not_called_sound(unconverged):
    assert unconverged.verdict.level == "unconverged" and unconverged.verdict.sensitivity.empty
    states = eb.read_states("suriname", quiet=True)
    assert eb.fit("sir", states, method="markov").verdict.level == "unchecked"
    exact = {"beta": "gamma(1, 1)", "gamma": "gamma(1, 1)"}
    assert eb.fit("sir", states, method="poisson", priors=exact).verdict.level == "unchecked"


def test_power_scaling_matches_arviz(delft_sirs):
    import arviz

    draws = delft_sirs.draws["xi"]
    if arviz.__version__.startswith("0."):
        theirs = arviz.psens(delft_sirs.idata, component="likelihood")["xi"]
    else:
        theirs = arviz.psense(delft_sirs.idata, group="likelihood", var_names=["xi"])["xi"]
    ours = power_sensitivity(draws.ravel(), delft_sirs.log_likelihood.sum(axis=-1).ravel())
    assert ours == pytest.approx(float(theirs), rel=0.05)


def test_the_evidence_under_other_priors_is_that_of_a_new_fit():
    def fitted(scale):
        priors = {"beta": f"lognormal(0, {scale})", "gamma": f"lognormal(-2, {0.4 * scale})"}
        fixed = {"phi_inv": 0.05, "initial_infected": 10}
        return eb.fit("sir", CASES, priors=priors, fixed=fixed)

    first = fitted(1)
    for variance in (0.5, 2):
        moved = eb.evidence(fitted(variance**0.5)).log_evidence - eb.evidence(first).log_evidence
        assert abs(moved) > 0.1
        assert evidence_shift(first, variance) == pytest.approx(moved, abs=0.03)


def test_a_comparison_says_how_far_the_priors_move_it(delft_sir, delft_sirs):
    comparison = eb.compare(delft_sir, delft_sirs)
    lead = -comparison.table["log_evidence_wider"].diff().iloc[1]
    assert f"doubled the log Bayes factor is {lead:.2f}" in comparison.verdict


@given(st.integers(-1, 400), st.floats(0.01, 300), st.floats(0.001, 2))
def test_the_distribution_functions(count, mean, phi_inv):
    wanted = stats.nbinom.cdf(count, 1 / phi_inv, 1 / (1 + mean * phi_inv))
    assert NegativeBinomial().cdf(count, mean, {"phi_inv": phi_inv})[0] == pytest.approx(
        wanted, abs=1e-9
    )
    assert Poisson().cdf(count, mean, {}) == pytest.approx(stats.poisson.cdf(count, mean))


@pytest.mark.parametrize(
    "text",
    [
        "normal(1,2)",
        "lognormal(0,1)",
        "gamma(3,2)",
        "inv_gamma(3,2)",
        "exponential(2)",
        "weibull(2,3)",
        "beta(2,5)",
        "uniform(1,2)",
        "student_t(3,1,2)",
        "cauchy(1,2)",
    ],
)
def test_each_log_density_is_the_slope_of_its_distribution_function(text):
    prior = parse_prior("x", text)
    x = prior.quantile(np.linspace(0.1, 0.9, 5))
    slopes = prior.cdf(x + 1e-6) - prior.cdf(x - 1e-6)
    assert special.softmax(prior.log_kernel(x)) == pytest.approx(slopes / slopes.sum(), rel=1e-5)
