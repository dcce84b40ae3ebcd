"""Making the WalkReference of a walk: first from the counts alone, then from a trajectory."""

from typing import Any

import numpy as np

from epibayes.engine.codegen.walk import WalkReference
from epibayes.model.compartments.flows import POPULATION
from epibayes.model.families import OVERDISPERSION
from epibayes.model.observation import REPORTED, Delay, RightTruncation
from epibayes.model.process import IMMUNE
from epibayes.model.specification import Specification
from epibayes.model.time_varying import WALK, WEEK, Values, WeeklyWalk, weeks_in
from epibayes.results.effective_r import effective_r
from epibayes.results.trajectories import Trajectories, solve_trajectories
from epibayes.series.cases import usable

_NUDGE = 0.02
_ROUGH_OVERDISPERSION = 0.1
_ROUGH_CURVATURE = 0.25  # the sd of a week's change in weekly growth


class WalkReferences:
    """They follow the first series."""

    def __init__(self, spec: Specification) -> None:
        walk = spec.variation(WeeklyWalk)
        assert walk
        self._spec, self._rate, self._series = spec, walk.rate, spec.observations[0]
        self._lags = delay.weights if (delay := self._series.step(Delay)) else np.ones(1)
        self._time_of_day = 0.5 if self._series.counts_flows else 1.0  # of a day's count

    @property
    def can_be_made(self) -> bool:
        """Whether R is about proportional to the rate that walks."""
        values = self._spec.values()
        once, twice = (self._r_and_growth(values, k * values[self._rate]) for k in (1, 2))
        return bool(once and twice and twice[0] > 1.3 * once[0] > 0)

    def from_counts(self) -> WalkReference:
        spec, level = self._spec, self._smoothed_counts()
        slopes = np.diff(level) / WEEK
        growth = np.append(slopes[0], slopes[:-1])
        events = np.exp(np.interp(np.arange(spec.days) + 0.5, WEEK * np.arange(len(level)), level))
        truncation = self._series.step(RightTruncation)
        reports = truncation.apply(events, {}) if truncation else events
        precision, pull = self._information(events, reports, _ROUGH_OVERDISPERSION)
        counted = (flow for flow in spec.model.parsed_flows if flow.name in self._series.counts)
        lead = float(any(flow.uses(self._rate) for flow in counted))
        jump, surfaces = slopes - growth, self._surfaces(spec.values())
        return WalkReference(level[:-1], growth, jump, precision, 0 * pull, lead, *surfaces)

    def from_trajectory(self, point: Values) -> WalkReference:
        """`point` has a value for each parameter, and the walk."""
        model, series, rate = self._spec.model, self._series, self._rate
        solved = solve_trajectories(self._spec, values := self._spec.values(point))
        after = values | {name: rates[0, ::WEEK] for name, rates in solved.rates.items()}
        after |= {name: people[0, :-1:WEEK] + 1e-100 for name, people in solved.people.items()}
        after[POPULATION] = self._spec.process.population
        before = after | {rate: after[rate] / np.exp(np.diff(values[WALK], prepend=0))}

        def growth_at(moment: Values) -> Any:
            flows, infected = model.parsed_flows, model.infected
            gains = (flow.effect_on(c) * flow.rate_at(moment) for flow in flows for c in infected)
            return sum(gains) / sum(moment[name] for name in infected)

        flows = {flow.name: flow.rate_at(before) for flow in model.parsed_flows}
        counted = sum((flows if series.counts_flows else before)[name] for name in series.counts)
        level = np.log(counted * values.get(REPORTED, 1.0) + 1e-100)
        growth, jump = growth_at(before), growth_at(after) - growth_at(before)
        threshold, turnover = self._threshold(values)
        growth[0] = turnover * (solved.rates[rate][0, :WEEK].mean() / threshold - 1)

        events = solved.counted(series)[0] + 1e-100
        reports, phi_inv = series.reports(events, values), values.get(OVERDISPERSION, 0.0)
        information = self._information(events, reports, phi_inv)
        lead = self._lead(solved, turnover)
        return WalkReference(level, growth, jump, *information, lead, *self._surfaces(values))

    def _smoothed_counts(self) -> np.ndarray:
        """The log daily count at each week's start and at the end, by penalised least squares."""
        series, knots = self._series, np.arange(weeks_in(self._spec.days) + 1)
        cases, used, is_total = series.cases, usable(series.cases), series.counts_flows
        ends = series.day_of(cases.end[used]) + 1
        lengths = ends - series.day_of(cases.start[used]) if is_total else np.ones(len(ends))
        group = np.unique((ends - 1) // WEEK, return_inverse=True)[1]  # evens the weekdays out
        totals, days = np.bincount(group, cases.count[used]) + 0.5, np.bincount(group, lengths)
        times = np.bincount(group, (ends - lengths / 2 if is_total else ends) * lengths) / days
        times = np.maximum(times - self._lags @ np.arange(len(self._lags)), 0)
        hats = np.maximum(1 - np.abs(times[:, None] / WEEK - knots), 0)
        weights = (1 / totals + _ROUGH_OVERDISPERSION / np.bincount(group)) ** -0.5
        curvatures, slopes = (np.diff(np.eye(len(knots)), n, axis=0) for n in (2, 1))
        rows = np.vstack([hats * weights[:, None], curvatures / _ROUGH_CURVATURE, slopes / 2])
        wanted = np.pad(np.log(totals / days) * weights, (0, len(rows) - len(totals)))
        return np.linalg.lstsq(rows, wanted)[0]

    def _information(
        self, events: np.ndarray, reports: np.ndarray, phi_inv: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """What the counts say of each week, each being shared among the days that led to it."""
        series, cases, days, lags = self._series, self._series.cases, self._spec.days, self._lags
        means = series.by_period(reports) + 1e-100
        firsts = series.day_of(cases.start if series.counts_flows else cases.end)
        by_report = np.zeros((2, days))
        for k in np.flatnonzero(usable(cases)):
            span = slice(firsts[k], series.day_of(cases.end[k]) + 1)
            terms = np.array([1, cases.count[k] / means[k] - 1]) / (1 + phi_inv * means[k])
            by_report[:, span] = np.outer(terms, reports[span])
        arrivals = np.convolve(events, lags)[:days]
        backwards = (np.convolve((each / arrivals)[::-1], lags)[:days] for each in by_report)
        curvature, slope = (events * each[::-1] for each in backwards)
        week, since = np.arange(days) // WEEK, np.arange(days) % WEEK + self._time_of_day
        precision = np.transpose([np.bincount(week, curvature * since**k) for k in (0, 1, 2)])
        return precision, np.transpose([np.bincount(week, slope * since**k) for k in (0, 1)])

    def _lead(self, solved: Trajectories, turnover: float) -> float:
        """How far a small step lifts the next week's counts, beyond what faster growth explains."""
        days, rates = min(self._spec.days, 2 * WEEK), solved.rates[self._rate][0]
        both = np.vstack([rates, rates * np.exp(_NUDGE * (np.arange(len(rates)) >= WEEK))])
        stepped = {**solved.rates, self._rate: both}
        pair = solve_trajectories(self._spec, solved.values, days, stepped)
        lift = np.diff(np.log(pair.counted(self._series)[:, WEEK:] + 1e-100), axis=0) / _NUDGE
        low, high = (self._r_and_growth(solved.values, rate) for rate in both[:, WEEK])
        faster = (high[1] - low[1]) / _NUDGE if low and high else turnover
        since = np.arange(days - WEEK) + self._time_of_day
        return float(np.clip(np.mean(lift - faster * since), 0, 1))

    def _r_and_growth(self, values: Values, rate: float) -> tuple[Any, Any] | None:
        process = self._spec.process
        state = process.initial_state(values) | {POPULATION: process.population}
        return effective_r(process.model, {**values, **state, self._rate: rate})

    def _threshold(self, values: Values) -> tuple[float, float]:
        rate = values[self._rate]
        critical = rate / (self._r_and_growth(values, rate) or (1.0,))[0]
        low, high = (self._r_and_growth(values, critical * np.exp(h)) for h in (0, _NUDGE))
        return float(critical), float(high[1] - low[1]) / _NUDGE if low and high else 0.2

    def _surfaces(self, values: Values) -> tuple[dict[str, float], dict[str, float]]:
        """`threshold` and `turnover`, with a slope for the log of each other rate."""
        spec, centre = self._spec, np.log(self._threshold(values))
        slopes, constant, shrunk = {}, centre, np.exp(-_NUDGE)
        for name, prior in spec.priors.items():
            if name in spec.model.parameters and name != self._rate and prior.lower >= 0:
                feature, nudged = np.log(values[name]), values[name] * shrunk
            elif name == IMMUNE:
                feature, nudged = np.log1p(-values[name]), 1 - (1 - values[name]) * shrunk
            else:
                continue
            slopes[name] = (centre - np.log(self._threshold({**values, name: nudged}))) / _NUDGE
            constant = constant - slopes[name] * feature
        for each in spec.time_varying:
            effects = [p.label for p in each.parameters(spec.days) if p.support == "real"]
            for name in effects:
                unit = dict.fromkeys(effects, 0.0) | {name: 1.0}
                slopes[name] = np.array([-np.log(each.factor(unit, np.arange(WEEK))).mean(), 0.0])
        terms = {"1": constant, **slopes}
        return {k: v[0] for k, v in terms.items()}, {k: v[1] for k, v in terms.items()}
