"""NUTS for a tally whose posterior has no closed form.

A posterior that runs into a rate of zero has a corner there, and a step adapted to the bulk
diverges in it. So pilots on the square root of the density find the corners, and the step is set
to suit them. Gradients are cheap here: short steps cost less than learning a TransportMap would.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epibayes.engine.backends import embedded
from epibayes.engine.backends.embedded import Density
from epibayes.engine.backends.sampling import Chains, Plan, SamplerFailed
from epibayes.engine.codegen.counting_process import CountingProcessProgram
from epibayes.inference.convergence import check_mixing, check_trajectories, efficiency
from epibayes.inference.nuts.algebra import gram
from epibayes.inference.request import Request
from epibayes.results.checks import Check

DRAWS, _MOST_DRAWS = 1000, 4000  # per chain
_WANTED_ESS = 1200
_WARMUP, _DEPTH = 30, 10
_POWER, _PILOTS, _PILOT_CHAINS, _PILOT_DRAWS = 0.5, 2, 4, 250
_LONGEST_STEP, _SHORTEST_STEP = 0.47, 0.002


@dataclass(frozen=True)
class Run:
    chains: Chains
    plan: Plan
    checks: tuple[Check, ...]
    retried: bool


def density(program: Any) -> Density:
    return Density(program, None)  # type: ignore[arg-type]


def run_nuts(request: Request, program: CountingProcessProgram) -> Run:
    rng, target = np.random.default_rng(request.seed), density(program)
    peak, metric = _peak(program, target)
    points = np.tile(peak, (_PILOT_CHAINS, 1))
    pilot: Any = program.tempered(_POWER)
    for done in range(1, _PILOTS + 1):
        starts, seed = rng.choice(points, _PILOT_CHAINS), int(rng.integers(1, 2**31))
        plan = Plan(starts, metric, seed, 50, _PILOT_DRAWS, 0.9, _DEPTH - 2)
        request.progress.stage(f"learning the shape ({done})", plan.iterations)
        chains = embedded.sample(pilot, None, plan, request.progress)  # type: ignore[arg-type]
        points = program.unconstrain(chains.parameters).reshape(-1, len(peak))
        heights, gradients = target.with_gradients(points)
        solved = np.isfinite(heights) & np.isfinite(gradients).all(axis=1)
        points, heights, gradients = points[solved], heights[solved], gradients[solved]
        metric = _metric(points, gradients, metric)

    step = _safe_step(target, points, gradients, metric)
    typical, draws = points[heights >= np.median(heights)], request.draws or DRAWS
    for stage in ("sampling", "retrying"):
        starts, seed = rng.choice(typical, request.chains), int(rng.integers(1, 2**31))
        plan = Plan(starts, metric, seed, _WARMUP, draws, None, _DEPTH, step)
        request.progress.stage(stage, plan.iterations)
        chains = request.sampler()(program, None, plan, request.progress)
        checks = check_mixing(embedded.mixing(chains.parameters))
        checks += check_trajectories(chains.statistics, plan.max_depth)
        if all(check.passed for check in checks):
            break
        step /= 3 if chains.statistics["diverging"].any() else 1.3
        needed = 1.3 * _WANTED_ESS / request.chains / max(efficiency(chains), 1e-3)
        draws = request.draws or int(np.clip(np.ceil(needed / 250) * 250, 2 * DRAWS, _MOST_DRAWS))
    return Run(chains, plan, tuple(checks), stage == "retrying")


def _peak(program: CountingProcessProgram, target: Density) -> tuple[np.ndarray, np.ndarray]:
    """The mode and the covariance there. Newton's method copes with millions of events."""
    point = program.unconstrain({name: p.quantile(0.5) for name, p in program.priors.items()})
    for _ in range(200):
        hessian = _hessian(target, point, 1e-5 * np.eye(len(point))) / 1e-10
        if not np.isfinite(hessian).all():
            raise SamplerFailed("a rate is negative or not a number at the priors' medians.")
        curvatures, axes = np.linalg.eigh(hessian)
        covariance = (axes / np.maximum(np.abs(curvatures), 0.1)) @ axes.T
        step = covariance @ (gradient := target.gradient(point))
        if gradient @ step < 1e-3:
            break
        tried = point + np.outer(0.5 ** np.arange(-10, 30), step)
        point = tried[target(tried).argmax()]
    return point, (covariance + covariance.T) / 2


def _hessian(target: Density, point: np.ndarray, nudges: np.ndarray) -> np.ndarray:
    """Of the negative log density, with the columns of `nudges` as its axes and units."""
    below, above = (target.with_gradients(point + sign * nudges.T)[1] for sign in (-1, 1))
    changes = (below - above) @ nudges
    return (changes + changes.T) / 4


def _metric(points: np.ndarray, gradients: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """The geometric mean of how far the points spread and how little their gradients do.

    That weighs a ridge's length against its thinness, and for a normal it is the covariance.
    """

    def power(matrix: np.ndarray, exponent: float) -> np.ndarray:
        values, vectors = np.linalg.eigh(matrix)
        return (vectors * values**exponent) @ vectors.T

    # In the earlier metric's units, which also stand in for directions that no chain moved along.
    root, prior = np.linalg.cholesky(earlier), np.eye(len(earlier))
    spread = gram(np.linalg.solve(root, (points - points.mean(axis=0)).T)) + prior
    half = power(gram(((gradients - gradients.mean(axis=0)) @ root).T) + prior, 0.5)
    outer = root @ np.linalg.inv(half)
    metric = outer @ power(half @ spread @ half, 0.5) @ outer.T
    return (metric + metric.T) / 2


def _safe_step(
    target: Density, points: np.ndarray, gradients: np.ndarray, metric: np.ndarray
) -> float:
    """Leapfrog is stable up to 2 / sqrt(curvature), measured where a normal fits worst."""
    root = np.linalg.cholesky(metric)
    errors = gradients @ root + np.linalg.solve(root, (points - points.mean(axis=0)).T).T
    worst = np.argsort(-np.linalg.norm(errors, axis=1), kind="stable")[:40]
    hessians = np.nan_to_num([_hessian(target, point, 1e-3 * root) for point in points[worst]])
    curvature = max(np.linalg.eigvalsh(hessians / 1e-6).max(), 1)
    return float(np.clip(1.5 / np.sqrt(curvature), _SHORTEST_STEP, _LONGEST_STEP))
