"""A model as the S -> I -> R process that a line list shows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epibayes.errors import EpibayesError
from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.flows import POPULATION, generic_values
from epibayes.model.compartments.rewriting import added, replaced
from epibayes.model.expression import Expression, Operation, evaluate
from epibayes.model.transition_counts import flows_of, transitions_of


@dataclass(frozen=True)
class Sir:
    """The names of the three compartments, and the total rates of infection and of removal."""

    model: Model
    susceptible: str
    infectious: str
    removed: str | None  # None if the removed leave the model
    infection: Expression
    removal: Expression
    population: float

    def state(self, susceptible: Any, infectious: Any) -> dict[str, Any]:
        people = {self.susceptible: susceptible, self.infectious: infectious}
        if self.removed:
            people[self.removed] = self.population - susceptible - infectious
        return people

    def rates(self, values: Mapping[str, Expression]) -> list[Expression]:
        """Of infection per pair, of infection from outside and of removal, each per person."""

        def at(rate: Expression, infectious: float) -> Expression:
            people = self.state(1.0, infectious) | {POPULATION: self.population}
            return replaced(rate, {**values, **people})

        outside = at(self.infection, 0.0)
        return [Operation("-", (at(self.infection, 1.0), outside)), outside, at(self.removal, 1.0)]

    def check_rates(self, values: Mapping[str, float]) -> None:
        with np.errstate(all="ignore"):
            pair, outside, removal = (evaluate(rate, values) for rate in self.rates({}))
        if not (pair + outside > 0 and outside >= 0 and removal > 0):
            raise EpibayesError(
                f"In {self.model.name}, the rate of infection or of removal is not above 0.\n"
                "Check the fixed values and the priors."
            )

    def is_mass_action(self) -> bool:
        """Whether the rates are (pair * I + outside) * S and removal * I, as the sampler needs."""
        values = generic_values(self.model.parsed_flows, self.model.compartments)
        s, i = (values[name] * self.population / 5 for name in (self.susceptible, self.infectious))
        values |= self.state(s, i) | {POPULATION: self.population}
        with np.errstate(all="ignore"):
            pair, outside, removal = (evaluate(rate, values) for rate in self.rates({}))
            found = [evaluate(rate, values) for rate in (self.infection, self.removal)]
        return np.allclose(found, [(pair * i + outside) * s, removal * i], rtol=1e-7, atol=0)


def as_sir(model: Model, population: float) -> Sir | None:
    """None if the model has transitions other than one infection and one removal."""
    both = transitions_of(model)
    for infection, removal in (both, both[::-1]) if len(both) == 2 else ():
        (s, i), (also_i, r) = infection, removal
        if s and i and i == also_i and r != s:
            new, gone = (added(f.rate for f in flows_of(model, k)) for k in (infection, removal))
            return Sir(model, s, i, r, new, gone, population)
    return None
