"""A model as the S -> I -> R process that a line list shows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.expression import Expression, Operation, evaluate
from epibayes.model.compartments.flows import POPULATION, generic_values


@dataclass(frozen=True)
class Sir:
    """The names of the three compartments, and the total rates of infection and of removal."""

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
            return _substitute(rate, {**values, **people})

        outside = at(self.infection, 0.0)
        return [Operation("-", (at(self.infection, 1.0), outside)), outside, at(self.removal, 1.0)]

    def is_mass_action(self, model: Model) -> bool:
        """Whether the rates are (pair * I + outside) * S and removal * I, as the sampler needs."""
        values = generic_values(model.parsed_flows, model.compartments)
        s, i = (values[name] * self.population / 5 for name in (self.susceptible, self.infectious))
        values |= self.state(s, i) | {POPULATION: self.population}
        with np.errstate(all="ignore"):
            pair, outside, removal = (evaluate(rate, values) for rate in self.rates({}))
            found = [evaluate(rate, values) for rate in (self.infection, self.removal)]
        return np.allclose(found, [(pair * i + outside) * s, removal * i], rtol=1e-7, atol=0)


def as_sir(model: Model, population: float) -> Sir | None:
    """None if the model has moves other than one infection and one removal."""
    moves: dict[tuple[str | None, str | None], list[Expression]] = {}
    for flow in model.parsed_flows:
        moves.setdefault((flow.source, flow.target), []).append(flow.rate)
    for infection, removal in (list(moves), list(moves)[::-1]) if len(moves) == 2 else ():
        (s, i), (also_i, r) = infection, removal
        if s and i and i == also_i and r != s:
            return Sir(s, i, r, _sum(moves[infection]), _sum(moves[removal]), population)
    return None


def _sum(rates: Sequence[Expression]) -> Expression:
    return reduce(lambda a, b: Operation("+", (a, b)), rates)


def _substitute(expression: Expression, values: Mapping[str, Expression]) -> Expression:
    if not isinstance(expression, Operation):
        return values.get(expression, expression) if isinstance(expression, str) else expression
    operands = tuple(_substitute(operand, values) for operand in expression.operands)
    return Operation(expression.operator, operands)
