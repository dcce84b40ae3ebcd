"""The ODE of a compartmental model and its state at time 0, as the template's variables.

Stan solves only for the compartments that it needs: each one left out makes every gradient cheaper.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epibayes.engine.codegen.forms import Forms
from epibayes.engine.codegen.syntax import to_stan
from epibayes.model.compartments.declaration import INITIAL_INFECTED, INITIAL_SHARE, Model
from epibayes.model.compartments.flows import Flow, generic_values
from epibayes.model.compartments.roles import needed_for
from epibayes.model.expression import names_in
from epibayes.model.observation import Observation
from epibayes.model.process import Compartmental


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


def dynamics(process: Compartmental, states: States, forms: Forms) -> dict[str, Any]:
    model, names, moving = process.model, forms.names, _solved_flows(process.model, states)
    flow_names = {flow: forms.identifiers.new(flow.name) for flow in model.parsed_flows}

    def growth(compartment: str) -> str:
        gains = [flow_names[flow] for flow in moving if flow.target == compartment]
        losses = [flow_names[flow] for flow in moving if flow.source == compartment]
        net = " - ".join([" + ".join(gains), *losses]) if gains else "-" + " - ".join(losses)
        return f"per_person({net}, {names[compartment]})"

    def described(flow: Flow) -> dict[str, Any]:
        ends = {"source": names.get(flow.source or ""), "target": names.get(flow.target or "")}
        rate = to_stan(flow.rate, names)
        return {"name": flow_names[flow], **ends, "rate": rate, "solved": flow in moving}

    return {
        "flows": list(map(described, model.parsed_flows)),
        "solved": [names[name] for name in states.solved],
        "remainder": names.get(states.remainder or ""),
        "ode_rates": ode_arguments(model, states, names),
        "growth": [growth(name) for name in states.solved],
        "first_infected": process.estimates_initial and _first_infected(model, states, names),
    }


def ode_arguments(model: Model, states: States, names: Mapping[str, str]) -> list[str]:
    """The rates that the ODE's right-hand side takes."""
    moving = _solved_flows(model, states)
    return [names[name] for name in model.parameters if any(flow.uses(name) for flow in moving)]


def _solved_flows(model: Model, states: States) -> list[Flow]:
    return [flow for flow in model.parsed_flows if {flow.source, flow.target} & {*states.solved}]


def _first_infected(model: Model, states: States, names: Mapping[str, str]) -> list[str]:
    """What they add to each state: `Compartmental.initial_state` in Stan."""
    left = names[INITIAL_INFECTED]
    added = {model.compartments[0]: f"-{left}"}
    for name in model.infected[:-1]:
        share = names[INITIAL_SHARE + name]
        added[name], left = f"{left} * {share}", f"{left} * (1 - {share})"
    added[model.infected[-1]] = left
    return [added.get(name, "0") for name in states.solved]
