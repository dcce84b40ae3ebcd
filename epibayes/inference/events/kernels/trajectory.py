"""The whole outbreak in order of time: its likelihood, and its daily counts."""

import math
from typing import NamedTuple

import numpy as np

from epibayes.compiling import compiled
from epibayes.inference.events.kernels.layout import Outbreak, State
from epibayes.inference.events.kernels.parameters import OUTSIDE, PAIR, RATES


class Trajectory(NamedTuple):
    """The events in order of time, each list closed by infinity, and their sufficient sums."""

    infections: np.ndarray
    removals: np.ndarray
    spare: np.ndarray
    levels: np.ndarray  # the number infectious at each infection
    ends: np.ndarray  # of each phase's levels
    exposure: np.ndarray  # per phase, the integrals of S I and of S


@compiled
def sort_events(
    times: np.ndarray, cases: int, edges: np.ndarray, ordered: np.ndarray, spare: np.ndarray
) -> None:
    """Merge-sorts the times that are events into `ordered`."""
    size = 0
    for case in range(cases):
        if edges[0] < times[case] < edges[-1]:
            ordered[size] = times[case]
            size += 1
    width = 1
    while width < size:
        _merge(ordered, spare, size, width)
        _merge(spare, ordered, size, 2 * width)
        width *= 4
    ordered[size] = math.inf


@compiled
def _merge(source: np.ndarray, target: np.ndarray, size: int, width: int) -> None:
    for first in range(0, size, 2 * width):
        middle, last = min(first + width, size), min(first + 2 * width, size)
        left, right = first, middle
        for k in range(first, last):
            a = source[left] if left < middle else math.inf
            b = source[right] if right < last else math.inf
            target[k] = min(a, b)
            left += a <= b
            right += a > b


@compiled
def infectious_at_start(data: Outbreak, state: State) -> float:
    count = 0.0
    for case in range(len(data.known)):
        count += state.infected[case] <= data.edges[0]
    return count


@compiled
def summarise(data: Outbreak, state: State, path: Trajectory) -> None:
    """Fills in the levels and the exposure from the ordered events."""
    susceptible, infectious = data.susceptible, infectious_at_start(data, state)
    now, i, r, filled = data.edges[0], 0, 0, 0
    for phase in range(len(data.edges) - 1):
        end, pairs, people = data.edges[phase + 1], 0.0, 0.0
        while now < end:
            then = min(path.infections[i], path.removals[r], end)
            if susceptible < data.untouched:
                people += susceptible * (then - now)
                pairs += susceptible * infectious * (then - now)
            now = then
            if now == path.infections[i] and now < end:
                path.levels[filled] = infectious
                filled += susceptible < data.untouched
                susceptible, infectious, i = susceptible - 1, infectious + 1, i + 1
            elif now < end:
                infectious, r = infectious - 1, r + 1
        path.ends[phase] = filled
        path.exposure[phase, PAIR], path.exposure[phase, OUTSIDE] = pairs, people


@compiled
def infection_log_likelihood(path: Trajectory, rates: np.ndarray) -> float:
    total, product, first = 0.0, 1.0, 0
    for phase in range(len(path.ends)):
        pair, outside = rates[RATES * phase + PAIR], rates[RATES * phase + OUTSIDE]
        if not (pair >= 0 and outside >= 0):
            return -math.inf
        total -= pair * path.exposure[phase, PAIR] + outside * path.exposure[phase, OUTSIDE]
        for k in range(first, path.ends[phase]):
            product *= pair * path.levels[k] + outside
            if not 1e-100 < product < 1e100:  # one logarithm serves many factors
                total, product = total + math.log(product), 1.0
        first = path.ends[phase]
    return total + math.log(product)


@compiled
def count_days(
    data: Outbreak, state: State, path: Trajectory, counts: np.ndarray, expected: np.ndarray
) -> None:
    """The infections of each day since the start, and the integral of their rate."""
    susceptible, infectious = data.susceptible, infectious_at_start(data, state)
    now, i, r, phase = data.edges[0], 0, 0, 0
    for day in range(len(counts)):
        end, first, hazard = min(data.edges[0] + day + 1, data.edges[-1]), i, 0.0
        while now < end:
            phase += now >= data.edges[phase + 1]
            then = min(path.infections[i], path.removals[r], end, data.edges[phase + 1])
            pair, outside = state.rates[RATES * phase + PAIR], state.rates[RATES * phase + OUTSIDE]
            if susceptible < data.untouched:
                hazard += susceptible * (pair * infectious + outside) * (then - now)
            now = then
            if now == path.infections[i] and now < end:
                hazard += susceptible == data.untouched
                susceptible, infectious, i = susceptible - 1, infectious + 1, i + 1
            elif now == path.removals[r] and now < end:
                infectious, r = infectious - 1, r + 1
        counts[day], expected[day] = i - first, hazard
