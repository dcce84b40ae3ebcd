"""Distances between regions, some rows at a time, so that the whole square is never needed."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from epibayes.arguments import named
from epibayes.errors import EpibayesError
from epibayes.simulation.spatial.matrices import read_distances
from epibayes.simulation.spatial.places import Places

EARTH_RADIUS = 6371.0088  # km, the mean
Distances = Callable[[np.ndarray], np.ndarray]  # from these regions, to every region


def find_distances(places: Places, given: Any) -> Distances:
    if given is not None:
        return read_distances(given, places.names).__getitem__
    if (found := places.coordinates()) is None:
        raise EpibayesError(
            "A kernel needs to know how far apart the regions are.\n"
            f"Give {named('distances')}, or the regions' columns x,y or latitude,longitude."
        )
    points, on_globe = found
    if not on_globe:
        return lambda rows: cdist(points[rows], points)

    # By the chord, which keeps its digits for near neighbours where a cosine would not.
    north, east = np.radians(points.T)
    unit = np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )

    def great_circle(rows: np.ndarray) -> np.ndarray:
        chords = cdist(unit[rows], unit)
        chords[chords < 1e-14] = 0  # one point under two spellings, such as 180 and -180
        return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chords / 2, 1))

    return great_circle
