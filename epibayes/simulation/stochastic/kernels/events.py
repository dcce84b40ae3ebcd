"""One event at a time, in one population: Gillespie's method, and the discrete-time chain.

The chain skips its idle steps, whose number is geometric, so a small step costs nothing. The
innermost loop is written for each model by `source.py`.
"""

import math

from numpy.random import Generator

from epibayes.simulation.stochastic.kernels import layout
from epibayes.simulation.stochastic.kernels.compiling import compiled, inlined, kernel
from epibayes.simulation.stochastic.kernels.layout import Job, Network, Work
from epibayes.simulation.stochastic.kernels.pointers import call, shared
from epibayes.simulation.stochastic.kernels.rates import (
    are_valid,
    begin,
    change_rates,
    find_rates,
    record,
)

_BETWEEN_CHECKS = 1_000_000  # events; about a hundredth of a second


@inlined
def wait_for_event(exponential: float, total: float, step: float) -> float:
    """In days, or with a `step` in whole steps, which add up without rounding."""
    if step == 0:
        return exponential / total
    return math.trunc(min(exponential / -math.log1p(-total * step), layout.MOST_COUNTED)) + 1.0


@compiled
def interval_length(job: Job) -> float:
    return float(round(job.every / job.step)) if job.step else job.every


@compiled
def log_event(job: Job, entry: int, time: int, clock: float, channel: int) -> None:
    job.event_time[entry] = (time - 1 + clock / interval_length(job)) * job.every
    job.event_channel[entry] = channel


@kernel
def run_events(
    network: Network, task: Job, space: Work, rng: Generator, first: int, last: int
) -> int:
    net, job, work = shared(network), shared(task), shared(space)
    logging, length = len(job.first_event) > 0, interval_length(job)
    size, most = net.population[0], 1 if logging else _BETWEEN_CHECKS
    x, p, counts, bits, clock = work.people, work.parameters, work.counts, work.bits, work.clock
    for run in range(first, last):
        begin(net, job, work, run)
        entry = job.first_event[run] if logging else 0
        for time in range(1, job.intervals + 1):
            change_rates(job, work, run, time)
            clock[0], status = 0.0, layout.PAUSED
            while status == layout.PAUSED:
                status = call(job.events, (x, p, size, counts, bits, clock, length, job.step, most))
                if logging and status == layout.PAUSED:
                    log_event(job, entry, time, clock[0], int(clock[1]))
                    entry += 1
                if job.stop[0]:
                    return layout.STOPPED
            if status == layout.BAD_RATE:
                find_rates(net, job, work, work.people, work.rates[0])
                are_valid(net, work, work.rates[0], 0.0)
            if status == layout.FINISHED:
                status = record(net, job, work, run, time)
            if status != layout.FINISHED:
                return status
    return layout.FINISHED
