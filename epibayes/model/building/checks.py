"""What must hold before a model is fitted to a series."""

from collections.abc import Iterable, Sequence

import numpy as np

from epibayes.errors import EpibayesError, listed, unknown
from epibayes.model.compartments.declaration import INITIAL_INFECTED, INITIAL_SHARE, Model
from epibayes.model.compartments.flows import POPULATION, reachable
from epibayes.model.families import OVERDISPERSION
from epibayes.model.observation import Observation
from epibayes.model.specification import Specification
from epibayes.model.time_varying import Phases, Values
from epibayes.series.cases import CaseSeries, usable
from epibayes.spelling import option

_FEWEST_COUNTS = 5
_LARGEST_STAN_INTEGER = 2**31 - 1


def check_initial(model: Model, cases: CaseSeries) -> None:
    if cases.population is None:
        raise EpibayesError(
            f"The population of {cases.name} is not known.\n"
            f"Give it with {option('population', 'N', of='read_cases')}."
        )
    for name in cases.initial:
        if name not in model.compartments:
            kind = f"compartment of {model.name} in {option('initial')}:"
            raise unknown(kind, name, model.compartments)
    first = model.compartments[0]
    if first in model.infected and len(model.infected) < len(model.compartments):
        raise EpibayesError(
            f"The first compartment of {model.name} holds everyone at time 0, but {first} is "
            "infected.\nPut the susceptible first in its compartments."
        )
    occupied = [first, *(name for name, people in cases.initial.items() if people)]
    occupied += [flow.target for flow in model.parsed_flows if flow.target and not flow.source]
    filled = reachable(occupied, ((flow.source, flow.target) for flow in model.parsed_flows))
    for flow in model.parsed_flows:
        if flow.target in model.infected and flow.source not in (None, *filled, *model.infected):
            raise EpibayesError(
                f"{flow.source} starts empty and nothing fills it, so it can never be infected.\n"
                f"Give its size with {option('initial', {flow.source: 'N'})}."
            )
    rest = cases.population - sum(cases.initial.get(name, 0.0) for name in model.people[1:])
    if rest <= 0:
        raise EpibayesError(
            f"The initial state leaves none of the {cases.population:,.0f} people for {first}.\n"
            f"Lower {option('initial')}, or raise {option('population')}."
        )
    if abs(cases.initial.get(first, rest) - rest) > 0.5:
        raise EpibayesError(
            f"The initial state does not add up to the population of {cases.population:,.0f}.\n"
            f"Leave {first} out: it takes the rest. To start with people immune, use "
            f"{option('initial', {'R': 'N'})}."
        )


def check_parameters(owner: str, asked: Iterable[str], known: Sequence[str]) -> None:
    for name in (name for name in asked if name not in known):
        if name == OVERDISPERSION:
            raise EpibayesError(f"Poisson noise has no {name}. Leave one of the two out.")
        if name == INITIAL_INFECTED:
            raise EpibayesError(
                f"The initial state is given, so there is no {name}. Keep only one."
            )
        also = [] if "R0" in known else ["R0", "infectious_period"]
        raise unknown(f"parameter of {owner}:", name, [*known, *also])


def check_specification(spec: Specification) -> None:
    typical, phases = spec.values(), spec.variation(Phases)
    if phases and spec.priors.keys().isdisjoint(phases.labels):
        raise EpibayesError(
            f"{phases.rate} is fixed, so it cannot change at a date.\nFree it, or fix one phase "
            f"only, as in {option('fixed', {phases.labels[0]: 0.5})}."
        )
    for rates in [{phases.rate: typical[label]} for label in phases.labels] if phases else [{}]:
        _check_rates(spec, typical | rates)
    first, *further = spec.observations
    others = sum(usable(each.cases).sum() for each in further)
    for each in spec.observations:
        _check_counts(spec.model, each, len(spec.priors) - others, each is not first)


def _check_counts(model: Model, observation: Observation, unknowns: int, is_further: bool) -> None:
    """A further stream may be short, or all zero: the first carries the fit."""
    cases, window = observation.cases, f"{option('start')} and {option('end')}"
    if not observation.counts:
        kind = "flow" if cases.observe == "incidence" else "compartment"
        raise EpibayesError(
            f"Cannot tell from the flows of {model.name} what its {cases.observe} is.\n"
            f'Name the {kind} in the model: {cases.observe} = "NAME".'
        )
    counts, dates = cases.count[usable(cases)], cases.end[usable(cases)]
    needed = max(_FEWEST_COUNTS, unknowns + 1)
    if len(counts) < needed and not is_further:
        raise EpibayesError(
            f"{cases.name} is too short: it has {len(counts)} usable counts, and {model.name} "
            f"needs at least {needed}.\nUse a longer series, or a wider {window}."
        )
    if not (counts.any() or is_further):
        raise EpibayesError(
            f"Every count in {cases.name} is zero, so there is no outbreak to fit.\n"
            f"Check {option('count')}, {window}."
        )
    too_many = f"above the population of {cases.population:,.0f}.\nCheck {option('population')}"
    fraction = "not a whole number.\nFit the counts themselves, not rates or moving averages"
    too_large = "more than Stan can count.\nDivide the counts and the population by ten"
    for bad, fault in (
        (counts > cases.population, f"{too_many} and {option('count')}"),
        (np.abs(counts - np.round(counts)) > 1e-6, fraction),
        (counts > _LARGEST_STAN_INTEGER, too_large),
    ):
        if bad.any():
            row = int(bad.argmax())
            raise EpibayesError(f"The count of {dates[row]}, {counts[row]:,.12g}, is {fault}.")


def _check_rates(spec: Specification, typical: Values) -> None:
    """Check the rates at time 0, for the middle of each prior."""
    model, population = spec.model, spec.process.population
    initial = spec.process.initial_state(typical)
    for name, value in model.fixed.items():
        most = 1 if name.startswith(INITIAL_SHARE) else population
        if name not in model.parameters and not 0 <= value <= most:
            raise EpibayesError(f"{name} cannot be {value:g}. Fix it at a possible value.")
    if initial[model.compartments[0]] < 0:
        raise EpibayesError(f"{INITIAL_INFECTED} is more than the people left. Lower it.")
    if model.fixed.get(OVERDISPERSION) == 0:
        poisson = option("noise", "poisson")
        raise EpibayesError(f"{OVERDISPERSION} cannot be 0. For that, use {poisson}.")

    values = {**typical, **initial, POPULATION: population}
    occupied = values | {name: max(people, 1e-3) for name, people in initial.items()}
    for flow in model.parsed_flows:
        if not 0 <= (rate := flow.rate_at(occupied)) < np.inf:
            raise EpibayesError(
                f"The flow {flow.name!r} ({flow.text}) is {rate:.3g} people a day at time 0.\n"
                "A rate cannot be negative or infinite: check its expression and its values."
            )
    arrivals = [f.rate_at(values) for f in model.parsed_flows if f.target in model.infected]
    if model.infected and not any(initial[name] for name in model.infected) and not any(arrivals):
        example = option("initial", {model.infected[-1]: 1})
        raise EpibayesError(
            f"No one is in {listed(model.infected, 'or')} at time 0, and nothing brings the "
            f"infection in.\nStart with someone, as in {example}."
        )
