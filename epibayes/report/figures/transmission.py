"""The figure of R(t) and the growth rate."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epibayes.report.figures.drawing import colour, label_axes, mark_changes
from epibayes.results.fit import Fit

_DOUBLING_DAYS = np.array([2, 3, 5, 7, 14, 30, 90])


def draw_transmission(figure: Figure, fit: Fit) -> str:
    table = fit.tables["transmission"]
    figure.set_figheight(5)
    above, below = figure.subplots(2, sharex=True)
    for axes, name, at, label in (above, "R", 1, "R(t)"), (below, "growth", 0, "growth per day"):
        bands = table[f"{name}_lower"], table[f"{name}_upper"]
        axes.fill_between(table["date"], *bands, color=colour(0), alpha=0.25, lw=0)
        axes.plot(table["date"], table[name], color=colour(0), lw=1.5)
        axes.axhline(at, color="black", lw=0.8)
        mark_changes(axes, fit)
        label_axes(axes, 7, ylabel=label)
    _mark_doubling(below)
    said = "How many people a case infects at each day's rates and immunity, and the growth rate"
    if fit.estimates:
        return f"{said}, at the estimates. Any band holds 95% of the bootstrap refits."
    return f"{said}: medians and 95% intervals."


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
