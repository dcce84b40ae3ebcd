"""Rewriting rates, to make one model from another."""

from collections.abc import Iterable, Mapping
from functools import reduce

import numpy as np

from epibayes.model.compartments.flow_graph import FlowGraph
from epibayes.model.compartments.flows import Flow, generic_values
from epibayes.model.expression import Expression, Operation, evaluate, names_in

# Stands for the people at risk in a rate. No model can use it, because it is not a name.
AT_RISK = "(at risk)"
_RANK = {"+": 1, "-": 1, "*": 2, "/": 2, "negate": 0, "^": 3}
_ATOM = 4


def flow_text(source: str | None, target: str | None, rate: Expression) -> str:
    return f"{source or ''} -> {target or ''}: {expression_text(rate)}".strip()


def expression_text(part: Expression) -> str:
    """Text that parses to the same tree."""
    if not isinstance(part, Operation):
        return part if isinstance(part, str) else repr(float(part)).removesuffix(".0")
    operator, operands = part.operator, part.operands
    if operator not in _RANK:
        return f"{operator}({', '.join(map(expression_text, operands))})"
    if operator == "negate":
        return f"-{_bracketed(operands[0], _ATOM)}"
    left = _bracketed(operands[0], _RANK[operator] + (operator == "^"))
    return f"{left} {operator} {_bracketed(operands[1], _RANK[operator] + 1)}"


def _bracketed(part: Expression, least: int) -> str:
    rank = _RANK.get(part.operator, _ATOM) if isinstance(part, Operation) else _ATOM
    return expression_text(part) if rank >= least else f"({expression_text(part)})"


def replaced(part: Expression, names: Mapping[str, Expression]) -> Expression:
    if isinstance(part, Operation):
        return Operation(part.operator, tuple(replaced(inner, names) for inner in part.operands))
    return names.get(part, part) if isinstance(part, str) else part


def added(parts: Iterable[Expression]) -> Expression:
    return reduce(lambda left, right: Operation("+", (left, right)), parts)


def times(factor: float, part: Expression) -> Expression:
    """With the factor at the front of a product, where it needs no brackets."""
    if factor == 1:
        return part
    if isinstance(part, Operation) and part.operator in ("*", "/"):
        return Operation(part.operator, (times(factor, part.operands[0]), part.operands[1]))
    return Operation("*", (float(factor), part))


def by_hazard(model: FlowGraph, rate: Expression, source: str) -> Expression:
    """The rate as AT_RISK times a hazard per person, in which `source` may still appear."""
    marked = replaced(rate, {source: AT_RISK})
    values = generic_values(model.parsed_flows, model.compartments)
    with np.errstate(all="ignore"):
        hazards = [evaluate(marked, values | {AT_RISK: n}) / n for n in (1e-9, 1.0, 1e15)]
    if np.allclose(hazards, hazards[1], rtol=1e-12, atol=0) and not _has_limit(marked):
        return marked
    # The tiny term keeps an empty source from giving 0 / 0.
    share = Operation("/", (AT_RISK, Operation("+", (source, 1e-100))))
    return _factor_marked(rate, source) or Operation("*", (rate, share))


def steady_hazard(flow: Flow, constants: Mapping[str, float]) -> float | None:
    """The rate per person, if the flow is its source times these constants."""
    marked = _factor_marked(flow.rate, flow.source) if flow.source else None
    if marked is None or not {*names_in(marked)} <= {*constants, AT_RISK}:
        return None
    with np.errstate(all="ignore"):
        return float(evaluate(marked, {**constants, AT_RISK: 1.0}))


def _has_limit(part: Expression) -> bool:
    """A min or max of those at risk can look proportional at the values tried."""
    if not isinstance(part, Operation) or AT_RISK not in names_in(part):
        return False
    return part.operator in ("min", "max") or any(map(_has_limit, part.operands))


def _factor_marked(part: Expression, source: str) -> Expression | None:
    if part == source:
        return AT_RISK
    if isinstance(part, Operation) and part.operator in ("*", "/"):
        left, right = part.operands
        if marked := _factor_marked(left, source):
            return Operation(part.operator, (marked, right))
        if part.operator == "*" and (marked := _factor_marked(right, source)):
            return Operation("*", (left, marked))
    return None
