"""One event at a time: Gillespie's method, and the discrete-time chain.

The chain skips its idle steps, whose number is geometric, so a small step costs nothing. For one
population, the innermost loop is written for each model by `source.py`.
"""

import math

import numpy as np
from numpy.random import Generator

from epibayes.compiling import call, compiled, inlined, kernel, shared
from epibayes.simulation.stochastic.kernels import layout, state
from epibayes.simulation.stochastic.kernels.layout import OUTSIDE, Job, Network, Work

_BETWEEN_CHECKS = 1_000_000  # events; about a hundredth of a second
_NONE = -1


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
    network: Network, task: Job, space: Work, _: Generator, first: int, last: int
) -> int:
    net, job, work = shared(network), shared(task), shared(space)
    logging, length = len(job.first_event) > 0, interval_length(job)
    size, most = net.population[0], 1 if logging else _BETWEEN_CHECKS
    x, p, counts, bits, clock = work.people, work.parameters, work.counts, work.bits, work.clock
    for run in range(first, last):
        state.begin(net, job, work, run)
        entry = job.first_event[run] if logging else 0
        for time in range(1, job.intervals + 1):
            state.change_rates(job, work, run, time)
            clock[0], status = 0.0, layout.PAUSED
            while status == layout.PAUSED:
                status = call(job.events, (x, p, size, counts, bits, clock, length, job.step, most))
                if logging and status == layout.PAUSED:
                    log_event(job, entry, time, clock[0], int(clock[1]))
                    entry += 1
                if job.stop[0]:
                    return layout.STOPPED
            if status == layout.BAD_RATE:
                state.find_rates(net, job, work, work.people, work.rates[0])
                state.are_valid(net, work, work.rates[0], 0.0)
            if status == layout.FINISHED:
                status = state.record(net, job, work, run, time)
            if status != layout.FINISHED:
                return status
    return layout.FINISHED


@kernel
def run_regional_events(
    network: Network, task: Job, space: Work, rng: Generator, first: int, last: int
) -> int:
    """An event changes the rates only of its own place and of those that it exposes. Their totals
    are corrected in place, and the next event is found through blocks of places, so its cost
    hardly grows with their number. The totals are added up afresh often enough to shed rounding.
    """
    net, job, work = shared(network), shared(task), shared(space)
    logging, length = len(job.first_event) > 0, interval_length(job)
    shift = 0  # a block has 2 ** shift places, about the square root of their number
    while 4**shift < len(net.population):
        shift += 1
    for run in range(first, last):
        state.begin(net, job, work, run)
        entry = job.first_event[run] if logging else 0
        for time in range(1, job.intervals + 1):
            state.change_rates(job, work, run, time)
            clock, total, highest, fresh_for = 0.0, 0.0, 0.0, 0
            while True:
                if fresh_for == 0 or total < 1e-3 * highest:
                    total = highest = _add_up(net, job, work, shift)
                    fresh_for = 50 * len(net.place) + 1000
                highest = max(highest, total)
                if not total < np.inf:
                    return layout.BAD_RATE
                if total * job.step > 1:
                    return layout.STEP_TOO_LARGE
                if job.stop[0]:
                    return layout.STOPPED
                if total <= 0:
                    break
                clock += wait_for_event(rng.standard_exponential(), total, job.step)
                if clock > length:
                    break
                channel = _choose(net, work, rng.random() * total, shift)
                if channel == _NONE:  # the mark fell on rounding
                    fresh_for = 0
                    continue
                total += _fire(net, job, work, channel, shift)
                fresh_for -= 1
                if logging:
                    log_event(job, entry, time, clock, channel)
                    entry += 1
            status = state.record(net, job, work, run, time)
            if status != layout.FINISHED:
                return status
    return layout.FINISHED


@compiled
def _add_up(net: Network, job: Job, work: Work, shift: int) -> float:
    for place in range(len(net.population)):
        state.find_hazards(net, job, work, work.people, place)
    state.find_forces(net, work)
    work.block_total.fill(0.0)
    total = 0.0
    for place in range(len(net.population)):
        work.place_total[place] = _total_at(net, work, place)
        work.block_total[place >> shift] += work.place_total[place]
        total += work.place_total[place]
    return total


