"""A table of states in a model's own compartments."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epibayes.errors import EpibayesError, listed
from epibayes.model.compartments.dead_and_immune import dead_in, immune_in
from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.flows import POPULATION
from epibayes.model.transition_counts import Transition, transitions_of
from epibayes.series.cases import CaseSeries
from epibayes.series.states import StateTable
from epibayes.spelling import either, option


@dataclass(frozen=True)
class Occupancy:
    """People in each compartment at the end of each day, and each transition's running total.

    The first transition is infection.
    """

    model: Model
    population: float
    dates: np.ndarray
    people: dict[str, np.ndarray]
    totals: dict[Transition, np.ndarray]

    @property
    def at_start(self) -> dict[str, np.ndarray]:
        """The people at the start of each day after the first."""
        return {name: each[:-1] for name, each in self.people.items()}

    @property
    def counts(self) -> dict[Transition, np.ndarray]:
        """Of each transition on each day after the first. NaN if any of that day's is unusable."""
        counts = np.diff(list(self.totals.values()))
        counts[:, ~np.all(counts >= 0, axis=0)] = np.nan
        return dict(zip(self.totals, counts, strict=True))


def dead_compartment(model: Model) -> str | None:
    """Where the infected go that nobody leaves, if it is one of several and named for death."""
    ends = _exits(model)
    final = [end for end in ends if end and not any(f.source == end for f in model.parsed_flows)]
    named = [end for end in final if end in dead_in(model)]
    return named[0] if len(ends) > 1 and len(named) == 1 else None


def _exits(model: Model) -> list[str | None]:
    leaving = (f for f in model.parsed_flows if f.source in model.infected)
    return list(dict.fromkeys(f.target for f in leaving if f.target not in model.infected))


def observed_transitions(model: Model, method: str) -> list[Transition]:
    """Infection, recovery and perhaps death; an error if the model has a transition besides."""
    transitions = transitions_of(model)
    dead, exits = dead_compartment(model), _exits(model)
    seen: list[Transition] = []
    if len(model.infected) == 1 and exits:
        (ill,) = model.infected
        well = next((end for end in exits if end and end != dead), None)
        seen = [(model.compartments[0], ill), (ill, well), *([(ill, dead)] if dead else [])]
    if set(seen) != set(transitions):
        hidden = [f.name for f in model.parsed_flows if seen and (f.source, f.target) not in seen]
        fault = f"do not show {listed(hidden)}" if hidden else "show one infected compartment"
        raise EpibayesError(
            f"The {method} method cannot fit {model.name}: it counts every transition, and totals "
            f"of cases, recoveries and deaths {fault}.\nUse the nuts or least-squares method, "
            "which fit any model; or sir, sis or sird."
        )
    return seen


def occupancy(model: Model, table: StateTable, population: float, method: str) -> Occupancy:
    transitions = observed_transitions(model, method)
    require_recoveries(table, method)
    check_fixed(model, population)
    if (has_deaths := len(transitions) == 3) and table.deaths is None:
        raise EpibayesError(
            f"{model.name} has deaths. Read their total with {option('deaths', 'COL')}."
        )
    removed = [table.recovered, table.deaths] if has_deaths else [table.confirmed - table.active]
    totals = dict(zip(transitions, [table.confirmed, *map(np.asarray, removed)], strict=True))
    people = {name: np.zeros(len(table)) for name in model.compartments}
    people[model.compartments[0]] += population
    for (source, target), total in totals.items():
        people[source or ""] -= total
        if target:
            people[target] += total
    people = {name: np.maximum(each, 0) for name, each in people.items()}
    return Occupancy(model, population, table.dates, people, totals)


def check_total(given: Mapping[str, float], first: str, rest: float, population: float) -> None:
    """`rest` are the people whom the other compartments leave for the first at time 0."""
    if rest < 0 or abs(given.get(first, rest) - rest) > 0.5:
        raise EpibayesError(
            f"The initial state does not add up to the population of {population:,.0f}.\n"
            f"Lower {option('initial')}, and leave {first} out: it takes the rest. Give the "
            "immune in their own compartment."
        )


