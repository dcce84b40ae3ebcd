"""The deterministic course of a model, for many parameter values at once."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from epibayes.errors import EpibayesError
from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.flows import POPULATION

_TRACE = 1e-9  # people; what an empty compartment starts with, or that share of fewer infected
_LINEAR = -200.0  # the log of so few infected that each acts as if alone


def solve(
    model: Model,
    parameters: Mapping[str, Any],
    initial: Mapping[str, Any],
    population: float,
    times: np.ndarray,
    tolerance: float = 1e-7,
) -> dict[str, np.ndarray]:
    """People in each compartment at `times` (days since time 0), as run x time."""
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
