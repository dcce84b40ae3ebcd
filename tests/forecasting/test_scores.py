"""The scores, against the scoringrules library and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from epibayes.forecasting import scores

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def scoringrules():
    import scoringrules  # takes seconds, which collecting the tests should not wait for

    return scoringrules


@st.composite
def forecasts(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    mean = draw(st.sampled_from([0.3, 5, 1e3, 1e9]))
    paths = rng.poisson(rng.gamma(2, mean, (draw(st.integers(2, 200)), 5))).astype(float)
    return paths, rng.poisson(rng.gamma(0.5, 4 * mean, 5)).astype(float)


@given(forecasts())
def test_crps_matches_the_library(scoringrules, case):
    paths, observed = case
    theirs = scoringrules.crps_ensemble(observed, paths.T, estimator="nrg", backend="numpy")
    assert scores.crps(paths, observed) == pytest.approx(theirs, rel=1e-9)


@given(forecasts())
def test_the_interval_score_matches_the_library(scoringrules, case):
    paths, observed = case
    q, alpha = scores.quantiles(paths), 2 * scores.LEVELS[:11]
    ours = scores.weighted_interval_score(q, observed)
    by_levels = scoringrules.crps_quantile(observed, q.T, scores.LEVELS, backend="numpy")
    # Bracher and others (2021), equation 1, from the library's score of each interval.
    intervals = scoringrules.interval_score(observed, q[:11].T, q[:11:-1].T, alpha, backend="numpy")
    by_intervals = (np.abs(observed - q[11]) / 2 + intervals @ alpha / 2) / 11.5
    assert ours == pytest.approx(by_levels, rel=1e-9)
    assert ours == pytest.approx(by_intervals, rel=1e-9)


def test_a_certain_forecast_scores_its_absolute_error():
    paths, observed = np.full((50, 3), 10.0), np.array([10.0, 3, 25])
    interval_score = scores.weighted_interval_score(scores.quantiles(paths), observed)
    assert interval_score == pytest.approx([0, 7, 15])
    assert scores.crps(paths, observed) == pytest.approx([0, 7, 15])
    assert scores.bias(paths, observed).tolist() == [0, 1, -1]
    assert scores.covers(paths, observed, 50).tolist() == [True, False, False]


def test_bias_and_coverage_of_a_poisson_forecast():
    law, observed = stats.poisson(20), np.arange(45.0)
    paths = np.tile(law.ppf((np.arange(10_000) + 0.5) / 10_000)[:, None], len(observed))
    exact = 1 - law.cdf(observed) - law.cdf(observed - 1)
    assert scores.bias(paths, observed) == pytest.approx(exact, abs=2e-4)
    for percent in (50, 90, 95):
        lower, upper = law.interval(percent / 100)
        assert observed[scores.covers(paths, observed, percent)].tolist() == [
            *np.arange(lower, upper + 1)
        ]
