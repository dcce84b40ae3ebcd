"""How sure a least-squares estimate is: bootstrap refits, and what the data cannot tell apart."""

import numpy as np

from epibayes.inference.point_estimates.least_squares import descent
from epibayes.inference.point_estimates.least_squares.curves import Segment
from epibayes.inference.point_estimates.least_squares.descent import descend, objective_of

_FLAT = 2.0  # the standard error of a logarithm, from which an estimate says nothing
_ROUNDING = 1e-5  # of the steepest slope; below it the solver's error would pass for information
_DISPLACEMENTS = (-8, -4, -2, 2, 4, 6, 9, 12, 16)  # on the log scale
_MOST_SLOPES = 2_000_000  # at a time, for memory's sake


class Linearisation:
    """The fit's linear approximation at the estimate, `point`.

    Attributes:
        flat: as direction x unknown, the ways in which the estimate can move at no cost.
        autocorrelation: the lag-1 autocorrelation of the residuals.
    """

    def __init__(self, segment: Segment, point: np.ndarray) -> None:
        self.segment, self.point, self.curve = segment, point, segment.predict(point[None])[0]
        self.residuals = segment.observed - self.curve
        weights = descent.weights_of(segment, self.residuals)
        slopes = descent.slopes_at(segment, point[None])[0] * weights[:, None]
        left, sizes, right = np.linalg.svd(slopes, full_matrices=False)
        scaled, same = self.residuals * weights, segment.blocks[1:] == segment.blocks[:-1]
        noise = np.linalg.norm(scaled) / np.sqrt(max(len(self.curve) - len(point), 1))
        is_flat = (sizes * _FLAT <= noise) | (sizes <= _ROUNDING * sizes[0])
        self.flat, self.leverage = right[is_flat], (left[:, ~is_flat] ** 2).sum(axis=1)
        lagged = (scaled[1:] * scaled[:-1])[same].sum()
        self.autocorrelation = float(lagged / max(scaled @ scaled, 1e-300))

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

    def equally_good(self, lead: int) -> np.ndarray:
        """The estimate, and far points that fit as well, found by displacing one loose unknown.

        A rate near 0 hides what it stands in for: nothing else need move until it has grown.
        """
        segment, point = self.segment, self.point
        starts = point + np.outer(_DISPLACEMENTS, np.eye(len(point))[lead])
        found = descend(segment, starts, segment.observed, 1e-6, 40, 1e-3)
        # One residual's worth of misfit, and the solver's error.
        spare = 1 + 1 / (len(self.curve) - len(point))
        worst = np.abs(self.residuals) * spare**0.5 + 1e-6 * np.ptp(segment.observed)
        return np.vstack([point, found.point[found.objective <= objective_of(segment, worst)]])

    def bootstrap(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Refits to the curve plus each residual times a random weight: Shao's (2010) dependent
        wild bootstrap. It keeps each residual's size, and nearby days share their weights."""
        segment, point = self.segment, self.point
        days = np.concatenate([each.ends for each in segment.series])
        moments, index = np.unique(days, return_inverse=True)
        # Andrews' (1991) bandwidth for a first-order autoregression.
        rho = np.clip(self.autocorrelation, 0, 0.97)
        reach = 1.1447 * (4 * rho**2 / (1 - rho**2) ** 2 * len(moments)) ** (1 / 3)
        width = int(np.clip(round(reach), 1, max(1, len(moments) // 4)))
        sums = rng.standard_normal((count, len(moments) + width)).cumsum(axis=1)
        weights = (sums[:, width:] - sums[:, :-width]) / np.sqrt(width)
        # The curve leans towards the residuals that matter most, so they are too small as they are.
        inflated = self.residuals / np.maximum(1 - self.leverage, 0.1)
        data = self.curve + inflated * weights[:, index]
        batches = np.array_split(data, min(count, 1 + data.size * len(point) // _MOST_SLOPES))
        starts = np.tile(point, (count, 1))
        refits = (descend(segment, starts[: len(b)], b, 1e-4, 30, 1e-7) for b in batches)
        return np.vstack([each.point for each in refits])
