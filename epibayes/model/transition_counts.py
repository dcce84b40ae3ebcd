"""How many people made each transition in each step of time, and the state that it began in.

The poisson and events methods share this counting-process likelihood, for any model: the sum over
steps and transitions of count * log(rate) - length * rate, and a constant.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy

from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.flows import POPULATION, Flow
from epibayes.model.parameters import Parameter
from epibayes.model.phased_model import PhasedModel

Transition = tuple[str | None, str | None]  # source and target; None is the world outside


def transitions_of(model: Model) -> list[Transition]:
    return list(dict.fromkeys((flow.source, flow.target) for flow in model.parsed_flows))


def transition_label(transition: Transition) -> str:
    return f"{transition[0] or ''} -> {transition[1] or ''}"


def flows_of(model: Model, transition: Transition) -> list[Flow]:
    return [flow for flow in model.parsed_flows if (flow.source, flow.target) == transition]


def rate_of(model: Model, transition: Transition, values: Mapping[str, Any]) -> Any:
    return sum(flow.rate_at(values) for flow in flows_of(model, transition))


@dataclass(frozen=True)
class TransitionCounts:
    """Every array has an entry for each step.

    Attributes:
        people: by compartment, at the start of the step.
        length: in days.
        counts: by transition. NaN leaves the step out for that transition.
        phase: from 0.
        timed: whether each count is one event at the very end of its step.
    """

    population: float
    people: dict[str, np.ndarray]
    length: np.ndarray
    counts: dict[Transition, np.ndarray]
    phase: np.ndarray
    timed: bool = False

    @property
    def phases(self) -> int:
        return int(self.phase.max()) + 1

    def only(self, rows: np.ndarray) -> Self:
        people = {name: each[rows] for name, each in self.people.items()}
        counts = {transition: each[rows] for transition, each in self.counts.items()}
        length, phase = self.length[rows], self.phase[rows]
        return replace(self, people=people, length=length, counts=counts, phase=phase)

    def rate(self, model: Model, transition: Transition, values: Mapping[str, Any]) -> np.ndarray:
        """People a day in each step. `values` broadcast against the steps, on the last axis."""
        known = {**model.fixed, **values, **self.people, POPULATION: self.population}
        return rate_of(model, transition, known) + np.zeros(len(self.length))

    def is_possible(self, phased: PhasedModel, transition: Transition) -> np.ndarray:
        """Whether the transition has a rate in each step, at the priors' medians."""
        return self.rate(phased.model, transition, phased.by_phase(phased.medians, self.phase)) > 0

    def concern(self, parameter: Parameter) -> np.ndarray:
        """Whether each step is in the parameter's phase, if it has one."""
        return np.isin(self.phase + 1, parameter.index) | (not parameter.index)

    def log_constants(self, transition: Transition) -> np.ndarray:
        count = self.counts[transition]
        return 0 * count if self.timed else xlogy(count, self.length) - gammaln(count + 1)

    def log_terms(self, transition: Transition, rate: np.ndarray) -> np.ndarray:
        """Each step's log likelihood for one transition; 0 where it is left out."""
        count = self.counts[transition]
        terms = xlogy(count, rate) - self.length * rate + self.log_constants(transition)
        return np.where(np.isnan(count), 0.0, terms)

    def to_frame(self) -> pd.DataFrame:
        columns = {"phase": self.phase + 1, "length": self.length}
        columns |= {f"in {name}": people for name, people in self.people.items()}
        return pd.DataFrame(columns | {transition_label(k): v for k, v in self.counts.items()})

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, model: Model, population: float, timed: bool) -> Self:
        """The inverse of `to_frame`."""

        def columns(keys: Mapping[str, Any]) -> dict[Any, np.ndarray]:
            return {keys[name]: frame[name].to_numpy() for name in frame if name in keys}

        people = columns({f"in {name}": name for name in model.compartments})
        counts = columns({transition_label(each): each for each in transitions_of(model)})
        length, phase = frame["length"].to_numpy(), frame["phase"].to_numpy() - 1
        return cls(population, people, length, counts, phase, timed)
