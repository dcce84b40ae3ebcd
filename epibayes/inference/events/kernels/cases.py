"""Metropolis-Hastings updates of one case at a time."""

import math

import numpy as np

from epibayes.compiling import compiled, inlined
from epibayes.inference.events.kernels.layout import Outbreak, State
from epibayes.inference.events.kernels.parameters import REMOVAL
from epibayes.inference.events.kernels.timeline import Timeline, build, log_ratio, move
from epibayes.inference.events.kernels.trajectory import Trajectory, sort_events

Arrays = tuple[Outbreak, State, Trajectory, Timeline]


@inlined
def exponential() -> float:
    return -math.log(1 - np.random.random())


@inlined
def is_unrecorded(data: Outbreak, case: int) -> bool:
    """Whether nothing is known of a case's removal."""
    return case >= len(data.known) or data.known[case].gone < data.known[case].gone_by == math.inf


@compiled
def order(data: Outbreak, state: State, path: Trajectory) -> None:
    sort_events(state.infected, state.cases[0], data.edges, path.infections, path.spare)
    sort_events(state.removed, state.cases[0], data.edges, path.removals, path.spare)


@compiled
def _waiting(days: float, longer: float, shorter: float) -> tuple[float, float]:
    """The density of the sum of two exponential waits, and the chance that it exceeds `days`."""
    if days < 0:
        return 0.0, 1.0
    first = math.exp(-days / longer)
    if shorter == 0:
        return first / longer, first
    gap = 1 / shorter - 1 / longer
    between = first * (-math.expm1(-gap * days) / gap if gap else days) / longer
    return between / shorter, first + between


@compiled
def _chance_seen(known: np.record, infected: float) -> float:
    longer, shorter = known.wait, known.next_wait
    density, later = _waiting(known.seen - infected, longer, shorter)
    if known.seen == known.seen_by:
        return density
    return later - _waiting(known.seen_by - infected, longer, shorter)[1]


@inlined
def _between(low: float, high: float) -> float:
    return low + (high - low) * np.random.random()


@compiled
def _propose_infection(known: np.record, x: float, span: float) -> tuple[float, float]:
    """A time, and the log of the odds that the record and the proposal give it."""
    longer, shorter = known.wait, known.next_wait
    if longer == 0:
        return _between(known.earliest, known.latest), 0.0
    if np.random.random() < 0.6:
        seen = _between(known.seen, known.seen_by)
        return seen - longer * exponential() - shorter * exponential(), 0.0
    # Short steps serve a case that the start or its own removal hems in.
    new = x + min(longer + shorter, span) * _between(-2.0, 2.0) * np.random.random()
    return new, math.log(_chance_seen(known, new) / _chance_seen(known, x))


@compiled
def _attempt(arrays: Arrays, case: int, x: float, r: float, log_odds: float) -> bool:
    data, state, path, line = arrays
    old_x, old_r = state.infected[case], state.removed[case]
    log_odds += log_ratio(line, state.rates, data.untouched, old_x, old_r, x, r)
    if not (log_odds >= 0 or np.random.random() < math.exp(log_odds)):
        return False
    state.infected[case], state.removed[case] = x, r
    if move(line, old_x, x, np.int64(1)) | move(line, old_r, r, np.int64(-1)):
        order(data, state, path)
        build(data, state, path, line)
    return True


@compiled
def update_listed(arrays: Arrays) -> None:
    data, state = arrays[:2]
    removal = state.rates[REMOVAL]
    for case in range(len(data.known)):
        known, unrecorded = data.known[case], is_unrecorded(data, case)
        if known.earliest < known.latest:
            x, r = state.infected[case], state.removed[case]
            new, log_odds = _propose_infection(known, x, 1 / removal)
            if unrecorded and np.random.random() < 0.5:
                r += new - x
            else:
                log_odds += removal * (new - x)
            if known.earliest < new < min(known.latest, r):
                _attempt(arrays, case, new, r, log_odds)
        if known.gone < known.gone_by:
            x = state.infected[case]
            if unrecorded:
                new, log_odds = x + exponential() / removal, 0.0
            else:
                new = _between(max(x, known.gone), known.gone_by)
                log_odds = removal * (state.removed[case] - new)
            if new > x:
                _attempt(arrays, case, x, new, log_odds)


@compiled
def update_unlisted(arrays: Arrays, attempts: int) -> None:
    """Adds, drops or replaces infections that had not been reported by the end."""
    data, state = arrays[:2]
    listed, mean = len(data.known), data.wait + data.next_wait
    start, end = data.edges[0], data.edges[-1]
    never_infected = data.susceptible + listed
    for case in range(listed):
        never_infected -= state.infected[case] > start
    for _ in range(attempts):
        cases, choice = state.cases[0], np.random.random()
        unlisted, left = cases - listed, never_infected - cases
        # Its age has a density in proportion to the chance of being unlisted at that age.
        x = end - data.wait * exponential()
        x -= data.next_wait * exponential() * (np.random.random() * mean < data.next_wait)
        r = x + exponential() / state.rates[REMOVAL]
        case = listed + int(np.random.random() * unlisted)
        if choice < 0.45:
            if left >= 1 and start < x < min(r, end):
                state.infected[cases] = state.removed[cases] = math.inf
                state.cases[0] += 1
                odds = left * mean / (unlisted + 1)
                if not _attempt(arrays, cases, x, r, math.log(odds)):
                    state.cases[0] -= 1
        elif unlisted and choice < 0.9:
            odds = unlisted / ((left + 1) * mean)
            if _attempt(arrays, case, math.inf, math.inf, math.log(odds)):
                state.infected[case] = state.infected[cases - 1]
                state.removed[case] = state.removed[cases - 1]
                state.cases[0] -= 1
        elif unlisted and start < x < min(r, end):
            _attempt(arrays, case, x, r, 0.0)
