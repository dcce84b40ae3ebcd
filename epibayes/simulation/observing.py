"""One run of a simulation as data: a series of counts, or a line list."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from epibayes.arguments import is_whole, not_negative
from epibayes.errors import EpibayesError, listed, unknown
from epibayes.model.stream import Stream
from epibayes.series.cases import DAY, OBSERVATIONS, CaseSeries
from epibayes.simulation.reporting import draw_counts, draw_delays, expected_reports
from epibayes.simulation.stochastic.event_log import follow_people
from epibayes.simulation.stochastic.running import Output
from epibayes.spelling import option

Kind = Literal["incidence", "prevalence"]
_LAST_DATE = np.datetime64("9999-12-31")


class Observer:
    """One run, in one of the `regions` or in all of them together."""

    def __init__(
        self, output: Output, regions: Sequence[str], run: int, region: str | None
    ) -> None:
        self.output, self.batch, self.model = output, output.batch, output.batch.setting.model
        if not is_whole(run) or not 0 <= run < self.batch.runs:
            raise EpibayesError(
                f"There is no run {run!r}. They go from 0 to {self.batch.runs - 1}."
            )
        if region is not None and str(region) not in regions:
            raise unknown("region", region, regions)
        self.regions, self.run, self.region = regions, int(run), region
        self.days = round(self.batch.intervals * self.batch.stepping.every, 12)
        number = 0 if region is None else 1 + regions.index(str(region))
        self.where = slice(number - 1, number) if number else slice(None)
        # A stream of its own for each series, so that the seed decides its noise too.
        self.key = self.run, number

    def _rng(self, *more: int) -> np.random.Generator:
        stream = np.random.SeedSequence(self.batch.seed, spawn_key=(*self.key, *more))
        return np.random.default_rng(stream)

    def cases(
        self,
        kind: Kind | None,
        counts: Any,
        period: int,
        origin: np.datetime64,
        chain: Mapping[str, Any],
        noise: str | None,
        phi_inv: float | None,
    ) -> CaseSeries:
        model, setting, rows = self.model, self.batch.setting, self._rows_in(period)
        kind, names = self._counted(kind, counts)
        rng = self._rng(*f"{kind} {names}".encode() if names else ())
        true = self.output.total(kind, names, slice(self.run, self.run + 1))[0, 1:, self.where]
        reports = expected_reports(true.sum(axis=1), kind, period, rows, origin, chain, rng)
        starts = origin + np.arange(len(reports)) * period * DAY
        if starts[-1] + (period - 1) * DAY > _LAST_DATE:
            raise EpibayesError(f"The dates would pass {_LAST_DATE}. Choose an earlier start.")
        first = self.output.states[:, self.run, 0, self.where].sum(axis=1).tolist()
        place = f" in {self.region}" if self.region else ""
        expected = CaseSeries(
            starts,
            starts + (period - 1) * DAY,
            reports,
            population=setting.populations[self.where].sum(),
            observe=kind,
            initial={
                name: people
                for name, people in zip(model.compartments[1:], first[1:], strict=True)
                if people or name in model.infected
            },
            name=f"simulated {'+'.join(names) or model.name}{place}",
        )
        by_run = setting.phi_inv
        usual = None if by_run is None else by_run[self.run % len(by_run), self.where].mean()
        drawn = draw_counts(Stream(expected, names), noise, phi_inv, usual, rng)
        return replace(expected, count=drawn)

    def line_list(
        self, events: pd.DataFrame, commuting: bool, incubation: float, delay: float | str
    ) -> pd.DataFrame:
        initial = {
            (region, name): int(self.output.states[c, self.run, 0, r])
            for r, region in enumerate(self.regions or [None])
            for c, name in enumerate(self.model.compartments)
        }
        (first, last), rng = events["run"].searchsorted([self.run, self.run + 1]), self._rng()
        table = follow_people(self.model, events.iloc[first:last], initial, commuting, rng)
        table["onset"] += rng.exponential(not_negative("incubation", incubation), len(table))
        reporting = draw_delays(delay, len(table), rng)
        table.insert(4, "report", table["onset"] + reporting)
        for name in ("onset", "report"):
            table[name] = table[name].where(table[name] <= self.days)
        return table.rename_axis("case").drop(columns=[] if self.regions else "region")

    def _counted(self, kind: Kind | None, counts: Any) -> tuple[Kind, list[str]]:
        """The kind of series, and the names of what it counts if that is not the model's own."""
        if kind is not None and kind not in OBSERVATIONS:
            raise unknown("kind of observation", kind, OBSERVATIONS)
        if counts is None:
            return kind or "incidence", []
        model = self.model
        given = [str(name) for name in (counts if np.ndim(counts) else [counts])]
        stages = [stage for name in given for stage in model.stages_of(name)]
        if kind != "prevalence" and given and set(given) <= set(model.flows):
            return "incidence", [name for name in model.flows if name in given]
        if kind != "incidence" and stages and set(stages) <= set(model.compartments):
            return "prevalence", [name for name in model.compartments if name in stages]
        every = [*model.flows, *model.compartments]
        for name in (name for name in stages if name not in every):
            raise unknown(f"flow or compartment of {model.name}:", name, every)
        raise EpibayesError(
            f"Cannot count {listed(given) or 'nothing'}{f' as {kind}' if kind else ''}.\n"
            "A series counts either flows, as incidence, or compartments, as prevalence."
        )

    def _rows_in(self, period: int) -> int:
        every, days = self.batch.stepping.every, self.days
        if not is_whole(period) or not 1 <= period <= days:
            raise EpibayesError(
                f"The period must be whole days, from 1 to {days:g}; found {period!r}."
            )
        rows = round(period / every)
        if abs(rows * every - period) > 1e-9:
            raise EpibayesError(
                f"Rows {every:g} days apart do not make periods of {period}.\n"
                f"Simulate with {option('every', 1)}, or choose another period."
            )
        return rows
