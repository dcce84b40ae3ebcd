"""What changing one case does to the likelihood of the infections, without visiting them all.

Events lie in buckets of about the square root of their number. A change is followed event by event
in the buckets where it begins and ends, and from stored sums in those between.
"""

import math
from typing import NamedTuple

import numpy as np

from epibayes.compiling import compiled, inlined
from epibayes.inference.events.kernels.layout import Outbreak, State
from epibayes.inference.events.kernels.parameters import OUTSIDE, PAIR, RATES
from epibayes.inference.events.kernels.trajectory import Trajectory, infectious_at_start

# The columns of `Timeline.sums`: S and I as the bucket begins; the integrals of their changes since
# then; the number of infections; and the largest of their rises, and the sums of its powers.
S, I, AREA_S, AREA_I, COUNT, REACH, FIRST, SECOND, THIRD, FOURTH, SUMS = range(11)  # noqa: E741
ROOM = 128  # for events in a bucket


class Timeline(NamedTuple):
    """The events in `buckets[0]` short spans of time, so that a change touches few of them."""

    fill: int  # events that a bucket starts with
    buckets: np.ndarray
    edges: np.ndarray
    phase: np.ndarray
    size: np.ndarray
    times: np.ndarray
    signs: np.ndarray  # 1 for an infection, -1 for a removal
    rises: np.ndarray  # at each infection, the change in I since the bucket began
    sums: np.ndarray


@compiled
def build(data: Outbreak, state: State, path: Trajectory, line: Timeline) -> None:
    susceptible, infectious = data.susceptible, infectious_at_start(data, state)
    now, i, r, k, phase = data.edges[0], 0, 0, 0, 0
    while now < data.edges[-1]:
        phase += now >= data.edges[phase + 1]
        line.edges[k], line.phase[k] = now, phase
        line.sums[k, S], line.sums[k, I] = susceptible, infectious
        for size in range(line.fill + 1):
            now = min(path.infections[i], path.removals[r], data.edges[phase + 1])
            if size == line.fill or now == data.edges[phase + 1]:
                break
            new = now == path.infections[i]
            line.times[k, size], line.signs[k, size] = now, 2 * new - 1
            susceptible, infectious = susceptible - new, infectious + 2 * new - 1
            i, r = i + new, r + 1 - new
        line.size[k], line.edges[k + 1] = size, now
        _add_up(line, k)
        k += 1
    line.buckets[0] = k


@compiled
def _add_up(line: Timeline, k: int) -> None:
    area_s = area_i = rise = reach = first = second = third = fourth = 0.0
    count = 0
    for j in range(line.size[k]):
        sign, left = line.signs[k, j], line.edges[k + 1] - line.times[k, j]
        area_i += sign * left
        if sign > 0:
            line.rises[k, count] = rise
            count, area_s, reach = count + 1, area_s - left, max(reach, abs(rise))
            first, second = first + rise, second + rise**2
            third, fourth = third + rise**3, fourth + rise**4
        rise += sign
    sums = line.sums
    sums[k, AREA_S], sums[k, AREA_I], sums[k, COUNT], sums[k, REACH] = area_s, area_i, count, reach
    sums[k, FIRST], sums[k, SECOND], sums[k, THIRD], sums[k, FOURTH] = first, second, third, fourth


@inlined
def _bucket(line: Timeline, time: float) -> int:
    low, span = 0, line.buckets[0]
    while span > 1:
        half = span // 2
        low += half * (line.edges[low + half] <= time)
        span -= half
    return low


