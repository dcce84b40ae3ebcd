"""Whether the population can hold the cases, in a model that counts no one twice."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from epibayes.errors import EpibayesError
from epibayes.inference.request import Request
from epibayes.inference.state_tables import as_series
from epibayes.model.building.build import over_stages
from epibayes.model.compartments.flows import POPULATION, Flow, reachable
from epibayes.model.families import Poisson
from epibayes.model.observation import Ascertainment, Delay, Observation
from epibayes.model.process import IMMUNE, parsed_priors
from epibayes.series.cases import CaseSeries, day_spans, usable
from epibayes.series.notes import Note
from epibayes.spelling import option

TOO_MANY_CASES = "more cases than people"  # the topic of the warning
_BEYOND_NOISE = 4  # sds of the total
_ENDS = (0.001, 0.999)  # of a prior
_TRIALS = 256


def check_totals(request: Request) -> list[str]:
    """An error for more cases than people, or a warning if noise could explain the excess."""
    if not isinstance(request.data, CaseSeries) or request.data.population is None:
        return []
    warnings: list[str] = []
    for cases, most in _limits(request):
        # A negative count corrects earlier ones, but a fit sees those as they were reported.
        counts = cases.count[usable(cases)]
        if cases.observe != "incidence" or counts.sum() <= most:
            continue
        seen = (
            f"{cases.name} has more cases than people who could be counted. There are "
            f"{counts.sum():,.0f} cases, but {request.model.name} counts no one twice, and allows "
            f"for at most {most:,.0f} in a population of {cases.population:,.0f}."
        )
        remedy = (
            f"Check {option('population')}, and that the counts are new cases, not running totals "
            "or rates. If people are infected more than once, use a model such as sirs."
        )
        if counts.sum() > most + min(_BEYOND_NOISE * _sd_of_total(counts), most):
            raise EpibayesError(f"{seen}\n{remedy}")
        doubt = "Noise in the counts could explain that; if not, R0 is far too high."
        warnings.append(Note(f"{seen} {doubt} {remedy}", TOO_MANY_CASES))
    return warnings


def _limits(request: Request) -> Iterator[tuple[CaseSeries, float]]:
    """Each series, with the highest total that the model can expect of it."""
    if request.method != "nuts":
        cases = over_stages(request.model, as_series(request.model, request.data, request.initial))
        new_cases = Observation("", cases, request.model.incidence, (), Poisson(), cases.start[0])
        yield cases, _most_counted(request, new_cases, cases, 0.0)
        return
    specification = request.specification
    highest = {label: prior.upper for label, prior in specification.priors.items()}
    highest |= specification.fixed
    first, immune = specification.observations[0].cases, specification.fixed.get(IMMUNE, 0.0)
    for each in specification.observations:
        share = highest[step.label] if (step := each.step(Ascertainment)) else 1.0
        yield each.cases, share * _most_counted(request, each, first, immune)


def _most_counted(request: Request, stream: Observation, first: CaseSeries, immune: float) -> float:
    """`first` has the state at time 0, and `immune` is a share of its susceptible."""
    model, population = request.model, request.population
    edges = [(flow.source, flow.target) for flow in model.parsed_flows]
    counted = [flow for flow in model.parsed_flows if flow.name in stream.counts]
    sources = [flow.source for flow in counted if flow.source]
    after = reachable((flow.target for flow in counted if flow.target), edges)
    if len(sources) < max(len(counted), 1) or after.intersection(sources):
        return np.inf
    before = reachable(sources, ((target, source) for source, target in edges))
    placed = {name: first.initial.get(name, 0.0) for name in model.people[1:]}
    susceptible = max(population - sum(placed.values()), 0)
    # With a delay, those who were infected just before time 0 are still to be reported.
    reached = before | {*model.infected} if stream.step(Delay) else before
    people = susceptible * (1 - immune) + sum(n for name, n in placed.items() if name in reached)
    births = [flow for flow in model.parsed_flows if not flow.source and flow.target in before]
    if not births:
        return people
    return people + day_spans(stream.cases)[1][-1] * _most_born(request, births)


def _most_born(request: Request, births: list[Flow]) -> float:
    """In a day, with each name at either end of its range: (1 - p) is highest at the low end."""
    model, population = request.model, request.population
    priors = {k: v for k, v in (request.priors or {}).items() if k in model.parameters}
    fixed = {k: v for k, v in (request.fixed or {}).items() if k in model.parameters}
    ends: dict[str, Any] = dict.fromkeys(model.compartments, (0, population))
    with suppress(EpibayesError):
        model = replace(request, priors=priors, fixed=fixed).with_priors()
        ends |= {name: prior.quantile(_ENDS) for name, prior in parsed_priors(model).items()}
    rng = np.random.default_rng(0)
    values: dict[str, Any] = dict.fromkeys(model.parameters, np.nan)  # no prior, so no limit
    values |= {name: rng.choice(pair, _TRIALS).astype(float) for name, pair in ends.items()}
    values |= model.fixed | fixed | {POPULATION: population}
    with np.errstate(all="ignore"):
        most = sum(np.max(flow.rate_at(values)) for flow in births)
    return np.inf if np.isnan(most) else float(most)


def _sd_of_total(counts: np.ndarray) -> float:
    """From how far each count lies from the mean of its neighbours, and at least Poisson's."""
    return float(np.sqrt(max(np.sum(np.diff(counts, 2) ** 2) / 6, counts.sum())))
