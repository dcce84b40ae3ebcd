"""Daily moves averaged into transition probabilities or into rates, and the courses they give."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from epibayes.errors import EpibayesError, listed
from epibayes.inference.counting_process.conjugate import scaling_parameter
from epibayes.inference.state_tables import Occupancy
from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.flows import POPULATION
from epibayes.model.process import parsed_priors
from epibayes.model.transition_counts import Transition, flows_of, rate_of

Values = dict[str, float]


class Averager(Protocol):
    def estimate(self, days: np.ndarray) -> Values | None:
        """From these days' moves; None if for some move none of them is usable."""

    def flows(self, values: Values, people: Values) -> dict[Transition, float]:
        """The people who make each move in a day."""


class Markov:
    """Each person makes each move with one probability a day, whatever the others do."""

    def __init__(self, states: Occupancy) -> None:
        self._moves = dict(zip("uvw", states.totals, strict=False))
        self._moved, self._people = states.moved, states.people

    def estimate(self, days: np.ndarray) -> Values | None:
        found = {
            name: _mean_ratio(self._moved[move][days], self._people[move[0] or ""][days])
            for name, move in self._moves.items()
        }
        return None if np.isnan(list(found.values())).any() else found

    def flows(self, values: Values, people: Values) -> dict[Transition, float]:
        return {move: values[name] * people[move[0] or ""] for name, move in self._moves.items()}


class Difference:
    """The model's own rates in steps of a day. Each move's ratio to its rate averages 1."""

    def __init__(self, model: Model, states: Occupancy, population: float) -> None:
        self._model, self._moved, self._people = model, states.moved, states.people
        self._known = {**model.fixed, POPULATION: population}
        self._free = [name for name in model.parameters if name not in model.fixed]
        self._scaling = {move: scaling_parameter(model, move) for move in self._moved}
        self._telling = [move for move, name in self._scaling.items() if name != ""]
        used = {
            n for m in self._telling for f in flows_of(model, m) for n in self._free if f.uses(n)
        }
        if not self._free:
            raise EpibayesError("Every parameter is fixed, so nothing is left to fit. Free one.")
        if not len(self._free) == len(used) == len(self._telling):
            raise EpibayesError(
                f"The difference method finds one rate from each move, and {model.name} has "
                f"{listed(self._free)} for {len(self._telling)}.\n"
                "Change what is fixed with --set, or use --method poisson, least-squares or nuts."
            )

    def _ratios(self, values: Mapping[str, float], days: np.ndarray) -> np.ndarray:
        known = {**self._known, **values, **{k: v[days] for k, v in self._people.items()}}
        rates = (rate_of(self._model, move, known) for move in self._telling)
        return np.array(
            list(map(_mean_ratio, (self._moved[m][days] for m in self._telling), rates))
        )

    def estimate(self, days: np.ndarray) -> Values | None:
        start = dict.fromkeys(self._free, 0.5)
        if np.isnan(ratios := self._ratios(start, days)).any():
            return None
        names = [self._scaling[move] for move in self._telling]
        if set(names) == set(self._free):
            return {
                str(name): 0.5 * float(ratio) for name, ratio in zip(names, ratios, strict=True)
            }
        return self._solve(start, ratios, days)

    def _solve(self, start: Values, ratios: np.ndarray, days: np.ndarray) -> Values | None:
        from scipy.optimize import least_squares

        def misfit(values: np.ndarray) -> np.ndarray:
            # In units of the first rates, so that a move that nobody made needs a rate of 0.
            named = dict(zip(self._free, values, strict=True))
            first, then = (self._mean_rates(each, days) for each in (start, named))
            with np.errstate(invalid="ignore"):
                implied = self._ratios(named, days) * then
            return (then - np.where(ratios > 0, implied, 0)) / first

        limits = {name: prior.upper for name, prior in parsed_priors(self._model).items()}
        bounds = 0, [limits.get(name, np.inf) for name in self._free]
        tight: dict[str, Any] = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-15)
        found = least_squares(misfit, list(start.values()), bounds=bounds, **tight)
        if not found.cost < 1e-12:
            return None
        # The solver only approaches a bound, and 1e-9 for 0 would give an R0 of a billion.
        values = found.x
        for k in range(len(values)):
            for bound in filter(np.isfinite, (0.0, bounds[1][k])):
                tried = np.where(np.arange(len(values)) == k, bound, values)
                if abs(values[k] - bound) < 1e-4 and np.sum(misfit(tried) ** 2) < 2e-12:
                    values = tried
        return dict(zip(self._free, values.tolist(), strict=True))

    def idle(self, values: Values) -> list[str]:
        """The rates that have no effect, as fatality where nobody is removed."""
        people = dict.fromkeys(self._people, 1.0)
        flows = self.flows(values, people)
        return [k for k, v in values.items() if self.flows(values | {k: v + 0.1}, people) == flows]

    def _mean_rates(self, values: Values, days: np.ndarray) -> np.ndarray:
        known = {**self._known, **values, **{k: v[days] for k, v in self._people.items()}}
        return np.array([np.nanmean(rate_of(self._model, move, known)) for move in self._telling])

    def flows(self, values: Values, people: Values) -> dict[Transition, float]:
        known = {**self._known, **values, **people}
        return {move: float(rate_of(self._model, move, known)) for move in self._moved}


def _mean_ratio(counts: np.ndarray, bases: np.ndarray) -> float:
    usable = ~np.isnan(counts) & (bases > 0)
    return float(np.mean((counts / np.where(usable, bases, 1))[usable])) if usable.any() else np.nan


def run_on(averager: Averager, values: Values, start: Values, days: int) -> np.ndarray:
    """People at the end of each day, as day x compartment. Nobody leaves an empty compartment."""
    people, course = dict(start), []
    for _ in range(days):
        flows, before = averager.flows(values, people), dict(people)
        for (source, target), moving in flows.items():
            leaving = sum(flow for move, flow in flows.items() if move[0] == source)
            moving *= min(1.0, before[source or ""] / leaving) if leaving > 0 else 0.0
            people[source or ""] -= moving
            people |= {target: people[target] + moving} if target else {}
        course.append(list(people.values()))
    return np.maximum(np.reshape(course, (days, len(start))), 0)
