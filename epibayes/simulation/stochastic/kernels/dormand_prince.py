"""`simulate(method="ode")`, by Dormand and Prince's adaptive Runge-Kutta pair.

Unlike `simulation/ode.py` it couples regions, and it is far quicker for one run at a time.

It integrates the channels, not the cells, so people are conserved and each flow is counted.
"""

import numpy as np
from numpy.random import Generator

from epibayes.compiling import compiled, kernel, shared
from epibayes.simulation.ode import DORMAND_PRINCE
from epibayes.simulation.stochastic.kernels import layout, state
from epibayes.simulation.stochastic.kernels.layout import Job, Network, Work

STAGES = 7
# Errors are relative, so that a wave can return from any trough. That cannot hold for a cell
# that is only beginning to fill.
_OCCUPIED, _FLOOR_BEFORE, _FLOOR_AFTER = 1e-6, 1e-14, 1e-300
_MOST_STEPS_A_DAY = 1_000_000


@kernel
def run_ode(network: Network, task: Job, space: Work, _: Generator, first: int, last: int) -> int:
    net, job, work = shared(network), shared(task), shared(space)
    floor = work.inflow
    for run in range(first, last):
        state.begin(net, job, work, run)
        for cell, people in enumerate(work.people):  # a run may start in a trough
            floor[cell] = _FLOOR_AFTER if people > 0 else _FLOOR_BEFORE
        state.find_rates(net, job, work, work.people, work.rates[0])
        step, busiest = 1e-3 * job.every, 0.0
        tried, gained = 0, 0.0  # steps that the error set, and the days since they were last reset
        for time in range(1, job.intervals + 1):
            if state.change_rates(job, work, run, time):
                state.find_rates(net, job, work, work.people, work.rates[0])
            left = job.every
            while left > 0:
                busiest = max(busiest, state.total_of(work.rates[0]))
                if not state.are_valid(net, work, work.rates[0], 1e3 * job.tolerance * busiest):
                    return layout.BAD_RATE
                if job.stop[0]:
                    return layout.STOPPED
                taken = min(step, left, job.step)
                tried += taken == step
                if gained >= 1:
                    tried, gained = 0, 0.0
                elif tried > _MOST_STEPS_A_DAY:
                    return layout.STALLED
                error = _attempt(net, job, work, taken)
                if error <= 1:
                    _accept(net, work, taken)
                    left -= taken
                    gained += taken
                    if state.total_of(work.people) > layout.MOST_COUNTED:
                        return layout.OVERFLOW
                elif taken < 1e-250:
                    state.are_valid(net, work, work.rates[1], 0.0)
                    return layout.BAD_RATE
                if taken == step or not error <= 1:
                    step = taken * (min(0.9 * error**-0.2, 5.0) if error < 1e3 else 0.2)
            status = state.record(net, job, work, run, time)
            if status != layout.FINISHED:
                return status
    return layout.FINISHED


@compiled
def _attempt(net: Network, job: Job, work: Work, step: float) -> float:
    """Fill in the stages, and return the largest error as a multiple of what is allowed."""
    for stage in range(1, STAGES):
        _combine(work, stage, step)
        state.try_amounts(net, work, 1.0)
        state.find_rates(net, job, work, work.trial, work.rates[stage])
    _combine(work, STAGES, step)
    errors, floor, worst = work.outflow, work.inflow, 0.0
    errors.fill(0.0)
    for channel, amount in enumerate(work.amounts):
        state.transfer(net, errors, channel, amount)
    for cell, error in enumerate(errors):
        if not abs(error) < np.inf:
            return np.inf
        allowed = floor[cell] + job.tolerance * max(work.people[cell], work.trial[cell])
        worst = max(worst, abs(error) / allowed)
    return worst


@compiled
def _accept(net: Network, work: Work, step: float) -> None:
    _combine(work, STAGES - 1, step)
    state.apply_amounts(net, work)
    for channel, rate in enumerate(work.rates[STAGES - 1]):
        work.rates[0, channel] = rate
    for cell, people in enumerate(work.people):
        if people > _OCCUPIED:
            work.inflow[cell] = _FLOOR_AFTER


@compiled
def _combine(work: Work, row: int, step: float) -> None:
    work.amounts.fill(0.0)
    for stage in range(row):
        for channel in range(len(work.amounts)):
            work.amounts[channel] += step * DORMAND_PRINCE[row, stage] * work.rates[stage, channel]
