"""plot: the figures of a fit or a comparison."""

import io
from collections.abc import Callable, Mapping
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from epibayes.assess.comparison import Comparison
from epibayes.errors import unknown
from epibayes.infer.result import Fit, require_fit
from epibayes.report import courses, parameters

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

_OF_FIT: dict[str, Callable[[Figure, Fit], None]] = {
    "fit": courses.draw_fit,
    "compartments": courses.draw_compartments,
    "priors": parameters.draw_priors,
    "R0": lambda figure, fit: parameters.draw_r0(figure, {fit.model.name: fit}),
    "pairs": parameters.draw_pairs,
    "traces": parameters.draw_traces,
}
_OF_COMPARISON: dict[str, Callable[[Figure, Mapping[str, Fit]], None]] = {
    "fit": courses.draw_fits,
    "R0": parameters.draw_r0,
}


class _Figure(Figure):
    """Made without pyplot, so that it needs no display and is freed like any other object."""

    def _repr_png_(self) -> bytes:
        return as_png(self, dpi=100)


def plot(result: Fit | Comparison, kind: str = "fit") -> Figure:
    """A matplotlib Figure, which a notebook shows and `savefig` saves.

    Args:
        kind: 'fit', 'compartments', 'priors', 'R0', 'pairs' or 'traces'. A comparison has 'fit'
            and 'R0'.
    """
    kinds = _OF_COMPARISON if isinstance(result, Comparison) else _OF_FIT
    if kind not in kinds:
        raise unknown("figure", kind, kinds)
    with matplotlib.rc_context(_STYLE):
        figure = _Figure(figsize=(8.5, 3.8), layout="constrained")
        if isinstance(result, Comparison):
            _OF_COMPARISON[kind](figure, result.fits)
        else:
            _OF_FIT[kind](figure, require_fit(result))
    return figure


def as_png(figure: Figure, dpi: int) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    return buffer.getvalue()
