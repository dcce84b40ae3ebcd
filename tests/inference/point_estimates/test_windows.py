"""The markov and difference methods, against Suriname's figures and their own processes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import epibayes as eb

# Window: u and v of Pieka (2021); then mean absolute errors from a separate program.
SURINAME = {
    30: ([129], [0.08225], [81.7, 57.1, 63.3], [271.7, 111.8, 170.1]),
    14: ([146, 121, 68], [0.08310, 0.08077, 0.08661], [40.7, 41.4, 38.1], [26.1, 39.4, 34.5]),
    7: (
        [133, 159, 148, 94, 68],
        [0.08766, 0.07854, 0.08851, 0.07303, 0.08661],
        [23.4, 34.2, 23.0],
        [27.1, 39.2, 22.6],
    ),
}


@pytest.fixture(scope="module")
def suriname():
    return eb.read_states("suriname", quiet=True)


def stepped(beta, gamma, fatality=0.0, days=20, population=1e6):
    confirmed, removed = [100.0], [0.0]
    for _ in range(days):
        ill = confirmed[-1] - removed[-1]
        confirmed.append(confirmed[-1] + beta * (1 - confirmed[-1] / population) * ill)
        removed.append(removed[-1] + gamma * ill)
    deaths, dates = fatality * np.array(removed), np.datetime64("2024-01-01") + np.arange(days + 1)
    return eb.StateTable(dates, confirmed, removed - deaths, deaths, population=population)


@pytest.mark.parametrize("window", SURINAME)
def test_suriname(suriname, window):
    u, v, *errors = SURINAME[window]
    fits = [eb.fit("sir", suriname, method=m, window=window) for m in ("markov", "difference")]
    assert (fits[0].tables["phases"]["u"] * 1e6).round().tolist() == u
    assert fits[0].tables["phases"]["v"].round(5).tolist() == v
    assert [fit.tables["errors"]["mean"].round(1).tolist() for fit in fits] == errors


def test_the_errors_and_the_t_test_are_those_of_the_fitted_values(suriname):
    fits = [eb.fit("sir", suriname, method=m, window=14) for m in ("difference", "markov")]
    a, b = (
        (rows["fitted"] - rows["observed"]).abs().to_numpy().reshape(-1, 3)
        for rows in (fit.tables["fitted"] for fit in fits)
    )
    assert fits[0].tables["errors"]["sd"].tolist() == pytest.approx(a.std(axis=0))
    for fit in fits:
        expected = stats.ttest_ind(a, b, equal_var=False).pvalue
        assert fit.tables["t_test"]["p"].tolist() == pytest.approx(expected)
        assert "autocorrelation" in " ".join(fit.remarks)


@pytest.mark.slow
@settings(max_examples=15)
@given(st.floats(0.05, 0.9), st.floats(0.05, 0.6), st.floats(0.01, 0.5))
def test_difference_inverts_its_own_equation(beta, gamma, fatality):
    fit = eb.fit("sird", stepped(beta, gamma, fatality), method="difference")
    found = [fit.estimates[name] for name in ("beta", "gamma", "fatality", "R0")]
    assert found == pytest.approx([beta, gamma, fatality, beta / gamma], rel=1e-5)
    assert fit.tables["rolling_errors"]["mean"].max() < 0.1


def test_a_rolling_prediction_is_what_the_data_until_then_give(suriname):
    rolling = eb.fit("sir", suriname, method="markov").tables["rolling"]
    origins = rolling["origin"].unique()
    assert [day.day for day in origins] == [8, 13, 18, 23, 28]
    then = eb.read_states("suriname", start="2020-08-06", end="2020-08-13", quiet=True)
    fit = eb.fit("sir", then, method="markov")
    u, v = fit.estimates["u"], fit.estimates["v"]
    matrix = np.array([[1 - u, u, 0], [0, 1 - v, v], [0, 0, 1]])
    state = then.to_frame()[["S", "I", "R"]].to_numpy()[-1]
    expected = np.ravel([state @ np.linalg.matrix_power(matrix, k) for k in range(1, 6)])
    assert rolling["predicted"][rolling["origin"] == origins[1]].tolist() == pytest.approx(expected)
    assert fit.tables["projection"]["mean"].tolist() == pytest.approx(expected)


@pytest.mark.parametrize("method", ["markov", "difference"])
def test_a_day_with_nobody_infectious_is_left_out(method):
    dates = np.datetime64("2024-01-01") + np.arange(5)
    table = eb.StateTable(dates, [4, 4, 4, 8, 10], [0, 2, 4, 4, 5], population=100)
    with pytest.warns(eb.EpibayesWarning, match="Nobody is infectious at the start of 2024-01-04"):
        fit = eb.fit("sir", table, method=method)
    removal = fit.estimates["v" if method == "markov" else "gamma"]
    assert removal == pytest.approx(np.mean([2 / 4, 2 / 2, 1 / 4]))
    assert np.isfinite([*fit.estimates.values(), fit.objective, fit.rmse]).all()


def test_a_window_without_removals_costs_no_other_its_numbers():
    dates = np.datetime64("2024-01-01") + np.arange(4)
    table = eb.StateTable(dates, [10, 12, 18, 18], [0, 0, 3, 7], [0, 0, 1, 1], population=1e9)
    with pytest.warns(eb.EpibayesWarning, match="phase 1 .* no value follows for fatality"):
        found = eb.fit("sird", table, method="difference", window=1).estimates
    assert (found["gamma[1]"], found["fatality[3]"], found["R0[3]"]) == (0, 0, 0)
    assert not {"R0[1]", "fatality[1]"} & found.keys()
    assert [found["R0[2]"], found["infectious_period[3]"]] == pytest.approx([6 / 4, 14 / 4])


def test_the_discharged_are_not_taken_for_the_dead():
    flows = {"in": "S -> I: b * S * I / N", "a": "I -> Discharged: g * I", "z": "I -> Dead: m * I"}
    found = eb.fit(eb.Model("own", flows), stepped(0.3, 0.1, 0.2), method="difference").estimates
    assert [found["g"], found["m"]] == pytest.approx([0.08, 0.02])


@pytest.mark.parametrize(
    ("fixed", "message"),
    [({"beta": 1, "gamma": 1}, "nothing is left"), ({"gamma": -1}, "negative")],
)
def test_fixed_values_that_cannot_be(suriname, fixed, message):
    with pytest.raises(eb.EpibayesError, match=message):
        eb.fit("sir", suriname, method="difference", fixed=fixed)
