"""The posterior in closed form, where each rate has a gamma prior and scales a transition."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import special

from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.flows import generic_values
from epibayes.model.phased_model import PhasedModel
from epibayes.model.priors import Prior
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


def scaling_parameter(model: Model, transition: Transition, free: Collection[str]) -> str | None:
    """The one free rate that the transition is proportional to; '' if it has none at all."""
    used = [name for name in free if any(flow.uses(name) for flow in flows_of(model, transition))]
    if len(used) != 1:
        return None if used else ""
    generic = generic_values(model.parsed_flows, model.compartments)
    tried = ({used[0]: factor * generic[used[0]]} for factor in (1, 7))
    once, scaled = (rate_of(model, transition, generic | model.fixed | each) for each in tried)
    return used[0] if np.allclose(scaled, 7 * once, rtol=1e-10, atol=0) else None


def solve(phased: PhasedModel, steps: TransitionCounts) -> tuple[dict[str, Gamma], float] | None:
    """Each parameter's posterior and the log evidence, or None if they have no closed form."""
    model, free = phased.model, {each.name for each in phased.free}
    before = {label: gamma for label, prior in phased.priors.items() if (gamma := _as_gamma(prior))}
    scaling = {each: scaling_parameter(model, each, free) for each in steps.counts}
    if len(before) < len(phased.free) or None in scaling.values():
        return None
    after, log_evidence = dict(before), 0.0
    ones = phased.by_phase(dict.fromkeys(before, 1.0), steps.phase)
    for transition, counts in steps.counts.items():
        unit = steps.rate(model, transition, ones)
        log_evidence += steps.log_terms(transition, unit).sum()
        for each in (each for each in phased.free if each.name == scaling[transition]):
            rows, gamma = ~np.isnan(counts) & steps.concern(each), after[each.label]
            events, exposure = float(counts[rows].sum()), float(steps.length[rows] @ unit[rows])
            after[each.label] = Gamma(gamma.shape + events, gamma.rate + exposure)
            log_evidence += exposure  # it is in the posterior's normaliser instead
    log_evidence += sum(after[k].log_normaliser - before[k].log_normaliser for k in after)
    return after, float(log_evidence)


def _as_gamma(prior: Prior) -> Gamma | None:
    arguments = {"gamma": prior.arguments, "exponential": (1.0, *prior.arguments)}
    is_whole = (prior.lower, prior.upper) == (0, np.inf)
    return Gamma(*arguments[prior.family]) if prior.family in arguments and is_whole else None
