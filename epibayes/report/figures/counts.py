"""Figures of the counts: each series against its fit, and the nowcast."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epibayes.diagnostics.comparison.comparability import stream_order
from epibayes.diagnostics.comparison.ranking import Comparison
from epibayes.report.figures import drawing
from epibayes.report.figures.drawing import colour, label_axes, panels
from epibayes.report.figures.states import draw_projection
from epibayes.report.text.fit import title
from epibayes.results.draws import INTERVAL
from epibayes.results.fit import Fit
from epibayes.results.trajectories import thinned_values
from epibayes.series.cases import period_name, usable

_DRAWS = 4000


def draw_fit(figure: Figure, fit: Fit, first: int = 0) -> str:
    """Each series from the `first` on."""
    count = len(fit.streams) - first
    for number, axes in enumerate(panels(figure, count, 1, 2.7 if count > 1 else 3.8), first):
        _draw_counts(axes, fit, number, title(fit), colour(number))
    return _caption(fit)


def draw_fits(figure: Figure, comparison: Comparison) -> str:
    """Side by side, for one series after another."""
    fits = comparison.fits
    first = next(iter(fits.values()))
    series = len(first.streams)
    every = panels(figure, len(fits) * series, len(fits) if series > 1 else 2, height=3.5)
    for number, place in enumerate(np.argsort(stream_order(first))):
        row = every[number * len(fits) :][: len(fits)]
        for index, (axes, (name, fit)) in enumerate(zip(row, fits.items(), strict=True)):
            _draw_counts(axes, fit, stream_order(fit)[place], name, colour(index))
        top = max(axes.get_ylim()[1] for axes in row)
        for axes in row:
            axes.set_ylim(0, top)
    return _caption(first)


def _caption(fit: Fit) -> str:
    bands = "mean, and the bands where the model expects 50% and 95% of counts to fall"
    return f"The counts, the fitted {'curve' if fit.estimates else bands}."


def _draw_counts(axes: Axes, fit: Fit, number: int, heading: str, shade: str) -> None:
    stream = fit.streams[number]
    cases, used = stream.cases, usable(stream.cases)
    dot = 3 if len(cases) < 300 else 1.5
    # Without this the curve would jump wherever the size of a sample changes.
    exposure = (
        fit.specification.observations[number].family.exposure() if fit.specification else None
    )
    scale = 1 if exposure is None else 1 / exposure
    axes.plot(cases.end[used], (cases.count * scale)[used], "ko", ms=dot, zorder=3, label="counts")
    curve = cases.end, stream.expected.mean(axis=(0, 1)) * scale
    if fit.estimates:
        phase = np.searchsorted(drawing.changes_of(fit), cases.end)
        axes.plot(*drawing.broken(*curve, phase), color=shade, lw=2, label="fitted")
    else:
        axes.plot(*curve, color=shade, lw=dot * 2 / 3, label="fitted mean")
        predicted = _predicted(fit, number) * scale
        for levels, label, alpha in (((0.25, 0.75), "50%", 0.3), (INTERVAL, "95%", 0.15)):
            band, label = np.quantile(predicted, levels, axis=0), f"{label} predictive"
            drawing.draw_band(axes, cases.end, band, color=shade, alpha=alpha, label=label)
    draw_projection(axes, fit, "new cases")
    drawing.mark_changes(axes, fit)
    level, flow = ("people", "count") if number else ("current cases", "new cases")
    unit = level if cases.observe == "prevalence" else f"{flow} per {period_name(cases)}"
    unit = unit if exposure is None else f"{unit}, scaled to the population"
    heading = f"{heading}: {stream.name}" if fit.further_streams else heading
    label_axes(axes, 7, title=drawing.title_of(heading, fit), ylabel=unit, ylim=(0, None))
    if len(cases) == 1:  # matplotlib would show years around it
        axes.set_xlim(cases.end[0] + np.array([-7, 7]))
    axes.legend(fontsize="small")


def _predicted(fit: Fit, number: int) -> np.ndarray:
    """Drawn afresh, so that the bands run through the missing periods too."""
    expected, rng = drawing.thinned(fit.streams[number].expected, _DRAWS), np.random.default_rng(0)
    if not (specification := fit.specification):
        return rng.poisson(expected)
    values = thinned_values(specification, fit.draws, _DRAWS)
    return specification.observations[number].family.draw(expected, values, rng)


def draw_nowcast(figure: Figure, fit: Fit) -> str:
    series = {stream.name: stream.cases for stream in fit.streams}
    parts = list(fit.tables["nowcast"].groupby("series", sort=False))
    every = panels(figure, len(parts), columns=2, height=3.2)
    for axes, (name, rows) in zip(every, parts, strict=True):
        recent = slice(-max(3 * len(rows), 10), None)
        dates, counts = series[name].end[recent], series[name].count[recent]
        axes.plot(dates, np.where(counts >= 0, counts, np.nan), "ko", ms=3, label="reported so far")
        axes.vlines(rows["date"], rows["lower"], rows["upper"], color=colour(1), alpha=0.4, lw=3)
        axes.plot(rows["date"], rows["mean"], "_", color=colour(1), mew=2, label="when complete")
        axes.legend(fontsize="small", loc="lower left")
        label_axes(axes, 7, title=name, ylim=(0, None))
    return "The recent counts, and what they should come to, with 95% intervals."
