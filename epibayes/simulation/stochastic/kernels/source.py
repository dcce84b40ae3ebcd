"""Python source for a model's two callbacks, written from its parsed rates.

None of the user's text goes in: a compartment or parameter is a letter and its position, and a
number is the repr of a float.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.flows import POPULATION, Flow
from epibayes.model.expression import Expression, Operation, names_in
from epibayes.simulation.spatial.mixing import has_background, infectious_in

_HEADER = """\
from numpy import copysign, exp, expm1, inf, log, maximum, minimum, sqrt

from epibayes.simulation.stochastic.kernels.bits import exponential, uniform
from epibayes.compiling import callback
from epibayes.simulation.stochastic.kernels.events import wait_for_event
from epibayes.simulation.stochastic.kernels.layout import BAD_RATE, FINISHED, PAUSED, STEP_TOO_LARGE

"""
_ARRAY = "CPointer(float64)"
_FUNCTIONS = {"exp": "exp", "log": "log", "sqrt": "sqrt", "min": "minimum", "max": "maximum"}


def hazards_source(model: Model) -> str:
    """Each flow's rate per person in its source, split into what contact brings and the rest."""
    names, lines = _variables(model), _unpacking(model)
    for f, flow in enumerate(model.parsed_flows):
        lines.append(f"own[{f}] = {_hazard(model, flow, names)}")
        if not (causes := infectious_in(model, flow)):
            continue
        caused = f"own[{f}]"
        if has_background(model, flow, causes):
            caused += " - " + _hazard(model, flow, names | dict.fromkeys(causes, "(0.0 * N)"))
        lines += [f"spread[{f}] = maximum({caused}, 0.0)", f"own[{f}] -= spread[{f}]"]
    signature = f"{_ARRAY}, {_ARRAY}, float64, {_ARRAY}, {_ARRAY}"
    return _module("hazards(x, p, N, own, spread)", signature, [*lines, "return 0"])


def events_source(model: Model, in_steps: bool) -> str:
    """Up to `most` events in one population, with everything in registers.

    Which flow fires cannot be predicted, so it is found by arithmetic and not by a branch.
    """
    names, flows = _variables(model), range(len(model.parsed_flows))
    loop = []
    for f, flow in enumerate(model.parsed_flows):
        loop.append(f"rate = {_render(flow.rate, names, model.compartments)}")
        # A plain product has the sign of its constants, which has been checked.
        if not _is_plain_product(flow.rate, model.compartments):
            if flow.source:
                loop.append(f"rate = rate if {names[flow.source]} > 0 else 0.0")  # it may be 0 / 0
            loop += ["if not 0 <= rate < inf:", "    status = BAD_RATE", "    break"]
        loop.append(f"sum{f} = sum{f - 1} + rate" if f else "sum0 = rate")
    loop += [
        f"total = sum{flows[-1]}",
        "if total <= 0 or total * step > 1:" if in_steps else "if total <= 0:",
        "    status = STEP_TOO_LARGE if total else FINISHED",
        "    break",
        "wait, bits = exponential(bits)",
        f"now += wait_for_event(wait, total, {'step' if in_steps else '0.0'})",
        "if now > length:",
        "    status = FINISHED",
        "    break",
        "share, bits = uniform(bits)",
        "mark = share * total",
    ]
    loop += _updates(model)

    # How many marks fell on each flow or a later one.
    reached = ["fired", *(f"(past{f} + fired / 2)" for f in flows[:-1]), "0.0"]
    lines = [
        *_unpacking(model),
        *(f"{name} = 0.0" for name in ("fired", *(f"past{f}" for f in flows[:-1]))),
        "bits, now, status = (state[0], state[1], state[2], state[3]), clock[0], PAUSED",
        "for _ in range(most):",
        *(f"    {line}" for line in loop),
        "state[0], state[1], state[2], state[3] = bits",
        *(f"x[{c}] = x{c}" for c in range(len(model.compartments))),
        *(f"counts[{f}] += {reached[f]} - {reached[f + 1]}" for f in flows),
        # After a single event, this is the flow that fired.
        f"clock[0], clock[1] = now, {' + '.join(reached[1:])}",
        "return status",
    ]
    pointers = f"{_ARRAY}, {_ARRAY}, float64, {_ARRAY}, CPointer(uint64), {_ARRAY}"
    head = "events(x, p, N, counts, state, clock, length, step, most)"
    return _module(head, f"{pointers}, float64, float64, int64", lines)


