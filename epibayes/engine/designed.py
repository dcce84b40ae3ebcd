"""A problem with a design: its parameters, in the order of the Stan program."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epibayes.engine.design import (
    IMMUNE,
    REPORTED,
    WALK_SD,
    WEEKDAY,
    Design,
    Stream,
    is_signed,
    of_stream,
)
from epibayes.engine.problem import Problem, restore
from epibayes.engine.schedule import WALK, given_rates, weeks_in
from epibayes.model.compartments.declaration import INITIAL_INFECTED, Model
from epibayes.model.families import NEGATIVE_BINOMIAL, OVERDISPERSION
from epibayes.model.priors import Prior, parse_prior

SEEDING = "the seeding"
_NOISE = Prior("normal", (0.0, 1.0), -math.inf)
# Six directions of length 1 in which seven log multipliers can move while their sum stays 0.
WEEKDAY_BASIS = np.column_stack(
    [f(2 * np.pi * k * np.arange(7) / 7) / 3.5**0.5 for k in (1, 2, 3) for f in (np.cos, np.sin)]
)


@dataclass(frozen=True, eq=False)
class DesignedProblem(Problem):
    """`priors` has what the sampler moves, and `declared` the parameters with priors of their own.

    They differ in a walk. Its steps, the first rate and the first infected are moved as noise.
    """

    design: Design
    declared: dict[str, Prior]

    @property
    def fixed(self) -> dict[str, float]:
        """By label: a fixed rate that has phases is there for each of them."""
        design, known = self.design, self.model.fixed | {**self.design.fixed}
        if design.changes and design.rate in known:
            known = dict.fromkeys(design.phase_labels, known.pop(design.rate)) | known
        return {name: value for name, value in known.items() if name not in self.declared}

    @property
    def typical(self) -> dict[str, Any]:
        return self.rates({k: p.quantile(0.5) for k, p in self.declared.items()})

    @property
    def steered(self) -> list[str]:
        """The declared parameters that follow from noise."""
        return [name for name in self.declared if name not in self.priors]

    @property
    def sums_flows(self) -> bool:
        return any(stream.cases.observe == "incidence" for stream in self.design.streams)

    def rates(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        design = self.design
        values = {k: p.quantile(0.5) for k, p in self.declared.items()} | self.fixed
        values |= {name: column.mean() for name, column in given_rates(design, design.days).items()}
        values |= parameters
        return values | ({design.rate: values[design.phase_labels[0]]} if design.rate else {})

    def initial_state(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        state, first = super().initial_state(parameters), self.model.compartments[0]
        if self.design.immune:
            immune = state[first] * parameters.get(IMMUNE, 0.0)
            state[first] = state[first] - immune
            state[self.design.immune] = state[self.design.immune] + immune
        return state


def with_design(model: Model, design: Design) -> DesignedProblem:
    """The problem of a model and design whose priors are settled, such as those of a fit."""
    plain = restore(model, design.streams[0].cases)
    declared: dict[str, Prior] = {}
    for name, prior in plain.priors.items():
        for label in design.phase_labels if name == design.rate else [name]:
            declared |= {} if label in design.fixed else {label: prior}
    for label, text in design.priors.items():
        if label in design.phase_labels:
            declared[label] = parse_prior(label, text)
        else:
            prior = parse_added(label, text)
            declared |= dict.fromkeys(contrasts(label) if is_weekday(label) else [label], prior)
    last = {OVERDISPERSION: declared.pop(OVERDISPERSION)} if OVERDISPERSION in declared else {}
    declared |= last

    priors = dict(declared)
    if design.walk:
        rates = [declared.get(label) for label in design.phase_labels]
        if design.guide and (seed := declared.get(INITIAL_INFECTED)) and seed.lower == 0:
            priors = {k: p for k, p in priors.items() if k != INITIAL_INFECTED} | {SEEDING: _NOISE}
        if design.guide and all(p and (p.lower, p.upper) == (0, math.inf) for p in rates):
            priors = {name: p for name, p in priors.items() if name not in design.phase_labels}
            priors |= {f"the start[{k + 1}]": _NOISE for k in range(len(rates))}
        priors |= {f"the step[{k}]": _NOISE for k in range(1, weeks_in(design.days))}
    return DesignedProblem(model, plain.cases, plain.population, priors, design, declared)


def added_parameters(design: Design) -> dict[str, str | None]:
    """Each parameter that the design adds, with its default prior."""
    found: dict[str, str | None] = {WALK_SD: "lognormal(-2.5, 0.8)"} if design.walk else {}
    spreads = [0.3, 0.3] * design.season
    # A covariate's whole range multiplies the rate by e, give or take.
    known = [each.values[: design.days] for each in design.covariates if not each.is_rate]
    spreads += [1 / np.ptp(values) for values in known]
    found |= {k: f"normal(0, {sd:.2g})" for k, sd in zip(design.effects, spreads, strict=True)}
    found |= {IMMUNE: None} if design.immune else {}
    for stream in design.streams:
        found |= {of_stream(REPORTED, stream): None} if stream.reported is not None else {}
        found |= {of_stream(WEEKDAY, stream): "normal(0, 1)"} if stream.weekday else {}
        if stream.name and stream.noise == NEGATIVE_BINOMIAL:
            found[of_stream(OVERDISPERSION, stream)] = "exponential(5)"
    return found


def parse_added(label: str, text: str) -> Prior:
    """A share stops at 1, and an effect may be negative."""
    if not is_signed(label):
        is_fraction = label.partition("[")[0] in (REPORTED, IMMUNE)
        prior = parse_prior(label, text, 1.0 if is_fraction else math.inf)
        return replace(prior, lower=max(prior.lower, 0.0))
    is_open = isinstance(text, str) and "[" not in text
    return parse_prior(label, f"{text} T[-inf, inf]" if is_open else text)


def with_walk(values: Mapping[str, Any]) -> dict[str, Any]:
    """With each week's own entry gathered into one array, which starts at 0."""
    weeks = [value for name, value in values.items() if name.startswith(f"{WALK}[")]
    walk = {WALK: np.stack([np.zeros_like(weeks[0]), *weeks], axis=-1)} if weeks else {}
    return {**values, **walk}


def is_weekday(label: str) -> bool:
    return label.partition("[")[0] == WEEKDAY


def contrasts(label: str) -> list[str]:
    return [f"{label}[contrast {k + 1}]" for k in range(WEEKDAY_BASIS.shape[1])]


def weekday_factors(stream: Stream, values: Mapping[str, Any]) -> np.ndarray:
    """Multipliers with a mean of 1, on a last axis from Monday."""
    moves = np.stack([values[name] for name in contrasts(of_stream(WEEKDAY, stream))], axis=-1)
    factors = np.exp(moves @ WEEKDAY_BASIS.T)
    return factors / factors.mean(axis=-1, keepdims=True)
