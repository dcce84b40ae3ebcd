"""Flows of people between compartments."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epibayes.errors import EpibayesError
from epibayes.model.expression import NAME, Expression, evaluate, names_in, parse_expression

POPULATION = "N"
_SYNTAX = re.compile(rf"\s*({NAME})?\s*->\s*({NAME})?\s*:(.*)", re.DOTALL)


@dataclass(frozen=True)
class Flow:
    """People a day from `source` to `target`. None is the world outside the model."""

    name: str
    source: str | None
    target: str | None
    rate: Expression = field(compare=False)  # the text says the same, and is quicker to hash
    text: str

    def uses(self, name: str) -> bool:
        return name in names_in(self.rate)

    def enters(self, group: Collection[str]) -> bool:
        return self.target in group and self.source not in group

    def effect_on(self, compartment: str) -> int:
        return (self.target == compartment) - (self.source == compartment)

    def rate_at(self, values: Mapping[str, Any]) -> Any:
        with np.errstate(all="ignore"):
            return evaluate(self.rate, values)


def parse_flow(name: str, text: object) -> Flow:
    parts = _SYNTAX.fullmatch(text) if isinstance(text, str) else None
    if not parts or parts[1] == parts[2]:
        raise EpibayesError(
            f"Cannot read the flow {name!r}: expected 'FROM -> TO: rate' with two different "
            f"compartments, found {text!r}.\n"
            "Write it as in 'I -> R: gamma * I'. Leave FROM out for births, and TO for deaths."
        )
    return Flow(name, parts[1], parts[2], parse_expression(parts[3]), parts[0].strip())


def generic_values(flows: Sequence[Flow], compartments: Sequence[str]) -> dict[str, Any]:
    """Many unremarkable states and parameter values at once, to find what holds for all."""
    rng = np.random.default_rng(0)
    names = dict.fromkeys(name for flow in flows for name in names_in(flow.rate))
    values = {name: rng.uniform(0.05, 0.45, 16) for name in names}
    values |= {compartment: rng.uniform(1, 2, 16) for compartment in compartments}
    return values | {POPULATION: sum(values[compartment] for compartment in compartments)}


def reachable(starts: Iterable[str], edges: Iterable[tuple[str | None, str | None]]) -> set[str]:
    """The starts, and all that can be reached from them along the edges."""
    onward: dict[str, list[str]] = {}
    for a, b in edges:
        if a and b:
            onward.setdefault(a, []).append(b)
    found = new = set(starts)
    while new := {b for a in new for b in onward.get(a, ())} - found:
        found |= new
    return found
