"""Rates that change by the day: in phases, as a walk, with the season or with covariates."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epibayes.errors import EpibayesError, listed, unknown
from epibayes.model.compartments.declaration import Model, as_table
from epibayes.model.compartments.roles import drivers
from epibayes.simulation.days import as_date, as_day, by_day, columns_in, season_angle
from epibayes.simulation.setting import spread

VARIATIONS = ("walk", "season")
_WEEK = 7
_MOST_VALUES = 50_000_000


@dataclass
class Schedule:
    """Works out each changing rate as run x day x region; an axis has length 1 where it can.

    It takes the values that it uses out of `fixed`.
    """

    model: Model
    fixed: dict[str, Any]
    start: np.datetime64
    days: int
    runs: int
    regions: Sequence[str]
    seed: int

    def rates(
        self, daily: Any, changes: Any, vary: Any, covariates: Any, rate: str | None
    ) -> dict[str, np.ndarray]:
        """The arguments are those of `simulate`."""
        vary, changes, columns = _as_list(vary), _as_list(changes), columns_in(covariates)
        for name in vary:
            if name not in VARIATIONS:
                raise unknown("way to vary", name, VARIATIONS)
        if daily := as_table("daily", daily):
            if twice := daily.keys() & columns.keys():
                raise EpibayesError(f"{listed(twice)} is in daily and in covariates. Keep one.")
        elif not (changes or vary or columns or rate):
            return {}
        self._check_size((self.days,))
        given = daily | {
            name: columns.pop(name) for name in self.model.parameters if name in columns
        }
        found = {name: self._given(name, values) for name, values in given.items()}
        found |= self._in_phases(changes, found)
        if vary or columns:
            name = self._changing_rate(rate)
            values = found[name] if name in found else self._take(name)
            for exponent in self._exponents(vary, columns):
                self._check_size(values.shape, exponent.shape)
                with np.errstate(over="ignore", invalid="ignore"):  # refused with the other rates
                    values = values * np.exp(exponent)
            found[name] = values
        elif rate and rate not in found:
            if changes:
                raise EpibayesError(f"{rate} has no phases. Give one, as in --set '{rate}[2]=0.2'.")
            raise EpibayesError(
                "--rate names the rate that changes. Add --change, --vary or --covariate."
            )
        self._check_size((len(found), 1, 1, 1), *(values.shape for values in found.values()))
        return {name: found[name] for name in self.model.parameters if name in found}

    def _given(self, name: str, given: Any) -> np.ndarray:
        if name not in self.model.parameters:
            raise unknown(f"parameter of {self.model.name}:", name, self.model.parameters)
        if name in self.fixed:
            raise EpibayesError(
                f"{name} has both one value and one for each day. Keep one of them."
            )
        return self._column(name, given)

    def _column(self, name: str, given: Any) -> np.ndarray:
        return by_day(name, given, self.start, self.days, self.runs, self.regions)

    def _in_phases(self, changes: list[Any], given: Mapping[str, Any]) -> dict[str, np.ndarray]:
        if not changes:
            return {}
        firsts = [as_day(change, self.start, self.days) for change in changes]
        if firsts != sorted(set(firsts)):
            raise EpibayesError("The changes number the phases. Give each once, in order of time.")
        phase, found = np.searchsorted(firsts, np.arange(self.days), side="right"), {}
        for name in self.model.parameters:
            labels = [f"{name}[{k + 1}]" for k in range(len(firsts) + 1)]
            if name not in given and self.fixed.keys() & set(labels):
                has_usual = name in self.fixed or name in self.model.fixed
                usual = self._take(name) if has_usual else None
                values = np.broadcast_arrays(*(self._take(label, usual) for label in labels))
                self._check_size(values[0].shape, (self.days, 1))
                found[name] = np.concatenate(values, axis=1)[:, phase]
        if not found:
            raise EpibayesError(
                "A change needs the value that follows it.\n"
                "Give that of the second phase as in --set 'beta[2]=0.2', and so on."
            )
        return found

    def _exponents(self, vary: list[str], columns: dict[str, Any]) -> Iterator[np.ndarray]:
        for name, column in columns.items():
            yield self._times(self._take(f"effect[{name}]"), self._column(name, column))
        if "season" in vary:
            angle = season_angle(self.start + np.arange(self.days))[:, None]
            if "season_amplitude" in self.fixed:
                if "season_peak" not in self.fixed:
                    raise EpibayesError(
                        "season_amplitude needs the date of a peak, as in --season-peak "
                        "2024-01-15 (in Python, 'season_peak' in fixed)."
                    )
                peak = season_angle(as_date(self.fixed.pop("season_peak"), "The season's peak"))
                yield self._times(self._size("season_amplitude"), np.cos(angle - peak))
            else:
                yield self._times(self._take("season_cos"), np.cos(angle))
                yield self._times(self._take("season_sin"), np.sin(angle))
        if "walk" in vary:
            self._check_size((self.runs, self.days))
            week = np.arange(self.days) // _WEEK
            # A stream of its own, a run at a time: the walks are the same for every method.
            rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(0,)))
            steps = np.pad(rng.standard_normal((self.runs, week[-1])), ((0, 0), (1, 0)))
            yield self._times(self._size("walk_sd"), steps.cumsum(axis=1)[:, week, None])

    def _times(self, value: np.ndarray, column: np.ndarray) -> np.ndarray:
        self._check_size(value.shape, column.shape)
        return value * column

    def _take(self, name: str, otherwise: np.ndarray | None = None) -> np.ndarray:
        usual = self.model.fixed.get(name)
        if name not in self.fixed and usual is None:
            if otherwise is not None:
                return otherwise
            raise EpibayesError(
                f"There is no value for {name}.\n"
                f"Give one, as in --set '{name}=0.1' (in Python, fixed={{{name!r}: 0.1}})."
            )
        values = spread(name, self.fixed.pop(name, usual), self.runs, self.regions, usual)
        return values[:, None, : None if np.ptp(values, axis=1).any() else 1]

    def _size(self, name: str) -> np.ndarray:
        if np.any((values := self._take(name)) < 0):
            raise EpibayesError(f"{name} cannot be negative; found {values.min():g}.")
        return values

    def _changing_rate(self, asked: str | None) -> str:
        found = transmission_rates(self.model) if asked is None else [asked]
        if len(found) != 1:
            raise EpibayesError(
                f"Cannot tell which rate of {self.model.name} should change.\n"
                f"Name it with --rate: {listed(found or self.model.parameters, 'or')}."
            )
        if found[0] not in self.model.parameters:
            raise unknown(f"rate of {self.model.name}:", found[0], self.model.parameters)
        return found[0]

    def _check_size(self, *shapes: tuple[int, ...]) -> None:
        if np.prod(np.broadcast_shapes(*shapes), dtype=float) > _MOST_VALUES:
            raise EpibayesError(
                f"The rates of each day would be over {_MOST_VALUES:,} numbers.\n"
                "Ask for fewer --runs or --days."
            )


def check_unused(model: Model, fixed: Mapping[str, Any]) -> None:
    """Say what a value that was left over is for."""
    uses = {
        "walk_sd": "--vary walk",
        r"season_(cos|sin|amplitude|peak)": "--vary season, with season_cos and season_sin, or "
        "else season_amplitude and its peak",
        r"effect\[.*\]": "a --covariate of that name",
        r"\w+\[\d+\]": "a phase of that number, which starts at a --change",
    }
    for name in fixed:
        for pattern, use in uses.items():
            if name not in model.parameters and re.fullmatch(pattern, str(name)):
                raise EpibayesError(f"Nothing uses {name}. It is for {use}.")


def transmission_rates(model: Model) -> list[str]:
    """beta or R0, or else the rates of the flows that the infected drive."""
    driven = [f for f in model.parsed_flows if drivers(f, model.parsed_flows, model.compartments)]
    rates = [name for name in model.parameters if any(flow.uses(name) for flow in driven)]
    return ["beta"] if "beta" in rates else ["R0"] if "R0" in rates else rates


def _as_list(given: Any) -> list[Any]:
    if isinstance(given, Mapping):
        raise EpibayesError(
            "changes and vary take lists. The values go in fixed, as in {'beta[2]': 0.2}."
        )
    return [] if given is None else list(given) if np.ndim(given) else [given]
