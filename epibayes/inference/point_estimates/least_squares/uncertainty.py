"""How sure a least-squares estimate is: bootstrap refits, and what the data cannot tell apart."""

from dataclasses import dataclass

import numpy as np

from epibayes.inference.point_estimates.least_squares import descent
from epibayes.inference.point_estimates.least_squares.curves import Segment
from epibayes.inference.point_estimates.least_squares.descent import descend, objective_of

_FLAT = 2.0  # the standard error of a logarithm, from which an estimate says nothing
_ROUNDING = 1e-5  # of the steepest slope; below it the solver's error would pass for information
_DISPLACEMENTS = (-8, -4, -2, 2, 4, 6, 9, 12, 16)  # on the log scale
_MOST_SLOPES = 2_000_000  # at a time, for memory's sake


@dataclass(frozen=True)
class Linearisation:
    """The fit's linear approximation at the estimate.

    Attributes:
        flat: as direction x unknown, the ways in which the estimate can move at no cost.
        autocorrelation: the lag-1 autocorrelation of the residuals.
    """

    curve: np.ndarray
    residuals: np.ndarray
    leverage: np.ndarray
    flat: np.ndarray
    autocorrelation: float

    def groups(self) -> list[list[int]]:
        """The unknowns that move together, or alone, without changing the fit; loosest first."""
        projection = self.flat.T @ self.flat
        scale = np.sqrt(np.diag(projection))
        # Against a rate a hundred times smaller, gamma need move only by a hundredth.
        loose, groups = set(np.flatnonzero(scale > 1e-3).tolist()), []
        while loose:
            lead = max(loose, key=lambda k: scale[k])
            group = {k for k in loose if abs(projection[lead, k]) > 0.05 * scale[lead] * scale[k]}
            groups.append(sorted(group, key=lambda k: -scale[k]))
            loose -= group
        return groups


def linearise(segment: Segment, kind: str, point: np.ndarray) -> Linearisation:
    curve = segment.predict(point[None])[0]
    residuals = segment.observed - curve
    weights = descent.weights_of(segment, kind, residuals)
    slopes = descent.slopes_at(segment, point[None])[0] * weights[:, None]
    left, sizes, right = np.linalg.svd(slopes, full_matrices=False)
    noise = np.linalg.norm(residuals * weights) / np.sqrt(max(len(curve) - len(point), 1))
    is_flat = (sizes * _FLAT <= noise) | (sizes <= _ROUNDING * sizes[0])

    scaled, same = residuals * weights, segment.blocks[1:] == segment.blocks[:-1]
    autocorrelation = (scaled[1:] * scaled[:-1])[same].sum() / max(scaled @ scaled, 1e-300)
    leverage = (left[:, ~is_flat] ** 2).sum(axis=1)
    return Linearisation(curve, residuals, leverage, right[is_flat], float(autocorrelation))


def equally_good(
    segment: Segment, kind: str, point: np.ndarray, local: Linearisation, lead: int
) -> np.ndarray:
    """The estimate, and far points that fit as well, found by displacing one loose unknown.

    A rate near 0 hides what it stands in for: nothing else need move until it has grown.
    """
    starts = point + np.outer(_DISPLACEMENTS, np.eye(len(point))[lead])
    found = descend(segment, kind, starts, segment.observed, 1e-6, 40)
    # One residual's worth of misfit, and the solver's error.
    spare = 1 + 1 / (len(local.curve) - len(point))
    worst = np.abs(local.residuals) * spare**0.5 + 1e-6 * np.ptp(segment.observed)
    return np.vstack([point, found.points[found.objective <= objective_of(segment, kind, worst)]])


def bootstrap(
    segment: Segment,
    kind: str,
    point: np.ndarray,
    local: Linearisation,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Refits to the curve plus each residual times a random weight: Shao's (2010) dependent wild
    bootstrap. It keeps each residual's size, and nearby days share their weights."""
    days = np.concatenate([each.ends for each in segment.series])
    moments, index = np.unique(days, return_inverse=True)
    # Andrews' (1991) bandwidth for a first-order autoregression.
    rho = np.clip(local.autocorrelation, 0, 0.97)
    reach = 1.1447 * (4 * rho**2 / (1 - rho**2) ** 2 * len(moments)) ** (1 / 3)
    width = int(np.clip(round(reach), 1, max(1, len(moments) // 4)))
    sums = rng.standard_normal((count, len(moments) + width)).cumsum(axis=1)
    weights = (sums[:, width:] - sums[:, :-width]) / np.sqrt(width)
    # The curve leans towards the residuals that matter most, so they are too small as they are.
    inflated = local.residuals / np.maximum(1 - local.leverage, 0.1)
    data = local.curve + inflated * weights[:, index]
    batches = np.array_split(data, min(count, 1 + data.size * len(point) // _MOST_SLOPES))
    starts = np.tile(point, (count, 1))
    found = (descend(segment, kind, starts[: len(b)], b, 1e-4, 30, 1e-7) for b in batches)
    return np.vstack([each.points for each in found])
