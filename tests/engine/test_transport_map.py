"""The sampler's change of coordinates, against finite differences and known densities."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats
from support.transport_maps import random_map

from epibayes.inference.nuts.geometry import gram, solve
from epibayes.inference.nuts.map_regression import fit_transport_map
from epibayes.inference.nuts.score_matching import match_scores, misfit


def log_density(transport_map, points):
    """Of the distribution that the map makes from standard normal noise."""
    reference = transport_map.invert(points)
    return stats.norm.logpdf(reference).sum(axis=1) - transport_map.apply(reference)[1]


def slopes(function, points, step=1e-5):
    steps = step * np.eye(points.shape[1])
    return np.stack([function(points + h) - function(points - h) for h in steps], 1) / (2 * step)


@pytest.mark.parametrize("scale", [0, 0.4, 0.8])
@pytest.mark.parametrize("size", [1, 2, 5])
def test_inverting_undoes_the_map_far_into_the_tails(size, scale):
    rng = np.random.default_rng(size)
    transport_map, reference = random_map(size, rng, scale), rng.normal(0, 4, (500, size))
    assert transport_map.invert(transport_map.apply(reference)[0]) == pytest.approx(
        reference, abs=1e-4
    )


def test_the_jacobian_matches_finite_differences():
    rng = np.random.default_rng(0)
    transport_map, reference = random_map(4, rng), rng.normal(0, 2, (50, 4))
    truth = np.linalg.slogdet(slopes(lambda z: transport_map.apply(z)[0], reference))[1]
    assert transport_map.apply(reference)[1] == pytest.approx(truth, abs=1e-6)


def test_a_component_is_a_density():
    rng = np.random.default_rng(0)
    component, values = random_map(3, rng).components[2], np.linspace(-60, 60, 20_001)
    earlier = np.tile([[0.7], [-1.5]], len(values))
    mass = integrate.trapezoid(np.exp(component.invert(earlier, values)[1]), values)
    assert mass == pytest.approx(np.sqrt(2 * np.pi))


def test_a_components_score_matches_finite_differences():
    rng = np.random.default_rng(0)
    component, earlier = random_map(3, rng).components[2], rng.normal(size=(2, 20))
    noise, pull = rng.normal(0, 2, (2, 20))
    value = component.apply(earlier, noise)[0]

    def objective(weights):
        moved, density = component.with_weights(weights[0]).invert(earlier, value, noise)
        return density + pull * moved

    truth = slopes(objective, component.weights[None]).T
    assert component.score(earlier, noise, pull) == pytest.approx(truth, rel=1e-4, abs=1e-5)


def test_the_misfit_is_the_error_of_the_gradient_in_the_samplers_coordinates():
    rng = np.random.default_rng(0)
    transport_map, reference = random_map(3, rng, 0.2), rng.normal(size=(30, 3))
    points = transport_map.apply(reference)[0]
    own = slopes(lambda x: log_density(transport_map, x), points)
    assert misfit(transport_map, points, own) == pytest.approx(0, abs=0.005)

    def normal(z):
        moved, log_jacobian = transport_map.apply(z)
        return log_jacobian - np.sum(moved**2, axis=1) / 2

    truth = np.linalg.norm(slopes(normal, reference) + reference, axis=1)
    assert misfit(transport_map, points, -points) == pytest.approx(truth, abs=0.005)


class Ridge:
    """A gamma variable's logarithm; log(b); and log(b + 1/2) with an sd that the first sets."""

    @staticmethod
    def draw(size, rng):
        first, b = np.log(rng.gamma(6, 1 / 6, size)), rng.normal(size=size)
        crest = rng.normal(np.logaddexp(b, np.log(0.5)), 0.01 * np.exp(first / 2))
        return np.column_stack([crest, b, first])

    @staticmethod
    def log_density(points):
        crest, b, first = points.T
        total = stats.gamma.logpdf(np.exp(first), 6, scale=1 / 6) + first + stats.norm.logpdf(b)
        sd = 0.01 * np.exp(first / 2)
        return total + stats.norm.logpdf(crest, np.logaddexp(b, np.log(0.5)), sd)


def divergence(transport_map, rng):
    """Kullback-Leibler's, from the ridge."""
    points = Ridge.draw(5000, rng)
    return np.mean(Ridge.log_density(points) - log_density(transport_map, points))


@pytest.mark.parametrize("turn", [False, True])
@pytest.mark.slow
def test_draws_teach_a_thin_curved_ridge(turn):
    rng = np.random.default_rng(0)
    points = Ridge.draw(1000, rng)
    normal = stats.multivariate_normal(points.mean(axis=0), np.cov(points.T))
    assert np.mean(Ridge.log_density(points) - normal.logpdf(points)) > 2
    assert 0 < divergence(fit_transport_map(points, [2], rng, turn), rng) < 0.15


def test_overdispersion_leads_the_map_wherever_it_is_in_a_point():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(100, 3))
    for turn in (False, True):
        axes = fit_transport_map(points, [1], rng, turn).axes
        assert np.flatnonzero(axes[:, 0]).tolist() == [1] and np.flatnonzero(axes[1]).tolist() == [
            0
        ]


@pytest.mark.slow
def test_gradients_teach_it_from_points_that_are_not_its_draws():
    rng = np.random.default_rng(0)
    points = Ridge.draw(300, rng)
    points[:, 1] = 1 + 2 * points[:, 1]
    points[:, 0] = np.logaddexp(points[:, 1], np.log(0.5)) + rng.normal(0.02, 0.03, 300)
    first = fit_transport_map(points, [2], rng)
    matched = match_scores(first, points, slopes(Ridge.log_density, points, 1e-6), sweeps=20)
    assert divergence(first, rng) > 1
    assert divergence(matched, rng) == pytest.approx(0, abs=0.02)


@pytest.mark.slow
def test_gradients_find_a_correlated_normal_exactly():
    rng = np.random.default_rng(0)
    truth = stats.multivariate_normal([1, -1], [[4, 1.8], [1.8, 1]])
    start = replace(random_map(2, rng, scale=0), centre=np.zeros(2))
    points = rng.normal(0, 3, (200, 2))
    matched = match_scores(start, points, slopes(truth.logpdf, points), sweeps=40)
    fresh = truth.rvs(100, random_state=rng)
    assert log_density(matched, fresh) == pytest.approx(truth.logpdf(fresh), abs=0.02)


def test_the_normal_equations():
    rng = np.random.default_rng(0)
    rows, vector = rng.normal(size=(60, 1001)), rng.normal(size=60)
    assert gram(rows) == pytest.approx(rows @ rows.T)
    assert rows @ rows.T @ solve(gram(rows), vector) == pytest.approx(vector)
    assert not solve(-gram(rows), vector).any()
