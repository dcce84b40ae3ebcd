"""The nuts method: the model's deterministic curve, with noise around it, sampled by Stan."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np
import pandas as pd

from epibayes.engine.backends import embedded
from epibayes.engine.codegen.program import Program
from epibayes.inference.nuts.adaptations.random_walk import RandomWalkAdaptation
from epibayes.inference.nuts.adaptations.transport_map import PilotAdaptation
from epibayes.inference.nuts.driver import run_nuts
from epibayes.inference.nuts.target import OdeTarget
from epibayes.inference.request import Request
from epibayes.model.observation import REPORTED
from epibayes.model.process import IMMUNE
from epibayes.model.specification import Specification
from epibayes.model.time_varying import SEASON, Covariate, Season, Values, WeeklyWalk
from epibayes.results.draws import INTERVAL
from epibayes.results.fit import Fit
from epibayes.results.posterior import fitted_streams, posterior_tables, shown_draws
from epibayes.series.cases import DAY
from epibayes.series.quality import data_warnings
from epibayes.text import rounded

_UNIDENTIFIED = 0.6  # the posterior's spread as a share of the prior's
_SHARES = {IMMUNE: "the share immune", REPORTED: "the ascertainment (the share reported)"}
_R0_HOLDS = {
    WeeklyWalk.kind: "in the first week",
    Season.kind: "on average over a year",
    Covariate.kind: "where each covariate is 0",
}


def fit_curve(request: Request) -> Fit:
    spec = request.specification
    kind = RandomWalkAdaptation if spec.variation(WeeklyWalk) else PilotAdaptation
    adaptation = kind(OdeTarget(Program(spec)), request.chains, request.seed, request.progress)
    run = run_nuts(adaptation, request.sampler(), request.draws)
    chains, draws = run.chains, run.target.program.on_model_scale(run.chains.parameters)
    shown = shown_draws(spec, draws)
    ends = np.cumsum([len(each.cases) for each in spec.observations])
    expected = np.split(chains.expected, ends[:-1], axis=-1)
    first, *further = fitted_streams(spec, draws, expected, request.seed)
    warnings = data_warnings(first.cases) + [check.advice for check in run.checks if check.advice]
    for each in further:
        warnings += [f"{each.name}: {text}" for text in data_warnings(each.cases, of_stream=True)]
    return Fit(
        specification=spec,
        model=spec.model,
        cases=first.cases,
        draws=shown,
        latent={label: values for label, values in draws.items() if label not in shown},
        expected=first.expected,
        predicted=first.predicted,
        log_likelihood=first.log_likelihood,
        further_streams=tuple(further),
        tables=posterior_tables(spec, draws, request.seed),
        remarks=tuple(_remarks(spec, draws)),
        warnings=(*warnings, *_unidentified_shares(spec, draws)),
        sample_stats=chains.statistics,
        mixing=embedded.mixing(shown),
        checks=run.checks,
        settings=request.settings(
            chains=chains.expected.shape[0],
            draws=chains.expected.shape[1],
            **{key: getattr(run.plan, key) for key in ("warmup", "adapt_delta", "max_depth")},
            solver=asdict(run.target.solver),
            straightened=run.target.program.transport_map is not None,
            retried=run.retried,
        ),
        versions=request.versions(),
    )


def _remarks(spec: Specification, draws: Values) -> Iterator[str]:
    held = [(_R0_HOLDS[v.kind], v.rate) for v in spec.time_varying if v.kind in _R0_HOLDS]
    if held:
        yield f"{held[0][1]} and R0 are as {', and '.join(dict(held))}."
    if (season := spec.variation(Season)) and all(name in draws for name in SEASON):
        factors = season.factor({name: draws[name].mean() for name in SEASON}, np.arange(365))
        peak = pd.Timestamp(spec.origin + factors.argmax() * DAY)
        yield f"The season's peak is most likely near {peak.day} {peak:%B}."


def _unidentified_shares(spec: Specification, draws: Values) -> Iterator[str]:
    """Those whose posterior is nearly as wide as their prior."""
    for each in spec.parameters:
        if not (each.prior and each.name in _SHARES and each.name not in spec.model.priors):
            continue
        before, after = each.prior.quantile(INTERVAL), np.quantile(draws[each.label], INTERVAL)
        # On the prior's own scale too: an interval out in its tail is wide, yet the data's doing.
        on_own_scale = np.std(each.prior.cdf(draws[each.label])) * 12**0.5
        if min(np.ptp(after) / np.ptp(before), on_own_scale) > _UNIDENTIFIED:
            was, now = (" to ".join(map(rounded, ends)) for ends in (before, after))
            yield (
                f"The data cannot identify {_SHARES[each.name]}: the 95% interval of {each.label} "
                f"is {now}, and that of its prior {was}, so the estimate depends on the prior. "
                "Take it from a survey, or add a stream such as deaths."
            )
