"""Target: all that the sampler knows of a posterior."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from epibayes.engine.backends.embedded import Density
from epibayes.engine.backends.sampling import Chains
from epibayes.engine.codegen.counting_process import CountingProcessProgram
from epibayes.engine.codegen.program import Program
from epibayes.engine.codegen.walk import WalkReference
from epibayes.engine.coordinates.transport_map import TransportMap
from epibayes.engine.solver import SolverSettings
from epibayes.model.compartments.flows import POPULATION
from epibayes.model.families import OVERDISPERSION
from epibayes.model.priors import Prior
from epibayes.model.specification import Specification
from epibayes.series.cases import day_spans

# Per person per day. Beyond it an explicit solver takes so many steps that BDF is quicker.
_STIFF_RATE = 40.0


class Target(ABC):
    """A Stan program and its data. A point has an unconstrained coordinate for each prior."""

    program: Program | CountingProcessProgram

    @abstractmethod
    def data(self) -> dict[str, Any]: ...

    @cached_property
    def density(self) -> Density:
        return Density(self.program.code, self.data())

    @property
    def priors(self) -> Mapping[str, Prior]:
        return self.program.priors

    def constrain(self, points: np.ndarray) -> dict[str, np.ndarray]:
        return self.program.constrain(points)

    def unconstrain(self, values: Mapping[str, Any]) -> np.ndarray:
        return self.program.unconstrain(values)

    def points_of(self, chains: Chains) -> np.ndarray:
        """With a row for each draw of each chain."""
        return self.unconstrain(chains.parameters).reshape(-1, len(self.priors))


@dataclass(frozen=True)
class CountingProcessTarget(Target):
    """The posterior of transition counts, which needs no ODE."""

    program: CountingProcessProgram
    power: float = 1.0  # to which the density is raised, for a pilot

    def data(self) -> dict[str, Any]:
        return self.program.data() | {"power": self.power}


@dataclass(frozen=True)
class OdeTarget(Target):
    """A posterior whose density solves an ODE, so that the solver's accuracy must be checked."""

    program: Program
    solver: SolverSettings = field(default_factory=SolverSettings)
    periods: int | None = None  # the first so many of the series; all by default

    def data(self) -> dict[str, Any]:
        return self.program.data(self.solver, self.periods)

    @property
    def specification(self) -> Specification:
        return self.program.specification

    @property
    def overdispersion(self) -> list[int]:
        """The positions of the overdispersion parameters in a point."""
        labels = [p.label for p in self.specification.parameters if p.name == OVERDISPERSION]
        return [k for k, label in enumerate(self.priors) if label in labels]

    def with_solver(self, solver: SolverSettings) -> "OdeTarget":
        return replace(self, solver=solver)

    def transformed(self, coordinates: TransportMap | None, power: float | None) -> "OdeTarget":
        """In a transport map's coordinates. A `power` tempers the density, for a pilot."""
        return replace(self, program=Program(self.specification, coordinates, power))

    def reparameterised(self, reference: WalkReference, inverse: bool = False) -> "OdeTarget":
        program = Program(self.specification, walk_reference=reference, inverse=inverse)
        return replace(self, program=program)

    def solves_within(self, solver: SolverSettings, point: np.ndarray) -> bool:
        """Whether the solver gets from time 0 to the end of the series in its `max_steps`."""
        density = Density(self.program.code, self.program.last_day_data(solver))
        return bool(np.isfinite(density.with_gradients(point[None])[0][0]))

    def rough_solver(self, point: np.ndarray | None = None) -> SolverSettings:
        """The cheapest to try. Its few steps give up soon where a leap lands on absurd rates."""
        longest = np.diff(day_spans(self.specification.observations[0].cases)[1], prepend=0).max()
        stiff = self.is_stiff(None if point is None else self.constrain(point))
        steps = int(150 + 30 * longest) * (4 if stiff else 1)
        return SolverSettings(stiff, tolerance=1e-4, max_steps=steps)

    def is_stiff(self, parameters: Mapping[str, Any] | None = None) -> bool:
        """Whether anyone leaves a compartment within a small part of a day, in over 1% of draws.

        By default, at the priors' medians.
        """
        model, population = self.specification.model, self.specification.process.population
        crowded = dict.fromkeys(model.compartments, population / len(model.compartments))
        values = self.specification.values(parameters) | crowded | {POPULATION: population}
        exits = [f.rate_at(values) / crowded[f.source] for f in model.parsed_flows if f.source]
        return any(np.mean(rate > _STIFF_RATE) > 0.01 for rate in exits)
