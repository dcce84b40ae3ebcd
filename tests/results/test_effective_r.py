"""R(t) and growth from the infections per infected person, against formulas written out here."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import epibayes as eb
from epibayes.forecasting.projection import project
from epibayes.results.effective_r import effective_r, effective_r_by_day
from epibayes.simulation.ode import solve_daily

N, RECOVERY = 1e5, "I -> R: 0.2 * I"
MODELS = {}


def declared(*flows):
    if flows not in MODELS:
        MODELS[flows] = eb.Model("own", {f"flow{k}": flow for k, flow in enumerate(flows)})
    return MODELS[flows]


def r_and_growth(model, **people):
    return tuple(map(float, effective_r(model, {**people, "N": N})))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate", "per_case"),
    [
        ("0.5 * S * I / N", lambda s, i: 0.5 * s / N),
        ("0.5 * S * I / (S + I + R)", lambda s, i: 0.5 * s / N),
        ("0.5 * S * I / N / (1 + 30 * I / N)", lambda s, i: 0.5 * s / (N + 30 * i)),
        ("exp(-9 * I / N) * 0.5 * S * I / N", lambda s, i: 0.5 * s / N * np.exp(-9 * i / N)),
        ("0.5 * S * I ^ 0.9 / N", lambda s, i: 0.5 * s / N * i**-0.1),
        ("0.5 * S * I * I / N", lambda s, i: 0.5 * s * i / N),
        ("S * (1 - exp(-0.5 * I / N))", lambda s, i: -s * np.expm1(-0.5 * i / N) / i),
        ("S * log(1 + 0.5 * I / N)", lambda s, i: s * np.log1p(0.5 * i / N) / i),
        ("S * min(0.5 * I / N, 0.01)", lambda s, i: s * min(0.5 / N, 0.01 / i)),
        ("S * (0.5 * I + 7) / (S + I + R)", lambda s, i: 0.5 * s / N),  # with imports
    ],
)
@given(st.floats(0.05, 0.6), st.floats(-20, 4.5))
def test_r_is_infections_per_case_times_the_days_infectious(rate, per_case, share, digits):
    s, i = share * N, 10**digits
    r, growth = r_and_growth(declared(f"S -> I: {rate}", RECOVERY), S=s, I=i, R=N - s - i)
    assert r == pytest.approx(per_case(s, i) / 0.2, rel=1e-7)
    assert growth == pytest.approx(per_case(s, i) - 0.2, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("rate", ["S * I / N / (1 + I / 9)", "S * (I + 3) / (S + I + R)"])
def test_with_no_one_infected_r_is_that_of_a_first_case(rate):
    found = r_and_growth(declared(f"S -> I: {rate}", RECOVERY), S=N / 2, I=0.0, R=N / 2)
    assert found == pytest.approx((2.5, 0.3))


def test_the_latent_dilute_contacts_and_each_kind_of_case_has_its_own_weight():
    model = declared(
        "S -> E: 0.6 * S * (I + 0.5 * A) / (S + E + I + A + R)",
        *("E -> I: 0.1 * E", "E -> A: 0.3 * E", RECOVERY, "A -> R: 0.4 * A"),
    )
    r, _ = r_and_growth(model, S=5e4, E=2e4, I=4e3, A=2e4, R=6e3)
    assert r == pytest.approx(0.3 * (0.25 / 0.2 + 0.75 * 0.5 / 0.4))


def test_stages_leave_r_as_it_is():
    model = declared("S -> I: S * I / N / (1 + I / 1e4)", RECOVERY).with_stages(I=3)
    assert r_and_growth(model, S=6e4, I_1=2e4, I_2=1e4, I_3=0.0, R=1e4)[0] == pytest.approx(
        0.6 / 4 / 0.2
    )


def test_only_the_route_that_saturates_is_slowed():
    model = declared(
        "S -> I: S * (0.3 * I / N + 0.1 * W / (50 + W))", RECOVERY, "-> W: I", "W -> : 2 * W"
    )
    r, _ = r_and_growth(model, S=5e4, I=1e3, W=1e5, R=4.9e4)
    assert r == pytest.approx((0.15 + 5e3 / (50 + 1e5) / 2) / 0.2)


def test_recovery_that_slows_when_many_are_ill():
    model = declared("S -> I: 0.5 * S * I / N", "I -> R: 0.2 * I / (1 + I / 1e4)")
    assert r_and_growth(model, S=5e4, I=1e4, R=4e4) == pytest.approx((2.5, 0.15))


def test_hosts_and_vectors_with_a_total_of_hosts():
    model = declared(
        *("S -> I: 0.3 * S * W / (S + I + R)", RECOVERY),
        *("V -> W: 0.4 * V * I / (S + I + R)", "W -> V: 0.1 * W"),
    )
    r, _ = r_and_growth(model, S=1e4, I=5e3, R=5e3, V=6e4, W=2e4)
    assert r**2 == pytest.approx(0.15 / 0.1 * 1.2 / 0.2)


def test_a_strain_that_no_one_has_is_left_out():
    model = declared("S -> I: 0.1 * S * I / N", "S -> J: S * J / N", RECOVERY, "J -> R: 0.2 * J")
    trajectory = solve_daily(model, {}, {}, {"S": N - 1, "I": 1, "J": 0, "R": 0}, N, 3)
    assert effective_r_by_day(model, {}, {}, trajectory, N)[0] == pytest.approx(0.5, rel=1e-3)


@pytest.fixture(scope="module")
def saturating():
    """A fit to 50 days, and the true R at the middle of each of 60."""

    def slopes(_, y):
        new = 0.6 * y[0] * y[1] / N / (1 + 30 * y[1] / N)
        return [-new, new - 0.2 * y[1]]

    s, i = solve_ivp(slopes, (0, 60), [N - 50, 50], t_eval=np.arange(121) / 2, rtol=1e-9).y
    dates = pd.date_range("2024-01-01", periods=50)
    table = pd.DataFrame({"date": dates, "cases": np.round(-np.diff(s[::2]))[:50]})
    flows = {"infection": "S -> I: beta * S * I / N / (1 + 30 * I / N)", "recovery": RECOVERY}
    cases = eb.read_cases(table, population=N)
    fit = eb.fit(eb.Model("own", flows), cases, initial={"I": 50}, noise="poisson", reported=1)
    return fit, (3 * s / (N + 30 * i))[1::2]


@pytest.mark.sampling
def test_a_fit_and_its_forecast_give_the_true_r(saturating):
    fit, truth = saturating
    assert truth[49] < 1
    assert fit.tables["transmission"]["R"].to_numpy() == pytest.approx(truth[:50], rel=0.01)
    ahead = fit.cases.end[-1] + np.arange(1, 11)
    later, _ = project(fit, ahead[-1], {}).effective_r(slice(50, None))
    assert np.median(later, axis=0) == pytest.approx(truth[50:], rel=0.01)


@pytest.mark.sampling
def test_the_table_that_an_earlier_release_stored_is_corrected(saturating):
    from epibayes.results.saving.migrations import up_to_date

    fit, truth = saturating
    stale = {"transmission": fit.tables["transmission"].assign(R=2.13)}
    old = replace(
        fit, tables=stale, specification=None, versions=fit.versions | {"epibayes": "0.1.0"}
    )
    with pytest.warns(eb.EpibayesWarning, match="worked out again"):
        opened = up_to_date(old, {})
    assert opened.tables["transmission"]["R"].to_numpy() == pytest.approx(truth[:50], rel=0.01)
