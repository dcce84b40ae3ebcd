"""The least-squares method: a fit to each segment of the data, joined into one Fit."""

import numpy as np
import pandas as pd

from epibayes.errors import unknown
from epibayes.inference.phase_priors import phase_settings
from epibayes.inference.phases import PhaseDates
from epibayes.inference.point_estimates.least_squares.descent import OBJECTIVES, Minimum
from epibayes.inference.point_estimates.least_squares.problem import build_segments
from epibayes.inference.point_estimates.least_squares.segment_fit import SegmentFit
from epibayes.inference.request import Request
from epibayes.inference.state_tables import as_series
from epibayes.results.fit import Fit
from epibayes.results.fit_data import Check
from epibayes.series.cases import CaseSeries
from epibayes.series.quality import data_warnings
from epibayes.series.states import state_warnings
from epibayes.spelling import option

_REFITS = 500
_HIGH_AUTOCORRELATION = 0.5
_MEANING = {
    "squares": "the sum of squared residuals",
    "norms": "the sum of each series' residual norm, over the number of rows",
}


def fit_squares(request: Request) -> Fit:
    kind, data = request.objective or OBJECTIVES[0], request.data
    if kind not in OBJECTIVES:
        raise unknown("objective", kind, OBJECTIVES)
    phases, segments = build_segments(request)
    phased, is_counts = segments[0].phased, isinstance(data, CaseSeries)
    cases, refits = as_series(phased.model, data, request.initial), request.draws or _REFITS

    request.progress.stage("searching", len(segments))
    parts = []
    for segment in segments:
        rng = np.random.default_rng([request.seed, segment.first])
        parts.append(SegmentFit(segment, phases, kind, refits, rng))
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
    check, stated = _check_converged([part.minimum for part in parts]), phase_settings(phased)
    expected = np.hstack([part.expected(cases if is_counts else None) for part in parts])
    return Fit(
        model=phased.model,
        cases=cases,
        expected=expected[None, None],
        estimates={each.label: estimates[each] for each in shown},
        draws={each.label: draws[each] for each in shown if each in draws},
        objective=objective,
        checks=(check,),
        tables=_tables(parts, phases),
        remarks=(
            f"The objective, {_MEANING[kind]}, is {objective:,.7g}"
            f"{', added over the phases' if len(parts) > 1 else ''}.",
            f"Intervals are from {refits} bootstrap refits.",
            "The chance of a major outbreak and the final size hold if a phase's rates last.",
        ),
        warnings=(*warnings, *filter(None, [check.advice])),
        settings=request.settings(engine="none", objective=kind, draws=refits, **stated),
        versions=request.versions(),
    )


def _tables(parts: list[SegmentFit], phases: PhaseDates) -> dict[str, pd.DataFrame]:
    table = phases.to_frame().join(pd.DataFrame(row for part in parts for row in part.by_phase()))
    if len(parts) > 1:
        table.insert(3, "objective", [part.minimum.objective for part in parts])
    fitted = [each for part in parts for each in part.fitted()]
    by_day = {"fitted": fitted, "transmission": [each for p in parts for each in p.transmission()]}
    found = {name: pd.concat(each, ignore_index=True) for name, each in by_day.items() if each}
    return {"phases": table.fillna({"verdict": "n/a"})} | found


def _check_converged(every: list[Minimum]) -> Check:
    moving, known = sum(not end.converged for end in every), option("fixed", {"gamma": 0.25})
    advice = (
        "The search was still descending when it stopped, along a valley of the objective. "
        f"Fix a rate that you know (as in {known}), or simplify the model."
    )
    return Check("searches still descending", moving, "none", not moving, advice if moving else "")
