"""What the figures share. Each function that draws a whole figure returns its caption."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, num2date
from matplotlib.figure import Figure

from epibayes.results.fit import Fit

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


def draw_band(axes: Axes, times: np.ndarray, edges: np.ndarray, **style: Any) -> None:
    """At a single time it is a bar, since an area would have no width."""
    if len(times) > 1:
        axes.fill_between(times, *edges, lw=0, **style)
    else:
        axes.vlines(times, *edges, lw=12, **style)


def thinned(values: np.ndarray, most: int) -> np.ndarray:
    """Evenly spaced draws from all the chains, along one axis."""
    flat = values.reshape(-1, *values.shape[2:])
    return flat[:: math.ceil(len(flat) / most)]


def title_of(name: str, fit: Fit) -> str:
    return name if fit.converged else f"{name} (did not converge)"


class _Dates(ConciseDateFormatter):
    """Ticks that are days show the month only on its first, so it goes beneath if none is."""

    def format_ticks(self, values: Any) -> list[str]:
        has_month = any(day.day == 1 for day in num2date(list(values)))
        self.offset_formats = ["", "%Y", "%Y" if has_month else "%b %Y", *["%Y-%m-%d"] * 3]
        return super().format_ticks(values)


def label_axes(axes: Axes, most_dates: int, **settings: Any) -> None:
    """For dates against numbers. `settings` are those of `Axes.set`."""
    axes.set(**settings)
    locator = AutoDateLocator(minticks=2, maxticks=most_dates)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(_Dates(locator))
    axes.yaxis.set_major_formatter("{x:,.11g}")


def changes_of(fit: Fit) -> np.ndarray:
    """The last day of each phase but the last."""
    return np.array(fit.tables["phases"]["to"][:-1] if fit.phases > 1 else [], dtype="M8[D]")


def mark_changes(axes: Axes, fit: Fit) -> None:
    for day in changes_of(fit):
        axes.axvline(day, color=GREY, lw=0.6, ls=":", zorder=0)


def broken(dates: np.ndarray, values: np.ndarray, part: np.ndarray) -> tuple[np.ndarray, ...]:
    """With a gap wherever `part` changes, so that no line joins one stretch to the next."""
    starts = np.flatnonzero(part[1:] != part[:-1]) + 1
    return np.insert(dates, starts, dates[starts]), np.insert(values, starts, np.nan)
