"""R0 and the infectious period, from the next-generation matrix.

The method is that of van den Driessche and Watmough (2002): with F the rate of new infections
and V that of all other transitions, both linearised where no one is infected, R0 is the spectral
radius of F V^-1.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from epibayes.model.compartments.attribution import TRACE, per_infected
from epibayes.model.compartments.flow_graph import FlowGraph
from epibayes.model.compartments.flows import POPULATION, reachable

Values = Mapping[str, Any]
_NOTHING = 1e-15  # a day; what a rate such as I^2 leaves of a trace


def derived_quantities(
    model: FlowGraph, parameters: Values, population: float, initial: Values | None = None
) -> dict[str, np.ndarray]:
    """R0 and infectious_period for each draw, leaving out what the model does not define."""
    if not model.infected:
        return {}
    groups = susceptible_groups(model, population, initial or {})
    values = {**parameters, **dict.fromkeys(model.compartments, 0.0), **groups}
    values[POPULATION] = population

    new, transfers = next_generation(model, values)
    # A rate such as I^0.9 has no slope at zero, which shows as a dependence on the trace.
    again = next_generation(model, values, trace=1e-20)
    smooth = np.allclose((new, transfers), again, rtol=1e-6, atol=_NOTHING)
    if not (smooth and np.any(new > _NOTHING) and np.all(np.linalg.det(transfers) > 0)):
        return {}

    time_spent = np.linalg.inv(transfers)
    derived = {"R0": np.abs(np.linalg.eigvals(new @ time_spent)).max(axis=-1)}
    if len(groups) == 1 and model.infectious:
        rows = [k for k, name in enumerate(model.infected) if name in model.infectious]
        days = (time_spent @ new.sum(axis=-1, keepdims=True))[..., rows, :]
        stays = transfers[..., rows, :][..., rows] @ days
        derived["infectious_period"] = days.sum(axis=(-2, -1)) / stays.sum(axis=(-2, -1))
    return derived


def susceptible_groups(model: FlowGraph, population: float, initial: Values) -> dict[str, float]:
    """Where people are before any infection or immunity.

    All are in the first compartment, but for groups that it does not lead to, such as vectors
    or a second age group, which keep their size at time 0.
    """
    edges = [(flow.source, flow.target) for flow in model.parsed_flows]
    placed = reachable(model.compartments[:1], edges)
    groups = {}
    for flow in model.infections:
        if (at_risk := str(flow.source)) not in placed:
            members = reachable([at_risk], edges) - placed
            groups[at_risk] = sum(initial.get(member, 0.0) for member in members)
            placed |= members
    return {model.compartments[0]: population - sum(groups.values()), **groups}


def next_generation(
    model: FlowGraph, values: Values, trace: float = TRACE
) -> tuple[np.ndarray, np.ndarray]:
    """F and V per infected person in this state, on the last two axes.

    `values` has the rates, the people and N. With no one infected, these are the slopes there.
    """
    place = {name: k for k, name in enumerate(model.infected)}
    shape = np.broadcast_shapes(*set(map(np.shape, values.values())))
    new, transfers = np.zeros((2, *shape, len(place), len(place)))
    for flow in model.parsed_flows:
        ends = [end for end in (flow.source, flow.target) if end and end in place]
        for cause, rate in per_infected(flow, place, values, trace).items() if ends else ():
            for end in ends:
                if flow in model.infections:
                    new[..., place[end], place[cause]] += rate
                else:
                    transfers[..., place[end], place[cause]] -= flow.effect_on(end) * rate
    return new, transfers
