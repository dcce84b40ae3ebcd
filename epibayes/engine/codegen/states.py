"""Which compartments Stan has to solve for. Each one left out makes every gradient cheaper."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.flows import Flow, generic_values
from epibayes.model.compartments.roles import needed_for
from epibayes.model.expression import names_in
from epibayes.model.observation import Observation


@dataclass(frozen=True)
class States:
    solved: tuple[str, ...]
    remainder: str | None  # a compartment that is found as the population less the others

    def place_of(self, compartment: str) -> int:
        """In Stan's vector of states, from 1."""
        return self.solved.index(compartment) + 1


def counted_flows(model: Model, observation: Observation) -> list[Flow]:
    counted = observation.counts if observation.counts_flows else ()
    return [flow for flow in model.parsed_flows if flow.name in counted]


def needed_to_count(model: Model, observations: Sequence[Observation]) -> list[str]:
    """The compartments from which the expected counts are worked out."""
    flows = [flow for each in observations for flow in counted_flows(model, each)]
    used = {name for flow in flows for name in names_in(flow.rate)}
    used |= {name for each in observations if not each.counts_flows for name in each.counts}
    return [name for name in model.compartments if name in used]


def choose_states(model: Model, observed: Sequence[str]) -> States:
    needed = needed_for(observed or model.compartments[:1], model.parsed_flows)
    solved = [name for name in model.compartments if name in needed]
    if len(solved) == len(model.compartments) and _keeps_its_size(model):
        for name in reversed(solved[1:]):
            if name not in (*observed, *model.infected) and _only_refills_first(model, name):
                return States(tuple(other for other in solved if other != name), name)
    return States(tuple(solved), None)


def _keeps_its_size(model: Model) -> bool:
    values = generic_values(model.parsed_flows, model.compartments)
    change = sum(
        flow.rate_at(values) * (bool(flow.target) - bool(flow.source))
        for flow in model.parsed_flows
        if not (flow.source and flow.target)
    )
    return bool(np.all(np.abs(change) < 1e-12))


def _only_refills_first(model: Model, name: str) -> bool:
    """A remainder is inexact while it is small, and can dip below 0.

    That is harmless only if all it does is to feed the first compartment in proportion.
    """
    values = generic_values(model.parsed_flows, model.compartments)
    return all(
        flow.source == name
        and flow.target in (model.compartments[0], None)
        and np.allclose(flow.rate_at(values | {name: -values[name]}), -flow.rate_at(values))
        for flow in model.parsed_flows
        if flow.uses(name)
    )
