"""A designed problem's course and expected counts for given draws, without Stan."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from epibayes.engine import schedule
from epibayes.engine.design import REPORTED, Design, Stream, of_stream
from epibayes.engine.designed import DesignedProblem, weekday_factors, with_walk
from epibayes.model.delays import delay_weights
from epibayes.simulation.ode import Trajectory, solve_daily


def some_draws(
    problem: DesignedProblem, draws: Mapping[str, np.ndarray], most: int
) -> dict[str, Any]:
    """Evenly spaced draws from all the chains, along one axis, beside the fixed values."""
    thinned = {k: v.ravel()[:: math.ceil(v.size / most)] for k, v in draws.items()}
    return problem.rates(with_walk(thinned))


def replay(
    problem: DesignedProblem, values: Mapping[str, Any], daily: Mapping[str, np.ndarray], days: int
) -> Trajectory:
    initial = problem.initial_state(values)
    return solve_daily(problem.model, values, daily, initial, problem.population, days)


def events_of(stream: Stream, course: Trajectory) -> np.ndarray:
    """What the stream counts, on the day that it happens."""
    if stream.cases.observe == "incidence":
        return np.sum([course.flows[name] for name in stream.counts], axis=0)
    return np.sum([course.people[name][:, 1:] for name in stream.counts], axis=0)


def reports_of(
    design: Design, stream: Stream, values: Mapping[str, Any], events: np.ndarray
) -> np.ndarray:
    """Each day's expected reports, once they are all in."""
    reports = events
    if stream.delay:
        weights, opening = delay_weights(str(stream.delay)), schedule.opening(design)
        first, later = events[:, :1] + 1e-100, events[:, opening - 1 : opening] + 1e-100
        before = first * (later / first) ** (np.arange(1 - len(weights), 0) / (opening - 1))
        reports = delayed(np.hstack([before, events]), weights)
    if stream.weekday:
        factors = np.atleast_2d(weekday_factors(stream, values))
        reports = reports * factors[:, schedule.weekdays(design, events.shape[1])]
    return reports * np.reshape(values.get(of_stream(REPORTED, stream), 1.0), (-1, 1))


def delayed(events: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The first columns are the days before day 1: one fewer than the weights."""
    days, before = events.shape[1] - len(weights) + 1, len(weights) - 1
    reports = np.zeros((len(events), days))
    for lag, weight in enumerate(weights):
        reports += weight * events[:, before - lag : before - lag + days]
    return reports


def by_period(
    design: Design, observe: str, start: np.ndarray, end: np.ndarray, reports: np.ndarray
) -> np.ndarray:
    firsts, lasts = design.day_of(start if observe == "incidence" else end), design.day_of(end)
    totals = [reports[:, a : b + 1].sum(axis=1) for a, b in zip(firsts, lasts, strict=True)]
    return np.column_stack(totals)
