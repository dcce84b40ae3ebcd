"""A segment of data, and the model's curves through it for many parameter values at once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epibayes.errors import EpibayesError
from epibayes.inference.point_estimates.least_squares.solver import Solver
from epibayes.model.compartments.flows import POPULATION
from epibayes.model.parameters import Parameter
from epibayes.model.phased_model import PhasedModel
from epibayes.model.priors import Prior

INITIAL = "initial_"  # with a compartment's name, the unknown number in it at the start
_REACH = 18.0  # from the middle of a range, on the log scale
# Transitions a day for one person. Daily data cannot tell faster ones apart, and the solver crawls.
_FASTEST = 24.0


@dataclass(frozen=True)
class Series:
    """What is observed on `ends`, in days since the start of the segment.

    It is the sum of the compartments `people`; or else `base` plus `sign` times the model's new
    cases since `begins`.
    """

    name: str
    ends: np.ndarray
    values: np.ndarray
    people: tuple[str, ...] = ()
    begins: np.ndarray | int = 0
    base: float = 0.0
    sign: int = 1


@dataclass(frozen=True)
class Segment:
    """One unbroken trajectory of the model. The rates change at the inner `bounds`.

    Attributes:
        first: its first phase, from 0.
        initial: the known people outside the first compartment.
        unknowns: each with a prior, which says where to look for it and what bounds it has.
        rows: what the `norms` objective divides by.
    """

    phased: PhasedModel
    first: int
    population: float
    initial: Mapping[str, float]
    bounds: Sequence[int]
    series: Sequence[Series]
    unknowns: Sequence[Parameter]
    rows: int

    @cached_property
    def ranges(self) -> dict[str, Prior]:
        return {each.label: each.prior for each in self.unknowns if each.prior}

    @cached_property
    def observed(self) -> np.ndarray:
        """Less each series' base: beside a whole population, small differences would be lost."""
        return np.concatenate([each.values - each.base for each in self.series])

    @cached_property
    def blocks(self) -> np.ndarray:
        """The series of each observation."""
        return np.repeat(np.arange(len(self.series)), [len(each.ends) for each in self.series])

    @cached_property
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest point to try."""
        middle = np.array([r.unconstrain(r.quantile(0.5)) for r in self.ranges.values()])
        fastest, found = max(_FASTEST, 10 * self._fastest_rate(middle[None])[0]), []
        for offsets in np.outer((-1, 1), np.linspace(0, _REACH, 181)):
            tried = (middle + np.outer(offsets, axis) for axis in np.eye(len(middle)))
            found.append(middle + [offsets[~(self._fastest_rate(p) > fastest)][-1] for p in tried])
        return found[0], found[1]

    def _fastest_rate(self, points: np.ndarray) -> np.ndarray:
        """The most that one more person adds to a flow, early in an outbreak."""
        model, values = self.phased.model, self.values(points)
        early = dict.fromkeys(model.compartments, 1.0)
        early |= dict.fromkeys((model.compartments[0], POPULATION), self.population)
        most = np.zeros(len(points))
        for phase in range(len(self.bounds) - 1):
            known = early | self.rates(values, phase)
            for flow in model.parsed_flows:
                for name in filter(flow.uses, model.compartments):
                    more = flow.rate_at(known | {name: known[name] + 1})
                    most = np.fmax(most, np.abs(more - flow.rate_at(known)))
        return most

    def values(self, points: np.ndarray) -> dict[str, np.ndarray]:
        return {k: r.constrain(points[..., i]) for i, (k, r) in enumerate(self.ranges.items())}

    def rates(self, values: Mapping[str, Any], phase: int) -> dict[str, Any]:
        return self.phased.in_phase(values, self.first + phase)

    def start(self, values: Mapping[str, Any]) -> dict[str, Any]:
        labels = {each.name: each.label for each in self.unknowns}
        infected = self.phased.model.infected
        seeded = {c: values[labels[INITIAL + c]] for c in infected if INITIAL + c in labels}
        return {**dict.fromkeys(infected, 0.0), **self.initial, **seeded}

    def solve(self, points: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """People by compartment, and the new cases so far: each as point x day."""
        model, values = self.phased.model, self.values(points)
        state = self._solver.first_state(self.start(values), len(points))
        counted = [list(model.flows).index(name) for name in model.incidence]
        people, new = [state.T[..., None]], [np.zeros((len(points), 1))]
        for phase, days in enumerate(np.diff(self.bounds)):
            states, flows = self._solver.run(self.rates(values, phase), state, int(days))
            people.append(states[..., 1:])
            new.append(flows[counted].sum(axis=0)[:, 1:])
            state = states[..., -1].T
        trajectories = dict(zip(model.compartments, np.concatenate(people, axis=-1), strict=True))
        return trajectories, np.hstack(new).cumsum(axis=1)

    @cached_property
    def _solver(self) -> Solver:
        return Solver(self.phased.model, self.population)

    def predict(self, points: np.ndarray) -> np.ndarray:
        """As point x observation; NaN for a point at which the model cannot be solved."""
        try:
            people, total = self.solve(points)
        except EpibayesError:
            if len(points) == 1:
                return np.full((1, len(self.observed)), np.nan)
            return np.vstack([self.predict(half) for half in np.array_split(points, 2)])
        return np.hstack([expected(each, people, total) for each in self.series])


def expected(series: Series, people: Mapping[str, np.ndarray], total: np.ndarray) -> np.ndarray:
    """Less the series' base."""
    if series.people:
        return np.sum([people[name][:, series.ends] for name in series.people], axis=0)
    begins = np.broadcast_to(series.begins, series.ends.shape)
    return series.sign * (total[:, series.ends] - total[:, begins])
