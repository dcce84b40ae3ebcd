"""The R(t) of each method other than nuts, against closed forms."""

import io
from dataclasses import replace

import numpy as np
import pytest
from methods import CHANGE, GAMMA_PRIORS, ORIGIN, POPULATION, daily_outbreak, fit_daily
from scipy.integrate import solve_ivp

import epibayes as eb

INTERVALS = [f"{name}_{end}" for name in ("R", "growth", "doubling") for end in ("lower", "upper")]
PHASE = np.repeat([0, 1], CHANGE)


@pytest.fixture(scope="module")
def states():
    return daily_outbreak(0)


def by_day(values, name):
    return np.stack([values[f"{name}[1]"], values[f"{name}[2]"]], axis=-1)[..., PHASE]


def assert_summarises(table, name, draws):
    expected = np.quantile(draws.reshape(-1, len(table)), [0.5, 0.025, 0.975], axis=0)
    assert pytest.approx(expected) == table[[name, f"{name}_lower", f"{name}_upper"]].to_numpy().T


def test_poisson_has_the_susceptible_at_the_start_of_each_day(states):
    fit = fit_daily(states, priors=GAMMA_PRIORS, draws=100)
    table, gamma = fit.tables["transmission"], fit.draws["gamma"][..., None]
    new = by_day(fit.draws, "beta") * (1 - states.confirmed[:-1] / POPULATION)
    assert (table["date"] == states.dates[1:]).all()
    assert_summarises(table, "R", new / gamma)
    assert table["R_above_1"].tolist() == pytest.approx(np.mean(new > gamma, axis=(0, 1)))
    assert 2 ** (1 / table["doubling"].to_numpy()) == pytest.approx(
        1 + np.median(new - gamma, (0, 1))
    )


def test_difference_gives_the_growth_of_its_own_daily_steps(states):
    fit = eb.fit("sir", states, method="difference", changes=str(ORIGIN + CHANGE))
    table = fit.tables["transmission"]
    expected = by_day(fit.estimates, "R0") * (1 - states.confirmed[:-1] / POPULATION)
    assert table["R"].to_numpy() == pytest.approx(expected)
    assert states.active[0] * np.exp(table["growth"][0]) == pytest.approx(fit.expected[0, 0, 0])
    assert table[[*INTERVALS, "R_above_1"]].isna().all(axis=None)


def test_markov_has_no_r_since_its_infections_do_not_depend_on_the_cases(states):
    assert "transmission" not in eb.fit("sir", states, method="markov").tables


@pytest.mark.parametrize("method", ["poisson", "difference"])
def test_a_day_whose_state_is_unknown_has_no_r(states, method):
    gap = replace(states, confirmed=np.where(np.arange(41) == 39, np.nan, states.confirmed))
    options = {"priors": GAMMA_PRIORS, "draws": 10} if method == "poisson" else {}
    fit = eb.fit("sir", gap, method=method, window=CHANGE, **options)
    table = fit.tables["transmission"].set_index("date")
    assert table["R"].isna().tolist() == [False] * 39 + [True]
    assert table.iloc[-1].isna().all()
    assert f"On {ORIGIN + 39}, R(t) is" in " ".join(repr(fit).split())


def test_a_window_without_removals_has_growth_but_no_r():
    table = eb.StateTable(ORIGIN + np.arange(3), [10, 12, 18], [0, 0, 3], population=1e12)
    with pytest.warns(eb.EpibayesWarning, match="no value follows"):
        found = eb.fit("sir", table, method="difference", window=1).tables["transmission"]
    assert found["R"].tolist() == pytest.approx([np.nan, 2], nan_ok=True)
    assert found["growth"].tolist() == pytest.approx(np.log([12 / 10, 15 / 12]))


def case_times(text, **options):
    return eb.read_case_times(
        io.StringIO(text.replace("|", "\n")), population=10, quiet=True, **options
    )


def test_a_log_of_events_has_each_days_mean_state():
    log = case_times("time,source,target|1.5,E,I|2.25,S,E|4,I,R|4.5,E,I", initial={"E": 1}, end=5)
    priors = dict.fromkeys(("beta", "sigma", "gamma"), "gamma(1, 1)")
    fit = eb.fit("seir", log, method="events", priors=priors, draws=100)
    beta, sigma, gamma = (fit.draws[name][..., None] for name in priors)
    new = beta * np.array([9, 9, 8.25, 8, 8]) / 10
    assert_summarises(fit.tables["transmission"], "R", new / gamma)
    growth = (np.sqrt((sigma - gamma) ** 2 + 4 * sigma * new) - sigma - gamma) / 2
    assert_summarises(fit.tables["transmission"], "growth", growth)


@pytest.mark.sampling
def test_sampled_times_have_the_susceptible_of_each_draw():
    """Whole days leave the times unknown, but not each day's infections."""
    cases = case_times("infection,removal|0,3|1,4|1,2|3,5")
    fit = eb.fit("sir", cases, method="events", draws=240)
    well = np.array([9.5, 8, 7, 6.5, 6, 6])
    assert_summarises(fit.tables["transmission"], "R", fit.draws["R0"][..., None] * well / 10)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The residuals run in streaks")
def test_least_squares_has_the_estimates_r_and_the_interval_of_its_refits(states):
    fit = eb.fit("sir", states, method="least-squares", window=CHANGE, draws=20)

    def r_of(values, phase):
        beta, gamma, row = values[f"beta[{phase}]"], values[f"gamma[{phase}]"], (phase - 1) * CHANGE

        def slopes(_, y):
            return -beta * y[0] * y[1], beta * y[0] * y[1] - gamma * y[1]

        start = 1 - states.confirmed[row] / POPULATION, states.active[row] / POPULATION
        noons = np.arange(CHANGE) + 0.5
        return (
            beta
            / gamma
            * solve_ivp(slopes, (0, CHANGE), start, t_eval=noons, rtol=1e-8, atol=1e-12).y[0]
        )

    table = fit.tables["transmission"]
    assert table["R"].to_numpy() == pytest.approx(
        np.append(*(r_of(fit.estimates, k) for k in (1, 2))), 1e-3
    )
    refits = [r_of({k: v[0, n] for k, v in fit.draws.items()}, 2) for n in range(20)]
    ends = table[["R_lower", "R_upper"]].to_numpy()[CHANGE:].T
    assert ends == pytest.approx(np.quantile(refits, [0.025, 0.975], axis=0), rel=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The objective is lower still")
def test_r_has_no_interval_where_least_squares_gives_r0_none():
    days, about = ORIGIN + np.arange(12), {"population": 1e12, "observe": "prevalence"}
    cases = eb.CaseSeries(
        days, days, 100 * np.exp(0.2 * np.arange(1, 13)), initial={"I": 100}, **about
    )
    with pytest.warns(eb.EpibayesWarning, match="cannot tell beta and gamma apart"):
        table = eb.fit("sir", cases, method="least-squares", draws=10).tables["transmission"]
    assert table["growth"].to_numpy() == pytest.approx(0.2, rel=1e-3)
    assert table[[*INTERVALS, "R_above_1"]].isna().all(axis=None)