@compiled
def _shifted(
    line: Timeline, rates: np.ndarray, top: float, a: float, b: float, ds: float, di: float
) -> float:
    """The change in the log likelihood if S were `ds` and I `di` higher between `a` and `b`."""
    total, ratio, k, sums = 0.0, 1.0, _bucket(line, a), line.sums
    while k < line.buckets[0] and line.edges[k] < b:
        pair, outside = rates[RATES * line.phase[k] + PAIR], rates[RATES * line.phase[k] + OUTSIDE]
        left, right, s, i = line.edges[k], line.edges[k + 1], sums[k, S], sums[k, I]
        if a < left and right <= b and s + 1 < top:
            total -= (ds * (pair * (i + di) + outside) + di * pair * s) * (right - left)
            total -= pair * (ds * sums[k, AREA_I] + di * sums[k, AREA_S])
            u = pair / (pair * (i + di / 2) + outside)
            if 0 <= u * (20 * sums[k, REACH] + 100) < 1:
                # The sum of log(1 + di / level) as a series in 1 / level, good to 1e-7.
                tail = sums[k, SECOND] - u * (sums[k, THIRD] - u * sums[k, FOURTH])
                tail += (sums[k, COUNT] - 3 * u * sums[k, FIRST]) / 12
                total += di * u * (sums[k, COUNT] - u * (sums[k, FIRST] - u * tail))
            elif di:
                for j in range(int(sums[k, COUNT])):
                    level = i + line.rises[k, j]
                    ratio *= (pair * (level + di) + outside) / (pair * level + outside)
        else:
            now, last = max(a, left), min(b, right)
            for j in range(line.size[k] + 1):
                then = min(line.times[k, j], last) if j < line.size[k] else last
                if then > a:
                    old, new = pair * i + outside, pair * (i + di) + outside
                    total -= (then - now) * ((s + ds < top) * (s + ds) * new - (s < top) * s * old)
                    now = then
                    if then == last:
                        break
                    if line.signs[k, j] > 0:
                        ratio *= (new if s + ds < top else 1.0) / (old if s < top else 1.0)
                s, i = s - (line.signs[k, j] > 0), i + line.signs[k, j]
        if not 1e-100 < ratio < 1e100:
            total, ratio = total + math.log(ratio), 1.0
        k += 1
    return total + math.log(ratio)


@compiled
def _force(
    line: Timeline, rates: np.ndarray, top: float, time: float, ds: float, di: float
) -> float:
    """The rate at which one person is infected just before `time`, with S and I shifted."""
    if time >= line.edges[line.buckets[0]]:
        return 1.0
    k = _bucket(line, time)
    s, i = line.sums[k, S] + ds, line.sums[k, I] + di
    for j in range(line.size[k]):
        if line.times[k, j] >= time:
            break
        s, i = s - (line.signs[k, j] > 0), i + line.signs[k, j]
    phase = RATES * line.phase[k]
    return rates[phase + PAIR] * i + rates[phase + OUTSIDE] if s < top else 1.0


@compiled
def log_ratio(
    line: Timeline, rates: np.ndarray, top: float, x: float, r: float, new_x: float, new_r: float
) -> float:
    """For a case infected at `x` and removed at `r` to take new times. Infinity is never."""
    total, end = 0.0, line.edges[line.buckets[0]]
    now = min(x, new_x) if x != new_x else min(r, new_r)
    while now < end:
        then = end
        for time in (x, r, new_x, new_r):
            then = time if now < time < then else then
        ds = 1.0 * (x <= now) - 1.0 * (new_x <= now)
        di = 1.0 * (new_x <= now < new_r) - 1.0 * (x <= now < r)
        if ds or di:
            total += _shifted(line, rates, top, now, then, ds, di)
        now = then
    if x != new_x:
        new = _force(line, rates, top, new_x, 1.0 * (x < new_x), -1.0 * (x < new_x <= r))
        total += math.log(new / _force(line, rates, top, x, 0.0, 0.0))
    return total


@compiled
def move(line: Timeline, old: float, new: float, sign: int) -> bool:
    """Moves an event, either end of which may be never. Says whether a bucket is nearly full."""
    if old == new:
        return False
    end, source, target = line.edges[line.buckets[0]], _bucket(line, old), _bucket(line, new)
    times, signs = line.times, line.signs
    if old < end:
        line.size[source] -= 1
        found = False
        for j in range(line.size[source]):
            found = found or (times[source, j] == old and signs[source, j] == sign)
            times[source, j], signs[source, j] = times[source, j + found], signs[source, j + found]
        if source != target or new >= end:
            _add_up(line, source)
    if new < end:
        j = line.size[target]
        while j and times[target, j - 1] > new:
            times[target, j], signs[target, j] = times[target, j - 1], signs[target, j - 1]
            j -= 1
        times[target, j], signs[target, j] = new, sign
        line.size[target] += 1
        _add_up(line, target)
    step = sign if target < source else -sign
    for k in range(min(source, target) + 1, max(source, target) + 1):
        line.sums[k, S] -= step * (sign > 0)
        line.sums[k, I] += step
    return line.size[target] > ROOM - 3
