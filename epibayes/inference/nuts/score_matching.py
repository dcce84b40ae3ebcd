"""Score matching: refining a transport map until it gives a standard normal's gradient.

A draw says roughly where a ridge is. Its gradient says how far off the crest it lies and how thin
the ridge is there, so a few points serve a tail, and they need not be draws of the posterior. The
loss is the Fisher divergence in the sampler's coordinates, made robust to outliers.

Every derivative in the coordinates is a difference between a point and nudged copies of it, one
for each coordinate. A component's weights then need only first derivatives.
"""

from dataclasses import replace

import numpy as np

from epibayes.engine.coordinates.transport_map import PLACES, MapComponent, TransportMap
from epibayes.inference.nuts.geometry import gram, solve

_NUDGE = 1e-4
_OUTLIER = 3.0  # an error beyond this counts in proportion, not squared
_PENALTY, _ROUGHNESS = 0.3, 3.0  # on squared weights, and on the kinks of a component's line


def misfit(transport: TransportMap, points: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """How far the gradient at each point is from the normal's, in the sampler's coordinates."""
    errors = _errors(transport, transport.invert(points), gradients)[0]
    return np.nan_to_num(np.linalg.norm(errors, axis=0), nan=1e10, posinf=1e10)


def loss(misfits: np.ndarray) -> float:
    return float(2 * _OUTLIER * np.sum(np.hypot(_OUTLIER, misfits) - _OUTLIER))


def match_scores(
    transport: TransportMap, points: np.ndarray, gradients: np.ndarray, sweeps: int
) -> TransportMap:
    """Improve one component at a time: near the answer their errors are uncorrelated."""
    reference, components = transport.invert(points), list(transport.components)
    damping = np.full(len(components), 1e-3)
    for _ in range(sweeps):
        errors, nudged, standard = _errors(transport, reference, gradients)
        for k in reversed(range(len(components))):
            # Nudging a later coordinate changes nothing for this component.
            noise = nudged[: k + 2, :, k].ravel()
            inputs = standard[: k + 1, : len(noise)]
            stepped = _step(components[k], inputs, noise, errors, damping[k])
            components[k], noise, errors, damping[k] = stepped
            reference[:, k] = noise[: len(points)]
        transport = replace(transport, components=tuple(components))
    return transport


def _errors(
    transport: TransportMap, reference: np.ndarray, gradients: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The errors by coordinate and point; the copies of the points; and those standardised."""
    count, size = reference.shape
    nudged = reference + _NUDGE * np.eye(size + 1, size, -1)[:, None]
    moved, log_jacobian = transport.apply(nudged.reshape(-1, size))
    gained = np.sum((moved.reshape(nudged.shape) - moved[:count]) * gradients, axis=2)
    excess = gained.ravel() + log_jacobian + np.sum(nudged**2, axis=2).ravel() / 2
    return _slopes(excess, count), nudged, transport.standardise(moved)


def _slopes(values: np.ndarray, count: int) -> np.ndarray:
    """Derivatives by coordinate and point, from values at the points and then at their copies."""
    copies = values.reshape(*values.shape[:-1], -1, count)
    return (copies[..., 1:, :] - copies[..., :1, :]) / _NUDGE


def _step(
    part: MapComponent, inputs: np.ndarray, noise: np.ndarray, errors: np.ndarray, damping: float
) -> tuple[MapComponent, np.ndarray, np.ndarray, float]:
    """A Levenberg-Marquardt step: the component, the noise, the errors and the damping after it."""
    earlier, value, k, count = inputs[:-1], inputs[-1], len(inputs) - 1, errors.shape[1]
    weights, penalty = part.weights, _penalty(part)

    def total(weights: np.ndarray, errors: np.ndarray) -> float:
        return loss(np.linalg.norm(errors, axis=0)) + np.sum(penalty * np.outer(weights, weights))

    trust = (1 + np.sum(errors**2, axis=0) / _OUTLIER**2) ** -0.25
    # The component also sets the coordinate in which errors are measured: that is the pull.
    score = part.score(earlier, noise, pull=np.tile(errors[k], k + 2))
    jacobian = (_slopes(score, count) * trust).reshape(len(weights), -1)
    normal = gram(jacobian) + penalty
    downhill = np.einsum("in,n->i", jacobian, (errors[: k + 1] * trust).ravel())
    downhill -= np.einsum("ij,j->i", penalty, weights)
    ridge = np.median(np.diag(normal)) * np.eye(len(weights))
    before, current = -(noise**2) / 2 - part.apply(earlier, noise)[1], total(weights, errors)
    for _ in range(5):
        tried = part.with_weights(weights + solve(normal + damping * ridge, downhill))
        with np.errstate(all="ignore"):
            moved, after = tried.invert(earlier, value, noise)
            left, turn = errors.copy(), _slopes(moved, count)
            left[: k + 1] -= _slopes(after - before, count)
            left[k] /= turn[k]
            left[:k] -= turn[:k] * left[k]
            if total(tried.weights, left) < current:
                return tried, moved, left, max(damping / 5, 1e-14)
        damping *= 6
    return part, noise, errors, damping


def _penalty(component: MapComponent) -> np.ndarray:
    """A component that is a straight line, with normal noise, costs nothing."""
    curving = np.arange(len(component.location)) >= component.units.shape[1]
    units, widths = np.ones_like(component.units), np.ones_like(component.widths)
    counted = MapComponent(units, curving, widths, 0 * PLACES)
    penalty, kinks = _PENALTY * np.diag(counted.weights), np.diff(np.eye(len(PLACES)))
    penalty[-len(PLACES) :, -len(PLACES) :] = _ROUGHNESS * kinks @ kinks.T
    return penalty
