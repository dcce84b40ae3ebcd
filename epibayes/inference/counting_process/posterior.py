"""The posterior of a tally: exact where it can be, and else sampled by Stan."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from epibayes.engine.backends import embedded
from epibayes.engine.backends.sampling import DRAWS
from epibayes.engine.codegen.counting_process import CountingProcessProgram
from epibayes.errors import EpibayesError
from epibayes.inference.counting_process import conjugate
from epibayes.inference.nuts.adaptations.tempered_pilots import TemperedPilots
from epibayes.inference.nuts.driver import run_nuts
from epibayes.inference.nuts.target import CountingProcessTarget
from epibayes.inference.request import Request
from epibayes.model.compartments.declaration import Model
from epibayes.model.process import parsed_priors
from epibayes.model.time_varying import transmission_rates
from epibayes.model.transition_counts import Transition, TransitionCounts, transition_label
from epibayes.results.draws import derived_by_phase, in_phase

__all__ = ["Transition", "TransitionCounts", "by_step", "impossible", "posterior", "target_of"]

Labels = dict[str, list[str]]


def posterior(request: Request, model: Model, tally: TransitionCounts) -> dict[str, Any]:
    """The fields of a Fit that concern the parameters. `model` is `request.with_priors()`.

    They are `model`, `draws`, `mixing`, `settings`, `versions`, and either `exact` or
    `sample_stats` and `checks`. The evidence needs `tally.to_frame()` as the table 'steps'.
    """
    for move in tally.counts:
        if impossible(model, tally, move).any():
            raise EpibayesError(
                f"The data show {transition_label(move)} where {model.name} gives it no rate.\n"
                "Check the fixed values and the initial state, or allow imports (sir+imports)."
            )
    labels, size = _labels(model, tally.phases), (request.chains, request.draws or DRAWS)
    settings = request.settings(chains=size[0], draws=size[1], timed=tally.timed)
    found: dict[str, Any]
    if solved := conjugate.solve(model, tally, labels):
        rng = np.random.default_rng(request.seed)
        draws = {k: rng.gamma(g.shape, 1 / g.rate, size) for k, g in solved[0].items()}
        found = {"exact": {label: gamma.summary() for label, gamma in solved[0].items()}}
        settings |= {"engine": "exact", "log_evidence": solved[1]}
    else:
        pilots = TemperedPilots(target_of(model, tally), size[0], request.seed, request.progress)
        run = run_nuts(pilots, request.sampler(), request.draws)
        draws = run.chains.parameters
        found = {"sample_stats": run.chains.statistics, "checks": run.checks}
        settings |= {"draws": run.plan.draws, "warmup": run.plan.warmup, "retried": run.retried}
    draws |= derived_by_phase(model, draws, tally.phases, tally.population)
    found |= {"model": model, "draws": draws, "mixing": embedded.mixing(draws)}
    return found | {"settings": settings, "versions": request.versions()}


def impossible(model: Model, tally: TransitionCounts, move: Transition) -> np.ndarray:
    """The steps in which people make a move that the model gives no rate."""
    typical = {name: prior.quantile(0.5) for name, prior in parsed_priors(model).items()}
    return (tally.counts[move] > 0) & ~(tally.rate(model, move, typical) > 0)


def by_step(
    model: Model, draws: Mapping[str, np.ndarray], tally: TransitionCounts
) -> dict[str, np.ndarray]:
    """Each free parameter with a last axis for the steps, as `TransitionCounts.rate` takes them."""
    return {
        name: np.stack([draws[k] for k in labels], axis=-1)[..., tally.phase if labels[1:] else [0]]
        for name, labels in _labels(model, tally.phases).items()
    }


def target_of(model: Model, tally: TransitionCounts) -> CountingProcessTarget:
    return CountingProcessTarget(CountingProcessProgram(model, tally, _labels(model, tally.phases)))


def _labels(model: Model, phases: int) -> Labels:
    """Transmission differs by phase: beta, or else the rates of the flows that cases drive."""
    varying = transmission_rates(model)
    if phases > 1 and not model.priors.keys() & varying:
        raise EpibayesError(
            f"Phases differ in transmission, and {model.name} has no free rate for that.\n"
            "Free it, or leave out --change and --window."
        )
    return {
        name: [in_phase(name, k, phases) for k in range(phases)] if name in varying else [name]
        for name in model.priors
    }
