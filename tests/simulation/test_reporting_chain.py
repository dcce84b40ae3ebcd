"""Simulation.observe with delays, weekdays, a fraction, incomplete counts and other streams."""

import io

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import epibayes as eb
from epibayes.cli.commands.simulate import simulate
from epibayes.model.families import FAMILIES, Poisson

pytestmark = pytest.mark.slow

VALUES = {"beta": 0.5, "gamma": 0.2, "p_ward": 0.2, "p_icu": 0.3, "p_death": 0.4}
VALUES |= {"gamma_ward": 0.15, "gamma_icu": 0.1}
DELAY = "gamma(3, 0.8)"


def outbreak(method="ode", **settings):
    settings = {"population": 1e12, "initial": {"I": 1e9}, "days": 30} | settings
    return eb.simulate("sir+hospital", VALUES, method=method, **settings)


def within(days):
    """The chance that a report is in by the end of each later day, for an event at any hour."""
    moments = np.add.outer(np.arange(days), (np.arange(1000) + 0.5) / 1000)
    return stats.gamma.cdf(moments, 3, scale=1 / 0.8).mean(axis=1)


@pytest.mark.parametrize(("method", "every"), [("ode", 1), ("ode", 0.5), ("tau-leap", 1)])
@pytest.mark.parametrize("period", [1, 7])
def test_the_chain_in_its_order(method, every, period):
    run = outbreak(method, every=every, start="2024-03-06")  # a Wednesday
    days = 30 // period * period
    true = run.flows["admission"].to_numpy()[0, 1:].reshape(30, -1).sum(axis=1)[:days]
    chances = np.diff(within(days), prepend=0)
    truth = np.array([true[: day + 1] @ chances[day::-1] for day in range(days)])
    truth *= 0.3 * np.resize([3, 4, 5, 6, 7, 1, 2], days) / 4 * within(days)[::-1]
    seen = run.observe(
        counts="admission",
        period=period,
        delay=DELAY,
        weekday=[1, 2, 3, 4, 5, 6, 7],
        reported=0.3,
        incomplete=DELAY,
        noise="none",
    )
    # The longest 0.1% of each delay is cut off, and whole people draw their own.
    np.testing.assert_allclose(seen.count, truth.reshape(-1, period).sum(axis=1), rtol=0.005)


def test_whole_people_are_each_reported_once():
    run = outbreak("gillespie", population=3000, initial={"I": 20}, days=150, events=True)
    seen = run.observe(delay=DELAY, noise="none").count
    assert seen.sum() == run.flows["infection"].sum()
    cases = run.line_list(delay=DELAY).dropna()
    waits = cases["report"] - cases["onset"]
    assert stats.kstest(waits, stats.gamma(3, scale=1 / 0.8).cdf).pvalue > 0.001


def test_other_flows_and_compartments_have_noise_of_their_own():
    run = outbreak(days=200, population=1e13, initial={"I": 1e6})
    beds = run.observe(counts=["H", "C"], period=5, noise="none", reported=0.5)
    assert beds.observe == "prevalence"
    np.testing.assert_allclose(beds.count, (run.states["H"] + run.states["C"])[0, 5::5] / 2, atol=1)
    errors = [
        run.observe(counts=name, phi_inv=0.01).count / run.flows[name].to_numpy()[0, 1:]
        for name in ("admission", "recovery")
    ]
    assert abs(np.corrcoef(errors)[0, 1]) < 4 / 200**0.5


def test_a_compartment_is_counted_over_its_stages():
    model = eb.get_model("sir").with_stages(I=2)
    run = eb.simulate(model, {"beta": 0.5, "gamma": 0.2}, population=500, initial={"I": 9}, days=9)
    both = (run.states["I_1"] + run.states["I_2"])[0, 1:]
    np.testing.assert_array_equal(run.observe(counts="I", noise="none").count, both)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"counts": "admissions"}, "Did you mean 'admission'"),
        ({"counts": ["H", "death"]}, "either flows"),
        ({"counts": "H", "kind": "incidence"}, "Cannot count H as incidence"),
        ({"counts": "H", "delay": DELAY}, "Delays apply to new cases"),
        ({"weekday": True}, "seven multipliers"),
        ({"weekday": [1, 1, 1, 1, 1, 1, -1]}, "seven multipliers"),
        ({"reported": 30}, "is a fraction"),
        ({"delay": "soon"}, "expected a distribution"),
        ({"incomplete": 2}, "Simulate with every=1"),
    ],
)
def test_impossible_reporting_is_refused(settings, message):
    with pytest.raises(eb.EpibayesError, match=message):
        outbreak(every=2).observe(period=2, **settings)


def test_the_command_takes_the_chain():
    line = "--model sir+hospital --population 1e12 --initial I=1e9 --days 30 --method ode"
    line += "".join(f" --set {name}={value}" for name, value in VALUES.items())
    line += " --counted death --weekday 1,1,1,1,1,2,0 --reported 0.5 --incomplete 2"
    done = CliRunner().invoke(simulate, [*line.split(), "--delay", DELAY])
    assert done.exit_code == 0, done.exception
    settings = {"weekday": [1, 1, 1, 1, 1, 2, 0], "reported": 0.5, "incomplete": 2, "delay": DELAY}
    expected = outbreak().observe(counts="death", **settings).count
    np.testing.assert_array_equal(pd.read_csv(io.StringIO(done.stdout))["count"], expected)


def test_a_new_family_needs_only_its_row_in_the_table(monkeypatch):
    class Tripled(Poisson):
        def exposure(self):
            return 3.0

        def draw(self, expected, values, rng):
            return np.floor(expected)

    monkeypatch.setitem(FAMILIES, "tripled", Tripled)
    run = outbreak()
    truth = np.floor(3 * run.states["H"][0, 1:])
    np.testing.assert_array_equal(run.observe(counts="H", noise="tripled").count, truth)
    with pytest.raises(eb.EpibayesError, match="has no phi_inv"):
        run.observe(noise="tripled", phi_inv=0.1)
