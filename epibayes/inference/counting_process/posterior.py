"""The posterior of a counting process: exact where it can be, and else sampled by Stan."""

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
from epibayes.inference.phase_priors import phase_settings
from epibayes.inference.request import Request
from epibayes.model.phased_model import PhasedModel
from epibayes.model.transition_counts import TransitionCounts, transition_label
from epibayes.results.draws import derived_by_phase

Fields = dict[str, Any]


def posterior(request: Request, phased: PhasedModel, steps: TransitionCounts) -> Fields:
    """The fields of a Fit that `fit_fields` gives, and either `exact` or `sample_stats` and
    `checks`. The evidence needs `steps.to_frame()` as the table 'steps'."""
    for transition, counts in steps.counts.items():
        if np.any((counts > 0) & ~steps.is_possible(phased, transition)):
            raise EpibayesError(
                f"The data show {transition_label(transition)} where {phased.model.name} gives it "
                "no rate.\nCheck the fixed values and the initial state, or try sir+imports."
            )
    size = (request.chains, request.draws or DRAWS)
    settings: Fields = {"chains": size[0], "draws": size[1], "timed": steps.timed}
    found: Fields
    if solved := conjugate.solve(phased, steps):
        rng = np.random.default_rng(request.seed)
        draws = {k: rng.gamma(g.shape, 1 / g.rate, size) for k, g in solved[0].items()}
        found = {"exact": {label: gamma.summary() for label, gamma in solved[0].items()}}
        settings |= {"engine": "exact", "log_evidence": solved[1]}
    else:
        pilots = TemperedPilots(target_of(phased, steps), size[0], request.seed, request.progress)
        run = run_nuts(pilots, request.sampler(), request.draws)
        draws = run.chains.parameters
        found = {"sample_stats": run.chains.statistics, "checks": run.checks}
        settings |= {"draws": run.plan.draws, "warmup": run.plan.warmup, "retried": run.retried}
    return found | fit_fields(request, phased, draws, settings)


def fit_fields(request: Request, phased: PhasedModel, draws: Fields, settings: Fields) -> Fields:
    """A Fit's `model`, `draws` (the derived too), `mixing`, `settings` and `versions`."""
    phases = max(map(len, phased.by_rate.values()))
    draws = draws | derived_by_phase(phased.model, draws | phased.fixed, phases, request.population)
    found = {"model": phased.model, "draws": draws, "mixing": embedded.mixing(draws)}
    settings = request.settings(**settings, **phase_settings(phased))
    return found | {"settings": settings, "versions": request.versions()}


def target_of(phased: PhasedModel, steps: TransitionCounts) -> CountingProcessTarget:
    return CountingProcessTarget(CountingProcessProgram(phased, steps))
