"""Fits with changing rates and imperfect reporting, to outbreaks whose truth is known."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.specifications import specify
from support.surveillance import MONDAY, WANDERING, lags, noisy, outbreak, series, wandering

import epibayes as eb
from epibayes.forecasting.projection import project
from epibayes.series.quality import data_warnings
from epibayes.spelling import spelled_for

N = 1_000_000
pytestmark = pytest.mark.filterwarnings("ignore:The data cannot identify the ascertainment")


def misses(fit, truth):
    """In posterior standard deviations."""
    table = fit.summary()
    return {k: abs(table.loc[k, "mean"] - v) / table.loc[k, "sd"] for k, v in truth.items()}


@pytest.fixture(scope="module")
def walk():
    cases, r, truth = wandering(1, days=56)
    options = WANDERING | {"reported": "beta(8, 12)", "fixed": {"gamma": truth.pop("gamma")}}
    return eb.fit("sir", cases, **options), r, truth


@pytest.fixture(scope="module")
def lockdown():
    """With the last days' counts incomplete, and a covariate that is known for a week more."""
    rng, days = np.random.default_rng(0), np.arange(49)
    masks = (days >= 30) * 1.0
    truth = outbreak(np.where(days < 18, 0.4, 0.24) * np.exp(-0.3 * masks), 0.2, N, 100)
    complete = noisy(truth.infections[:42], 0.01, rng)
    known = np.append(np.ones(42), np.minimum(np.cumsum(lags(2, 1)), 1)[::-1])[-42:]
    options = {"changes": str(MONDAY + 18), "incomplete": "gamma(2, 1)", "fixed": {"gamma": 0.2}}
    options["covariates"] = {"masks": pd.Series(masks, MONDAY + days)}
    fit = eb.fit("sir", series(rng.binomial(complete, known), N), **options)
    return fit, truth, complete


@pytest.mark.sampling
def test_a_walk_recovers_r_and_the_rest(walk):
    fit, r, truth = walk
    bands = fit.tables["transmission"]
    assert fit.converged
    assert ((bands["R_lower"] <= r) & (r <= bands["R_upper"])).mean() >= 0.8
    assert (bands["R_upper"] - bands["R_lower"]).median() < 0.4
    assert max(misses(fit, truth).values()) < 3.5
    assert "cannot identify the ascertainment" in " ".join(fit.warnings)


@pytest.mark.sampling
def test_growth_and_doubling_follow_from_r(walk):
    fit, bands = walk[0], walk[0].tables["transmission"]
    growth = fit.model.fixed["gamma"] * (bands["R"] - 1)
    assert bands["growth"].to_numpy() == pytest.approx(growth)
    assert bands["doubling"].to_numpy() == pytest.approx(np.log(2) / growth)
    assert ((bands["R_above_1"] > 0.5) == (bands["R"] > 1)).all()


@pytest.mark.sampling
def test_a_change_and_a_covariate_are_recovered_and_the_last_days_nowcast(lockdown):
    fit, truth, complete = lockdown
    values = {"beta[1]": 0.4, "beta[2]": 0.24, "effect[masks]": -0.3, "initial_infected": 100}
    assert fit.converged
    assert max(misses(fit, values | {"R0[2]": 1.2}).values()) < 3.5
    assert fit.tables["transmission"]["R"].to_numpy() == pytest.approx(truth.R[:42], rel=0.08)
    nowcast = fit.tables["nowcast"].tail(4)
    assert (abs(nowcast["mean"] - complete[-4:]) < nowcast["upper"] - nowcast["lower"]).all()
    assert nowcast["observed"].iloc[-1] < 0.3 * nowcast["lower"].iloc[-1]


@pytest.mark.sampling
def test_a_forecast_is_drawn_beside_the_nowcast(lockdown):
    lines = eb.plot(eb.forecast(lockdown[0])).axes[0].lines
    (drawn,) = (line for line in lines if line.get_label() == "when complete")
    assert drawn.get_ydata().tolist() == lockdown[0].tables["nowcast"]["mean"].tolist()


@pytest.mark.sampling
def test_a_stream_is_told_apart_from_the_first_series(lockdown):
    totals = eb.Stream(series(np.arange(20.0), N), "infection", name="cases")
    assert len({*specify("sir", lockdown[0].cases, streams=[totals]).series_names}) == 2
    with spelled_for(command_line=True):
        assert "give --stream '...; cumulative'" in data_warnings(totals.cases, of_stream=True)[0]


