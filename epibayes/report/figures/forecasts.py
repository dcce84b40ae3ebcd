"""Figures of a forecast and of a back-test."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from epibayes.errors import EpibayesError
from epibayes.forecasting import wording
from epibayes.forecasting.backtesting import result as record
from epibayes.forecasting.backtesting.result import Backtest
from epibayes.forecasting.periods import unit_of
from epibayes.forecasting.result import Forecast
from epibayes.model.observation import RightTruncation
from epibayes.report.figures.drawing import GREY, colour, label_axes, panels
from epibayes.series.cases import DAY, CaseSeries, usable

_MOST_FANS = 50


def draw_forecast(figure: Figure, forecast: Forecast) -> None:
    axes, bands = figure.subplots(), forecast.summary()
    is_daily = forecast.start[0] == forecast.end[0]
    highest = _draw_past(axes, forecast, max(3 * len(forecast.end), 56 if is_daily else 30))
    _draw_fan(axes, bands, colour(0), is_labelled=True)
    _finish(axes, forecast, wording.title(forecast), highest, bands)


def draw_scenarios(figure: Figure, forecast: Forecast) -> None:
    if not forecast.scenarios:
        raise EpibayesError("This forecast has no scenarios. Give scenarios='beta=-30%'.")
    axes = figure.subplots()
    highest = _draw_past(axes, forecast, max(len(forecast.end) // 2, 8))
    every = {k: v.summary() for k, v in {"no change": forecast, **forecast.scenarios}.items()}
    for index, (name, bands) in enumerate(every.items()):
        days, shade = _days(bands), colour(index)
        axes.fill_between(*days("lower_50", "upper_50"), color=shade, alpha=0.2, lw=0)
        axes.plot(*days("median"), color=shade, lw=2, label=f" {name}")  # _ would hide a label
    title = f"Scenarios for {forecast.cases.name}: medians and 50% bands"
    shown = pd.concat(every.values())
    _finish(axes, forecast, title, highest, shown.assign(upper=shown["upper_50"]))


def _draw_past(axes: Axes, forecast: Forecast, periods: int) -> float:
    """Gives the highest count that it drew."""
    cases, shown = forecast.cases, np.flatnonzero(usable(forecast.cases))[-periods:]
    highest = _draw_counts(axes, cases, shown)
    if not (
        (fit := forecast.fit) and fit.design and fit.design.observations[0].step(RightTruncation)
    ):
        return highest
    # The forecast is of complete counts, so it goes on from these, not from the last dots.
    table, own = fit.tables["nowcast"], fit.streams[0].name
    rows = table[(table["series"] == own) & (table["date"] >= cases.end[shown[0]])]
    axes.vlines(rows["date"], rows["lower"], rows["upper"], color=GREY, alpha=0.4, lw=3)
    axes.plot(rows["date"], rows["mean"], "_", color=GREY, mew=2, label="when complete")
    return max([highest, *rows["mean"]])


def _draw_counts(axes: Axes, cases: CaseSeries, shown: np.ndarray) -> float:
    dot = 3 if len(shown) < 300 else 1.5
    axes.plot(cases.end[shown], cases.count[shown], "o", color="black", ms=dot, label="counts")
    unit = unit_of(cases.start[shown], cases.end[shown])
    axes.set_ylabel("current cases" if cases.observe == "prevalence" else f"new cases per {unit}")
    label_axes(axes, most_dates=8)
    return float(cases.count[shown].max())


def _days(bands: pd.DataFrame) -> Callable[..., Any]:
    """Gives the dates with some columns. A lone period gets a width, or it would not show."""
    days = bands["end"].to_numpy()
    if len(days) == 1:
        days = days + np.array([-1, 1]) * DAY.astype("timedelta64[h]") // 2
    return lambda *names: [days, *(np.resize(bands[name].to_numpy(), len(days)) for name in names)]


def _draw_fan(axes: Axes, bands: pd.DataFrame, shade: str, is_labelled: bool) -> None:
    days, hidden = _days(bands), "" if is_labelled else "_"
    axes.plot(*days("median"), color=shade, lw=2, label=f"{hidden}median")
    for suffix, label, alpha in (("_50", "50%", 0.3), ("", "95%", 0.15)):
        edges = days(f"lower{suffix}", f"upper{suffix}")
        axes.fill_between(*edges, color=shade, alpha=alpha, lw=0, label=f"{hidden}{label} band")


def _finish(
    axes: Axes, forecast: Forecast, title: str, highest: float, bands: pd.DataFrame
) -> None:
    top = _top(highest, bands)
    if forecast.threshold is not None and forecast.threshold < 3 * top:
        axes.axhline(forecast.threshold, color=GREY, lw=1, ls="--", label="threshold")
        top = max(top, 1.05 * forecast.threshold)
    axes.set_ylim(0, top)
    axes.set_title(title if forecast.converged else f"{title} (did not converge)")
    axes.legend(fontsize="small")


def _top(highest: float, bands: pd.DataFrame) -> float:
    """A long upper tail is cut off, where it would flatten everything else."""
    body = max(highest, bands["upper_50"].max(), 1)
    return 1.05 * float(np.clip(bands["upper"].max(), body, 2.5 * body))


def draw_past_forecasts(figure: Figure, backtest: Backtest) -> None:
    axes, scores, cases = figure.subplots(), backtest.scores, backtest.cases
    fans = [bands for _, bands in scores.groupby("origin")]
    drawn: list[pd.DataFrame] = []
    for bands in fans[:: -(-len(fans) // _MOST_FANS)]:
        if not drawn or bands["end"].min() > drawn[-1]["end"].max():
            _draw_fan(axes, bands, colour(0), is_labelled=not drawn)
            drawn.append(bands)
    first, last = scores["end"].min().to_datetime64(), scores["end"].max().to_datetime64()
    inside = (cases.end >= first - (last - first) / 5) & (cases.end <= last)
    highest = _draw_counts(axes, cases, np.flatnonzero(usable(cases) & inside))
    axes.set_ylim(0, _top(highest, pd.concat(drawn)))
    axes.set_title(record.title(backtest))
    axes.legend(fontsize="small")


def draw_scores(figure: Figure, backtest: Backtest) -> None:
    table = backtest.summary().drop("all")
    horizons = table.index.astype(int)
    score, coverage = panels(figure, 2, columns=2, height=3.2)
    score.plot(horizons, table["relative_wis"], "o-", color=colour(0), ms=4)
    score.axhline(1, color=GREY, lw=1, ls="--")
    score.set_ylim(0, 1.1 * max(1, table["relative_wis"].fillna(0).max()))
    score.set_title("Interval score, relative to a flat baseline")
    for index, size in enumerate((90, 50)):
        held = 100 * table[f"coverage_{size}"]
        coverage.plot(horizons, held, "o-", color=colour(index), ms=4, label=f"{size}% band")
        coverage.axhline(size, color=colour(index), lw=1, ls="--")
    coverage.set_ylim(0, 103)
    coverage.set_title("Counts inside the band (%)")
    coverage.legend(fontsize="small")
    for axes in (score, coverage):
        axes.set(xlabel="periods ahead", xlim=(0.5, horizons.max() + 0.5))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
