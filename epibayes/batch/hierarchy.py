"""A normal hierarchy over regions, sampled from their separate posteriors (Lunn and others 2013).

Dividing by its prior turns a region's draws into a sample of its likelihood. A Gibbs sampler then
alternates between the common mean and covariance, and the choice of one draw in each region.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epibayes.progress import Progress

CHAINS = 4
_WARMUP, _KEPT, _THIN, _CANDIDATES = 1000, 1000, 8, 24
# Each spread is half-t, with uniform correlations (Huang and Wand 2013).
_DEGREES, _SCALE = 2, 0.5
_FLOOR = 0.01  # so that finitely many draws cannot collapse a spread to nothing


@dataclass(frozen=True)
class Hierarchy:
    """The first two axes are chain and draw. `chosen` has an index into each region's draws."""

    mean: np.ndarray
    covariance: np.ndarray
    chosen: np.ndarray


def sample_hierarchy(
    scores: Sequence[np.ndarray],
    log_priors: Sequence[np.ndarray],
    rng: np.random.Generator,
    progress: Progress,
) -> Hierarchy:
    """For each region, its draw x parameter, and the log prior of each draw up to a constant."""
    sizes = np.array([len(each) for each in scores])[:, None]
    every, offsets = np.concatenate(scores), np.cumsum(sizes)[:, None] - sizes
    log_prior = np.concatenate(log_priors)
    regions, size = len(scores), every.shape[1]

    chosen = offsets + rng.integers(sizes, size=(CHAINS, regions, 1))
    precision = np.tile(np.eye(size) / _SCALE**2, (CHAINS, 1, 1))
    kept: list[tuple[np.ndarray, ...]] = []
    progress.stage("pooling", total := _WARMUP + _KEPT * _THIN)
    for step in range(total):
        points = every[chosen[..., 0]]
        mean = _draw_mean(points, precision, rng)
        precision = _draw_precision(points - mean[:, None], precision, rng)
        # With the present draw among the candidates, the choice leaves the posterior as it is.
        fresh = offsets + (rng.random((CHAINS, regions, _CANDIDATES)) * sizes).astype(int)
        offered = np.concatenate([chosen, fresh], axis=-1)
        gaps = every.take(offered.reshape(CHAINS, -1), axis=0) - mean[:, None]
        distance = np.einsum("cnk,cnk->cn", gaps @ precision, gaps).reshape(offered.shape)
        log_weight = -distance / 2 - log_prior[offered]
        weights = np.exp(log_weight - log_weight.max(axis=-1, keepdims=True)).cumsum(axis=-1)
        best = np.sum(weights < rng.random(chosen.shape) * weights[..., -1:], -1, keepdims=True)
        chosen = np.take_along_axis(offered, best, axis=-1)
        if step >= _WARMUP and step % _THIN == 0:
            kept.append((mean, np.linalg.inv(precision), (chosen - offsets)[..., 0]))
        progress.reach(step)
    return Hierarchy(*(np.stack(part, axis=1) for part in zip(*kept, strict=True)))


def _draw_mean(points: np.ndarray, precision: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Its prior is a standard normal, as is that of a region by itself."""
    covariance = np.linalg.inv(points.shape[1] * precision + np.eye(points.shape[2]))
    centre = covariance @ precision @ points.sum(axis=1)[..., None]
    return (centre + np.linalg.cholesky(covariance) @ rng.standard_normal(centre.shape))[..., 0]


def _draw_precision(gaps: np.ndarray, before: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    regions, size = gaps.shape[1:]
    rates = _DEGREES * np.diagonal(before, axis1=1, axis2=2) + 1 / _SCALE**2
    scales = 2 * _DEGREES * rng.gamma((_DEGREES + size) / 2, 1 / rates) + _FLOOR**2
    squares = gaps.transpose(0, 2, 1) @ gaps + scales[..., None] * np.eye(size)
    noise = rng.standard_normal((CHAINS, size, _DEGREES + size - 1 + regions))
    root = np.linalg.cholesky(np.linalg.inv(squares)) @ noise
    return root @ root.transpose(0, 2, 1)  # a Wishart draw
