"""Places: the names, populations and coordinates of regions, from Python values or a table, and
the distances between them."""

import io
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from epibayes.arguments import named
from epibayes.errors import EpibayesError
from epibayes.series.readers.cells.text import clean, folded, is_number, is_total
from epibayes.series.readers.formats.rows import as_text
from epibayes.simulation.spatial.cell_grid import Grid, read_grid

_SPELLINGS = {"lat": "latitude", "lon": "longitude", "long": "longitude", "lng": "longitude"}
_AXES = ("latitude", "longitude", "x", "y")
EARTH_RADIUS = 6371.0088  # km, the mean
Distances = Callable[[np.ndarray], np.ndarray]  # from these regions, to every region


@dataclass(frozen=True, eq=False)
class Places:
    names: tuple[str, ...]
    populations: np.ndarray
    grid: Grid | None = None
    # Coordinates stay text until a kernel needs them, so that a gap in them is no fault before.
    axes: dict[str, list[str]] = field(default_factory=dict)

    def distances(self) -> Distances:
        """Some rows at a time, so that the whole square is never needed."""
        on_globe = {"latitude", "longitude"} <= self.axes.keys()
        pair = _AXES[:2] if on_globe else _AXES[2:]
        if self.grid is None or not set(pair) <= self.axes.keys():
            raise EpibayesError(
                "A kernel needs to know how far apart the regions are.\n"
                f"Give {named('distances')}, or the regions' columns x,y or latitude,longitude."
            )
        cells = self.axes[pair[0]] + self.axes[pair[1]]
        points = self.grid.numbers(cells, "degrees" if on_globe else "any").reshape(2, -1).T
        limits = (90, 360) if on_globe else (1e100, 1e100)
        if np.any(wrong := ~(np.abs(points) <= limits)):
            k, axis = np.argwhere(wrong)[0]
            wanted = f"degrees from -{limits[axis]} to {limits[axis]}" if on_globe else "a number"
            raise EpibayesError(
                f"{self.grid.place(k)}: the {pair[axis]} of {self.names[k]!r} is "
                f"{self.axes[pair[axis]][k]!r}.\nGive {wanted}."
            )
        return _great_circles(points) if on_globe else lambda rows: cdist(points[rows], points)


def _great_circles(degrees: np.ndarray) -> Distances:
    """By the chord, which keeps its digits for near neighbours where a cosine would not."""
    north, east = np.radians(degrees.T)
    radius = np.cos(north)
    unit = np.column_stack([radius * np.cos(east), radius * np.sin(east), np.sin(north)])

    def from_rows(rows: np.ndarray) -> np.ndarray:
        chords = cdist(unit[rows], unit)
        chords[chords < 1e-14] = 0  # one point under two spellings, such as 180 and -180
        return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chords / 2, 1))

    return from_rows


def has_labels(index: pd.Index) -> bool:
    """Whether this is more than the 0, 1, 2, ... that pandas supplies."""
    return index.name is not None or not index.equals(pd.RangeIndex(len(index)))


def label(name: object) -> str:
    return "" if name is pd.NA else as_text(name)


def read_places(given: Any) -> Places:
    if isinstance(given, pd.DataFrame):
        numbered = given.index.name is None and pd.api.types.is_integer_dtype(given.index)
        lacks_names = all(_role(heading) in ("population", *_AXES) for heading in given.columns)
        if numbered and has_labels(given.index) and lacks_names:
            given = given.rename_axis("region")
    if isinstance(given, pd.DataFrame | str | os.PathLike | io.IOBase):
        return _from_table(read_grid(given))
    if isinstance(given, Mapping) or (isinstance(given, pd.Series) and has_labels(given.index)):
        pairs = list(given.items())
    elif isinstance(given, Sequence | pd.Series) or np.ndim(given) == 1:
        pairs = list(enumerate(given, start=1))
    else:
        raise EpibayesError(
            f"Expected the population of each region; found {repr(given)[:60]}.\n"
            "Give a dict such as {'Delft': 104426, 'Leiden': 125074}, a list, a table or a file."
        )
    people = [float(value) if isinstance(value, Real | Decimal) else np.nan for _, value in pairs]
    places = Places(tuple(label(name) for name, _ in pairs), np.array(people))
    _check(places, [value for _, value in pairs])
    return places


def _role(heading: object) -> str:
    word = folded(str(heading)).lstrip("# ")
    return _SPELLINGS.get(word, word)


def _from_table(grid: Grid) -> Places:
    headers = [k for k, row in enumerate(grid.rows[:200]) if "population" in map(_role, row)]
    if not headers:
        widest = max(grid.rows[:10], key=len)
        raise EpibayesError(
            f"{grid.name} has no column 'population'; found: {', '.join(widest)[:100]}.\n"
            "Give it a header such as region,population."
        )
    at = max(headers, key=lambda k: len(grid.rows[k]))  # a title can be that word too
    roles, body = list(map(_role, grid.rows[at])), grid.under_header(at)
    for role in ("region", "population", *_AXES):
        if roles.count(role) > 1:
            raise EpibayesError(f"{grid.name} has two columns for {role!r}. Remove one.")
    cells = body.column(roles.index("population"))
    axes = {axis: body.column(roles.index(axis)) for axis in _AXES if axis in roles}
    places = Places(tuple(_names(body, roles)), body.numbers(cells, "people"), body, axes)
    _check(places, cells)

    half = places.populations.sum() / 2
    for k, name in enumerate(places.names):
        adds_up = abs(places.populations[k] - half) <= half / 100
        if len(cells) > 1 and is_total(name) and (adds_up or name.casefold() == "total"):
            raise EpibayesError(
                f"{body.place(k)}: {name!r} looks like a total, not a region. Remove that row."
            )
    return places


def _names(body: Grid, roles: list[str]) -> list[str]:
    if "region" in roles:
        return body.column(roles.index("region"))
    others = [k for k, role in enumerate(roles) if role not in ("population", *_AXES)]
    columns = [body.column(k) for k in others]
    for cells in columns:
        if any(cell and (not is_number(cell) or re.match(r"0\d", cell)) for cell in cells):
            return cells
    # Codes, or ages in years. A column without a heading only numbers the rows.
    for k, cells in zip(others, columns, strict=True):
        if roles[k] and all(map(str.isdigit, cells)):
            return cells
    return [str(k + 1) for k in range(len(body.rows))]


def _check(places: Places, given: Sequence[object]) -> None:
    if not places.names:
        raise EpibayesError("There are no regions. Give the population of at least one.")
    seen: set[str] = set()
    for k, (name, people) in enumerate(zip(places.names, places.populations, strict=True)):
        where = places.grid.place(k) if places.grid else f"populations, entry {k + 1}"
        if not (key := clean(name)):
            hint = " (pandas reads the name NA as missing, unless keep_default_na=False.)"
            in_text_file = bool(places.grid and places.grid.sheet.separator)
            raise EpibayesError(
                f"{where}: the region has no name.\n"
                f"Give it one, or remove the row.{'' if in_text_file else hint}"
            )
        if key in seen:
            raise EpibayesError(
                f"{where}: {name!r} is there twice.\n"
                "Give each region once, under a name of its own (in a table, the column 'region')."
            )
        if not 1 <= people < np.inf:
            found = repr(given[k]) if isinstance(given[k], str) else str(given[k])
            raise EpibayesError(
                f"{where}: the population of {name!r} is {found[:40]}.\n"
                "Give a number of people, 1 or more."
            )
        seen.add(key)
