"""NUTS for a random walk: find the course, steer by it, learn the metric, sample, retry once."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from epibayes.engine.backends import embedded
from epibayes.engine.backends.embedded import Density
from epibayes.engine.backends.sampling import Chains, Plan, SamplerFailed
from epibayes.engine.codegen.program import Program
from epibayes.engine.coordinates.walk_reference import WalkReference
from epibayes.engine.designed import SEEDING, DesignedProblem, with_design, with_walk
from epibayes.engine.solver import SolverSettings, is_stiff, rough_solver
from epibayes.errors import EpibayesError
from epibayes.inference.convergence import (
    check_mixing,
    check_solver,
    check_trajectories,
    efficiency,
)
from epibayes.inference.nuts.driver import Run, Sampler, draws_needed
from epibayes.inference.nuts.modes import Mode, describe_peaks
from epibayes.inference.nuts.ode_accuracy import choose_solver, solver_shift
from epibayes.inference.nuts.walk_reference import (
    can_be_guided,
    guide_from_counts,
    guide_from_course,
)
from epibayes.model.compartments.declaration import INITIAL_INFECTED
from epibayes.model.families import OVERDISPERSION
from epibayes.progress import Progress

_CLIMBS, _ITERATIONS = 6, 200
_PILOT_DRAWS = (60, 100, 150)
_GOOD_ENOUGH = 0.25  # effective draws per draw, in a pilot


def run_walk(
    problem: DesignedProblem,
    sampler: Sampler,
    chains: int,
    draws: int | None,
    seed: int,
    progress: Progress,
) -> tuple[DesignedProblem, Run]:
    """The problem comes back with its guide, without which the draws' noise means nothing."""
    job = _Job(problem, sampler, chains, draws, np.random.default_rng(seed), progress)
    run = job.run()
    return job.problem, run


