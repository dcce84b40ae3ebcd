"""How many people made each transition in each step of time, and the state that it began in.

The poisson and events methods share its likelihood, for any model: the sum over steps and moves
of count * log(rate) - length * rate, and a constant.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy

from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.flows import POPULATION, Flow

Transition = tuple[str | None, str | None]  # source and target; None is the world outside


def transition_label(move: Transition) -> str:
    return f"{move[0] or ''} -> {move[1] or ''}"


def flows_of(model: Model, move: Transition) -> list[Flow]:
    return [flow for flow in model.parsed_flows if (flow.source, flow.target) == move]


def rate_of(model: Model, move: Transition, values: Mapping[str, Any]) -> Any:
    return sum(flow.rate_at(values) for flow in flows_of(model, move))


@dataclass(frozen=True, kw_only=True)
class TransitionCounts:
    """Every array has an entry for each step.

    Attributes:
        people: by compartment, at the start of the step.
        length: in days.
        counts: by move. NaN leaves the step out for that move.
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

    def rate(self, model: Model, move: Transition, values: Mapping[str, Any]) -> np.ndarray:
        """People a day in each step. `values` broadcast against the steps, on the last axis."""
        known = {**model.fixed, **values, **self.people, POPULATION: self.population}
        return rate_of(model, move, known) + np.zeros(len(self.length))

    def log_constants(self, move: Transition) -> np.ndarray:
        count = self.counts[move]
        return 0 * count if self.timed else xlogy(count, self.length) - gammaln(count + 1)

    def log_terms(self, move: Transition, rate: np.ndarray) -> np.ndarray:
        """Each step's log likelihood for one move; 0 where it is left out."""
        terms = xlogy(self.counts[move], rate) - self.length * rate + self.log_constants(move)
        return np.where(np.isnan(self.counts[move]), 0.0, terms)

    def to_frame(self) -> pd.DataFrame:
        columns = {"phase": self.phase + 1, "length": self.length}
        columns |= {f"in {name}": people for name, people in self.people.items()}
        return pd.DataFrame(
            columns | {transition_label(move): c for move, c in self.counts.items()}
        )

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, population: float, timed: bool) -> "TransitionCounts":
        columns = {str(name): frame[name].to_numpy() for name in frame}
        moves = {name: name.partition(" -> ") for name in columns if " -> " in name}
        return cls(
            population=population,
            people={k[3:]: v for k, v in columns.items() if k[:3] == "in " and k not in moves},
            length=columns["length"],
            counts={(a or None, b or None): columns[name] for name, (a, _, b) in moves.items()},
            phase=columns["phase"] - 1,
            timed=timed,
        )
