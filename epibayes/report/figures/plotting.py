"""plot: the figures of each kind of result."""

import io
import threading
from collections.abc import Callable, Mapping
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from epibayes.diagnostics.calibration import Calibration
from epibayes.diagnostics.comparison.ranking import Comparison
from epibayes.diagnostics.prior_predictive import PriorPredictive
from epibayes.errors import EpibayesError, listed, unknown
from epibayes.forecasting.backtesting.result import Backtest
from epibayes.forecasting.result import Forecast
from epibayes.report.figures import counts as courses
from epibayes.report.figures import forecasts, parameters, states, transmission
from epibayes.report.figures import prior_simulation as checks
from epibayes.report.figures import simulation as runs
from epibayes.report.figures.fonts import add_fallback_fonts, without_glyph_warnings
from epibayes.results.fit import Fit, require_fit
from epibayes.simulation.result import Simulation

_STYLING = threading.RLock()  # matplotlib's settings belong to the whole process
# Applied only while a figure is built, so the user's own settings are left alone.
_STYLE: dict[Any, Any] = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
    "axes.titlelocation": "left",
    "font.size": 10,
    "legend.frameon": False,
    "text.parse_math": False,  # a $ in a name is text
    "text.usetex": False,
}

_NOT_OF_EVERY_FIT = ("compartments", "infections", "errors", "rolling", "priors", "pairs", "traces")
_OF_SOME_DESIGNS = ("Rt", "streams", "nowcast")
_OF_COMPARISON: dict[str, Callable[[Figure, Mapping[str, Fit]], None]] = {
    "fit": courses.draw_fits,
    "R0": parameters.draw_r0,
}
_OF_SIMULATION: dict[str, Callable[[Figure, Simulation], None]] = {
    "runs": runs.draw_runs,
    "final-size": runs.draw_final_sizes,
    "regions": runs.draw_regions,
}
_OF_FORECAST: dict[str, Callable[[Figure, Forecast], None]] = {
    "forecast": forecasts.draw_forecast,
    "scenarios": forecasts.draw_scenarios,
}
_OF_BACKTEST: dict[str, Callable[[Figure, Backtest], None]] = {
    "forecasts": forecasts.draw_past_forecasts,
    "scores": forecasts.draw_scores,
}


def kinds_of(fit: Fit) -> dict[str, Callable[[Figure, Fit], None]]:
    """The figures that this fit's method gives the material for."""
    tables, is_posterior = fit.tables, not fit.estimates
    courses_by_table = {"fitted": states.draw_fitted, "states": states.draw_states}
    courses_by_table |= {"steps": states.draw_steps}
    course = next(
        (v for k, v in courses_by_table.items() if k in tables), courses.draw_compartments
    )
    has_draws = any(label in fit.draws for label in fit.parameter_priors)
    offered: dict[str, tuple[Callable[[Figure, Fit], None], bool]] = {
        "fit": (courses.draw_fit, True),
        "R0": (lambda figure, one: parameters.draw_r0(figure, {one.model.name: one}), True),
        "Rt": (transmission.draw_transmission, "transmission" in tables),
        "streams": (transmission.draw_streams, "streams" in tables),
        "nowcast": (transmission.draw_nowcast, len(tables.get("nowcast", ())) > 0),
        "compartments": (course, "infections" not in tables),
        "infections": (states.draw_infections, "infections" in tables),
        "errors": (states.draw_errors, "fitted" in tables),
        "rolling": (states.draw_rolling, "rolling" in tables),
        "priors": (parameters.draw_priors, is_posterior),
        "pairs": (parameters.draw_pairs, has_draws),
        "traces": (parameters.draw_traces, is_posterior and not fit.exact),
    }
    return {kind: draw for kind, (draw, is_there) in offered.items() if is_there}


class _Figure(Figure):
    """Made without pyplot, so that it needs no display and is freed like any other object."""

    def draw(self, renderer: Any) -> None:
        with without_glyph_warnings():
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with without_glyph_warnings():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        return as_png(self, dpi=100)


def plot(
    result: Fit | Comparison | Simulation | Forecast | Backtest | PriorPredictive | Calibration,
    kind: str | None = None,
) -> Figure:
    """A matplotlib Figure, which a notebook shows and `savefig` saves.

    Args:
        kind: 'fit', 'compartments', 'priors', 'R0', 'pairs' or 'traces'; with some methods
            'Rt', 'streams', 'nowcast', 'errors', 'rolling' or 'infections'.
            A comparison has 'fit' and 'R0', and a simulation
            'runs', 'final-size' and 'regions'. A forecast has 'forecast' and 'scenarios', and a
            back-test 'forecasts' and 'scores'. A prior predictive has 'outbreaks' and
            'quantities', and a calibration 'ranks'. By default the first.
    """
    kinds: Mapping[str, Callable[[Figure, Any], None]]
    subject: Any
    if isinstance(result, Simulation):
        kinds, subject = _OF_SIMULATION, result
    elif isinstance(result, Forecast | Backtest):
        kinds, subject = _OF_FORECAST if isinstance(result, Forecast) else _OF_BACKTEST, result
    elif isinstance(result, PriorPredictive):
        kinds = {"outbreaks": checks.draw_outbreaks, "quantities": checks.draw_quantities}
        subject = result
    elif isinstance(result, Calibration):
        kinds, subject = {"ranks": checks.draw_ranks}, result
    elif isinstance(result, Comparison):
        kinds, subject = _OF_COMPARISON, result.fits
    else:
        kinds, subject = kinds_of(require_fit(result)), result
        if kind in (*_NOT_OF_EVERY_FIT, *_OF_SOME_DESIGNS) and kind not in kinds:
            raise EpibayesError(f"This fit has no figure of {kind}. Choose {listed(kinds, 'or')}.")
    kind = next(iter(kinds)) if kind is None else kind
    if kind not in kinds:
        raise unknown("figure", kind, kinds)
    draw: Callable[[Figure, Any], None] = kinds[kind]
    with _STYLING, matplotlib.rc_context(_STYLE), without_glyph_warnings():
        figure = _Figure(figsize=(8.5, 3.8), layout="constrained")
        draw(figure, subject)
        add_fallback_fonts(figure)
    return figure


def as_png(figure: Figure, dpi: int) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    return buffer.getvalue()
