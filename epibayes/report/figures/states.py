"""Figures from a method's tables: observed states, fitted and predicted courses, and errors."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epibayes.diagnostics.comparison.evidence import tally_of
from epibayes.report.figures.drawing import broken, colour, label_axes, mark_changes, panels
from epibayes.results.fit import Fit


def draw_states(figure: Figure, fit: Fit) -> None:
    table = fit.tables["states"]
    for axes, name in _each(figure, fit.model.compartments):
        axes.plot(table["date"], table[name], color="black", lw=1.2, label="from the data")
        draw_projection(axes, fit, name)
        mark_changes(axes, fit)


def draw_steps(figure: Figure, fit: Fit) -> None:
    """The course of a log of events, which starts on the first day of the counts."""
    tally = tally_of(fit)
    begins = np.cumsum(tally.length) - tally.length
    dates = fit.cases.start[0] + (begins * 86400).astype("timedelta64[s]")
    for axes, name in _each(figure, tally.people):
        axes.step(dates, tally.people[name], where="post", color="black", lw=1)
        mark_changes(axes, fit)


def draw_fitted(figure: Figure, fit: Fit) -> None:
    for axes, name, rows in _each_series(figure, fit.tables["fitted"]):
        _draw_against(axes, rows, "fitted", "phase")
        draw_projection(axes, fit, name)
        mark_changes(axes, fit)


def draw_rolling(figure: Figure, fit: Fit) -> None:
    for axes, name, rows in _each_series(figure, fit.tables["rolling"]):
        _draw_against(axes, rows, "predicted", "origin")
        draw_projection(axes, fit, name)


def draw_errors(figure: Figure, fit: Fit) -> None:
    for axes, _, rows in _each_series(figure, fit.tables["fitted"]):
        errors = (rows["fitted"] - rows["observed"]).to_numpy()
        axes.vlines(rows["date"].to_numpy(), 0, errors, color=colour(0), lw=1.5)
        axes.axhline(0, color="black", lw=0.6)
        mark_changes(axes, fit)
    figure.axes[0].set_ylabel("fitted less observed")


def draw_infections(figure: Figure, fit: Fit) -> None:
    axes, table = figure.subplots(), fit.tables["infections"]
    _draw_band(axes, table, colour(2), "true infections")
    axes.plot(fit.cases.end, fit.cases.count, "o", color="black", ms=3, label="cases as listed")
    mark_changes(axes, fit)
    axes.set(ylabel="per day", ylim=(0, None))
    axes.legend(fontsize="small")
    label_axes(axes, most_dates=7)


def draw_projection(axes: Axes, fit: Fit, series: str) -> None:
    table = fit.tables.get("projection")
    if table is not None and len(rows := table[table["series"] == series]):
        _draw_band(axes, rows, colour(1), "projection")


def _draw_band(axes: Axes, rows: pd.DataFrame, shade: str, label: str) -> None:
    axes.plot(rows["date"], rows["mean"], color=shade, lw=2, label=label)
    if "lower" in rows:
        axes.fill_between(rows["date"], rows["lower"], rows["upper"], color=shade, alpha=0.25, lw=0)


def _draw_against(axes: Axes, rows: pd.DataFrame, column: str, part: str) -> None:
    axes.plot(rows["date"], rows["observed"], "o", color="black", ms=2, label="observed")
    course = broken(*(rows[name].to_numpy() for name in ("date", column, part)))
    # With a marker, since a course of one day has no line.
    axes.plot(*course, ".-", ms=1.5, color=colour(0), lw=1.5, label=column)


def _each_series(figure: Figure, table: pd.DataFrame) -> Iterator[tuple[Axes, str, pd.DataFrame]]:
    for axes, name in _each(figure, table["series"].unique()):
        yield axes, name, table[table["series"] == name]


def _each(figure: Figure, names: Iterable[str]) -> Iterator[tuple[Axes, str]]:
    """A panel for each name. They are labelled once the caller has drawn on them."""
    names = list(names)
    every = panels(figure, len(names), columns=3, height=2.9)
    for axes, name in zip(every, names, strict=True):
        yield axes, name
        axes.set_title(name)
        label_axes(axes, most_dates=5)
    every[0].set_ylabel("people")
    handles, labels = every[0].get_legend_handles_labels()
    if handles:
        figure.legend(handles, labels, loc="outside lower center", ncols=3, fontsize="small")
