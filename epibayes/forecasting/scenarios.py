"""Scenarios as they are written, 'R0=-30%@2022-05-20', and the rates that they give."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from epibayes.errors import EpibayesError, unknown
from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.flows import POPULATION
from epibayes.model.compartments.r0_and_period_priors import R0, check_may_change, restated
from epibayes.model.compartments.shares import is_share
from epibayes.model.specification import Specification
from epibayes.model.time_varying import Values, along_days
from epibayes.series.readers.options import as_day
from epibayes.spelling import option

Scenarios = str | Sequence[str] | Mapping[str, str]
Factors = dict[str, list[tuple[np.datetime64, float]]]  # by rate, each factor and its first day
NO_CHANGE = "no change"

_CHANGE = re.compile(r"\s*([\w/]+)\s*=\s*([-+]\s*(?:\d+\.?\d*|\.\d+))\s*%\s*(?:@(.+))?")
_MOST_PERCENT = 10_000


def read_scenarios(
    given: object, model: Model, first: np.datetime64, last: np.datetime64
) -> dict[str, Factors]:
    """By name. `first` and `last` are the forecast's days."""
    if isinstance(given, Mapping):
        named = {str(name): text for name, text in given.items()}
    else:
        named = {str(t).strip(): t for t in (given if isinstance(given, list | tuple) else [given])}
    if NO_CHANGE in named:
        raise EpibayesError("'no change' is the forecast itself. Give the scenario another name.")
    return {name: _factors(text, model, first, last) for name, text in named.items()}


def _factors(text: object, model: Model, first: np.datetime64, last: np.datetime64) -> Factors:
    factors: Factors = {}
    for part in str(text).split(","):
        if not (found := _CHANGE.fullmatch(part)):
            raise EpibayesError(
                f"Cannot read the scenario {text!r}.\nWrite a rate, a percentage with its sign and "
                f"a date, as in 'beta=-30%@{first}'. Commas join several changes."
            )
        (rate, power), percent = _rate_of(model, found[1]), float("".join(found[2].split()))
        day = as_day(found[3]) if found[3] else first
        if not -100 <= percent <= _MOST_PERCENT or (percent == -100 and power < 0):
            raise EpibayesError(
                f"{found[1]} cannot change by {percent:+g}%. Stay within -100% and "
                f"+{_MOST_PERCENT}%, and keep a period above zero."
            )
        if not first <= day <= last:
            remedy = f"fit up to it with {option('end', 'DATE', of='read_cases')}"
            raise EpibayesError(
                f"The scenario's date, {day}, is outside the forecast, {first} to {last}.\n"
                f"Choose one inside it, or {remedy if day < first else 'raise ' + option('ahead')}."
            )
        factors.setdefault(rate, []).append((day, (1 + percent / 100) ** power))
    return factors


def _rate_of(model: Model, name: str) -> tuple[str, int]:
    """The parameter that a scenario's name stands for, and the power of it that the name is."""
    if name == "beta" and name not in model.parameters and R0 in model.parameters:
        return R0, 1  # which took its place, and changes by the same factor
    try:
        with_r0, _, (rate,) = restated(model, None, {name: 1.0})
    except EpibayesError:
        rate = name
    else:
        if replaced := {*model.parameters} - {*with_r0.parameters}:
            return replaced.pop(), 1 if rate == name else -1
    if rate not in model.parameters:
        raise unknown(f"rate of {model.name}:", name, model.parameters)
    if not _ends_a_stage(model, rate):
        check_may_change(model, rate)
    return rate, 1 if rate == name else -1


def _ends_a_stage(model: Model, rate: str) -> bool:
    return any(flow.source in model.infected and flow.uses(rate) for flow in model.parsed_flows)


def changed_rates(
    specification: Specification, values: Values, factors: Factors, days: int
) -> dict[str, np.ndarray]:
    """Each rate that changes, in the fit or by the scenario, as draw x day."""
    model, daily = specification.model, specification.daily_rates(values, days)
    before = {name: along_days(np.ravel(values[name])) for name in model.parameters} | daily
    for name, changes in factors.items():
        daily[name] = before[name]
        for date, factor in changes:
            is_after = np.arange(days) >= specification.observations[0].day_of(date)
            daily[name] = daily[name] * np.where(is_after, factor, 1.0)
        if is_share(name, model.parsed_flows) and daily[name].max() > 1:
            raise EpibayesError(f"{name} is a share, and the scenario takes it above 1. Lower it.")
    flow = next((each for each in model.parsed_flows if each.uses(R0)), None)
    if flow and any(flow.uses(name) for name in factors.keys() - {R0}):
        # The flow has R0 * gamma for beta. A shorter period lowers R0, and leaves beta as it was.
        def per_r0(rates: Values) -> Any:
            state = dict.fromkeys([*model.compartments, POPULATION], 1.0) | {**rates}
            return flow.rate_at(state | {R0: 1.0}) - flow.rate_at(state | {R0: 0.0})

        after = before | daily
        with np.errstate(all="ignore"):
            daily[R0] = after[R0] * (per_r0(before) / per_r0(after))
        if not np.isfinite(daily[R0]).all():
            raise EpibayesError("A period without end has no R0. Change its rate by less.")
    return daily
