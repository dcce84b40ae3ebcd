"""Learning a Bend from draws, by regressing each parameter on those before it."""

import numpy as np
from scipy.special import expit, ndtri

from epibayes.engine.bend import Bend, skew
from epibayes.engine.problem import Problem
from epibayes.model.noise import OVERDISPERSION

# Softplus units, because log(a + b) is a softplus of log a and log b, and sums of rates are
# what counts determine.
_UNITS = 5
_MOST_POINTS = 1000
_PENALTY = 2.0  # on the squared weights, against the sum of squared standardised residuals
_WORTHWHILE = 0.85  # the share of the straight line's residual that a curve must get below


def learn_bend(problem: Problem, points: np.ndarray, rng: np.random.Generator) -> Bend:
    """`points` has a row for each draw, on the unconstrained scale."""
    points = rng.permutation(np.unique(points, axis=0))[:_MOST_POINTS]
    size = points.shape[1]
    centre, spread = points.mean(axis=0), points.std(axis=0)
    order = _order(problem, (points - centre) / spread)
    standard = ((points - centre) / spread)[:, order]
    bend = Bend(
        centre,
        spread,
        order,
        unit_slope=np.zeros((size, _UNITS, size)),
        unit_shift=np.zeros((size, _UNITS)),
        unit_weight=np.zeros((size, _UNITS)),
        mean_slope=np.zeros((size, size)),
        mean_shift=np.zeros(size),
        scale_slope=np.zeros((size, size)),
        scale_shift=np.zeros(size),
        left_tail=np.ones(size),
        right_tail=np.ones(size),
    )
    for k in range(1, size):
        inputs = np.column_stack([standard[:, :k], np.ones(len(standard))])
        line, weights, units, scale = _regress(inputs, standard[:, k], rng)
        bend.mean_slope[k, :k], bend.mean_shift[k] = line[:-1], line[-1]
        bend.unit_slope[k, :, :k], bend.unit_shift[k] = units[:, :-1], units[:, -1]
        bend.unit_weight[k] = weights
        bend.scale_slope[k, :k], bend.scale_shift[k] = scale[:-1], scale[-1]
    for k, residuals in enumerate(bend.straighten(points).T):
        bend.left_tail[k], bend.right_tail[k], shift, stretch = _fit_tails(residuals)
        bend.mean_shift[k] += shift * np.exp(bend.scale_shift[k])
        bend.scale_shift[k] += np.log(stretch)
    return bend


def _fit_tails(residuals: np.ndarray) -> tuple[float, float, float, float]:
    """The two powers, shift and stretch that take a normal's quantiles nearest to these."""
    levels = np.linspace(0.005, 0.995, 100)
    wanted = np.quantile(residuals, levels)
    powers = np.linspace(0.3, 1.3, 11)
    left, right = (grid.reshape(-1, 1) for grid in np.meshgrid(powers, powers))
    shapes = skew(ndtri(levels), left, right)[0]
    centred = shapes - shapes.mean(axis=1, keepdims=True)
    best = np.argmax(centred @ wanted / np.linalg.norm(centred, axis=1))
    stretch, shift = np.polyfit(shapes[best], wanted, 1)
    return left[best, 0], right[best, 0], shift, max(stretch, 0.1)


def _order(problem: Problem, standard: np.ndarray) -> np.ndarray:
    """Overdispersion first, as it sets every width; last, what the others determine best."""
    left = [k for k, name in enumerate(problem.priors) if name != OVERDISPERSION]
    first = [len(left)] * (OVERDISPERSION in problem.priors)

    def unexplained(k: int) -> float:
        others = np.column_stack([standard[:, [j for j in left if j != k]], np.ones(len(standard))])
        rows, columns = np.triu_indices(others.shape[1])
        terms = np.hstack([others[:, rows] * others[:, columns], others[:, :-1] ** 3])
        return float(np.std(standard[:, k] - terms @ np.linalg.lstsq(terms, standard[:, k])[0]))

    order: list[int] = []
    while left:
        order.insert(0, min(left, key=unexplained))
        left.remove(order[0])
    return np.array(first + order)


def _regress(
    inputs: np.ndarray, target: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The line, the units' weights and slopes, and the log scale. The last input is all ones."""
    bounded = np.column_stack([np.tanh(inputs[:, :-1] / 2), inputs[:, -1]])
    line = np.linalg.lstsq(inputs, target)[0]
    scale = _fit_scale(bounded, target - inputs @ line)
    straight = line, np.zeros(_UNITS), np.zeros((_UNITS, len(line))), scale

    curve = np.concatenate(
        [line, rng.normal(0, 0.1, _UNITS), rng.normal(0, 0.7, _UNITS * len(line))]
    )
    for _ in range(6):
        curve = _improve(curve, inputs, target, np.exp(bounded @ scale))
        scale = _fit_scale(bounded, target - _predict(curve, inputs))
        if np.mean(bounded @ (scale - straight[3])) > np.log(_WORTHWHILE):
            return straight
    return *_unpack(curve, len(line)), scale


def _unpack(curve: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    line, weights, units = np.split(curve, [width, width + _UNITS])
    return line, weights, units.reshape(_UNITS, width)


def _predict(curve: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    line, weights, units = _unpack(curve, inputs.shape[1])
    return inputs @ line + np.logaddexp(0, inputs @ units.T) @ weights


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
        activation = inputs @ units.T
        by_slope = (expit(activation) * weights)[:, :, None] * inputs[:, None, :]
        columns = [inputs, np.logaddexp(0, activation), by_slope.reshape(len(inputs), -1)]
        jacobian = np.hstack(columns) / sd[:, None]
        # einsum stays on one thread, so the result does not depend on the number of cores.
        normal = np.einsum("ni,nj->ij", jacobian, jacobian) + np.diag(penalty)
        downhill = (target - _predict(curve, inputs)) / sd @ jacobian - penalty * curve
        for _ in range(8):
            ridge = damping * np.trace(normal) / len(curve) * np.eye(len(curve))
            tried = curve + np.linalg.solve(normal + ridge, downhill)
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
