"""The ODE solver for trajectories: many draws at once, each with steps of its own.

It uses NumPy alone, so that a fit waits neither for numba nor for scipy.integrate.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from epibayes.errors import EpibayesError
from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.flows import POPULATION
from epibayes.model.expression import evaluate

Slopes = Callable[[np.ndarray], np.ndarray]  # of states as variable x any further axes x draw
Pair = tuple[np.ndarray, np.ndarray]

# Row k weighs the stages before stage k. The last stage is at the result; then comes its error.
DORMAND_PRINCE = np.array(
    [
        [0, 0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
        [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40],
    ]
)
_SUBSTEPS = np.arange(1, 11)  # of a stiff step, whose order is at most their number
_MOST_STEPS, _MOST_STIFF_STEPS = 100, 1000  # in a day
_TOLERANCE = 1e-5  # of a step's estimated relative error, which is well above the true one
_ERROR = 1e-12  # in people, or as a share of less than one person
_FEWEST = 1e-250  # infected; fewer are held at this, so that a float does not round them to 0


@dataclass(frozen=True)
class Trajectory:
    """As draw x day. `people` has time 0 and each day's end; `flows` has each day's total."""

    people: dict[str, np.ndarray]
    flows: dict[str, np.ndarray]


def solve_daily(
    model: Model,
    constant: Mapping[str, ArrayLike],
    daily: Mapping[str, np.ndarray],
    initial: Mapping[str, ArrayLike],
    population: float,
    days: int,
    *,
    per_day: int = 1,
) -> Trajectory:
    """The deterministic trajectory of each draw.

    `constant` and `initial` hold numbers, or one for each draw; `daily` is draw x day. With
    `per_day`, the result has that many columns a day.
    """
    values = {
        name: np.transpose(daily[name]) if name in daily else np.reshape(constant[name], (1, -1))
        for name in model.parameters
    }
    first = [initial.get(name, 0.0) for name in model.compartments]
    draws = max(*map(np.size, first), 1, *(value.shape[1] for value in values.values()))
    start = np.array([np.broadcast_to(people, draws) for people in first], dtype=float)

    def solve(which: slice | np.ndarray, stiff: bool) -> Pair:
        chosen = {k: np.broadcast_to(v, (len(v), draws))[:, which] for k, v in values.items()}
        chosen[POPULATION] = np.array([population], dtype=float)
        with np.errstate(all="ignore"):
            return _day_by_day(model, chosen, start[:, which], days, per_day, stiff)

    states, is_stiff = solve(slice(None), stiff=False)
    if is_stiff.any():
        states[..., is_stiff], _ = solve(is_stiff, stiff=True)
    people, flows = np.split(states.transpose(1, 2, 0), [len(start)])
    totals = dict(zip(model.flows, flows[..., 1:], strict=True))
    return Trajectory(dict(zip(model.compartments, people, strict=True)), totals)


def _day_by_day(
    model: Model, values: dict, start: np.ndarray, days: int, per_day: int, stiff: bool
) -> Pair:
    """Time x compartments and flows x draw, and which draws were given up as stiff.

    `values` are day x draw, with one row for a constant.
    """
    names, flows, (size, draws) = model.compartments, model.parsed_flows, start.shape
    on_people = [[flow.effect_on(name) for flow in flows] for name in names]
    effects = np.vstack([on_people, np.eye(len(flows))])
    infected = np.flatnonzero(np.isin(names, model.infected))
    now = {name: value[0].copy() for name, value in values.items()}

    def slopes(state: np.ndarray) -> np.ndarray:
        now.update(zip(names, np.maximum(state[:size], 0), strict=True))
        rates = np.empty((len(flows), *state.shape[1:]))
        for row, flow in enumerate(flows):
            rates[row] = evaluate(flow.rate, now)
        return (effects @ rates.reshape(len(flows), -1)).reshape(state.shape)

    states = np.zeros((days * per_day + 1, len(effects), draws))
    states[0, :size] = start
    state, floor = states[0].copy(), np.full((len(effects), draws), _ERROR)
    step, depth, given_up = np.ones(draws), np.zeros(draws), np.full(draws, False)
    for row in range(days * per_day):
        day = row // per_day
        now.update({name: value[day] for name, value in values.items() if len(value) > 1})
        state[size:] = 0  # the flows' totals start again, so that a quiet day keeps its digits
        # The infected keep their relative accuracy, so that a wave returns from a trough on time.
        few = state[infected]
        floor[infected] = _ERROR * np.where(few > 0, np.clip(few, 1e-40 * _FEWEST, 1), 1)
        span = np.where(given_up, 0, 1 / per_day)
        steps = integrate(slopes, state, span, step, floor, _TOLERANCE, stiff=stiff)
        *_, time = islice(steps, _MOST_STIFF_STEPS if stiff else _MOST_STEPS)
        given_up |= time < span
        if stiff and given_up.any():
            raise EpibayesError(
                f"Cannot solve {model.name} on day {day + 1}: a rate is not finite, or grows "
                "without limit.\nNarrow the priors, or look less far ahead."
            )
        if given_up.all():
            break
        states[row + 1] = np.maximum(state, 0, out=state)
        if state[infected].min(initial=1) < _FEWEST or depth.any():
            state[infected], depth = _rescaled(state[infected], depth)
            states[row + 1, infected] = state[infected] * np.exp(-depth)
    return states, given_up


def _rescaled(infected: np.ndarray, depth: np.ndarray) -> Pair:
    """The infected as they are held, and the log of how many times too many that is.

    So few act each as if alone, so their scale does not bear on their growth.
    """
    most = infected.max(axis=0)
    # Those imported into a trough are not to scale.
    depth = np.where((most > 0) & (most < 1e100 * _FEWEST), depth, 0)
    deeper = np.where(most > 0, np.maximum(np.log(_FEWEST / most), -depth), 0)
    return infected * np.exp(deeper), depth + deeper


def integrate(
    slopes: Slopes,
    state: np.ndarray,
    span: float | np.ndarray,
    step: np.ndarray,
    floor: np.ndarray,
    tolerance: float,
    *,
    stiff: bool,
) -> Iterator[np.ndarray]:
    """Advances `state` (variable x draw) by `span`, and yields each draw's time after each attempt.

    `state` and each draw's next `step` change in place. A step may be wrong by `floor` plus
    `tolerance` times the state. A draw whose step has shrunk to nothing stops short.
    """
    time, order = np.zeros(len(step)), len(_SUBSTEPS) if stiff else 5
    while True:
        taken = np.minimum(step, span - time)
        if stiff:
            new, error = _stiff_step(slopes, state, taken, floor / tolerance)
        else:
            new, error = _explicit_step(slopes, state, taken)
        excess = (np.abs(error) / (floor + tolerance * np.abs(new))).max(axis=0)
        is_good = excess <= 1
        np.copyto(state, new, where=is_good)
        time = np.where(is_good, np.where(taken < step, span, time + taken), time)
        proposed = taken * np.minimum(np.fmax(0.9 * excess ** (-1 / order), 0.2), 5)
        np.copyto(step, proposed, where=(taken == step) | ~is_good)
        yield time
        if not np.any((time < span) & (step > 1e-30)):
            return


def _explicit_step(slopes: Slopes, state: np.ndarray, step: np.ndarray) -> Pair:
    """The new state and its error, by Dormand and Prince's Runge-Kutta pair."""
    stages, trial = np.empty((len(DORMAND_PRINCE) - 1, state.size)), state
    for k, weights in enumerate(DORMAND_PRINCE[1:], start=1):
        np.multiply(slopes(trial), step, out=stages[k - 1].reshape(state.shape))
        change = np.dot(weights[:k], stages[:k]).reshape(state.shape)
        if k < len(stages):
            trial = state + change
    return trial, change


