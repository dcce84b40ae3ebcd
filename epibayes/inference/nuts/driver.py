"""The NUTS driver: prepare, sample, check, and retry once. An Adaptation proposes each run."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from epibayes.engine.backends import embedded
from epibayes.engine.backends.sampling import DRAWS, Chains, Plan, Sampler, SamplerFailed
from epibayes.inference import convergence
from epibayes.inference.nuts import ode_accuracy
from epibayes.inference.nuts.adaptations.base import Adaptation, Proposal, T
from epibayes.inference.nuts.modes import check_other_modes
from epibayes.inference.nuts.target import OdeTarget
from epibayes.results.fit_data import Check

_FEWEST_DRAWS, _MOST_DRAWS = 500, 4000  # per chain
_WANTED_ESS = 1200  # with less, R-hat passes 1.01 by chance too often
_MARGIN = 1.3  # a retry has this many times the draws, and a step this much shorter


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
