"""Shares: the parameters that a rate takes from a whole, as in (1 - p), however it is written."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from epibayes.model.compartments.flows import POPULATION, Flow, generic_values
from epibayes.model.expression import Expression, Operation, evaluate, names_in
from epibayes.spelling import option


def is_share(name: str, flows: Sequence[Flow]) -> bool:
    return any(name in whole for whole in wholes(tuple(flows)))


def room_for(name: str, flows: Sequence[Flow], fixed: Mapping[str, float]) -> float:
    """The most that a share can be: 1, less the fixed shares of the same whole."""
    others = ({*whole} - {name} for whole in wholes(tuple(flows)) if name in whole)
    return round(1 - max(sum(fixed.get(other, 0) for other in each) for each in others), 12)


def overdrawn(flows: Sequence[Flow], values: Mapping[str, Any]) -> list[str]:
    """Warnings of shares that are each below 1, but not together. `values` holds draws."""
    warnings = []
    for whole in wholes(tuple(flows)):
        if len(whole) > 1 and all(name in values for name in whole):
            over = float(np.mean(sum(values[name] for name in whole) > 1 + 1e-9))
            if over > 0.01:
                first, second = whole[:2]
                warnings.append(
                    f"{' + '.join(whole)} is above 1 in {over:.0%} of the estimate, so a flow runs "
                    f"backwards. Narrow them with {option('priors')}, or write {second} as a share "
                    f"of the rest: (1 - {first}) * {second} and (1 - {first}) * (1 - {second})."
                )
    return warnings


@lru_cache(maxsize=256)
def wholes(flows: tuple[Flow, ...]) -> tuple[tuple[str, ...], ...]:
    """Each set of parameters whose sum cannot pass 1: (p, q) for 1 - p - q."""
    compartments = list(dict.fromkeys(c for f in flows for c in (f.source, f.target) if c))
    values, found = generic_values(flows, compartments), []
    for part in dict.fromkeys(part for flow in flows for part in _parts(flow.rate)):
        names = [name for name in names_in(part) if name not in (*compartments, POPULATION)]
        with np.errstate(all="ignore"):
            found += _taken_from(part, names, values)
    return tuple(dict.fromkeys(found))


def _parts(part: Expression) -> Iterator[Expression]:
    """All but those in an exponent, which may be negative and so bounds nothing."""
    if isinstance(part, Operation) and part.operator != "exp":
        yield part
        for operand in part.operands[:1] if part.operator == "^" else part.operands:
            yield from _parts(operand)


def _taken_from(
    part: Expression, names: list[str], values: Mapping[str, Any]
) -> list[tuple[str, ...]]:
    """Judged by value: a share takes the part from above 0 to exactly 0 as it rises to 1."""
    usual = evaluate(part, values)
    lowering = [name for name in names if np.all(evaluate(part, {**values, name: 0.9}) < usual)]
    none = {**values, **dict.fromkeys(lowering, 0.0)}

    def uses_up(*shares: str) -> bool:
        even = (dict.fromkeys(shares, total / len(shares)) for total in (0.5, 1))
        half, whole = (evaluate(part, none | each) for each in even)
        return bool(np.all((half > 0) & (half < np.inf) & (np.abs(whole) < 1e-12 * half)))

    shares = tuple(name for name in lowering if uses_up(name))
    return [shares] if shares and uses_up(*shares) else [(name,) for name in shares]
