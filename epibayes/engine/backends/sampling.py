"""What both engines are asked for, and what they give back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epibayes.model.priors import Prior
from epibayes.progress import Progress

DRAWS = 1000  # per chain, by default

# Stan's sampler columns, under the names that ArviZ expects.
STATISTICS = {
    "lp__": ("lp", float),
    "accept_stat__": ("acceptance_rate", float),
    "stepsize__": ("step_size", float),
    "treedepth__": ("tree_depth", np.int64),
    "n_leapfrog__": ("n_steps", np.int64),
    "divergent__": ("diverging", bool),
    "energy__": ("energy", float),
}


class StanProgram(ABC):
    """What an engine needs besides the data.

    Attributes:
        parameter_names: Stan's name for what a draw holds, by label.
        priors: for each coordinate of a point, in order, the prior whose bounds it has.
        transforms: by label, what takes the place of the transform that those bounds imply.
    """

    code: str
    parameter_names: dict[str, str]
    gives_expected: bool
    priors: dict[str, Prior]
    transforms: Mapping[str, Any] = {}

    @abstractmethod
    def initial_values(self, point: np.ndarray) -> dict[str, Any]:
        """A point in the sampler's coordinates, as the `parameters` block declares it."""

    def constrain(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Named values from points on Stan's unconstrained scale, whose last axis is flat."""
        scales = {**self.priors, **self.transforms}
        return {k: each.constrain(points[..., i]) for i, (k, each) in enumerate(scales.items())}

    def unconstrain(self, values: Mapping[str, Any]) -> np.ndarray:
        scales = {**self.priors, **self.transforms}
        return np.stack([each.unconstrain(values[k]) for k, each in scales.items()], axis=-1)


@dataclass(frozen=True)
class Plan:
    """A run of NUTS with a dense metric. Stan keeps the metric if `warmup` is under 150."""

    starts: np.ndarray  # chain x parameter, unconstrained
    covariance: np.ndarray
    seed: int
    warmup: int
    draws: int = DRAWS
    adapt_delta: float | None = None  # None keeps `step_size` as it is
    max_depth: int = 10
    # Stan's adaptation centres on ten times this, and a whitened posterior wants about 1.
    step_size: float = 0.1

    @property
    def iterations(self) -> int:
        return len(self.starts) * (self.warmup + self.draws)


@dataclass(frozen=True)
class Chains:
    """Arrays whose first two axes are chain and draw."""

    parameters: dict[str, np.ndarray]
    expected: np.ndarray
    statistics: dict[str, np.ndarray]


Sampler = Callable[[StanProgram, Mapping[str, Any], Plan, Progress], Chains]


class SamplerFailed(RuntimeError):
    """Stan gave up on a run."""


def collect(column: Callable[[str], np.ndarray], program: StanProgram) -> Chains:
    return Chains(
        {name: column(stan_name) for name, stan_name in program.parameter_names.items()},
        column("expected") if program.gives_expected else np.empty(0),
        {name: column(stan_name).astype(kind) for stan_name, (name, kind) in STATISTICS.items()},
    )
