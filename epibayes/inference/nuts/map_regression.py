"""Fitting a transport map from draws alone, by regressing each coordinate on those before it."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.optimize import nnls
from scipy.special import ndtri

from epibayes.engine.coordinates import transport_map
from epibayes.engine.coordinates.transport_map import PLACES, UNITS, MapComponent, TransportMap
from epibayes.inference.nuts.geometry import gram, solve

_MOST_POINTS = 1000
_PENALTY = 2.0  # on the squared weights, against the sum of squared standardised residuals
_WORTHWHILE = 0.85  # the share of the straight line's residual that a curve must get below


def fit_transport_map(
    points: np.ndarray, first: list[int], rng: Generator, turn: bool = False
) -> TransportMap:
    """`points` has a row for each draw, on the unconstrained scale.

    The coordinates in `first` lead: they are the overdispersions, which set every other width.
    The components follow the parameters, whose ridges are often exactly a softplus; or with `turn`
    the principal axes, over which a ridge shaped like an L is still a function.
    """
    points = rng.permutation(np.unique(points, axis=0))[:_MOST_POINTS]
    centre, spread = points.mean(axis=0), points.std(axis=0)
    axes = spread[:, None] * (_principal if turn else _ordered)((points - centre) / spread, first)
    standard = TransportMap(centre, axes, ()).standardise(points)
    components = tuple(_component(standard[:k], y, rng) for k, y in enumerate(standard))
    return TransportMap(centre, axes, components)


def _component(earlier: np.ndarray, target: np.ndarray, rng: Generator) -> MapComponent:
    inputs = np.column_stack([*earlier, np.ones(len(target))])
    line, weights, units, scale = _regress(inputs, target, rng)
    widths = np.zeros((2, len(earlier) + UNITS))
    widths[0, : len(earlier)] = scale[:-1]
    location = np.append(line, weights)
    normal = MapComponent(units, location, widths, np.full(len(PLACES), scale[-1]))
    return replace(normal, pieces=scale[-1] + _fit_pieces(normal.invert(earlier, target)[0]))


def _fit_pieces(residuals: np.ndarray) -> np.ndarray:
    """The log slopes that take a normal's quantiles nearest to these, shrunk a little."""
    levels = np.linspace(0.005, 0.995, 100)
    rises = np.vstack([transport_map.pieces_at(ndtri(levels))[0].T, 0.5 * np.eye(len(PLACES))])
    quantiles = np.quantile(residuals, levels) - np.median(residuals)
    wanted = np.append(quantiles, np.full(len(PLACES), 0.5))
    return np.log(np.maximum(nnls(rises, wanted)[0], 0.2))


def _ordered(standard: np.ndarray, first: list[int]) -> np.ndarray:
    """The coordinates' own axes. Last comes the one that the others determine best."""
    left = [k for k in range(standard.shape[1]) if k not in first]

    def unexplained(k: int) -> float:
        others = np.column_stack([standard[:, [j for j in left if j != k]], np.ones(len(standard))])
        rows, columns = np.triu_indices(others.shape[1])
        terms = np.hstack([others[:, rows] * others[:, columns], others[:, :-1] ** 3])
        return float(np.std(standard[:, k] - terms @ np.linalg.lstsq(terms, standard[:, k])[0]))

    order: list[int] = []
    while left:
        order.insert(0, min(left, key=unexplained))
        left.remove(order[0])
    return np.eye(standard.shape[1])[:, first + order]


def _principal(standard: np.ndarray, first: list[int]) -> np.ndarray:
    """After `first`, the longest principal axis of the others down to the shortest."""
    axes = np.eye(standard.shape[1])
    left = [k for k in range(len(axes)) if k not in first]
    products = np.einsum("ni,nj->ij", standard, standard)[np.ix_(left, left)]
    variances, directions = np.linalg.eigh(products / len(standard))
    axes[np.ix_(left, left)] = directions * np.sqrt(np.maximum(variances, 1e-14))
    return axes.take(first + left[::-1], axis=1)


def _regress(inputs: np.ndarray, target: np.ndarray, rng: Generator) -> tuple[np.ndarray, ...]:
    """The line, the units' weights and slopes, and the log scale. The last input is all ones."""
    bounded = np.column_stack([2 * np.tanh(inputs[:, :-1] / 4), inputs[:, -1]])
    line = np.linalg.lstsq(inputs, target)[0]
    scale = _fit_scale(bounded, target - inputs @ line)
    units = rng.normal(0, 0.7, (UNITS, len(line)))
    linear = line, np.zeros(UNITS), units, scale

    curve = np.concatenate([line, rng.normal(0, 0.1, UNITS), units.ravel()])
    for _ in range(6):
        curve = _improve(curve, inputs, target, np.exp(bounded @ scale))
        scale = _fit_scale(bounded, target - _predict(curve, inputs))
        if np.mean(bounded @ (scale - linear[3])) > np.log(_WORTHWHILE):
            return linear
    return *_unpack(curve, len(line)), scale


def _unpack(curve: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return curve[:width], curve[width : width + UNITS], curve[width + UNITS :].reshape(UNITS, width)


def _predict(curve: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    line, weights, units = _unpack(curve, inputs.shape[1])
    return inputs @ line + transport_map.softplus(inputs @ units.T)[0] @ weights


def _improve(
    curve: np.ndarray, inputs: np.ndarray, target: np.ndarray, sd: np.ndarray
) -> np.ndarray:
    """Some Levenberg-Marquardt steps on the penalised, weighted squares."""
    width = inputs.shape[1]
    penalty = _PENALTY * (np.arange(len(curve)) >= width)

    def loss(candidate: np.ndarray) -> float:
        return np.sum(((target - _predict(candidate, inputs)) / sd) ** 2) + penalty @ candidate**2

    damping, current = 1e-3, loss(curve)
    for _ in range(15):
        _, weights, units = _unpack(curve, width)
        ramps, gates = transport_map.softplus(inputs @ units.T)
        by_slope = (gates * weights)[:, :, None] * inputs[:, None, :]
        columns = [inputs, ramps, by_slope.reshape(len(inputs), -1)]
        jacobian = np.hstack(columns) / sd[:, None]
        normal = gram(jacobian.T) + np.diag(penalty)
        downhill = np.einsum("n,ni->i", (target - _predict(curve, inputs)) / sd, jacobian)
        downhill -= penalty * curve
        for _ in range(8):
            ridge = damping * np.trace(normal) / len(curve) * np.eye(len(curve))
            tried = curve + solve(normal + ridge, downhill)
            if (lower := loss(tried)) < current:
                curve, current, damping = tried, lower, max(damping / 5, 1e-13)
                break
            damping *= 4
    return curve


def _fit_scale(bounded: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """The residuals' log sd, linear in the bounded inputs, by Fisher scoring."""
    scale = np.zeros(bounded.shape[1])
    scale[-1] = np.log(max(residuals.std(), 1e-12))
    penalty = 10.0 * (np.arange(len(scale)) < len(scale) - 1)
    information = 2 * bounded.T @ bounded + np.diag(penalty)
    for _ in range(12):
        excess = np.minimum((residuals / np.exp(bounded @ scale)) ** 2, 25) - 1
        scale = scale + np.linalg.solve(information, excess @ bounded - penalty * scale)
    return scale
