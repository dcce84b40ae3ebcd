"""The NUTS driver: prepare, sample, check, and retry once. An Adaptation proposes each run."""

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from epibayes.engine.backends import embedded
from epibayes.engine.backends.sampling import DRAWS, Chains, Plan, Sampler, SamplerFailed
from epibayes.inference import convergence
from epibayes.inference.nuts import ode_accuracy
from epibayes.inference.nuts.modes import Mode, check_other_modes
from epibayes.inference.nuts.target import OdeTarget, Target
from epibayes.progress import Progress
from epibayes.results.fit_data import Check

T = TypeVar("T", bound=Target)
_FEWEST_DRAWS, _MOST_DRAWS = 500, 4000  # per chain
_WANTED_ESS = 1200  # with less, R-hat passes 1.01 by chance too often
_MARGIN = 1.3  # a retry has this many times the draws, and a step this much shorter


@dataclass(frozen=True)
class Proposal(Generic[T]):
    """A run to try. The driver sets the number of draws."""

    target: T  # in the coordinates to sample
    plan: Plan
    efficiency: float | None = None  # the effective draws per draw to expect, if it is known


class Adaptation(ABC, Generic[T]):
    """`target` keeps its plain coordinates, and is replaced as a better solver is found."""

    def __init__(self, target: T, chains: int, seed: int, progress: Progress) -> None:
        self.target, self.chains, self.progress = target, chains, progress
        self.rng = np.random.default_rng(seed)
        self.modes: list[Mode] = []  # most massive first, if the plug-in searches for them
        self._pilots = 0

    @abstractmethod
    def propose(self) -> Proposal[T]:
        """Explore the target, and give the first run."""

    @abstractmethod
    def revise(self, failed: Proposal[T], chains: Chains) -> Proposal[T]:
        """Learn from a run that failed its checks. The driver then shortens the step."""

    def pilot(self, target: Target, plan: Plan) -> Chains:
        """A short run to learn from, always on the embedded engine."""
        self._pilots += 1
        self.progress.stage(f"learning the shape ({self._pilots})", plan.iterations)
        return embedded.sample(target.program, target.data(), plan, self.progress)

    def subsample(self, chains: Chains, size: int) -> np.ndarray:
        return self.rng.permutation(self.target.points_of(chains))[:size]

    def seed(self) -> int:
        return int(self.rng.integers(1, 2**31))


@dataclass(frozen=True)
class Run(Generic[T]):
    target: T  # in the coordinates that were sampled
    plan: Plan
    chains: Chains
    checks: tuple[Check, ...]
    retried: bool = False


def run_nuts(adaptation: Adaptation[T], sampler: Sampler, draws: int | None) -> Run[T]:
    """Sample the adaptation's target. By default, with as many draws a chain as the checks need."""

    def attempt(proposal: Proposal, stage: str, fewest: int) -> Run:
        plan = replace(proposal.plan, draws=draws or _draws_needed(proposal, fewest))
        adaptation.progress.stage(stage, plan.iterations)
        chains = sampler(proposal.target.program, proposal.target.data(), plan, adaptation.progress)
        return Run(proposal.target, plan, chains, _checks(adaptation, chains, plan))

    run = attempt(adaptation.propose(), "sampling", _FEWEST_DRAWS)
    if not all(check.passed for check in run.checks):
        with suppress(SamplerFailed, np.linalg.LinAlgError):  # the first run then stands
            run = replace(attempt(_safer(adaptation, run), "retrying", DRAWS), retried=True)
    if not adaptation.modes:
        return run
    # No retry would find a missed mode: chains always start at the best one.
    missed = check_other_modes(adaptation.target, adaptation.modes, run.chains)
    return replace(run, checks=(*run.checks, missed))


def _draws_needed(proposal: Proposal, fewest: int) -> int:
    if proposal.efficiency is None:
        return DRAWS
    enough = _WANTED_ESS / len(proposal.plan.starts) / max(proposal.efficiency, 1e-3)
    return int(np.clip(np.ceil(enough / 250) * 250, fewest, _MOST_DRAWS))


def _checks(adaptation: Adaptation, chains: Chains, plan: Plan) -> tuple[Check, ...]:
    checks = convergence.check_mixing(embedded.mixing(chains.parameters))
    checks += convergence.check_trajectories(chains.statistics, plan.max_depth)
    if isinstance(adaptation.target, OdeTarget):
        shift = ode_accuracy.solver_shift(adaptation.target, adaptation.subsample(chains, 100))
        checks.append(convergence.check_solver(shift))
    return tuple(checks)


def _safer(adaptation: Adaptation, failed: Run) -> Proposal:
    """The retry: a safer solver, what the adaptation learns, shorter steps and more draws."""
    diverged = failed.chains.statistics["diverging"].any()
    if isinstance(target := adaptation.target, OdeTarget):
        inexact = any(c.name == convergence.SOLVER_CHECK and not c.passed for c in failed.checks)
        # A solver's error can itself cause divergences.
        solver = target.solver.tighter() if inexact or diverged else target.solver
        stiff = solver.stiff or target.is_stiff(failed.chains.parameters)
        target = target.with_solver(replace(solver, stiff=stiff, max_steps=5 * solver.max_steps))
        points = adaptation.subsample(failed.chains, 32)
        adaptation.target = ode_accuracy.choose_solver(target, points)

    proposal = adaptation.revise(Proposal(failed.target, failed.plan), failed.chains)
    plan = proposal.plan
    # A divergence shows a sharp curvature that the pilots may have missed.
    if plan.adapt_delta is None:
        plan = replace(plan, step_size=plan.step_size / (4 if diverged else _MARGIN))
    else:
        acceptance = 0.995 if diverged else plan.adapt_delta
        plan = replace(plan, warmup=2 * plan.warmup, adapt_delta=acceptance)
    efficiency = proposal.efficiency or convergence.efficiency(failed.chains)
    return Proposal(proposal.target, plan, efficiency / _MARGIN)
