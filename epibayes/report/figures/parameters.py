"""Figures of the parameters: priors against posteriors, R0, pairs and traces."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epibayes.diagnostics.comparison.ranking import Comparison
from epibayes.errors import EpibayesError, listed
from epibayes.report.figures import drawing
from epibayes.report.figures.drawing import GREY, colour, panels, thinned, title_of
from epibayes.report.text.fit import estimate
from epibayes.results.draws import INTERVAL, is_constant
from epibayes.results.fit import Fit

_MOST_PANELS = 12


def _unknowns(fit: Fit, most: int) -> list[str]:
    """At most so many of the parameters. The latest phases are the first to be left out."""
    labels = [label for label in fit.parameter_priors if label in fit.draws]
    phase = {k: [n for n in fit.quantities[k].index if isinstance(n, int)] for k in labels}
    return sorted(sorted(labels, key=phase.__getitem__)[:most], key=labels.index)


def draw_priors(figure: Figure, fit: Fit) -> str:
    """Each curve is scaled to its own peak, or a wide prior would be invisible."""
    names = _unknowns(fit, _MOST_PANELS)
    every = panels(figure, len(names), columns=3, height=2.0)
    figure.set_layout_engine("constrained", wspace=0.08)
    for axes, name in zip(every, names, strict=True):
        draws, prior = fit.draws[name].ravel(), fit.parameter_priors[name]
        ends = np.concatenate([np.quantile(draws, [0.001, 0.999]), prior.quantile([0.05, 0.95])])
        on_log_scale = 0 < 30 * ends.min() < ends.max() and prior.upper > 1
        space = np.geomspace if on_log_scale else np.linspace
        edges = space(ends.min(), ends.max(), 200)
        mass = np.diff(prior.cdf(edges))
        axes.plot((edges[1:] + edges[:-1]) / 2, mass / mass.max(), color=GREY, label="prior")
        edges = space(ends[0], ends[1], 30)
        mass = np.histogram(draws, np.sort(edges))[0]
        axes.stairs(mass / mass.max(), edges, fill=True, lw=1, ec=colour(0), label="posterior")
        if on_log_scale:
            axes.set_xscale("log")
            axes.xaxis.get_major_locator().set_params(numticks=4)  # type: ignore[call-arg]
            axes.xaxis.set_major_formatter("{x:g}")
            axes.minorticks_off()
        axes.set(title=name, yticks=[], ylim=(0, 1.05))
        axes.spines["left"].set_visible(False)
    figure.legend(*every[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return "Priors and posteriors, scaled to their peaks. Where they coincide, the data say little."


def draw_r0(figure: Figure, result: Fit | Comparison) -> str:
    fits = {result.model.name: result} if isinstance(result, Fit) else result.fits
    having = [name for name, fit in fits.items() if fit.labels_of("R0")]
    if not having:
        raise EpibayesError(f"R0 is not defined for {listed(fits, 'or')}. Choose another figure.")
    figure.set_figheight(2.8)
    axes = figure.subplots()
    if any(fits[name].labels_of("R0") != ["R0"] for name in having):
        _draw_r0_by_phase(axes, fits)
        return "R0 in each phase, with its 95% interval where there is one."
    for name in having:
        draws, shade = _draws_or_estimate(fits[name], "R0"), colour(list(fits).index(name))
        label = f"{title_of(name, fits[name])}: {estimate(fits[name], 'R0')}"
        if is_constant(draws):
            axes.axvline(draws[0], color=shade, lw=2, label=label)
        else:
            mass, edges = np.histogram(draws, 50, tuple(np.quantile(draws, [0.001, 0.997])))
            axes.stairs(mass / mass.max(), edges, fill=True, color=shade, alpha=0.55, label=label)
        for end in np.quantile(draws, INTERVAL):
            axes.axvline(end, color=shade, lw=1, ls=":")
    if axes.get_xlim()[0] < 1 < axes.get_xlim()[1]:
        axes.axvline(1, color="black", lw=1)
    axes.set(xlabel="R0", yticks=[])
    axes.spines["left"].set_visible(False)
    figure.legend(loc="outside upper left", ncols=2)
    if fits[having[0]].estimates:
        return "The estimate of R0, with the spread of any bootstrap refits."
    return "The posterior of R0. Dotted lines mark the 95% interval."


def _draws_or_estimate(fit: Fit, label: str) -> np.ndarray:
    return np.ravel(fit.draws[label] if label in fit.draws else fit.estimates[label])


def _draw_r0_by_phase(axes: Axes, fits: Mapping[str, Fit]) -> None:
    for index, (name, fit) in enumerate(fits.items()):
        if not (labels := fit.labels_of("R0")):
            continue
        changes = drawing.changes_of(fit)[: len(labels) - 1]
        edges = np.array([fit.cases.start[0], *changes, fit.cases.end[-1]])
        draws = [_draws_or_estimate(fit, label) for label in labels]
        middle = [fit.estimates.get(k, np.median(v)) for k, v in zip(labels, draws, strict=True)]
        low, high = np.transpose([np.quantile(each, INTERVAL) for each in [*draws, draws[-1]]])
        axes.fill_between(edges, low, high, step="post", color=colour(index), alpha=0.25, lw=0)
        axes.hlines(middle, edges[:-1], edges[1:], color=colour(index), label=title_of(name, fit))
    axes.axhline(1, color="black", lw=0.8)
    bottom, top = axes.dataLim.intervaly
    if 0 < 10 * bottom < top:
        axes.set_yscale("log")
    drawing.label_axes(axes, 7, ylabel="R0")
    axes.legend(fontsize="small")


def draw_pairs(figure: Figure, fit: Fit) -> str:
    names = _unknowns(fit, _MOST_PANELS // 2)
    figure.set_figheight(min(8.5, 1.7 * len(names) + 0.5))
    grid = figure.add_gridspec(len(names), len(names))
    diverging = fit.sample_stats.get("diverging", np.zeros(fit.draws[names[0]].shape, dtype=bool))
    for row, y in enumerate(names):
        for column, x in enumerate(names[: row + 1]):
            axes = figure.add_subplot(grid[row, column])
            if x == y:
                axes.hist(fit.draws[x].ravel(), 30, histtype="stepfilled", color=colour(0))
            else:
                points = thinned(fit.draws[x], 1500), thinned(fit.draws[y], 1500)
                axes.plot(*points, ".", ms=2, alpha=0.3, color=colour(0))
                axes.plot(fit.draws[x][diverging], fit.draws[y][diverging], "x", color=colour(1))
            axes.locator_params(nbins=3)
            axes.tick_params(labelsize="x-small")
            margin = 0.05 * np.ptp(fit.draws[x]) or 1e-6
            axes.set_xlim(fit.draws[x].min() - margin, fit.draws[x].max() + margin)
            sides = (axes.xaxis, x, row == len(names) - 1), (axes.yaxis, y, column == 0 < row)
            for axis, name, is_outer in sides:
                if is_outer:
                    axis.set_label_text(name.replace("initial_", "initial\n"))
                else:
                    axis.set_ticks([])
    said = "two parameters at a time. A thin cloud means that only their combination is known."
    said += " Crosses are divergences." if diverging.any() else ""
    return f"The {'bootstrap refits' if fit.estimates else 'draws'}, {said}"


def draw_traces(figure: Figure, fit: Fit) -> str:
    names = _unknowns(fit, _MOST_PANELS)
    for axes, name in zip(panels(figure, len(names), columns=2, height=1.7), names, strict=True):
        for chain, draws in enumerate(fit.draws[name]):
            axes.plot(draws, lw=0.4, alpha=0.7, color=colour(chain))
        axes.set_title(f"{name} (R-hat {fit.mixing[name]['r_hat']:.3f})")
        axes.margins(x=0)
    figure.supxlabel("draw", fontsize="medium")
    return "Each chain in its own colour. They should overlap, with no trend."
