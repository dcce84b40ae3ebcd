"""Specification: a process, how its rates change, how it is observed, and every parameter."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator

from epibayes.model.compartments.declaration import Model
from epibayes.model.observation import Observation
from epibayes.model.parameters import Parameter
from epibayes.model.priors import Prior
from epibayes.model.process import Compartmental
from epibayes.model.time_varying import KnownRate, Phases, Values, Variation, daily_rates

AnyVariation = TypeVar("AnyVariation", bound=Variation)


@dataclass(frozen=True, eq=False)
class Specification:
    """`model/building` makes and checks one. Stan's program, trajectories, forecasts and
    simulations from the priors are all derived from it, and a saved fit stores it.

    Attributes:
        parameters: each with its prior or its value, in the order of the Stan program.
    """

    process: Compartmental
    time_varying: tuple[Variation, ...]
    observations: tuple[Observation, ...]
    parameters: tuple[Parameter, ...] = ()

    @property
    def model(self) -> Model:
        return self.process.model

    @property
    def origin(self) -> np.datetime64:
        """The first day. Time 0 is its start."""
        return self.observations[0].origin

    @property
    def days(self) -> int:
        return max(int(each.day_of(each.cases.end[-1])) for each in self.observations) + 1

    @property
    def is_plain(self) -> bool:
        """Whether it has constant rates, and one series that is reported as it happens."""
        first, *further = self.observations
        is_scaled = first.family.exposure() is not None
        return not (self.time_varying or self.process.immune or further or first.steps or is_scaled)

    def variation(self, kind: type[AnyVariation]) -> AnyVariation | None:
        return next((each for each in self.time_varying if isinstance(each, kind)), None)

    @property
    def series_names(self) -> list[str]:
        """What tables call each observation. A further one may have taken the first's name."""
        further = [each.name for each in self.observations[1:]]
        return ["cases (first series)" if "cases" in further else "cases", *further]

    @cached_property
    def priors(self) -> dict[str, Prior]:
        """By label, of the free parameters."""
        return {each.label: each.prior for each in self.parameters if each.prior}

    @cached_property
    def fixed(self) -> dict[str, float]:
        """By label. A fixed rate that has phases is there for each of them."""
        return {each.label: each.value for each in self.parameters if each.value is not None}

    @property
    def stated_priors(self) -> dict[str, str]:
        """As they were given: once, where several parameters share one."""
        return self.model.priors | {p.stated_as: p.prior_text for p in self.parameters if p.prior}

    @property
    def stated_values(self) -> dict[str, float]:
        given = {p.stated_as: p.value for p in self.parameters if p.value is not None}
        return self.model.fixed | given

    def values(self, draws: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """A value for every name: from the draws, else fixed, else its prior's median.

        A rate that has phases also has the first one's value, and a known rate its mean.
        """
        values = {label: prior.quantile(0.5) for label, prior in self.priors.items()}
        values |= {**self.fixed, **(draws or {})}
        for each in self.time_varying:
            if isinstance(each, Phases):
                values[each.rate] = values[each.labels[0]]
            elif isinstance(each, KnownRate):
                values[each.rate] = each.on(np.arange(self.days)).mean()
        return values | {each.label: value for each, value in self.derived(values).items()}

    def derived(self, values: Values) -> dict[Parameter, Any]:
        """What the steps and variations work out from their parameters."""
        steps = [step for each in self.observations for step in each.steps]
        parts: list[Any] = [*steps, *self.time_varying]
        return {each: value for part in parts for each, value in part.derived(values).items()}

    def daily_rates(self, values: Values, days: int | None = None) -> dict[str, np.ndarray]:
        """Each rate that changes, as draw x day."""
        rates = daily_rates(self.time_varying, values, np.arange(days or self.days))
        return {name: np.atleast_2d(rate) for name, rate in rates.items()}

    def with_paths(self, values: Values, days: int, runs: int, rng: Generator) -> dict[str, Any]:
        """The values, with each latent path drawn or continued up to so many days."""
        for each in self.time_varying:
            values = {**values, **each.simulate(values, days, runs, rng)}
        return dict(values)
