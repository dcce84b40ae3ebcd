"""Levenberg-Marquardt for many problems at once.

A start or a bootstrap refit is one problem. SciPy solves one at a time, and a call to the ODE
solver costs little more for a thousand curves than for one.
"""

from typing import Any, NamedTuple

import numpy as np

from epibayes.inference.point_estimates.least_squares.curves import Segment

Array = np.ndarray
_NUDGE, _ONE_SIDED = 1e-4, 1e-6  # on the log scale
_LONGEST_STEP = 1.5
_CALM, _NO_GAIN = 3, 1e-6  # steps in a row, and the share of the objective that each gains
_PLAUSIBLE = 0.999  # the central share of a prior
_NEARLY_AS_NEAR = 1.5  # as a ratio of the residuals' sizes


class Minima(NamedTuple):
    """Where the descents ended; or from `row`, one of them."""

    point: Array
    objective: Any
    converged: Any

    def row(self, row: np.integer) -> "Minima":
        return Minima(self.point[row], float(self.objective[row]), bool(self.converged[row]))


def objective_of(segment: Segment, residuals: Array) -> Array:
    """The sum of squares; or the sum of each series' norm, over the number of rows."""
    with np.errstate(over="ignore"):
        squares = residuals**2 @ np.eye(len(segment.series))[segment.blocks]
    is_norms = segment.objective == "norms"
    found = np.sqrt(squares).sum(axis=-1) / segment.rows if is_norms else squares.sum(axis=-1)
    return np.nan_to_num(found, nan=np.inf, posinf=np.inf)


def weights_of(segment: Segment, residuals: Array) -> Array:
    """What makes a sum of squares touch the objective from above at these residuals."""
    if segment.objective == "squares":
        return np.ones_like(residuals)
    norms = np.sqrt(residuals**2 @ np.eye(len(segment.series))[segment.blocks])
    norms = np.maximum(norms, 1e-9 * norms.max(axis=-1, keepdims=True) + 1e-100)
    return norms[..., segment.blocks] ** -0.5


def slopes_at(segment: Segment, points: Array) -> Array:
    """As point x observation x unknown."""
    count, size = points.shape
    nudges = _NUDGE * np.concatenate([np.eye(size), -np.eye(size)])
    curves = segment.predict((points[:, None] + nudges).reshape(-1, size))
    up, down = curves.reshape(count, 2, size, -1).swapaxes(0, 1)
    return np.nan_to_num((up - down).swapaxes(1, 2) / (2 * _NUDGE))


def _rough_slopes(segment: Segment, points: Array, curves: Array) -> Array:
    """One-sided, for half the work; and once if all the points are the same."""
    if np.all(points == points[0]):
        return slopes_at(segment, points[:1])
    count, size = points.shape
    nudged = segment.predict((points[:, None] + _ONE_SIDED * np.eye(size)).reshape(-1, size))
    rises = nudged.reshape(count, size, -1) - curves[:, None]
    return np.nan_to_num(rises.swapaxes(1, 2) / _ONE_SIDED)


