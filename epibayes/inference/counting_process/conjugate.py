"""The posterior of a tally in closed form, where each rate has a gamma prior and scales a move."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.flows import generic_values
from epibayes.model.priors import Prior
from epibayes.model.process import parsed_priors
from epibayes.model.transition_counts import Transition, TransitionCounts, flows_of, rate_of
from epibayes.results.draws import INTERVAL


@dataclass(frozen=True)
class Gamma:
    shape: float
    rate: float

    def summary(self) -> dict[str, float]:
        lower, upper = special.gammaincinv(self.shape, INTERVAL) / self.rate
        mean, sd = self.shape / self.rate, self.shape**0.5 / self.rate
        return {"mean": mean, "sd": sd, "lower": float(lower), "upper": float(upper)}

    @property
    def log_normaliser(self) -> float:
        return float(special.gammaln(self.shape) - self.shape * np.log(self.rate))


def scaling_parameter(model: Model, move: Transition) -> str | None:
    """The one free parameter that the move's rate is proportional to; '' if it has none at all."""
    flows = flows_of(model, move)
    free = [n for n in model.parameters if n not in model.fixed and any(f.uses(n) for f in flows)]
    if len(free) != 1:
        return None if free else ""
    values = generic_values(model.parsed_flows, model.compartments) | model.fixed
    once, scaled = (
        rate_of(model, move, values | {free[0]: factor * values[free[0]]}) for factor in (1, 7)
    )
    return free[0] if np.allclose(scaled, 7 * once, rtol=1e-10, atol=0) else None


def solve(
    model: Model, tally: TransitionCounts, labels: Mapping[str, Sequence[str]]
) -> tuple[dict[str, Gamma], float] | None:
    """Each parameter's posterior and the log evidence, or None if they have no closed form."""
    priors = {name: _as_gamma(prior) for name, prior in parsed_priors(model).items()}
    scaling = {move: scaling_parameter(model, move) for move in tally.counts}
    if None in (*priors.values(), *scaling.values()):
        return None
    before = {label: gamma for name, gamma in priors.items() if gamma for label in labels[name]}
    after, log_evidence = dict(before), 0.0
    for move, name in scaling.items():
        unit = tally.rate(model, move, dict.fromkeys(priors, 1.0))
        log_evidence += tally.log_terms(move, unit).sum()
        for phase, label in enumerate(labels[name] if name else ()):
            rows = ~np.isnan(tally.counts[move])
            rows &= (tally.phase == phase) | (len(labels[name or ""]) == 1)
            exposure = float(tally.length[rows] @ unit[rows])
            events = float(tally.counts[move][rows].sum())
            after[label] = Gamma(after[label].shape + events, after[label].rate + exposure)
            log_evidence += exposure  # it is in the posterior's normaliser instead
    log_evidence += sum(after[k].log_normaliser - before[k].log_normaliser for k in after)
    return after, float(log_evidence)


def _as_gamma(prior: Prior) -> Gamma | None:
    arguments = {"gamma": prior.arguments, "exponential": (1.0, *prior.arguments)}
    is_whole = (prior.lower, prior.upper) == (0, np.inf)
    return Gamma(*arguments[prior.family]) if prior.family in arguments and is_whole else None
