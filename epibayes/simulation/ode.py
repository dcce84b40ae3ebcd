"""The deterministic course of a model, for many parameter values at once."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from epibayes.errors import EpibayesError
from epibayes.model.declaration import Model
from epibayes.model.flows import POPULATION

_TRACE = 1e-9  # people; what an empty compartment starts with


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
    effects = np.array([[flow.effect_on(name) for name in names] for flow in model._flows])

    # On the log scale, so that a wave can return from any trough.
    def log_growth(_: float, log_people: np.ndarray) -> np.ndarray:
        people = np.exp(np.clip(log_people, -230, 230)).reshape(runs, len(names))
        values = {**parameters, **dict(zip(names, people.T, strict=True)), POPULATION: population}
        rates = np.empty((runs, len(effects)))
        for column, flow in enumerate(model._flows):
            rates[:, column] = flow.rate_at(values)
        return (rates @ effects / people).ravel()

    solution = solve_ivp(
        log_growth,
        (0, times[-1]),
        np.log(start + _TRACE).ravel(),
        method="LSODA",
        t_eval=times,
        rtol=tolerance,
        atol=tolerance,
        lband=len(names) - 1,  # runs do not affect each other
        uband=len(names) - 1,
    )
    if not (solution.success and np.isfinite(solution.y).all()):
        raise EpibayesError(f"Cannot solve {model.name} for these values: {solution.message}")
    people = np.exp(solution.y).reshape(runs, len(names), len(times))
    return {name: people[:, k] for k, name in enumerate(names)}
