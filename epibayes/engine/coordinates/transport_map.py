"""TransportMap: a change of coordinates that lets NUTS follow a thin, curved ridge.

Early counts fix beta - gamma but neither rate, and on the log scale that ridge is a curve which
no fixed metric suits. Here each coordinate in turn is a learned function of those before it and
of some noise; the sampler moves the noise. The Jacobian is part of the density, so a poor map
costs time and never changes the posterior.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epibayes.engine.coordinates.map_component import KNOTS, PLACES, SOFTNESS, UNITS, MapComponent


@dataclass(frozen=True)
class TransportMap:
    """An unconstrained point is `centre + axes @ standard`, and the components give `standard`."""

    centre: np.ndarray
    axes: np.ndarray
    components: tuple[MapComponent, ...]

    def standardise(self, points: np.ndarray) -> np.ndarray:
        """With a row for each component, and a column for each point."""
        return np.einsum("ij,nj->in", np.linalg.inv(self.axes), points - self.centre, order="C")

    def invert(self, points: np.ndarray) -> np.ndarray:
        """The sampler's coordinates of unconstrained points: its reference, a standard normal."""
        standard = self.standardise(points)
        noise = [c.invert(standard[:k], standard[k])[0] for k, c in enumerate(self.components)]
        return np.column_stack(noise)

    def apply(self, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Unconstrained points and the log Jacobian at each, as the Stan program finds them."""
        standard = np.empty(reference.shape[::-1])
        log_jacobian = np.full(len(reference), np.linalg.slogdet(self.axes)[1])
        for k, component in enumerate(self.components):
            standard[k], log_slope = component.apply(standard[:k], reference[:, k])
            log_jacobian += log_slope
        return self.centre + np.einsum("ij,jn->ni", self.axes, standard), log_jacobian

    def stan_data(self) -> dict[str, Any]:
        def padded(name: str) -> np.ndarray:
            """With a weight of 0 for each component's own coordinate and the later ones."""
            weights = [getattr(component, name) for component in self.components]
            size = len(weights)
            return np.array([np.insert(w, [k] * (size - k), 0, -1) for k, w in enumerate(weights)])

        return {
            "centre": self.centre,
            "axes": self.axes,
            "log_volume": np.linalg.slogdet(self.axes)[1],
            "n_units": UNITS,
            "n_knots": len(KNOTS),
            "knots": KNOTS,
            "softness": SOFTNESS,
            "width_effect": np.column_stack([np.ones_like(PLACES), PLACES]),
            "unit_weight": padded("units"),
            "location_weight": padded("location"),
            "width_weight": padded("widths"),
            "log_piece": [component.pieces for component in self.components],
        }
