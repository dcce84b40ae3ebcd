"""The ways in which a rate changes over time, each with a NumPy form and a Stan form.

A rate is its constant value times the factor of each of its variations. In the NumPy forms, `days`
are counted from 0 at time 0, `values` have draws on any axes, and days come on a new last axis.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError, listed, unknown
from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.roles import drivers
from epibayes.model.parameters import Parameter, StanForm, Values, label_of
from epibayes.spelling import option

VARY = ("walk", "season")
WEEK = 7
WALK_SD, SEASON_AMPLITUDE, SEASON = "walk_sd", "season_amplitude", ("season_cos", "season_sin")
# The log of the walk's factor, with a last axis for the weeks. No name in a model has a space.
WALK = "weekly walk"
_NEW_YEAR, _YEAR = np.datetime64("2000-01-01"), 365.25


@dataclass(frozen=True)
class Variation(ABC):
    kind: ClassVar[str]  # its name in a saved fit
    replaces_constant: ClassVar[bool] = False  # then its factor is the rate itself
    is_random: ClassVar[bool] = False  # it has a latent path, which differs between runs

    rate: str

    def parameters(self, days: int) -> list[Parameter]:
        """With their default priors, for data that span so many days."""
        return []

    def derived(self, values: Values) -> dict[Parameter, Any]:
        return {}

    def simulate(
        self, values: Values, days: int, runs: int, rng: np.random.Generator, by_run: bool = False
    ) -> Values:
        """Any latent path, for so many days. One that `values` has is continued.

        More days leave the earlier days as they were; or with `by_run`, more runs the earlier runs.
        """
        return {}

    @abstractmethod
    def factor(self, values: Values, days: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def stan(self, days: np.ndarray) -> StanForm:
        """A vector over `days`. Each array of its data has a row for each of them."""


@dataclass(frozen=True)
class Phases(Variation):
    """A value for each phase. `starts` has the first day of each but the first."""

    kind, replaces_constant = "phases", True

    starts: tuple[int, ...]

    @property
    def labels(self) -> list[str]:
        return [parameter.label for parameter in self.parameters(0)]

    def of(self, days: np.ndarray) -> np.ndarray:
        """Each day's phase, from 0."""
        return np.searchsorted(self.starts, days, side="right")

    def parameters(self, days: int) -> list[Parameter]:
        numbers = range(1, len(self.starts) + 2)
        return [Parameter(self.rate, (number,), group=self.rate) for number in numbers]

    def factor(self, values: Values, days: np.ndarray) -> np.ndarray:
        by_phase = np.broadcast_arrays(*(values[label] for label in self.labels))
        return np.stack(by_phase, axis=-1)[..., self.of(days)]

    def stan(self, days: np.ndarray) -> StanForm:
        return StanForm("({rates})[{phase}]", {"rates": self.labels}, {"phase": self.of(days) + 1})


@dataclass(frozen=True)
class Season(Variation):
    """A yearly wave in the log of the rate. `origin` is the date of day 0."""

    kind = "season"

    origin: str

    def parameters(self, days: int) -> list[Parameter]:
        return [Parameter(name, support="real", prior_text="normal(0, 0.3)") for name in SEASON]

    def derived(self, values: Values) -> dict[Parameter, Any]:
        return {Parameter(SEASON_AMPLITUDE): np.hypot(*(values[name] for name in SEASON))}

    def factor(self, values: Values, days: np.ndarray) -> np.ndarray:
        angle, (cos, sin) = self._angle(days), (along_days(values[name]) for name in SEASON)
        return np.exp(cos * np.cos(angle) + sin * np.sin(angle))

    def stan(self, days: np.ndarray) -> StanForm:
        wave = np.column_stack([np.cos(self._angle(days)), np.sin(self._angle(days))])
        return StanForm("exp({season} * {effects})", {"effects": [*SEASON]}, {"season": wave})

    def _angle(self, days: np.ndarray) -> np.ndarray:
        return season_angle(np.datetime64(self.origin) + days.astype("m8[D]"))


@dataclass(frozen=True)
class _Column(Variation):
    """`values` has one for each day from the date `origin`, for as long as they are known."""

    name: str
    origin: str
    values: Sequence[float] | np.ndarray

    def on(self, days: np.ndarray) -> np.ndarray:
        values = np.asarray(self.values, dtype=float)
        if days.max() >= (known := values.shape[-1]):
            lacking, last = np.datetime64(self.origin) + np.array([known, days.max()], "m8[D]")
            raise EpibayesError(
                f"The covariate {self.name} has no value for {lacking}, and is needed up to "
                f"{last}.\nAdd rows with the values that you expect (their counts can be empty), "
                "and forecast from the data; or look less far ahead."
            )
        return values[..., days]


