"""A NUTS run that does not stick: find the mode, learn the shape, sample, check, retry once."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from epibayes.engine.backends import embedded
from epibayes.engine.backends.embedded import Density
from epibayes.engine.backends.sampling import Chains, Plan, SamplerFailed
from epibayes.engine.codegen.program import Program
from epibayes.engine.problem import Problem
from epibayes.engine.solver import SolverSettings, is_stiff, rough_solver
from epibayes.inference.convergence import (
    SOLVER_CHECK,
    check_mixing,
    check_solver,
    check_trajectories,
    efficiency,
)
from epibayes.inference.nuts.modes import Mode, describe_peaks, find_peaks
from epibayes.inference.nuts.ode_accuracy import choose_solver, quicker_method, solver_shift
from epibayes.inference.nuts.pilot_adaptation import PILOT_CHAINS, PilotAdaptation
from epibayes.progress import Progress
from epibayes.results.checks import Check

Sampler = Callable[[Program, SolverSettings, Plan, Progress], Chains]

_FEWEST_DRAWS, _DRAWS, _MOST_DRAWS = 500, 1000, 4000  # per chain
_WANTED_ESS = 1200  # with less, R-hat passes 1.01 by chance too often


@dataclass(frozen=True)
class Run:
    chains: Chains
    plan: Plan
    solver: SolverSettings
    modes: list[Mode]
    checks: list[Check]
    straightened: bool
    retried: bool = False

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)


def run_nuts(
    problem: Problem,
    sampler: Sampler,
    chains: int,
    draws: int | None,
    seed: int,
    progress: Progress,
) -> Run:
    return _Job(problem, sampler, chains, draws, np.random.default_rng(seed), progress).run()


def draws_needed(per_draw: float, chains: int) -> int:
    """Per chain, where a draw is worth `per_draw` effective ones."""
    enough = _WANTED_ESS / chains / max(per_draw, 1e-3)
    return int(np.clip(np.ceil(enough / 250) * 250, _FEWEST_DRAWS, _MOST_DRAWS))


@dataclass
class _Job:
    problem: Problem
    sampler: Sampler
    chains: int
    draws: int | None
    rng: np.random.Generator
    progress: Progress
    plain: Program = field(init=False)
    solver: SolverSettings = field(init=False)
    modes: list[Mode] = field(init=False)
    adaptation: PilotAdaptation = field(init=False)

    def run(self) -> Run:
        self.plain = Program(self.problem)
        self._locate()
        best = self.modes[0]
        self.adaptation = PilotAdaptation(self.problem, self.solver, self.rng, self.progress)
        starts = self._starts_around(best, self.chains)
        plan = Plan(starts, best.covariance, self._seed(), 100, self.draws or _DRAWS, 0.7, 10)
        misfit = self._misfit_of_normal(best)
        if np.quantile(misfit, 0.9) > 1.5:
            self.adaptation.begin(self._pilot_starts(), best.covariance)
            self.adaptation.explore()
            # A pilot is too short to show how well a good map mixes.
            draws = self._needed(max(1.25 * self.adaptation.efficiency, 0.15))
            first = self._attempt(
                *self._straightened(draws, self.adaptation.safe_step()), "sampling"
            )
        else:
            # Long steps suit a normal, but would fall off a cliff in one of the tails.
            smooth = np.quantile(misfit, 0.9) < 1.1 and misfit.max() < 10
            plan = plan if smooth else replace(plan, adapt_delta=0.95)
            first = self._attempt(self.plain, plan, "sampling")
        try:
            return first if first.passed else self._retry(first)
        except (SamplerFailed, np.linalg.LinAlgError):
            return first

    def _retry(self, first: Run) -> Run:
        points = self.problem.unconstrain(first.chains.parameters)
        diverged = first.chains.statistics["diverging"]
        inexact = any(check.name == SOLVER_CHECK and not check.passed for check in first.checks)
        solver = self.solver.tighter() if inexact else self.solver
        stiff = solver.stiff or is_stiff(self.problem, first.chains.parameters)
        solver = replace(solver, stiff=stiff, max_steps=5 * solver.max_steps)
        self.solver = choose_solver(self.plain, solver, self._some(points, 32))
        self.adaptation.solver = self.solver
        self.adaptation.learn(np.vstack([points[diverged][:100], self._some(points, 400)]))
        self.adaptation.explore()
        step, per_draw = self.adaptation.safe_step(), self.adaptation.efficiency
        if first.straightened:
            step, per_draw = min(step, first.plan.step_size), efficiency(first.chains)
        # A divergence shows a cliff that the pilots may have missed.
        step /= 4 if diverged.any() else 1.3 if first.straightened else 2
        draws = self._needed(per_draw / 1.3)
        return replace(self._attempt(*self._straightened(draws, step), "retrying"), retried=True)

    def _locate(self) -> None:
        """Find the modes, and the cheapest solver that is accurate around the best."""
        solver = rough_solver(self.problem, self.problem.typical).tighter()
        peaks = find_peaks(self.plain, solver, self.rng, self.progress)
        modes = describe_peaks(Density(self.plain, solver.reference()), peaks)
        solver = rough_solver(self.problem, self.problem.constrain(modes[0].point))
        solver = quicker_method(self.plain, solver, modes[0].point)
        self.solver = choose_solver(self.plain, solver, self._near(modes[0], 12))
        fine = Density(self.plain, self.solver.reference())
        self.modes = describe_peaks(fine, [mode.point for mode in modes])

    def _near(self, mode: Mode, size: int) -> np.ndarray:
        return np.vstack([mode.point, mode.draw(size, self.rng)])

    def _starts_around(self, mode: Mode, count: int) -> np.ndarray:
        """Draws from the mode's normal, pulled in until they are on the ridge."""
        density, starts = Density(self.plain, self.solver), mode.draw(count, self.rng)
        for _ in range(30):
            fallen = density(starts) < mode.height - 10 - starts.shape[1]
            starts[fallen] = (starts[fallen] + mode.point) / 2
        return starts

    def _misfit_of_normal(self, mode: Mode) -> np.ndarray:
        """How far the log density is from the mode's normal, at draws of that normal."""
        points = mode.draw(100, self.rng)
        normal = mode.height - mode.distance(points) ** 2 / 2
        return np.minimum(np.abs(Density(self.plain, self.solver)(points) - normal), 100)

    def _pilot_starts(self) -> np.ndarray:
        """Around the best mode, and on its rivals, which may lie along the same ridge."""
        best = self.modes[0]
        rivals = [mode.point for mode in self.modes[1:4] if mode.log_mass > best.log_mass - 4]
        return np.vstack([self._starts_around(best, PILOT_CHAINS - len(rivals)), *rivals])

    def _straightened(self, draws: int, step: float) -> tuple[Program, Plan]:
        """The run that the pilots lead to. Adapting the step would suit it to the bulk only."""
        transport_map, typical = self.adaptation.transport_map, self.adaptation.typical_points
        self.solver = choose_solver(self.plain, self.solver, typical(24))
        # As in a plain run: only the other modes are checked for having been missed.
        starts = typical(3 * self.chains)
        starts = transport_map.invert(
            starts[np.argsort(self.modes[0].distance(starts))[: self.chains]]
        )
        plan = Plan(
            starts, np.eye(len(transport_map.components)), self._seed(), 30, draws, None, 10, step
        )
        return Program(self.problem, transport_map), plan

    def _needed(self, per_draw: float) -> int:
        return self.draws or draws_needed(per_draw, self.chains)

    def _attempt(self, program: Program, plan: Plan, stage: str) -> Run:
        self.progress.stage(stage, plan.iterations)
        chains = self.sampler(program, self.solver, plan, self.progress)
        points = self._some(self.problem.unconstrain(chains.parameters), 100)
        checks = [
            *check_mixing(embedded.mixing(chains.parameters)),
            *check_trajectories(chains.statistics, plan.max_depth),
            check_solver(solver_shift(self.plain, self.solver, points)),
        ]
        return Run(chains, plan, self.solver, self.modes, checks, program.transport_map is not None)

    def _some(self, points: np.ndarray, size: int) -> np.ndarray:
        return self.rng.permutation(points.reshape(-1, points.shape[-1]))[:size]

    def _seed(self) -> int:
        return int(self.rng.integers(1, 2**31))