@dataclass
class _Job:
    problem: DesignedProblem
    sampler: Sampler
    chains: int
    draws: int | None
    rng: np.random.Generator
    progress: Progress
    program: Program = field(init=False)
    solver: SolverSettings = field(init=False)
    modes: list[Mode] = field(init=False)

    def run(self) -> Run:
        self._locate()
        best = self.modes[0]
        starts = (best.point + best.draw(self.chains, self.rng)) / 2
        plan = Plan(starts, best.covariance, self._seed(), 25, 0, 0.85, 6, step_size=0.03)
        mixed = []
        for number, draws in enumerate(_PILOT_DRAWS, start=1):
            plan = replace(plan, draws=draws)
            self.progress.stage(f"learning the shape ({number})", plan.iterations)
            pilot = embedded.sample(self.program, self.solver, plan, self.progress)
            plan = self._after(pilot, plan)
            mixed.append(efficiency(pilot))
            if number > 1 and mixed[-1] > _GOOD_ENOUGH:
                break
        self.solver = choose_solver(self.program, self.solver, self._some(pilot, 16))
        draws = self.draws or draws_needed(max(1.25 * min(mixed[-2:]), 0.2), self.chains)
        plan = replace(plan, warmup=70, draws=draws, adapt_delta=0.965, max_depth=10)
        first = self._attempt(plan, "sampling")
        try:
            return first if first.passed else self._retry(first)
        except (SamplerFailed, np.linalg.LinAlgError):
            return first

    def _retry(self, first: Run) -> Run:
        diverged = first.chains.statistics["diverging"].any()
        stiff = self.solver.stiff or is_stiff(self.problem, first.chains.parameters)
        solver = replace(self.solver.tighter(), stiff=stiff, max_steps=5 * self.solver.max_steps)
        self.solver = choose_solver(self.program, solver, self._some(first.chains, 32))
        needed = draws_needed(efficiency(first.chains) / 1.3, self.chains)
        plan = self._after(first.chains, first.plan)
        draws = self.draws or int(np.clip(needed, 1000, 2000))
        plan = replace(plan, warmup=140, adapt_delta=0.995 if diverged else 0.965, draws=draws)
        return replace(self._attempt(plan, "retrying"), retried=True)

    def _locate(self) -> None:
        """Climb under a guide from the counts, and again under guides from the best course."""
        self.solver = rough_solver(self.problem, self.problem.typical).tighter()
        self._steer_by(guide_from_counts(self.problem) if can_be_guided(self.problem) else None)
        peaks = self._climb([self._prior_values(k) for k in range(_CLIMBS)], "searching")
        for done, rivals in enumerate((0, 2) if self.problem.design.guide else (), start=1):
            found = [self._values_at(peak) for peak in peaks]
            self._steer_by(guide_from_course(self.problem, found[0]))
            kept = [] if rivals else peaks[1:]
            peaks = self._climb(found[: 1 + rivals], f"refining ({done})") + kept
        self.modes = describe_peaks(Density(self.program, self.solver.reference()), peaks)
        solver = rough_solver(self.problem, self.problem.constrain(self.modes[0].point))
        self.solver = choose_solver(self.program, solver, self.modes[0].draw(12, self.rng))

    def _steer_by(self, guide: WalkReference | None) -> None:
        self.problem = with_design(self.problem.model, replace(self.problem.design, guide=guide))
        self.program = Program(self.problem)

    def _prior_values(self, number: int) -> dict[str, Any]:
        """The medians first. Much overdispersion smooths the surface at the start of a climb."""
        values = {}
        for name, prior in self.problem.declared.items():
            level = self.rng.uniform(0.05, 0.95) if number and prior.lower >= 0 else 0.5
            values[name] = prior.quantile(0.8 if name.startswith(OVERDISPERSION) else level)
        return values

    def _climb(self, starts: list[dict[str, Any]], stage: str) -> list[np.ndarray]:
        """The peaks, highest first."""
        density, climbs = Density(self.program, self.solver), []
        self.progress.stage(stage, len(starts))
        for start in starts:
            climbs.append(density.optimise(self._with_seeds(density, start), _ITERATIONS))
            self.progress.reach(len(climbs))
        climbs.sort(key=lambda climb: -climb[1])
        if not np.isfinite(climbs[0][1]):
            raise EpibayesError(
                "The model cannot be solved for any value that its priors allow.\n"
                "Check that no rate is negative or explodes, and that the priors are per day."
            )
        return [point for point, height in climbs if height > climbs[0][1] - 12]

    def _with_seeds(self, density: Density, values: Mapping[str, Any]) -> np.ndarray:
        """The point with no noise, and the number first infected that suits it best."""
        priors = self.problem.priors
        tried = {name: np.full(17, values.get(name, 0.0)) for name in priors}
        tried |= {name: np.zeros(17) for name in priors if name not in self.problem.declared}
        if seed := priors.get(INITIAL_INFECTED):
            tried[INITIAL_INFECTED][1:] = seed.quantile(np.linspace(0.01, 0.999, 16))
        if SEEDING in priors:
            tried[SEEDING] = np.linspace(-np.log(self.problem.population) - 4, -2, 17)
        points = np.unique(self.problem.unconstrain(tried), axis=0)
        return points[density(points).argmax()]

    def _values_at(self, point: np.ndarray) -> dict[str, Any]:
        return with_walk(Density(self.program, self.solver).values_at(point, self.program))

    def _after(self, trial: Chains, plan: Plan) -> Plan:
        """The plan that carries on from a run, with a metric from its draws and their gradients."""
        points = self._some(trial, 1000)
        gradients = Density(self.program, self.solver).with_gradients(points)[1]
        solved = np.isfinite(gradients).all(axis=1)
        metric = _metric(points[solved], gradients[solved], plan.covariance)
        starts = self.problem.unconstrain(trial.parameters)[:, -1]
        return replace(plan, starts=starts, covariance=metric, seed=self._seed())

    def _attempt(self, plan: Plan, stage: str) -> Run:
        self.progress.stage(stage, plan.iterations)
        chains = self.sampler(self.program, self.solver, plan, self.progress)
        checks = [
            *check_mixing(embedded.mixing(chains.parameters)),
            *check_trajectories(chains.statistics, plan.max_depth),
            check_solver(solver_shift(self.program, self.solver, self._some(chains, 100))),
        ]
        return Run(chains, plan, self.solver, self.modes, checks, straightened=False)

    def _some(self, chains: Chains, size: int) -> np.ndarray:
        points = self.problem.unconstrain(chains.parameters)
        return self.rng.permutation(points.reshape(-1, points.shape[-1]))[:size]

    def _seed(self) -> int:
        return int(self.rng.integers(1, 2**31))


def _metric(points: np.ndarray, gradients: np.ndarray, before: np.ndarray) -> np.ndarray:
    """The geometric mean of the draws' covariance and the inverse of the gradients'.

    For a normal it is exact from few draws. Both are shrunk a little towards the metric before.
    """

    def power(matrix: np.ndarray, exponent: float) -> np.ndarray:
        values, vectors = np.linalg.eigh(matrix)
        return (vectors * values**exponent) @ vectors.T

    root, shrinkage = np.linalg.cholesky(before), 0.05 * np.eye(len(before))
    spread = np.cov(np.linalg.solve(root, points.T)) + shrinkage
    steepness = np.cov(root.T @ gradients.T) + shrinkage
    half, inverse = power(steepness, 0.5), power(steepness, -0.5)
    mean = root @ inverse @ power(half @ spread @ half, 0.5) @ inverse @ root.T
    return (mean + mean.T) / 2
