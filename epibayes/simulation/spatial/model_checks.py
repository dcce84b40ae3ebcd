"""Where a model's rates would mean something else in coupled regions than in one population."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from epibayes.arguments import named
from epibayes.errors import EpibayesError
from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.flows import POPULATION, Flow, generic_values
from epibayes.simulation.mixing import caused_hazard, counted_in, infectious_in
from epibayes.simulation.setting import Setting
from epibayes.simulation.spatial.regions import Regions


def check_contacts(setting: Setting, regions: Regions | None) -> None:
    """A contact brings the hazard of the other place, so that must not depend on who is at risk."""
    model, contacts = setting.model, regions.contacts if regions else None
    if contacts is not None and np.not_equal(*contacts.nonzero()).any():
        varied = [name for name in model.parameters if np.ptp(setting.values(name), axis=2).any()]
        check_carried(model, varied)


def check_carried(model: Model, varied: Sequence[str]) -> None:
    """`varied` are the parameters that differ by region."""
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
            if _changes_their_ratio(model, name, one, other, values):
                raise EpibayesError(
                    f"{name} differs by region and weighs {one.name!r} against {other.name!r}, but "
                    "a contact would bring the value of the other person's region.\n"
                    f"Give {name} one value, or apply it in a flow after the infection, as in "
                    f"'E -> I: {name} * sigma * E'."
                )


def _changes_their_ratio(
    model: Model, parameter: str, one: Flow, other: Flow, values: dict[str, Any]
) -> bool:
    changed = values | {parameter: values[parameter] / 2}
    crossed = (
        caused_hazard(model, one, a) * caused_hazard(model, other, b)
        for a, b in ((values, changed), (changed, values))
    )
    return not np.allclose(next(crossed), next(crossed), atol=0)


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
