"""Scenarios as they are written, 'beta=-30%@2022-05-20', and as factors on the rates."""

import re
from collections.abc import Mapping

import numpy as np

from epibayes.errors import EpibayesError, unknown
from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.natural_priors import check_may_change
from epibayes.series.readers.options import as_day

Factors = dict[str, list[tuple[np.datetime64, float]]]

_CHANGE = re.compile(r"\s*(\w+)\s*=\s*([-+]\s*(?:\d+\.?\d*|\.\d+))\s*%\s*(?:@(.+))?")
_MOST_PERCENT = 10_000


def read_scenarios(
    given: object, model: Model, first: np.datetime64, last: np.datetime64
) -> dict[str, Factors]:
    """By name. `first` and `last` are the forecast's days."""
    if isinstance(given, Mapping):
        named = {str(name): text for name, text in given.items()}
    else:
        named = {str(t).strip(): t for t in (given if isinstance(given, list | tuple) else [given])}
    if "no change" in named:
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
        rate, percent = found[1], float("".join(found[2].split()))
        day = as_day(found[3]) if found[3] else first
        if rate == "beta" and rate not in model.parameters and "R0" in model.parameters:
            rate = "R0"  # which took its place, and changes by the same factor
        if rate not in model.parameters:
            raise unknown(f"rate of {model.name}:", rate, model.parameters)
        check_may_change(model, rate)
        if not -100 <= percent <= _MOST_PERCENT:
            raise EpibayesError(
                f"A rate cannot change by {percent:+g}%. Stay within -100% and +{_MOST_PERCENT}%."
            )
        if not first <= day <= last:
            remedy = "fit up to it with --to" if day < first else "raise --ahead"
            raise EpibayesError(
                f"The scenario's date, {day}, is outside the forecast, {first} to {last}.\n"
                f"Choose one inside it, or {remedy}."
            )
        factors.setdefault(rate, []).append((day, 1 + percent / 100))
    return factors
