"""The simulators that move many people in a step. Each makes the runs from `first` to `last`."""

import math

import numpy as np
from numpy.random import Generator

from epibayes.compiling import allocating, compiled, kernel, shared
from epibayes.simulation.stochastic.kernels import layout, state
from epibayes.simulation.stochastic.kernels.layout import OUTSIDE, Job, Network, Work

METHODS = ("difference", "sde", "binomial", "tau-leap")
DIFFERENCE, SDE, BINOMIAL, TAU_LEAP = range(4)
_WORTH_A_LEAP = 2.0  # expected events; below it, exact ones cost no more


@kernel
def run_steps(
    network: Network, task: Job, space: Work, rng: Generator, first: int, last: int, method: int
) -> int:
    net, job, work = shared(network), shared(task), shared(space)
    rates = work.rates[0]
    for run in range(first, last):
        state.begin(net, job, work, run)
        for time in range(1, job.intervals + 1):
            state.change_rates(job, work, run, time)
            left = job.every
            while left > 1e-9 * job.every:
                state.find_rates(net, job, work, work.people, rates)
                if not state.are_valid(net, work, rates, 0.0):
                    return layout.BAD_RATE
                total = state.total_of(rates)
                if total == 0:
                    break
                if total * min(job.step, left) > layout.MOST_COUNTED:
                    return layout.OVERFLOW
                if job.stop[0]:
                    return layout.STOPPED
                if method == TAU_LEAP:
                    left -= _leap(net, job, work, rng, total, left)
                else:
                    _fixed_step(net, work, rng, job.step, method)
                    left = (round(left / job.step) - 1) * job.step
            status = state.record(net, job, work, run, time)
            if status != layout.FINISHED:
                return status
    return layout.FINISHED


@compiled
def _fixed_step(net: Network, work: Work, rng: Generator, step: float, method: int) -> None:
    for channel, rate in enumerate(work.rates[0]):
        work.amounts[channel] = rate * step
    if method == BINOMIAL:
        _allow_for_competition(net, work)
        _draw_people(net, work, rng)
    else:
        _cut_to_fit(net, work)
    if method == SDE:
        _add_noise(net, work, rng)
    state.apply_amounts(net, work)


@compiled
def _add_noise(net: Network, work: Work, rng: Generator) -> None:
    """A normal term for each channel, with its mean as its variance.

    The terms that touch a cell may together take no more than it will hold. They are clipped on
    both sides, since clipping only what would go below zero adds people to every empty cell.
    """
    state.try_amounts(net, work, 1.0)
    room, demand = work.trial, work.inflow
    demand.fill(0.0)
    for channel, mean in enumerate(work.amounts):
        for cell in (net.from_cell[channel], net.to_cell[channel]):
            if cell != OUTSIDE:
                demand[cell] += math.sqrt(mean)
    for channel, mean in enumerate(work.amounts):
        if mean > 0:
            most = np.inf
            for cell in (net.from_cell[channel], net.to_cell[channel]):
                if cell != OUTSIDE:
                    most = min(most, room[cell] / demand[cell])
            work.amounts[channel] += math.sqrt(mean) * min(max(rng.standard_normal(), -most), most)


@compiled
def _leap(net: Network, job: Job, work: Work, rng: Generator, total: float, left: float) -> float:
    """One leap or one exact event, and the time that it took.

    No cell may gain or lose more than `tolerance` of itself. The rates are those halfway through
    the leap, which makes the error of the mean second order.
    """
    rates, step = work.rates[0], min(job.step, left)
    state.find_turnover(net, work, rates)
    # Travellers do not multiply, and the cells that they leave already limit the leap.
    for channel in range(len(net.place) * len(net.source), len(rates)):
        work.inflow[net.to_cell[channel]] -= rates[channel]
    for cell, people in enumerate(work.people):
        if net.matters[cell % len(net.matters)]:
            turnover = max(work.inflow[cell], work.outflow[cell])
            if turnover > 0:
                step = min(step, job.tolerance * max(people, 1.0) / turnover)
    if total * step < _WORTH_A_LEAP:
        wait = rng.standard_exponential() / total
        if wait < left:
            _one_event(net, work, rng.random() * total)
        return wait

    for channel, rate in enumerate(rates):
        work.amounts[channel] = rate * step
    state.try_amounts(net, work, 0.5)
    state.find_rates(net, job, work, work.trial, rates)
    for channel, rate in enumerate(rates):
        work.amounts[channel] = rate * step if rate > 0 else 0.0
    _cut_to_fit(net, work)
    _draw_people(net, work, rng)
    state.apply_amounts(net, work)
    return step


@compiled
def _one_event(net: Network, work: Work, mark: float) -> None:
    for channel, rate in enumerate(work.rates[0]):
        mark -= rate
        if mark < 0:
            state.transfer(net, work.people, channel, 1.0)
            work.counts[channel] += 1
            return


@compiled
def _cut_to_fit(net: Network, work: Work) -> None:
    """Where more would leave a cell than it holds, cut its exits in proportion."""
    state.find_turnover(net, work, work.amounts)
    for channel, cell in enumerate(net.from_cell):
        if cell != OUTSIDE and work.outflow[cell] > work.people[cell]:
            work.amounts[channel] *= work.people[cell] / work.outflow[cell]
            work.counters[layout.CUT] += work.outflow[cell] > work.people[cell] * (1 + 1e-9)


@compiled
def _allow_for_competition(net: Network, work: Work) -> None:
    """A person leaves with probability 1 - exp(-hazards), by each exit in proportion to its own."""
    state.find_turnover(net, work, work.amounts)
    for channel, cell in enumerate(net.from_cell):
        if cell != OUTSIDE and work.amounts[channel] > 0:
            hazards = work.outflow[cell] / work.people[cell]
            work.amounts[channel] *= -math.expm1(-hazards) / hazards


@compiled
def _draw_people(net: Network, work: Work, rng: Generator) -> None:
    """Replace expected amounts by whole people: multinomial from a cell, Poisson from outside."""
    undecided, expected = work.inflow, work.outflow
    for cell, people in enumerate(work.people):
        undecided[cell] = expected[cell] = people
    for channel, cell in enumerate(net.from_cell):
        mean = work.amounts[channel]
        if mean == 0:
            continue
        if cell == OUTSIDE:
            work.amounts[channel] = _poisson(rng, mean)
            continue
        chance = mean / max(expected[cell], mean)
        if chance < 1e-8:  # numba's binomial loses its digits in 1 - chance
            drawn = min(_poisson(rng, undecided[cell] * chance), np.int64(undecided[cell]))
        else:
            drawn = rng.binomial(np.int64(undecided[cell]), chance)
        work.amounts[channel] = drawn
        undecided[cell] -= drawn
        expected[cell] -= mean


@allocating
def _poisson(rng: Generator, mean: float) -> int:
    return rng.poisson(mean)
