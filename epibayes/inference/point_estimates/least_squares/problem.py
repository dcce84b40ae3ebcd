"""From a request to the segments that least squares fits."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from epibayes.errors import EpibayesError
from epibayes.inference import state_tables
from epibayes.inference.phase_priors import lacks_prior, model_with_priors, phased_model
from epibayes.inference.phases import PhaseDates
from epibayes.inference.point_estimates.least_squares.curves import INITIAL, Segment, Series
from epibayes.inference.request import Request
from epibayes.inference.state_tables import as_series, early_state, starting_state
from epibayes.model.building.build import over_stages
from epibayes.model.building.checks import check_initial
from epibayes.model.compartments.declaration import INITIAL_INFECTED, Model
from epibayes.model.compartments.flows import POPULATION
from epibayes.model.compartments.shares import is_share
from epibayes.model.parameters import Parameter
from epibayes.model.phased_model import PhasedModel
from epibayes.model.priors import Prior
from epibayes.series.cases import DAY, day_spans, usable
from epibayes.series.states import StateTable
from epibayes.spelling import option


def build_segments(request: Request) -> tuple[PhaseDates, list[Segment]]:
    request = replace(request, model=_with_ranges(request))
    model, data = model_with_priors(request), request.data
    state_tables.check_fixed(model, request.population)
    if is_table := isinstance(data, StateTable):
        state_tables.require_recoveries(data, "least-squares")
    ends = data.dates[[0, -1]] if is_table else (data.start[0] - DAY, data.end[-1])
    phases, build = request.phases(*ends), _of_table if is_table else _of_counts
    return phases, build(request, phased_model(request, model, phases, every_rate=True), phases)


def _with_ranges(request: Request) -> Model:
    """A prior only says where to search, so a rate without one gets a wide range."""
    model, priors = request.model, {}
    ones = dict.fromkeys(model.parameters, 1.0) | early_state(model, request.population)
    for name in (name for name in model.parameters if lacks_prior(request, name)):
        # Around the value that moves a fifth of a person a day, for one case.
        rate = max(abs(flow.rate_at(ones)) for flow in model.parsed_flows if flow.uses(name))
        wide = f"lognormal({np.log(0.2 / rate) if 0 < rate < np.inf else -1.6:.1f}, 2.5)"
        priors[name] = "uniform(0, 1)" if is_share(name, model.parsed_flows) else wide
    return model.replace(priors=priors | model.priors)


def _of_table(request: Request, phased: PhasedModel, phases: PhaseDates) -> list[Segment]:
    """A segment for each phase, which starts from the table's own row."""
    model, table, population = phased.model, request.data, request.population
    state_tables.require_named(model, "incidence")
    if request.initial and len(phases) > 1:
        raise EpibayesError(f"Each phase starts from its own row. Leave {option('initial')} out.")
    dead, kind, segments = state_tables.dead_compartment(model), str(request.objective), []
    for number, (first, last) in enumerate(pairwise(phases.offsets)):
        if np.isnan(table.active[first]):
            lack = f"the row of {table.dates[first]}, which is the starting state, is empty"
            raise phases.without_data(number, lack)
        if table.confirmed[first] >= population:
            raise phases.without_data(number, "everyone is confirmed at the start")
        initial = starting_state(model, table, first)
        initial |= model.spread_over_stages(request.initial or {})
        check_initial(model, replace(as_series(model, table, None), initial=initial))
        initial.pop(model.compartments[0], None)
        span, never = slice(first, last + 1), population - table.confirmed
        series = [_column("never confirmed", never[span], base=never[first], sign=-1)]
        series.append(_column("current cases", table.active[span], people=model.prevalence))
        if dead and table.deaths is not None:
            series.append(_column("deaths", table.deaths[span], people=(dead,)))
        latent = [name for name in model.infected if name not in (*initial, *model.prevalence)]
        index = phases.index(number)
        unknowns = [each for each in phased.free if each.index == index]
        unknowns += _unknown_initial(latent, index, table.active[first], population)
        bounds, rows = (0, last - first), len(series[1].ends) + 1
        segment = Segment(phased, number, population, initial, bounds, series, unknowns, kind, rows)
        later = table.dates[first:][table.active[first:] > 0]
        _check_segment(segment, phases, later[0] if later.size else None)
        segments.append(segment)
    return segments


