"""Figures of a simulation."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from epibayes.errors import EpibayesError
from epibayes.report.figures.drawing import colour, panels
from epibayes.report.text.simulation import title
from epibayes.results.draws import INTERVAL
from epibayes.simulation.result import Simulation

_LINES, _FEWEST_FOR_BANDS, _MOST_REGIONS = 12, 20, 36
_BANDS = ((0.25, 0.75), "50% of runs", 0.3), (INTERVAL, "95% of runs", 0.15)


def kinds_for(simulation: Simulation) -> list[str]:
    """The figures that say something about this simulation."""
    kinds = ["runs"]
    if simulation.runs > 1 and simulation.model.infected_people:
        kinds.append("final-size")
    return [*kinds, "regions"] if simulation.regions and simulation.model.prevalence else kinds


def draw_runs(figure: Figure, simulation: Simulation) -> None:
    names, ode = simulation.model.compartments, _reference(simulation)
    every = panels(figure, len(names), columns=3, height=3.1)
    for c, (axes, name) in enumerate(zip(every, names, strict=True)):
        line = ode.output.states[c, 0].sum(axis=1) if ode else None
        people = simulation.output.states[c].sum(axis=2)
        _draw_trajectories(axes, simulation.times, people, line, colour(c))
        axes.set_title(name)
    _finish(figure, every, title(simulation), "people")


def draw_regions(figure: Figure, simulation: Simulation) -> None:
    if simulation.regions is None:
        raise EpibayesError("This simulation has one population. Plot its 'runs' instead.")
    names, ode = simulation.regions.names, _reference(simulation)
    shown = np.sort(np.argsort(-simulation.regions.populations, kind="stable")[:_MOST_REGIONS])
    current = simulation.output.total("prevalence")
    expected = ode.output.total("prevalence") if ode else None
    every = panels(figure, len(shown), columns=3 if len(shown) <= 9 else 4, height=1.9)
    figure.set_figheight(figure.get_figheight() + 1)
    for axes, r in zip(every, shown, strict=True):
        line = None if expected is None else expected[0, :, r]
        _draw_trajectories(axes, simulation.times, current[..., r], line, colour(0))
        axes.set_title(names[r] if len(names[r]) <= 24 else names[r][:23] + "…")
    some = f"; the {len(shown)} largest" if len(shown) < len(names) else ""
    _finish(figure, every, title(simulation) + some, "current cases")


def draw_final_sizes(figure: Figure, simulation: Simulation) -> None:
    axes, sizes, ode = figure.subplots(), simulation.final_size, _reference(simulation)
    width = max(np.ceil(np.ptp(sizes) / 60), 1)  # whole, so that no bar holds more sizes
    edges = np.arange(np.floor(sizes.min()) - 0.5, sizes.max() + width + 0.5, width)
    axes.hist(sizes, edges.tolist(), color=colour(0))
    if ode:
        axes.axvline(ode.final_size[0], color="black", ls="--", lw=1.2, label="ODE")
        axes.legend()
    axes.set_xlabel(f"infections by day {simulation.times[-1]:g}")
    axes.set_ylabel("runs")
    axes.set_title(title(simulation))
    axes.xaxis.set_major_formatter("{x:,.11g}")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))


def _reference(simulation: Simulation) -> Simulation | None:
    return None if simulation.method == "ode" else simulation.by_ode()


def _draw_trajectories(
    axes: Axes, times: np.ndarray, runs: np.ndarray, ode: np.ndarray | None, shade: str
) -> None:
    banded = len(runs) >= _FEWEST_FOR_BANDS
    width, alpha = (0.6, 0.6) if len(runs) > 1 else (1.5, 1)
    shown = runs[:_LINES] if banded else runs
    lines = axes.plot(times, shown.T, color=shade, lw=width, alpha=alpha)
    lines[0].set_label(f"the first {_LINES} runs" if banded else "runs" if len(runs) > 1 else "run")
    for levels, label, alpha in _BANDS if banded else ():
        low, high = np.quantile(runs, levels, axis=0)
        axes.fill_between(times, low, high, color=shade, alpha=alpha, lw=0, label=label)
    if ode is not None:
        axes.plot(times, ode, color="black", ls="--", lw=1.2, label="ODE")
    axes.set_ylim(bottom=0)
    axes.set_xlim(0, times[-1])
    axes.yaxis.set_major_formatter("{x:,.11g}")


def _finish(figure: Figure, every: list[Axes], heading: str, quantity: str) -> None:
    figure.suptitle(heading, x=0.01, ha="left", fontsize="medium")
    figure.supylabel(quantity, fontsize="medium")
    for axes in every[-every[0].get_gridspec().ncols :]:  # type: ignore[union-attr]
        axes.set_xlabel("day")
    handles = every[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=4, fontsize="small")
