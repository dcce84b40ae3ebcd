"""Every ODE solver brings a wave back from a deep trough on time."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epibayes as eb
from epibayes.inference.point_estimates.least_squares.curves import Segment
from epibayes.model.compartments.flows import Flow
from epibayes.model.phased_model import PhasedModel
from epibayes.simulation.analytic import structure
from epibayes.simulation.ode import solve_daily

pytestmark = pytest.mark.slow

N = 1e4


def in_logs(values, days, s=N - 2, e=1.0, i=1.0):
    """The log of I in SEIRS on each day; without sigma, in SIRS."""
    beta, gamma, xi, sigma = (values.get(name) for name in ("beta", "gamma", "xi", "sigma"))

    def slopes(_, y):
        s, log_e, log_i = y
        latent, ill = np.exp(log_e) * bool(sigma), np.exp(log_i)
        change = xi * (N - s - latent - ill) - beta * s * ill / N
        if not sigma:
            return [change, 0, beta * s / N - gamma]
        ratio = np.exp(log_i - log_e)
        return [change, beta * s / N * ratio - sigma, sigma / ratio - gamma]

    start, times = [s, np.log(e), np.log(i)], np.arange(days + 1)
    return solve_ivp(slopes, (0, days), start, "DOP853", times, rtol=1e-11, max_step=0.5).y[2]


SIRS = {"beta": 6, "gamma": 2, "xi": 0.002}


@pytest.mark.parametrize(
    ("name", "values", "initial"),
    [
        ("sirs", SIRS, {"S": N - 2, "I": 1, "R": 1}),
        ("seirs", SIRS | {"sigma": 2}, {"S": N - 2, "E": 1, "I": 1, "R": 0}),
    ],
)
def test_a_trajectory(name, values, initial):
    truth = in_logs(values, 420)
    found = solve_daily(eb.get_model(name), values, {}, initial, N, 420).people["I"][0]
    assert truth.min() < -60 < 0 < truth[300:].max()
    assert np.log(found) == pytest.approx(truth, abs=1e-3)


def test_a_trajectory_below_the_least_float():
    values = {"beta": 18, "gamma": 6, "sigma": 6, "xi": 0.0003}
    truth = in_logs(values, 2800)
    initial = {"S": N - 2, "E": 1, "I": 1}
    found = solve_daily(eb.get_model("seirs"), values, {}, initial, N, 2800).people["I"][0]
    shown = truth > -600
    assert truth.min() < -750 and truth[1000:].max() > 0
    assert np.log(found[shown]) == pytest.approx(truth[shown], abs=0.01)


def test_solvers_that_start_in_a_trough():
    model, initial = eb.get_model("sirs"), {"S": N / 10, "I": 1e-30, "R": 0.9 * N}
    truth = in_logs(SIRS, 420, s=N / 10, i=1e-30)
    phased = PhasedModel(model.replace(fixed=SIRS))
    segment = Segment(phased, 0, N, initial, (0, 420), [], [], "squares", 0)
    for found in (
        segment.solve(np.empty((1, 0)))[0]["I"][0],
        solve_daily(model, SIRS, {}, initial, N, 420).people["I"][0],
    ):
        assert np.log(found) == pytest.approx(truth, abs=1e-3)


def test_a_simulation_warns_of_a_trough_that_it_cannot_hold():
    options = {"population": N, "days": 3000, "method": "ode"}
    with pytest.warns(eb.EpibayesWarning, match=r"later wave.*\+imports"):
        eb.simulate("sirs", SIRS | {"xi": 0.0002}, **options)
    assert not eb.simulate("sirs", SIRS | {"xi": 0}, **options).warnings


def test_the_final_size_counts_a_wave_that_follows_a_trough():
    flows = {"a": "S -> I: 6 * S * I / N", "b": "I -> R: 2 * I", "c": "V -> S: 0.002 * V"}

    def slopes(_, y):
        new = 6 * y[0] * np.exp(y[1]) / N
        return [0.002 * y[2] - new, 6 * y[0] / N - 2, -0.002 * y[2], new]

    start = [999, 0, 9000, 1]
    truth = solve_ivp(slopes, (0, 5000), start, "DOP853", rtol=1e-11, atol=1e-11, max_step=2)
    found = eb.theory(eb.Model("own", flows), population=N, initial={"I": 1, "V": 9000})
    assert truth.y[3, -1] > 3000
    assert found.final_size == pytest.approx(truth.y[3, -1], rel=1e-6)


def test_theory_with_many_stages_evaluates_few_rates(monkeypatch):
    calls = []

    def counted(function):
        return lambda *arguments: calls.append(1) or function(*arguments)

    monkeypatch.setattr(structure, "evaluate", counted(structure.evaluate))
    monkeypatch.setattr(Flow, "rate_at", counted(Flow.rate_at))
    values = {"beta": 0.5, "gamma": 0.2, "sigma": 0.3}
    found = eb.theory(eb.get_model("seir").with_stages(E=30, I=30), values, population=N)
    assert len(calls) < 20_000
    assert found.final_size == pytest.approx(eb.theory("seir", values, population=N).final_size)


def test_a_hazard_written_with_exp_keeps_its_digits_in_a_trough():
    flows = {**eb.get_model("sirs").flows, "infection": "S -> I: S * (1 - exp(-beta * I / N))"}
    model, initial = eb.Model("own", flows), {"S": N / 10, "I": 1e-30, "R": 0.9 * N}
    truth = in_logs(SIRS, 200, s=N / 10, i=1e-30)
    run = eb.simulate(model, SIRS, population=N, initial=initial, days=200, method="ode")
    for found in (
        run.to_frame()["I"],
        solve_daily(model, SIRS, {}, initial, N, 200).people["I"][0],
    ):
        assert np.log(np.array(found)) == pytest.approx(truth, abs=1e-3)


@pytest.mark.parametrize("hazard", ["1 - exp(-0.6 * I / N)", "log(1 + 0.6 * I / N)"])
def test_the_final_size_of_a_hazard_that_a_trace_rounds_to_zero(hazard):
    model = eb.Model("own", {"a": f"S -> I: S * ({hazard})", "b": "I -> R: 0.2 * I"})

    def slopes(_, y):
        force = 0.6 * y[1] / N
        new = y[0] * (np.log1p(force) if "log" in hazard else -np.expm1(-force))
        return [-new, new - 0.2 * y[1]]

    left = solve_ivp(slopes, (0, 500), [N - 1, 1], "DOP853", rtol=1e-11, atol=1e-11).y[0, -1]
    assert eb.theory(model, population=N).final_size == pytest.approx(N - left, rel=1e-6)