@inlined
def _flow_rate(net: Network, work: Work, place: int, f: int) -> float:
    exposed = 1.0 if net.source[f] == OUTSIDE else work.pooled[place, net.source[f]]
    return exposed * (work.own[place, f] + work.force[place, f]) if exposed > 0 else 0.0


@compiled
def _total_at(net: Network, work: Work, place: int) -> float:
    """NaN if a rate is at fault."""
    total, width = 0.0, len(net.is_person)
    for f in range(len(net.source)):
        rate = _flow_rate(net, work, place, f)
        is_negative = rate < 0 and work.own[place, f] < 0
        if is_negative or not (rate < np.inf and work.spread[place, f] >= 0):
            work.counters[layout.AT_FAULT] = f
            return np.nan
        total += rate
    for group in range(net.first_group[place], net.first_group[place + 1]):
        for c in net.moving:
            total += net.leaving[group] * work.people[group * width + c]
    return total


@inlined
def _choose(net: Network, work: Work, mark: float, shift: int) -> int:
    """The channel on which a mark between 0 and the total rate falls."""
    places, block = len(net.population), 0
    while block < (places - 1) >> shift and mark >= work.block_total[block]:
        mark -= work.block_total[block]
        block += 1
    place = block << shift
    while place < places - 1 and mark >= work.place_total[place]:
        mark -= work.place_total[place]
        place += 1
    for f in range(len(net.source)):
        rate = _flow_rate(net, work, place, f)
        if mark < rate:
            group = _choose_group(net, work, place, f, mark / rate)
            return _NONE if group == _NONE else group * len(net.source) + f
        mark -= rate
    return _choose_move(net, work, place, mark)


@inlined
def _choose_group(net: Network, work: Work, place: int, f: int, share: float) -> int:
    first, last, width = net.first_group[place], net.first_group[place + 1], len(net.is_person)
    source, people = net.source[f], work.people
    if last == first + 1 or net.to_residents[f]:
        return first
    born = source == OUTSIDE
    present = state.head_count(net, work.pooled[place], 0) if born else work.pooled[place, source]
    mark = share * present
    for group in range(first, last):
        mark -= state.head_count(net, people, group) if born else people[group * width + source]
        if mark < 0 or present == 0:
            return group
    return _NONE


@compiled
def _choose_move(net: Network, work: Work, place: int, mark: float) -> int:
    for group in range(net.first_group[place], net.first_group[place + 1]):
        for k, c in enumerate(net.moving):
            people = work.people[group * len(net.is_person) + c]
            if mark >= people * net.leaving[group]:
                mark -= people * net.leaving[group]
                continue
            for move in range(net.moves.first[group], net.moves.first[group + 1]):
                mark -= people * net.moves.weight[move]
                if mark < 0:
                    return len(net.place) * len(net.source) + move * len(net.moving) + k
    return _NONE


@inlined
def _fire(net: Network, job: Job, work: Work, channel: int, shift: int) -> float:
    """Carry out an event, and return the change in the total rate."""
    state.transfer(net, work.people, channel, 1.0)
    work.counts[channel] += 1
    if channel < len(net.place) * len(net.source):
        return _refresh(net, job, work, net.place[channel // len(net.source)], shift)
    width = len(net.is_person)
    change = _refresh(net, job, work, net.place[net.from_cell[channel] // width], shift)
    return change + _refresh(net, job, work, net.place[net.to_cell[channel] // width], shift)


@compiled
def _refresh(net: Network, job: Job, work: Work, place: int, shift: int) -> float:
    before, change = work.amounts, 0.0
    for f in range(len(net.source)):
        before[f] = work.spread[place, f]
    state.find_hazards(net, job, work, work.people, place)
    for f in range(len(net.source)):
        rise = work.spread[place, f] - before[f]
        if rise != 0:
            for k in range(net.contacts.first[place], net.contacts.first[place + 1]):
                reached, extra = net.contacts.other[k], net.contacts.weight[k] * rise
                work.force[reached, f] += extra
                extra *= work.pooled[reached, net.source[f]]
                work.place_total[reached] += extra
                work.block_total[reached >> shift] += extra
                change += extra
    extra = _total_at(net, work, place) - work.place_total[place]
    work.place_total[place] += extra
    work.block_total[place >> shift] += extra
    return change + extra
