"""Least squares from many starts, with bootstrap intervals and what follows for each phase."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError, listed, unknown
from epibayes.inference.phase_priors import phase_settings
from epibayes.inference.phases import PhaseDates
from epibayes.inference.point_estimates.least_squares import curves, problem, uncertainty
from epibayes.inference.point_estimates.least_squares.curves import Segment, Series
from epibayes.inference.point_estimates.least_squares.descent import OBJECTIVES, Minimum, search
from epibayes.inference.request import Request
from epibayes.inference.state_tables import as_series
from epibayes.model.compartments.reproduction import derived_quantities
from epibayes.model.parameters import Parameter
from epibayes.results.checks import Check
from epibayes.results.effective_r import at_midday, transmission_tables
from epibayes.results.fit import Fit
from epibayes.series.cases import DAY, CaseSeries, day_spans
from epibayes.series.quality import data_warnings
from epibayes.series.states import state_warnings
from epibayes.simulation.analytic.theory import theory
from epibayes.spelling import option
from epibayes.text import rounded

_REFITS = 500
_HIGH_AUTOCORRELATION = 0.5
_MEANING = {
    "squares": "the sum of squared residuals",
    "norms": "the sum of each series' residual norm, over the number of rows",
}


@dataclass
class _Found:
    """What the segments add up to."""

    estimates: dict[Parameter, float] = field(default_factory=dict)
    draws: dict[Parameter, np.ndarray] = field(default_factory=dict)
    phases: list[dict[str, Any]] = field(default_factory=list)
    fitted: list[pd.DataFrame] = field(default_factory=list)
    transmission: list[pd.DataFrame] = field(default_factory=list)
    curves: list[np.ndarray] = field(default_factory=list)
    ends: list[Minimum] = field(default_factory=list)
    autocorrelation: float = 0.0
    warnings: list[str] = field(default_factory=list)


def fit_squares(request: Request) -> Fit:
    kind, data = request.objective or OBJECTIVES[0], request.data
    if kind not in OBJECTIVES:
        raise unknown("objective", kind, OBJECTIVES)
    phases, segments = problem.build_segments(request)
    model, is_counts = segments[0].phased.model, isinstance(data, CaseSeries)
    cases, refits = as_series(model, data, request.initial), request.draws or _REFITS
    found = _Found(warnings=data_warnings(data) if is_counts else state_warnings(data))

    request.progress.stage("searching", len(segments))
    for first, segment in enumerate(segments):
        rng = np.random.default_rng([request.seed, first])
        end, lower = search(segment, kind, rng)
        found.ends.append(end)
        if not np.isfinite(end.objective):
            segment.solve(end.point[None])  # the solver says what is wrong
            raise EpibayesError(f"{model.name} explodes at every start. Check its rates.")
        if lower:
            where = f" in {phases.name(first)}" if len(segments) > 1 else ""
            found.warnings.append(_passed_over(segment, end, lower, where))
        local = uncertainty.linearise(segment, kind, point := end.point)
        again = uncertainty.bootstrap(segment, kind, point, local, refits, rng)
        _add_estimates(found, segment, kind, point, again, local, len(phases))
        _add_curves(found, segment, np.vstack([point, again]), phases, cases if is_counts else None)
        request.progress.reach(first + 1)

    if found.autocorrelation > _HIGH_AUTOCORRELATION:
        found.warnings.append(
            f"The residuals run in streaks (autocorrelation {found.autocorrelation:.2f}): the "
            "curve misses the data in a pattern, and the bootstrap's intervals are then too narrow."
        )
    table = pd.concat([phases.to_frame(), pd.DataFrame(found.phases)], axis=1)
    if "verdict" in table:
        table["verdict"] = table["verdict"].fillna("n/a")
    if len(segments) > 1:
        table.insert(3, "objective", [end.objective for end in found.ends])
    objective = sum(end.objective for end in found.ends)
    order = [each.name for each in found.estimates]
    shown = sorted(found.estimates, key=lambda each: order.index(each.name))
    tables = {"phases": table, "fitted": pd.concat(found.fitted, ignore_index=True)}
    tables |= {"transmission": _transmission(found, phases)} if found.transmission else {}
    check, stated = _check_converged(found.ends), phase_settings(segments[0].phased)
    return Fit(
        model=model,
        cases=cases,
        expected=np.concatenate(found.curves)[None, None],
        estimates={each.label: found.estimates[each] for each in shown},
        draws={each.label: found.draws[each] for each in shown if each in found.draws},
        objective=objective,
        checks=(check,),
        tables=tables,
        remarks=(
            f"The objective, {_MEANING[kind]}, is {objective:,.7g}"
            f"{', added over the phases' if len(segments) > 1 else ''}.",
            f"Intervals are from {refits} bootstrap refits.",
            "The chance of a major outbreak and the final size hold if a phase's rates last.",
        ),
        warnings=(*found.warnings, *filter(None, [check.advice])),
        settings=request.settings(engine="none", objective=kind, draws=refits, **stated),
        versions=request.versions(),
    )


def _transmission(found: _Found, phases: PhaseDates) -> pd.DataFrame:
    """R(t) has no interval in a phase whose R0 has none; or without an R0, any estimate."""
    table = pd.concat(found.transmission, ignore_index=True)
    needed = [each for each in found.estimates if each.name == "R0"] or found.estimates
    unsure = [
        k
        for each in needed
        if each not in found.draws
        for k in each.index or range(1, len(phases) + 1)
    ]
    rows = np.isin(phases.of(table["date"].to_numpy()) + 1, unsure)
    table.loc[rows, table.columns.drop(["date", "R", "growth", "doubling"])] = np.nan
    return table


def _passed_over(segment: Segment, end: Minimum, lower: Minimum, where: str) -> str:
    values = listed(f"{k} = {rounded(float(v))}" for k, v in segment.values(lower.point).items())
    return (
        f"The objective{where} is lower still at {values} ({rounded(lower.objective)} against "
        f"{rounded(end.objective)}), but that lies far outside the priors, and is passed over. "
        f"If such values are possible, widen {option('priors')}."
    )


def _check_converged(every: list[Minimum]) -> Check:
    moving, known = sum(not end.converged for end in every), option("fixed", {"gamma": 0.25})
    advice = (
        "The search was still descending when it stopped, along a valley of the objective. "
        f"Fix a rate that you know (as in {known}), or simplify the model."
    )
    return Check("searches still descending", moving, "none", not moving, advice if moving else "")


def _quantities(segment: Segment, points: np.ndarray, phases: int) -> dict[Parameter, np.ndarray]:
    """The unknowns, and then what follows from them."""
    model, values = segment.phased.model, segment.values(points)
    found = {Parameter(each.name, each.index): values[each.label] for each in segment.unknowns}
    for phase in range(len(segment.bounds) - 1):
        index = (segment.first + phase + 1,) if phases > 1 else ()
        rates = segment.rates(values, phase)
        for name, value in derived_quantities(
            model, rates, segment.population, segment.initial
        ).items():
            found[Parameter(name, index)] = np.broadcast_to(value, len(points))
    return found


def _add_estimates(
    found: _Found,
    segment: Segment,
    kind: str,
    point: np.ndarray,
    refits: np.ndarray,
    local: uncertainty.Linearisation,
    phases: int,
) -> None:
    step, groups = 1e-3, local.groups()
    nearby = _quantities(segment, np.vstack([point, point + step * local.flat]), phases)
    draws, unknowns = _quantities(segment, refits, phases), list(nearby)[: len(point)]
    # Refits that press on a limit stay there too.
    held = np.isclose(point, segment.limits, rtol=0, atol=1e-9).any(axis=0)
    loose = {unknowns[k] for k in np.flatnonzero(held) if not any(k in group for group in groups)}
    for each, prior in zip(unknowns, segment.ranges.values(), strict=True):
        bounds = [bound for bound in (prior.lower, prior.upper) if bound]
        if (
            each.name in segment.phased.by_rate
            and np.isclose(nearby[each][0], bounds, 1e-4, 0).any()
        ):
            found.warnings.append(
                f"{each.label} rests on a bound of its prior, {prior}. If it can lie beyond, widen "
                f"{option('priors')}."
            )
    if loose:
        found.warnings.append(
            f"The search stopped at the limit of {listed(sorted(each.label for each in loose))}: "
            "the curve only comes nearer beyond it, so no interval is given. Fix it with "
            f"{option('fixed')}, or simplify the model."
        )
    for group in groups:
        others = uncertainty.equally_good(segment, kind, point, local, group[0])
        moving = {unknowns[k] for k in group} | {
            each
            for each, values in _quantities(segment, others, phases).items()
            if each in draws and np.ptp(values) > 4 * np.std(draws[each]) + 0.01 * abs(values[0])
        }
        if not moving <= loose:
            found.warnings.append(_not_identified([p.label for p in unknowns if p in moving]))
        loose |= moving
    for each, values in nearby.items():
        found.estimates[each] = float(values[0])
        # Refits start at the estimate and stay there in a flat direction, which is no precision.
        is_flat = np.any(np.abs(values - values[0]) > 0.01 * step * np.abs(values[0]))
        if each in draws and each not in loose and not is_flat:
            found.draws[each] = np.array(draws[each])[None]
    if np.abs(local.residuals).max() > 1e-6 * np.ptp(segment.observed):  # else they are rounding
        found.autocorrelation = max(found.autocorrelation, local.autocorrelation)


def _not_identified(names: list[str]) -> str:
    fault = f"cannot tell {listed(names)} apart" if names[1:] else f"do not determine {names[0]}"
    return (
        f"The data {fault}: quite other values fit as well, so no interval is given. If you know "
        f"{'one' if names[1:] else 'it'}, give it with {option('fixed')} or {option('initial')}."
    )


def _add_curves(
    found: _Found,
    segment: Segment,
    points: np.ndarray,
    phases: PhaseDates,
    counts: CaseSeries | None,
) -> None:
    """`points` are the estimate and then any refits, which only R(t) uses."""
    model, values, origin = (
        segment.phased.model,
        segment.values(points[0]),
        phases.bounds[segment.first],
    )
    people, total = segment.solve(points)
    days = origin + np.arange(1, segment.bounds[-1] + 1) * DAY
    known = at_midday(people) | segment.phased.by_phase(segment.values(points), phases.of(days))
    found.transmission += transmission_tables(
        model, days, known, segment.population, of_estimate=True
    ).values()
    for phase, day in enumerate(segment.bounds[:-1]):
        state = {name: max(float(people[name][0, day]), 0.0) for name in model.compartments}
        rates = {name: float(value) for name, value in segment.rates(values, phase).items()}
        found.phases.append(_outlook(segment, rates, state))
    for series in segment.series:
        dates = origin + series.ends * DAY
        columns = {"date": dates, "series": series.name, "observed": series.values}
        fitted = series.base + curves.expected(series, people, total)[0]
        columns |= {"fitted": fitted, "phase": phases.of(dates) + 1}
        found.fitted.append(pd.DataFrame(columns))
    # Every period has an expected count, whether or not it was observed.
    every = Series("", np.arange(segment.bounds[-1]) + 1, np.empty(0), model.prevalence)
    if counts:
        begins, ends = (days.astype(int) for days in day_spans(counts))
        every = Series("", ends, counts.count, segment.series[0].people, begins)
    found.curves.append(curves.expected(every, people, total)[0])


def _outlook(
    segment: Segment, rates: Mapping[str, float], state: Mapping[str, float]
) -> dict[str, Any]:
    model, population = segment.phased.model, segment.population
    others = {name: state[name] for name in model.compartments[1:]}
    try:
        known = theory(model, rates, population=population, initial=others)
    except EpibayesError:
        return {}
    if abs(sum(state[name] for name in model.people) / population - 1) > 1e-3:
        # The theory would count those who have left as susceptible.
        return {"R0": np.nan if known.R0 is None else known.R0}
    numbers = {"R0": known.R0, "effective_R": known.effective_R}
    numbers |= {"major_outbreak": known.major_outbreak, "final_size": known.final_size}
    row = {name: np.nan if value is None else value for name, value in numbers.items()}
    return row | {"verdict": "grows" if known.grows else "does not grow"}
