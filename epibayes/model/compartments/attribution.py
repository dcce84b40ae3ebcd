"""Who causes a flow: its rate, in any state, as so much a day for each infected person.

A derivative will not do. Saturation and a total in the denominator make it differ from the rate
per person, and would charge the latent with infections that they only dilute.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from epibayes.model.compartments.flows import Flow
from epibayes.model.expression import OPERATIONS, Expression, Operation, evaluate, names_in

TRACE = 1e-30  # people; stands in for an empty compartment, to give the limit there
_CLOSE = 1e-6  # a relative difference that has lost too many digits


@dataclass(frozen=True)
class _Split:
    """A value as `base`, which no one causes, plus `caused`: `each` times the people."""

    value: Any
    base: Any
    caused: Any
    each: dict[str, Any]

    @classmethod
    def uncaused(cls, value: Any) -> "_Split":
        return cls(value, value, 0.0, {})

    def times(self, factor: Any) -> "_Split":
        each = {name: rate * factor for name, rate in self.each.items()}
        return _Split(self.value * factor, self.base * factor, self.caused * factor, each)


def per_infected(
    flow: Flow, infected: Collection[str], values: Mapping[str, Any], trace: float = TRACE
) -> dict[str, Any]:
    """The flow's daily rate for each person in the infected compartments that cause it.

    A flow out of an infected compartment is that one's alone. Imports are no one's.
    """
    used = names_in(flow.rate)
    people = {name: np.maximum(values[name], trace) for name in used if name in infected}
    causes = {flow.source} if flow.source in people else set(people)
    with np.errstate(all="ignore"):
        split = _split(flow.rate, causes, {name: values[name] for name in used} | people)
    return {name: np.maximum(rate, 0) for name, rate in split.each.items()}


def _split(part: Expression, causes: set[str], values: Mapping[str, Any]) -> _Split:
    if causes.isdisjoint(names_in(part)):
        return _Split.uncaused(evaluate(part, values))
    if not isinstance(part, Operation):
        return _Split(values[str(part)], 0.0, values[str(part)], {str(part): 1.0})
    operands = [_split(operand, causes, values) for operand in part.operands]
    first, last = operands[0], operands[-1]
    if part.operator == "negate":
        return first.times(-1)
    if part.operator in ("+", "-"):
        return _sum(first, last if part.operator == "+" else last.times(-1))
    if part.operator == "*":
        return _product(first, last)
    if part.operator == "/":
        return _product(first, _function("/", _Split.uncaused(1.0), last))
    return _function(part.operator, *operands)


def _sum(a: _Split, b: _Split) -> _Split:
    each = a.each | {name: a.each.get(name, 0.0) + rate for name, rate in b.each.items()}
    return _Split(a.value + b.value, a.base + b.base, a.caused + b.caused, each)


def _product(a: _Split, b: _Split) -> _Split:
    """The factor that owes more to the infected leads. The other, such as saturation, scales it."""
    if not (a.each and b.each):
        return a.times(b.value) if a.each else b.times(a.value)
    b_leads = np.divide(b.caused, b.value) > np.divide(a.caused, a.value)
    a, b = a.times(b.value), b.times(a.value)
    pick = partial(np.where, b_leads)
    each = {name: pick(b.each.get(name, 0.0), a.each.get(name, 0.0)) for name in a.each | b.each}
    return _Split(a.value, pick(b.base, a.base), pick(b.caused, a.caused), each)


def _function(operator: str, *operands: _Split) -> _Split:
    """What the infected add to the result is shared as they share in the arguments."""
    base = OPERATIONS[operator](*(each.base for each in operands))
    inside = operands[0] if len(operands) == 1 else _sum(*operands)
    if not inside.each:
        return _Split.uncaused(base)
    value = OPERATIONS[operator](*(each.value for each in operands))
    # As in 1 - exp(-I / N) with few infected: a complex step keeps the digits.
    nudged = (each.base + each.caused * (0.5 + 1e-20j) for each in operands)
    is_close = np.abs(value - base) < _CLOSE * np.abs(base)
    for each in operands:
        is_close = is_close | (each.caused != 0) & (abs(each.caused) < _CLOSE * abs(each.base))
    caused = np.where(is_close, np.imag(OPERATIONS[operator](*nudged)) * 1e20, value - base)
    ratio = np.where(inside.caused == 0, 0.0, caused / inside.caused)
    return _Split(value, base, caused, inside.times(ratio).each)
