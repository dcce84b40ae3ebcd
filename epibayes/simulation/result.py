"""Simulation: runs of a model on a grid of times."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from epibayes.arguments import DateLike, as_date
from epibayes.display import Displayed
from epibayes.errors import EpibayesError
from epibayes.progress import Progress
from epibayes.series.cases import CaseSeries
from epibayes.simulation.observing import Kind, Observer
from epibayes.simulation.spatial.regions import Regions
from epibayes.simulation.stochastic.running import Output

if TYPE_CHECKING:
    import xarray as xr

AXES = ("run", "time", "region")


class Simulation(Displayed):
    """Runs of a model, made by `simulate`.

    Attributes:
        model: the Model.
        method: the simulator's name.
        runs: how many there are.
        seed: decides the runs, and the noise in what is observed of them.
        population: the people in all regions together.
        regions: the Regions, or None for one population.
        times: of the rows, in days since time 0.
        start: the date of the first day.
        events: a row for each event, if they were kept; else None.
        warnings: what to know before relying on these runs.
        output: the simulator's own arrays, which figures read. Use `states` and `flows`.
    """

    _wording = "text.simulation"

    def __init__(
        self,
        output: Output,
        regions: Regions | None,
        events: pd.DataFrame | None,
        warnings: tuple[str, ...],
        start: np.datetime64,
    ) -> None:
        batch = output.batch
        self.output, self.population = output, float(batch.setting.populations.sum())
        self.model, self.method = batch.setting.model, batch.stepping.method
        self.runs, self.seed, self.regions = batch.runs, batch.seed, regions
        self.times = np.round(np.arange(batch.intervals + 1) * batch.stepping.every, 12)
        self.events, self.warnings, self.start = events, warnings, start
        self._names = regions.names if regions else ()

    @property
    def step(self) -> float | None:
        """In days. For an adaptive method the longest allowed, and for 'gillespie' None."""
        return self.output.batch.stepping.step or None

    @cached_property
    def states(self) -> "xr.Dataset":
        """People in each compartment, by run, time and, if there are any, region."""
        return self._labelled(self.model.compartments, self.output.states, self.times)

    @cached_property
    def flows(self) -> "xr.Dataset":
        """People who took each flow since the time before; 0 at time 0."""
        return self._labelled(self.model.flows, self.output.flows, self.times)

    @cached_property
    def rates(self) -> "xr.Dataset":
        """Each parameter that changes, by run, time and region: its value for the day that
        starts at that time."""
        daily = self.output.batch.setting.daily
        days = max((values.shape[1] for values in daily.values()), default=0)
        shape = self.runs, days, len(self._names) or 1
        arrays = [np.broadcast_to(values, shape) for values in daily.values()]
        return self._labelled(daily, arrays, np.arange(days))

    @property
    def final_size(self) -> np.ndarray:
        """The infections in each run up to its last day, counting those at time 0."""
        if not (ill := self.model.infected_people):
            raise EpibayesError(f"{self.model.name} has no infected compartment. Name one.")
        first = self.output.total("prevalence", ill)[:, 0].sum(axis=1)
        entries = self.model.flows_into(ill)
        return first + (self.output.total("incidence", entries).sum(axis=(1, 2)) if entries else 0)

    def to_frame(self, *, flows: bool = False, runs: slice = slice(None)) -> pd.DataFrame:
        """The runs as a tidy table.

        Args:
            flows: add a column per flow; `_flow` is added to a name that a compartment has.
            runs: only these, as in `slice(10)`.

        Returns:
            The columns run, time, region if there are any, and one per compartment.

        Examples:
            >>> import epibayes as eb
            >>> runs = eb.simulate("sir", {"beta": 0.5, "gamma": 0.25}, population=100, days=2)
            >>> list(runs.to_frame(flows=True))
            ['run', 'time', 'S', 'I', 'R', 'infection', 'recovery']
        """
        axes = self._axes(runs)
        table = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(False)
        columns = dict(zip(self.model.compartments, self.output.states, strict=True))
        for name, counts in zip(self.model.flows, self.output.flows if flows else (), strict=False):
            while name in columns:
                name += "_flow"
            columns[name] = counts
        values = pd.DataFrame({name: column[runs].ravel() for name, column in columns.items()})
        return pd.concat([table, values], axis=1)

    def summary(self) -> pd.DataFrame:
        """The final size, the peak of prevalence, its day, and the last state, over the runs.

        Returns:
            A row for each, with its mean, median and 95% interval (`lower`, `upper`).

        Examples:
            >>> import epibayes as eb
            >>> run = eb.simulate("sir", {"beta": 0.5, "gamma": 0.25}, population=1e3, method="ode")
            >>> round(float(run.summary().loc["final size", "median"]))
            797
        """
        found: dict[str, np.ndarray] = {}
        if self.model.infected_people:
            found["final size"] = self.final_size
        if self.model.prevalence:
            current = self.output.total("prevalence").sum(axis=2)
            found |= {"peak": current.max(axis=1), "peak day": self.times[current.argmax(axis=1)]}
        for name, people in zip(self.model.compartments, self.output.states, strict=True):
            found[f"{name} at the end"] = people[:, -1].sum(axis=1)
        rows = [[v.mean(), *np.quantile(v, [0.5, 0.025, 0.975])] for v in found.values()]
        return pd.DataFrame(rows, list(found), ["mean", "median", "lower", "upper"])

    def observe(
        self,
        kind: Kind | None = None,
        *,
        counts: str | Sequence[str] | None = None,
        run: int = 0,
        region: str | None = None,
        period: int = 1,
        noise: Literal["negative-binomial", "poisson", "binomial", "none"] | None = None,
        phi_inv: float | None = None,
        of: CaseSeries | Sequence[float] | float | None = None,
        incubation: float = 0,
        delay: float | str | None = 0,
        weekday: Sequence[float] | None = None,
        reported: float = 1,
        incomplete: float | str | None = None,
        start: DateLike | None = None,
    ) -> CaseSeries:
        """One run as reported counts, ready to fit. It carries the true initial state.

        Args:
            kind: 'incidence' (the default) or 'prevalence', as the model defines them.
            counts: other flows to add up over a period, or compartments to count at its end.
            run: its number, from 0.
            region: by default all of them together.
            period: the days in a count. A last period that is cut short is left out.
            noise: 'negative-binomial', 'poisson' or 'none'. By default the first if `phi_inv`
                has a value, here or in `fixed`, and otherwise Poisson.
            phi_inv: the overdispersion: a count's variance is mean + phi_inv * mean^2.
            of: the number tested, as in `Stream`, which makes the noise 'binomial'. A period in
                which no one is tested has no count.
            incubation: the mean days of an exponential wait, drawn for each new case.
            delay: of a second such wait; or its distribution, such as 'lognormal(1.5, 0.5)'.
            weekday: seven multipliers, from Monday, for the day of report. Their mean is made 1.
            reported: the ascertainment: the share that is reported.
            incomplete: the lag until a report is in the data, given like `delay`. The last days
                hold only the share that has come in (right truncation).
            start: the first day's date; by default that of the simulation.

        Returns:
            The series, with its population and initial state.

        Raises:
            EpibayesError: if there is no such run, region, flow or compartment, a delay is asked
                of prevalence, or the rows are too far apart for the period.

        Examples:
            >>> import epibayes as eb
            >>> run = eb.simulate("sir", {"beta": 0.5, "gamma": 0.25}, population=1e4, method="ode")
            >>> run.observe(period=14, reported=0.5, noise="none").count[:3].tolist()
            [32.0, 796.0, 2498.0]
        """
        origin = self.start if start is None else as_date(start)
        if origin != self.start and self.output.batch.setting.daily:
            raise EpibayesError(
                f"The rates of this simulation have dates, from {self.start} on.\n"
                f"To start on {origin}, give that start to simulate."
            )
        asked: dict[str, Any] = {"counts": counts, "period": period, "noise": noise, "of": of}
        asked |= {"phi_inv": phi_inv, "incubation": incubation, "delay": delay}
        asked |= {"weekday": weekday, "reported": reported, "incomplete": incomplete}
        return Observer(self.output, self._names, run, region).cases(kind, origin, asked)

    def line_list(
        self, run: int = 0, *, incubation: float = 0, delay: float | str = 0
    ) -> pd.DataFrame:
        """One run as a list of its cases.

        Args:
            run: its number, from 0.
            incubation: the mean days of an exponential wait, from counting as a new case to onset.
            delay: from onset to report: the mean days of an exponential wait, or a distribution.

        Returns:
            A row for each infection, with the `flow` that brought it, and the days of its
            `infection`, `onset`, `report` and `removal`. A time is NaN if it was before time 0 or
            had not come by the last day.

        Raises:
            EpibayesError: if the events were not kept, or there is no such run.

        Examples:
            >>> import epibayes as eb
            >>> run = eb.simulate("sir", {"beta": 0.5, "gamma": 0.25}, population=50, events=True)
            >>> list(run.line_list(delay=2))
            ['flow', 'infection', 'onset', 'report', 'removal']
        """
        observer = Observer(self.output, self._names, run, None)
        if self.events is None:
            raise EpibayesError("A line list needs the events. Simulate with events=True.")
        return observer.line_list(self.events, incubation, delay)

    def by_ode(self) -> "Simulation | None":
        """The deterministic trajectory with the same values, to compare the runs with.

        Returns:
            One run; or None if the runs differ in their values, or the ODE cannot be solved.

        Examples:
            >>> import epibayes as eb
            >>> runs = eb.simulate("sir", {"beta": 0.5, "gamma": 0.25}, population=1000, runs=5)
            >>> round(float(runs.by_ode().final_size[0]))
            797
        """
        setting = self.output.batch.setting
        inputs = setting.initial, *map(setting.values, setting.parameters)
        if any(np.ptp(values, axis=0).any() for values in inputs):
            return None
        output = self.output.batch.by_ode(Progress())
        return Simulation(output, self.regions, None, (), self.start) if output else None

    def _labelled(self, names: Iterable[str], arrays: Iterable, times: np.ndarray) -> "xr.Dataset":
        import xarray as xr

        axes = self._axes(slice(None)) | {"time": times}
        arrays = (values if self.regions else values[..., 0] for values in arrays)
        return xr.Dataset({n: (list(axes), a) for n, a in zip(names, arrays, strict=True)}, axes)

    def _axes(self, runs: slice) -> dict[str, Any]:
        axes = {"run": np.arange(self.runs)[runs], "time": self.times}
        return axes | ({"region": list(self.regions.names)} if self.regions else {})
