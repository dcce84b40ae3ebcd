"""Figures of a fit with a design: R(t), the other streams, and the nowcast."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epibayes.report.figures.drawing import colour, label_axes, mark_changes, panels
from epibayes.results.fit import Fit

_DOUBLING_DAYS = np.array([2, 3, 5, 7, 14, 30, 90])


def draw_transmission(figure: Figure, fit: Fit) -> None:
    table = fit.tables["transmission"]
    figure.set_figheight(5)
    above, below = figure.subplots(2, sharex=True)
    for axes, name, level in ((above, "R", 1), (below, "growth", 0)):
        bands = table[f"{name}_lower"], table[f"{name}_upper"]
        axes.fill_between(table["date"], *bands, color=colour(0), alpha=0.25, lw=0)
        axes.plot(table["date"], table[name], color=colour(0), lw=1.5)
        axes.axhline(level, color="black", lw=0.8)
        mark_changes(axes, fit)
        label_axes(axes, most_dates=7)
    above.set_ylabel("R(t)")
    below.set_ylabel("growth per day")
    _mark_doubling(below)


def _mark_doubling(axes: Axes) -> None:
    bottom, top = axes.get_ylim()
    ticks = {}
    for sign, verb in ((1, "doubles"), (-1, "halves")):
        last = np.inf
        for days in _DOUBLING_DAYS:
            growth, room = np.log(2) / days, (top - bottom) / 9
            if bottom < sign * growth < top and room / 2 < growth < last - room:
                ticks[sign * growth], last = f"{verb} in {days} days", growth
    side = axes.secondary_yaxis("right")
    side.set_yticks(list(ticks), list(ticks.values()), fontsize="small")


def draw_streams(figure: Figure, fit: Fit) -> None:
    parts = list(fit.tables["streams"].groupby("series", sort=False))
    every = panels(figure, len(parts), columns=2, height=2.9)
    for index, (axes, (name, rows)) in enumerate(zip(every, parts, strict=True), start=1):
        shade, seen = colour(index), rows[rows["observed"] >= 0]
        axes.fill_between(rows["date"], rows["lower"], rows["upper"], color=shade, alpha=0.2, lw=0)
        axes.plot(rows["date"], rows["mean"], color=shade, lw=1.5)
        axes.plot(seen["date"], seen["observed"], "o", color="black", ms=2.5)
        axes.set(title=name, ylim=(0, None))
        label_axes(axes, most_dates=5)


def draw_nowcast(figure: Figure, fit: Fit) -> None:
    series = {stream.name: stream.cases for stream in fit.streams}
    parts = list(fit.tables["nowcast"].groupby("series", sort=False))
    every = panels(figure, len(parts), columns=2, height=3.2)
    for axes, (name, rows) in zip(every, parts, strict=True):
        recent = slice(-max(3 * len(rows), 10), None)
        dates, counts = series[name].end[recent], series[name].count[recent]
        axes.plot(dates, np.where(counts >= 0, counts, np.nan), "ko", ms=3, label="reported so far")
        axes.vlines(rows["date"], rows["lower"], rows["upper"], color=colour(1), alpha=0.4, lw=3)
        axes.plot(rows["date"], rows["mean"], "_", color=colour(1), mew=2, label="when complete")
        axes.set(title=name, ylim=(0, None))
        axes.legend(fontsize="small", loc="lower left")
        label_axes(axes, most_dates=7)
