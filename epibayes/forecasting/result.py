"""Forecast: sample paths of the counts to come, and what follows from them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from datetime import date
from typing import Literal, TypedDict

import numpy as np
import pandas as pd

from epibayes.arguments import not_negative
from epibayes.display import Displayed
from epibayes.errors import EpibayesError
from epibayes.forecasting import scores
from epibayes.forecasting.hub import hub_rows
from epibayes.forecasting.scenarios import NO_CHANGE
from epibayes.results.fit import Fit
from epibayes.series.cases import DAY, CaseSeries, usable

Tables = dict[str, pd.DataFrame]
Trend = Literal["peaks", "returns", "rising", "falling", "level"]
BANDS = {"median": 0.5, "lower": 0.025, "lower_50": 0.25, "upper_50": 0.75, "upper": 0.975}
_MIDDLE_AND_ENDS = ("median", "lower", "upper")
_LEAST_CHANGE, _LEAST_CASES = 0.05, 0.3  # less is within the noise of the draws
_LEAST_DIP = 0.2


class Peak(TypedDict):
    size: dict[str, float]
    date: dict[str, date]
    probability_last: float
    record: float
    probability_record: float
    trend: Trend


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Displayed):
    """What `forecast` returns.

    Attributes:
        cases: the series that it goes on from.
        start: the first day of each period ahead.
        end: its last day.
        paths: counts as they would be reported, draw by period.
        seed: the seed of the draws.
        warnings: what to know before relying on it.
        fit: what it was made from. The default forecast has none.
        threshold: the count whose chance of being passed `summary` gives.
        scenarios: by name, a Forecast on the same draws.
        averted: a row for each scenario and quantity, with its median and 95% interval.
        streams: by name, the Forecast of each further stream of the fit. It has the same draws and
            scenarios, and those of the stream's own periods that end within this forecast's days.
        stream: the name of the further stream that this is of; empty for the first series.
        exposure: what each period's length and weekday multiply its count by.
        latest: the level just before the forecast, for an exposure of 1.
    """

    cases: CaseSeries
    start: np.ndarray
    end: np.ndarray
    paths: np.ndarray
    seed: int
    warnings: tuple[str, ...]
    _: KW_ONLY
    fit: Fit | None = None
    threshold: float | None = None
    scenarios: dict[str, "Forecast"] = field(default_factory=dict)
    averted: pd.DataFrame = field(default_factory=pd.DataFrame)
    streams: dict[str, "Forecast"] = field(default_factory=dict)
    stream: str = ""
    exposure: np.ndarray | float = 1.0
    latest: float = np.inf
    _wording = "text.forecast"

    @property
    def model(self) -> str:
        """The model's name, or 'default'."""
        return self.fit.model.name if self.fit else "default"

    @property
    def converged(self) -> bool:
        """Whether the fit, if there is one, passed its checks."""
        return self.fit is None or self.fit.converged

    def quantiles(self, levels: Sequence[float] | None = None) -> pd.DataFrame:
        """The quantiles of each period's count.

        Args:
            levels: from 0 to 1; by default the 23 that forecast hubs ask for.

        Returns:
            A row for each period, and a column for each level.

        Raises:
            EpibayesError: if a level is no probability.

        Examples:
            >>> import epibayes as eb
            >>> eb.forecast(eb.dataset("delft"), 7).quantiles([0.1, 0.9]).shape
            (7, 2)
        """
        asked = scores.LEVELS if levels is None else np.atleast_1d(levels)
        if asked.dtype.kind not in "if" or asked.ndim > 1 or not np.all(abs(asked - 0.5) <= 0.5):
            raise EpibayesError(f"levels must be numbers from 0 to 1; found {levels!r}.")
        periods = pd.Index(self.end, name="end")
        return pd.DataFrame(scores.quantiles(self.paths, asked).T, periods, asked)

    def summary(self) -> pd.DataFrame:
        """The forecast as a table.

        Returns:
            Each period's median, its 50% and 95% bands, and its chance of passing any threshold.

        Examples:
            >>> import epibayes as eb
            >>> list(eb.forecast(eb.dataset("delft")).summary())
            ['start', 'end', 'median', 'lower', 'lower_50', 'upper_50', 'upper']
        """
        columns = {"start": self.start, "end": self.end, **bands(self.paths)}
        if self.threshold is not None:
            columns["probability_above"] = np.mean(self.paths > self.threshold, axis=0)
        return pd.DataFrame(columns)

    def probability_above(self, threshold: float) -> float:
        """The chance that the count of at least one period ahead is above a threshold.

        Args:
            threshold: a count.

        Returns:
            The share of the paths that pass it.

        Raises:
            EpibayesError: if the threshold is no count.

        Examples:
            >>> import epibayes as eb
            >>> round(eb.forecast(eb.dataset("delft")).probability_above(5000), 2)
            0.0
        """
        return float(np.mean(self.paths.max(axis=1) > not_negative("The threshold", threshold)))

    def peak(self) -> Peak:
        """The highest count of the periods ahead, and the last day of its period.

        Noise alone gives every path a highest count, so look at `trend` first.

        Returns:
            `size` and `date`, each with a median, lower and upper; `probability_last`, the chance
                that it comes in the last period, so that the true peak may be later;
                `probability_record`, the chance that it is above `record`, the highest count of
                the past year; and `trend`: whether the epidemic itself 'peaks' in these periods,
                'returns' after a fall, or is 'rising', 'falling' or 'level'.

        Examples:
            >>> import epibayes as eb
            >>> list(eb.forecast(eb.dataset("delft")).peak()["size"])
            ['median', 'lower', 'upper']
        """
        size = self.paths.max(axis=1)
        # Small counts often tie, and the first of them would put the peak too early.
        is_highest = self.paths == size[:, None]
        chance = np.mean(is_highest / is_highest.sum(axis=1, keepdims=True), axis=0)
        when = {k: np.searchsorted(chance.cumsum(), BANDS[k]) for k in _MIDDLE_AND_ENDS}
        ends = self.cases.end[usable(self.cases)]
        record = self.cases.count[usable(self.cases)][ends > ends[-1] - 365 * DAY].max()
        return {
            "size": interval(size),
            "date": {key: self.end[period].item() for key, period in when.items()},
            "probability_last": float(chance[-1]),
            "record": float(record),
            "probability_record": self.probability_above(record),
            "trend": self._trend(),
        }

    def _trend(self) -> Trend:
        # The mean of the middle half is as robust as the median, and has no steps at small counts.
        quarter, exposure = len(self.paths) // 4, np.broadcast_to(self.exposure, len(self.end))
        middle = np.sort(self.paths, axis=0)[quarter : len(self.paths) - quarter].mean(axis=0)
        level = middle[exposure > 0] / exposure[exposure > 0]
        if not level.size:
            return "level"
        lower = (1 - _LEAST_CHANGE) * level.max() - _LEAST_CASES
        rises, falls = min(self.latest, level[0]) < lower, level[-1] < lower
        if rises and falls:
            return "peaks"
        rims = np.minimum(np.maximum.accumulate(level), np.maximum.accumulate(level[::-1])[::-1])
        if np.any(level < (1 - _LEAST_DIP) * rims - _LEAST_CASES):
            return "returns"
        return "rising" if rises else "falling" if falls else "level"

    def to_hub(
        self,
        *,
        location: str | None = None,
        target: str | None = None,
        reference_date: str | date | None = None,
    ) -> pd.DataFrame:
        """Quantiles in the hubverse's layout.

        Args:
            location: by default the name of the first series.
            target: by default as in 'wk inc cases', or of a stream 'wk inc deaths'.
            reference_date: by default the last day of the first period ahead, which then has
                horizon 0.

        Returns:
            A row for each period and each of the hubs' 23 levels.

        Raises:
            EpibayesError: if the periods differ in length, or the date is not the last day of one.

        Examples:
            >>> import epibayes as eb
            >>> table = eb.forecast(eb.dataset("delft"), 2).to_hub(location="NL")
            >>> len(table), table.loc[0, "target"]
            (46, 'day prev cases')
        """
        cases = replace(self.cases, name=(self.fit or self).cases.name)
        naming = {"location": location, "target": target, "reference_date": reference_date}
        rows = hub_rows(cases, self.start, self.end, self.stream, **naming)
        return rows.assign(value=scores.quantiles(self.paths).T.ravel().astype(np.int64))


