"""The softplus transform of a counting process's rates: logarithmic near 0, and linear above.

Where two rates drive one transition, as beta and tau do, the counts determine their sum. That
ridge is curved on the log scale and straight on the rates' own. Below the transform's `size` a rate
is too small for the counts to notice, so the ridge ends there and the logarithm can take over.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epibayes.model.phased_model import PhasedModel
from epibayes.model.transition_counts import TransitionCounts


@dataclass(frozen=True)
class Softplus:
    """The value is `lower + size * softplus(free)`."""

    lower: float
    size: float

    def constrain(self, free: Any) -> Any:
        return self.lower + self.size * np.logaddexp(0, free)

    def unconstrain(self, value: Any) -> Any:
        above = np.maximum((value - self.lower) / self.size, np.finfo(float).tiny)
        return above + np.log(-np.expm1(-above))


def softplus_transforms(phased: PhasedModel, steps: TransitionCounts) -> dict[str, Softplus]:
    """By label, for the parameters that have only a lower bound and add to the rates linearly."""
    counts, found = np.array(list(steps.counts.values())), {}
    by_name = _slopes(phased, steps)
    for each, prior in zip(phased.free, phased.priors.values(), strict=True):
        if each.name not in by_name or not np.isfinite(prior.lower) or np.isfinite(prior.upper):
            continue
        rows = ~np.isnan(counts) & (by_name[each.name] != 0) & steps.concern(each)
        exposure, seen = np.abs(by_name[each.name] * steps.length)[rows], counts[rows]
        # The change that single steps would show, or else all of them together.
        information = np.sum(exposure**2 / (seen + 1)), exposure.sum() ** 2 / (seen.sum() + 1)
        if max(information) > 0:
            found[each.label] = Softplus(prior.lower, float(max(information) ** -0.5))
    return found


def _slopes(phased: PhasedModel, steps: TransitionCounts) -> dict[str, np.ndarray]:
    """Of the rates by transition and step, for each name whose slopes no free parameter changes."""
    free = list(dict.fromkeys(each.name for each in phased.free))
    fixed = phased.by_phase(phased.medians, steps.phase)

    def rates(values: dict[str, Any]) -> np.ndarray:
        return np.array([steps.rate(phased.model, each, values) for each in steps.counts])

    def between(name: str, low: float, high: float) -> np.ndarray:
        values = fixed | {other: low * (1 + k / len(free)) for k, other in enumerate(free)}
        with np.errstate(all="ignore"):
            return (rates(values | {name: high}) - rates(values | {name: low})) / (high - low)

    pairs = {name: (between(name, 0.01, 0.2), between(name, 0.3, 0.9)) for name in free}
    return {k: pair[0] for k, pair in pairs.items() if np.allclose(*pair, rtol=1e-4, atol=0)}
