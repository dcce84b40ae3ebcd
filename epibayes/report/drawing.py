"""What the figures share."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epibayes.infer.result import Fit

# Okabe and Ito's colours, which stay distinct with colour blindness.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#777777"


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def panels(figure: Figure, count: int, columns: int, height: float) -> list[Axes]:
    """A grid of `count` axes, in rows of this height."""
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    figure.set_figheight(rows * height)
    return [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def thinned(values: np.ndarray, most: int) -> np.ndarray:
    """Evenly spaced draws from all the chains, along one axis."""
    flat = values.reshape(-1, *values.shape[2:])
    return flat[:: math.ceil(len(flat) / most)]


def title_of(name: str, fit: Fit) -> str:
    return name if fit.converged else f"{name} (did not converge)"
