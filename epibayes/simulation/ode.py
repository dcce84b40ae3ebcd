"""The deterministic course of a model, for many parameter values at once."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epibayes.errors import EpibayesError
from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.flows import POPULATION

_TRACE = 1e-9  # people; what an empty compartment starts with, or that share of fewer infected
_LINEAR = -200.0  # the log of so few infected that each acts as if alone
_ERROR = 1e-12  # in people, or as a share of less than one person
_FEWEST = 1e-290


@dataclass(frozen=True)
class Trajectory:
    """As draw x day. `people` has time 0 and each day's end; `flows` each day's total."""

    people: dict[str, np.ndarray]
    flows: dict[str, np.ndarray]


def solve_daily(
    model: Model,
    constant: Mapping[str, Any],
    daily: Mapping[str, np.ndarray],
    initial: Mapping[str, Any],
    population: float,
    days: int,
) -> Trajectory:
    """`constant` and `initial` hold numbers, or one for each draw; `daily` is draw x day."""
    from scipy.integrate import RK45  # slow to import

    names, flows = model.compartments, model.parsed_flows
    constant = {name: constant[name] for name in model.parameters if name not in daily}
    runs = np.broadcast(0, *constant.values(), *initial.values()).size
    runs = max([runs, *map(len, daily.values())])
    effects = np.array([[flow.effect_on(name) for flow in flows] for name in names], dtype=float)
    values = constant | {POPULATION: population}
    infected = np.flatnonzero(np.isin(names, model.infected))

    def slopes(_: float, state: np.ndarray) -> np.ndarray:
        values.update(zip(names, np.maximum(state.reshape(-1, runs), 0), strict=False))
        rates = np.array([np.broadcast_to(flow.rate_at(values), runs) for flow in flows])
        return np.append(np.einsum("cf,fr->cr", effects, rates), rates)

    course = np.zeros((days + 1, len(names) + len(flows), runs))
    course[0, : len(names)] = [np.broadcast_to(initial[name], runs) for name in names]
    for day in range(days):
        values.update({name: rates[:, day] for name, rates in daily.items()})
        # The flows' totals start again each day, so that a quiet day keeps its digits.
        start = np.append(course[day, : len(names)], np.zeros((len(flows), runs)))
        # The infected keep their relative accuracy, so that a wave returns from a trough on time.
        errors, few = np.full(course[day].shape, _ERROR), course[day, infected]
        errors[infected] *= np.where(few > 0, np.clip(few, _FEWEST, 1), 1)
        with np.errstate(all="ignore"):
            solver = RK45(slopes, 0, start, 1, rtol=1e-6, atol=errors.ravel(), first_step=1)
            while solver.status == "running" and np.isfinite(solver.f).all():
                solver.step()
        if solver.status != "finished":
            raise EpibayesError(
                f"Cannot solve {model.name} on day {day + 1}: a rate explodes.\n"
                "Narrow the priors, or look less far ahead."
            )
        course[day + 1] = np.maximum(solver.y.reshape(-1, runs), 0)
    series = course.transpose(1, 2, 0)
    return Trajectory(
        dict(zip(names, series, strict=False)),
        {flow.name: each[:, 1:] for flow, each in zip(flows, series[len(names) :], strict=True)},
    )


def solve(
    model: Model,
    parameters: Mapping[str, Any],
    initial: Mapping[str, Any],
    population: float,
    times: np.ndarray,
    tolerance: float = 1e-7,
) -> dict[str, np.ndarray]:
    """People in each compartment at `times` (days since time 0), as run x time."""
    from scipy.integrate import solve_ivp

    names = model.compartments
    runs = np.broadcast(0, *parameters.values(), *initial.values()).size
    start = np.stack([np.broadcast_to(initial.get(name, 0.0), runs) for name in names], axis=1)
    effects = np.array([[flow.effect_on(name) for name in names] for flow in model.parsed_flows])
    infected = np.isin(names, model.infected)
    seeds = start[:, infected].sum(axis=1, keepdims=True)
    start = np.where(start > 0, start, _TRACE * np.where(seeds > 0, np.minimum(seeds, 1), 1))

    # On the log scale, so that a wave can return from any trough.
    def log_growth(_: float, log_people: np.ndarray) -> np.ndarray:
        logs = log_people.reshape(runs, len(names))
        # Lifted together, so that the infected keep their proportions where a float would be 0.
        most = logs.max(axis=1, keepdims=True, where=infected, initial=-1e300)
        people = np.exp(np.clip(logs + infected * np.maximum(_LINEAR - most, 0), -500, 230))
        values = {**parameters, **dict(zip(names, people.T, strict=True)), POPULATION: population}
        rates = np.empty((runs, len(effects)))
        for column, flow in enumerate(model.parsed_flows):
            rates[:, column] = flow.rate_at(values)
        change = rates @ effects  # the limit keeps a trial step that overshoots finite
        return (change / (people + 1e-12 * np.abs(change))).ravel()

    solution = solve_ivp(
        log_growth,
        (0, times[-1]),
        np.log(start).ravel(),
        method="LSODA",
        t_eval=times,
        rtol=tolerance / 100,  # of a log, which is large in a trough
        atol=tolerance,
        lband=len(names) - 1,  # runs do not affect each other
        uband=len(names) - 1,
    )
    if not (solution.success and np.isfinite(solution.y).all()):
        raise EpibayesError(f"Cannot solve {model.name} for these values: {solution.message}")
    people = np.exp(solution.y).reshape(runs, len(names), len(times))
    return {name: people[:, k] for k, name in enumerate(names)}
