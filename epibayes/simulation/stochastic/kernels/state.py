"""The state of a run, for every kernel: start it, find its rates, move people, and record."""

import numpy as np

from epibayes.compiling import call, compiled, inlined
from epibayes.simulation.stochastic.kernels import layout
from epibayes.simulation.stochastic.kernels.layout import OUTSIDE, Job, Network, Work


@compiled
def begin(net: Network, job: Job, work: Work, run: int) -> None:
    _, places, width = job.initial.shape
    work.people.fill(0.0)
    work.counts.fill(0.0)
    for place in range(places):
        for k in range(job.parameters.shape[2]):
            work.parameters[place, k] = job.parameters[run % len(job.parameters), place, k]
        for c in range(width):
            people = job.initial[run % len(job.initial), place, c]
            work.people[net.first_group[place] * width + c] = people
            job.states[c, run, 0, place] = people


@inlined
def change_rates(job: Job, work: Work, run: int, time: int) -> bool:
    """Take the parameters of the interval that ends at `time`, and say whether any is new."""
    changed = False
    for k, parameter in enumerate(job.varied):
        values = job.daily[run % len(job.daily), (time - 1) // job.per_day]
        for place in range(len(work.parameters)):
            value = values[place % len(values), k]
            changed |= value != work.parameters[place, parameter]
            work.parameters[place, parameter] = value
    return changed


@compiled
def record(net: Network, job: Job, work: Work, run: int, time: int) -> int:
    """At the end of an interval."""
    if job.per_row > 1:
        if time % job.per_row:
            work.counters[layout.DONE] += 1
            return layout.STOPPED if job.stop[0] else layout.FINISHED
        time //= job.per_row
    width, flows = len(job.states), len(job.flows)
    for group, home in enumerate(net.home):
        for c in range(width):
            if not work.people[group * width + c] < layout.MOST_COUNTED:
                return layout.OVERFLOW
            job.states[c, run, time, home] += work.people[group * width + c]
        for f in range(flows):
            # Noise can run a flow backwards; that is held over against the next interval.
            if work.counts[group * flows + f] > 0:
                job.flows[f, run, time, home] += work.counts[group * flows + f]
                work.counts[group * flows + f] = 0.0
    for channel in range(len(net.home) * flows, len(work.counts)):
        job.travels[run] += work.counts[channel]
        work.counts[channel] = 0.0
    work.counters[layout.DONE] += 1
    return layout.STOPPED if job.stop[0] else layout.FINISHED


@compiled
def total_of(values: np.ndarray) -> float:
    total = 0.0
    for value in values:
        total += value
    return total


@compiled
def head_count(net: Network, people: np.ndarray, group: int) -> float:
    total, width = 0.0, len(net.is_person)
    for c in range(width):
        total += net.is_person[c] * people[group * width + c]
    return total


@inlined
def find_hazards(net: Network, job: Job, work: Work, people: np.ndarray, place: int) -> float:
    """Fill in this place's `pooled`, `own` and `spread`, and return the people present."""
    width, present = len(net.is_person), 0.0
    for c in range(width):
        total = 0.0
        for group in range(net.first_group[place], net.first_group[place + 1]):
            total += people[group * width + c]
        work.pooled[place, c] = total
        present += net.is_person[c] * total
    size = net.population[place] if net.population[place] > 0 else max(present, 1e-100)
    state, values = work.pooled[place], work.parameters[place]
    call(job.hazards, (state, values, size, work.own[place], work.spread[place]))
    return present


@compiled
def find_forces(net: Network, work: Work) -> None:
    work.force.fill(0.0)
    for f in range(len(net.source)):
        if net.infects[f]:
            for place in range(len(net.population)):
                for k in range(net.contacts.first[place], net.contacts.first[place + 1]):
                    reached = net.contacts.other[k]
                    work.force[reached, f] += net.contacts.weight[k] * work.spread[place, f]


@compiled
def find_rates(net: Network, job: Job, work: Work, people: np.ndarray, rates: np.ndarray) -> None:
    """Each channel's people a day."""
    width, flows = len(net.is_person), len(net.source)
    for place in range(len(net.population)):
        work.place_total[place] = find_hazards(net, job, work, people, place)
    find_forces(net, work)
    for group, place in enumerate(net.place):
        present = work.place_total[place]
        for f in range(flows):
            if net.source[f] != OUTSIDE:
                exposed = people[group * width + net.source[f]]
            elif present > 0 and not net.to_residents[f]:
                exposed = head_count(net, people, group) / present
            else:
                exposed = 1.0 * (group == net.first_group[place])
            hazard = work.own[place, f] + work.force[place, f]
            rates[group * flows + f] = exposed * hazard if exposed > 0 else 0.0
    channel = len(net.place) * flows
    for rate in net.moves.weight:
        for _ in range(len(net.moving)):
            rates[channel] = rate * people[net.from_cell[channel]]
            channel += 1


@compiled
def are_valid(net: Network, work: Work, rates: np.ndarray, slack: float) -> bool:
    for channel in range(len(net.place) * len(net.source)):
        if not -slack <= rates[channel] < np.inf:
            work.counters[layout.AT_FAULT] = channel % len(net.source)
            return False
    return True


@compiled
def find_turnover(net: Network, work: Work, amounts: np.ndarray) -> None:
    """Each cell's `inflow` and `outflow`."""
    work.inflow.fill(0.0)
    work.outflow.fill(0.0)
    for channel, amount in enumerate(amounts):
        giver, taker = net.from_cell[channel], net.to_cell[channel]
        if giver != OUTSIDE:
            work.outflow[giver] += amount
        if taker != OUTSIDE:
            work.inflow[taker] += amount


@inlined
def transfer(net: Network, people: np.ndarray, channel: int, amount: float) -> None:
    if net.from_cell[channel] != OUTSIDE:
        people[net.from_cell[channel]] -= amount
    if net.to_cell[channel] != OUTSIDE:
        people[net.to_cell[channel]] += amount


@compiled
def try_amounts(net: Network, work: Work, share: float) -> None:
    """Make `trial` the state after this share of `amounts`, with nothing below zero."""
    for cell, people in enumerate(work.people):
        work.trial[cell] = people
    for channel, amount in enumerate(work.amounts):
        transfer(net, work.trial, channel, share * amount)
    for cell, people in enumerate(work.trial):
        work.trial[cell] = max(people, 0.0)


@compiled
def apply_amounts(net: Network, work: Work) -> None:
    for channel, amount in enumerate(work.amounts):
        transfer(net, work.people, channel, amount)
        work.counts[channel] += amount
    for cell, people in enumerate(work.people):
        work.people[cell] = max(people, 0.0)  # for rounding
