"""Is the ODE solved well enough where the posterior lies?

The log density is worked out again with a far tighter solver. Weighting draws by the
difference gives the posterior that the tighter solver would have led to (Timonen and
others 2023), so no second run is needed.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from epibayes.engine.solver import SolverSettings
from epibayes.inference.nuts.target import OdeTarget

_LARGEST_ERROR = 0.008  # in log density; it bounds the shift, and the evidence's error
_TIGHTEST, _MOST_NODES = 1e-11, 32


def quicker_method(target: OdeTarget, point: np.ndarray) -> OdeTarget:
    """With a rough solver for this point: BDF if it takes far fewer steps, as at an equilibrium.

    Steps are counted, not timed, so that the choice is the same on every run.
    """
    solver = target.rough_solver(point)
    # BDF needs the tighter tolerance for the same accuracy.
    implicit = replace(solver.tighter(), stiff=True, max_steps=4 * solver.max_steps)
    for steps in (150, 250, 400, 700, 1200, 2000):
        if solver.stiff or target.solves_within(replace(solver, max_steps=steps), point):
            break
        if target.solves_within(replace(implicit, max_steps=int(steps * 0.7)), point):
            return target.with_solver(implicit)
    return target.with_solver(solver)


def choose_solver(target: OdeTarget, points: np.ndarray) -> OdeTarget:
    """With the cheapest solver, from the target's own on, that is accurate at the points."""
    values = cache(lambda solver: target.with_solver(solver).density(points))

    def differ(solver: SolverSettings, finer: SolverSettings) -> bool:
        return _error(values(solver), values(finer)) > _LARGEST_ERROR

    solver = target.solver
    while solver.tolerance > _TIGHTEST and differ(solver, solver.tighter().tighter()):
        solver = solver.tighter()
    uses_quadrature = any(each.counts_flows for each in target.specification.observations)
    most_nodes = _MOST_NODES if uses_quadrature else 0
    while solver.nodes_per_day < most_nodes and differ(solver, solver.with_more_nodes()):
        solver = solver.with_more_nodes()
    return target.with_solver(solver)


def solver_shift(target: OdeTarget, points: np.ndarray) -> float:
    """The most that a tighter solver moves the mean of a parameter, in standard deviations."""
    used, reference = target.density(points), target.solver.reference()
    tight = target.with_solver(reference).density(points)
    if not np.isfinite(tight).all():
        tight = target.with_solver(replace(reference, stiff=True)).density(points)
    with np.errstate(invalid="ignore"):
        difference = np.nan_to_num(tight - used, nan=-np.inf, neginf=-np.inf)
    if not np.isfinite(difference).any():
        return np.inf
    weights = np.exp(difference - difference.max())
    values = np.stack(list(target.constrain(points).values()), axis=1)
    moved = np.average(values, axis=0, weights=weights) - values.mean(axis=0)
    return float(np.max(np.abs(moved) / np.maximum(values.std(axis=0), 1e-300)))


def _error(values: np.ndarray, finer: np.ndarray) -> float:
    """The root mean square difference, over the points that are in the posterior's bulk."""
    bulk = np.isfinite(finer) & (finer >= finer.max() - 15)
    return float(np.sqrt(np.mean((values[bulk] - finer[bulk]) ** 2))) if bulk.any() else 0.0
