"""Simulation: runs of a model on a grid of times."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError
from epibayes.progress import Progress
from epibayes.series.cases import CaseSeries
from epibayes.simulation.observing import Observer
from epibayes.simulation.reporting import Reporting
from epibayes.simulation.spatial.regions import Regions
from epibayes.simulation.stochastic.methods import ode_stepping
from epibayes.simulation.stochastic.running import Batch
from epibayes.text import Rows, html_summary, rounded, text_table

if TYPE_CHECKING:
    import xarray as xr

AXES = ("run", "time", "region")


class Simulation:
    """Runs of a model, made by `simulate`.

    Attributes:
        model, method, seed, runs: as they were asked for.
        regions: the Regions, or None for one population.
        times: of the rows, in days since time 0.
        start: the date of the first day.
        events: a row for each event, if they were kept; else None.
        warnings: what to know before relying on these runs.
    """

    def __init__(
        self,
        batch: Batch,
        regions: Regions | None,
        states: np.ndarray,
        flows: np.ndarray,
        events: pd.DataFrame | None,
        warnings: tuple[str, ...],
        start: np.datetime64,
    ) -> None:
        self._batch, self._states, self._flows = batch, states, flows
        self.model, self.method = batch.setting.model, batch.stepping.method
        self.runs, self.seed, self.regions = batch.runs, batch.seed, regions
        self.times = np.round(np.arange(batch.intervals + 1) * batch.stepping.every, 12)
        self.events, self.warnings, self.start = events, warnings, start

    @property
    def step(self) -> float | None:
        """In days. For an adaptive method the longest allowed, and for 'gillespie' None."""
        return self._batch.stepping.step or None

    @cached_property
    def states(self) -> "xr.Dataset":
        """People in each compartment, by run, time and, if there are any, region."""
        return self._labelled(self.model.compartments, self._states)

    @cached_property
    def flows(self) -> "xr.Dataset":
        """People who took each flow since the time before; 0 at time 0."""
        return self._labelled(tuple(self.model.flows), self._flows)

    @cached_property
    def rates(self) -> "xr.Dataset":
        """Each parameter that changes, by run, time and region: its value for the day that
        starts at that time."""
        import xarray as xr

        daily = self._batch.setting.daily
        days = max((values.shape[1] for values in daily.values()), default=0)
        axes = self._axes(slice(None)) | {"time": np.arange(days)}
        shape = [len(labels) for labels in axes.values()]
        arrays = {
            k: np.broadcast_to(v if self.regions else v[..., 0], shape) for k, v in daily.items()
        }
        return xr.Dataset({name: (list(axes), values) for name, values in arrays.items()}, axes)

    @property
    def final_size(self) -> np.ndarray:
        """The infections in each run up to its last day, counting those at time 0."""
        if not (ill := self.model.infected_people):
            raise EpibayesError(f"{self.model.name} has no infected compartment. Name one.")
        first = _total(self._states[:, :, :1], self.model.compartments, ill)
        later = _total(self._flows, self.model.flows, self.model.flows_into(ill))
        return first.sum(axis=(1, 2)) + later.sum(axis=(1, 2))

    def to_frame(self, *, flows: bool = False) -> pd.DataFrame:
        """A tidy table: run, time, region if there are any, and a column per compartment.

        With `flows`, also one per flow; `_flow` is added to a name that a compartment has.
        """
        return self._table(slice(None), flows)

    def summary(self) -> pd.DataFrame:
        """Over the runs: the final size, the peak of prevalence, its day, and the last state."""
        found: dict[str, np.ndarray] = {}
        if self.model.infected_people:
            found["final size"] = self.final_size
        if self.model.prevalence:
            current = self._observed("prevalence").sum(axis=2)
            found |= {"peak": current.max(axis=1), "peak day": self.times[current.argmax(axis=1)]}
        for name, people in zip(self.model.compartments, self._states, strict=True):
            found[f"{name} at the end"] = people[:, -1].sum(axis=1)
        rows = [[v.mean(), *np.quantile(v, [0.5, 0.025, 0.975])] for v in found.values()]
        return pd.DataFrame(rows, list(found), ["mean", "median", "lower", "upper"])

    def observe(
        self,
        kind: str | None = None,
        *,
        counts: str | Sequence[str] | None = None,
        run: int = 0,
        region: str | None = None,
        period: int = 1,
        noise: str | None = None,
        phi_inv: float | None = None,
        incubation: float = 0,
        delay: float | str | None = 0,
        weekday: Sequence[float] | None = None,
        reported: float = 1,
        incomplete: float | str | None = None,
        start: Any = None,
    ) -> CaseSeries:
        """One run as reported counts, ready to fit. It carries the true initial state.

        Args:
            kind: 'incidence' (the default) or 'prevalence', as the model defines them.
            counts: other flows to add up over a period, or compartments to count at its end.
            region: by default all of them together.
            period: the days in a count. A last period that is cut short is left out.
            noise: 'negative-binomial', 'poisson' or 'none'. By default the first if `phi_inv`
                has a value, here or in `fixed`, and otherwise Poisson.
            incubation, delay: the mean days of two exponential waits, drawn for each new case.
                `delay` can also be a distribution, such as 'lognormal(1.5, 0.5)'.
            weekday: seven multipliers, from Monday, for the day of report. Their mean is made 1.
            reported: the fraction that is reported.
            incomplete: the lag until a report is in the data, given like `delay`. The last days
                hold only the share that has come in.
            start: the first day's date; by default that of the simulation.
        """
        reporting = Reporting(incubation, delay, weekday, reported, incomplete)
        watch = Observer(self, run, region)
        return watch.cases(kind, counts, period, reporting, noise, phi_inv, start)

    def line_list(
        self, run: int = 0, *, incubation: float = 0, delay: float | str = 0
    ) -> pd.DataFrame:
        """A row for each infection, with the `flow` that brought it and its times in days.

        `onset` is when it counts as a new case, plus an exponential wait with the mean
        `incubation`; `report` follows after one with the mean or distribution `delay`. A time is
        NaN if it was before time 0 or had not come by the last day.
        """
        return Observer(self, run, None).line_list(incubation, delay)

    def __repr__(self) -> str:
        cautions = "".join(f"\nWarning: {warning}" for warning in self.warnings)
        return self._overview() + cautions

    def _repr_html_(self) -> str:
        return html_summary(self._lead(), self._rows(), self.warnings)

    def _overview(self) -> str:
        return f"{self._lead()}\n\n{text_table(self._rows())}"

    def _lead(self) -> str:
        people = f"{self._batch.setting.populations.sum():,.0f} people"
        if self.regions:
            people += f" in {len(self.regions)} region{'s' * (len(self.regions) != 1)}"
        runs = f"{self.runs:,} run{'s' * (self.runs != 1)}"
        return f"{self.model.name} by {self.method}: {runs} of {self.times[-1]:g} days, {people}"

    def _rows(self) -> Rows:
        body = [[name, *map(rounded, row)] for name, *row in self.summary().itertuples()]
        return [["", "mean", "median", "2.5%", "97.5%"], *body]

    def _labelled(self, names: tuple[str, ...], values: np.ndarray) -> "xr.Dataset":
        import xarray as xr

        axes = self._axes(slice(None))
        arrays = values if self.regions else values[..., 0]
        return xr.Dataset({n: (list(axes), a) for n, a in zip(names, arrays, strict=True)}, axes)

    def _axes(self, runs: slice) -> dict[str, Any]:
        axes = {"run": np.arange(self.runs)[runs], "time": self.times}
        return axes | ({"region": list(self.regions.names)} if self.regions else {})

    def _table(self, runs: slice, flows: bool) -> pd.DataFrame:
        axes = self._axes(runs)
        table = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(False)
        columns = dict(zip(self.model.compartments, self._states, strict=True))
        for name, counts in zip(self.model.flows, self._flows if flows else (), strict=False):
            while name in columns:
                name += "_flow"
            columns[name] = counts
        return pd.concat(
            [table, pd.DataFrame({n: v[runs].ravel() for n, v in columns.items()})], axis=1
        )

    def _observed(
        self, kind: str, runs: slice = slice(None), counts: Sequence[str] = ()
    ) -> np.ndarray:
        """Incidence or prevalence, as run x time x region."""
        if not (chosen := counts or getattr(self.model, kind)):
            raise EpibayesError(f'{self.model.name} has no {kind}. Name it: {kind} = "NAME".')
        if kind == "incidence":
            return _total(self._flows[:, runs], self.model.flows, chosen)
        return _total(self._states[:, runs], self.model.compartments, chosen)

    def _by_ode(self) -> "Simulation | None":
        """The deterministic course, unless the runs differ in their values or there is none."""
        setting = self._batch.setting
        inputs = setting.initial, *map(setting.values, setting.parameters)
        if any(np.ptp(values, axis=0).any() for values in inputs):
            return None
        batch = replace(self._batch, stepping=ode_stepping(self._batch.stepping.every), runs=1)
        try:
            output = batch.run(Progress())
        except EpibayesError:
            return None
        return Simulation(batch, self.regions, output.states, output.flows, None, (), self.start)


def _total(values: np.ndarray, names: Any, chosen: Any) -> np.ndarray:
    zero = np.zeros(values.shape[1:], values.dtype)
    return sum((part for name, part in zip(names, values, strict=True) if name in chosen), zero)
