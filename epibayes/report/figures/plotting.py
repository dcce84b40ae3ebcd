"""plot: the figures of each kind of result."""

import io
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from epibayes.diagnostics.calibration import Calibration
from epibayes.diagnostics.comparison.ranking import Comparison
from epibayes.diagnostics.prior_predictive import PriorPredictive
from epibayes.errors import EpibayesError, did_you_mean, listed
from epibayes.forecasting.backtesting.result import Backtest
from epibayes.forecasting.result import Forecast
from epibayes.inference.methods import method_of
from epibayes.report.figures import counts, forecasts, parameters, simulation, states
from epibayes.report.figures.fonts import add_fallback_fonts, without_glyph_warnings
from epibayes.report.figures.prior_simulation import draw_outbreaks, draw_quantities, draw_ranks
from epibayes.report.figures.transmission import draw_transmission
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

Result = Fit | Comparison | Forecast | Backtest | PriorPredictive | Calibration
Kinds = dict[str, Callable[[Figure, Any], str | None]]
_KINDS: dict[type, Kinds] = {
    Comparison: {"fit": counts.draw_fits, "R0": parameters.draw_r0},
    Simulation: {
        "runs": simulation.draw_runs,
        "final-size": simulation.draw_final_sizes,
        "regions": simulation.draw_regions,
    },
    Forecast: {"forecast": forecasts.draw_forecast, "scenarios": forecasts.draw_scenarios},
    Backtest: {"forecasts": forecasts.draw_past_forecasts, "scores": forecasts.draw_scores},
    PriorPredictive: {"outbreaks": draw_outbreaks, "quantities": draw_quantities},
    Calibration: {"ranks": draw_ranks},
}
_ROLLING = partial(states.draw_fitted, is_rolling=True)
_BY_STATES: dict[str, Kinds] = {
    "solved": {"compartments": states.draw_solved},
    "fitted": {"compartments": states.draw_fitted, "errors": states.draw_errors},
    "daily": {"compartments": states.draw_daily},
    "timed": {"compartments": states.draw_timed},
    "unobserved": {"infections": states.draw_infections},
}


def kinds_of(fit: Fit) -> Kinds:
    """Those that its method gives, and those that its model and options add."""
    kinds: Kinds = {"fit": counts.draw_fit, "R0": parameters.draw_r0}
    kinds |= {"Rt": draw_transmission} if "transmission" in fit.tables else {}
    kinds |= {"streams": partial(counts.draw_fit, first=1)} if fit.further_streams else {}
    kinds |= {"nowcast": counts.draw_nowcast} if len(fit.tables.get("nowcast", ())) else {}
    kinds |= _BY_STATES[method_of(fit).states]
    kinds |= {"rolling": _ROLLING} if "rolling" in fit.tables else {}
    kinds |= {} if fit.estimates else {"priors": parameters.draw_priors}
    kinds |= {"pairs": parameters.draw_pairs} if fit.draws.keys() & fit.parameter_priors else {}
    return kinds if fit.estimates or fit.exact else kinds | {"traces": parameters.draw_traces}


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


def plot(result: Result | Simulation, kind: str | None = None) -> Figure:
    """Draw a figure of any result but a batch.

    Args:
        result: a fit, comparison, simulation, forecast, back-test, prior predictive or calibration.
        kind: by default the first that the result has. A fit has 'fit' (every series),
            'R0', 'Rt', 'compartments', 'priors', 'pairs' and 'traces'; with some methods or options
            'streams' (the further series), 'nowcast', 'errors', 'rolling' or 'infections'.
            A comparison has 'fit' and 'R0', and a simulation 'runs', 'final-size' and 'regions'.
            A forecast has 'forecast' and 'scenarios', and a back-test 'forecasts' and 'scores'.
            A prior predictive has 'outbreaks' and 'quantities', and a calibration 'ranks'.

    Returns:
        A matplotlib Figure, which a notebook shows and `savefig` saves.

    Raises:
        EpibayesError: if the result has no figure of that kind.

    Examples:
        >>> import epibayes as eb
        >>> fit = eb.fit("sir", eb.dataset("boarding-school"))
        >>> eb.plot(fit, "Rt").savefig("rt.png")
    """
    return with_caption(result, kind)[0]


def with_caption(result: Result | Simulation, kind: str | None) -> tuple[Figure, str | None]:
    kinds = _KINDS.get(type(result)) or kinds_of(require_fit(result))
    if (kind := kind or next(iter(kinds))) not in kinds:
        raise EpibayesError(
            f"This {type(result).__name__.lower()} has no figure of {kind}."
            f"{did_you_mean(kind, kinds)} Choose {listed(kinds, 'or')}."
        )
    with _STYLING, matplotlib.rc_context(_STYLE), without_glyph_warnings():
        figure = _Figure(figsize=(8.5, 3.8), layout="constrained")
        caption = kinds[kind](figure, result)
        add_fallback_fonts(figure)
    return figure, caption


def as_png(figure: Figure, dpi: int) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    return buffer.getvalue()
