"""Least squares from many starts, with bootstrap intervals and what follows for each phase."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError, listed, unknown
from epibayes.inference.phases import Phases
from epibayes.inference.point_estimates.least_squares import problem
from epibayes.inference.point_estimates.least_squares.curves import (
    SEEDED,
    Series,
    Stretch,
    expected,
)
from epibayes.inference.point_estimates.least_squares.descent import OBJECTIVES, End, search
from epibayes.inference.point_estimates.least_squares.uncertainty import (
    Local,
    bootstrap,
    linearise,
    rivals,
)
from epibayes.inference.request import Request
from epibayes.inference.state_tables import as_series
from epibayes.model.compartments.reproduction import derived_quantities
from epibayes.results.checks import Check
from epibayes.results.draws import base_name, in_phase
from epibayes.results.fit import Fit
from epibayes.series.cases import DAY, CaseSeries, day_spans
from epibayes.series.quality import data_warnings
from epibayes.series.states import state_warnings
from epibayes.simulation.analytic.theory import theory
from epibayes.text import rounded

_REFITS = 500
_CARRYING = 0.5
_MEANING = {
    "squares": "the sum of squared residuals",
    "norms": "the sum of each series' residual norm, over the number of rows",
}


@dataclass
class _Found:
    """What the stretches add up to."""

    estimates: dict[str, float] = field(default_factory=dict)
    draws: dict[str, np.ndarray] = field(default_factory=dict)
    phases: list[dict[str, Any]] = field(default_factory=list)
    fitted: list[pd.DataFrame] = field(default_factory=list)
    curves: list[np.ndarray] = field(default_factory=list)
    ends: list[End] = field(default_factory=list)
    carry: float = 0.0
    warnings: list[str] = field(default_factory=list)


def fit_squares(request: Request) -> Fit:
    kind, data = request.objective or OBJECTIVES[0], request.data
    if kind not in OBJECTIVES:
        raise unknown("objective", kind, OBJECTIVES)
    model, is_counts = problem.with_ranges(request), isinstance(data, CaseSeries)
    phases, stretches = (problem.pose_counts if is_counts else problem.pose_table)(request, model)
    cases, refits = as_series(model, data, request.initial), request.draws or _REFITS
    found = _Found(warnings=data_warnings(data) if is_counts else state_warnings(data))

    request.progress.stage("searching", len(stretches))
    for first, stretch in enumerate(stretches):
        rng = np.random.default_rng([request.seed, first])
        end, lower = search(stretch, kind, rng)
        found.ends.append(end)
        if not np.isfinite(end.objective):
            stretch.course(end.point[None])  # the solver says what is wrong
            raise EpibayesError(f"{model.name} explodes at every start. Check its rates.")
        if lower:
            where = f" in {phases.name(first)}" * (len(stretches) > 1)
            found.warnings.append(_passed_over(stretch, end, lower, where))
        local = linearise(stretch, kind, point := end.point)
        again = bootstrap(stretch, kind, point, local, refits, rng)
        loose = [(g, rivals(stretch, kind, point, local, g[0])) for g in local.groups()]
        _add_estimates(found, stretch, point, again, local, loose, first, phases)
        _add_curves(found, stretch, point, first, phases, cases if is_counts else None)
        request.progress.reach(first + 1)

    if found.carry > _CARRYING:
        found.warnings.append(
            f"The residuals run in streaks (autocorrelation {found.carry:.2f}): the curve misses "
            "the data in a pattern, and the bootstrap's intervals are then too narrow."
        )
    table = pd.concat([phases.to_frame(), pd.DataFrame(found.phases)], axis=1)
    if "verdict" in table:
        table["verdict"] = table["verdict"].fillna("n/a")
    if len(stretches) > 1:
        table.insert(3, "objective", [end.objective for end in found.ends])
    objective = sum(end.objective for end in found.ends)
    order = list(dict.fromkeys(map(base_name, found.estimates)))
    names = sorted(found.estimates, key=lambda name: order.index(base_name(name)))
    check = _check_settled(found.ends)
    return Fit(
        model=model,
        cases=cases,
        expected=np.concatenate(found.curves)[None, None],
        estimates={name: found.estimates[name] for name in names},
        draws={name: found.draws[name] for name in names if name in found.draws},
        objective=objective,
        checks=(check,),
        tables={"phases": table, "fitted": pd.concat(found.fitted, ignore_index=True)},
        remarks=(
            f"The objective, {_MEANING[kind]}, is {objective:,.7g}"
            f"{', added over the phases' * (len(stretches) > 1)}.",
            f"Intervals are from {refits} bootstrap refits.",
            "The chance of a major outbreak and the final size hold if a phase's rates last.",
        ),
        warnings=(*found.warnings, *[check.advice] * (not check.passed)),
        settings=request.settings(engine="none", objective=kind, draws=refits),
        versions=request.versions(),
    )


def _passed_over(stretch: Stretch, end: End, lower: End, where: str) -> str:
    values = listed(f"{k} = {rounded(float(v))}" for k, v in stretch.values(lower.point).items())
    return (
        f"The objective{where} is lower still at {values} ({rounded(lower.objective)} against "
        f"{rounded(end.objective)}), but that lies far outside the priors, and is passed over. "
        "If such values are possible, widen --prior."
    )


def _check_settled(every: list[End]) -> Check:
    moving = sum(not end.settled for end in every)
    advice = (
        "The search was still descending when it stopped, along a valley of the objective. "
        "Fix a rate that you know (as in --set gamma=0.25), or simplify the model."
    )
    return Check("searches still descending", moving, "none", not moving, advice * bool(moving))


def _quantities(stretch: Stretch, points: np.ndarray, first: int, phases: int) -> dict[str, Any]:
    """The unknowns and what follows from them, under the names that the fit gives them."""
    model, values, inner = stretch.model, stretch.values(points), len(stretch.bounds) - 1
    found = {k if inner > 1 else in_phase(k, first, phases): v for k, v in values.items()}
    for phase in range(inner):
        rates = model.fixed | stretch.rates(values, phase)
        derived = derived_quantities(model, rates, stretch.population, stretch.initial)
        for name, value in derived.items():
            found[in_phase(name, first + phase, phases)] = np.broadcast_to(value, len(points))
    return found


def _add_estimates(
    found: _Found,
    stretch: Stretch,
    point: np.ndarray,
    refits: np.ndarray,
    local: Local,
    groups: list[tuple[list[int], np.ndarray]],
    first: int,
    phases: Phases,
) -> None:
    step = 1e-3
    nearby = _quantities(stretch, np.vstack([point, point + step * local.flat]), first, len(phases))
    draws = _quantities(stretch, refits, first, len(phases))
    labels = list(nearby)[: len(point)]
    # Refits that press on a limit stay there too.
    held = np.isclose(point, stretch.limits, rtol=0, atol=1e-9).any(axis=0)
    loose = {labels[k] for k in np.flatnonzero(held) if not any(k in g for g, _ in groups)}
    for label, prior in zip(labels, stretch.ranges.values(), strict=True):
        bounds = [bound for bound in (prior.lower, prior.upper) if bound]
        if not label.startswith(SEEDED) and np.isclose(nearby[label][0], bounds, 1e-4, 0).any():
            found.warnings.append(
                f"{label} rests on a bound of its prior, {prior}. If it can lie beyond, widen "
                "--prior."
            )
    if loose:
        found.warnings.append(
            f"The search stopped at the limit of {listed(sorted(loose))}: the curve only comes "
            "nearer beyond it, so no interval is given. Fix it with --set, or simplify the model."
        )
    for group, others in groups:
        moving = {labels[k] for k in group} | {
            name
            for name, values in _quantities(stretch, others, first, len(phases)).items()
            if name in draws and np.ptp(values) > 4 * np.std(draws[name]) + 0.01 * abs(values[0])
        }
        if not moving <= loose:
            found.warnings.append(_not_told_apart([name for name in labels if name in moving]))
        loose |= moving
    for name, values in nearby.items():
        found.estimates[name] = float(values[0])
        # Refits start at the estimate and stay there in a flat direction, which is no precision.
        moves = np.any(np.abs(values - values[0]) > 0.01 * step * np.abs(values[0]))
        if name in draws and name not in loose and not moves:
            found.draws[name] = np.array(draws[name])[None]
    if np.abs(local.residuals).max() > 1e-6 * np.ptp(stretch.observed):  # else they are rounding
        found.carry = max(found.carry, local.carry)


def _not_told_apart(names: list[str]) -> str:
    fault = f"cannot tell {listed(names)} apart" if names[1:] else f"do not settle {names[0]}"
    return (
        f"The data {fault}: quite other values fit as well, so no interval is given. "
        f"If you know {'one' if names[1:] else 'it'}, fix it with --set or --initial."
    )


def _add_curves(
    found: _Found,
    stretch: Stretch,
    point: np.ndarray,
    first: int,
    phases: Phases,
    counts: CaseSeries | None,
) -> None:
    model, values = stretch.model, stretch.values(point)
    people, total = stretch.course(point[None])
    for phase, day in enumerate(stretch.bounds[:-1]):
        state = {name: max(float(people[name][0, day]), 0.0) for name in model.compartments}
        rates = {name: float(value) for name, value in stretch.rates(values, phase).items()}
        found.phases.append(_outlook(stretch, rates, state))
    for series in stretch.series:
        dates = phases.bounds[first] + series.ends * DAY
        columns = {"date": dates, "series": series.name, "observed": series.values}
        fitted = series.base + expected(series, people, total)[0]
        columns |= {"fitted": fitted, "phase": phases.of(dates) + 1}
        found.fitted.append(pd.DataFrame(columns))
    # Every period has an expected count, whether or not it was observed.
    every = Series("", np.arange(stretch.bounds[-1]) + 1, np.empty(0), model.prevalence)
    if counts:
        begins, ends = (days.astype(int) for days in day_spans(counts))
        every = Series("", ends, counts.count, stretch.series[0].people, begins)
    found.curves.append(expected(every, people, total)[0])


def _outlook(
    stretch: Stretch, rates: Mapping[str, float], state: Mapping[str, float]
) -> dict[str, Any]:
    model, population = stretch.model, stretch.population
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
