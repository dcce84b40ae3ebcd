"""Daily transitions averaged into probabilities or into rates, and the trajectories they give."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from epibayes.errors import EpibayesError, listed
from epibayes.inference.counting_process.conjugate import scaling_parameter
from epibayes.inference.state_tables import Occupancy
from epibayes.model.compartments.flows import POPULATION
from epibayes.model.process import parsed_priors
from epibayes.model.transition_counts import Transition, rate_of
from epibayes.spelling import option

Values = dict[str, float]


class Averager(ABC):
    @abstractmethod
    def estimate(self, days: np.ndarray) -> Values | None:
        """From these days' counts; None if for some transition none of them is usable."""

    @abstractmethod
    def flows(self, values: Values, people: Values) -> dict[Transition, float]:
        """The people who make each transition in a day."""

    def run(self, values: Values, start: Values, days: int) -> np.ndarray:
        """People at the end of each day, as day x compartment. None leave an empty one."""
        people, trajectory = dict(start), []
        for _ in range(days):
            flows, before = self.flows(values, people), dict(people)
            for (source, target), moving in flows.items():
                leaving = sum(flow for transition, flow in flows.items() if transition[0] == source)
                moving *= min(1.0, before[source or ""] / leaving) if leaving > 0 else 0.0
                people[source or ""] -= moving
                people |= {target: people[target] + moving} if target else {}
            trajectory.append(list(people.values()))
        return np.maximum(np.reshape(trajectory, (days, len(start))), 0)


class Markov(Averager):
    """Each person makes each transition with one probability a day, whatever the others do."""

    def __init__(self, states: Occupancy) -> None:
        self._transitions = dict(zip("uvw", states.totals, strict=False))
        self._counts, self._people = states.counts, states.people

    def estimate(self, days: np.ndarray) -> Values | None:
        found = {
            name: _mean_ratio(self._counts[each][days], self._people[each[0] or ""][days])
            for name, each in self._transitions.items()
        }
        return None if np.isnan(list(found.values())).any() else found

    def flows(self, values: Values, people: Values) -> dict[Transition, float]:
        return {t: values[name] * people[t[0] or ""] for name, t in self._transitions.items()}


class Difference(Averager):
    """The model's own rates in steps of a day. Each count's ratio to its rate averages 1."""

    def __init__(self, states: Occupancy) -> None:
        self._model = model = states.model
        self._counts, self._people = states.counts, states.people
        self._known = {**model.fixed, POPULATION: states.population}
        self._free = [name for name in model.parameters if name not in model.fixed]
        self._scaling = {each: scaling_parameter(model, each, self._free) for each in self._counts}
        self._informative = [each for each, name in self._scaling.items() if name != ""]
        if not self._free:
            raise EpibayesError("Every parameter is fixed, so nothing is left to fit. Free one.")
        if len(self._free) != len(self._informative):
            raise EpibayesError(
                f"The difference method finds one rate from each transition, and {model.name} has "
                f"{listed(self._free)} for {len(self._informative)}.\n"
                f"Change {option('fixed')}, or use the poisson, least-squares or nuts method."
            )

    def _rates(self, values: Values, days: np.ndarray) -> list[np.ndarray]:
        known = {**self._known, **values, **{k: v[days] for k, v in self._people.items()}}
        return [rate_of(self._model, each, known) for each in self._informative]

    def _ratios(self, values: Values, days: np.ndarray) -> np.ndarray:
        counts = (self._counts[each][days] for each in self._informative)
        return np.array([*map(_mean_ratio, counts, self._rates(values, days))])

    def estimate(self, days: np.ndarray) -> Values | None:
        start = dict.fromkeys(self._free, 0.5)
        if np.isnan(ratios := self._ratios(start, days)).any():
            return None
        names = [self._scaling[transition] for transition in self._informative]
        if set(names) == set(self._free):
            return dict(zip(map(str, names), (0.5 * ratios).tolist(), strict=True))
        return self._solve(start, ratios, days)

    def _solve(self, start: Values, ratios: np.ndarray, days: np.ndarray) -> Values | None:
        from scipy.optimize import least_squares

        def misfit(values: np.ndarray) -> np.ndarray:
            # In units of the first rates, so that a count of 0 needs a rate of 0.
            named = dict(zip(self._free, values, strict=True))
            first, then = (np.nanmean(self._rates(each, days), axis=1) for each in (start, named))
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

    def flows(self, values: Values, people: Values) -> dict[Transition, float]:
        known = {**self._known, **values, **people}
        return {each: float(rate_of(self._model, each, known)) for each in self._counts}


def _mean_ratio(counts: np.ndarray, bases: np.ndarray) -> float:
    usable = ~np.isnan(counts) & (bases > 0)
    return float(np.mean((counts / np.where(usable, bases, 1))[usable])) if usable.any() else np.nan
