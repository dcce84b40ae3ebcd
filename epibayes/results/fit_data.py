"""FitData: what one method found for one model on one set of data."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from epibayes.model.compartments.declaration import Model
from epibayes.model.parameters import Parameter
from epibayes.model.phased_model import PhasedModel
from epibayes.model.priors import Prior
from epibayes.model.specification import Specification
from epibayes.model.time_varying import Phases
from epibayes.model.transition_counts import TransitionCounts
from epibayes.series.cases import DAY, CaseSeries, usable

_no_draws = partial(np.empty, (0, 0, 0))


@dataclass(frozen=True)
class Check:
    """The outcome of one convergence check."""

    name: str
    value: float
    rule: str
    passed: bool
    advice: str  # what is wrong and what to try; empty if all is well


@dataclass(frozen=True, eq=False, repr=False)
class FittedStream:
    """One series of a fit. The arrays are as those of the same names in `Fit`."""

    name: str
    cases: CaseSeries
    expected: np.ndarray
    predicted: np.ndarray
    log_likelihood: np.ndarray

    @property
    def rmse(self) -> float:
        errors = self.expected.mean(axis=(0, 1)) - self.cases.count
        return float(np.sqrt(np.mean(errors[usable(self.cases)] ** 2)))

    def __repr__(self) -> str:
        return f"The fit to {self.name}: RMSE {self.rmse:.3g}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitData:
    """`Fit` documents these fields, and adds what needs the rest of the package."""

    model: Model
    cases: CaseSeries
    draws: dict[str, np.ndarray] = field(default_factory=dict)
    expected: np.ndarray
    predicted: np.ndarray = field(default_factory=_no_draws)
    log_likelihood: np.ndarray = field(default_factory=_no_draws)
    sample_stats: dict[str, np.ndarray] = field(default_factory=dict)
    mixing: dict[str, dict[str, float]] = field(default_factory=dict)
    checks: tuple[Check, ...] = ()
    warnings: tuple[str, ...]
    settings: dict[str, Any]
    versions: dict[str, str]
    estimates: dict[str, float] = field(default_factory=dict)
    objective: float | None = None
    exact: dict[str, dict[str, float]] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()
    specification: Specification | None = None
    latent: dict[str, np.ndarray] = field(default_factory=dict)
    further_streams: tuple[FittedStream, ...] = ()

    @property
    def method(self) -> str:
        """The estimator's name."""
        return self.settings["method"]

    @property
    def converged(self) -> bool:
        """Whether every check of the run passed."""
        return all(check.passed for check in self.checks)

    @property
    def streams(self) -> tuple[FittedStream, ...]:
        """Every series, the first too: its `name`, `cases`, `expected`, `predicted`,
        `log_likelihood` and `rmse`."""
        name = self.specification.series_names[0] if self.specification else "cases"
        first = FittedStream(name, self.cases, self.expected, self.predicted, self.log_likelihood)
        return first, *self.further_streams

    @property
    def rmse(self) -> float:
        """The root mean square error of the (posterior mean) curve against the first series."""
        return self.streams[0].rmse

    @property
    def design(self) -> Specification | None:
        """The specification, if it has more than constant rates and one plain series."""
        spec = self.specification
        return spec if spec and not spec.is_plain else None

    @property
    def phases(self) -> int:
        return len(self.tables.get("phases", ())) or 1

    @property
    def varies(self) -> bool:
        """Whether any rate changes over time."""
        return self.phases > 1 or bool(self.specification and self.specification.time_varying)

    @cached_property
    def quantities(self) -> dict[str, Parameter]:
        """The record behind each label of the summary."""
        names = [*self.model.parameters, "R0", "infectious_period"]
        names += [f"initial_{name}" for name in self.model.compartments]
        records = [Parameter(name, (k + 1,)) for name in names for k in range(self.phases)]
        if spec := self.specification:
            records += [*spec.parameters, *spec.derived(spec.values())]
        known = {each.label: each for each in records}
        return {k: known.get(k, Parameter(k)) for k in self.estimates | self.draws}

    def labels_of(self, name: str) -> list[str]:
        """What the summary calls a quantity: its name, or a label for each phase or stream."""
        return [label for label, each in self.quantities.items() if each.name == name]

    @property
    def parameter_priors(self) -> dict[str, Prior]:
        """By the label of each sampled parameter. A walk's steps follow from theirs."""
        if self.specification:
            return self.specification.priors
        return {} if self.method in ("markov", "difference") else self.phased_model.priors

    @property
    def stated_priors(self) -> dict[str, str]:
        if self.specification:
            return self.specification.stated_priors
        return self.model.priors | {**self.phased_model.phase_priors}

    @property
    def stated_values(self) -> dict[str, float]:
        if self.specification:
            return self.specification.stated_values
        return self.model.fixed | {**self.phased_model.phase_fixed}

    @cached_property
    def phased_model(self) -> PhasedModel:
        """What the poisson, events or least-squares method fitted."""
        priors, fixed = (self.settings.get(key, {}) for key in ("phase_priors", "phase_fixed"))
        lasts = self.tables["phases"]["to"].to_numpy("M8[D]")[:-1] if self.phases > 1 else ()
        starts = tuple(int((last - self.cases.start[0]) // DAY) + 1 for last in lasts)
        every = [Phases(rate, starts) for rate in self.model.parameters]
        phased = tuple(each for each in every if {*self.quantities, *fixed} & {*each.labels})
        return PhasedModel(self.model, phased, priors, fixed)

    @property
    def transition_counts(self) -> TransitionCounts:
        """What the poisson or events method counted."""
        steps, population = self.tables["steps"], self.cases.population or 0
        return TransitionCounts.from_frame(steps, self.model, population, self.settings["timed"])
