"""A NUTS run that does not stick: find the mode, learn the shape, sample, check, retry once."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from epibayes.engine import embedded
from epibayes.engine.embedded import Density
from epibayes.engine.problem import Problem
from epibayes.engine.program import Program
from epibayes.engine.sampling import Chains, Plan, SamplerFailed
from epibayes.engine.solver import Solver, is_stiff, rough_solver
from epibayes.infer.accuracy import choose_solver, quicker_method, solver_shift
from epibayes.infer.convergence import Check, check_mixing, check_solver, check_trajectories
from epibayes.infer.modes import Mode, describe_peaks, find_peaks
from epibayes.infer.straightening import learn_bend
from epibayes.progress import Progress

Sampler = Callable[[Program, Solver, Plan, Progress], Chains]

_FEWEST_DRAWS, _DRAWS, _MOST_DRAWS = 500, 1000, 4000  # per chain
_WANTED_ESS = 1200  # with less, R-hat passes 1.01 by chance too often
_PILOT_DRAWS = (75, 100, 100, 150, 200, 250, 300)
_GOOD_ENOUGH = 0.3  # effective draws per draw, in a pilot


@dataclass(frozen=True)
class Run:
    chains: Chains
    plan: Plan
    solver: Solver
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


@dataclass
class _Job:
    problem: Problem
    sampler: Sampler
    chains: int
    draws: int | None
    rng: np.random.Generator
    progress: Progress
    plain: Program = field(init=False)
    solver: Solver = field(init=False)
    modes: list[Mode] = field(init=False)

    def run(self) -> Run:
        self.plain = Program(self.problem)
        self._locate()
        best = self.modes[0]
        starts = self._starts_around(best)
        plan = Plan(starts, best.covariance, self._seed(), 100, self.draws or _DRAWS, 0.7, 10)
        misfit = self._misfit_of_normal(best)
        if np.quantile(misfit, 0.9) > 1.5:
            first = self._attempt(*self._rehearse(plan), "sampling")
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
        solver = self.solver if first.checks[-1].passed else self.solver.tighter()
        stiff = solver.stiff or is_stiff(self.problem, first.chains.parameters)
        solver = replace(solver, stiff=stiff, max_steps=5 * solver.max_steps)
        self.solver = choose_solver(self.plain, solver, self._some(points, 32))
        draws = min(self._needed(first.chains), 2 * first.plan.draws)
        safer = replace(first.plan, warmup=140, adapt_delta=0.998, draws=draws)
        return replace(
            self._attempt(*self._straightened(safer, [points]), "retrying"), retried=True
        )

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

    def _starts_around(self, mode: Mode) -> np.ndarray:
        """Draws from the mode's normal, pulled in until they are on the ridge."""
        density, starts = Density(self.plain, self.solver), mode.draw(self.chains, self.rng)
        for _ in range(30):
            fallen = density(starts) < mode.height - 10 - starts.shape[1]
            starts[fallen] = (starts[fallen] + mode.point) / 2
        return starts

    def _misfit_of_normal(self, mode: Mode) -> np.ndarray:
        """How far the log density is from the mode's normal, at draws of that normal."""
        points = mode.draw(100, self.rng)
        normal = mode.height - mode.distance(points) ** 2 / 2
        return np.minimum(np.abs(Density(self.plain, self.solver)(points) - normal), 100)

    def _rehearse(self, final: Plan) -> tuple[Program, Plan]:
        """Short runs, each straightened by those before it, until the chains mix well."""
        program, plan = self.plain, replace(final, warmup=40, adapt_delta=0.85, max_depth=6)
        seen: list[np.ndarray] = []
        for draws in _PILOT_DRAWS:
            plan = replace(plan, draws=draws)
            self.progress.stage(f"learning the shape ({len(seen) + 1})", plan.iterations)
            pilot = embedded.sample(program, self.solver, plan, self.progress)
            seen.append(self.problem.unconstrain(pilot.parameters))
            program, plan = self._straightened(plan, seen[-3:])
            if len(seen) > 1 and _efficiency(pilot) > _GOOD_ENOUGH:
                break
        self.solver = choose_solver(self.plain, self.solver, self._some(seen[-1], 24))
        draws = self._needed(pilot)
        return program, replace(plan, warmup=100, draws=draws, adapt_delta=0.95, max_depth=10)

    def _straightened(self, plan: Plan, seen: list[np.ndarray]) -> tuple[Program, Plan]:
        """A program bent to these draws, and the plan carrying on from the last of them."""
        size = seen[0].shape[-1]
        bend = learn_bend(self.problem, np.vstack([s.reshape(-1, size) for s in seen]), self.rng)
        starts = bend.straighten(seen[-1][:, -1])
        plan = replace(plan, starts=starts, covariance=np.eye(size), seed=self._seed())
        return Program(self.problem, bend), plan

    def _needed(self, trial: Chains) -> int:
        enough = _WANTED_ESS / self.chains / max(_efficiency(trial), 1e-3)
        return self.draws or int(np.clip(np.ceil(enough / 250) * 250, _FEWEST_DRAWS, _MOST_DRAWS))

    def _attempt(self, program: Program, plan: Plan, stage: str) -> Run:
        self.progress.stage(stage, plan.iterations)
        chains = self.sampler(program, self.solver, plan, self.progress)
        points = self._some(self.problem.unconstrain(chains.parameters), 100)
        checks = [
            *check_mixing(embedded.mixing(chains.parameters)),
            *check_trajectories(chains.statistics, plan.max_depth),
            check_solver(solver_shift(self.plain, self.solver, points)),
        ]
        return Run(chains, plan, self.solver, self.modes, checks, program.bend is not None)

    def _some(self, points: np.ndarray, size: int) -> np.ndarray:
        return self.rng.permutation(points.reshape(-1, points.shape[-1]))[:size]

    def _seed(self) -> int:
        return int(self.rng.integers(1, 2**31))


def _efficiency(chains: Chains) -> float:
    sizes = [
        m[key] for m in embedded.mixing(chains.parameters).values() for key in m if "ess" in key
    ]
    return float(np.nan_to_num(np.min(sizes))) / chains.statistics["lp"].size
