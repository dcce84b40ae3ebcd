"""A segment of data, and the model's curves through it for many parameter values at once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epibayes.errors import EpibayesError
from epibayes.inference.state_tables import early_state
from epibayes.machine import cores
from epibayes.model.parameters import Parameter
from epibayes.model.phased_model import PhasedModel
from epibayes.model.priors import Prior
from epibayes.progress import Progress
from epibayes.simulation.stochastic.methods import Stepping
from epibayes.simulation.stochastic.network import Network, lay_out
from epibayes.simulation.stochastic.running import Batch
from epibayes.simulation.values_and_initial_state import Setting

INITIAL = "initial_"  # with a compartment's name, the unknown number in it at the start
_REACH = 18.0  # from the middle of a range, on the log scale
# Transitions a day for one person. Daily data cannot tell faster ones apart, and the solver crawls.
_FASTEST = 24.0
_STEPPING = Stepping("ode", every=1.0, step=1.0, tolerance=1e-9)
_WORTH_THREADS = 3000  # runs times days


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

    def expected(self, people: Mapping[str, np.ndarray], total: np.ndarray) -> np.ndarray:
        """Less the base."""
        if self.people:
            return np.sum([people[name][:, self.ends] for name in self.people], axis=0)
        begins = np.broadcast_to(self.begins, self.ends.shape)
        return self.sign * (total[:, self.ends] - total[:, begins])


@dataclass(frozen=True)
class Segment:
    """One unbroken trajectory of the model. The rates change at the inner `bounds`.

    Attributes:
        first: its first phase, from 0.
        initial: the known people outside the first compartment.
        unknowns: each with a prior, which says where to look for it and what bounds it has.
        objective: 'squares' or 'norms'.
        rows: what the `norms` objective divides by.
    """

    phased: PhasedModel
    first: int
    population: float
    initial: Mapping[str, float]
    bounds: Sequence[int]
    series: Sequence[Series]
    unknowns: Sequence[Parameter]
    objective: str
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
        early, most = early_state(model, self.population), np.zeros(len(points))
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
        """People by compartment, and the new cases so far: each as point x day.

        Unlike in `simulate`, a phase goes on from a state that need not add up to the population.
        """
        model, values, runs = self.phased.model, self.values(points), len(points)
        initial, names = self.start(values), model.compartments
        sizes = np.array([self.population], float)
        state = np.column_stack([np.full(runs, initial.get(name, 0), float) for name in names])
        state[:, 0] = sizes - state[:, np.isin(names, model.people[1:])].sum(axis=1)
        if state[:, 0].min() < -1e-9 * self.population:
            raise EpibayesError("The initial state has more people than there are. Lower it.")
        counted = [list(model.flows).index(name) for name in model.incidence]
        people, new = [np.maximum(state, 0).T[..., None]], [np.zeros((runs, 1))]
        for phase, days in enumerate(np.diff(self.bounds).tolist()):
            rates = self.rates(values, phase)
            rates = {name: np.full(runs, each, float)[:, None] for name, each in rates.items()}
            setting = Setting(model, sizes, rates, people[-1][..., -1].T[:, None], None)
            jobs = cores() if runs * days > _WORTH_THREADS else 1
            output = Batch(setting, self._network, _STEPPING, runs, days, 0, jobs).run(Progress())
            people.append(output.states[..., 1:, 0])
            new.append(output.flows[counted, :, 1:, 0].sum(axis=0))
        trajectories = dict(zip(names, np.concatenate(people, axis=-1), strict=True))
        return trajectories, np.hstack(new).cumsum(axis=1)

    @cached_property
    def _network(self) -> Network:
        """The simulator's solver is set up once, for the thousands of calls of a search."""
        return lay_out(self.phased.model, np.array([self.population], float), None)

    def predict(self, points: np.ndarray) -> np.ndarray:
        """As point x observation; NaN for a point at which the model cannot be solved."""
        try:
            people, total = self.solve(points)
        except EpibayesError:
            if len(points) == 1:
                return np.full((1, len(self.observed)), np.nan)
            return np.vstack([self.predict(half) for half in np.array_split(points, 2)])
        return np.hstack([each.expected(people, total) for each in self.series])