def why_unusable(counted: np.ndarray, ill: np.ndarray) -> str:
    """Of days that say nothing: whether each has its counts, and who is ill at its start."""
    if not counted.any():
        weekly = "weekly data need the nuts or least-squares method"
        return f"no day has its counts: totals are missing or fall ({weekly})"
    empty = "susceptible" if np.any(ill[counted] > 0) else "infectious"
    return f"nobody is {empty} at the start of any day that has its counts"


def early_state(model: Model, population: float) -> dict[str, Any]:
    """N, with as many in the first compartment, and one person in each of the others."""
    everyone = dict.fromkeys((model.compartments[0], POPULATION), population)
    return dict.fromkeys(model.compartments, 1.0) | everyone


def check_fixed(model: Model, population: float) -> None:
    """Refuses a fixed value that makes a flow run backwards."""
    values = dict.fromkeys(model.parameters, 0.5) | early_state(model, population)
    for flow in model.parsed_flows:
        fixed = {name: value for name, value in model.fixed.items() if flow.uses(name)}
        if flow.rate_at(values) >= 0 and not 0 <= flow.rate_at(values | fixed) < np.inf:
            raise EpibayesError(
                f"With {listed(f'{k} = {v:g}' for k, v in fixed.items())}, the rate of "
                f"{flow.name!r} is negative or not finite. Check {option('fixed')}."
            )


def running_total() -> str:
    python = "eb.read_cases(..., count=COL, cumulative=True)"
    return either(command_line="--count COL --cumulative", python=python)


def require_recoveries(table: StateTable, method: str) -> None:
    if table.recovered is None:
        raise EpibayesError(
            f"The {method} method needs to know how many are still ill.\n"
            f"Read the table with {option('recovered', 'COL')}; or use the poisson method, which "
            f"derives recoveries; or fit {running_total()} by nuts or least-squares."
        )


def require_named(model: Model, observe: str) -> None:
    if not getattr(model, observe):
        raise EpibayesError(
            f"Cannot tell from the flows of {model.name} what its {observe} is.\n"
            f'Name it in the model: {observe} = "NAME".'
        )


def starting_state(model: Model, table: StateTable, row: int = 0) -> dict[str, float]:
    """The row's people outside the first compartment. Latent infections are not among them."""
    require_named(model, "prevalence")
    dead = dead_compartment(model)
    deaths = float(table.deaths[row]) if dead and table.deaths is not None else 0.0
    state = {model.prevalence[0]: max(float(table.active[row]), 0.0)}
    state |= {dead: deaths} if dead else {}
    others = [end for end in _exits(model) if end and end not in (dead, *model.prevalence)]
    well = immune_in(model) or sorted(others, key=lambda end: end != model.compartments[0])
    removed = float(table.confirmed[row] - table.active[row]) - deaths
    if not well and removed > 0:
        raise EpibayesError(
            f"{model.name} has no compartment for the {removed:,.0f} people removed by "
            f"{table.dates[row]}, who would count as susceptible.\n"
            'Give it one, as in recovery = "I -> R: gamma * I".'
        )
    if len(well) > 1 and well[0] != model.compartments[0] and removed > 0:
        raise EpibayesError(
            f"Cannot tell whether the recovered are in {listed(well, 'or')} in {model.name}.\n"
            "Call the immune R and the dead D."
        )
    if well and well[0] != model.compartments[0]:
        state[well[0]] = removed
    return state


def as_series(
    model: Model, data: CaseSeries | StateTable, initial: Mapping[str, float] | None
) -> CaseSeries:
    """Counts as they are; of a table of states, the current cases after its first row."""
    if isinstance(data, CaseSeries):
        return data if initial is None else replace(data, initial=initial)
    require_recoveries(data, "nuts")
    state = starting_state(model, data)
    if any(name not in state for name in model.infected):  # then all of them are estimated
        state = {name: people for name, people in state.items() if name not in model.infected}
    note = "The counts are the current cases: confirmed, less recovered and dead."
    series = daily_series(data, data.dates[1:], data.active[1:], observe="prevalence")
    return replace(series, initial=state | {**(initial or {})}, notes=(*data.notes, note))


def daily_series(data: Any, days: np.ndarray, counts: np.ndarray, **more: Any) -> CaseSeries:
    """Counts by day that are taken from these data, of any kind."""
    about = {key: getattr(data, key) for key in ("population", "name", "notes", "warnings")}
    return CaseSeries(days, days, counts, **about, **more)