def forecast_tables(result: Forecast) -> Tables:
    """By the names of their files: 'forecast', and any 'averted' and those two of the streams."""
    tables = {"forecast": result.summary()}
    if result.scenarios:
        every = {name: each.summary() for name, each in result.scenarios.items()}
        tables["forecast"] = stacked({NO_CHANGE: result.summary(), **every}, "scenario")
        tables["averted"] = result.averted
    return with_streams(tables, {k: forecast_tables(each) for k, each in result.streams.items()})


def with_streams(tables: Tables, streams: dict[str, Tables]) -> Tables:
    """Beside each table, as 'NAME_streams', the same for all further streams."""
    kinds = tables if streams else ()
    own = {kind: {name: each[kind] for name, each in streams.items()} for kind in kinds}
    return tables | {f"{kind}_streams": stacked(each, "series") for kind, each in own.items()}


def stacked(tables: Tables, column: str) -> pd.DataFrame:
    """One table, with their names in its first column."""
    return pd.concat(tables, names=[column]).reset_index(column).reset_index(drop=True)


def bands(draws: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(BANDS, scores.quantiles(draws, np.array([*BANDS.values()])), strict=True))


def interval(draws: np.ndarray) -> dict[str, float]:
    return {key: value.item() for key, value in bands(draws).items() if key in _MIDDLE_AND_ENDS}
