"""Figures of a forecast and of a back-test."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from epibayes.errors import EpibayesError
from epibayes.forecasting.backtesting.result import Backtest
from epibayes.forecasting.periods import unit_of
from epibayes.forecasting.result import Forecast
from epibayes.forecasting.scenarios import NO_CHANGE
from epibayes.report.figures.drawing import GREY, colour, label_axes, panels
from epibayes.report.text import backtest as backtest_text
from epibayes.report.text import forecast as forecast_text
from epibayes.series.cases import usable
from epibayes.spelling import option

_MOST_FANS = 50


def _by_series(figure: Figure, result: Any) -> list[tuple[Axes, Any]]:
    """A panel for the first series, and one below it for each further stream."""
    every = [result, *result.streams.values()]
    axes = panels(figure, len(every), columns=1, height=2.8 if result.streams else 3.8)
    for each in axes[1:]:
        each.sharex(axes[0])
    return list(zip(axes, every, strict=True))


def draw_forecast(figure: Figure, forecast: Forecast) -> None:
    periods = max(3 * len(forecast.end), 56 if forecast.start[0] == forecast.end[0] else 30)
    since = forecast.cases.end[usable(forecast.cases)][-periods:][0]
    for axes, each in _by_series(figure, forecast):
        highest, bands = _draw_past(axes, each, since), each.summary()
        _draw_fan(axes, bands, is_labelled=True)
        _finish(axes, each, forecast_text.title(each), highest, bands)


def draw_scenarios(figure: Figure, forecast: Forecast) -> None:
    if not forecast.scenarios:
        raise EpibayesError(
            f"This forecast has no scenarios. Give {option('scenarios', 'R0=-30%')}."
        )
    since = forecast.cases.end[usable(forecast.cases)][-max(len(forecast.end) // 2, 8) :][0]
    for axes, each in _by_series(figure, forecast):
        highest = _draw_past(axes, each, since)
        every = {k: v.summary() for k, v in {NO_CHANGE: each, **each.scenarios}.items()}
        for index, (name, bands) in enumerate(every.items()):
            line, label = _widened(bands), f" {name}"  # _ would hide a label
            edges = line["end"], line["lower_50"], line["upper_50"]
            axes.fill_between(*edges, color=colour(index), alpha=0.2, lw=0)
            axes.plot(line["end"], line["median"], color=colour(index), lw=2, label=label)
        title = f"Scenarios for {each.stream or each.cases.name}: medians and 50% bands"
        shown = pd.concat(every.values())
        _finish(axes, each, title, highest, shown.assign(upper=shown["upper_50"]))


def _draw_past(axes: Axes, forecast: Forecast, since: np.datetime64) -> float:
    """Gives the highest count that it drew."""
    cases, fit = forecast.cases, forecast.fit
    since = min(since, cases.end[usable(cases)][-1])
    highest = _draw_counts(axes, forecast, cases.end >= since)
    if not (fit and "nowcast" in fit.tables):
        return highest
    # The forecast is of complete counts, so it goes on from these, not from the last dots.
    table, own = fit.tables["nowcast"], forecast.stream or fit.streams[0].name
    if (rows := table[(table["series"] == own) & (table["date"] >= since)]).empty:
        return highest
    axes.vlines(rows["date"], rows["lower"], rows["upper"], color=GREY, alpha=0.4, lw=3)
    axes.plot(rows["date"], rows["mean"], "_", color=GREY, mew=2, label="when complete")
    return max([highest, *rows["mean"]])


def _draw_counts(axes: Axes, result: Forecast | Backtest, inside: np.ndarray) -> float:
    cases, shown = result.cases, np.flatnonzero(usable(result.cases) & inside)
    dot = 3 if len(shown) < 300 else 1.5
    axes.plot(cases.end[shown], cases.count[shown], "o", color="black", ms=dot, label="counts")
    unit = unit_of(cases.start[shown], cases.end[shown])
    current, new = result.stream or "current cases", result.stream or "new cases"
    axes.set_ylabel(current if cases.observe == "prevalence" else f"{new} per {unit}")
    label_axes(axes, most_dates=8)
    return float(cases.count[shown].max())


def _widened(bands: pd.DataFrame) -> pd.DataFrame:
    """A lone period gets a width, or it would not show."""
    if len(bands) > 1:
        return bands
    return pd.concat([bands.assign(end=bands["end"] + pd.Timedelta(hours=h)) for h in (-12, 12)])


def _draw_fan(axes: Axes, bands: pd.DataFrame, is_labelled: bool) -> None:
    bands, hidden = _widened(bands), "" if is_labelled else "_"
    axes.plot(bands["end"], bands["median"], color=colour(0), lw=2, label=f"{hidden}median")
    for suffix, label, alpha in (("_50", "50%", 0.3), ("", "95%", 0.15)):
        edges = bands["end"], bands[f"lower{suffix}"], bands[f"upper{suffix}"]
        axes.fill_between(*edges, color=colour(0), alpha=alpha, lw=0, label=f"{hidden}{label} band")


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
    first, last = backtest.scores["end"].to_numpy().min(), backtest.scores["end"].to_numpy().max()
    for axes, each in _by_series(figure, backtest):
        fans, end = [bands for _, bands in each.scores.groupby("origin")], each.cases.end
        drawn: list[pd.DataFrame] = []
        for bands in fans[:: -(-len(fans) // _MOST_FANS)]:
            if not drawn or bands["end"].min() > drawn[-1]["end"].max():
                _draw_fan(axes, bands, is_labelled=not drawn)
                drawn.append(bands)
        inside = (end >= first - (last - first) / 5) & (end <= each.scores["end"].to_numpy().max())
        axes.set_ylim(0, _top(_draw_counts(axes, each, inside), pd.concat(drawn)))
        axes.set_title(backtest_text.title(each))
        axes.legend(fontsize="small")


def draw_scores(figure: Figure, backtest: Backtest) -> None:
    every = [backtest, *backtest.streams.values()]
    axes = panels(figure, 2 * len(every), columns=2, height=3.2)
    for each, score, coverage in zip(every, axes[::2], axes[1::2], strict=True):
        _draw_scores(score, coverage, each.summary().drop("all"))
        score.set_ylabel(each.stream)


def _draw_scores(score: Axes, coverage: Axes, table: pd.DataFrame) -> None:
    horizons = table.index.astype(int)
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
