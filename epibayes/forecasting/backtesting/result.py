"""Backtest: the scores of past forecasts."""

import math
from dataclasses import dataclass, field

import pandas as pd

from epibayes.display import Displayed
from epibayes.series.cases import CaseSeries

COVERED = (50, 90, 95)


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Displayed):
    """What `backtest` returns.

    Attributes:
        cases: the counts that were scored against.
        model: the model's name, or 'default'.
        scores: a row for each origin and horizon that has a count. Horizon 1 is the first period.
        failures: by origin, why no forecast could be made.
        reused: how many forecasts were found in the folder.
        warnings: what to know before relying on the scores.
        streams: by name, the Backtest of each further stream. Its horizons count the stream's own
            periods, from the last that was known at the origin.
        stream: the name of the further stream that this is of; empty for the first series.
    """

    cases: CaseSeries
    scores: pd.DataFrame
    model: str
    failures: dict[str, str]
    reused: int
    warnings: tuple[str, ...]
    stream: str = ""
    streams: dict[str, "Backtest"] = field(default_factory=dict)
    _wording = "text.backtest"

    @property
    def converged(self) -> bool:
        """Whether every origin has a forecast, from a fit that converged."""
        return not self.failures and bool(self.scores["converged"].all())

    def summary(self) -> pd.DataFrame:
        """The mean scores.

        Returns:
            A row for each horizon, and for 'all'. A relative score is a ratio of the means.

        Examples:
            >>> import epibayes as eb
            >>> list(eb.backtest(eb.dataset("delft"), 2, every=40).summary().index)
            [1, 2, 'all']
        """
        groups = {**dict(list(self.scores.groupby("horizon"))), "all": self.scores}
        rows = [_means(group) for group in groups.values()]
        return pd.DataFrame(rows, pd.Index(list(groups), name="horizon", dtype=object))


def _means(scores: pd.DataFrame) -> dict[str, float]:
    row: dict[str, float] = {"forecasts": len(scores)}
    for name in ("wis", "crps"):
        own, baseline = scores[name].mean(), scores[f"baseline_{name}"].mean()
        row |= {name: own, f"relative_{name}": own / baseline if baseline else math.nan}
    row |= {f"coverage_{size}": scores[f"covered_{size}"].mean() for size in COVERED}
    return row | {"bias": scores["bias"].mean()}