def _column(name: str, values: np.ndarray, **meaning: Any) -> Series:
    ends = 1 + np.flatnonzero(~np.isnan(values[1:]))
    return Series(name, ends, values[ends], **meaning)


def _of_counts(request: Request, phased: PhasedModel, phases: PhaseDates) -> list[Segment]:
    """One segment: counts do not say where a phase starts, so it goes on from the one before."""
    model, population, unknowns = phased.model, request.population, list(phased.free)
    cases = over_stages(model, as_series(model, request.data, request.initial))
    check_initial(model, cases)
    state_tables.require_named(model, cases.observe)
    used = usable(cases)
    if np.any(cases.count > population) or not cases.count[used].any():
        raise EpibayesError(
            f"The counts of {cases.name} are all zero, or one is above the population.\n"
            "Check the column, the population and the dates that were read."
        )
    begins, ends = (days[used].astype(int) for days in day_spans(cases))
    series = Series("new cases", ends, cases.count[used], (), begins)
    if cases.observe == "prevalence":
        series = replace(series, name="current cases", people=model.prevalence)
    for phase, count in enumerate(np.bincount(phases.of(cases.end[used]), minlength=len(phases))):
        if count < (rates := sum(each.index == phases.index(phase) for each in phased.free)):
            raise phases.without_data(phase, f"the counts ({count}) are too few for {rates} rates")
    initial = {k: v for k, v in cases.initial.items() if k != model.compartments[0]}
    if not initial.keys() & model.infected:
        if INITIAL_INFECTED in request.model.fixed:
            example = option("initial", {"I": 10})
            raise EpibayesError(f"Give {INITIAL_INFECTED} by compartment, as in {example}.")
        unknowns += _unknown_initial(model.infected, (), series.values[:3].mean(), population)
    bounds, kind = phases.offsets.tolist(), str(request.objective)
    segment = Segment(phased, 0, population, initial, bounds, [series], unknowns, kind, len(ends))
    _check_segment(segment, phases)
    return [segment]


def _unknown_initial(
    names: Sequence[str], index: tuple[int, ...], near: float, population: float
) -> list[Parameter]:
    centre = float(np.log(np.clip(near, 1, population / 10)))
    prior = Prior("lognormal", (centre, 2.0), 0, population / max(len(names), 1))
    return [Parameter(INITIAL + name, index, prior=prior) for name in names]


def _check_segment(segment: Segment, phases: PhaseDates, first_case: Any = None) -> None:
    model, phase = segment.phased.model, segment.first
    count, unknowns = len(segment.observed), len(segment.unknowns)
    if not unknowns:
        raise EpibayesError(f"In {phases.name(phase)}, every rate is fixed. Free one.")
    if count <= unknowns:
        raise phases.without_data(phase, f"{count} numbers are too few for {unknowns} unknowns")
    typical = {name: r.quantile(0.5) for name, r in segment.ranges.items()}
    state = dict.fromkeys(model.compartments, 0.0) | segment.start(typical)
    state |= dict.fromkeys((model.compartments[0], POPULATION), segment.population)
    values = segment.rates(typical, 0) | state
    arrivals = [f.rate_at(values) for f in model.parsed_flows if f.target in model.infected]
    if model.infected and not any(state[name] for name in model.infected) and not any(arrivals):
        when = "at the start" if first_case is None else f"before {first_case}"
        lack = f"nobody is infectious {when}, so nothing can spread"
        if first_case is not None and phase == 0 and first_case < phases.bounds[1]:
            start = option("start", first_case)
            raise EpibayesError(f"In {phases.name(0)}, {lack}.\nRead the data with {start}.")
        raise phases.without_data(phase, lack)
