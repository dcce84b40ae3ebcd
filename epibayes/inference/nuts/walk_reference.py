"""Making the WalkReference of a walk: first from the counts alone, then from a trajectory."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from epibayes.engine.coordinates.walk_reference import WalkReference
from epibayes.model.compartments.flows import POPULATION
from epibayes.model.families import OVERDISPERSION
from epibayes.model.observation import REPORTED, Delay, RightTruncation
from epibayes.model.process import IMMUNE
from epibayes.model.specification import Specification
from epibayes.model.time_varying import WALK, WEEK, WeeklyWalk, weeks_in
from epibayes.results.effective_r import effective_r
from epibayes.results.trajectories import solve_trajectories
from epibayes.series.cases import usable

_NUDGE = 0.02
_ROUGH_OVERDISPERSION = 0.1
_ROUGH_CURVATURE = 0.25  # the sd of a week's change in weekly growth


def drives_r(specification: Specification) -> bool:
    """Whether R is about proportional to the rate that walks."""
    rate, values = _rate(specification), specification.values()
    once, twice = (_r_and_growth(specification, values | {rate: k * values[rate]}) for k in (1, 2))
    return bool(once and twice and twice[0] > 1.3 * once[0] > 0)


def from_counts(specification: Specification) -> WalkReference:
    weeks = weeks_in(specification.days)
    level, knots = _smoothed(specification), WEEK * np.arange(weeks + 1)
    slopes = np.diff(level) / WEEK
    growth = np.append(slopes[0], slopes[:-1])
    events = np.exp(np.interp(np.arange(specification.days) + 0.5, knots, level))
    truncation = specification.observations[0].step(RightTruncation)
    reports = truncation.apply(events, {}) if truncation else events
    precision, _ = _information(specification, events, reports, _ROUGH_OVERDISPERSION)
    return WalkReference(
        level=level[:-1].tolist(),
        growth=growth.tolist(),
        jump=(slopes - growth).tolist(),
        precision=precision,
        pull=[[0.0, 0.0]] * weeks,
        lead=float(_counts_the_rate(specification)),
        **_surfaces(specification, specification.values()),
    )


def from_trajectory(specification: Specification, point: Mapping[str, Any]) -> WalkReference:
    """`point` has a value for each parameter, and the walk."""
    model, stream = specification.model, specification.observations[0]
    values, rate = specification.values(point), _rate(specification)
    solved = solve_trajectories(specification, values)
    daily = solved.rates
    after = values | {name: rates[0, ::WEEK] for name, rates in daily.items()}
    after |= {name: people[0, :-1:WEEK] + 1e-100 for name, people in solved.people.items()}
    after[POPULATION] = specification.process.population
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
    threshold, turnover = _threshold(specification, values)
    growth[0] = turnover * (daily[rate][0, :WEEK].mean() / threshold - 1)

    events = solved.counted(stream) + 1e-100
    reports = stream.reports(events, values)[0]
    precision, pull = _information(
        specification, events[0], reports, values.get(OVERDISPERSION, 0.0)
    )
    return WalkReference(
        level=np.log(counted * values.get(REPORTED, 1.0) + 1e-100).tolist(),
        growth=growth.tolist(),
        jump=jump.tolist(),
        precision=precision,
        pull=pull,
        lead=_lead(specification, values, daily, turnover),
        **_surfaces(specification, values),
    )


def _rate(specification: Specification) -> str:
    walk = specification.variation(WeeklyWalk)
    assert walk
    return walk.rate


def _smoothed(specification: Specification) -> np.ndarray:
    """The log daily count at each week's start and at the end, by penalised least squares."""
    stream = specification.observations[0]
    cases, used, weeks = stream.cases, usable(stream.cases), weeks_in(specification.days)
    ends, is_total = stream.day_of(cases.end[used]) + 1, cases.observe == "incidence"
    lengths = ends - stream.day_of(cases.start[used]) if is_total else np.ones(len(ends))
    group = np.unique((ends - 1) // WEEK, return_inverse=True)[1]  # evens the weekdays out
    totals, days = np.bincount(group, cases.count[used]) + 0.5, np.bincount(group, lengths)
    times = np.bincount(group, (ends - is_total * lengths / 2) * lengths) / days
    if delay := stream.step(Delay):
        lags = delay.weights
        times = np.maximum(times - lags @ np.arange(len(lags)), 0)
    hats = np.maximum(1 - np.abs(times[:, None] / WEEK - np.arange(weeks + 1)), 0)
    weights = (1 / totals + _ROUGH_OVERDISPERSION / np.bincount(group)) ** -0.5
    curvatures, slopes = (np.diff(np.eye(weeks + 1), n, axis=0) for n in (2, 1))
    rows = np.vstack([hats * weights[:, None], curvatures / _ROUGH_CURVATURE, slopes / 2])
    wanted = np.pad(np.log(totals / days) * weights, (0, len(rows) - len(totals)))
    return np.linalg.lstsq(rows, wanted)[0]


def _information(
    specification: Specification, events: np.ndarray, reports: np.ndarray, phi_inv: float
) -> tuple[list[list[float]], list[list[float]]]:
    """What the counts say of each week, each count being shared among the days that led to it."""
    stream = specification.observations[0]
    cases, days = stream.cases, specification.days
    means = stream.by_period(reports) + 1e-100
    firsts = stream.day_of(cases.start if cases.observe == "incidence" else cases.end)
    by_report = np.zeros((2, days))
    for k in np.flatnonzero(usable(cases)):
        span = slice(firsts[k], stream.day_of(cases.end[k]) + 1)
        terms = np.array([1, cases.count[k] / means[k] - 1]) / (1 + phi_inv * means[k])
        by_report[:, span] = np.outer(terms, reports[span])
    lags = delay.weights if (delay := stream.step(Delay)) else np.ones(1)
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


def _counts_the_rate(specification: Specification) -> bool:
    stream, rate = specification.observations[0], _rate(specification)
    return any(
        flow.uses(rate) for flow in specification.model.parsed_flows if flow.name in stream.counts
    )


def _lead(
    specification: Specification,
    values: Mapping[str, Any],
    daily: Mapping[str, Any],
    turnover: float,
) -> float:
    """How far a small step lifts the next week's counts, beyond what faster growth explains."""
    days, rates = min(specification.days, 2 * WEEK), daily[_rate(specification)]
    stepped = np.vstack(
        [rates[0], rates[0] * np.exp(_NUDGE * (np.arange(specification.days) >= WEEK))]
    )
    solved = solve_trajectories(
        specification, values, days, {**daily, _rate(specification): stepped}
    )
    first = specification.observations[0]
    lift = np.diff(np.log(solved.counted(first)[:, WEEK:] + 1e-100), axis=0) / _NUDGE
    growths = [
        _r_and_growth(specification, {**values, _rate(specification): rate})
        for rate in stepped[:, WEEK]
    ]
    faster = (growths[1][1] - growths[0][1]) / _NUDGE if growths[0] and growths[1] else turnover
    since = np.arange(days - WEEK) + (0.5 if first.counts_flows else 1.0)
    return float(np.clip(np.mean(lift - faster * since), 0, 1))


def _r_and_growth(
    specification: Specification, values: Mapping[str, Any]
) -> tuple[Any, Any] | None:
    state = specification.process.initial_state(values)
    return effective_r(
        specification.model, {**values, **state, POPULATION: specification.process.population}
    )


def _threshold(specification: Specification, values: Mapping[str, Any]) -> tuple[float, float]:
    rate = _rate(specification)
    critical = values[rate] / (_r_and_growth(specification, values) or (1.0,))[0]
    low, high = (
        _r_and_growth(specification, {**values, rate: critical * np.exp(h)}) for h in (0, _NUDGE)
    )
    return float(critical), float(high[1] - low[1]) / _NUDGE if low and high else 0.2


def _surfaces(specification: Specification, values: Mapping[str, Any]) -> dict[str, Any]:
    """`threshold` and `turnover`, with a slope for the log of each other rate."""
    centre = np.log(_threshold(specification, values))
    slopes, features = {}, {}
    for name, prior in specification.priors.items():
        if (
            name in specification.model.parameters
            and name != _rate(specification)
            and prior.lower >= 0
        ):
            features[name], nudged = np.log(values[name]), values[name] * np.exp(-_NUDGE)
        elif name == IMMUNE:
            features[name], nudged = (
                np.log1p(-values[name]),
                1 - (1 - values[name]) / np.exp(_NUDGE),
            )
        else:
            continue
        slopes[name] = (
            centre - np.log(_threshold(specification, {**values, name: nudged}))
        ) / _NUDGE
    constant = centre - sum(slopes[name] * features[name] for name in slopes)
    for each in specification.time_varying:
        effects = [p.label for p in each.parameters(specification.days) if p.support == "real"]
        for name in effects:
            unit = dict.fromkeys(effects, 0.0) | {name: 1.0}
            slopes[name] = np.array([-np.log(each.factor(unit, np.arange(WEEK))).mean(), 0.0])
    return {
        key: {"1": float(constant[k])} | {name: float(slope[k]) for name, slope in slopes.items()}
        for k, key in enumerate(("threshold", "turnover"))
    }
