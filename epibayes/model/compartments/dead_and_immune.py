"""Which compartments hold the dead, and which the immune.

The flows decide where they can. Two compartments that the infected enter and no one leaves look
alike, so there the names of the compartments and of their flows decide. Order never does.
"""

import re
from collections.abc import Iterable

import numpy as np

from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.flow_graph import stage_name
from epibayes.model.compartments.flows import Flow, generic_values, reachable
from epibayes.model.expression import names_in


def _words(pattern: str) -> re.Pattern[str]:
    """At the start of a word, also as in TotalDeaths."""
    return re.compile(rf"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))(?i:{pattern})")


_DEATH = _words(
    "dead|death|die[ds]?(?![a-z])|dying|deceas|fatal|buri|mort(?!h)|muert|fallec|defun|deces|obito"
    "|tote?(?![a-z])|gestorben|verstorben|dood|overled|zgon"
)
_IMMUNITY = _words("rec(?![a-z])|recov|recup|remov|immun|inmun|imun|cured|genes|herstel|gueri")
_CARE = _words("hosp|ward|icu|quar|isol|treat")
# A letter, alone or with a label as in D_old. Not any name with a D: that could be the detected.
_D, _R, _H = (re.compile(rf"{s}(?![a-z])", re.IGNORECASE) for s in ("d", "r[ahisv]?", "[hq]"))


def dead_in(model: Model) -> set[str]:
    """Those named for death, unless they lead back to the living; and where the healthy die
    too, any other that no one leaves."""
    flows, people = model.parsed_flows, set(model.people[1:])
    people -= {name for name in people if _is_named_immune(name)}
    final = people - {flow.source for flow in flows}
    mortal = [str(flow.source) for flow in flows if _is_natural_death(model, flow, final)]
    dead = final & _after(flows, mortal)
    for name in people:
        entries = [flow.name for flow in flows if flow.target == name]
        by_flows = name in final and entries and all(map(_DEATH.search, entries))
        if by_flows or _D.match(name) or _DEATH.search(name):
            after = _after(flows, [name]) - {name}  # such as the buried
            is_shared = any(f.target in after and f.source not in {name, *after} for f in flows)
            if after <= people and not is_shared:
                dead |= {name, *after}
    return dead


def immune_in(model: Model, susceptible: str | None = None) -> list[str]:
    """Where those of this group are who have had the infection and are protected by it.

    Several mean that the model does not say which; none, that no one is immune.
    """
    susceptible = susceptible or model.compartments[0]
    flows, at_risk = model.parsed_flows, {flow.source for flow in model.infections}
    onward = [f for f in flows if f.source != susceptible and f not in model.infections]
    cases = _after(flows, [susceptible]) & {*model.infected}
    dead = dead_in(model)
    found = _after(onward, cases) - {susceptible, *model.infected, *dead}

    if named := {name for name in found if _is_named_immune(name)}:
        # Of a chain through which immunity wanes, the start.
        starts = {c for c in named if not any(c in _after(onward, [o]) for o in named - {c})}
        found = (starts or named) & {"R"} or starts or named
    else:
        found -= {*at_risk, *_patients(model, found, onward, dead)}
        found -= {stage for name in found for stage in _later_stages(model, name)}
        # Of a chain of convalescence, the end.
        found = {c for c in found if not _after(onward, [c]) & found - {c}} or found
        counted = found & diluting(model)
        bypass = [flow for flow in onward if flow.source not in found]
        # If some recover without immunity, the rest may as well be dead or in care.
        found = counted or (set() if susceptible in _after(bypass, cases) else found)
    return [name for name in model.compartments if name in found]


def diluting(model: Model) -> set[str]:
    """The uninfected who take up contacts, as R does in beta * S * I / (S + I + R)."""
    values = generic_values(model.parsed_flows, model.compartments)
    return {
        name
        for flow in model.parsed_flows
        if flow.enters(model.infected)
        for name in {*names_in(flow.rate)} & {*model.compartments} - {*model.infected}
        if np.all(flow.rate_at(values | {name: 2 * values[name]}) < flow.rate_at(values))
    }


def _is_named_immune(name: str) -> bool:
    return bool(_R.match(name) or _IMMUNITY.search(name)) and not _DEATH.search(name)


def _is_natural_death(model: Model, flow: Flow, final: set[str]) -> bool:
    """Of the susceptible: to the outside, or to where all of their group go at that same rate."""
    if not flow.source or flow.target not in (None, *final) or flow in model.infections:
        return False
    if flow.source not in (model.compartments[0], *(f.source for f in model.infections)):
        return False
    rates = {*names_in(flow.rate)} & {*model.parameters}
    joining = [f for f in model.parsed_flows if f.target == flow.target]
    alike = {f.source for f in joining if any(map(f.uses, rates))}
    return flow.target is None or alike >= _after(model.parsed_flows, [flow.source]) - final


def _patients(model: Model, names: set[str], onward: list[Flow], dead: set[str]) -> set[str]:
    """Still ill, though they infect no one: current cases, in care, or yet to die of it."""
    natural = {flow.target for flow in model.parsed_flows if flow.source == model.compartments[0]}
    left = {flow.source for flow in onward}  # an H that no one leaves may be the healed
    in_care = {name for name in names if _CARE.search(name) or (_H.match(name) and name in left)}
    dying = {name for name in names if _after(onward, [name]) & dead - natural}
    return (names & {*model.prevalence}) | in_care | dying


def _later_stages(model: Model, name: str) -> list[str]:
    whole = name.rpartition("_")[0]
    return model.stages_of(whole)[1:] if name == stage_name(whole, 1) else []


def _after(flows: Iterable[Flow], starts: Iterable[str]) -> set[str]:
    return reachable(starts, ((flow.source, flow.target) for flow in flows))
