"""From a request to the stretches that least squares fits."""

from dataclasses import replace

import numpy as np

from epibayes.errors import EpibayesError
from epibayes.inference.phases import Phases
from epibayes.inference.point_estimates.least_squares.curves import SEEDED, Series, Stretch
from epibayes.inference.request import Request
from epibayes.inference.state_tables import (
    as_series,
    check_fixed,
    dead_compartment,
    require_recoveries,
    starting_state,
)
from epibayes.model.building.build import over_stages
from epibayes.model.building.checks import check_initial, check_parameters
from epibayes.model.compartments.catalogue import DEFAULT_PRIORS
from epibayes.model.compartments.declaration import INITIAL_INFECTED, Model
from epibayes.model.compartments.flows import POPULATION
from epibayes.model.compartments.roles import has_usual_role, is_share
from epibayes.model.priors import Prior
from epibayes.model.process import parsed_priors
from epibayes.results.draws import in_phase
from epibayes.series.cases import DAY, CaseSeries, day_spans, usable
from epibayes.series.states import StateTable


def with_ranges(request: Request) -> Model:
    """A prior only says where to search, so a rate without one gets a wide range."""
    model = request.model
    check_parameters(
        model.name, [*(request.priors or ()), *(request.fixed or ())], model.parameters
    )
    ones = dict.fromkeys([*model.parameters, *model.compartments], 1.0)
    ones |= dict.fromkeys((model.compartments[0], POPULATION), request.population)
    priors = {}
    for name in model.parameters:
        has_default = name in DEFAULT_PRIORS and has_usual_role(
            name, model.parsed_flows, model.infected
        )
        if not (has_default or name in model.priors or name in model.fixed):
            # Around the value that moves a fifth of a person a day, for one case.
            pace = max(abs(flow.rate_at(ones)) for flow in model.parsed_flows if flow.uses(name))
            centre = np.log(0.2 / pace) if 0 < pace < np.inf else -1.6
            is_a_share = is_share(name, model.parsed_flows)
            priors[name] = "uniform(0, 1)" if is_a_share else f"lognormal({centre:.1f}, 2.5)"
    declared = model.to_dict()
    declared["priors"] = priors | model.priors
    model = replace(request, model=Model(**declared)).with_priors()
    check_fixed(model, request.population)
    return model


def pose_table(request: Request, model: Model) -> tuple[Phases, list[Stretch]]:
    """A stretch for each phase, which starts from the table's own row."""
    table: StateTable = request.data
    require_recoveries(table, "least-squares")
    phases, population = request.phases(table.dates[0], table.dates[-1]), request.population
    _require(model, "incidence")
    if request.initial and len(phases) > 1:
        raise EpibayesError("Each phase starts from the table's own row. Leave --initial out.")
    dead, stretches = dead_compartment(model), []
    for number, (first, last) in enumerate(zip(phases.offsets, phases.offsets[1:], strict=False)):
        if np.isnan(table.active[first]):
            raise phases.without_data(
                number, f"the row of {table.dates[first]}, which is the starting state, is empty"
            )
        if table.confirmed[first] >= population:
            raise phases.without_data(number, "everyone is confirmed at the start")
        initial = starting_state(model, table, first) | model.spread_over_stages(
            request.initial or {}
        )
        check_initial(model, replace(as_series(model, table, None), initial=initial))
        initial.pop(model.compartments[0], None)

        def column(name: str, values: np.ndarray, first: int = first, last: int = last) -> Series:
            ends = 1 + np.flatnonzero(~np.isnan(values[first + 1 : last + 1]))
            return Series(name, ends, values[first + ends])

        never = population - table.confirmed
        series = [
            replace(column("never confirmed", never), base=never[first], sign=-1),
            replace(column("current cases", table.active), people=model.prevalence),
        ]
        if dead and table.deaths is not None:
            series.append(replace(column("deaths", table.deaths), people=(dead,)))
        latent = [name for name in model.infected if name not in (*initial, *model.prevalence)]
        ranges = parsed_priors(model) | _seeds(latent, table.active[first], population)
        stretch = Stretch(
            model=model,
            population=population,
            initial=initial,
            bounds=(0, last - first),
            series=series,
            ranges=ranges,
            rows=len(series[1].ends) + 1,
        )
        later = table.dates[first:][table.active[first:] > 0]
        _check_stretch(stretch, phases, number, later[0] if later.size else None)
        stretches.append(stretch)
    return phases, stretches


