"""Trajectories: a specification's compartments, flows and expected counts for given draws."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epibayes.model.observation import Observation
from epibayes.model.specification import Specification
from epibayes.model.time_varying import Values
from epibayes.results.effective_r import effective_r_by_day
from epibayes.simulation.ode import Trajectory, solve_daily


@dataclass(frozen=True)
class Trajectories(Trajectory):
    """`values` has every name, with a draw in each row; `rates` has those that change, by day."""

    specification: Specification
    values: Values
    rates: Mapping[str, np.ndarray]

    @property
    def size(self) -> int:
        return max(np.size(self.values[label]) for label in self.specification.priors)

    def counted(self, observation: Observation) -> np.ndarray:
        """What the series counts, on the day that it happens."""
        if observation.counts_flows:
            daily = np.sum([self.flows[name] for name in observation.counts], axis=0)
        else:
            daily = np.sum([self.people[name][:, 1:] for name in observation.counts], axis=0)
        return np.broadcast_to(daily, (max(self.size, len(daily)), daily.shape[1]))

    def reports(self, observation: Observation, complete: bool = False) -> np.ndarray:
        return observation.reports(self.counted(observation), self.values, complete)

    def expected(self, observation: Observation) -> np.ndarray:
        return observation.expected(self.counted(observation), self.values)

    def effective_r(self, days: slice = slice(None)) -> tuple[np.ndarray, np.ndarray] | None:
        """With the growth rate; None if the model has none."""
        model, population = self.specification.model, self.specification.process.population
        return effective_r_by_day(model, self.values, self.rates, self, population, days)


def solve_trajectories(
    spec: Specification, values: Values, days: int | None = None, rates: Values | None = None
) -> Trajectories:
    """Over the days of the data, with the specification's own rates, unless others are given."""
    days, process = days or spec.days, spec.process
    rates = spec.daily_rates(values, days) if rates is None else rates
    initial = process.initial_state(values)
    solved = solve_daily(process.model, values, rates, initial, process.population, days)
    return Trajectories(solved.people, solved.flows, spec, values, rates)


def thinned_values(spec: Specification, draws: Values, most: int) -> dict[str, Any]:
    """Evenly spaced draws from all the chains, along one axis, beside the fixed values."""
    rows = {label: each.reshape(-1, *each.shape[2:]) for label, each in draws.items()}
    return spec.values({k: v[:: math.ceil(len(v) / most)] for k, v in rows.items()})
