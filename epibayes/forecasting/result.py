"""Forecast: sample paths of the counts to come, and what follows from them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from epibayes.arguments import is_number
from epibayes.errors import EpibayesError
from epibayes.forecasting import hub, scores, wording
from epibayes.forecasting.wording import FALLING, LEVEL, PEAKS, RETURNS, RISING
from epibayes.results.fit import Fit
from epibayes.series.cases import DAY, CaseSeries, usable

BANDS = {"median": 0.5, "lower": 0.025, "lower_50": 0.25, "upper_50": 0.75, "upper": 0.975}
_MIDDLE_AND_ENDS = ("median", "lower", "upper")
_LEAST_CHANGE, _LEAST_CASES = 0.05, 0.3  # less is within the noise of the draws
_LEAST_DIP = 0.2


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Forecast:
    """What `forecast` returns.

    Attributes:
        cases, fit: what it starts from. The default forecast has no fit.
        start, end: the first and last day of each period ahead.
        paths: counts as they would be reported, draw by period.
        scenarios: by name, a Forecast on the same draws.
        averted: a row for each scenario and quantity, with its median and 95% interval.
    """

    cases: CaseSeries
    fit: Fit | None
    start: np.ndarray
    end: np.ndarray
    paths: np.ndarray
    seed: int
    threshold: float | None = None
    warnings: tuple[str, ...] = ()
    scenarios: dict[str, "Forecast"] = field(default_factory=dict)
    averted: pd.DataFrame = field(default_factory=pd.DataFrame)
    _exposure: np.ndarray | float = 1.0  # what a period's length and weekday do to its count
    _latest: float = np.inf  # the level of the last count, for an exposure of 1

    @property
    def model(self) -> str:
        return self.fit.model.name if self.fit else "default"

    @property
    def converged(self) -> bool:
        return self.fit is None or self.fit.converged

    def quantiles(self, levels: Sequence[float] | None = None) -> pd.DataFrame:
        """A row for each period and a column for each level; by default the hubs' 23."""
        asked = scores.LEVELS if levels is None else np.atleast_1d(levels)
        if asked.dtype.kind not in "if" or asked.ndim > 1 or not np.all(abs(asked - 0.5) <= 0.5):
            raise EpibayesError(f"levels must be numbers from 0 to 1; found {levels!r}.")
        return pd.DataFrame(
            scores.quantiles(self.paths, asked).T, pd.Index(self.end, name="end"), asked
        )

    def summary(self) -> pd.DataFrame:
        """Each period's median, its 50% and 95% bands, and its chance of passing any threshold."""
        bands = scores.quantiles(self.paths, np.array([*BANDS.values()]))
        columns = {"start": self.start, "end": self.end, **dict(zip(BANDS, bands, strict=True))}
        if self.threshold is not None:
            columns["probability_above"] = np.mean(self.paths > self.threshold, axis=0)
        return pd.DataFrame(columns)

    def probability_above(self, threshold: float) -> float:
        """That the count of at least one period ahead is above the threshold."""
        return float(np.mean(self.paths.max(axis=1) > check_threshold(threshold)))

    def peak(self) -> dict[str, Any]:
        """The highest count of the periods ahead, and the last day of its period.

        `size` and `date` each have a median, lower and upper. `probability_last` is the chance
        that it comes in the last period, so that the true peak may be later. `probability_record`
        is the chance that it is above `record`, the highest count of the past year.

        Noise alone gives every path a highest count. `trend` says whether the epidemic itself
        'peaks' within these periods, 'returns' after a fall, or is 'rising', 'falling' or 'level'.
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

    def _trend(self) -> str:
        # The mean of the middle half is as robust as the median, and has no steps at small counts.
        quarter, exposure = len(self.paths) // 4, np.broadcast_to(self._exposure, len(self.end))
        middle = np.sort(self.paths, axis=0)[quarter : len(self.paths) - quarter].mean(axis=0)
        level = middle[exposure > 0] / exposure[exposure > 0]
        if not level.size:
            return LEVEL
        lower = (1 - _LEAST_CHANGE) * level.max() - _LEAST_CASES
        rises, falls = min(self._latest, level[0]) < lower, level[-1] < lower
        if rises and falls:
            return PEAKS
        rims = np.minimum(np.maximum.accumulate(level), np.maximum.accumulate(level[::-1])[::-1])
        if np.any(level < (1 - _LEAST_DIP) * rims - _LEAST_CASES):
            return RETURNS
        return RISING if rises else FALLING if falls else LEVEL

    def to_hub(
        self,
        *,
        location: str | None = None,
        target: str | None = None,
        reference_date: str | date | None = None,
    ) -> pd.DataFrame:
        """Quantiles in the hubverse's layout.

        By default the location is the series' name, the target is as in 'wk inc cases', and the
        reference date is the last day of the first period ahead, which so has horizon 0.
        """
        return hub.as_hub(self, location, target, reference_date)

    def __repr__(self) -> str:
        return wording.as_text(self)

    def _repr_html_(self) -> str:
        return wording.as_html(self)


def with_scenarios(result: Forecast) -> pd.DataFrame:
    """The bands, with a column `scenario` if there are any."""
    if not result.scenarios:
        return result.summary()
    every = {name: each.summary() for name, each in result.scenarios.items()}
    table = pd.concat({"no change": result.summary(), **every}, names=["scenario"])
    return table.reset_index("scenario")


def interval(draws: np.ndarray) -> dict[str, float]:
    levels = np.array([BANDS[key] for key in _MIDDLE_AND_ENDS])
    return dict(zip(_MIDDLE_AND_ENDS, scores.quantiles(draws, levels).tolist(), strict=True))


def check_threshold(value: object) -> float:
    if not is_number(value) or value < 0:
        raise EpibayesError(f"The threshold must be a count, 0 or more; found {value!r}.")
    return float(value)
