"""Levenberg-Marquardt for many problems at once.

A start or a bootstrap refit is one problem. SciPy solves one at a time, and a call to the ODE
solver costs little more for a thousand courses than for one.
"""

from dataclasses import dataclass

import numpy as np

from epibayes.infer.squares.curves import Stretch

OBJECTIVES = ("squares", "norms")
_NUDGE = 1e-4  # on the log scale
_REACH = 18.0  # from the middle of a range, on the log scale
_LONGEST_STEP = 1.5
_DAMPINGS = np.array([0.03, 1.0, 30.0])  # tried side by side
_PLAUSIBLE = 0.999  # the central share of a prior
_NEARLY_AS_NEAR = 1.5  # as a ratio of the residuals' sizes


@dataclass(frozen=True)
class End:
    point: np.ndarray
    objective: float
    settled: bool


@dataclass(frozen=True)
class Descent:
    points: np.ndarray
    objective: np.ndarray
    settled: np.ndarray

    def row(self, row: np.integer) -> End:
        return End(self.points[row], float(self.objective[row]), bool(self.settled[row]))


def objective_of(stretch: Stretch, kind: str, residuals: np.ndarray) -> np.ndarray:
    """The sum of squares; or the sum of each series' norm, over the number of rows."""
    with np.errstate(over="ignore"):
        squares = residuals**2 @ np.eye(len(stretch.series))[stretch.blocks]
    found = squares.sum(axis=-1) if kind == "squares" else np.sqrt(squares).sum(-1) / stretch.rows
    return np.nan_to_num(found, nan=np.inf, posinf=np.inf)


def weights_of(stretch: Stretch, kind: str, residuals: np.ndarray) -> np.ndarray:
    """What makes a sum of squares touch the objective from above at these residuals."""
    if kind == "squares":
        return np.ones_like(residuals)
    norms = np.sqrt(residuals**2 @ np.eye(len(stretch.series))[stretch.blocks])
    norms = np.maximum(norms, 1e-9 * norms.max(axis=-1, keepdims=True) + 1e-100)
    return norms[..., stretch.blocks] ** -0.5


def slopes_at(stretch: Stretch, points: np.ndarray) -> np.ndarray:
    """As point x observation x unknown."""
    count, size = points.shape
    nudges = _NUDGE * np.concatenate([np.eye(size), -np.eye(size)])
    curves = stretch.predict((points[:, None] + nudges).reshape(-1, size))
    up, down = curves.reshape(count, 2, size, -1).swapaxes(0, 1)
    return np.nan_to_num((up - down).swapaxes(1, 2) / (2 * _NUDGE))


def descend(
    stretch: Stretch, kind: str, starts: np.ndarray, data: np.ndarray, tolerance: float, steps: int
) -> Descent:
    """`data` has a row for each start, or one for all."""
    points, (count, size) = starts.copy(), starts.shape
    data = np.broadcast_to(data, (count, data.shape[-1]))
    middle = np.array([r.unconstrain(r.quantile(0.5)) for r in stretch.ranges.values()])
    residuals = data - stretch.predict(points)
    objective = objective_of(stretch, kind, residuals)
    damping, calm = np.full(count, 1e-3), np.zeros(count, dtype=int)
    for _ in range(steps):
        if not (at := np.flatnonzero((calm < 3) & np.isfinite(objective))).size:
            break
        weights = weights_of(stretch, kind, residuals[at])
        left, sizes, right = np.linalg.svd(
            slopes_at(stretch, points[at]) * weights[..., None], full_matrices=False
        )
        pull = sizes * np.einsum("poj,po->pj", left, residuals[at] * weights)
        brake = damping[at, None] * _DAMPINGS * sizes[:, :1] ** 2 + 1e-300
        moves = (pull[:, None] / (sizes[:, None] ** 2 + brake[..., None])) @ right
        moves /= np.maximum(1, np.abs(moves).max(axis=-1, keepdims=True) / _LONGEST_STEP)
        tried = np.clip(points[at, None] + moves, middle - _REACH, middle + _REACH)
        curves = stretch.predict(tried.reshape(-1, size)).reshape(len(at), len(_DAMPINGS), -1)
        misses = data[at, None] - curves
        values = objective_of(stretch, kind, misses)

        best = np.arange(len(at)), values.argmin(axis=1)
        gain = objective[at] - values[best]
        better = gain > 0
        damping[at] *= np.where(better, _DAMPINGS[best[1]] / 3, 1000)
        damping[at] = np.clip(damping[at], 1e-15, 1e6)
        calm[at] = np.where(gain > tolerance * objective[at], 0, calm[at] + 1)
        points[at[better]], residuals[at[better]] = tried[best][better], misses[best][better]
        objective[at[better]] = values[best][better]
    return Descent(points, objective, calm >= 3)


def search(stretch: Stretch, kind: str, rng: np.random.Generator) -> tuple[End, End | None]:
    """The estimate, by descent from many points spread over the ranges; and any lower minimum.

    Curves often have a second minimum, with infections that last hours and R0 just above 1. One
    that lies outside the ranges is passed over if one inside fits nearly as well.
    """
    count, kept = 400, 24
    levels = [(rng.permutation(count) + 0.5) / count for _ in stretch.ranges]
    by_name: dict[str, np.ndarray] = {}
    for label, level in zip(stretch.ranges, levels, strict=True):
        by_name.setdefault(label.partition("[")[0], level)  # every phase starts alike
    columns = [
        r.unconstrain(r.quantile(by_name[label.partition("[")[0]]))
        for label, r in stretch.ranges.items()
    ]
    spread, data = np.column_stack(columns), stretch.observed
    order = objective_of(stretch, kind, data - stretch.predict(spread)).argsort()
    # A flat curve beats most wrong waves, so the best points alone would all be alike.
    chosen = [*order[: kept // 2], *order[kept // 2 : count * 3 // 4 : count * 3 // 2 // kept]]
    rough = descend(stretch, kind, spread[chosen], data, 1e-5, 60)
    order = rough.objective.argsort()
    finalists = {*order[:4], *order[_is_plausible(stretch, rough.points[order])][:2]}
    ends = descend(stretch, kind, rough.points[sorted(finalists)], data, 1e-10, 400)

    lowest = ends.objective.argmin()
    tolerated = ends.objective[lowest] * _NEARLY_AS_NEAR ** (2 if kind == "squares" else 1)
    fair = _is_plausible(stretch, ends.points) & ends.settled & (ends.objective <= tolerated)
    best = np.where(fair, ends.objective, np.inf).argmin() if fair.any() else lowest
    is_apart = ends.objective[lowest] < 0.999 * ends.objective[best]
    return ends.row(best), ends.row(lowest) if is_apart else None


def _is_plausible(stretch: Stretch, points: np.ndarray) -> np.ndarray:
    levels = [stretch.ranges[k].cdf(values) for k, values in stretch.values(points).items()]
    return np.all(np.abs(np.array(levels) - 0.5) <= _PLAUSIBLE / 2, axis=0)
