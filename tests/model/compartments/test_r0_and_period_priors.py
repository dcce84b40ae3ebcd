"""Priors as people know them, what they imply, and calibration."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support.outbreaks import simulate, trajectory

import epibayes as eb
from epibayes.diagnostics import ranks
from epibayes.model.compartments.catalogue import CATALOGUE
from epibayes.model.compartments.r0_and_period_priors import restated
from epibayes.model.compartments.reproduction import derived_quantities
from epibayes.model.priors import parse_prior

KNOWN = {"R0": "between 1.5 and 3", "infectious_period": "3 to 7 days"}
QUICK = {"priors": KNOWN, "initial": {"I": 20}, "days": 30, "chains": 2, "draws": 300}


@given(st.floats(1e-4, 0.9), st.floats(0.01, 0.99), st.sampled_from([1.0, np.inf]))
def test_a_range_holds_95_percent(low, way, ceiling):
    high = low + way * (1 - low)
    prior = parse_prior("x", f"{low!r} to {high!r}", ceiling)
    assert prior.cdf(np.array([low, high])) == pytest.approx([0.025, 0.975], abs=2e-3)


@pytest.mark.parametrize(
    ("text", "days"),
    [
        ("lognormal(1, 0.3)", stats.lognorm(0.3, scale=np.e)),
        ("gamma(4, 2) weeks", stats.gamma(4, scale=3.5)),
        ("inv_gamma(5, 20)", stats.invgamma(5, scale=20)),
    ],
)
def test_the_prior_of_a_period_becomes_that_of_its_rate(text, days):
    priors = restated(eb.get_model("seir"), {"latent_period": text}, None)[1]
    rates = parse_prior("sigma", priors["sigma"]).quantile([0.9, 0.5, 0.1])
    assert 1 / rates == pytest.approx(days.ppf([0.1, 0.5, 0.9]), rel=1e-3)


OWN = eb.Model(
    "own", {"catch": "S -> I: b * S * I", "mend": "I -> R: a * I", "die": "I -> : d * I"}
)
STAGED = eb.get_model("seir+births").with_stages(E=2, I=3)


@pytest.mark.parametrize("model", [*CATALOGUE, "seir+hospital+vaccination", STAGED, OWN])
def test_r0_as_a_parameter_is_the_same_model(model):
    model = eb.get_model(model)
    rng = np.random.default_rng(0)
    values = {name: rng.uniform(0.1, 0.9) for name in (*model.parameters, *model.compartments)}
    values |= {"N": 50.0, "R0": derived_quantities(model, values, 50.0)["R0"]}
    other = restated(model, {"R0": "1 to 3"}, None)[0]
    assert len(other.parameters) == len(model.parameters) and "R0" in other.parameters
    for before, after in zip(model.parsed_flows, other.parsed_flows, strict=True):
        assert after.rate_at(values) == pytest.approx(before.rate_at(values))
    if model is not OWN:  # the other rates keep their default priors
        assert eb.prior_predictive(other, priors={"R0": "1 to 3"}, days=15, simulations=20).draws


@pytest.mark.slow
def test_the_priors_imply_what_was_said_and_the_right_outbreaks():
    check = eb.prior_predictive("sir", priors=KNOWN, initial={"I": 9}, days=20, simulations=4000)
    ends = check.summary().loc[list(KNOWN), ["lower", "upper"]].to_numpy()
    assert ends == pytest.approx(np.array([[1.5, 3], [3, 7]]), rel=0.04)
    assert abs(np.corrcoef(check.draws["R0"], check.draws["gamma"])[0, 1]) < 0.06
    r0, gamma = check.draws["R0"][0], check.draws["gamma"][0]
    wanted = trajectory({"beta": r0 * gamma, "gamma": gamma}, 1e5, 9, 20)["incidence"]
    assert check.expected[0] == pytest.approx(wanted, rel=1e-4)


def test_each_phase_may_have_its_own_r0():
    priors = {"R0[1]": "2 to 3", "R0[2]": "0.5 to 1"}
    check = eb.prior_predictive("sir", changes="2024-02-01", priors=priors, reported="0.1 to 0.3")
    assert check.summary().loc["R0[2]", "upper"] == pytest.approx(1, rel=0.1)
    assert check.priors["reported"] == "0.1 to 0.3"


@pytest.mark.slow
def test_data_that_the_priors_rule_out_get_a_warning(delft):
    assert not eb.prior_predictive("sir", delft).warnings
    assert "as low as" in eb.prior_predictive("sir", delft, priors={"R0": "4 to 6"}).warnings[0]


@pytest.mark.sampling
def test_a_fit_in_these_terms_saves_and_forecasts(tmp_path):
    cases, _ = simulate("sir", 1e5, 2, 50, "incidence", 1)
    eb.fit("sir", cases, priors=KNOWN).save(tmp_path / "fit.nc")
    fit = eb.load(tmp_path / "fit.nc")
    assert fit.converged and abs(fit.draws["R0"].mean() - 2) < 3 * fit.draws["R0"].std()
    assert eb.forecast(fit, scenarios="beta=-30%").averted["lower"].min() > 0
    assert eb.forecast(fit, scenarios="gamma=+30%").averted["lower"].min() > 0
    with pytest.raises(eb.EpibayesError, match="would change transmission too"):
        eb.fit("sir", cases, priors=KNOWN, vary="walk", rate="gamma")


@pytest.mark.parametrize(
    ("model", "priors", "message"),
    [
        ("sir", {"R0": "3 to 1"}, "must rise"),
        ("sir", {"R0": "1 to 3", "beta": "0.1 to 1"}, "takes the place of beta"),
        ("sir", {"infectious_period": "3 to 7", "gamma": "0.1 to 1"}, "the same thing"),
        ("sir", {"infectious_period": "normal(5, 1)"}, "Give a range"),
        ("sir", {"latent_period": "3 to 7"}, "Cannot tell which rate"),
        ("sird", {"fatality": "1 to 5"}, "at most 1"),
        (OWN, {"infectious_period": "3 to 7"}, "1/RATE"),
    ],
)
def test_what_cannot_be_meant_is_refused(model, priors, message):
    with pytest.raises(eb.EpibayesError, match=message):
        eb.prior_predictive(model, priors=priors)


def test_a_model_file_may_use_them(tmp_path):
    flows = '[flows]\na = "S -> I: b * S * I / N"\nb = "I -> R: r * I"\n'
    (tmp_path / "m.toml").write_text(
        flows + '[priors]\nR0 = "1 to 3"\n[fixed]\ninfectious_period = 4'
    )
    model = eb.get_model(tmp_path / "m.toml")
    assert (model.parameters, model.fixed) == (("R0", "r"), {"r": 0.25})


def test_the_priors_command(command, tmp_path):
    done = command(
        "priors", "--model=seir", "--prior=R0=1 to 3", "--vary=walk", "--json", "--out=o"
    )
    assert json.loads(done.stdout)["quantities"]["R0"]["upper"] == pytest.approx(3, rel=0.1)
    assert (tmp_path / "o/report.html").read_text().count("<img") == 2
    assert "without DATA" in command("priors", "--model=sir", "--count=x").stderr


@pytest.mark.slow
def test_uniform_ranks_leave_the_band_as_often_as_it_says():
    rng, (low, high) = np.random.default_rng(1), ranks.band(80, 0.05)
    samples = rng.integers(ranks.PLACES, size=(2000, 80))
    left = [np.any((c < low) | (c > high)) for c in map(ranks.cumulative, samples)]
    assert left == [ranks.p_value(sample) <= 0.05 for sample in samples]
    assert 0.035 < np.mean(left) < 0.065
    assert ranks.p_value((rng.beta(0.5, 0.5, 200) * ranks.PLACES).astype(int)) < 0.001


@pytest.mark.sampling
def test_calibration_passes_and_resumes(tmp_path):
    first = eb.calibrate("sir", simulations=10, folder=tmp_path, jobs=1, **QUICK)
    more = eb.calibrate("sir", simulations=12, folder=tmp_path, jobs=1, **QUICK)
    assert more.passed and more.reused == 10 and more.ranks[:10].equals(first.ranks)
    assert list(more.ranks) == ["R0", "gamma", "phi_inv", "log_likelihood"]
    assert len(eb.plot(more).axes) == 4


def test_calibration_fails_when_the_simulator_differs(command, tmp_path):
    known = [f"--prior={name}={text}" for name, text in KNOWN.items()]
    quick = ["--initial=I=20", "--days=30", "--chains=2", "--draws=300", "--simulations=12"]
    done = command("calibrate", "--model=sir", "--simulator=seir", *known, *quick, "--out=o")
    assert done.returncode == 3 and "is not calibrated" in done.stdout
    assert len((tmp_path / "o/ranks.csv").read_text().splitlines()) == 13
