"""The solver of trajectories, against SciPy and closed forms."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epibayes as eb
from epibayes.simulation.ode import solve_daily

N = 1e4
START = {"S": N - 5, "I": 5}


def seir_by_scipy(beta, sigma, gamma, times):
    def slopes(_, y):
        new = beta * y[0] * y[2] / N
        return [-new, new - sigma * y[1], sigma * y[1] - gamma * y[2]]

    span = 0, times[-1]
    return solve_ivp(slopes, span, [N - 5, 0, 5], "LSODA", times, rtol=1e-11, atol=1e-12).y


@pytest.mark.slow
def test_stiff_draws_among_others():
    sigmas = [0.3, 20, 3e3, 1e8]
    values = {"beta": 0.9, "gamma": 0.3, "sigma": np.array(sigmas)}
    found = solve_daily(eb.get_model("seir"), values, {}, START, N, 20)
    for draw, sigma in enumerate(sigmas):
        truth = seir_by_scipy(0.9, sigma, 0.3, np.arange(21))
        assert found.people["I"][draw] == pytest.approx(truth[2], rel=1e-5)
        assert found.flows["infection"][draw] == pytest.approx(-np.diff(truth[0]), rel=1e-5)


def test_a_draw_does_not_depend_on_the_others():
    def infected(beta):
        values = {"beta": np.array(beta), "gamma": 0.3}
        return solve_daily(eb.get_model("sir"), values, {}, START, N, 20).people["I"][0]

    assert infected([0.5, 4.0]) == pytest.approx(infected([0.5]), rel=1e-12)


def test_daily_rates_at_several_times_a_day():
    gamma = np.array([[0.1, 2.0, 0.0, 0.5], [0.3, 0.3, 1.0, 0.1]])
    found = solve_daily(eb.get_model("sir"), {"beta": 0}, {"gamma": gamma}, START, N, 4, per_day=3)
    truth = 5 * np.exp(-np.repeat(gamma / 3, 3, axis=1).cumsum(axis=1))
    assert found.people["I"][:, 1:] == pytest.approx(truth, rel=1e-5)


def test_a_quiet_day_keeps_its_digits():
    found = solve_daily(eb.get_model("sir"), {"beta": 0, "gamma": 1}, {}, START, N, 60)
    truth = 5 * np.exp(-np.arange(60)) * (1 - np.exp(-1))
    assert found.flows["recovery"][0] == pytest.approx(truth, rel=1e-3, abs=0)


@pytest.mark.slow
def test_imports_into_a_trough_below_the_least_float():
    model = eb.Model("own", {"arrival": "S -> I: tau * S / N", "recovery": "I -> R: 10 * I"})
    tau = (np.arange(100.0) >= 90)[None].astype(float)
    infected = solve_daily(model, {}, {"tau": tau}, START, N, 100).people["I"][0]
    assert infected[90] == 0
    assert infected[91:] == pytest.approx(0.1, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("rate", ["I * I", "log(I - 6)"])
def test_a_rate_without_limit_is_refused(rate):
    model = eb.Model("own", {"a": "S -> I: S * I / N", "b": f"-> I: k * {rate}"})
    with pytest.raises(eb.EpibayesError, match="Cannot solve own on day 1"):
        solve_daily(model, {"k": 1}, {}, START, N, 5)


@pytest.mark.slow
def test_nothing_slow_is_imported():
    script = (
        "import sys, epibayes.simulation.ode\n"
        "assert not {'numba', 'scipy.integrate'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
