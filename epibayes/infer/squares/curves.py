"""A stretch of data, and the model's curves through it for many parameter values at once."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epibayes.errors import EpibayesError, EpibayesWarning
from epibayes.infer.draws import base_name, in_phase
from epibayes.model.declaration import Model
from epibayes.model.priors import Prior
from epibayes.simulation.simulating import simulate

SEEDED = "initial_"  # with a compartment's name, the unknown number in it at the start


@dataclass(frozen=True)
class Series:
    """What is observed on `ends`, in days since the start of the stretch.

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


@dataclass(frozen=True, kw_only=True)
class Stretch:
    """One unbroken course of the model. The rates change at the inner `bounds`.

    Attributes:
        initial: the known people outside the first compartment.
        ranges: for each unknown, where to look for it and what bounds it has.
        rows: what the `norms` objective divides by.
    """

    model: Model
    population: float
    initial: Mapping[str, float]
    bounds: Sequence[int]
    series: Sequence[Series]
    ranges: Mapping[str, Prior]
    rows: int

    @property
    def observed(self) -> np.ndarray:
        return np.concatenate([each.values for each in self.series])

    @property
    def blocks(self) -> np.ndarray:
        """The series of each observation."""
        return np.repeat(np.arange(len(self.series)), [len(each.ends) for each in self.series])

    def values(self, points: np.ndarray) -> dict[str, np.ndarray]:
        return {k: r.constrain(points[..., i]) for i, (k, r) in enumerate(self.ranges.items())}

    def rates(self, values: Mapping[str, Any], phase: int) -> dict[str, Any]:
        free = {base_name(label) for label in self.ranges} & {*self.model.parameters}
        return {name: values[in_phase(name, phase, len(self.bounds) - 1)] for name in free}

    def start(self, values: Mapping[str, Any]) -> dict[str, Any]:
        seeded = {c: values[SEEDED + c] for c in self.model.compartments if SEEDED + c in values}
        return {**dict.fromkeys(self.model.infected, 0.0), **self.initial, **seeded}

    def course(self, points: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """People by compartment, and the new cases so far: each as point x day."""
        model, values = self.model, self.values(points)
        state, size = self.start(values), len(points)
        people: dict[str, list[np.ndarray]] = {name: [] for name in model.compartments}
        new = [np.zeros((size, 1))]
        for phase, days in enumerate(np.diff(self.bounds)):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", EpibayesWarning)
                run = simulate(
                    model,
                    self.rates(values, phase),
                    population=self.population,
                    initial=state,
                    days=int(days),
                    method="ode",
                    runs=size,
                    progress=False,
                )
            # As compartment or flow x run x time; xarray would take longer than the solver.
            states, flows = run._states[..., 0], run._flows[..., 0]
            for name, each in zip(model.compartments, states, strict=True):
                people[name].append(each[:, bool(phase) :])
            counted = [list(model.flows).index(name) for name in model.incidence]
            new.append(flows[counted].sum(axis=0)[:, 1:])
            ends = np.maximum(states[:, :, -1], 0)
            state = dict(zip(model.compartments[1:], ends[1:], strict=True))
        return {k: np.hstack(v) for k, v in people.items()}, np.hstack(new).cumsum(axis=1)

    def predict(self, points: np.ndarray) -> np.ndarray:
        """As point x observation; NaN for a point at which the model cannot be solved."""
        try:
            people, total = self.course(points)
        except EpibayesError:
            if len(points) == 1:
                return np.full((1, len(self.observed)), np.nan)
            return np.vstack([self.predict(half) for half in np.array_split(points, 2)])
        return np.hstack([expected(each, people, total) for each in self.series])


def expected(series: Series, people: Mapping[str, np.ndarray], total: np.ndarray) -> np.ndarray:
    if series.people:
        return np.sum([people[name][:, series.ends] for name in series.people], axis=0)
    begins = np.broadcast_to(series.begins, series.ends.shape)
    return series.base + series.sign * (total[:, series.ends] - total[:, begins])
