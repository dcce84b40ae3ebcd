"""One run of a simulation as data: a series of counts, or a line list."""

from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError, listed, unknown
from epibayes.model.families import NEGATIVE_BINOMIAL
from epibayes.series.cases import DAY, OBSERVATIONS, CaseSeries
from epibayes.simulation.days import as_date
from epibayes.simulation.reporting import Reporting, draw_delays, not_negative, with_noise
from epibayes.simulation.stochastic.event_log import follow_people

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
        self.key = self.run, number

    def _rng(self, *more: int) -> np.random.Generator:
        stream = np.random.SeedSequence(self.simulation.seed, spawn_key=(*self.key, *more))
        return np.random.default_rng(stream)

    def cases(
        self,
        kind: str | None,
        counts: Any,
        period: int,
        reporting: Reporting,
        noise: str | None,
        phi_inv: float | None,
        start: Any,
    ) -> CaseSeries:
        model, setting = self.simulation.model, self.simulation._batch.setting
        kind, names = self._counted(kind, counts)
        rows, first_day = self._rows_in(period), self._first_day(start)
        rng = self._rng(*f"{kind} {names}".encode() if names else ())
        true = self.simulation._observed(kind, slice(self.run, self.run + 1), names)
        true = true[0, 1:, self.where].sum(axis=1)
        true = reporting.by_period(true, kind, period, rows, first_day, rng)
        if phi_inv is None and noise in (None, NEGATIVE_BINOMIAL) and setting.phi_inv is not None:
            phi_inv = setting.phi_inv[self.run % len(setting.phi_inv), self.where].mean()
        starts = first_day + np.arange(len(true)) * period * DAY
        if starts[-1] + (period - 1) * DAY > _LAST_DATE:
            raise EpibayesError(f"The dates would pass {_LAST_DATE}. Choose an earlier --start.")
        first = self.simulation._states[:, self.run, 0, self.where].sum(axis=1).tolist()
        return CaseSeries(
            starts,
            starts + (period - 1) * DAY,
            with_noise(true, noise, phi_inv, rng),
            population=setting.populations[self.where].sum(),
            observe=kind,
            initial={
                name: people
                for name, people in zip(model.compartments[1:], first[1:], strict=True)
                if people or name in model.infected
            },
            name=f"simulated {'+'.join(names) or model.name}"
            + f" in {self.region}" * bool(self.region),
        )

    def line_list(self, incubation: float, delay: float | str) -> pd.DataFrame:
        simulation, rng = self.simulation, self._rng()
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
        table = follow_people(simulation.model, log, initial, commuting, rng)
        table["onset"] += rng.exponential(not_negative("incubation", incubation), len(table))
        reporting = draw_delays(delay, len(table), rng)
        table.insert(4, "report", table["onset"] + reporting)
        for name in ("onset", "report"):
            table[name] = table[name].where(table[name] <= simulation.times[-1])
        return table.rename_axis("case").drop(columns=[] if self.names else "region")

    def _counted(self, kind: str | None, counts: Any) -> tuple[str, list[str]]:
        """The kind of series, and the names of what it counts if that is not the model's own."""
        if kind is not None and kind not in OBSERVATIONS:
            raise unknown("kind of observation", kind, OBSERVATIONS)
        if counts is None:
            return kind or "incidence", []
        model = self.simulation.model
        given = [str(name) for name in (counts if np.ndim(counts) else [counts])]
        stages = [stage for name in given for stage in model.stages_of(name)]
        known = {"incidence": list(model.flows), "prevalence": list(model.compartments)}
        for each, names in (("incidence", given), ("prevalence", stages)):
            if kind in (None, each) and names and set(names) <= set(known[each]):
                return each, [name for name in known[each] if name in names]
        every = [*model.flows, *model.compartments]
        for name in (name for name in stages if name not in every):
            raise unknown(f"flow or compartment of {model.name}:", name, every)
        raise EpibayesError(
            f"Cannot count {listed(given) or 'nothing'}{f' as {kind}' * bool(kind)}.\n"
            "A series counts either flows, as incidence, or compartments, as prevalence."
        )

    def _first_day(self, start: Any) -> np.datetime64:
        own = self.simulation.start
        first = own if start is None else as_date(start)
        if first != own and self.simulation._batch.setting.daily:
            raise EpibayesError(
                f"The rates of this simulation have dates, from {own} on.\n"
                f"To start on {first}, give that start to simulate."
            )
        return first

    def _rows_in(self, period: int) -> int:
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
        return rows


def _is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)
