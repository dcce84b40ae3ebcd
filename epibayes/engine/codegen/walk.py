"""The coordinates in which a weekly walk is sampled: its standardised steps, or with a
WalkReference the noise that is left once the counts have had their say.

The counts pin down the running sum of the growth rate, so the walk's steps depend sharply on each
other and on the recovery rate. Instead each step is a correction that takes the outbreak towards a
reference trajectory, plus noise, and the sampler moves the noise. The corrections and their widths
come from a Kalman filter run backwards (van der Meulen and Schauer 2020), in
stan/functions/backward_filter.stan. The Jacobian is part of the density, so a poor reference costs
time and never changes the posterior.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epibayes.engine.codegen.by_day import ByDay, interval_starts
from epibayes.engine.codegen.dynamics import counted_flows, ode_arguments
from epibayes.engine.codegen.syntax import to_stan
from epibayes.model.compartments.declaration import INITIAL_INFECTED
from epibayes.model.observation import Ascertainment
from epibayes.model.parameters import label_of
from epibayes.model.priors import Prior
from epibayes.model.process import IMMUNE
from epibayes.model.specification import Specification
from epibayes.model.time_varying import WALK, WALK_SD, WEEK, WeeklyWalk, weeks_in

SEEDING = "walk seeding"
NOISE = Prior("normal", (0.0, 1.0), -math.inf)


@dataclass(frozen=True)
class WalkReference:
    """Each array has a row for each week.

    Attributes:
        level, growth: the reference's log daily count and growth rate, just before the step.
        jump: the change in its growth rate at the step.
        precision, pull: the week's log likelihood, as a quadratic in the departures of level and
            growth from the reference: entries 11, 12 and 22 of the curvature, and the gradient.
        lead: the change in the level for a change of 1 in the log of the rate.
        turnover, threshold: the growth that such a change adds at R = 1, and the rate that gives
            R = 1. Both are log-linear in other parameters, with the constant under '1'.
    """

    level: np.ndarray
    growth: np.ndarray
    jump: np.ndarray
    precision: np.ndarray
    pull: np.ndarray
    lead: float
    threshold: dict[str, float]
    turnover: dict[str, float]


class WalkCoordinates:
    """
    Attributes:
        first_rates, replaced: with a reference, the parameters of its rate follow from noise;
            `replaced` has those and any number first infected.
        noise: by Stan's name for each vector of noise, the labels of its entries.
        noise_names: Stan's name for each of those entries, by label.
        levels: Stan's name for the walk's level in each week but the first, by label.
    """

    def __init__(self, spec: Specification, reference: WalkReference | None) -> None:
        walk = spec.variation(WeeklyWalk)
        assert walk
        self._spec, self.reference, self.walk = spec, reference, walk
        own = [each for each in spec.parameters if each.name == walk.rate]
        is_open = all(p.prior and (p.prior.lower, p.prior.upper) == (0, math.inf) for p in own)
        self.first_rates = [each.label for each in own] if reference and is_open else []
        seed = spec.priors.get(INITIAL_INFECTED)
        self._is_seeded = bool(reference and seed and seed.lower == 0)
        self.replaced = [*self.first_rates, *([INITIAL_INFECTED] if self._is_seeded else [])]

        weeks = range(2, weeks_in(spec.days) + 1)
        self.noise = {
            "seeding": [SEEDING] if self._is_seeded else [],
            "start": [label_of("walk start", k + 1) for k in range(len(self.first_rates))],
            "walk_noise": [label_of("walk noise", week) for week in weeks],
        }
        self.noise_names = {
            label: f"{vector}[{k}]"
            for vector, labels in self.noise.items()
            for k, label in enumerate(labels, start=1)
        }
        self.levels = {label_of(WALK, week): f"walk[{week}]" for week in weeks}

    def path(self, draws: Mapping[str, Any]) -> np.ndarray:
        """The walk, with a last axis for the weeks, from its levels."""
        levels = [draws[label] for label in self.levels]
        return np.stack([np.zeros_like(levels[0]), *levels], axis=-1)

    def variables(self, names: Mapping[str, str], by_day: ByDay) -> dict[str, Any]:
        """Of the template."""
        found: dict[str, Any] = {"walk_sd": names[WALK_SD]}
        if not self.reference:
            return found
        model, states, first = (self._spec.model, by_day.states, self._spec.observations[0])
        before = by_day.names_in("k") | {self.walk.rate: "rate_before"}
        before |= {name: f"present[{states.place_of(name)}]" for name in states.solved}
        flows = [to_stan(flow.rate, before) for flow in counted_flows(model, first)]
        level = " + ".join([*(flows or (before[name] for name in first.counts)), "1e-100"])
        reported = f"{names[step.label]} * " if (step := first.step(Ascertainment)) else ""
        return found | {
            "rate": by_day.rates[self.walk.rate],
            "first_rates": [names[label] for label in self.first_rates],
            "seeded": self._is_seeded and names[INITIAL_INFECTED],
            "counted_per_case": reported + ("first_response" if flows else "1.0"),
            "rates_before": ode_arguments(model, states, before),
            "infected_change": " + ".join(f"change[{states.place_of(c)}]" for c in model.infected),
            "infected_present": " + ".join(before[name] for name in model.infected),
            "level": f"{reported}({level})",
            "features": [self._feature(label, names) for label in self.reference.turnover],
        }

    def _feature(self, label: str, names: Mapping[str, str]) -> str:
        if label not in names:
            return "1"
        if label in self._spec.model.parameters:
            return f"log({names[label]})"
        return f"log1m({names[label]})" if label == IMMUNE else names[label]

    def data(self) -> dict[str, Any]:
        spec = self._spec
        data: dict[str, Any] = {"n_weeks": weeks_in(spec.days)}
        if self.reference:
            starts = interval_starts(spec, spec.days)
            data["opens_week"] = (starts // WEEK + 1) * (starts % WEEK == 0)
            for key, value in vars(self.reference).items():
                data[f"reference_{key}"] = [*value.values()] if isinstance(value, dict) else value
        if self._is_seeded:
            data["most_seeded"] = spec.priors[INITIAL_INFECTED].upper
        return data
