"""TransportMap: a change of coordinates that lets NUTS follow a thin, curved ridge.

Early counts fix beta - gamma but neither rate, and on the log scale that ridge is a curve which
no fixed metric suits. Here each coordinate in turn is a learned function of those before it and
of some noise; the sampler moves the noise. The Jacobian is part of the density, so a poor map
costs time and never changes the posterior.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

UNITS = 5
KNOTS = np.linspace(-3, 3, 11)
PLACES = np.linspace(-1, 1, len(KNOTS) + 1)  # of the pieces between knots, for the tilt
SOFTNESS = 0.2  # how far a knot is rounded off


@dataclass(frozen=True)
class MapComponent:
    """One coordinate of a TransportMap, as a rising function of standard normal noise.

    The function is a smoothed broken line. Its location, its overall slope and the tilt between its
    two ends depend on the coordinates before it, through softplus units: log(a + b) is a softplus
    of log a and log b, and sums of rates are what counts determine. Points run along the last axis.
    Each array weights the inputs that `_features` gives it.
    """

    units: np.ndarray  # unit x (earlier coordinates, 1)
    location: np.ndarray  # earlier coordinates, 1, units
    widths: np.ndarray  # (log slope, tilt) x (earlier coordinates, units)
    pieces: np.ndarray  # the log slope of each piece

    @property
    def weights(self) -> np.ndarray:
        return np.concatenate([getattr(self, field.name).ravel() for field in fields(self)])

    def with_weights(self, weights: np.ndarray) -> "MapComponent":
        ends = np.cumsum([self.units.size, self.location.size, self.widths.size])
        units, location, widths, pieces = np.split(weights, ends)
        return MapComponent(units.reshape(UNITS, -1), location, widths.reshape(2, -1), pieces)

    def apply(self, earlier: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coordinate, and the log of its slope in the noise."""
        location, slopes = self._line(*self._features(earlier))
        rises, shares, _ = pieces_at(noise)
        return location + _dot(slopes, rises), np.log(_dot(slopes, shares))

    def invert(
        self, earlier: np.ndarray, value: np.ndarray, guess: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The noise that gives this value, and the value's log density, less a constant."""
        location, slopes = self._line(*self._features(earlier))
        noise, slope = _solve(slopes, value - location, guess)
        return noise, -(noise**2) / 2 - np.log(slope)

    def score(self, earlier: np.ndarray, noise: np.ndarray, pull: np.ndarray) -> np.ndarray:
        """How each weight moves `log density + pull * noise`, at the value this noise gives."""
        open_ended, bounded = self._features(earlier)
        slopes = self._line(open_ended, bounded)[1]
        rises, shares, curvatures = pieces_at(noise)
        slope = _dot(slopes, shares)
        by_location = (noise - pull + _dot(slopes, curvatures) / slope) / slope
        by_piece = slopes * (by_location * rises - shares / slope)
        by_width = np.stack([by_piece.sum(axis=0), np.einsum("i,in->n", PLACES, by_piece)])
        gates = bounded[-UNITS:] + 0.5
        by_unit = self.location[-UNITS:, None] * by_location * gates
        by_unit += _times(self.widths[:, -UNITS:].T, by_width) * gates * (1 - gates)
        by_unit, by_width = by_unit[:, None] * open_ended[:-UNITS], by_width[:, None] * bounded
        parts = by_unit, by_location * open_ended, by_width, by_piece
        return np.concatenate([part.reshape(-1, len(noise)) for part in parts])

    def _features(self, earlier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inputs of the location, and those of the widths, which must not run away."""
        inputs = np.vstack([earlier, np.ones(earlier.shape[1])])
        ramps, gates = softplus(_times(self.units, inputs))
        return np.vstack([inputs, ramps]), np.vstack([np.tanh(earlier / 4) * 2, gates - 0.5])

    def _line(self, open_ended: np.ndarray, bounded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        log_slope, tilt = _times(self.widths, bounded)
        slopes = np.exp(self.pieces[:, None] + log_slope + PLACES[:, None] * tilt)
        return np.einsum("i,in->n", self.location, open_ended), slopes


def pieces_at(noise: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What a slope of 1 in each piece adds to the line, and its first two derivatives."""
    ramps, gates = softplus((noise - KNOTS[:, None]) / SOFTNESS)
    ramps = SOFTNESS * (ramps - softplus(-KNOTS[:, None] / SOFTNESS)[0])

    def between(first: np.ndarray | float, past_knots: np.ndarray) -> np.ndarray:
        past = np.empty((len(PLACES), len(noise)))
        past[0], past[1:] = first, past_knots
        past[:-1] -= past_knots
        return past

    return between(noise, ramps), between(1, gates), between(0, gates * (1 - gates) / SOFTNESS)


def _solve(
    slopes: np.ndarray, rise: np.ndarray, guess: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Where each line has risen so far, and its slope there, by Newton's method in a bracket."""
    low, high = np.sort([rise / slopes.min(axis=0), rise / slopes.max(axis=0)], axis=0)
    noise = np.clip(rise / slopes.mean(axis=0) if guess is None else guess, low, high)
    slope, left = np.empty_like(noise), np.arange(len(noise))
    for _ in range(100):
        at = noise[left]
        rises, shares, curvatures = pieces_at(at)
        steepness = _dot(slopes, shares)
        step = (rise - _dot(slopes, rises)) / steepness
        slope[left] = np.maximum(steepness + _dot(slopes, curvatures) * step, steepness / 2)
        low, high = np.where(step > 0, at, low), np.where(step > 0, high, at)
        going = np.abs(step) > 1e-6 * (1 + np.abs(at))
        outside = going & ((at + step < low) | (at + step > high))
        noise[left] = np.where(outside, (low + high) / 2, at + step)
        if not going.any():
            break
        if not going.all():
            left, low, high, rise = left[going], low[going], high[going], rise[going]
            slopes = slopes[:, going]
    return noise, slope


def softplus(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With its slope. Several times quicker than logaddexp and expit."""
    grown = np.exp(np.minimum(x, 40))
    total = 1 + grown
    return np.maximum(np.log(total), x), grown / total


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("in,in->n", a, b)


def _times(matrix: np.ndarray, columns: np.ndarray) -> np.ndarray:
    # einsum stays on one thread, so the result does not depend on the number of cores.
    return np.einsum("ij,jn->in", matrix, columns)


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
