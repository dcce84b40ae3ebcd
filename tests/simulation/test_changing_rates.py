"""Rates that change by the day, against SciPy and the Kolmogorov equations applied piecewise."""

import io

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import epibayes as eb
from epibayes.cli.commands.simulate import simulate

pytestmark = pytest.mark.slow

BETAS = np.array([1.5, 0.0, 0.3, 2.5, 2.5, 0.1])
TOWNS = eb.Regions({"a": 3000, "b": 1000}, contacts=[[1, 0.3], [0.2, 0.7]])


def run(fixed, **settings):
    return eb.simulate("sir", {"gamma": 0.25} | fixed, **{"population": 1000} | settings)


def by_scipy(betas, first, sizes=(1000,), contacts=((1,),)):
    """The infected at the end of each day, as day x region."""
    state, infected = np.array([np.subtract(sizes, first), first], dtype=float).ravel(), []
    for beta in betas:

        def change(_, state, beta=beta):
            s, i = state.reshape(2, -1)
            new = s * (np.array(contacts) @ (beta * i / sizes))
            return np.append(-new, new - 0.25 * i)

        state = solve_ivp(change, (0, 1), state, rtol=1e-10, atol=1e-10).y[:, -1]
        infected.append(state[len(sizes) :])
    return np.array(infected)


@pytest.mark.parametrize("every", [1, 0.25, 3, 1.5])
def test_the_ode_follows_each_days_rate(every):
    found = run({}, daily={"beta": BETAS}, initial={"I": 9}, days=6, method="ode", every=every)
    table = found.to_frame(flows=True).set_index("time")
    days = [day for day in range(1, 7) if day in table.index]
    np.testing.assert_allclose(
        table["I"][days], by_scipy(BETAS, [9])[np.subtract(days, 1), 0], 1e-7
    )
    np.testing.assert_allclose(table["infection"].cumsum(), 991 - table["S"], atol=1e-8)


@pytest.mark.parametrize("method", ["ode", "tau-leap", "binomial", "sde", "difference"])
def test_regions_and_runs_have_their_own_rates(method):
    betas = np.random.default_rng(1).uniform(0, 0.8, (2, 6, 2))
    large = eb.Regions({"a": 3e10, "b": 1e10}, contacts=TOWNS.contacts)
    found = run(
        {},
        daily={"beta": {"a": betas[..., 0], "b": betas[..., 1]}},
        population=large,
        initial={"I": 1e8},
        days=6,
        every=2,
        runs=2,
        method=method,
        step=0.002 if method == "difference" else None,
    )
    np.testing.assert_array_equal(found.rates["beta"], betas)
    again = run({}, daily=found.rates, population=large, days=6, runs=2, method="ode")
    assert again.rates.equals(found.rates)
    for k in range(2):
        truth = by_scipy(betas[k], [1e8, 1e8], large.populations, TOWNS.contacts.toarray())
        np.testing.assert_allclose(found.states["I"][k, 1:], truth[1::2], rtol=0.01)


@pytest.mark.parametrize(
    ("method", "population"),
    [("gillespie", 6), ("dtmc", 6), ("tau-leap", 6), ("gillespie", eb.Regions([6, 1]))],
)
def test_whole_people_follow_the_kolmogorov_equations(method, population):
    chances, ill = np.eye(7)[2], np.arange(7)
    for beta in BETAS:
        jumps = np.diag((beta * ill * (6 - ill) / 6)[:-1], 1) + np.diag(0.25 * ill[1:], -1)
        chances = chances @ expm(jumps - np.diag(jumps.sum(axis=1)))
    found = eb.simulate(
        "sis",
        {"gamma": 0.25},
        daily={"beta": BETAS},
        population=population,
        initial={"I": 2 if population == 6 else {"1": 2}},
        days=6,
        every=3,
        runs=20_000,
        method=method,
        step=1e-4 if method == "dtmc" else None,
    )
    last = found.states["I"].to_numpy()[:, -1].reshape(20_000, -1)[:, 0]
    assert stats.chisquare(np.bincount(last, minlength=7), 20_000 * chances).pvalue > 0.001


@pytest.mark.parametrize("population", [1000, TOWNS])
def test_the_log_has_the_times_of_the_rates(population):
    found = run(
        {"beta": 0.9, "beta[2]": 0},
        changes=[4, "2024-01-10"],
        population=population,
        initial={"I": 30},
        days=14,
        every=7,
        events=True,
    )
    times = found.events.query("flow == 'infection'")["time"]
    assert set(times.astype(int)) == {0, 1, 2, 3, 9, 10, 11, 12, 13}
    counted = found.flows["infection"].to_numpy().reshape(3, -1).sum(axis=1)
    assert counted.tolist() == [0, (times < 7).sum(), (times > 7).sum()]


def test_a_walk_steps_weekly_and_is_the_same_on_any_cores():
    values = {"beta": 0.3, "walk_sd": 0.2}
    many = run(values, vary="walk", days=30, runs=2000, population=20, jobs=3)
    steps = np.diff(np.log(many.rates["beta"].to_numpy()), axis=1)
    assert np.flatnonzero(steps.any(axis=0)).tolist() == [6, 13, 20, 27]
    assert np.all(many.rates["beta"][:, 0] == 0.3)
    assert stats.kstest(steps[:, 6::7].ravel(), stats.norm(0, 0.2).cdf).pvalue > 0.001
    assert np.abs(np.corrcoef(steps[:, 6::7].T) - np.eye(4)).max() < 4 / 2000**0.5
    few = run(values, vary="walk", days=30, runs=50, population=20, jobs=1)
    assert few.states.equals(many.states.isel(run=slice(50)))
    again = run({}, daily={"beta": few.rates["beta"]}, days=30, runs=50, population=20)
    assert again.states.equals(few.states)
    assert few.by_ode() is None


