"""The process that makes infections: a compartmental model in one population."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from epibayes.model.compartments.declaration import INITIAL_INFECTED, INITIAL_SHARE, Model
from epibayes.model.compartments.roles import standard_shares
from epibayes.model.compartments.shares import is_share
from epibayes.model.parameters import Parameter
from epibayes.model.priors import Prior, parse_prior

IMMUNE = "initial_immune"


@dataclass(frozen=True)
class Compartmental:
    """
    Attributes:
        initial: the people whom the user places at time 0. The first compartment has the rest.
        immune: the compartment of those immune at time 0, if their share is a parameter.
    """

    kind: ClassVar[str] = "compartmental"

    model: Model
    population: float
    initial: Mapping[str, float]
    immune: str = ""

    @property
    def unplaced(self) -> float:
        return self.population - sum(self.initial.get(name, 0.0) for name in self.model.people[1:])

    @property
    def estimates_initial(self) -> bool:
        return bool(self.model.infected) and self.initial.keys().isdisjoint(self.model.infected)

    def parameters(self) -> list[Parameter]:
        """The rates, and then what decides the state at time 0."""
        model = self.model
        shares = {name for name in model.parameters if is_share(name, model.parsed_flows)}
        found = [Parameter(k, support="share" if k in shares else "rate") for k in model.parameters]
        if self.estimates_initial:
            found.append(Parameter(INITIAL_INFECTED))
            found += [Parameter(INITIAL_SHARE + c, support="share") for c in model.infected[:-1]]
        return [*found, Parameter(IMMUNE, support="share below 1")] if self.immune else found

    def initial_state(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """People per compartment at time 0."""
        first = self.model.compartments[0]
        state = {name: self.initial.get(name, 0.0) for name in self.model.compartments}
        left = values[INITIAL_INFECTED] if self.estimates_initial else 0.0
        state[first] = self.unplaced - left
        for name in self.model.infected if self.estimates_initial else ():
            state[name] = left * values.get(INITIAL_SHARE + name, 1.0)
            left = left - state[name]
        if self.immune:
            immune = state[first] * values.get(IMMUNE, 0.0)
            state |= {first: state[first] - immune, self.immune: state[self.immune] + immune}
        return state


def parsed_priors(model: Model, most_infected: float = math.inf) -> dict[str, Prior]:
    """Each cut off where the parameter's meaning demands it."""
    ceilings = {INITIAL_INFECTED: most_infected}
    ceilings |= dict.fromkeys(standard_shares(model.parsed_flows), 1.0)
    ceilings |= {INITIAL_SHARE + name: 1.0 for name in model.infected}
    return {k: parse_prior(k, text, ceilings.get(k, math.inf)) for k, text in model.priors.items()}
