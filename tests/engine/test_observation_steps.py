"""Each step of the reporting chain alone, in Stan, against NumPy and SciPy."""

import numpy as np
import pytest
import stanli
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import ROOT

import epibayes as eb
from epibayes.model.delays import as_delay, delay_weights, share_known

DAILY = st.lists(st.floats(0.01, 1e6), min_size=8, max_size=30).map(np.array)


@pytest.fixture(scope="module")
def stan():
    names = ("day_totals", "with_delay", "with_weekdays", "by_period")
    functions = "".join((ROOT / "stan" / "functions" / f"{k}.stan").read_text() for k in names)
    mir = stanli.stan_to_mir(f"functions {{{functions}}}")
    return lambda name, **arguments: stanli.Function(name, mir=mir)(**arguments)


def test_day_totals_integrate_a_cubic(stan):
    points, weights = np.polynomial.legendre.leggauss(2)
    times = (np.arange(5)[:, None] + (1 + points) / 2).ravel()
    found = stan("day_totals", rate=times**3, weight=weights / 2)
    assert found == pytest.approx(np.diff(np.arange(6.0) ** 4 / 4))


@given(daily=DAILY, lags=st.integers(2, 7))
def test_the_delay_is_a_convolution(stan, daily, lags):
    weight = np.arange(1, lags + 1) / (lags * (lags + 1) / 2)
    found = stan("with_delay", daily=daily, weight=weight, opening=7)
    assert found[lags - 1 :] == pytest.approx(np.convolve(daily, weight, "valid"))


@pytest.mark.parametrize("growth", [-0.1, 0, 0.3])
def test_the_delay_counts_the_infections_before_the_first_day(stan, growth):
    weight = delay_weights("gamma(4, 0.5)")
    events = 50 * np.exp(growth * np.arange(1 - len(weight), 10))
    found = stan("with_delay", daily=events[-10:], weight=weight, opening=7)
    assert found == pytest.approx(np.convolve(events, weight, "valid"))


@given(daily=DAILY, first=st.integers(0, 6))
def test_weekdays(stan, daily, first):
    factors, days = np.array([2, 1, 1, 1, 1, 0.7, 0.3]), (first + np.arange(len(daily))) % 7
    found = stan("with_weekdays", daily=daily, log_factor=np.log(5 * factors), day_of_week=days + 1)
    assert found == pytest.approx(daily * factors[days])


@given(daily=DAILY)
def test_periods(stan, daily):
    found = stan("by_period", daily=daily, first_day=[1, 2, 7], last_day=[1, 4, 8])
    assert found == pytest.approx([daily[0], daily[1:4].sum(), daily[6:8].sum()])


@pytest.mark.parametrize(
    ("text", "waiting"),
    [
        ("lognormal(1.5, 0.5)", stats.lognorm(0.5, scale=np.exp(1.5))),
        ("gamma(2, 4)", stats.gamma(2, scale=0.25)),
        (as_delay("it", 3), stats.expon(scale=3)),
    ],
)
def test_delays_are_those_of_events_at_any_time_of_day(text, waiting):
    rng, weights = np.random.default_rng(0), delay_weights(text)
    days = (rng.random(400_000) + waiting.rvs(400_000, random_state=rng)).astype(int)
    assert weights == pytest.approx(np.bincount(days)[: len(weights)] / len(days), abs=0.003)
    ages = np.array([0, 2, 500])
    assert share_known(text, ages) == pytest.approx((days[:, None] <= ages).mean(0), abs=0.003)


@pytest.mark.parametrize("given", [-1, True, "soon", "lognormal(7, 2)", "normal(1, 1) T[-5, 5]"])
def test_delays_that_cannot_be(given):
    with pytest.raises(eb.EpibayesError, match="--delay"):
        as_delay("--delay", given)
