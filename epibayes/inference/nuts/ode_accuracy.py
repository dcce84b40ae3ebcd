"""Is the ODE solved well enough where the posterior lies?

The log density is worked out again with a far tighter solver. Weighting draws by the
difference gives the posterior that the tighter solver would have led to (Timonen and
others 2023), so no second run is needed.
"""

from dataclasses import replace

import numpy as np

from epibayes.engine.backends.embedded import Density, solves_within
from epibayes.engine.codegen.program import Program
from epibayes.engine.solver import SolverSettings

_LARGEST_ERROR = 0.008  # in log density; it bounds the shift, and the evidence's error
_TIGHTEST, _MOST_NODES = 1e-11, 32


def quicker_method(program: Program, solver: SolverSettings, point: np.ndarray) -> SolverSettings:
    """BDF where it takes far fewer steps, as at a long endemic equilibrium.

    Steps are counted, not timed, so that the choice is the same on every run.
    """
    if solver.stiff:
        return solver
    for steps in (150, 250, 400, 700, 1200, 2000):
        if solves_within(program, replace(solver, max_steps=steps), point):
            break
        # BDF needs the tighter tolerance for the same accuracy.
        implicit = replace(solver.tighter(), stiff=True)
        if solves_within(program, replace(implicit, max_steps=int(steps * 0.7)), point):
            return replace(implicit, max_steps=4 * solver.max_steps)
    return solver


def choose_solver(program: Program, solver: SolverSettings, points: np.ndarray) -> SolverSettings:
    """The cheapest solver, from this one on, that is accurate at the points."""
    values = Density(program, solver)(points)

    def differs(other: SolverSettings) -> np.ndarray | None:
        finer = Density(program, other)(points)
        return finer if _error(values, finer) > _LARGEST_ERROR else None

    while solver.tolerance > _TIGHTEST and differs(solver.tighter().tighter()) is not None:
        solver = solver.tighter()
        values = Density(program, solver)(points)
    while program.problem.sums_flows and solver.nodes_per_day < _MOST_NODES:
        if differs(solver.with_more_nodes()) is None:
            break
        solver = solver.with_more_nodes()
        values = Density(program, solver)(points)
    return solver


def solver_shift(program: Program, solver: SolverSettings, points: np.ndarray) -> float:
    """The most that a tighter solver moves the mean of a parameter, in standard deviations."""
    used = Density(program, solver)(points)
    tight = Density(program, solver.reference())(points)
    if not np.isfinite(tight).all():
        tight = Density(program, replace(solver.reference(), stiff=True))(points)
    with np.errstate(invalid="ignore"):
        difference = np.nan_to_num(tight - used, nan=-np.inf, neginf=-np.inf)
    if not np.isfinite(difference).any():
        return np.inf
    weights = np.exp(difference - difference.max())
    values = np.stack(list(program.problem.constrain(points).values()), axis=1)
    moved = np.average(values, axis=0, weights=weights) - values.mean(axis=0)
    return float(np.max(np.abs(moved) / np.maximum(values.std(axis=0), 1e-300)))


def _error(values: np.ndarray, finer: np.ndarray) -> float:
    """The root mean square difference, over the points that are in the posterior's bulk."""
    bulk = np.isfinite(finer) & (finer >= finer.max() - 15)
    return float(np.sqrt(np.mean((values[bulk] - finer[bulk]) ** 2))) if bulk.any() else 0.0