def pose_counts(request: Request, model: Model) -> tuple[Phases, list[Stretch]]:
    """One stretch: counts do not say where a phase starts, so it goes on from the one before."""
    cases: CaseSeries = over_stages(model, as_series(model, request.data, request.initial))
    check_initial(model, cases)
    _require(model, cases.observe)
    phases, used = request.phases(cases.start[0] - DAY, cases.end[-1]), usable(cases)
    if np.any(cases.count > request.population) or not cases.count[used].any():
        raise EpibayesError(
            f"The counts of {cases.name} are all zero, or one is above the population.\n"
            "Check --count, --population, --from and --to."
        )
    begins, ends = (days[used].astype(int) for days in day_spans(cases))
    is_prevalence = cases.observe == "prevalence"
    name = "current cases" if is_prevalence else "new cases"
    series = Series(name, ends, cases.count[used], model.prevalence * is_prevalence, begins)
    ranges = {
        in_phase(rate, phase, len(phases)): prior
        for rate, prior in parsed_priors(model).items()
        for phase in range(len(phases))
    }
    for phase, count in enumerate(np.bincount(phases.of(cases.end[used]), minlength=len(phases))):
        if count < len(model.priors):
            raise phases.without_data(
                phase, f"the counts ({count}) are too few for {len(model.priors)} rates"
            )
    initial = {k: v for k, v in cases.initial.items() if k != model.compartments[0]}
    if not initial.keys() & model.infected:
        if INITIAL_INFECTED in request.model.fixed:
            raise EpibayesError(f"Give {INITIAL_INFECTED} by compartment, as in --initial I=10.")
        ranges |= _seeds(list(model.infected), series.values[:3].mean(), request.population)
    stretch = Stretch(
        model=model,
        population=request.population,
        initial=initial,
        bounds=phases.offsets.tolist(),
        series=[series],
        ranges=ranges,
        rows=len(ends),
    )
    _check_stretch(stretch, phases, 0)
    return phases, [stretch]


def _seeds(names: list[str], near: float, population: float) -> dict[str, Prior]:
    centre = float(np.log(np.clip(near, 1, population / 10)))
    return {
        SEEDED + c: Prior("lognormal", (centre, 2.0), 0, population / len(names)) for c in names
    }


def _require(model: Model, observe: str) -> None:
    if not getattr(model, observe):
        raise EpibayesError(
            f"Cannot tell from the flows of {model.name} what its {observe} is.\n"
            f'Name it in the model: {observe} = "NAME".'
        )


def _check_stretch(
    stretch: Stretch, phases: Phases, phase: int, first_case: np.datetime64 | None = None
) -> None:
    model, count, unknowns = stretch.model, len(stretch.observed), len(stretch.ranges)
    if count <= unknowns:
        raise phases.without_data(phase, f"{count} numbers are too few for {unknowns} unknowns")
    typical = {name: r.quantile(0.5) for name, r in stretch.ranges.items()}
    state = dict.fromkeys(model.compartments, 0.0) | stretch.start(typical)
    state |= dict.fromkeys((model.compartments[0], POPULATION), stretch.population)
    values = model.fixed | stretch.rates(typical, 0) | state
    arrivals = [
        flow.rate_at(values) for flow in model.parsed_flows if flow.target in model.infected
    ]
    if model.infected and not any(state[name] for name in model.infected) and not any(arrivals):
        when = "at the start" if first_case is None else f"before {first_case}"
        lack = f"nobody is infectious {when}, so nothing can spread"
        if first_case is not None and phase == 0 and first_case < phases.bounds[1]:
            raise EpibayesError(f"In {phases.name(0)}, {lack}.\nStart with --from {first_case}.")
        raise phases.without_data(phase, lack)