def descend(
    segment: Segment, starts: Array, data: Array, tolerance: float, steps: int, damping: float
) -> Minima:
    """`data` has a row for each start, or one for all. `tolerance` is a share of the objective."""
    lowest, highest = segment.limits
    points, count = np.clip(starts, lowest, highest), len(starts)
    data = np.broadcast_to(data, (count, data.shape[-1]))
    distinct, index = np.unique(points, axis=0, return_inverse=True)
    curves = segment.predict(distinct)[index.ravel()]
    objective = objective_of(segment, data - curves)
    dampings, calm = np.full(count, damping), np.zeros(count, dtype=int)
    for _ in range(steps):
        if not (at := np.flatnonzero((calm < _CALM) & np.isfinite(objective))).size:
            break
        here, before, residuals = points[at], objective[at], data[at] - curves[at]
        weights = weights_of(segment, residuals)
        residuals *= weights
        is_fine = tolerance < _ONE_SIDED
        slopes = slopes_at(segment, here) if is_fine else _rough_slopes(segment, here, curves[at])
        slopes = slopes * weights[..., None]
        # An unknown that presses on its limit is held, so that the others move without it.
        downhill = np.einsum("poj,po->pj", slopes, residuals)
        slopes *= np.where(downhill > 0, here < highest, here > lowest)[:, None]
        left, sizes, right = np.linalg.svd(slopes, full_matrices=False)
        along = np.einsum("poj,po->pj", left, residuals)
        total = np.maximum(np.sum(residuals**2, axis=1), 1e-300)

        rows = np.arange(len(at))  # those that have yet to find a lower point
        for harder in (10, 30, 100):
            brakes = dampings[at, None] * sizes[:, :1] ** 2 + 1e-300
            # Each direction is limited alone, so that a flat one does not hold the others back.
            gains = sizes / np.maximum(sizes**2 + brakes, sizes * np.abs(along) / _LONGEST_STEP)
            inverse = right * gains[..., None]
            moves = np.einsum("pj,pjk->pk", along, inverse)
            for _ in range(2):
                tried = np.clip(here[rows] + moves[rows], lowest, highest)
                found = segment.predict(tried)
                values = objective_of(segment, data[at[rows]] - found)
                better = values < before[rows]
                moved = at[rows[better]]
                points[moved], curves[moved] = tried[better], found[better]
                objective[moved], dampings[moved] = values[better], dampings[moved] / 10
                if not (rows := rows[~better]).size:
                    break
                # A straight step goes up the side of a curved valley: go back down, across it.
                misses = np.nan_to_num(data[at[rows]] - found[~better]) * weights[rows]
                back = np.einsum("poj,po,pjk->pk", left[rows], misses, inverse[rows], optimize=True)
                ahead = moves[rows] / (np.linalg.norm(moves[rows], axis=1, keepdims=True) + 1e-300)
                back -= ahead * np.sum(back * ahead, axis=1, keepdims=True)
                moves[rows] += np.clip(back, -_LONGEST_STEP, _LONGEST_STEP)
            if not rows.size:
                break
            dampings[at[rows]] *= harder
        dampings = np.clip(dampings, 1e-15, 1e6)
        is_gaining = before - objective[at] > max(tolerance, _NO_GAIN) * before
        calm[at] = np.where(is_gaining, 0, calm[at] + 1)
        # Even the undamped step had next to nothing to gain.
        calm[at[np.sum(along**2, axis=1) <= tolerance * total]] = _CALM
    return Minima(points, objective, calm >= _CALM)


def search(segment: Segment, rng: np.random.Generator) -> tuple[Minima, Minima | None]:
    """The estimate, by descent from many points spread over the ranges; and any lower minimum.

    Curves often have a second minimum, with infections that last hours and R0 just above 1. One
    that lies outside the ranges is passed over if one inside fits nearly as well.
    """
    count, kept = 400, 24
    levels: dict[str, Array] = {}
    for each in segment.unknowns:  # every phase starts alike
        levels.setdefault(each.name, (rng.permutation(count) + 0.5) / count)
    ranges = zip(segment.unknowns, segment.ranges.values(), strict=True)
    columns = [prior.unconstrain(prior.quantile(levels[each.name])) for each, prior in ranges]
    spread, data = np.clip(np.column_stack(columns), *segment.limits), segment.observed
    order = objective_of(segment, data - segment.predict(spread)).argsort()
    # A flat curve beats most wrong waves, so the best points alone would all be alike.
    chosen = [*order[: kept // 2], *order[kept // 2 : count * 3 // 4 : count * 3 // 2 // kept]]
    rough = descend(segment, spread[chosen], data, 1e-5, 60, 1e-3)
    order = rough.objective.argsort()
    finalists = {*order[:4], *order[_is_plausible(segment, rough.point[order])][:2]}
    ends = descend(segment, rough.point[sorted(finalists)], data, 1e-8, 400, 1e-6)

    lowest = ends.objective.argmin()
    power = 2 if segment.objective == "squares" else 1
    tolerated = ends.objective[lowest] * _NEARLY_AS_NEAR**power
    fair = _is_plausible(segment, ends.point) & ends.converged & (ends.objective <= tolerated)
    best = np.where(fair, ends.objective, np.inf).argmin() if fair.any() else lowest
    is_apart = ends.objective[lowest] < 0.999 * ends.objective[best]
    return ends.row(best), ends.row(lowest) if is_apart else None


def _is_plausible(segment: Segment, points: Array) -> Array:
    levels = [segment.ranges[k].cdf(values) for k, values in segment.values(points).items()]
    return np.all(np.abs(np.array(levels) - 0.5) <= _PLAUSIBLE / 2, axis=0)
