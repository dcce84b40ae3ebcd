"""Transport maps with random weights."""

import numpy as np

from epibayes.engine.coordinates.transport_map import PLACES, UNITS, MapComponent, TransportMap


def random_map(size, rng, scale=0.4):
    def component(k):
        shapes = (UNITS, k + 1), k + 1 + UNITS, (2, k + UNITS), len(PLACES)
        return MapComponent(*(rng.normal(0, scale, shape) for shape in shapes))

    axes = np.eye(size) + rng.normal(0, scale, (size, size))
    return TransportMap(rng.normal(size=size), axes, tuple(map(component, range(size))))