def _updates(model: Model) -> list[str]:
    """`side` is a half if the mark is past a flow, and minus a half if it is not."""
    flows = model.parsed_flows
    lines = ["fired += 1.0"]
    for f in range(len(flows) - 1):
        lines += [f"side{f} = copysign(0.5, mark - sum{f})", f"past{f} += side{f}"]
    for c, name in enumerate(model.compartments):
        effects = [flow.effect_on(name) for flow in flows]
        steps = "".join(f" + {by:.1f} * side{f}" for f, by in enumerate(np.diff(effects)) if by)
        middle = (effects[0] + effects[-1]) / 2
        lines.append(f"x{c} = x{c}{f' + {middle}' if middle else ''}{steps}")
    return lines


def _module(head: str, signature: str, body: Sequence[str]) -> str:
    lines = "".join(f"    {line}\n" for line in body)
    return f'{_HEADER}\n@callback("{signature}")\ndef {head}:\n{lines}'


def _variables(model: Model) -> dict[str, str]:
    names = {name: f"x{c}" for c, name in enumerate(model.compartments)}
    return names | {name: f"p{k}" for k, name in enumerate(model.parameters)} | {POPULATION: "N"}


def _unpacking(model: Model) -> list[str]:
    return [f"{v} = {v[0]}[{v[1:]}]" for v in _variables(model).values() if v != "N"]


def _hazard(model: Model, flow: Flow, names: Mapping[str, str]) -> str:
    if flow.source is None:
        return _render(flow.rate, names, model.compartments)
    # A place with no one at risk still exposes others.
    names = {**names, flow.source: f"max({names[flow.source]}, 1e-100)"}
    return _render(Operation("/", (flow.rate, flow.source)), names, model.compartments)


def _render(part: Expression, names: Mapping[str, str], compartments: Sequence[str]) -> str:
    if not isinstance(part, Operation):
        return names[part] if isinstance(part, str) else repr(part)
    if part.exponent is not None:
        return f"(-expm1({_render(part.exponent, names, compartments)}))"
    if part.operator in ("*", "/"):
        # Constants first, so that the compiler works them out before the loop.
        factors = sorted(_factors(part), key=lambda factor: _varies(factor[1], compartments))
        product = "".join(f" {sign} {_render(f, names, compartments)}" for sign, f in factors)
        return f"(1.0{product})"
    operands = [_render(operand, names, compartments) for operand in part.operands]
    if part.operator in _FUNCTIONS:
        return f"{_FUNCTIONS[part.operator]}({', '.join(operands)})"
    if part.operator == "negate":
        return f"(-{operands[0]})"
    return f"({operands[0]} {part.operator.replace('^', '**')} {operands[1]})"


def _factors(part: Expression) -> list[tuple[str, Expression]]:
    """A chain of products and quotients as (sign, factor), less the names that cancel."""
    if not (isinstance(part, Operation) and part.operator in ("*", "/")):
        return [("*", part)]
    left, right = part.operands
    factors = _factors(left)
    if part.operator == "*":
        return factors + _factors(right)
    if isinstance(right, str) and ("*", right) in factors:
        factors.remove(("*", right))
        return factors
    return [*factors, ("/", right)]


def _varies(part: Expression, compartments: Sequence[str]) -> bool:
    return any(name in compartments for name in names_in(part))


def _is_plain_product(rate: Expression, compartments: Sequence[str]) -> bool:
    return all(
        not _varies(factor, compartments) or (sign == "*" and isinstance(factor, str))
        for sign, factor in _factors(rate)
    )
