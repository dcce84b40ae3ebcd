"""From the arguments of `simulate` to each day's rates, by the classes of model/time_varying."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from epibayes.arguments import as_date, is_number, named
from epibayes.errors import EpibayesError, listed, unknown
from epibayes.model import time_varying
from epibayes.model.compartments.declaration import Model, as_table
from epibayes.model.time_varying import SEASON, SEASON_AMPLITUDE, VARY, WALK_SD, Variation
from epibayes.series.cases import CaseSeries
from epibayes.simulation.values_and_initial_state import in_each_region, spread
from epibayes.spelling import either, option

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
    values: dict[str, Any] = field(default_factory=dict)  # region x run
    shape: tuple[int, ...] = (1, 1)  # of the values and columns together

    def rates(
        self, daily: Any, changes: Any, vary: Any, covariates: Any, rate: str | None
    ) -> dict[str, np.ndarray]:
        """The arguments are those of `simulate`."""
        daily, changes, vary = as_table("daily", daily), _as_list(changes), _as_list(vary)
        variations = self._variations(daily, changes, vary, covariates, rate)
        if not variations:
            return {}
        with np.errstate(all="ignore"):  # what is not finite is refused with the other rates
            for parameter in (each for part in variations for each in part.parameters(self.days)):
                self._take(parameter.label, is_size=parameter.support == "positive")
            names = [name for name in self.model.parameters if name in {v.rate for v in variations}]
            self._check_size(len(names), self.runs if any(v.is_random for v in variations) else 1)
            # A stream of its own, so that the paths are the same for every method.
            rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(0,)))
            for each in variations:
                self.values |= each.simulate(self.values, self.days, self.runs, rng, by_run=True)
            rates = time_varying.daily_rates(variations, self.values, np.arange(self.days))
        return {name: np.moveaxis(rates[name], 0, -1) for name in names}

    def _variations(
        self, daily: dict[str, Any], changes: list, vary: list, covariates: Any, rate: str | None
    ) -> list[Variation]:
        columns, parameters = time_varying.columns_in(covariates), self.model.parameters
        for name in (name for name in vary if name not in VARY):
            raise unknown("way to vary", name, VARY)
        if twice := daily.keys() & columns.keys():
            raise EpibayesError(f"{listed(twice)} is in daily and in covariates. Keep one.")
        if daily or changes or vary or columns:
            self._check_size()
        daily = daily | {name: columns.pop(name) for name in parameters if name in columns}
        found = [self._known(name, given) for name, given in daily.items()]
        found += self._phases(changes, daily) if changes else []
        replaced, origin = {each.rate for each in found}, str(self.start)
        if vary or columns:
            rate = time_varying.changing_rate(self.model, rate, parameters)
            if rate not in replaced:
                self._take(rate)
            if "season" in vary and SEASON_AMPLITUDE in self.fixed:
                self._take_season_peak()
            for name, given in columns.items():
                found.append(time_varying.Covariate(rate, name, origin, self._column(name, given)))
            return found + time_varying.varied_by(vary, rate, origin)
        if rate and rate not in replaced:
            if not changes:
                raise time_varying.nothing_changes()
            example = option("fixed", {f"{rate}[2]": 0.2})
            raise EpibayesError(f"{rate} has no phases. Give one, as in {example}.")
        return found

    def _known(self, name: str, given: Any) -> Variation:
        if name not in self.model.parameters:
            raise unknown(f"parameter of {self.model.name}:", name, self.model.parameters)
        if name in self.fixed:
            raise EpibayesError(f"{name} has both one value and one for each day. Keep one.")
        return time_varying.KnownRate(name, name, str(self.start), self._column(name, given))

    def _column(self, name: str, given: Any) -> np.ndarray:
        column = self._by_day(name, given, self.regions)
        self.shape = np.broadcast_shapes(self.shape, (column.shape[2], len(column)))
        return np.moveaxis(column, -1, 0)

    def _by_day(self, name: str, given: Any, regions: Sequence[str] = ()) -> np.ndarray:
        """Run x day x region, from values by date, by day or by run and day; or those by region."""
        start, days, runs = self.start, self.days, self.runs
        if isinstance(given, Mapping) and set(map(str, given)) & set(regions):
            columns = [self._by_day(name, part) for part in in_each_region(name, given, regions)]
            return np.dstack(np.broadcast_arrays(*columns))
        values = _numbers(name, given, start + np.arange(days))
        if regions and values.shape[2:] == (len(regions),):  # as `Simulation.rates` has them
            return np.dstack([self._by_day(name, part) for part in np.moveaxis(values, 2, 0)])
        if values.ndim not in (1, 2) or values.shape[:-1] not in ((), (1,), (runs,)):
            raise EpibayesError(
                f"{name} has {' x '.join(map(str, values.shape)) or 1} values.\n"
                f"Give one for each of the {days} days, or {runs} x {days} for each run and day."
            )
        values = np.atleast_2d(values)[:, :days]
        gaps = [*np.flatnonzero(~np.isfinite(values).all(axis=0)), values.shape[1]]
        if gaps[0] < days:
            raise EpibayesError(
                f"{name} has no value for {start + gaps[0]}, which is day {gaps[0]} from 0.\n"
                f"Every day needs one: fill the gaps, or change {_window()}."
            )
        return values[..., None]

    def _as_day(self, change: Any) -> int:
        """The days since time 0 at which a change takes effect: the start of its date."""
        start, days = self.start, self.days
        if isinstance(change, str) and re.fullmatch(r"[0-9]{1,7}", change):
            change = int(change)
        if is_number(change) and float(change).is_integer():
            day = int(change)
        else:
            date = as_date(change, "A change, if it is not in whole days,")
            day = int((date - start).astype(int))
        if not 0 < day < days:
            raise EpibayesError(
                f"The change at {change} is outside the simulation. It must lie from day 1 to "
                f"{days - 1}, which is {start + 1} to {start + days - 1}.\n"
                f"Drop it, or change {_window()}."
            )
        return day

    def _phases(self, changes: list[Any], known: Mapping[str, Any]) -> list[Variation]:
        starts = tuple(map(self._as_day, changes))
        if list(starts) != sorted(set(starts)):
            raise EpibayesError("The changes number the phases. Give each once, in order of time.")
        every = (time_varying.Phases(k, starts) for k in self.model.parameters if k not in known)
        found = [each for each in every if self.fixed.keys() & set(each.labels)]
        if not found:
            raise EpibayesError(
                "A change needs the value that follows it.\nGive that of the second phase as in "
                f"{option('fixed', {'beta[2]': 0.2})}, and so on."
            )
        for each in found:  # the plain name holds in the phases that have no value of their own
            if each.rate in self.fixed or each.rate in self.model.fixed:
                usual = self._take(each.rate)
                self.values |= {label: usual for label in each.labels if label not in self.fixed}
        return [*found]

    def _take_season_peak(self) -> None:
        if "season_peak" not in self.fixed:
            peak = either(command_line="--season-peak DATE", python="fixed={'season_peak': DATE}")
            raise EpibayesError(f"{SEASON_AMPLITUDE} needs the date of a peak, as in {peak}.")
        date = as_date(self.fixed.pop("season_peak"), "The season's peak")
        angle = time_varying.season_angle(date)
        amplitude = self._take(SEASON_AMPLITUDE, is_size=True)
        self.values |= {SEASON[0]: amplitude * np.cos(angle), SEASON[1]: amplitude * np.sin(angle)}

    def _take(self, name: str, is_size: bool = False) -> np.ndarray:
        """Takes a value out of `fixed` and puts it in `values`."""
        if name not in self.values:
            usual = self.model.fixed.get(name)
            if name not in self.fixed and usual is None:
                example = option("fixed", {name: 0.1})
                raise EpibayesError(f"There is no value for {name}.\nGive one, as in {example}.")
            values = spread(name, self.fixed.pop(name, usual), self.runs, self.regions, usual).T
            if is_size and values.min() < 0:
                raise EpibayesError(f"{name} cannot be negative; found {values.min():g}.")
            self.values[name] = values if np.ptp(values, axis=0).any() else values[:1]
            self.shape = np.broadcast_shapes(self.shape, self.values[name].shape)
        return self.values[name]

    def _check_size(self, rates: int = 1, runs: int = 1) -> None:
        if rates * self.shape[0] * max(self.shape[1], runs) * self.days > _MOST_VALUES:
            raise EpibayesError(
                f"The rates of each day would be over {_MOST_VALUES:,} numbers.\n"
                f"Ask for fewer {named('runs')} or {named('days')}."
            )


def check_unused(model: Model, fixed: Mapping[str, Any]) -> None:
    """Say what a value that was left over is for."""
    uses = {
        WALK_SD: option("vary", "walk"),
        r"season_(cos|sin|amplitude|peak)": f"{option('vary', 'season')}, with season_cos and "
        "season_sin, or else season_amplitude and its peak",
        r"effect\[.*\]": f"a covariate of that name, given with {named('covariates')}",
        r"\w+\[\d+\]": f"a phase of that number, started with {named('changes')}",
    }
    for name in fixed:
        for pattern, use in uses.items():
            if name not in model.parameters and re.fullmatch(pattern, str(name)):
                raise EpibayesError(f"Nothing uses {name}. It is for {use}.")


def _as_list(given: Any) -> list[Any]:
    if isinstance(given, Mapping):
        remedy = "The values go in fixed, as in {'beta[2]': 0.2}."
        raise EpibayesError(f"changes and vary take lists. {remedy}")
    return [] if given is None else list(given) if np.ndim(given) else [given]


def _window() -> str:
    return f"{named('start', flag='start')} or {named('days')}"


def _numbers(name: str, given: Any, dates: np.ndarray) -> np.ndarray:
    if isinstance(given, CaseSeries):
        row = np.minimum(np.searchsorted(given.end, dates), len(given) - 1)
        is_inside = (given.start[row] <= dates) & (dates <= given.end[row])
        return np.where(is_inside, given.count[row], np.nan)
    try:
        if not isinstance(given, pd.Series | Mapping):
            return np.asarray(given, dtype=float)
        series = pd.Series(given).astype(float)
        if series.index.dtype.kind in "iuf":
            return series.reindex(np.arange(len(dates))).to_numpy()
        known = pd.to_datetime(series.index, format="ISO8601").tz_localize(None).normalize()
        return series.set_axis(known).reindex(pd.DatetimeIndex(dates)).to_numpy()
    except (TypeError, ValueError):
        raise EpibayesError(
            f"{name} must hold one number for each day.\n"
            "Give a list, or a pandas Series with dates as its index."
        ) from None
