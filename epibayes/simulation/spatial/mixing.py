"""Whom a region's population counts, which flows need contact, and where a model's rates would
mean something else in coupled regions than in one population."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from epibayes.arguments import named
from epibayes.errors import EpibayesError
from epibayes.model.compartments.dead_and_immune import dead_in
from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.flows import POPULATION, Flow, generic_values
from epibayes.model.compartments.roles import drivers
from epibayes.simulation.spatial.regions import Regions
from epibayes.simulation.values_and_initial_state import Setting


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
    causes = set(model.infected) & drivers(flow, model.parsed_flows, model.compartments)
    alike = (_in_proportion(model, flow, entry) for entry in model.infections)
    return causes if causes and (flow in model.infections or any(alike)) else set()


def has_background(model: Model, flow: Flow, causes: set[str]) -> bool:
    """Whether some of the flow goes on with its causes empty, as imports do."""
    values = generic_values(model.parsed_flows, model.compartments) | dict.fromkeys(causes, 0.0)
    return bool(np.all(flow.rate_at(values) > 0))


def _caused_hazard(model: Model, flow: Flow, values: dict[str, Any]) -> Any:
    """Per person, less what goes on with no one else infected, such as imports."""
    well = {name: 0.0 for name in model.infected if name != flow.source}
    return (flow.rate_at(values) - flow.rate_at(values | well)) / values[str(flow.source)]


def _in_proportion(model: Model, flow: Flow, other: Flow) -> bool:
    values = generic_values(model.parsed_flows, model.compartments)
    values |= {name: values[name][0] for name in model.parameters}
    with np.errstate(all="ignore"):
        ratios = _caused_hazard(model, flow, values) / _caused_hazard(model, other, values)
    return bool(np.isfinite(ratios).all() and np.allclose(ratios, ratios[0], rtol=1e-9, atol=0))


def check_has_infection(model: Model) -> None:
    if not any(infectious_in(model, flow) for flow in model.parsed_flows):
        raise EpibayesError(
            f"No flow of {model.name} is an infection, so contacts would change nothing.\n"
            "Leave them out, or name the model's `infected` compartments."
        )


def check_carried(model: Model, regions: Regions, varied: Sequence[str]) -> None:
    """A contact brings the hazard of the other place, so that must not depend on who is at risk.

    `varied` are the parameters that differ by region.
    """
    if regions.contacts is None or np.equal(*regions.contacts.nonzero()).all():
        return
    values = generic_values(model.parsed_flows, model.compartments)
    causes = {flow: found for flow in model.parsed_flows if (found := infectious_in(model, flow))}
    for flow in causes:
        few, fewer = (flow.rate_at(values | {str(flow.source): n}) / n for n in (1e-20, 1e-40))
        if not np.allclose(few, fewer, rtol=1e-3, atol=0):
            raise EpibayesError(
                f"The rate of {flow.name!r} ({flow.text}) is not in proportion to {flow.source}, "
                "so it has no hazard per person for contacts to carry.\n"
                f"Couple the regions by {named('migration')} or {named('leaving')} instead."
            )
    for one, other in combinations(causes, 2):
        for name in varied if causes[one] == causes[other] else ():
            both = values, values | {name: values[name] / 2}
            ours, theirs = ([_caused_hazard(model, f, v) for v in both] for f in (one, other))
            if not np.allclose(ours[0] * theirs[1], ours[1] * theirs[0], atol=0):
                raise EpibayesError(
                    f"{name} differs by region and weighs {one.name!r} against {other.name!r}, but "
                    "a contact would bring the value of the other person's region.\n"
                    f"Give {name} one value, or apply it in a flow after the infection, as in "
                    f"'E -> I: {name} * sigma * E'."
                )


def changing_population(setting: Setting) -> str | None:
    """Where people travel: a warning, if N follows births and deaths that do not balance."""
    model, counted = setting.model, counted_in(setting.model)
    if not any(flow.uses(POPULATION) for flow in model.parsed_flows):
        return None
    state = dict.fromkeys(model.compartments, setting.populations / len(counted))
    values = setting.parameters | state | {POPULATION: setting.populations}
    changes = [sum(map(f.effect_on, counted)) * f.rate_at(values) for f in model.parsed_flows]
    if not np.any(np.abs(sum(changes)) > 1e-9 * sum(map(np.abs, changes))):
        return None
    return (
        "Where people travel, N is the number present, so here it changes with deaths and births; "
        "in one population it is constant. To have the same in both, write it as "
        f"({' + '.join(counted)})."
    )
