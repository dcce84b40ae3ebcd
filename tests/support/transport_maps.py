"""Transport maps with random weights."""

import numpy as np

from epibayes.engine.coordinates.map_component import PLACES, UNITS, Link
from epibayes.engine.coordinates.transport_map import Bend


def random_bend(size, rng, scale=0.4):
    def link(k):
        shapes = (UNITS, k + 1), k + 1 + UNITS, (2, k + UNITS), len(PLACES)
        return Link(*(rng.normal(0, scale, shape) for shape in shapes))

    axes = np.eye(size) + rng.normal(0, scale, (size, size))
    return Bend(rng.normal(size=size), axes, tuple(map(link, range(size))))
