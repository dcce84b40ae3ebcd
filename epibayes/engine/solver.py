"""How finely the ODE is solved, and incidence is summed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epibayes.engine.problem import Problem
from epibayes.model.compartments.flows import POPULATION
from epibayes.series.cases import day_spans

# Per person per day. Beyond it an explicit solver takes so many steps that BDF is quicker.
_STIFF_RATE = 40.0


@dataclass(frozen=True)
class SolverSettings:
    stiff: bool = False
    tolerance: float = 1e-6
    nodes_per_day: float = 1.0
    max_steps: int = 10_000  # between two output times

    def tighter(self) -> "SolverSettings":
        return replace(self, tolerance=self.tolerance / 10, max_steps=self.max_steps * 8 // 5)

    def with_more_nodes(self) -> "SolverSettings":
        return replace(self, nodes_per_day=self.nodes_per_day * 2)

    def reference(self) -> "SolverSettings":
        """Good enough to measure this solver's error against."""
        finer = self.with_more_nodes()
        return replace(finer, tolerance=self.tolerance / 100, max_steps=10 * self.max_steps)


def rough_solver(problem: Problem, parameters: Mapping[str, Any]) -> SolverSettings:
    """The cheapest to try. Its few steps give up soon where a leap lands on absurd rates."""
    longest = np.diff(day_spans(problem.cases)[1], prepend=0).max()
    stiff = is_stiff(problem, parameters)
    return SolverSettings(
        stiff, tolerance=1e-4, max_steps=int(150 + 30 * longest) * (4 if stiff else 1)
    )


def is_stiff(problem: Problem, parameters: Mapping[str, Any]) -> bool:
    """Whether anyone leaves a compartment within a small part of a day, in over 1% of draws."""
    model = problem.model
    crowded = dict.fromkeys(model.compartments, problem.population / len(model.compartments))
    values = {**problem.rates(parameters), **crowded, POPULATION: problem.population}
    return any(
        np.mean(flow.rate_at(values) > _STIFF_RATE * crowded[flow.source]) > 0.01
        for flow in model.parsed_flows
        if flow.source
    )


def quadrature(
    begins: np.ndarray, ends: np.ndarray, nodes_per_day: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gauss-Legendre times and weights for all periods, and how many belong to each."""
    lengths = ends - begins
    sizes = np.array([math.ceil(nodes_per_day * (1 + length) / 2) for length in lengths])
    rules = {size: np.polynomial.legendre.leggauss(size) for size in set(sizes)}
    points, weights = (np.concatenate([rules[size][k] for size in sizes]) for k in (0, 1))
    half = np.repeat(lengths / 2, sizes)
    return np.repeat(begins, sizes) + half * (1 + points), half * weights, sizes
