"""Model: the one declaration from which everything else is derived."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from epibayes.errors import EpibayesError, did_you_mean, unknown
from epibayes.model.compartments.expression import names_in
from epibayes.model.compartments.flows import POPULATION, Flow, generic_values, parse_flow
from epibayes.model.compartments.roles import (
    find_infected,
    find_infectious,
    find_people,
    find_susceptible,
)
from epibayes.model.families import NEGATIVE_BINOMIAL, NOISES, OVERDISPERSION
from epibayes.model.priors import parse_prior

INITIAL_INFECTED = "initial_infected"
INITIAL_SHARE = "initial_share_"

# Names that a fit uses for its own results, and `t`, which is kept for time.
_RESERVED = {"infectious_period", "expected", "chain", "draw", "date", "t", OVERDISPERSION}

Names = str | Sequence[str]


class Model:
    """A compartmental model.

    Args:
        name: what results call it.
        flows: by name, each as 'FROM -> TO: people per day'. `N` is the population.
        priors: by parameter, spelled as in Stan. The standard names have defaults.
        fixed: parameters with a known value.
        compartments: their order. The first holds everyone not placed elsewhere at time 0.
            By default the order in which the flows name them, with the susceptible first.
        infected: the compartments that carry the infection, for R0. Found from the flows.
        incidence: the flows that count as new cases. By default, becoming infectious.
        prevalence: the compartments that count as current cases. By default, the infectious.
        noise: 'negative-binomial' or 'poisson'.
    """

    def __init__(
        self,
        name: str,
        flows: Mapping[str, str],
        priors: Mapping[str, str] | None = None,
        *,
        fixed: Mapping[str, float] | None = None,
        compartments: Sequence[str] | None = None,
        infected: Names | None = None,
        incidence: Names | None = None,
        prevalence: Names | None = None,
        noise: str = NEGATIVE_BINOMIAL,
    ) -> None:
        if not isinstance(name, str) or not name.strip():
            raise EpibayesError(f"A model's name must be text, such as 'seir'; found {name!r}.")
        if not as_table("flows", flows):
            raise EpibayesError(f"{name!r} has no flows. Add one, such as 'I -> R: gamma * I'.")
        if noise not in NOISES:
            raise unknown("noise", noise, NOISES)
        self.name = name
        self.noise = noise
        self.parsed_flows = tuple(parse_flow(str(key), text) for key, text in flows.items())
        self.flows = {flow.name: flow.text for flow in self.parsed_flows}
        self.compartments = _order_compartments(self.parsed_flows, compartments)
        used = dict.fromkeys(name for flow in self.parsed_flows for name in names_in(flow.rate))
        self.parameters = tuple(n for n in used if n not in (*self.compartments, POPULATION))
        self._check_flows()

        found = find_infected(self.parsed_flows, self.compartments)
        self.infected = _choose("compartment", infected, self.compartments, found)
        self.infectious = find_infectious(self.parsed_flows, self.compartments, self.infected)
        self.people = find_people(self.parsed_flows, self.compartments, self.infected)
        self.infected_people = [name for name in self.infected if name in self.people]
        self.prevalence = _choose("compartment", prevalence, self.compartments, self.infectious)
        self.incidence = _choose("flow", incidence, self.flows, self.flows_into(self.infectious))

        self.priors = as_table("priors", priors)
        self.fixed = as_table("fixed", fixed)
        self._check_values()
        if "R0" in self.parameters:
            self._check_r0()

    def to_dict(self) -> dict[str, Any]:
        """The declaration as plain data: `Model(**model.to_dict())` is an equal model."""
        return {
            "name": self.name,
            "flows": dict(self.flows),
            "priors": dict(self.priors),
            "fixed": dict(self.fixed),
            "compartments": list(self.compartments),
            "infected": list(self.infected),
            "incidence": list(self.incidence),
            "prevalence": list(self.prevalence),
            "noise": self.noise,
        }

    def with_stages(self, /, **stages: int) -> "Model":
        """The model with an Erlang stay in some compartments: `I=3` makes I_1, I_2 and I_3.

        The mean stay, the share who take each exit and R0 are as before.
        """
        from epibayes.model.compartments.stages import in_stages

        return Model(**in_stages(self, stages))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        lines = [f"{name}: {text}" for name, text in self.flows.items()]
        lines += [f"{name} ~ {prior}" for name, prior in self.priors.items()]
        lines += [f"{name} = {value:g}" for name, value in self.fixed.items()]
        return "\n  ".join([f"Model {self.name}", *lines])

    def flows_into(self, group: Collection[str]) -> list[str]:
        return [f.name for f in self.parsed_flows if f.target in group and f.source not in group]

    def stages_of(self, name: str) -> list[str]:
        """The compartments that `with_stages` made of this one; or else just the name."""
        links = {(flow.name, flow.source, flow.target) for flow in self.parsed_flows}
        stages = [stage_name(name, 1)]
        while (ageing_name(name, k := len(stages) + 1), stages[-1], stage_name(name, k)) in links:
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

    def _check_r0(self) -> None:
        from epibayes.model.compartments.reproduction import (
            derived_quantities,  # which imports Model
        )

        generic = generic_values(self.parsed_flows, self.compartments)
        values = {name: generic[name] for name in self.parameters}
        if not np.allclose(derived_quantities(self, values, 1e3).get("R0", np.nan), values["R0"]):
            raise EpibayesError(
                f"The name 'R0' is reserved for the reproduction number, and in the flows of "
                f"{self.name!r} it is something else.\nChoose another, such as 'my_R0'."
            )

    def _check_values(self) -> None:
        known = [*self.parameters, INITIAL_INFECTED]
        known += [INITIAL_SHARE + compartment for compartment in self.infected[:-1]]
        known += [OVERDISPERSION] * (self.noise == NEGATIVE_BINOMIAL)
        for name in (*self.priors, *self.fixed):
            if name not in known:
                raise unknown(f"parameter of {self.name}:", name, known)
        for name, text in self.priors.items():
            parse_prior(name, text)
        for name, value in self.fixed.items():
            if name in self.priors:
                raise EpibayesError(f"{name} has both a prior and a fixed value. Keep one of them.")
            if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
                raise EpibayesError(f"The fixed value of {name} must be a number; found {value!r}.")
            self.fixed[name] = float(value)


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


def _order_compartments(flows: Sequence[Flow], given: Sequence[str] | None) -> tuple[str, ...]:
    named = list(dict.fromkeys(end for f in flows for end in (f.source, f.target) if end))
    if given is None:
        first = find_susceptible(flows, named)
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
