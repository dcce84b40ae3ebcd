"""A sweep: the parameters given the times, the parameters with the removals, then each case."""

import math
from typing import NamedTuple

import numpy as np

from epibayes.compiling import compiled, kernel
from epibayes.inference.events.kernels import cases, timeline, trajectory
from epibayes.inference.events.kernels.cases import Arrays, exponential, is_unrecorded
from epibayes.inference.events.kernels.layout import Outbreak, State
from epibayes.inference.events.kernels.parameters import REMOVAL, Formula, log_prior_and_rates
from epibayes.inference.events.kernels.trajectory import Trajectory

Pair = tuple[float, float]


class Tuning(NamedTuple):
    """Fixed while draws are kept."""

    thin: int  # sweeps for a draw
    attempts: int  # on unlisted cases, in a sweep
    joint_steps: int  # updates of the parameters together with the removals, in a sweep
    shape: np.ndarray  # of a joint step: a square root of the posterior's covariance


class Draws(NamedTuple):
    points: np.ndarray
    unlisted: np.ndarray
    infections: np.ndarray  # by day
    expected: np.ndarray


@compiled
def _removals(data: Outbreak, state: State, recorded_only: bool) -> Pair:
    """Their number by the end, and the days that the cases were infectious."""
    count = days = 0.0
    for case in range(state.cases[0]):
        if not (recorded_only and is_unrecorded(data, case)):
            count += state.removed[case] < data.edges[-1]
            days += min(state.removed[case], data.edges[-1]) - state.infected[case]
    return count, days


@compiled
def _log_density(formula: Formula, state: State, path: Trajectory, removals: Pair) -> float:
    total = log_prior_and_rates(formula, state.point, state.rates)
    if total > -math.inf:
        total += removals[0] * math.log(state.rates[REMOVAL]) - removals[1] * state.rates[REMOVAL]
        total += trajectory.infection_log_likelihood(path, state.rates)
    return total if total < math.inf else -math.inf


@compiled
def _slice(data: Outbreak, formula: Formula, state: State, path: Trajectory) -> None:
    """Neal's (2003) shrinking slices, from a random width, so that nothing needs tuning."""
    removals, point = _removals(data, state, np.bool_(False)), state.point
    density = _log_density(formula, state, path, removals)
    for k in range(len(point)):
        level, old = density - exponential(), point[k]
        width = math.exp(6 * np.random.random() ** 2)
        low = old - width * np.random.random()
        high = low + width
        for attempt in range(101):
            point[k] = low + (high - low) * np.random.random() if attempt < 100 else old
            density = _log_density(formula, state, path, removals)
            if density > level:
                break
            low, high = (point[k], high) if point[k] < old else (low, point[k])
    # Removals after the end were integrated out above, so they are drawn afresh.
    for case in range(state.cases[0]):
        if state.removed[case] >= data.edges[-1] and is_unrecorded(data, case):
            state.removed[case] = data.edges[-1] + exponential() / state.rates[REMOVAL]


@compiled
def _stretch(data: Outbreak, state: State, path: Trajectory, factor: float) -> None:
    for case in range(state.cases[0]):
        x, r = state.infected[case], state.removed[case]
        state.stretched[case] = x + (r - x) * factor if is_unrecorded(data, case) else r
    trajectory.sort_events(state.stretched, state.cases[0], data.edges, path.removals, path.spare)
    trajectory.summarise(data, state, path)


@compiled
def _update_jointly(arrays: Arrays, formula: Formula, tuning: Tuning) -> None:
    """Non-centred: unrecorded infectious periods stretch as the removal rate falls. Without
    this they would hold that rate to within one part in the root of their number."""
    data, state, path, _ = arrays
    removals, point = _removals(data, state, np.bool_(True)), state.point
    density, removal = _log_density(formula, state, path, removals), state.rates[REMOVAL]
    size, old = len(point), state.earlier
    for _ in range(tuning.joint_steps):
        scale = math.exp(-2.5 * np.random.random()) * 3 / math.sqrt(size)
        for k in range(size):
            old[k] = point[k]
        for j in range(size):
            step = scale * (exponential() - exponential()) * math.sqrt(0.5)
            for k in range(size):
                point[k] += tuning.shape[k, j] * step
        new = -math.inf
        log_prior = log_prior_and_rates(formula, point, state.rates)
        if log_prior > -math.inf and 0 < state.rates[REMOVAL] < math.inf:
            _stretch(data, state, path, removal / state.rates[REMOVAL])
            new = _log_density(formula, state, path, removals)
        if new > density - exponential():
            density, removal = new, state.rates[REMOVAL]
            for case in range(state.cases[0]):
                state.removed[case] = state.stretched[case]
        else:
            for k in range(size):
                point[k] = old[k]
    log_prior_and_rates(formula, point, state.rates)
    trajectory.sort_events(state.removed, state.cases[0], data.edges, path.removals, path.spare)


@kernel
def run(
    arrays: Arrays, formula: Formula, tuning: Tuning, seed: int, span: tuple[int, int], draws: Draws
) -> int:
    """Makes this span of sweeps, or fewer if the cases outgrow their arrays. Says how far."""
    data, state, path, line = arrays
    np.random.seed(seed)
    for sweep in range(span[0], span[1]):
        if state.cases[0] + tuning.attempts >= len(state.infected):
            return sweep
        cases.order(data, state, path)
        trajectory.summarise(data, state, path)
        _slice(data, formula, state, path)
        if tuning.joint_steps:
            _update_jointly(arrays, formula, tuning)
        if (sweep + 1) % tuning.thin == 0:
            draw = sweep // tuning.thin
            for k in range(len(state.point)):
                draws.points[draw, k] = state.point[k]
            draws.unlisted[draw] = state.cases[0] - len(data.known)
            trajectory.count_days(data, state, path, draws.infections[draw], draws.expected[draw])
        timeline.build(data, state, path, line)
        cases.update_listed(arrays)
        cases.update_unlisted(arrays, tuning.attempts)
    return span[1]