def test_the_season_covariates_and_phases_multiply():
    dates = pd.date_range("2021-03-01", periods=40)
    table = pd.DataFrame({"date": dates, "masks": np.arange(40) / 40, "gamma": 0.2})[::-1]
    values = {"beta[1]": 0.5, "beta[2]": 0.2, "effect[masks]": -0.7}
    found = eb.simulate(
        "sir",
        values | {"season_cos": 0.3, "season_sin": -0.1},
        population=1000,
        start="2021-03-06",
        days=30,
        changes="2021-03-16",
        vary="season",
        covariates=table,
    )
    angle = 2 * np.pi * ((dates[5:35] - pd.Timestamp("2000-01-01")).days + 0.5) / 365.25
    exponent = 0.3 * np.cos(angle) - 0.1 * np.sin(angle) - 0.7 * np.arange(5, 35) / 40
    np.testing.assert_allclose(
        found.rates["beta"][0], np.repeat([0.5, 0.2], [10, 20]) * np.exp(exponent)
    )
    assert np.all(found.rates["gamma"] == 0.2)
    assert str(found.observe().start[0]) == "2021-03-06"
    with pytest.raises(eb.EpibayesError, match="give that start to simulate"):
        found.observe(start="2024-01-01")


def test_a_season_peaks_on_its_date():
    values = {"beta": 0.3, "season_amplitude": 0.4, "season_peak": "2024-02-10"}
    rates = run(values, vary="season", days=365).rates["beta"].to_numpy()[0]
    assert rates.argmax() == 40
    assert [rates.min(), rates.max()] == pytest.approx(0.3 * np.exp([-0.4, 0.4]), rel=1e-4)


def test_a_default_step_suits_the_fastest_day():
    late = run({"beta": 0.1, "beta[2]": 8}, changes=3, days=6, method="binomial")
    assert late.step == run({"beta": 8}, days=6, method="binomial").step


@pytest.mark.parametrize(
    ("fixed", "settings", "message"),
    [
        ({}, {"daily": {"beta": [1, 1, -1, 1]}}, "negative or not finite on day 2"),
        ({}, {"daily": {"beta": [1, 1, 1]}}, "no value for 2024-01-04"),
        ({}, {"daily": {"beta": [1, np.nan, 1, 1]}}, "no value for 2024-01-02"),
        ({}, {"daily": {"beta": np.ones((4, 4))}}, "4 x 4 values"),
        ({}, {"daily": {"beta": "high"}}, "one number for each day"),
        ({}, {"daily": {"bta": [1] * 4}}, "Did you mean 'beta'"),
        ({"beta": 1}, {"daily": {"beta": [1] * 4}}, "both one value and one for each day"),
        ({"beta": 1}, {"changes": [2]}, "needs the value that follows"),
        ({"beta": 1}, {"changes": {2: 0.5}}, "The values go in fixed"),
        ({"beta[2]": 1}, {"changes": [2]}, r"no value for beta\[1\]"),
        ({"beta": 1, "beta[2]": 1}, {"changes": ["2025-01-01"]}, "outside the simulation"),
        ({"beta": 1, "beta[2]": 1}, {"changes": [2.5]}, "whole days"),
        ({"beta": 1, "beta[2]": 1}, {"changes": [3, 2]}, "in order of time"),
        ({"beta": 1, "beta[2]": 1, "beta[3]": 1}, {"changes": [2]}, r"Nothing uses beta\[3\]"),
        ({"beta": 1, "walk_sd": 1}, {}, "It is for vary='walk'"),
        ({"beta": 1}, {"vary": "walk"}, "no value for walk_sd"),
        ({"beta": 1, "walk_sd": -1}, {"vary": "walk"}, "cannot be negative"),
        ({"beta": 1, "walk_sd": 1}, {"vary": "walk", "days": 1e12}, "fewer runs or days"),
        ({"beta": 1, "season_amplitude": 1}, {"vary": "season"}, "date of a peak"),
        ({"beta": 1}, {"covariates": {"x": [1] * 4}}, r"no value for effect\[x\]"),
        ({"beta": 1, "effect[x]": 999}, {"covariates": {"x": [0, 0, 0, 1]}}, "on day 3"),
        ({"beta": 1}, {"rate": "gamma"}, "Add changes="),
    ],
)
def test_impossible_changes_are_refused(fixed, settings, message):
    with pytest.raises(eb.EpibayesError, match=message):
        run(fixed, **{"days": 4} | settings)


def test_the_command_mirrors_the_fit(tmp_path):
    (tmp_path / "towns.csv").write_text("region,population\na,500\nb,900\n")
    rows = "".join(f"2022-05-0{day + 1},{value}\n" for day, value in enumerate([-1, 0, 0.5, 2]))
    (tmp_path / "heat.csv").write_text(f"date,heat\n{rows}")
    line = "--model sir --set gamma=0.2 --set beta=0.5 --set beta[2]=0.1 --set beta[2][b]=0.3"
    line += " --change 2022-05-03 --start 2022-05-01 --days 4 --covariate heat --set effect[heat]=1"
    files = ["--regions", tmp_path / "towns.csv", "--covariate-file", tmp_path / "heat.csv"]
    done = CliRunner().invoke(simulate, [*line.split(), *map(str, files), "--rates"])
    assert done.exit_code == 0, done.exception
    table = pd.read_csv(io.StringIO(done.stdout)).pivot(index="region", columns="time")
    truth = np.array([[0.5, 0.5, 0.1, 0.1], [0.5, 0.5, 0.3, 0.3]]) * np.exp([-1, 0, 0.5, 2])
    np.testing.assert_allclose(table["beta"], truth)
