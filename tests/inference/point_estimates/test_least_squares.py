"""Least squares, against curves from SciPy and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize

import epibayes as eb

ORIGIN, N = np.datetime64("2024-01-01"), 590_100
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The residuals run in streaks")]


def squares(model, data, **more):
    return eb.fit(model, data, method="least-squares", **{"draws": 20} | more)


def sir(rates, start, days):
    def slopes(_, y):
        new = rates[0] * y[0] * y[1] / N
        return -new, new - rates[1] * y[1]

    return integrate.solve_ivp(slopes, (0, days), start, t_eval=range(days + 1), rtol=1e-10).y


@pytest.mark.parametrize("objective", ["squares", "norms"])
def test_the_minimum_is_the_one_that_scipy_finds(objective):
    states = eb.read_states("suriname", quiet=True)
    observed = states.to_frame()[["S", "I"]].to_numpy().T

    def misfit(rates):
        norms = np.linalg.norm(sir(rates, observed[:, 0], 30) - observed, axis=1)
        return (norms**2).sum() if objective == "squares" else norms.sum() / 31

    best = optimize.minimize(misfit, [0.1, 0.1], method="Nelder-Mead", options={"xatol": 1e-8})
    fit = squares("sir", states, objective=objective)
    assert [fit.estimates["beta"], fit.estimates["gamma"]] == pytest.approx(best.x, rel=1e-4)
    assert fit.objective == pytest.approx(best.fun, rel=1e-4)
    assert "streaks" in " ".join(fit.warnings)


def test_each_phase_has_its_rates_and_outlook():
    first = sir((0.5, 0.2), (N - 3, 3), 20)
    well, ill = np.hstack([first, sir((0.1, 0.25), first[:, -1], 15)[:, 1:]])
    states = eb.StateTable(ORIGIN + np.arange(36), N - well, N - well - ill, population=N)
    fit = squares("sir", states, changes=str(ORIGIN + 20))
    found = [fit.estimates[k] for k in ("beta[1]", "gamma[1]", "beta[2]", "gamma[2]")]
    assert found == pytest.approx([0.5, 0.2, 0.1, 0.25], rel=1e-4)
    phases = fit.tables["phases"]
    assert phases["verdict"].tolist() == ["grows", "does not grow"]
    assert phases["major_outbreak"].tolist() == pytest.approx([1 - 0.4**3, 0], abs=1e-4)
    left = optimize.brentq(lambda s: np.log(s / (N - 3)) + 2.5 * (1 - s / N), 1, N / 2)
    assert phases["final_size"][0] == pytest.approx(N - left, rel=1e-4)


@pytest.mark.filterwarnings("ignore:The data cannot tell gamma and mu apart")
def test_the_sis_fit_cannot_tell_recovery_from_death():
    """With the pneumococcus constants of Kaswan and others (2020)."""
    people, truth = 150_000, {"beta": 2.857e-7 * 150_000, "gamma": 0.02011, "mu": 0.00137363}
    days = np.arange(10, 400, 10)
    ill = eb.sis_prevalence(days, **truth, population=people, initial=5000)
    dates, count = ORIGIN + days, np.random.default_rng(0).poisson(ill)
    about = {"population": people, "observe": "prevalence", "initial": {"I": 5000}}
    fit = squares("sis+births", eb.CaseSeries(dates - 9, dates, count, **about))
    assert "cannot tell gamma and mu apart" in " ".join(fit.warnings)
    assert fit.summary().loc[["gamma", "mu"], "lower"].isna().all()
    found = fit.estimates
    assert found["beta"] == pytest.approx(truth["beta"], rel=0.01)
    assert found["gamma"] + found["mu"] == pytest.approx(0.02011 + 0.00137363, rel=0.01)
    assert fit.summary().loc["R0", "sd"] > 0


def test_the_bootstrap_has_the_spread_of_the_linearised_estimate():
    def new_cases(rates):
        return -np.diff(sir(rates, (N - 100, 100), 60)[0])

    truth, dates = np.array([0.45, 0.2]), ORIGIN + np.arange(60)
    curve = new_cases(truth)
    slopes = np.column_stack([(new_cases(truth + h) - curve) / 1e-5 for h in 1e-5 * np.eye(2)])
    expected = np.sqrt(np.linalg.pinv(slopes) ** 2 @ curve)
    sds = []
    for seed in range(4):
        count = np.random.default_rng(seed).poisson(curve)
        cases = eb.CaseSeries(dates, dates, count, population=N, initial={"I": 100})
        sds.append(squares("sir", cases, draws=60).summary().loc[["beta", "gamma"], "sd"])
    assert np.mean(sds, axis=0) == pytest.approx(expected, rel=0.25)


@pytest.mark.filterwarnings("ignore:The search stopped at the limit")
def test_a_rate_that_would_run_away_stops_and_gets_no_interval():
    """With no latent period in the data, seir only improves as onset gets faster."""
    dates, ill = ORIGIN + np.arange(12), sir((0.5, 0.2), (N - 100, 100), 12)[1, 1:]
    cases = eb.CaseSeries(dates, dates, ill, population=N, observe="prevalence", initial={"I": 100})
    fit = squares("seir", cases, fixed={"beta": 0.5, "gamma": 0.2}, draws=10)
    assert 20 < fit.estimates["sigma"] <= 24
    assert "sigma" not in fit.draws
    assert "limit of sigma" in " ".join(fit.warnings)


def test_those_who_leave_the_model_do_not_return_at_a_change():
    model = eb.Model("si", {"in": "S -> I: beta * S * I / N", "out": "I -> : gamma * I"})
    first = sir((0.6, 0.2), (N - 1000, 1000), 15)
    well = np.append(first[0], sir((0.3, 0.2), first[:, -1], 10)[0, 1:])
    dates = ORIGIN + np.arange(25)
    cases = eb.CaseSeries(dates, dates, -np.diff(well), population=N, initial={"I": 1000})
    fit = squares(model, cases, changes=str(dates[15]), fixed={"gamma": 0.2}, draws=10)
    assert [fit.estimates["beta[1]"], fit.estimates["beta[2]"]] == pytest.approx([0.6, 0.3], 1e-5)
    with pytest.raises(eb.EpibayesError, match=r"no compartment for the .* people removed"):
        squares(model, eb.read_states("suriname", quiet=True))


@pytest.mark.parametrize("changes", [[], ["2024-01-12"]])
def test_a_table_that_starts_before_its_first_case_is_told_where_to_start(changes):
    dates, totals = pd.date_range("2024-01-01", periods=20), np.maximum(np.arange(20) - 3, 0) ** 2
    table = pd.DataFrame({"date": dates, "confirmed": totals, "recovered": totals // 3})
    states = eb.read_states(table, confirmed="confirmed", recovered="recovered", population=10_000)
    with pytest.raises(eb.EpibayesError, match="with start='2024-01-05'"):
        eb.fit("sir", states, method="least-squares", changes=changes)
