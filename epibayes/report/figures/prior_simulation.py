"""Figures of what is simulated from the priors: the prior predictive, and the calibration."""

import numpy as np
from matplotlib.figure import Figure

from epibayes.diagnostics import calibration, ranks
from epibayes.diagnostics.calibration import Calibration
from epibayes.diagnostics.prior_predictive import PriorPredictive
from epibayes.report.figures.drawing import GREY, colour, draw_band, panels
from epibayes.results.draws import is_constant
from epibayes.series.cases import DAY, usable

_MOST_CURVES, _MOST_PANELS = 40, 15


def draw_outbreaks(figure: Figure, check: PriorPredictive) -> str:
    every = panels(figure, len(check.streams), 1, 2.7 if check.streams[1:] else 3.8)
    for axes, stream in zip(every, check.streams, strict=True):
        cases, title = stream.cases, f"The priors of {check.model.name}"
        days = (cases.end - check.cases.start[0]) / DAY + 1
        for levels, label, alpha in (((0.025, 0.975), "95%", 0.12), ((0.25, 0.75), "50%", 0.25)):
            band = np.quantile(stream.counts, levels, axis=0)
            draw_band(axes, days, band, color=colour(0), alpha=alpha, label=label)
        axes.plot(days, stream.expected[:_MOST_CURVES].T, color=colour(0), lw=0.6, alpha=0.6)
        if (used := usable(cases)).any():
            axes.plot(days[used], cases.count[used], "k.", label="counts")
        axes.set_yscale("symlog", linthresh=1, linscale=0.4)
        axes.yaxis.set_major_formatter("{x:,.11g}")
        title = f"{title}: {stream.name}" if check.streams[1:] else title
        axes.set(xlabel="day", ylabel=cases.observe, title=title, ylim=(0, None))
    figure.legend(*every[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
    return "Some outbreaks from the priors, the bands of 50% and 95% of all counts, and any data."


def draw_quantities(figure: Figure, check: PriorPredictive) -> str:
    names = [name for name, values in check.draws.items() if not is_constant(values)]
    names = sorted(names, key=lambda name: name != "R0" and name in check.priors)[:_MOST_PANELS]
    for axes, name in zip(panels(figure, len(names), 3, 1.8), names, strict=True):
        low, lower, upper, high = np.quantile(check.draws[name], [0.005, 0.025, 0.975, 0.995])
        low = max(low, 1) if np.all(check.draws[name] % 1 == 0) else low  # counts
        is_wide = 0 < 100 * low < high
        edges = (np.geomspace if is_wide else np.linspace)(low, max(high, low + 1e-9), 30)
        axes.hist(check.draws[name].clip(low), edges.tolist(), color=colour(0), alpha=0.7)
        axes.vlines([max(lower, low), upper], 0, axes.get_ylim()[1], color=GREY, ls=":")
        axes.set(title=name, xscale="log" if is_wide else "linear", yticks=[])
        axes.spines["left"].set_visible(False)
    return "What the priors imply. Dotted lines mark the 95% interval."


def draw_ranks(figure: Figure, result: Calibration) -> str:
    size, table = len(result.ranks), result.table
    levels = np.concatenate([[0], ranks.LEVELS, [1]])
    band = ranks.band(size, calibration.CHANCE / len(table))
    names = table.sort_values("passed", kind="stable").index[:_MOST_PANELS]
    for axes, name in zip(panels(figure, len(names), 3, 2.1), names, strict=True):
        low, high, own = (
            np.pad(counts / size - ranks.LEVELS, 1)
            for counts in (*band, ranks.cumulative(result.ranks[name].to_numpy()))
        )
        passed = table.loc[name, "passed"]
        axes.fill_between(levels, low, high, color=GREY, alpha=0.2, lw=0)
        axes.plot(levels, own, color=colour(0 if passed else 1))
        axes.set(title=name if passed else f"{name}: failed", xlabel="rank")
    return (
        "The share of ranks below each level, less the share expected. A sound fit stays in the "
        "grey band. A hump or a dip is a bias; a wave, intervals that are too narrow or too wide."
    )
