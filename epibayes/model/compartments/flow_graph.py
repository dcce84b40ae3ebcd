"""FlowGraph: a model's compartments and flows, and the role of each, without any prior."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from epibayes.errors import EpibayesError, did_you_mean, unknown
from epibayes.model.compartments import roles
from epibayes.model.compartments.flows import POPULATION, Flow, generic_values, parse_flow
from epibayes.model.expression import names_in
from epibayes.model.families import OVERDISPERSION

INITIAL_SHARE = "initial_share_"
# Names that a fit uses for its own results, and `t`, which is kept for time.
_RESERVED = {"infectious_period", "expected", "chain", "draw", "date", "t", OVERDISPERSION}

Names = str | Sequence[str]


class FlowGraph:
    """The arguments are those of `Model`. `named` are its lists of compartments and of flows.

    Attributes:
        infections: the flows by which people who were not infected become so.
    """

    def __init__(self, name: str, flows: Mapping[str, str], **named: Names | None) -> None:
        if not isinstance(name, str) or not name.strip():
            raise EpibayesError(f"A model's name must be text, such as 'seir'; found {name!r}.")
        if not as_table("flows", flows):
            raise EpibayesError(f"{name!r} has no flows. Add one, such as 'I -> R: gamma * I'.")
        self.name = name
        self.parsed_flows = parsed = tuple(parse_flow(str(k), text) for k, text in flows.items())
        self.flows = {flow.name: flow.text for flow in parsed}
        self.compartments = _order_compartments(parsed, named["compartments"])
        used = dict.fromkeys(name for flow in parsed for name in names_in(flow.rate))
        self.parameters = tuple(n for n in used if n not in (*self.compartments, POPULATION))
        self._check_flows()

        found = roles.find_infected(parsed, self.compartments)
        self.infected = _choose("compartment", named["infected"], self.compartments, found)
        self.infections = [flow for flow in parsed if flow.source and flow.enters(self.infected)]
        self.infectious = roles.find_infectious(parsed, self.compartments, self.infected)
        self.people = roles.find_people(parsed, self.compartments, self.infected)
        self.infected_people = [name for name in self.infected if name in self.people]
        prevalence, incidence = named["prevalence"], named["incidence"]
        self.prevalence = _choose("compartment", prevalence, self.compartments, self.infectious)
        self.incidence = _choose("flow", incidence, self.flows, self.flows_into(self.infectious))

    def to_dict(self) -> dict[str, Any]:
        lists = ("compartments", "infected", "incidence", "prevalence")
        declared = {"name": self.name, "flows": dict(self.flows)}
        return declared | {key: list(getattr(self, key)) for key in lists}

    def replace(self, **changes: Any) -> Self:
        """A copy with these arguments changed."""
        return type(self)(**self.to_dict() | changes)

    def flows_into(self, group: Collection[str]) -> list[str]:
        return [f.name for f in self.parsed_flows if f.enters(group)]

    def stages_of(self, name: str) -> list[str]:
        """The compartments that `with_stages` made of this one; or else just the name."""
        flows = {(flow.name, flow.source, flow.target) for flow in self.parsed_flows}
        stages = [stage_name(name, 1)]
        while (ageing_name(name, k := len(stages) + 1), stages[-1], stage_name(name, k)) in flows:
            stages.append(stage_name(name, k))
        return stages if stages[1:] and name not in self.compartments else [name]

    def spread_over_stages(self, initial: Mapping[str, Any]) -> dict[str, Any]:
        """People spread evenly over a compartment's stages. Any left over go to the earliest,
        so that whole people stay whole and a single case has all of its stay ahead."""
        spread = {}
        for name, people in initial.items():
            if len(stages := self.stages_of(name)) == 1:
                spread[name] = people
                continue
            if twice := [stage for stage in stages if stage in initial]:
                raise EpibayesError(f"The initial {name} includes {twice[0]}. Give one of them.")
            each, left = np.divmod(people, len(stages))
            spread |= {stage: each + np.clip(left - k, 0, 1) for k, stage in enumerate(stages)}
        return spread

    def _check_flows(self) -> None:
        for name in (*self.compartments, *self.parameters):
            is_taken = name in (*_RESERVED, POPULATION) or name.startswith("initial_")
            if is_taken or (name == "R0" and name in self.compartments):
                raise EpibayesError(
                    f"The name {name!r} is reserved, so a flow of {self.name!r} cannot use it.\n"
                    f"Choose another, such as 'my_{name}'."
                )
        for name in self.compartments:
            if twins := [c for c in self.compartments if c != name and c.lower() == name.lower()]:
                raise EpibayesError(
                    f"{self.name!r} has the compartments {name!r} and {twins[0]!r}.\n"
                    "If they are one, spell it one way; if not, rename one."
                )
        values = generic_values(self.parsed_flows, self.compartments)
        for flow in self.parsed_flows:
            if flow.source and np.any(np.abs(flow.rate_at(values | {flow.source: 0.0})) > 0):
                raise EpibayesError(
                    f"The flow {flow.name!r} ({flow.text}) goes on when {flow.source} is empty.\n"
                    f"A rate is people per day, not per person: multiply it by {flow.source}."
                )


def stage_name(compartment: str, stage: int) -> str:
    return f"{compartment}_{stage}"


def ageing_name(compartment: str, stage: int) -> str:
    """Of the flow into a later stage. It marks the stages, so a saved model needs nothing more."""
    return f"{compartment}_stage_{stage}"


def as_table(what: str, given: object) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise EpibayesError(f"{what} must be a table of name = value; found {given!r}.")
    return dict(given or {})


def _as_names(kind: str, given: object) -> list[str]:
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise EpibayesError(f"Expected a {kind}'s name, or a list of them; found {given!r}.")
    return list(dict.fromkeys(names))


def _choose(
    kind: str, given: Names | None, known: Iterable[str], default: Iterable[str]
) -> tuple[str, ...]:
    chosen = list(default) if given is None else _as_names(kind, given)
    for name in chosen:
        if name not in known:
            raise unknown(kind, name, known)
    return tuple(name for name in known if name in chosen)


def _order_compartments(flows: Sequence[Flow], given: Names | None) -> tuple[str, ...]:
    named = tuple(dict.fromkeys(end for f in flows for end in (f.source, f.target) if end))
    if given is None:
        first = roles.find_susceptible(flows, named)
        return tuple(sorted(named, key=lambda name: name != first))
    declared = _as_names("compartment", given)
    for name in named:
        if name not in declared:
            raise unknown("compartment", name, declared)
    for name in declared:
        if name not in named:
            raise EpibayesError(
                f"No flow enters or leaves the compartment {name!r}.{did_you_mean(name, named)}\n"
                "Add a flow, or take it out of the compartments."
            )
    return tuple(declared)
