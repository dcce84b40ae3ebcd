"""Priors and values in the terms that people know: R0, and how long a stage lasts."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from epibayes.arguments import positive
from epibayes.errors import EpibayesError
from epibayes.model.compartments.flow_graph import FlowGraph, as_table
from epibayes.model.compartments.flows import POPULATION, Flow, generic_values
from epibayes.model.compartments.reproduction import derived_quantities
from epibayes.model.compartments.rewriting import added, flow_text, replaced
from epibayes.model.compartments.roles import has_usual_role
from epibayes.model.expression import Expression, Operation, evaluate, names_in
from epibayes.model.priors import Prior, parse_prior
from epibayes.spelling import either, option

R0 = "R0"
_PERIODS = {"infectious_period": "gamma", "latent_period": "sigma", "immune_period": "xi"}
_DAYS_IN = {"day": 1, "week": 7, "month": 30.4375, "year": 365.25}
_SIZE = 1000.0  # any population will do

Graph = TypeVar("Graph", bound=FlowGraph)


def restated(
    model: Graph, priors: Mapping[str, str] | None, fixed: Mapping[str, float] | None
) -> tuple[Graph, dict[str, str], dict[str, float]]:
    """With each period as its rate, and with R0 as a parameter if anything is said of it."""
    tables = as_table("priors", priors), as_table("fixed", fixed)
    for name in (name for name in tables[0] if name in tables[1]):
        both = f"{as_option(name, tables[0], {})} and {as_option(name, {}, tables[1])}"
        raise EpibayesError(f"{name} has both a prior and a fixed value: {both}.\nKeep one.")
    options = {label: as_option(label, *tables) for table in tables for label in table}
    said = {}
    for table, reciprocal in zip(tables, (_reciprocal_prior, _reciprocal), strict=True):
        for label in list(table):
            name, bracket, phase = str(label).partition("[")
            if name not in model.parameters and (name in _PERIODS or name.startswith("1/")):
                name = _rate_of(model, name)
                if (rate := name + bracket + phase) in options:
                    raise said_twice(rate, options[label], options[rate])
                table[rate], options[rate] = reciprocal(label, table.pop(label)), options[label]
            said[name] = options[label]
    if R0 in said and R0 not in model.parameters:
        model, rate = _with_r0(model)
        if rate in said:
            raise EpibayesError(
                f"R0 takes the place of {rate}, so {said[R0]} and {said[rate]} cannot both hold.\n"
                "Keep one of them."
            )
    return model, *tables


def as_option(name: str, priors: Mapping[str, Any], fixed: Mapping[str, Any]) -> str:
    """What was said of a quantity, as the reader would write it."""
    argument, table = ("priors", priors) if name in priors else ("fixed", fixed)
    return option(argument, {name: table[name]})


def said_twice(name: str, first: str, second: str) -> EpibayesError:
    return EpibayesError(f"{first} and {second} both give the same thing, {name}.\nKeep one.")


def restated_each(
    models: Sequence[Graph], priors: Mapping[str, str], fixed: Mapping[str, float]
) -> list[tuple[Graph, dict[str, str], dict[str, float]]]:
    """A stage that only some of the models have is for those alone."""

    def own(model: FlowGraph, table: Mapping[str, Any]) -> dict[str, Any]:
        rates = {name: _PERIODS.get(name) for name in table if name != "infectious_period"}
        others = {rate for each in models for rate in each.parameters} - {*model.parameters}
        return {name: value for name, value in table.items() if rates.get(name) not in others}

    return [restated(model, own(model, priors), own(model, fixed)) for model in models]


def check_is_r0(model: FlowGraph) -> None:
    values = _generic(model)
    if not np.allclose(derived_quantities(model, values, _SIZE).get(R0, np.nan), values[R0]):
        raise EpibayesError(
            f"The name 'R0' is reserved for the reproduction number, and in the flows of "
            f"{model.name!r} it is something else.\nChoose another, such as 'my_R0'."
        )


def check_may_change(model: FlowGraph, rate: str) -> None:
    if rate != R0 and any(flow.uses(R0) and flow.uses(rate) for flow in model.parsed_flows):
        raise EpibayesError(
            f"{model.name} has R0 as a parameter, so a change in {rate} would change "
            "transmission too.\nGive a prior for beta, and none for R0."
        )


def periods_of(model: FlowGraph, values: Mapping[str, Any]) -> dict[str, Any]:
    """The latent and immune periods in days, where the model has them."""
    rates = {k: rate for k, rate in _PERIODS.items() if rate != "gamma" and _has(model, rate)}
    with np.errstate(divide="ignore"):
        return {k: 1 / np.asarray(values[rate]) for k, rate in rates.items() if rate in values}


def _has(model: FlowGraph, rate: str) -> bool:
    return rate in model.parameters and has_usual_role(rate, model.parsed_flows, model.infected)


def _rate_of(model: FlowGraph, name: str) -> str:
    if name not in _PERIODS:
        return name.removeprefix("1/").strip()
    if name != "infectious_period" and _has(model, _PERIODS[name]):
        return _PERIODS[name]
    if name == "infectious_period":
        values = _generic(model) | ({"mu": 0.0} if _has(model, "mu") else {})  # deaths apart
        period = derived_quantities(model, values, _SIZE).get(name, np.nan)
        for rate in model.parameters:
            if np.allclose(period * values[rate], 1):
                return rate
    raise EpibayesError(
        f"Cannot tell which rate of {model.name} is one over its {name.replace('_', ' ')}.\n"
        f"If it has one, name that rate, as in {option('priors', {'1/RATE': '3 to 7 days'})}."
    )


def _reciprocal(name: str, days: Any) -> float:
    return 1 / positive(name, days, "days")


def _reciprocal_prior(name: str, text: Any) -> str:
    unit = re.fullmatch(rf"(.*\S)\s+({'|'.join(_DAYS_IN)})s?\s*", str(text))
    days = _DAYS_IN[unit[2]] if unit else 1
    prior = parse_prior(name, unit[1] if unit else text)
    first, second = prior.arguments[0], prior.arguments[-1]
    flipped = {
        "lognormal": ("lognormal", (-first - np.log(days), second)),
        "gamma": ("inv_gamma", (first, second / days)),
        "inv_gamma": ("gamma", (first, second * days)),
    }
    if prior.family not in flipped:
        raise EpibayesError(
            f"Cannot use the prior {text!r} for {name}.\n"
            "Give a range above 0, as in '3 to 7 days', or a lognormal, gamma or inv_gamma."
        )
    family, arguments = flipped[prior.family]
    bounds = 1 / (prior.upper * days), 1 / (prior.lower * days) if prior.lower else np.inf
    return str(Prior(family, tuple(float(f"{x:.5g}") for x in arguments), *map(float, bounds)))


def _generic(model: FlowGraph) -> dict[str, Any]:
    values = generic_values(model.parsed_flows, model.compartments)
    return {name: values[name] for name in model.parameters}


def _with_r0(model: Graph) -> tuple[Graph, str]:
    """Transmission as R0 times the other rates, so that R0's prior is independent of theirs.

    With the name of the rate that R0 replaces.
    """
    values = _generic(model)
    r0 = derived_quantities(model, values, _SIZE).get(R0, np.nan)
    for rate in sorted(model.parameters, key=lambda name: name != "beta"):
        for scale in _scales(model, rate):
            with np.errstate(all="ignore"):
                is_right = np.allclose(r0 * evaluate(scale, values | {"N": _SIZE}), values[rate])
            if is_right and rate not in names_in(scale):
                return _rewritten(model, rate, Operation("*", (R0, scale))), rate
    command = either(command_line="`epibayes priors`", python="eb.prior_predictive")
    raise EpibayesError(
        f"Cannot write the transmission of {model.name} in terms of R0.\n"
        f"Give priors for its rates, and see the R0 that they imply with {command}."
    )


def _scales(model: FlowGraph, rate: str) -> Iterator[Expression]:
    """What the rate over R0 may be, the simplest first."""
    yield from model.parameters
    entries = [f for f in model.parsed_flows if f.source == model.compartments[0] and f.uses(rate)]
    if entries and entries[0].target in model.infected:
        yield Operation("/", (1.0, _offspring(model, rate, entries, [str(entries[0].target)])))


def _offspring(model: FlowGraph, rate: str, entries: list[Flow], path: list[str]) -> Expression:
    """Infections by one who has come to the end of this path, with `rate` at 1."""
    here = path[-1]
    alone: dict[str, Expression] = dict.fromkeys(model.compartments, 0.0)
    alone |= {model.compartments[0]: POPULATION, here: 1.0, rate: 1.0}
    exits = [flow for flow in model.parsed_flows if flow.source == here]
    parts = [replaced(flow.rate, alone) for flow in entries if flow.uses(here)]
    for flow in (f for f in exits if f.target in model.infected and f.target not in path):
        later = _offspring(model, rate, entries, [*path, str(flow.target)])
        parts.append(Operation("*", (replaced(flow.rate, alone), later)))
    leaving = [replaced(flow.rate, alone) for flow in exits]
    return _tidied(Operation("/", (added(parts or [0.0]), added(leaving or [0.0]))))


def _tidied(part: Expression) -> Expression:
    if not isinstance(part, Operation):
        return part
    operands = tuple(map(_tidied, part.operands))
    if part.operator == "*" and 1.0 in operands:
        return operands[operands[0] == 1.0]
    if part.operator == "/" and operands[0] == operands[1]:
        return 1.0
    return Operation(part.operator, operands)


def _rewritten(model: Graph, rate: str, product: Expression) -> Graph:
    declared = model.to_dict()
    for flow in (flow for flow in model.parsed_flows if flow.uses(rate)):
        restated_rate = replaced(flow.rate, {rate: product})
        declared["flows"][flow.name] = flow_text(flow.source, flow.target, restated_rate)
    for kind in ("priors", "fixed"):
        declared.get(kind, {}).pop(rate, None)
    return type(model)(**declared)
