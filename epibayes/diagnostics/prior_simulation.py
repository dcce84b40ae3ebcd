"""Outbreaks that the priors imply: parameters from the priors, then a curve, then counts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epibayes.arguments import whole
from epibayes.errors import EpibayesError
from epibayes.inference.fitting import request_for
from epibayes.model.compartments.catalogue import ModelLike
from epibayes.model.specification import Specification
from epibayes.results.posterior import shown_draws
from epibayes.results.trajectories import solve_trajectories
from epibayes.series.cases import CaseSeries, usable

_POPULATION, _DAYS, _MOST_DAYS = 100_000, 60, 3650
_FIRST_DAY = np.datetime64("2024-01-01")


@dataclass(frozen=True)
class Outbreaks:
    """`values` has every name in the model, and `quantities` those that a fit's summary has."""

    values: dict[str, Any]
    quantities: dict[str, np.ndarray]
    expected: np.ndarray
    counts: np.ndarray


def calendar_of(cases: CaseSeries | None, setting: Mapping[str, Any]) -> CaseSeries:
    """The periods and population, with a count of 1 wherever there is to be one."""
    given = {name: value for name, value in setting.items() if value is not None}
    if cases is None:
        dates = _FIRST_DAY + np.arange(whole("days", given.pop("days", _DAYS), 5, _MOST_DAYS))
        about: dict[str, Any] = {"population": _POPULATION, "name": "a made-up series"} | given
        return CaseSeries(dates, dates, np.ones(len(dates)), **about)
    if not isinstance(cases, CaseSeries):
        raise EpibayesError(f"Expected a CaseSeries or nothing, found a {type(cases).__name__}.")
    if "days" in given:
        raise EpibayesError("The data give the periods. Leave --days out, or the data.")
    return replace(cases, count=np.where(usable(cases), 1, np.nan), notes=(), **given)


def posed(model: ModelLike, calendar: CaseSeries, fitting: Mapping[str, Any]) -> Specification:
    """As `fit` would pose it, with a design that asks for nothing if it has none."""
    if fitting.get("method", "nuts") != "nuts" or fitting.get("streams"):
        raise EpibayesError("Only one series is simulated, as the nuts method sees it. Drop that.")
    return request_for(model, calendar, fitting).specification


def imagine(specification: Specification, size: int, rng: np.random.Generator) -> Outbreaks:
    """In NumPy, with none of the Stan program's code."""
    drawn = {name: prior.quantile(rng.random(size)) for name, prior in specification.priors.items()}
    values = specification.with_paths(specification.values(drawn), specification.days, size, rng)
    first = specification.observations[0]
    expected = solve_trajectories(specification, values).expected(first)
    counts = first.family.draw(expected, values, rng)
    return Outbreaks(values, shown_draws(specification, drawn), expected, counts)
