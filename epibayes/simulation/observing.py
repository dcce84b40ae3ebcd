"""One run of a simulation as data: a series of counts, or a line list."""

import re
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError, unknown
from epibayes.model.noise import NEGATIVE_BINOMIAL
from epibayes.series.cases import DAY, OBSERVATIONS, CaseSeries
from epibayes.simulation.event_log import follow_people
from epibayes.simulation.reporting import delayed, not_negative, with_noise

if TYPE_CHECKING:
    from epibayes.simulation.result import Simulation

_LAST_DATE = np.datetime64("9999-12-31")


class Observer:
    def __init__(self, simulation: "Simulation", run: int, region: str | None) -> None:
        if not _is_whole(run) or not 0 <= run < simulation.runs:
            raise EpibayesError(
                f"There is no run {run!r}. They go from 0 to {simulation.runs - 1}."
            )
        self.simulation, self.run, self.region = simulation, int(run), region
        self.names = simulation.regions.names if simulation.regions else ()
        if region is not None and str(region) not in self.names:
            raise unknown("region", region, self.names)
        number = 0 if region is None else 1 + self.names.index(str(region))
        self.where = slice(number - 1, number) if number else slice(None)
        # A stream of its own for each series, so that the seed decides its noise too.
        stream = np.random.SeedSequence(simulation.seed, spawn_key=(self.run, number))
        self.rng = np.random.default_rng(stream)

    def cases(
        self,
        kind: str,
        period: int,
        waits: tuple[float, float],
        noise: str | None,
        phi_inv: float | None,
        start: Any,
    ) -> CaseSeries:
        model, setting = self.simulation.model, self.simulation._batch.setting
        true = self._true_counts(kind, period, waits)
        if phi_inv is None and noise in (None, NEGATIVE_BINOMIAL) and setting.phi_inv is not None:
            phi_inv = setting.phi_inv[self.run % len(setting.phi_inv), self.where].mean()
        starts = _date(start) + np.arange(len(true)) * period * DAY
        if starts[-1] + (period - 1) * DAY > _LAST_DATE:
            raise EpibayesError(f"The dates would pass {_LAST_DATE}. Choose an earlier --start.")
        first = self.simulation._states[:, self.run, 0, self.where].sum(axis=1).tolist()
        return CaseSeries(
            starts,
            starts + (period - 1) * DAY,
            with_noise(true, noise, phi_inv, self.rng),
            population=setting.populations[self.where].sum(),
            observe=kind,
            initial={
                name: people
                for name, people in zip(model.compartments[1:], first[1:], strict=True)
                if people or name in model.infected
            },
            name=f"simulated {model.name}" + (f" in {self.region}" if self.region else ""),
        )

    def line_list(self, incubation: float, delay: float) -> pd.DataFrame:
        simulation = self.simulation
        if simulation.events is None:
            raise EpibayesError("A line list needs the events. Simulate with events=True.")
        initial = {
            (region, name): int(simulation._states[c, self.run, 0, r])
            for r, region in enumerate(self.names or [None])
            for c, name in enumerate(simulation.model.compartments)
        }
        commuting = simulation.regions is not None and simulation.regions.leaving is not None
        first, last = simulation.events["run"].searchsorted([self.run, self.run + 1])
        log = simulation.events.iloc[first:last]
        table = follow_people(simulation.model, log, initial, commuting, self.rng)
        table["onset"] += self.rng.exponential(not_negative("incubation", incubation), len(table))
        reporting = self.rng.exponential(not_negative("delay", delay), len(table))
        table.insert(4, "report", table["onset"] + reporting)
        for name in ("onset", "report"):
            table[name] = table[name].where(table[name] <= simulation.times[-1])
        return table.rename_axis("case").drop(columns=[] if self.names else "region")

    def _true_counts(self, kind: str, period: int, waits: tuple[float, float]) -> np.ndarray:
        if kind not in OBSERVATIONS:
            raise unknown("kind of observation", kind, OBSERVATIONS)
        waits = not_negative("incubation", waits[0]), not_negative("delay", waits[1])
        every, days = self.simulation._batch.stepping.every, self.simulation.times[-1]
        if not _is_whole(period) or not 1 <= period <= days:
            raise EpibayesError(
                f"The period must be whole days, from 1 to {days:g}; found {period!r}."
            )
        rows = round(period / every)
        if abs(rows * every - period) > 1e-9:
            raise EpibayesError(
                f"Rows {every:g} days apart do not make periods of {period}.\n"
                "Simulate with --every 1, or choose another period."
            )
        true = self.simulation._observed(kind, slice(self.run, self.run + 1))
        true = true[0, 1:, self.where].sum(axis=1)
        if any(waits):
            if kind == "prevalence":
                raise EpibayesError("Delays apply to new cases. Observe incidence instead.")
            true = delayed(true, waits, every, self.rng)
        true = true[: len(true) // rows * rows].reshape(-1, rows)
        return true.sum(axis=1) if kind == "incidence" else true[:, -1]


def _is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _date(given: Any) -> np.datetime64:
    try:
        date = np.datetime64(given, "D")
    except (TypeError, ValueError):
        date = np.datetime64("NaT", "D")
    # NumPy reads '20240201' as a year.
    misread = isinstance(given, str) and not re.match(r"\d{4}-\d\d-\d\d", given)
    if np.isnat(date) or isinstance(given, Integral) or misread:
        raise EpibayesError(f"The start must be a date, as in '2024-01-01'; found {given!r}.")
    return date
