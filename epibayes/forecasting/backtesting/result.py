"""Backtest: the scores of past forecasts."""

import math
import textwrap
from dataclasses import dataclass

import pandas as pd

from epibayes.series.cases import CaseSeries
from epibayes.text import Rows, html_summary, rounded, text_table

COVERED = (50, 90, 95)
LEGEND = (
    "The weighted interval score (WIS) and the CRPS are in counts, and lower is better; relative "
    "is against the flat baseline. Bias runs from -1, always too low, to 1, always too high."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Backtest:
    """What `backtest` returns.

    Attributes:
        cases: the counts that were scored against.
        scores: a row for each origin and horizon that has a count. Horizon 1 is the first period.
        failures: by origin, why no forecast could be made.
        reused: how many forecasts were found in the folder.
    """

    cases: CaseSeries
    model: str
    scores: pd.DataFrame
    failures: dict[str, str]
    reused: int
    warnings: tuple[str, ...]

    @property
    def converged(self) -> bool:
        """Whether every origin has a forecast, from a fit that converged."""
        return not self.failures and bool(self.scores["converged"].all())

    def summary(self) -> pd.DataFrame:
        """Mean scores by horizon, and for 'all'. A relative score is a ratio of the means."""
        groups = {**dict(list(self.scores.groupby("horizon"))), "all": self.scores}
        rows = [_means(group) for group in groups.values()]
        return pd.DataFrame(rows, pd.Index(list(groups), name="horizon", dtype=object))

    def __repr__(self) -> str:
        lead = textwrap.fill(f"{title(self)}. {verdict(self)}", 88)
        return "\n\n".join([lead, text_table(score_rows(self)), textwrap.fill(LEGEND, 88)])

    def _repr_html_(self) -> str:
        lead = f"{title(self)}. {verdict(self)} {LEGEND}"
        return html_summary(lead, score_rows(self), self.warnings)


def _means(scores: pd.DataFrame) -> dict[str, float]:
    row: dict[str, float] = {"forecasts": len(scores)}
    for name in ("wis", "crps"):
        own, baseline = scores[name].mean(), scores[f"baseline_{name}"].mean()
        row |= {name: own, f"relative_{name}": own / baseline if baseline else math.nan}
    row |= {f"coverage_{size}": scores[f"covered_{size}"].mean() for size in COVERED}
    return row | {"bias": scores["bias"].mean()}


def title(backtest: Backtest) -> str:
    made_by = "the default forecast" if backtest.model == "default" else backtest.model
    return f"Back-test of {made_by} on {backtest.cases.name}"


def verdict(backtest: Backtest) -> str:
    origins, total = backtest.scores["origin"], _means(backtest.scores)
    count, relative = origins.nunique(), total["relative_wis"]
    score = "cannot be set against" if math.isnan(relative) else f"is {relative:.2f} times"
    return (
        f"Over {count} origin{'s' * (count > 1)}, {origins.min():%Y-%m-%d} to "
        f"{origins.max():%Y-%m-%d}, the weighted interval score {score} that of a flat baseline, "
        f"and the 90% bands held {total['coverage_90']:.0%} of the counts."
    )


def score_rows(backtest: Backtest) -> Rows:
    header = ["horizon", "n", "WIS", "relative", "CRPS", "relative"]
    rows = [[*header, *(f"in {size}%" for size in COVERED), "bias"]]
    for horizon, row in backtest.summary().iterrows():
        cells = [str(horizon), f"{row['forecasts']:.0f}"]
        for name in ("wis", "crps"):
            cells += [rounded(row[name]), f"{row[f'relative_{name}']:.2f}".replace("nan", "n/a")]
        cells += [f"{row[f'coverage_{size}']:.0%}" for size in COVERED]
        rows.append([*cells, f"{row['bias']:+z.2f}"])
    return rows
