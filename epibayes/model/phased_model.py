"""PhasedModel: a model whose rates may take a value of their own in each phase."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.shares import is_share
from epibayes.model.parameters import Parameter
from epibayes.model.priors import Prior
from epibayes.model.process import parsed_priors
from epibayes.model.time_varying import Phases, Values


@dataclass(frozen=True)
class PhasedModel:
    """What the poisson, events and least-squares methods fit.

    Attributes:
        time_varying: one for each rate that differs by phase.
        phase_priors, phase_fixed: what is stated of single phases, by labels such as 'R0[2]'.
            Any other phase has the model's prior or value.
    """

    model: Model
    time_varying: tuple[Phases, ...] = ()
    phase_priors: Mapping[str, str] = field(default_factory=dict)
    phase_fixed: Mapping[str, float] = field(default_factory=dict)

    @cached_property
    def by_rate(self) -> dict[str, list[Parameter]]:
        """Each rate's one parameter, or one for each phase, with its prior or its value."""
        model, priors = self.model, parsed_priors(self.model)

        def resolved(each: Parameter) -> Parameter:
            if text := self.phase_priors.get(each.label):
                support: Any = "share" if is_share(each.name, model.parsed_flows) else "rate"
                return replace(each, prior=replace(each, support=support).read_prior(text))
            value = self.phase_fixed.get(each.label, model.fixed.get(each.name))
            return replace(each, value=value, prior=priors[each.name] if value is None else None)

        phased = {each.rate: each.parameters(0) for each in self.time_varying}
        return {k: [*map(resolved, phased.get(k, [Parameter(k)]))] for k in model.parameters}

    @cached_property
    def free(self) -> list[Parameter]:
        return [each for own in self.by_rate.values() for each in own if each.prior]

    @cached_property
    def priors(self) -> dict[str, Prior]:
        return {each.label: each.prior for each in self.free if each.prior}

    @cached_property
    def fixed(self) -> dict[str, float]:
        every = (each for own in self.by_rate.values() for each in own)
        return {each.label: each.value for each in every if each.value is not None}

    @property
    def medians(self) -> dict[str, Any]:
        return {label: prior.quantile(0.5) for label, prior in self.priors.items()}

    def in_phase(self, values: Values, phase: int) -> dict[str, Any]:
        """Every rate under its own name, from the free parameters' values by label."""
        known = {**self.fixed, **values}
        return {k: known[own[phase if own[1:] else 0].label] for k, own in self.by_rate.items()}

    def by_phase(self, values: Values, phases: np.ndarray) -> dict[str, np.ndarray]:
        """The same with a last axis for `phases`, which has length 1 for a constant rate."""
        each, found = [self.in_phase(values, k) for k in range(phases[0], phases[-1] + 1)], {}
        for name, own in self.by_rate.items():
            stacked = np.stack(np.broadcast_arrays(*(one[name] for one in each)), axis=-1)
            found[name] = stacked[..., phases - phases[0] if own[1:] else [0]]
        return found
