"""How finely the ODE is solved, and incidence is summed."""

import math
from dataclasses import dataclass, replace

import numpy as np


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


def quadrature(begins: np.ndarray, ends: np.ndarray, per_day: float) -> tuple[np.ndarray, ...]:
    """Gauss-Legendre times and weights for all periods, and how many belong to each."""
    lengths = ends - begins
    sizes = np.array([math.ceil(per_day * (1 + length) / 2) for length in lengths])
    rules = {size: np.polynomial.legendre.leggauss(size) for size in set(sizes)}
    points, weights = (np.concatenate([rules[size][k] for size in sizes]) for k in (0, 1))
    half = np.repeat(lengths / 2, sizes)
    return np.repeat(begins, sizes) + half * (1 + points), half * weights, sizes
