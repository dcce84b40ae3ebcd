"""The least-squares method: each segment's estimates, intervals and R(t), joined into one Fit."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from epibayes.errors import EpibayesError, listed, unknown
from epibayes.inference.phase_priors import phase_settings
from epibayes.inference.phases import PhaseDates
from epibayes.inference.point_estimates.least_squares.curves import Segment, Series
from epibayes.inference.point_estimates.least_squares.descent import search
from epibayes.inference.point_estimates.least_squares.problem import build_segments
from epibayes.inference.point_estimates.least_squares.uncertainty import Linearisation
from epibayes.inference.request import Request
from epibayes.inference.state_tables import as_series
from epibayes.model.compartments.reproduction import derived_quantities
from epibayes.model.parameters import Parameter
from epibayes.results.effective_r import at_midday, transmission_tables
from epibayes.results.fit import Fit
from epibayes.results.fit_data import Check
from epibayes.series.cases import DAY, CaseSeries, day_spans
from epibayes.series.quality import data_warnings
from epibayes.series.states import state_warnings
from epibayes.simulation.analytic.theory import theory
from epibayes.spelling import option
from epibayes.text import rounded

Quantities = dict[Parameter, np.ndarray]
_REFITS = 500
_STEP = 1e-3  # along a flat direction
_HIGH_AUTOCORRELATION = 0.5
_OBJECTIVES = {
    "squares": "the sum of squared residuals",
    "norms": "the sum of each series' residual norm, over the number of rows",
}


def fit_squares(request: Request) -> Fit:
    kind, data = request.objective or "squares", request.data
    if kind not in _OBJECTIVES:
        raise unknown("objective", kind, _OBJECTIVES)
    phases, segments = build_segments(replace(request, objective=kind))
    phased, is_counts = segments[0].phased, isinstance(data, CaseSeries)
    cases, refits = as_series(phased.model, data, request.initial), request.draws or _REFITS

    request.progress.stage("searching", len(segments))
    parts = []
    for segment in segments:
        rng = np.random.default_rng([request.seed, segment.first])
        parts.append(SegmentFit(segment, phases, refits, rng))
        request.progress.reach(len(parts))

    warnings = data_warnings(data) if is_counts else state_warnings(data)
    warnings += [warning for part in parts for warning in part.warnings]
    if (most := max(part.autocorrelation for part in parts)) > _HIGH_AUTOCORRELATION:
        warnings.append(
            f"The residuals run in streaks (autocorrelation {most:.2f}): the curve misses the "
            "data in a pattern, and the bootstrap's intervals are then too narrow."
        )
    estimates = {each: value for part in parts for each, value in part.estimates.items()}
    draws = {each: values for part in parts for each, values in part.draws.items()}
    order = [each.name for each in estimates]
    shown = sorted(estimates, key=lambda each: order.index(each.name))
    objective = sum(part.minimum.objective for part in parts)
    moving, known = sum(not p.minimum.converged for p in parts), option("fixed", {"gamma": 0.25})
    if moving:
        warnings.append(
            "The search was still descending when it stopped, along a valley of the objective. "
            f"Fix a rate that you know (as in {known}), or simplify the model."
        )
    advice, stated = warnings[-1] if moving else "", phase_settings(phased)
    expected = np.hstack([part.expected(cases if is_counts else None) for part in parts])
    return Fit(
        model=phased.model,
        cases=cases,
        expected=expected[None, None],
        estimates={each.label: estimates[each] for each in shown},
        draws={each.label: draws[each] for each in shown if each in draws},
        objective=objective,
        checks=(Check("searches still descending", moving, "none", not moving, advice),),
        tables=_tables(parts, phases),
        remarks=(
            f"The objective, {_OBJECTIVES[kind]}, is {objective:,.7g}"
            f"{', added over the phases' if len(parts) > 1 else ''}.",
            f"Intervals are from {refits} bootstrap refits.",
            "The chance of a major outbreak and the final size hold if a phase's rates last.",
        ),
        warnings=tuple(warnings),
        settings=request.settings(engine="none", objective=kind, draws=refits, **stated),
        versions=request.versions(),
    )


def _tables(parts: list["SegmentFit"], phases: PhaseDates) -> dict[str, pd.DataFrame]:
    table = phases.to_frame().join(pd.DataFrame(row for part in parts for row in part.by_phase()))
    if len(parts) > 1:
        table.insert(3, "objective", [part.minimum.objective for part in parts])
    fitted = [each for part in parts for each in part.fitted()]
    by_day = {"fitted": fitted, "transmission": [each for p in parts for each in p.transmission()]}
    found = {name: pd.concat(each, ignore_index=True) for name, each in by_day.items() if each}
    return {"phases": table.fillna({"verdict": "n/a"})} | found


class SegmentFit:
    """`draws` has the bootstrap refits of each estimate that the data determine."""

    def __init__(self, segment: Segment, phases: PhaseDates, refits: int, rng: Generator) -> None:
        self._segment, self._phases = segment, phases
        self._model, self._origin = segment.phased.model, phases.bounds[segment.first]
        self.minimum, lower = search(segment, rng)
        point, self.warnings = self.minimum.point, []
        if not np.isfinite(self.minimum.objective):
            segment.solve(point[None])  # the solver says what is wrong
            raise EpibayesError(f"{self._model.name} explodes at every start. Check its rates.")
        if lower:
            values = (f"{k} = {rounded(float(v))}" for k, v in segment.values(lower.point).items())
            self.warnings.append(
                f"The objective is lower still at {listed(values)} ({rounded(lower.objective)} "
                f"against {rounded(self.minimum.objective)}), but that lies far outside the "
                f"priors, and is passed over. If such values can be, widen {option('priors')}."
            )
        local = Linearisation(segment, point)
        is_rounding = np.abs(local.residuals).max() <= 1e-6 * np.ptp(segment.observed)
        self.autocorrelation = 0.0 if is_rounding else local.autocorrelation
        again = local.bootstrap(refits, rng)
        self._points = np.vstack([point, again])
        self._people, self._total = segment.solve(self._points)

        nearby = self._quantities(np.vstack([point, point + _STEP * local.flat]))
        self.estimates = {each: float(values[0]) for each, values in nearby.items()}
        draws = self._quantities(again)
        loose = self._not_identified(local, draws)
        # Refits start at the estimate and stay there in a flat direction, which is no precision.
        loose |= {k for k, v in nearby.items() if np.any(abs(v - v[0]) > 0.01 * _STEP * abs(v[0]))}
        self.draws = {each: np.array(v)[None] for each, v in draws.items() if each not in loose}

    def _quantities(self, points: np.ndarray) -> Quantities:
        """The unknowns, and then what follows from them."""
        segment, values = self._segment, self._segment.values(points)
        found = {Parameter(each.name, each.index): values[each.label] for each in segment.unknowns}
        for phase in range(len(segment.bounds) - 1):
            index, rates = self._phases.index(segment.first + phase), segment.rates(values, phase)
            derived = derived_quantities(self._model, rates, segment.population, segment.initial)
            found |= {Parameter(k, index): np.full(len(points), v) for k, v in derived.items()}
        return found

    def _not_identified(self, local: Linearisation, draws: Quantities) -> set[Parameter]:
        """Those at a limit of the search, or for which far other values fit as well."""
        segment, point, groups = self._segment, self.minimum.point, local.groups()
        unknowns = list(self.estimates)[: len(point)]
        for each, prior in zip(unknowns, segment.ranges.values(), strict=True):
            bounds = [bound for bound in (prior.lower, prior.upper) if bound]
            is_rate = each.name in self._model.parameters
            if is_rate and np.isclose(self.estimates[each], bounds, 1e-4, 0).any():
                self.warnings.append(
                    f"{each.label} rests on a bound of its prior, {prior}. If it can lie beyond, "
                    f"widen {option('priors')}."
                )
        # Refits that press on a limit stay there too.
        held = np.flatnonzero(np.isclose(point, segment.limits, rtol=0, atol=1e-9).any(axis=0))
        if loose := {unknowns[k] for k in held if not any(k in group for group in groups)}:
            self.warnings.append(
                f"The search stopped at the limit of {listed(sorted(p.label for p in loose))}: "
                "the curve only comes nearer beyond it, so no interval is given. Fix it with "
                f"{option('fixed')}, or simplify the model."
            )
        for group in groups:
            others = local.equally_good(group[0])
            moving = {unknowns[k] for k in group} | {
                each
                for each, v in self._quantities(others).items()
                if each in draws and np.ptp(v) > 4 * np.std(draws[each]) + 0.01 * abs(v[0])
            }
            if not moving <= loose:
                self.warnings.append(_not_told_apart([p.label for p in unknowns if p in moving]))
            loose |= moving
        return loose

    def expected(self, counts: CaseSeries | None) -> np.ndarray:
        """Of every period of the counts, observed or not; or else each day's current cases."""
        days = np.arange(self._segment.bounds[-1]) + 1
        every = Series("", days, np.empty(0), self._model.prevalence)
        if counts:
            begins, ends = (days.astype(int) for days in day_spans(counts))
            every = Series("", ends, counts.count, self._segment.series[0].people, begins)
        return every.expected(self._people, self._total)[0]

    def fitted(self) -> Iterator[pd.DataFrame]:
        for series in self._segment.series:
            dates = self._origin + series.ends * DAY
            columns = {"date": dates, "series": series.name, "observed": series.values}
            fitted = series.base + series.expected(self._people, self._total)[0]
            yield pd.DataFrame(columns | {"fitted": fitted, "phase": self._phases.of(dates) + 1})

    def transmission(self) -> Iterator[pd.DataFrame]:
        """R(t). It has no interval in a phase whose R0 has none; or without an R0, any estimate."""
        segment, model = self._segment, self._model
        days = self._origin + np.arange(1, segment.bounds[-1] + 1) * DAY
        phase, values = self._phases.of(days), segment.values(self._points)
        known = at_midday(self._people) | segment.phased.by_phase(values, phase)
        tables = transmission_tables(model, days, known, segment.population, of_estimate=True)
        needed = {each for each in self.estimates if each.name == "R0"} or {*self.estimates}
        for table in tables.values():
            intervals = table.columns.drop(["date", "R", "growth", "doubling"])
            for each in needed - self.draws.keys():
                table.loc[np.isin(phase + 1, each.index or phase + 1), intervals] = np.nan
            yield table

    def by_phase(self) -> Iterator[dict[str, Any]]:
        """What the theory says of each phase's rates, from the state at its start."""
        segment, model, population = self._segment, self._model, self._segment.population
        values = {label: float(v) for label, v in segment.values(self.minimum.point).items()}
        for phase, day in enumerate(segment.bounds[:-1]):
            state = {name: max(float(each[0, day]), 0.0) for name, each in self._people.items()}
            rates = segment.rates(values, phase)
            others = {name: state[name] for name in model.compartments[1:]}
            try:
                known = theory(model, rates, population=population, initial=others)
            except EpibayesError:
                yield {}
                continue
            row: dict[str, Any] = {"R0": known.R0}
            # Else the theory would count those who have left as susceptible.
            if abs(sum(state[name] for name in model.people) / population - 1) <= 1e-3:
                row |= {"effective_R": known.effective_R, "major_outbreak": known.major_outbreak}
                row["final_size"] = known.final_size
                row["verdict"] = "grows" if known.grows else "does not grow"
            yield {name: np.nan if value is None else value for name, value in row.items()}


def _not_told_apart(names: list[str]) -> str:
    fault = f"cannot tell {listed(names)} apart" if names[1:] else f"do not determine {names[0]}"
    return (
        f"The data {fault}: quite other values fit as well, so no interval is given. If you know "
        f"{'one' if names[1:] else 'it'}, give it with {option('fixed')} or {option('initial')}."
    )
