"""Whom the population counts, and which flows need contact."""

from typing import Any

import numpy as np

from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.fates import dead_in
from epibayes.model.compartments.flows import Flow, generic_values
from epibayes.model.compartments.roles import drivers


def counted_in(model: Model) -> list[str]:
    """Whom N counts in a place where people come and go. The dead count, as in one population,
    unless there are births, which they would add to."""
    people = model.people
    well = set(people) - set(model.infected)
    has_births = any(flow.target in well and not flow.source for flow in model.parsed_flows)
    left_out = dead_in(model) if has_births else set()
    return [name for name in people if name not in left_out]


def infectious_in(model: Model, flow: Flow) -> set[str]:
    """The infected compartments that drive this flow, if it needs contact with them.

    That is an infection, or a flow whose hazard is in proportion to one's: reinfection, or a share
    of the same contacts that ends in quarantine or in a case that infects no one.
    """
    if flow.source is None:
        return set()
    causes = drivers(flow, model.parsed_flows, model.compartments) & set(model.infected)
    entries = model.infections
    needs_contact = flow in entries or any(
        _in_proportion(model, flow, f) for f in entries if causes
    )
    return causes if needs_contact else set()


def has_background(model: Model, flow: Flow, causes: set[str]) -> bool:
    """Whether some of the flow goes on with its causes empty, as imports do."""
    values = generic_values(model.parsed_flows, model.compartments) | dict.fromkeys(causes, 0.0)
    return bool(np.all(flow.rate_at(values) > 0))


def caused_hazard(model: Model, flow: Flow, values: dict[str, Any]) -> Any:
    """Per person, less what goes on with no one else infected, such as imports."""
    well = {name: 0.0 for name in model.infected if name != flow.source}
    return (flow.rate_at(values) - flow.rate_at(values | well)) / values[str(flow.source)]


def _in_proportion(model: Model, flow: Flow, other: Flow) -> bool:
    values = generic_values(model.parsed_flows, model.compartments)
    values |= {name: values[name][0] for name in model.parameters}
    with np.errstate(all="ignore"):
        ratios = caused_hazard(model, flow, values) / caused_hazard(model, other, values)
    return bool(np.isfinite(ratios).all() and np.allclose(ratios, ratios[0], rtol=1e-9, atol=0))
