"""Outbreaks that the priors imply: parameters from the priors, then a curve, then counts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epibayes.engine import schedule
from epibayes.engine.design import WALK_SD, Design, Stream
from epibayes.engine.designed import DesignedProblem, with_design
from epibayes.errors import EpibayesError
from epibayes.inference.deterministic import pose_request
from epibayes.inference.findings import shown_draws
from epibayes.inference.fitting import request_for, whole
from epibayes.model.compartments.catalogue import ModelLike
from epibayes.model.families import OVERDISPERSION, draw_counts
from epibayes.results.trajectories import by_period, events_of, replay, reports_of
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


def posed(model: ModelLike, calendar: CaseSeries, fitting: Mapping[str, Any]) -> DesignedProblem:
    """As `fit` would pose it, with a design that asks for nothing if it has none."""
    if fitting.get("method", "nuts") != "nuts" or fitting.get("streams"):
        raise EpibayesError("Only one series is simulated, as the nuts method sees it. Drop that.")
    problem = pose_request(request_for(model, calendar, fitting))
    if isinstance(problem, DesignedProblem):
        return problem
    model, cases = problem.model, problem.cases
    plain = Stream(cases, getattr(model, cases.observe), noise=model.noise)
    return with_design(model, Design(streams=(plain,)))


def imagine(problem: DesignedProblem, size: int, rng: np.random.Generator) -> Outbreaks:
    """In SciPy and NumPy, with none of the Stan program's code."""
    design, stream = problem.design, problem.design.streams[0]
    drawn = {name: prior.quantile(rng.random(size)) for name, prior in problem.declared.items()}
    values = problem.rates(drawn)
    if design.walk:
        steps = rng.standard_normal((size, schedule.weeks_in(design.days)))
        steps[:, 0] = 0
        values[schedule.WALK] = np.reshape(values[WALK_SD], (-1, 1)) * steps.cumsum(axis=1)
    course = replay(problem, values, schedule.daily_rates(design, values, design.days), design.days)
    reports = reports_of(design, stream, values, events_of(stream, course))
    if stream.incomplete:
        reports = reports * schedule.shares_known(design, stream, design.days)
    cases = stream.cases
    expected = by_period(design, cases.observe, cases.start, cases.end, reports)
    expected = np.broadcast_to(expected, (size, len(cases)))
    phi_inv = np.reshape(values[OVERDISPERSION], (-1, 1)) if OVERDISPERSION in values else None
    counts = draw_counts(expected, phi_inv, rng)
    return Outbreaks(values, shown_draws(problem, drawn), expected, counts)
