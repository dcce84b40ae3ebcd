"""Which compartments are susceptible, infected and infectious, worked out from the flows."""

from collections.abc import Sequence

import numpy as np

from epibayes.model.expression import names_in
from epibayes.model.flows import POPULATION, Flow, generic_values, reachable


def drivers(flow: Flow, flows: Sequence[Flow], compartments: Sequence[str]) -> set[str]:
    """The other compartments whose first member speeds the flow up, as I does for infection.

    This is judged by value: R appears in 'beta * S * I / (S + I + R)', yet infects no one.
    """
    values = generic_values(flows, compartments)
    empty = values | dict.fromkeys(compartments, 1e-12)
    if flow.source:
        empty[flow.source] = values[POPULATION]
    at_rest = flow.rate_at(empty)
    return {
        other
        for other in compartments
        if other != flow.source and np.any(flow.rate_at(empty | {other: 1e-3}) - at_rest > 1e-9)
    }


def find_infected(flows: Sequence[Flow], compartments: Sequence[str]) -> set[str]:
    """The compartments that lie between being infected and infecting someone else."""
    driven = {flow: drivers(flow, flows, compartments) for flow in flows}
    infections = [flow for flow in flows if flow.source and flow.target and driven[flow]]
    # A flow out of the newly infected, such as contact tracing, is not an infection.
    newly_infected = {flow.target for flow in infections if flow.source == compartments[0]}
    infections = [flow for flow in infections if flow.source not in newly_infected]
    at_risk = {flow.source for flow in infections}

    edges = [(flow.source, flow.target) for flow in flows if flow.source not in at_risk]
    edges += [(cause, flow.target) for flow in flows if not flow.source for cause in driven[flow]]
    edges = [(a, b) for a, b in edges if a not in at_risk and b not in at_risk]
    downstream = reachable((flow.target for flow in infections if flow.target), edges)
    infectious = {cause for flow in infections for cause in driven[flow]}
    return downstream & reachable(infectious, ((b, a) for a, b in edges))


def find_infectious(
    flows: Sequence[Flow], compartments: Sequence[str], infected: Sequence[str]
) -> set[str]:
    """The infected compartments that cause infections, directly or by shedding."""
    entries = [flow for flow in flows if flow.target in infected and flow.source not in infected]
    return {c for flow in entries for c in drivers(flow, flows, compartments) if c in infected}


def needed_for(names: Sequence[str], flows: Sequence[Flow]) -> set[str]:
    """Every name whose value has a bearing on the named compartments."""
    edges = [
        (end, used)
        for flow in flows
        for end in (flow.source, flow.target)
        for used in names_in(flow.rate)
    ]
    return reachable(names, edges)
