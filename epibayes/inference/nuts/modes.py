"""The search for the posterior's modes. Chains from random starts stick on poor ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from epibayes.engine.backends.embedded import Density, Optimum
from epibayes.engine.backends.sampling import Chains
from epibayes.errors import EpibayesError
from epibayes.inference import convergence
from epibayes.inference.nuts import geometry
from epibayes.inference.nuts.target import OdeTarget, Target
from epibayes.progress import Progress
from epibayes.results.fit_data import Check

_SCREENED = 32  # prior draws per round, of which the best is optimised
_FEWEST_ROUNDS, _MOST_ROUNDS = 4, 16
_CONFIRMATIONS = 3  # independent starts that must agree on the best optimum
_ITERATIONS = 150
_WITHIN_REACH = 12.0  # an optimum this far below the best, in log density, holds no real mass
_FLATTEST = 3.0**-2  # a curvature: no sd on the unconstrained scale is above 3
_UNSOLVABLE = (
    "The model cannot be solved for any value that its priors allow.\n"
    "Check that no rate is negative or explodes, and that the priors are per day."
)


@dataclass(frozen=True)
class Mode:
    """A maximum on the unconstrained scale, with the normal distribution that fits it."""

    point: np.ndarray
    log_density: float
    covariance: np.ndarray

    @property
    def log_mass(self) -> float:
        return self.log_density + 0.5 * np.linalg.slogdet(2 * np.pi * self.covariance)[1]

    def draw(self, size: int, rng: Generator) -> np.ndarray:
        noise = rng.standard_normal((size, len(self.point)))
        return self.point + noise @ np.linalg.cholesky(self.covariance).T

    def distance(self, points: np.ndarray) -> np.ndarray:
        """In standard deviations."""
        whitened = np.linalg.solve(np.linalg.cholesky(self.covariance), (points - self.point).T)
        return np.linalg.norm(whitened, axis=0)


def find_optima(target: OdeTarget, rng: Generator, progress: Progress) -> list[np.ndarray]:
    """The best points that L-BFGS reaches from many draws of the prior."""
    whole, length = target.density, len(target.specification.observations[0].cases)
    openings = [replace(target, periods=length // k).density for k in (8, 4, 2) if length >= 6 * k]
    optima: list[Optimum] = []
    independent: list[Optimum] = []

    progress.stage("searching", _MOST_ROUNDS)
    for done in range(1, _MOST_ROUNDS + 1):
        points = _prior_points(target, _SCREENED, rng)
        # Fitting the opening first, then ever more, gets the timing of later waves right.
        grown = (openings or [whole])[0].best_of(points)
        for opening in openings[done % 2 :]:
            grown = _overdispersed(target, opening.optimise(grown, _ITERATIONS // 3).point)
        found = [whole.optimise(x, _ITERATIONS) for x in (whole.best_of(points), grown, points[0])]
        independent += found
        optima += found

        # A neighbouring mode often differs from the best in one or two parameters only.
        best = max(optima, key=lambda optimum: optimum.log_density).point
        redrawn = np.where(rng.random(len(best)) < 0.4, points[1], best)
        optima.append(whole.optimise(_overdispersed(target, redrawn), _ITERATIONS))
        progress.reach(done)
        highest = max(optimum.log_density for optimum in optima)
        agreeing = sum(optimum.log_density > highest - 1 for optimum in independent)
        if done >= _FEWEST_ROUNDS and agreeing >= _CONFIRMATIONS:
            break
    return best_points(optima)


def best_points(optima: Sequence[Optimum]) -> list[np.ndarray]:
    """Those that come near the highest log density, highest first."""
    ranked = sorted(optima, key=lambda optimum: -optimum.log_density)
    if not np.isfinite(highest := ranked[0].log_density):
        raise EpibayesError(_UNSOLVABLE)
    return [point for point, log_density in ranked if log_density > highest - _WITHIN_REACH]


def describe_modes(target: OdeTarget, points: Sequence[np.ndarray]) -> list[Mode]:
    """The distinct modes near these points, by a far tighter solver. The most massive is first."""
    density = target.with_solver(target.solver.reference()).density
    modes: list[Mode] = []
    for point in points:
        if len(modes) < 6 and all(mode.distance(point[None])[0] > 2 for mode in modes):
            mode = _refine(density, point)
            if mode and all(other.distance(mode.point[None])[0] > 1 for other in modes):
                modes.append(mode)
    if not modes:
        raise EpibayesError(_UNSOLVABLE)
    return sorted(modes, key=lambda mode: -mode.log_mass)


def check_other_modes(target: Target, modes: Sequence[Mode], chains: Chains) -> Check:
    """How much of the posterior lies in modes that no chain came near."""
    points, reach = target.points_of(chains), np.sqrt(len(target.priors)) + 1
    missed = [mode for mode in modes[1:] if mode.distance(points).min() > reach]
    total = np.logaddexp.reduce([mode.log_mass for mode in (modes[0], *missed)])
    share = float(sum(np.exp(mode.log_mass - total) for mode in missed))
    return convergence.check_missed_mass(share, target.constrain(missed[0].point) if missed else {})


def _refine(density: Density, point: np.ndarray) -> Mode | None:
    """Finish with Newton's method, which a narrow ridge does not slow down."""
    highest = density(point[None])[0]
    covariance = geometry.covariance(density, point, 1e-4 * np.eye(len(point)), _FLATTEST)
    if covariance is None or not np.isfinite(highest):
        return None
    for _ in range(30):
        tried = point + np.outer([1, 0.3, 0.1, 0.02], covariance @ density.gradient(point))
        values = density(tried)
        gain = values.max() - highest
        if gain > 0:
            point, highest = tried[values.argmax()], values.max()
        steps = 0.01 * np.linalg.cholesky(covariance)
        finer = geometry.covariance(density, point, steps, _FLATTEST)
        covariance = covariance if finer is None else finer
        if gain < 1e-3:
            break
    return Mode(point, float(highest), covariance)


def _prior_points(target: OdeTarget, size: int, rng: Generator) -> np.ndarray:
    drawn = {}
    for name, prior in target.priors.items():
        values = prior.quantile(rng.uniform(0.001, 0.999, size))
        # Most draws of a vague prior such as gamma(0.001, 0.001) are below 1e-100.
        ordinary = 10 ** rng.uniform(-3, 1, size)
        replaced = (np.abs(values) < 1e-15) & (prior.lower < ordinary) & (ordinary < prior.upper)
        drawn[name] = np.where(replaced, ordinary, values)
    return _overdispersed(target, target.unconstrain(drawn))


def _overdispersed(target: OdeTarget, points: np.ndarray) -> np.ndarray:
    """The points with much overdispersion, which smooths the surface for the optimiser."""
    points = points.copy()
    for k in target.overdispersion:
        prior = list(target.priors.values())[k]
        points[..., k] = prior.unconstrain(max(prior.quantile(0.95), min(1e-3, prior.upper / 2)))
    return points
