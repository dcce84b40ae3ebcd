"""Levenberg-Marquardt for many problems at once.

A start or a bootstrap refit is one problem. SciPy solves one at a time, and a call to the ODE
solver costs little more for a thousand curves than for one.
"""

from dataclasses import dataclass

import numpy as np

from epibayes.inference.point_estimates.least_squares.curves import Segment

OBJECTIVES = ("squares", "norms")
_NUDGE, _ONE_SIDED = 1e-4, 1e-6  # on the log scale
_LONGEST_STEP = 1.5
_CALM, _NO_GAIN = 3, 1e-6  # steps in a row, and the share of the objective that each gains
_PLAUSIBLE = 0.999  # the central share of a prior
_NEARLY_AS_NEAR = 1.5  # as a ratio of the residuals' sizes


@dataclass(frozen=True)
class Minimum:
    point: np.ndarray
    objective: float
    converged: bool


@dataclass(frozen=True)
class Descent:
    points: np.ndarray
    objective: np.ndarray
    converged: np.ndarray

    def row(self, row: np.integer) -> Minimum:
        return Minimum(self.points[row], float(self.objective[row]), bool(self.converged[row]))


def objective_of(segment: Segment, kind: str, residuals: np.ndarray) -> np.ndarray:
    """The sum of squares; or the sum of each series' norm, over the number of rows."""
    with np.errstate(over="ignore"):
        squares = residuals**2 @ np.eye(len(segment.series))[segment.blocks]
    found = squares.sum(axis=-1) if kind == "squares" else np.sqrt(squares).sum(-1) / segment.rows
    return np.nan_to_num(found, nan=np.inf, posinf=np.inf)


def weights_of(segment: Segment, kind: str, residuals: np.ndarray) -> np.ndarray:
    """What makes a sum of squares touch the objective from above at these residuals."""
    if kind == "squares":
        return np.ones_like(residuals)
    norms = np.sqrt(residuals**2 @ np.eye(len(segment.series))[segment.blocks])
    norms = np.maximum(norms, 1e-9 * norms.max(axis=-1, keepdims=True) + 1e-100)
    return norms[..., segment.blocks] ** -0.5


def slopes_at(segment: Segment, points: np.ndarray) -> np.ndarray:
    """As point x observation x unknown."""
    count, size = points.shape
    nudges = _NUDGE * np.concatenate([np.eye(size), -np.eye(size)])
    curves = segment.predict((points[:, None] + nudges).reshape(-1, size))
    up, down = curves.reshape(count, 2, size, -1).swapaxes(0, 1)
    return np.nan_to_num((up - down).swapaxes(1, 2) / (2 * _NUDGE))


def _rough_slopes(segment: Segment, points: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """One-sided, for half the work; and once if all the points are the same."""
    if np.all(points == points[0]):
        return slopes_at(segment, points[:1])
    count, size = points.shape
    nudged = segment.predict((points[:, None] + _ONE_SIDED * np.eye(size)).reshape(-1, size))
    rises = nudged.reshape(count, size, -1) - curves[:, None]
    return np.nan_to_num(rises.swapaxes(1, 2) / _ONE_SIDED)


def descend(
    segment: Segment,
    kind: str,
    starts: np.ndarray,
    data: np.ndarray,
    tolerance: float,
    steps: int,
    damping: float = 1e-3,
) -> Descent:
    """`data` has a row for each start, or one for all. `tolerance` is a share of the objective."""
    lowest, highest = segment.limits
    points, count = np.clip(starts, lowest, highest), len(starts)
    data = np.broadcast_to(data, (count, data.shape[-1]))
    distinct, index = np.unique(points, axis=0, return_inverse=True)
    curves = segment.predict(distinct)[index.ravel()]
    objective = objective_of(segment, kind, data - curves)
    dampings, calm = np.full(count, damping), np.zeros(count, dtype=int)
    for _ in range(steps):
        if not (at := np.flatnonzero((calm < _CALM) & np.isfinite(objective))).size:
            break
        here, before, residuals = points[at], objective[at], data[at] - curves[at]
        weights = weights_of(segment, kind, residuals)
        residuals *= weights
        if tolerance < _ONE_SIDED:
            slopes = slopes_at(segment, here) * weights[..., None]
        else:
            slopes = _rough_slopes(segment, here, curves[at]) * weights[..., None]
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
                values = objective_of(segment, kind, data[at[rows]] - found)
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
    return Descent(points, objective, calm >= _CALM)


def search(segment: Segment, kind: str, rng: np.random.Generator) -> tuple[Minimum, Minimum | None]:
    """The estimate, by descent from many points spread over the ranges; and any lower minimum.

    Curves often have a second minimum, with infections that last hours and R0 just above 1. One
    that lies outside the ranges is passed over if one inside fits nearly as well.
    """
    count, kept = 400, 24
    levels: dict[str, np.ndarray] = {}
    for each in segment.unknowns:  # every phase starts alike
        levels.setdefault(each.name, (rng.permutation(count) + 0.5) / count)
    ranges = zip(segment.unknowns, segment.ranges.values(), strict=True)
    columns = [prior.unconstrain(prior.quantile(levels[each.name])) for each, prior in ranges]
    spread, data = np.clip(np.column_stack(columns), *segment.limits), segment.observed
    order = objective_of(segment, kind, data - segment.predict(spread)).argsort()
    # A flat curve beats most wrong waves, so the best points alone would all be alike.
    chosen = [*order[: kept // 2], *order[kept // 2 : count * 3 // 4 : count * 3 // 2 // kept]]
    rough = descend(segment, kind, spread[chosen], data, 1e-5, 60)
    order = rough.objective.argsort()
    finalists = {*order[:4], *order[_is_plausible(segment, rough.points[order])][:2]}
    ends = descend(segment, kind, rough.points[sorted(finalists)], data, 1e-8, 400, 1e-6)

    lowest = ends.objective.argmin()
    tolerated = ends.objective[lowest] * _NEARLY_AS_NEAR ** (2 if kind == "squares" else 1)
    fair = _is_plausible(segment, ends.points) & ends.converged & (ends.objective <= tolerated)
    best = np.where(fair, ends.objective, np.inf).argmin() if fair.any() else lowest
    is_apart = ends.objective[lowest] < 0.999 * ends.objective[best]
    return ends.row(best), ends.row(lowest) if is_apart else None


def _is_plausible(segment: Segment, points: np.ndarray) -> np.ndarray:
    levels = [segment.ranges[k].cdf(values) for k, values in segment.values(points).items()]
    return np.all(np.abs(np.array(levels) - 0.5) <= _PLAUSIBLE / 2, axis=0)