def _stiff_step(slopes: Slopes, state: np.ndarray, step: np.ndarray, least: np.ndarray) -> Pair:
    """The same, by linearly implicit Euler steps in 1, 2, 3, ... parts, extrapolated to parts of
    no length (Deuflhard's method)."""
    parts = step / _SUBSTEPS[:, None]
    # Relative to each variable's size, or pivoting would lose the digits of the small ones.
    scale = np.maximum(np.abs(state), least)
    by_draw = jacobian(slopes, state, least).transpose(2, 0, 1)
    by_draw = np.nan_to_num(by_draw * scale.T[:, None] / scale.T[..., None])
    try:
        inverses = np.linalg.inv(np.eye(len(state)) - parts[..., None, None] * by_draw)
    except np.linalg.LinAlgError:
        return state, np.full(state.shape, np.inf)
    changes, state, scale = np.zeros((len(state), *parts.shape)), state[:, None], scale[:, None]
    for k in range(len(parts)):
        euler = parts[k:] * slopes(state + changes[:, k:]) / scale
        changes[:, k:] += scale * np.einsum("pdij,jpd->ipd", inverses[k:], euler)
    orders = []
    for k in range(1, len(parts)):  # Neville's scheme
        gain = np.diff(changes, axis=1) / (_SUBSTEPS[k:] / _SUBSTEPS[:-k] - 1)[:, None]
        changes = changes[:, 1:] + gain
        orders.append([state[:, 0] + changes[:, 0], gain[:, 0]])
    # The highest orders magnify rounding, so each draw takes the order with the least error.
    new, error = np.transpose(orders, (1, 2, 0, 3))
    best = (np.abs(error) / (least[:, None] + np.abs(new))).max(axis=0).argmin(axis=0)
    return new[:, best, range(len(best))], error[:, best, range(len(best))]


def jacobian(function: Slopes, point: np.ndarray, least: float | np.ndarray = 1.0) -> np.ndarray:
    """Result x variable x any further axes of `point`, by differences, in one call."""
    steps = 1e-7 * np.maximum(np.abs(point), least)
    points = np.repeat(point[:, None], len(point) + 1, axis=1)
    points[range(len(point)), range(len(point))] += steps
    values = function(points)
    return (values[:, :-1] - values[:, -1:]) / steps
