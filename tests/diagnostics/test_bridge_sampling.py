import numpy as np
import pytest
from scipy import signal, special, stats

import epibayes as eb

METHODS = pytest.mark.parametrize("method", ["warp3", "normal"])


def assert_close(found, truth, most_error):
    assert 0 < found.standard_error < most_error
    assert found.log_evidence == pytest.approx(truth, abs=4 * found.standard_error)


@METHODS
def test_beta_binomial(method):
    def log_joint(x):
        p = special.expit(x[0])
        return stats.binom.logpmf(2, 10, p) + np.log(p * (1 - p))

    draws = special.logit(np.random.default_rng(0).beta(3, 9, 1000))
    assert_close(eb.bridge_sampling(log_joint, draws, method=method), np.log(1 / 11), 0.01)


@METHODS
def test_skewed(method):
    shapes = np.array([0.5, 1.0, 2.0])
    draws = np.log(np.random.default_rng(0).gamma(shapes, size=(4, 1000, 3)))
    found = eb.bridge_sampling(
        lambda x: np.sum(shapes * x - np.exp(x), axis=1), draws, method=method, vectorized=True
    )
    assert_close(found, special.gammaln(shapes).sum(), 0.02)


@METHODS
def test_regression_in_20_dimensions(method):
    rng = np.random.default_rng(0)
    design = rng.normal(size=(60, 20)) + rng.normal(size=(60, 1))
    response = design @ rng.normal(size=20) + rng.normal(size=60)
    covariance = np.linalg.inv(design.T @ design + np.eye(20))
    draws = rng.multivariate_normal(covariance @ design.T @ response, covariance, (4, 1000))

    def log_joint(weights):
        fitted = stats.norm.logpdf(response, weights @ design.T).sum(axis=1)
        return fitted + stats.norm.logpdf(weights).sum(axis=1)

    truth = stats.multivariate_normal.logpdf(response, cov=design @ design.T + np.eye(60))
    assert_close(eb.bridge_sampling(log_joint, draws, method=method, vectorized=True), truth, 0.02)


@METHODS
def test_bounded_support_and_a_constant_that_would_underflow(method):
    draws = np.random.default_rng(0).exponential(size=4000)
    found = eb.bridge_sampling(lambda x: -x[0] - 1e6 if x[0] > 0 else -np.inf, draws, method=method)
    assert_close(found, -1e6, 0.03)


@pytest.mark.slow
@METHODS
@pytest.mark.parametrize("correlation", [0.0, 0.9])
def test_standard_error_matches_the_spread_over_repeats(method, correlation):
    rng, found = np.random.default_rng(0), []
    for seed in range(200):
        noise = rng.normal(size=(4, 1100, 3)) * np.sqrt(1 - correlation**2)
        normal = signal.lfilter([1], [1, -correlation], noise, axis=1)[:, 100:]
        draws = np.log(-special.log_ndtr(normal))  # logs of exponential draws, autocorrelated
        found.append(
            eb.bridge_sampling(
                lambda x: np.sum(x - np.exp(x), axis=1),
                draws,
                method=method,
                seed=seed,
                vectorized=True,
            )
        )
    real_error = np.sqrt(np.mean([each.log_evidence**2 for each in found]))
    assert np.mean([each.standard_error for each in found]) == pytest.approx(real_error, rel=0.2)


def test_a_hopeless_estimate_is_not_called_reliable():
    draws = np.random.default_rng(0).normal(size=(1, 160, 70))
    found = eb.bridge_sampling(lambda x: -0.5 * np.sum(x**2), draws)
    assert not found.reliable


@pytest.mark.parametrize(
    ("draws", "message"),
    [
        (np.zeros((100, 2)), "do not vary"),
        (np.ones((3, 100)), "Too few draws"),
        (np.full((100, 2), np.nan), "finite"),
    ],
)
def test_unusable_draws(draws, message):
    with pytest.raises(eb.EpibayesError, match=message):
        eb.bridge_sampling(lambda x: 0.0, draws)
