"""The ODE of a compartmental model and its state at time 0, as the template's variables."""

from collections.abc import Mapping
from typing import Any

from epibayes.engine.codegen.states import States
from epibayes.engine.codegen.syntax import Identifiers, to_stan
from epibayes.model.compartments.declaration import INITIAL_INFECTED, INITIAL_SHARE, Model
from epibayes.model.compartments.flows import Flow
from epibayes.model.process import Compartmental


def dynamics(
    process: Compartmental, states: States, names: Mapping[str, str], identifiers: Identifiers
) -> dict[str, Any]:
    model, moving = process.model, _solved_flows(process.model, states)
    flow_names = {flow: identifiers.new(flow.name) for flow in model.parsed_flows}

    def growth(compartment: str) -> str:
        gains = [flow_names[flow] for flow in moving if flow.target == compartment]
        losses = [flow_names[flow] for flow in moving if flow.source == compartment]
        net = " - ".join([" + ".join(gains), *losses]) if gains else "-" + " - ".join(losses)
        return f"per_person({net}, {names[compartment]})"

    return {
        "flows": [
            {
                "name": flow_names[flow],
                "source": names.get(flow.source or ""),
                "target": names.get(flow.target or ""),
                "rate": to_stan(flow.rate, names),
                "solved": flow in moving,
            }
            for flow in model.parsed_flows
        ],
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