@pytest.mark.sampling
def test_a_projection_goes_on_from_the_fit(lockdown):
    fit, truth, _ = lockdown
    days = MONDAY + np.arange(42, 49)
    plain, halved = (project(fit, days[-1], each) for each in ({}, {"beta": [(days[3], 0.5)]}))
    expected = plain.reports(fit.specification.observations[0], complete=True)[:, 42:]
    assert expected.mean(axis=0) == pytest.approx(truth.infections[42:], rel=0.2)
    assert halved.effective_r()[0][:, 45] == pytest.approx(
        plain.effective_r()[0][:, 45] / 2, rel=0.01
    )
    made = eb.forecast(fit, 7, scenarios={"halved": f"beta=-50%@{days[3]}"})
    assert np.array_equal(made.scenarios["halved"].paths[:, :3], made.paths[:, :3])
    assert (made.scenarios["halved"].paths <= made.paths).all()
    with pytest.raises(eb.EpibayesError, match="masks has no value for 2024-02-19"):
        eb.forecast(fit, 8)


@pytest.mark.sampling
def test_scipy_replays_the_counts_that_stan_expects_and_the_walk_drifts_on(walk):
    fit = walk[0]
    again = project(fit, fit.cases.end[-1], {}).expected(fit.specification.observations[0])
    assert again.mean(axis=0) == pytest.approx(fit.expected.mean(axis=(0, 1)), rel=0.01)
    days = fit.cases.end[-1] + 1 + np.arange(14)
    steps = np.diff(np.log(project(fit, days[-1], {}).effective_r()[0][:, -8:-6]))
    assert steps.std() == pytest.approx(np.sqrt(np.mean(fit.draws["walk_sd"] ** 2)), rel=0.15)


def test_options_that_change_nothing_give_the_plain_evidence(school, school_sir):
    still = {"vary": "walk", "fixed": {"walk_sd": 1e-5}}
    for options in ({"reported": 1}, still):
        fit = eb.fit("sir", school, **options)
        assert eb.evidence(fit).log_evidence == pytest.approx(-67.237, abs=0.04)
    with pytest.raises(eb.EpibayesError, match="same counts and streams"):
        eb.compare(school_sir, replace(fit, further_streams=fit.streams))


@pytest.mark.sampling
def test_a_loaded_walk_is_the_same_fit_and_reports(walk, tmp_path):
    fit = walk[0]
    fit.save(tmp_path / "fit.nc")
    loaded = eb.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    assert eb.evidence(loaded) == eb.evidence(fit)
    eb.write_report(loaded, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "R(t) is" in page
    assert "No figure" not in page


def test_the_command_fits_weekly_deaths_beside_daily_cases(command, tmp_path):
    rng, truth = np.random.default_rng(0), outbreak([0.5] * 70, 0.2, 100_000, 30, immune=25_000)
    dates = pd.date_range(MONDAY, periods=70)
    cases = noisy(0.3 * truth.infections, 0.02, rng)
    deaths = rng.poisson(0.01 * truth.removals.reshape(10, 7).sum(axis=1))
    pd.DataFrame({"date": dates, "cases": cases}).to_csv(tmp_path / "cases.csv", index=False)
    weekly = pd.DataFrame({"week_ending": dates[6::7], "deaths": deaths})
    weekly.to_csv(tmp_path / "deaths.csv", index=False)
    options = ["--population=100000", "--model=sir", "--set=gamma=0.2", "--json", "--out=out"]
    options += ["--reported=beta(1, 1)", "--immune=beta(1, 1)"]
    stream = "deaths=recovery; file=deaths.csv; reported=0.01; noise=poisson"
    done = command("fit", "cases.csv", *options, "--stream", stream)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    for name, value in {"reported": 0.3, "initial_immune": 0.25, "beta": 0.5}.items():
        estimate = found["parameters"][name]
        assert abs(estimate["mean"] - value) < 3.5 * estimate["sd"] < value / 1.5
    assert "cannot identify" not in done.stderr
    assert len(found["tables"]["streams"]) == 10
    assert "No figure" not in (tmp_path / "out" / "report.html").read_text()
