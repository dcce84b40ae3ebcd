"""The nuts method: the model's deterministic curve, with noise around it, sampled by Stan."""

from dataclasses import asdict

import numpy as np

from epibayes.engine import embedded
from epibayes.engine.problem import Problem, pose
from epibayes.infer.convergence import check_other_modes
from epibayes.infer.nuts import Run, run_nuts
from epibayes.infer.occupancy import as_series
from epibayes.infer.request import Request
from epibayes.infer.result import Fit
from epibayes.model.noise import OVERDISPERSION, draw_counts, log_probability
from epibayes.model.reproduction import derived_quantities
from epibayes.series.cases import usable
from epibayes.series.quality import data_warnings


def fit_curve(request: Request) -> Fit:
    cases = as_series(request.model, request.data, request.initial)
    problem = pose(request.model, cases, request.priors, request.fixed, None, request.noise)
    sizes = request.chains, request.draws, request.seed
    return _assemble(
        problem, run_nuts(problem, request.sampler(), *sizes, request.progress), request
    )


def _assemble(problem: Problem, run: Run, request: Request) -> Fit:
    model, cases, chains = problem.model, problem.cases, run.chains
    values = model.fixed | chains.parameters
    derived = derived_quantities(model, values, problem.population, cases.initial)
    period = derived.get("infectious_period")
    if period is not None and np.ptp(period) < 1e-9 * period.mean():
        del derived["infectious_period"]  # it only repeats a fixed rate
    shape = chains.expected.shape[:2]
    draws = chains.parameters | {name: np.full(shape, value) for name, value in derived.items()}

    used = usable(cases)
    expected = chains.expected[:, :, used]
    phi_inv = np.asarray(values[OVERDISPERSION])[..., None] if OVERDISPERSION in values else None
    rng = np.random.default_rng([request.seed, 1])

    checks = [*run.checks, check_other_modes(problem, run.modes, chains.parameters)]
    return Fit(
        model=model,
        cases=cases,
        draws=draws,
        expected=chains.expected,
        predicted=draw_counts(expected, phi_inv, rng),
        log_likelihood=log_probability(cases.count[used].round(), expected, phi_inv),
        sample_stats=chains.statistics,
        mixing=embedded.mixing(draws),
        checks=tuple(checks),
        warnings=(*data_warnings(cases), *(check.advice for check in checks if check.advice)),
        settings=request.settings(
            chains=shape[0],
            draws=shape[1],
            warmup=run.plan.warmup,
            adapt_delta=run.plan.adapt_delta,
            max_depth=run.plan.max_depth,
            solver=asdict(run.solver),
            straightened=run.straightened,
            retried=run.retried,
        ),
        versions=request.versions(),
    )
