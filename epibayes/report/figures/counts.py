"""Figures over time: the counts against the fit, and the compartments."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epibayes.model.families import OVERDISPERSION, draw_counts
from epibayes.report.figures.drawing import (
    broken,
    changes_of,
    colour,
    label_axes,
    mark_changes,
    panels,
    thinned,
    title_of,
)
from epibayes.report.figures.states import draw_projection
from epibayes.report.text import fit as wording
from epibayes.results.draws import INTERVAL
from epibayes.results.fit import Fit
from epibayes.results.trajectories import thinned_values
from epibayes.series.cases import DAY, period_name, usable
from epibayes.simulation.ode import solve_daily


def draw_fit(figure: Figure, fit: Fit) -> None:
    _draw_counts(figure.subplots(), fit, wording.title(fit), colour(0))


def draw_fits(figure: Figure, fits: Mapping[str, Fit]) -> None:
    every = panels(figure, len(fits), columns=2, height=3.5)
    for index, (axes, (name, fit)) in enumerate(zip(every, fits.items(), strict=True)):
        _draw_counts(axes, fit, name, colour(index))
    top = max(axes.get_ylim()[1] for axes in every)
    for axes in every:
        axes.set_ylim(0, top)


def _draw_counts(axes: Axes, fit: Fit, title: str, shade: str) -> None:
    cases, used = fit.cases, usable(fit.cases)
    dot = 3 if len(cases) < 300 else 1.5
    axes.plot(
        cases.end[used], cases.count[used], "o", color="black", ms=dot, zorder=3, label="counts"
    )
    curve = cases.end, fit.expected.mean(axis=(0, 1))
    if fit.estimates:
        phase = np.searchsorted(changes_of(fit), cases.end)
        axes.plot(*broken(*curve, phase), color=shade, lw=2, label="fitted")
    else:
        axes.plot(*curve, color=shade, lw=dot * 2 / 3, label="fitted mean")
        _draw_bands(axes, fit, shade)
    draw_projection(axes, fit, "new cases")
    mark_changes(axes, fit)
    period = period_name(cases)
    axes.set_ylabel("current cases" if cases.observe == "prevalence" else f"new cases per {period}")
    axes.set_ylim(bottom=0)
    axes.set_title(title_of(title, fit))
    axes.legend(fontsize="small")
    label_axes(axes, most_dates=7)


def _draw_bands(axes: Axes, fit: Fit, shade: str) -> None:
    phi_inv = _values(fit, 4000).get(OVERDISPERSION)
    phi_inv = phi_inv if phi_inv is None else np.reshape(phi_inv, (-1, 1))
    # Drawn afresh so that the bands run through the missing periods too.
    predicted = draw_counts(thinned(fit.expected, 4000), phi_inv, np.random.default_rng(0))
    for levels, label, alpha in (((0.25, 0.75), "50%", 0.3), (INTERVAL, "95%", 0.15)):
        low, high = np.quantile(predicted, levels, axis=0)
        axes.fill_between(
            fit.cases.end, low, high, color=shade, alpha=alpha, lw=0, label=f"{label} predictive"
        )


def draw_compartments(figure: Figure, fit: Fit) -> None:
    specification = fit.specification
    assert specification
    values, process = (
        thinned_values(specification, fit.draws | fit.latent, 200),
        specification.process,
    )
    rates, initial = specification.daily_rates(values), process.initial_state(values)
    per_day = 1 + 200 // specification.days
    days = np.arange(specification.days * per_day + 1) / per_day
    people = solve_daily(
        fit.model, values, rates, initial, process.population, specification.days, per_day=per_day
    ).people
    # Time 0 is the end of the day before the first period, as a count is dated by its last day.
    dates = fit.cases.start[0] - DAY + (days * 86400).astype("timedelta64[s]")
    every = panels(figure, len(people), columns=3, height=2.7)
    for index, (axes, (name, course)) in enumerate(zip(every, people.items(), strict=True)):
        low, high = np.quantile(course, INTERVAL, axis=0)
        axes.fill_between(dates, low, high, color=colour(index), alpha=0.25, lw=0)
        axes.plot(dates, np.median(course, axis=0), color=colour(index))
        axes.set_title(name)
        label_axes(axes, most_dates=5)
    every[0].set_ylabel("people")


def _values(fit: Fit, most: int) -> dict[str, np.ndarray | float]:
    return {name: thinned(draws, most) for name, draws in fit.draws.items()} | fit.model.fixed
