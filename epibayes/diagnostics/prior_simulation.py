"""Outbreaks that the priors imply: parameters from the priors, then a trajectory, then counts."""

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
from epibayes.spelling import option

_POPULATION, _DAYS, _MOST_DAYS = 100_000, 60, 3650
_FIRST_DAY = np.datetime64("2024-01-01")


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedStream:
    """One series of outbreaks from the priors. `expected` and `counts` are draw x period."""

    name: str
    cases: CaseSeries
    expected: np.ndarray
    counts: np.ndarray

    def filled_in(self, given: CaseSeries) -> CaseSeries:
        """With the first outbreak's counts. Gaps stay, and so do periods that a fit leaves out."""
        counts, used = np.full(len(given), np.nan), usable(self.cases)
        counts[np.isin(given.end, self.cases.end[used])] = self.counts[0, used]
        return replace(given, count=counts)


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
        raise EpibayesError(f"The data give the periods. Leave {option('days')} out, or the data.")
    return replace(cases, count=np.where(usable(cases), 1, np.nan), notes=(), **given)


def specify(model: ModelLike, calendar: CaseSeries, fitting: Mapping[str, Any]) -> Specification:
    if fitting.get("method", "nuts") != "nuts":
        raise EpibayesError(f"Only the nuts method is simulated. Leave {option('method')} out.")
    return request_for(model, calendar, fitting).specification


def simulate_prior(
    specification: Specification, size: int, rng: np.random.Generator
) -> tuple[dict[str, Any], dict[str, np.ndarray], list[SimulatedStream]]:
    """Every value, those that a summary lists, and each series. None of it is Stan's code."""
    drawn = {name: prior.quantile(rng.random(size)) for name, prior in specification.priors.items()}
    values = specification.with_paths(specification.values(drawn), specification.days, size, rng)
    solved, streams = solve_trajectories(specification, values), []
    for name, each in zip(specification.series_names, specification.observations, strict=True):
        mean = solved.expected(each)
        streams.append(SimulatedStream(name, each.cases, mean, each.family.draw(mean, values, rng)))
    return values, shown_draws(specification, drawn), streams
