"""Figures of the compartments over time, in whatever form a method gives them."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epibayes.report.figures.drawing import broken, colour, label_axes, mark_changes, panels
from epibayes.results.draws import INTERVAL
from epibayes.results.fit import Fit
from epibayes.results.trajectories import thinned_values
from epibayes.series.cases import DAY
from epibayes.simulation.ode import solve_daily

_AS_GIVEN = "People in each compartment, as the data give them."


def draw_solved(figure: Figure, fit: Fit) -> str:
    assert fit.specification
    specification, process = fit.specification, fit.specification.process
    values = thinned_values(specification, fit.draws | fit.latent, 200)
    rates, initial = specification.daily_rates(values), process.initial_state(values)
    days, steps = specification.days, 1 + 200 // specification.days
    solved = solve_daily(fit.model, values, rates, initial, process.population, days, per_day=steps)
    # Time 0 is the end of the day before the first period, as a count is dated by its last day.
    dates = (
        fit.cases.start[0] - DAY + (np.arange(days * steps + 1) * 86400 // steps).astype("m8[s]")
    )
    for index, (axes, name) in enumerate(_each(figure, fit, solved.people)):
        middle, *band = np.quantile(solved.people[name], [0.5, *INTERVAL], axis=0)
        axes.fill_between(dates, *band, color=colour(index), alpha=0.25, lw=0)
        axes.plot(dates, middle, color=colour(index))
    return "People in each compartment: the median and the 95% interval."


def draw_daily(figure: Figure, fit: Fit) -> str:
    table = fit.tables["states"]
    for axes, name in _each(figure, fit, fit.model.compartments):
        axes.plot(table["date"], table[name], color="black", lw=1.2, label="from the data")
        draw_projection(axes, fit, name)
    return _AS_GIVEN


def draw_timed(figure: Figure, fit: Fit) -> str:
    """A log of events starts on the first day of the counts."""
    steps = fit.transition_counts
    dates = fit.cases.start[0] + ((np.cumsum(steps.length) - steps.length) * 86400).astype("m8[s]")
    for axes, name in _each(figure, fit, steps.people):
        axes.step(dates, steps.people[name], where="post", color="black", lw=1)
    return _AS_GIVEN


def draw_fitted(figure: Figure, fit: Fit, is_rolling: bool = False) -> str:
    """Or the rolling predictions, against the observed states."""
    table = fit.tables["rolling" if is_rolling else "fitted"]
    column, part = ("predicted", "origin") if is_rolling else ("fitted", "phase")
    for axes, name in _each(figure, fit, table["series"].unique()):
        rows = table[table["series"] == name]
        axes.plot(rows["date"], rows["observed"], "ko", ms=2, label="observed")
        curve = broken(*(rows[key].to_numpy() for key in ("date", column, part)))
        # With a marker, since a stretch of one day has no line.
        axes.plot(*curve, ".-", ms=1.5, color=colour(0), lw=1.5, label=column)
        draw_projection(axes, fit, name)
    if is_rolling:
        return "Each stretch is predicted from the days before it alone."
    return "Each observed series and its fitted values."


def draw_errors(figure: Figure, fit: Fit) -> str:
    table = fit.tables["fitted"]
    for axes, name in _each(figure, fit, table["series"].unique()):
        rows = table[table["series"] == name]
        errors = (rows["fitted"] - rows["observed"]).to_numpy()
        axes.vlines(rows["date"].to_numpy(), 0, errors, color=colour(0), lw=1.5)
        axes.axhline(0, color="black", lw=0.6)
    figure.axes[0].set_ylabel("fitted less observed")
    return "Each day's fitted value less the observed one."


def draw_infections(figure: Figure, fit: Fit) -> str:
    axes = figure.subplots()
    _draw_band(axes, fit.tables["infections"], colour(2), "true infections")
    axes.plot(fit.cases.end, fit.cases.count, "ko", ms=3, label="cases as listed")
    mark_changes(axes, fit)
    axes.legend(fontsize="small")
    label_axes(axes, 7, ylabel="per day", ylim=(0, None))
    return "When people were really infected, with the 95% interval, beside the list."


def draw_projection(axes: Axes, fit: Fit, series: str) -> None:
    table = fit.tables.get("projection")
    if table is not None and len(rows := table[table["series"] == series]):
        _draw_band(axes, rows, colour(1), "projection")


def _draw_band(axes: Axes, rows: pd.DataFrame, shade: str, label: str) -> None:
    axes.plot(rows["date"], rows["mean"], color=shade, lw=2, label=label)
    if "lower" in rows:
        axes.fill_between(rows["date"], rows["lower"], rows["upper"], color=shade, alpha=0.25, lw=0)


def _each(figure: Figure, fit: Fit, names: Iterable[str]) -> Iterator[tuple[Axes, str]]:
    """A panel for each name. They are labelled once the caller has drawn on them."""
    names = list(names)
    every = panels(figure, len(names), columns=3, height=2.9)
    for axes, name in zip(every, names, strict=True):
        yield axes, name
        mark_changes(axes, fit)
        label_axes(axes, 5, title=name)
    every[0].set_ylabel("people")
    handles, labels = every[0].get_legend_handles_labels()
    if handles:
        figure.legend(handles, labels, loc="outside lower center", ncols=3, fontsize="small")
