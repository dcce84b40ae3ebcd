"""A table of states in a model's own compartments."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from epibayes.errors import EpibayesError, listed
from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.fates import dead_in, immune_in
from epibayes.model.compartments.flows import POPULATION
from epibayes.model.transition_counts import Transition
from epibayes.series.cases import CaseSeries
from epibayes.series.states import StateTable


@dataclass(frozen=True)
class Occupancy:
    """People in each compartment at the end of each day, and the running total of each move.

    The first move is infection.
    """

    dates: np.ndarray
    people: dict[str, np.ndarray]
    totals: dict[Transition, np.ndarray]

    @property
    def moved(self) -> dict[Transition, np.ndarray]:
        """People who made each move on each day after the first. NaN if any count is unusable."""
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


def observed_moves(model: Model, method: str) -> list[Transition]:
    """Infection, recovery and perhaps death; an error if the model has a move besides."""
    moves = list(dict.fromkeys((flow.source, flow.target) for flow in model.parsed_flows))
    dead, exits = dead_compartment(model), _exits(model)
    seen: list[Transition] = []
    if len(model.infected) == 1 and exits:
        (ill,) = model.infected
        well = next((end for end in exits if end and end != dead), None)
        seen = [(model.compartments[0], ill), (ill, well), *[(ill, dead)] * bool(dead)]
    if set(seen) != set(moves):
        hidden = [f.name for f in model.parsed_flows if seen and (f.source, f.target) not in seen]
        fault = f"do not show {listed(hidden)}" if hidden else "show one infected compartment"
        raise EpibayesError(
            f"The {method} method cannot fit {model.name}: it counts every move, and totals of "
            f"cases, recoveries and deaths {fault}.\n"
            "Use --method nuts or least-squares, which fit any model; or sir, sis or sird."
        )
    return seen


def occupancy(model: Model, table: StateTable, population: float, method: str) -> Occupancy:
    moves = observed_moves(model, method)
    require_recoveries(table, method)
    check_fixed(model, population)
    if len(moves) == 3 and table.deaths is None:
        raise EpibayesError(f"{model.name} has deaths. Give their running total with --deaths COL.")
    removed = [table.recovered, table.deaths] if moves[2:] else [table.confirmed - table.active]
    totals = dict(zip(moves, [table.confirmed, *map(np.asarray, removed)], strict=True))
    people = {name: np.zeros(len(table)) for name in model.compartments}
    people[model.compartments[0]] += population
    for (source, target), total in totals.items():
        for name, sign in ((source, -1), (target, 1)):
            if name is not None:
                people[name] = people[name] + sign * total
    return Occupancy(table.dates, {k: np.maximum(v, 0) for k, v in people.items()}, totals)


def why_unusable(counted: np.ndarray, ill: np.ndarray) -> str:
    """Of days that say nothing: whether each has its counts, and who is ill at its start."""
    if not counted.any():
        return (
            "no day has its counts: totals are missing or fall (weekly data need --method nuts "
            "or least-squares)"
        )
    empty = "susceptible" if np.any(ill[counted] > 0) else "infectious"
    return f"nobody is {empty} at the start of any day that has its counts"


def check_fixed(model: Model, population: float) -> None:
    """Refuses a fixed value that makes a flow run backwards."""
    values = dict.fromkeys(model.parameters, 0.5) | dict.fromkeys(model.compartments, 1.0)
    values |= dict.fromkeys((model.compartments[0], POPULATION), population)
    for flow in model.parsed_flows:
        fixed = {name: value for name, value in model.fixed.items() if flow.uses(name)}
        if flow.rate_at(values) >= 0 and not 0 <= flow.rate_at(values | fixed) < np.inf:
            raise EpibayesError(
                f"With {listed(f'{k} = {v:g}' for k, v in fixed.items())}, the rate of "
                f"{flow.name!r} is negative or not finite. Check --set."
            )


def require_recoveries(table: StateTable, method: str) -> None:
    if table.recovered is None:
        raise EpibayesError(
            f"The {method} method needs to know how many are still ill.\n"
            "Give --recovered COL; or use --method poisson, which derives recoveries, or "
            "--count COL --cumulative with nuts or least-squares."
        )


def starting_state(model: Model, table: StateTable, row: int = 0) -> dict[str, float]:
    """The row's people outside the first compartment. Latent infections are not among them."""
    if not model.prevalence:
        raise EpibayesError(
            f"Cannot tell from the flows of {model.name} who counts as a current case.\n"
            'Name the compartment in the model: prevalence = "NAME".'
        )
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
    return CaseSeries(
        data.dates[1:],
        data.dates[1:],
        data.active[1:],
        population=data.population,
        observe="prevalence",
        initial=state | {**(initial or {})},
        name=data.name,
        notes=(*data.notes, note),
        warnings=data.warnings,
    )
