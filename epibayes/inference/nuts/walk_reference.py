"""Making the WalkReference of a walk: first from the counts alone, then from a fitted course."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from epibayes.engine import schedule
from epibayes.engine.coordinates.walk_reference import WalkReference
from epibayes.engine.design import IMMUNE, REPORTED
from epibayes.engine.designed import DesignedProblem
from epibayes.engine.schedule import WALK, WEEK
from epibayes.model.compartments.flows import POPULATION
from epibayes.model.delays import delay_weights
from epibayes.model.families import OVERDISPERSION
from epibayes.results.effective_r import effective_r
from epibayes.results.trajectories import by_period, events_of, replay, reports_of
from epibayes.series.cases import usable

_NUDGE = 0.02
_ROUGH_SCATTER, _ROUGH_BEND = 0.1, 0.25  # phi_inv, and the sd of a week's change in weekly growth


def can_be_guided(problem: DesignedProblem) -> bool:
    """Whether R is about proportional to the rate that walks."""
    rate, values = problem.design.rate, problem.typical
    once, twice = (_spread(problem, values | {rate: k * values[rate]}) for k in (1, 2))
    return bool(once and twice and twice[0] > 1.3 * once[0] > 0)


def guide_from_counts(problem: DesignedProblem) -> WalkReference:
    design, weeks = problem.design, schedule.weeks_in(problem.design.days)
    level, knots = _smoothed(problem), WEEK * np.arange(weeks + 1)
    slopes = np.diff(level) / WEEK
    growth = np.append(slopes[0], slopes[:-1])
    events = np.exp(np.interp(np.arange(design.days) + 0.5, knots, level))
    precision, _ = _information(problem, events, events, _ROUGH_SCATTER)
    return WalkReference(
        level=level[:-1].tolist(),
        growth=growth.tolist(),
        jump=(slopes - growth).tolist(),
        precision=precision,
        pull=[[0.0, 0.0]] * weeks,
        lead=float(_counts_the_rate(problem)),
        **_surfaces(problem, problem.typical),
    )


def guide_from_course(problem: DesignedProblem, point: Mapping[str, Any]) -> WalkReference:
    """`point` has a value for each declared parameter, and the walk."""
    model, design, stream = problem.model, problem.design, problem.design.streams[0]
    values, rate = problem.rates(point), design.rate
    daily = schedule.daily_rates(design, values, design.days)
    course = replay(problem, values, daily, design.days)
    after = values | {name: rates[0, ::WEEK] for name, rates in daily.items()}
    after |= {name: people[0, :-1:WEEK] + 1e-100 for name, people in course.people.items()}
    after[POPULATION] = problem.population
    before = after | {rate: after[rate] / np.exp(np.diff(values[WALK], prepend=0))}

    def growth_at(moment: Mapping[str, Any]) -> Any:
        gains = (
            f.effect_on(c) * f.rate_at(moment) for f in model.parsed_flows for c in model.infected
        )
        return sum(gains) / sum(moment[name] for name in model.infected)

    flows = {flow.name: flow.rate_at(before) for flow in model.parsed_flows}
    counted = sum(
        (flows if stream.cases.observe == "incidence" else before)[k] for k in stream.counts
    )
    growth, jump = growth_at(before), growth_at(after) - growth_at(before)
    threshold, turnover = _threshold(problem, values)
    growth[0] = turnover * (daily[rate][0, :WEEK].mean() / threshold - 1)

    events = events_of(stream, course) + 1e-100
    reports = reports_of(design, stream, values, events)[0]
    precision, pull = _information(problem, events[0], reports, values.get(OVERDISPERSION, 0.0))
    return WalkReference(
        level=np.log(counted * values.get(REPORTED, 1.0) + 1e-100).tolist(),
        growth=growth.tolist(),
        jump=jump.tolist(),
        precision=precision,
        pull=pull,
        lead=_lead(problem, values, daily, turnover),
        **_surfaces(problem, values),
    )


def _smoothed(problem: DesignedProblem) -> np.ndarray:
    """The log daily count at each week's start and at the end, by penalised least squares."""
    design, stream = problem.design, problem.design.streams[0]
    cases, used, weeks = stream.cases, usable(stream.cases), schedule.weeks_in(design.days)
    ends, is_total = design.day_of(cases.end[used]) + 1, cases.observe == "incidence"
    lengths = ends - design.day_of(cases.start[used]) if is_total else np.ones(len(ends))
    group = np.unique((ends - 1) // WEEK, return_inverse=True)[1]  # evens the weekdays out
    totals, days = np.bincount(group, cases.count[used]) + 0.5, np.bincount(group, lengths)
    times = np.bincount(group, (ends - is_total * lengths / 2) * lengths) / days
    if stream.delay:
        lags = delay_weights(str(stream.delay))
        times = np.maximum(times - lags @ np.arange(len(lags)), 0)
    hats = np.maximum(1 - np.abs(times[:, None] / WEEK - np.arange(weeks + 1)), 0)
    weights = (1 / totals + _ROUGH_SCATTER / np.bincount(group)) ** -0.5
    bends, slopes = (np.diff(np.eye(weeks + 1), n, axis=0) for n in (2, 1))
    rows = np.vstack([hats * weights[:, None], bends / _ROUGH_BEND, slopes / 2])
    wanted = np.pad(np.log(totals / days) * weights, (0, len(rows) - len(totals)))
    return np.linalg.lstsq(rows, wanted)[0]


def _information(
    problem: DesignedProblem, events: np.ndarray, reports: np.ndarray, scatter: float
) -> tuple[list[list[float]], list[list[float]]]:
    """What the counts say of each week, each count being shared among the days that led to it."""
    design, stream = problem.design, problem.design.streams[0]
    cases, days = stream.cases, design.days
    if stream.incomplete:
        reports = reports * schedule.shares_known(design, stream, days)
    means = by_period(design, cases.observe, cases.start, cases.end, reports[None])[0] + 1e-100
    firsts = design.day_of(cases.start if cases.observe == "incidence" else cases.end)
    by_report = np.zeros((2, days))
    for k in np.flatnonzero(usable(cases)):
        span = slice(firsts[k], design.day_of(cases.end[k]) + 1)
        terms = np.array([1, cases.count[k] / means[k] - 1]) / (1 + scatter * means[k])
        by_report[:, span] = np.outer(terms, reports[span])
    lags = delay_weights(str(stream.delay)) if stream.delay else np.ones(1)
    arrivals = np.convolve(events, lags)[:days]
    curvature, slope = (
        events * np.convolve((each / arrivals)[::-1], lags)[:days][::-1] for each in by_report
    )
    week, since = np.divmod(np.arange(days), WEEK)
    since = since + (0.5 if cases.observe == "incidence" else 1.0)
    return (
        np.transpose([np.bincount(week, curvature * since**k) for k in (0, 1, 2)]).tolist(),
        np.transpose([np.bincount(week, slope * since**k) for k in (0, 1)]).tolist(),
    )


def _counts_the_rate(problem: DesignedProblem) -> bool:
    stream, rate = problem.design.streams[0], problem.design.rate
    return any(flow.uses(rate) for flow in problem.model.parsed_flows if flow.name in stream.counts)


def _lead(
    problem: DesignedProblem, values: Mapping[str, Any], daily: Mapping[str, Any], turnover: float
) -> float:
    """How far a small step lifts the next week's counts, beyond what faster growth explains."""
    design = problem.design
    days, rates = min(design.days, 2 * WEEK), daily[design.rate]
    stepped = np.vstack([rates[0], rates[0] * np.exp(_NUDGE * (np.arange(design.days) >= WEEK))])
    course = replay(problem, values, {**daily, design.rate: stepped}, days)
    lift = np.diff(np.log(events_of(design.streams[0], course)[:, WEEK:] + 1e-100), axis=0) / _NUDGE
    growths = [_spread(problem, {**values, design.rate: rate}) for rate in stepped[:, WEEK]]
    faster = (growths[1][1] - growths[0][1]) / _NUDGE if growths[0] and growths[1] else turnover
    since = np.arange(days - WEEK) + (0.5 if problem.cases.observe == "incidence" else 1.0)
    return float(np.clip(np.mean(lift - faster * since), 0, 1))


def _spread(problem: DesignedProblem, values: Mapping[str, Any]) -> tuple[Any, Any] | None:
    state = problem.initial_state(values)
    return effective_r(problem.model, {**values, **state, POPULATION: problem.population})


def _threshold(problem: DesignedProblem, values: Mapping[str, Any]) -> tuple[float, float]:
    rate = problem.design.rate
    critical = values[rate] / (_spread(problem, values) or (1.0,))[0]
    low, high = (_spread(problem, {**values, rate: critical * np.exp(h)}) for h in (0, _NUDGE))
    return float(critical), float(high[1] - low[1]) / _NUDGE if low and high else 0.2


def _surfaces(problem: DesignedProblem, values: Mapping[str, Any]) -> dict[str, Any]:
    """`threshold` and `turnover`, with a slope for the log of each other rate."""
    design, centre = problem.design, np.log(_threshold(problem, values))
    slopes, features = {}, {}
    for name, prior in problem.declared.items():
        if name in problem.model.parameters and name != design.rate and prior.lower >= 0:
            features[name], nudged = np.log(values[name]), values[name] * np.exp(-_NUDGE)
        elif name == IMMUNE:
            features[name], nudged = (
                np.log1p(-values[name]),
                1 - (1 - values[name]) / np.exp(_NUDGE),
            )
        else:
            continue
        slopes[name] = (centre - np.log(_threshold(problem, {**values, name: nudged}))) / _NUDGE
    constant = centre - sum(slopes[name] * features[name] for name in slopes)
    for name, column in zip(design.effects, schedule.predictors_of(design, WEEK).T, strict=True):
        slopes[name] = np.array([-column.mean(), 0.0])
    return {
        key: {"1": float(constant[k])} | {name: float(slope[k]) for name, slope in slopes.items()}
        for k, key in enumerate(("threshold", "turnover"))
    }
