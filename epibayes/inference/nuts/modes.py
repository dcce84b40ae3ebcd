"""The search for the posterior's peaks. Chains from random starts stick on poor ones."""

from dataclasses import dataclass

import numpy as np

from epibayes.engine.backends.embedded import Density
from epibayes.engine.codegen.program import Program
from epibayes.engine.problem import Problem
from epibayes.engine.solver import SolverSettings
from epibayes.errors import EpibayesError
from epibayes.model.families import OVERDISPERSION
from epibayes.progress import Progress

_SCREENED = 32  # prior draws per round, of which the best is climbed
_FEWEST_ROUNDS, _MOST_ROUNDS = 4, 16
_CONFIRMATIONS = 3  # independent climbs that must agree on the best peak
_ITERATIONS = 150
_WITHIN_REACH = 12.0  # a peak this far below the best, in log density, holds no real mass
_LARGEST_SD = 3.0  # on the unconstrained scale, where a peak is flat


@dataclass(frozen=True)
class Mode:
    """A peak on the unconstrained scale, with the normal distribution that fits it."""

    point: np.ndarray
    height: float
    covariance: np.ndarray

    @property
    def log_mass(self) -> float:
        return self.height + 0.5 * np.linalg.slogdet(2 * np.pi * self.covariance)[1]

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        noise = rng.standard_normal((size, len(self.point)))
        return self.point + noise @ np.linalg.cholesky(self.covariance).T

    def distance(self, points: np.ndarray) -> np.ndarray:
        """In standard deviations."""
        whitened = np.linalg.solve(np.linalg.cholesky(self.covariance), (points - self.point).T)
        return np.linalg.norm(whitened, axis=0)


def find_peaks(
    program: Program, solver: SolverSettings, rng: np.random.Generator, progress: Progress
) -> list[np.ndarray]:
    """The ends of many climbs that came near the best, highest first."""
    problem = program.problem
    whole = Density(program, solver)
    shares = (8, 4, 2)
    openings = [Density(program, solver, n) for k in shares if (n := len(problem.cases) // k) >= 6]
    climbs: list[tuple[np.ndarray, float]] = []
    independent: list[float] = []

    def best_of(points: np.ndarray, density: Density) -> np.ndarray:
        return points[density(points).argmax()]

    progress.stage("searching", _MOST_ROUNDS)
    for done in range(1, _MOST_ROUNDS + 1):
        points = _prior_points(problem, _SCREENED, rng)
        # Fitting the opening first, then ever more, gets the timing of later waves right.
        grown = best_of(points, (openings or [whole])[0])
        for opening in openings[done % 2 :]:
            grown = _loosened(problem, opening.optimise(grown, _ITERATIONS // 3)[0])
        found = [whole.optimise(start, _ITERATIONS) for start in (best_of(points, whole), grown)]
        found.append(whole.optimise(points[0], _ITERATIONS))
        independent += [height for _, height in found]
        climbs += found

        # A neighbouring peak often differs from the best in one or two parameters only.
        top, height = max(climbs, key=lambda climb: climb[1])
        redrawn = rng.random(len(top)) < 0.4
        climbs.append(
            whole.optimise(_loosened(problem, np.where(redrawn, points[1], top)), _ITERATIONS)
        )
        height = max(height, climbs[-1][1])
        progress.reach(done)
        if done >= _FEWEST_ROUNDS and sum(h > height - 1 for h in independent) >= _CONFIRMATIONS:
            break

    climbs.sort(key=lambda climb: -climb[1])
    return [point for point, h in climbs if h > height - _WITHIN_REACH]


def describe_peaks(density: Density, peaks: list[np.ndarray]) -> list[Mode]:
    """The distinct modes at these peaks, with the most massive first."""
    modes: list[Mode] = []
    for peak in peaks:
        if len(modes) < 6 and all(mode.distance(peak[None])[0] > 2 for mode in modes):
            mode = settle(density, peak)
            if mode and all(other.distance(mode.point[None])[0] > 1 for other in modes):
                modes.append(mode)
    if not modes:
        raise EpibayesError(
            "The model cannot be solved for any value that its priors allow.\n"
            "Check that no rate is negative or explodes, and that the priors are per day."
        )
    return sorted(modes, key=lambda mode: -mode.log_mass)


def settle(density: Density, point: np.ndarray) -> Mode | None:
    """Finish a climb with Newton's method, which a narrow ridge does not slow down."""
    height = density(point[None])[0]
    covariance = _curvature(density, point, 1e-4 * np.eye(len(point)))
    if covariance is None or not np.isfinite(height):
        return None
    for _ in range(30):
        step = covariance @ density.gradient(point)
        tried = point + np.outer([1, 0.3, 0.1, 0.02], step)
        heights = density(tried)
        gain = heights.max() - height
        if gain > 0:
            point, height = tried[heights.argmax()], heights.max()
        finer = _curvature(density, point, 0.01 * np.linalg.cholesky(covariance))
        covariance = covariance if finer is None else finer
        if gain < 1e-3:
            break
    return Mode(point, float(height), covariance)


def _curvature(density: Density, point: np.ndarray, steps: np.ndarray) -> np.ndarray | None:
    """The inverse of the negative Hessian, from differences along the columns of `steps`."""
    changes = [density.gradient(point - step) - density.gradient(point + step) for step in steps.T]
    scaled = np.array(changes) @ steps / 2
    if not np.isfinite(scaled).all():
        return None
    inverse = np.linalg.inv(steps)
    values, vectors = np.linalg.eigh(inverse.T @ (scaled + scaled.T) @ inverse / 2)
    values = np.maximum(np.abs(values), max(_LARGEST_SD**-2, 1e-13 * np.abs(values).max()))
    covariance = (vectors / values) @ vectors.T
    return (covariance + covariance.T) / 2


def _prior_points(problem: Problem, size: int, rng: np.random.Generator) -> np.ndarray:
    drawn = {}
    for name, prior in problem.priors.items():
        values = prior.quantile(rng.uniform(0.001, 0.999, size))
        # Most draws of a vague prior such as gamma(0.001, 0.001) are below 1e-100.
        ordinary = 10 ** rng.uniform(-3, 1, size)
        replaced = (np.abs(values) < 1e-15) & (prior.lower < ordinary) & (ordinary < prior.upper)
        drawn[name] = np.where(replaced, ordinary, values)
    return _loosened(problem, problem.unconstrain(drawn))


def _loosened(problem: Problem, points: np.ndarray) -> np.ndarray:
    """The points with much overdispersion, which smooths the surface at the start of a climb."""
    if prior := problem.priors.get(OVERDISPERSION):
        points = points.copy()
        points[..., -1] = prior.unconstrain(max(prior.quantile(0.95), min(1e-3, prior.upper / 2)))
    return points
