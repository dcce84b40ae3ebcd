"""R0 and the infectious period, from the next-generation matrix.

The method is that of van den Driessche and Watmough (2002): with F the rate of new infections
and V that of all other transitions, both linearised where no one is infected, R0 is the spectral
radius of F V^-1.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from epibayes.model.compartments.flow_graph import FlowGraph
from epibayes.model.compartments.flows import POPULATION, Flow, reachable
from epibayes.model.expression import OPERATIONS, Expression, Operation, evaluate, names_in

Values = Mapping[str, Any]
TRACE = 1e-30  # people; stands in for an empty compartment, to give the limit there
_CLOSE = 1e-6  # a relative difference that has lost too many digits
_NOTHING = 1e-15  # a day; what a rate such as I^2 leaves of a trace


def derived_quantities(
    model: FlowGraph, parameters: Values, population: float, initial: Values | None = None
) -> dict[str, np.ndarray]:
    """R0 and infectious_period for each draw, leaving out what the model does not define."""
    if not model.infected:
        return {}
    groups = susceptible_groups(model, population, initial or {})
    values = {**parameters, **dict.fromkeys(model.compartments, 0.0), **groups}
    values[POPULATION] = population

    new, transfers = next_generation(model, values)
    # A rate such as I^0.9 has no slope at zero, which shows as a dependence on the trace.
    again = next_generation(model, values, trace=1e-20)
    smooth = np.allclose((new, transfers), again, rtol=1e-6, atol=_NOTHING)
    if not (smooth and np.any(new > _NOTHING) and np.all(np.linalg.det(transfers) > 0)):
        return {}

    time_spent = np.linalg.inv(transfers)
    derived = {"R0": np.abs(np.linalg.eigvals(new @ time_spent)).max(axis=-1)}
    if len(groups) == 1 and model.infectious:
        rows = [k for k, name in enumerate(model.infected) if name in model.infectious]
        days = (time_spent @ new.sum(axis=-1, keepdims=True))[..., rows, :]
        stays = transfers[..., rows, :][..., rows] @ days
        derived["infectious_period"] = days.sum(axis=(-2, -1)) / stays.sum(axis=(-2, -1))
    return derived


def susceptible_groups(model: FlowGraph, population: float, initial: Values) -> dict[str, float]:
    """Where people are before any infection or immunity.

    All are in the first compartment, but for groups that it does not lead to, such as vectors
    or a second age group, which keep their size at time 0.
    """
    edges = [(flow.source, flow.target) for flow in model.parsed_flows]
    placed = reachable(model.compartments[:1], edges)
    groups = {}
    for flow in model.infections:
        if (at_risk := str(flow.source)) not in placed:
            members = reachable([at_risk], edges) - placed
            groups[at_risk] = sum(initial.get(member, 0.0) for member in members)
            placed |= members
    return {model.compartments[0]: population - sum(groups.values()), **groups}


def next_generation(
    model: FlowGraph, values: Values, trace: float = TRACE
) -> tuple[np.ndarray, np.ndarray]:
    """F and V per infected person in this state, on the last two axes.

    `values` has the rates, the people and N. With no one infected, these are the slopes there.
    """
    place = {name: k for k, name in enumerate(model.infected)}
    shape = np.broadcast_shapes(*set(map(np.shape, values.values())))
    new, transfers = np.zeros((2, *shape, len(place), len(place)))
    for flow in model.parsed_flows:
        ends = [end for end in (flow.source, flow.target) if end and end in place]
        for cause, rate in per_infected(flow, place, values, trace).items() if ends else ():
            for end in ends:
                if flow in model.infections:
                    new[..., place[end], place[cause]] += rate
                else:
                    transfers[..., place[end], place[cause]] -= flow.effect_on(end) * rate
    return new, transfers


def per_infected(
    flow: Flow, infected: Collection[str], values: Values, trace: float = TRACE
) -> dict[str, Any]:
    """The flow's daily rate for each person in the infected compartments that cause it.

    A flow out of an infected compartment is that one's alone. Imports are no one's.

    A derivative will not do. Saturation and a total in the denominator make it differ from the rate
    per person, and would charge the latent with infections that they only dilute.
    """
    used = names_in(flow.rate)
    people = {name: np.maximum(values[name], trace) for name in used if name in infected}
    causes = {flow.source} if flow.source in people else set(people)
    with np.errstate(all="ignore"):
        split = _split(flow.rate, causes, {name: values[name] for name in used} | people)
    return {name: np.maximum(rate, 0) for name, rate in split.each.items()}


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


def _split(part: Expression, causes: set[str], values: Values) -> _Split:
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
