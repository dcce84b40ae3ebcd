"""Coordinates for a tally's rates: logarithmic below a knee, and linear above it.

Where two rates drive one move, as beta and tau do, the counts fix their sum. That ridge is curved
on the log scale and straight on the rates' own. Below its knee a rate is too small for the counts
to notice, so the ridge ends there and the logarithm can take over.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epibayes.model.compartments.declaration import Model
from epibayes.model.priors import Prior
from epibayes.model.transition_counts import TransitionCounts


@dataclass(frozen=True)
class SoftplusTransform:
    """The value is `lower + size * softplus(free)`."""

    lower: float
    size: float

    def constrain(self, free: Any) -> Any:
        return self.lower + self.size * np.logaddexp(0, free)

    def unconstrain(self, value: Any) -> Any:
        above = np.maximum((value - self.lower) / self.size, np.finfo(float).tiny)
        return above + np.log(-np.expm1(-above))


def softplus_transforms(
    model: Model,
    tally: TransitionCounts,
    priors: Mapping[str, Prior],
    labels: Mapping[str, Sequence[str]],
) -> dict[str, SoftplusTransform]:
    """By label, for the parameters that have only a lower bound and add to the rates linearly."""
    counts = np.array(list(tally.counts.values()))
    knees = {}
    for name, prior in priors.items():
        slopes = _slopes(model, tally, name, list(priors))
        if slopes is None or not np.isfinite(prior.lower) or np.isfinite(prior.upper):
            continue
        for phase, label in enumerate(labels[name]):
            rows = ~np.isnan(counts) & (slopes != 0)
            rows &= (tally.phase == phase) | (len(labels[name]) == 1)
            exposure, seen = np.abs(slopes * tally.length)[rows], counts[rows]
            # The change that single steps would show, or else all of them together.
            information = np.sum(exposure**2 / (seen + 1)), exposure.sum() ** 2 / (seen.sum() + 1)
            if max(information) > 0:
                knees[label] = SoftplusTransform(prior.lower, float(max(information) ** -0.5))
    return knees


def _slopes(
    model: Model, tally: TransitionCounts, name: str, free: Sequence[str]
) -> np.ndarray | None:
    """Of the rates, by move and step; None if they depend on any free parameter."""

    def between(low: float, high: float) -> np.ndarray:
        values = {other: low * (1 + k / len(free)) for k, other in enumerate(free)}
        with np.errstate(all="ignore"):
            below, above = (
                np.array([tally.rate(model, move, values | {name: x}) for move in tally.counts])
                for x in (low, high)
            )
            return (above - below) / (high - low)

    first, second = between(0.01, 0.2), between(0.3, 0.9)
    return first if np.allclose(first, second, rtol=1e-4, atol=0) else None