class Covariate(_Column):
    """The rate is multiplied by exp(effect * value)."""

    kind = "covariate"

    @property
    def effect(self) -> str:
        return label_of("effect", self.name)

    def parameters(self, days: int) -> list[Parameter]:
        # The covariate's whole range multiplies the rate by e, give or take.
        prior = f"normal(0, {1 / np.ptp(self.on(np.arange(days))):.2g})"
        return [Parameter("effect", (self.name,), "real", prior_text=prior)]

    def factor(self, values: Values, days: np.ndarray) -> np.ndarray:
        return np.exp(along_days(values[self.effect]) * self.on(days))

    def stan(self, days: np.ndarray) -> StanForm:
        data = {"covariate": self.on(days)}
        return StanForm("exp({effect} * {covariate})", {"effect": self.effect}, data)


class KnownRate(_Column):
    """The column is the rate."""

    kind, replaces_constant = "known rate", True

    def factor(self, values: Values, days: np.ndarray) -> np.ndarray:
        return self.on(days)

    def stan(self, days: np.ndarray) -> StanForm:
        return StanForm("{known_rate}", data={"known_rate": self.on(days)})


class WeeklyWalk(Variation):
    """The log of the rate takes a normal step at the start of each week but the first."""

    kind, is_random = "weekly walk", True

    def parameters(self, days: int) -> list[Parameter]:
        return [Parameter(WALK_SD, support="positive", prior_text="lognormal(-2.5, 0.8)")]

    def simulate(
        self, values: Values, days: int, runs: int, rng: np.random.Generator, by_run: bool = False
    ) -> Values:
        walk = values.get(WALK, np.zeros((runs, 1)))
        size = runs, weeks_in(days) - walk.shape[1]
        steps = rng.standard_normal(size) if by_run else rng.standard_normal(size[::-1]).T
        later = walk[:, -1:] + along_days(values[WALK_SD]) * steps.cumsum(axis=1)
        walk = np.broadcast_to(walk, (*later.shape[:-1], walk.shape[1]))
        return {WALK: np.concatenate([walk, later], axis=-1)}

    def factor(self, values: Values, days: np.ndarray) -> np.ndarray:
        return np.exp(values[WALK])[..., days // WEEK]

    def stan(self, days: np.ndarray) -> StanForm:
        return StanForm("exp({walk}[{week}])", {"walk": WALK}, {"week": days // WEEK + 1})


VARIATIONS = {each.kind: each for each in (Phases, Season, Covariate, KnownRate, WeeklyWalk)}


def varied_by(vary: Sequence[str], rate: str, origin: str) -> list[Variation]:
    """The variations with these names, which are among `VARY`."""
    every = {"walk": WeeklyWalk(rate), "season": Season(rate, origin)}
    return [variation for name, variation in every.items() if name in vary]


def daily_rates(variations: Sequence[Variation], values: Values, days: np.ndarray) -> Values:
    """Each rate that changes."""
    rates: dict[str, Any] = {each.rate: 1.0 for each in variations if each.replaces_constant}
    for each in variations:
        before = rates[each.rate] if each.rate in rates else along_days(values[each.rate])
        rates[each.rate] = before * each.factor(values, days)
    return rates


def opening_days(variations: Sequence[Variation], days: int) -> int:
    """The first days, in which no rate jumps. Their growth is taken to have held before them."""
    starts = [day for each in variations if isinstance(each, Phases) for day in each.starts]
    return max(2, min(WEEK, days, *starts))


def along_days(value: Any) -> np.ndarray:
    return np.asarray(value, dtype=float)[..., None]


def weeks_in(days: int) -> int:
    return -(-days // WEEK)


def season_angle(dates: Any) -> Any:
    """At noon of each date."""
    return 2 * np.pi * ((dates - _NEW_YEAR).astype(int) + 0.5) / _YEAR


def transmission_rates(model: Model) -> list[str]:
    """beta or R0, or else the rates of the flows that the infected drive."""
    driven = [f for f in model.parsed_flows if drivers(f, model.parsed_flows, model.compartments)]
    rates = [name for name in model.parameters if any(flow.uses(name) for flow in driven)]
    return ["beta"] if "beta" in rates else ["R0"] if "R0" in rates else rates


def changing_rate(model: Model, asked: str | None, among: Sequence[str]) -> str:
    """The rate that was asked for, or else that of transmission."""
    found = [asked] if asked else [name for name in transmission_rates(model) if name in among]
    if len(found) != 1:
        raise EpibayesError(
            f"Cannot tell which rate of {model.name} should change.\n"
            f"Name it with {option('rate', 'NAME')}: {listed(found or among, 'or')}."
        )
    if found[0] not in among:
        raise unknown(f"rate of {model.name}:", found[0], among)
    return found[0]


def nothing_changes() -> EpibayesError:
    ways = listed(map(option, ("changes", "vary", "covariates")), "or")
    return EpibayesError(f"{option('rate')} names the rate that changes. Add {ways}.")


def columns_in(covariates: Any) -> dict[str, Any]:
    if isinstance(covariates, pd.DataFrame):
        table = covariates.set_index("date") if "date" in covariates else covariates
        covariates = dict(table.items())
    if not isinstance(covariates, Mapping | None):
        raise EpibayesError("covariates must be by name, as in {'masks': a Series by date}.")
    return {str(name): column for name, column in (covariates or {}).items()}
