"""The nuts method: the model's deterministic curve, with noise around it, sampled by Stan."""

from dataclasses import asdict
from typing import Any

import numpy as np

from epibayes.engine.backends import embedded
from epibayes.engine.codegen.program import Program
from epibayes.engine.design import Design, Stream
from epibayes.engine.designed import DesignedProblem, with_design
from epibayes.engine.designing import pose_design
from epibayes.engine.problem import Problem, pose, restore
from epibayes.inference.findings import design_findings
from epibayes.inference.nuts.adaptations.random_walk import RandomWalkAdaptation
from epibayes.inference.nuts.adaptations.transport_map import PilotAdaptation
from epibayes.inference.nuts.driver import Run, run_nuts
from epibayes.inference.nuts.target import OdeTarget
from epibayes.inference.request import Request
from epibayes.inference.state_tables import as_series
from epibayes.model.compartments.reproduction import derived_quantities
from epibayes.model.families import OVERDISPERSION, draw_counts, log_probability
from epibayes.results.fit import Fit
from epibayes.series.cases import usable
from epibayes.series.quality import data_warnings


def fit_curve(request: Request) -> Fit:
    problem = pose_request(request)
    has_walk = isinstance(problem, DesignedProblem) and problem.design.walk
    kind = RandomWalkAdaptation if has_walk else PilotAdaptation
    adaptation = kind(OdeTarget(Program(problem)), request.chains, request.seed, request.progress)
    return _assemble(run_nuts(adaptation, request.sampler(), request.draws), request)


def pose_request(request: Request) -> Problem:
    cases = as_series(request.model, request.data, request.initial)
    if request.wishes is None:
        return pose(request.model, cases, request.priors, request.fixed, None, request.noise)
    first = Stream(cases, noise=request.noise, **request.reporting)
    return pose_design(request.model, first, request.wishes, request.priors, request.fixed)


def problem_of(fit: Fit) -> Problem:
    """What the sampler was given."""
    return with_design(fit.model, fit.design) if fit.design else restore(fit.model, fit.cases)


def designed_problem_of(fit: Fit) -> DesignedProblem:
    """The same, with a design that asks for nothing if the fit has none."""
    plain = Stream(fit.cases, getattr(fit.model, fit.cases.observe), noise=fit.model.noise)
    return with_design(fit.model, fit.design or Design(streams=(plain,)))


def _assemble(run: Run[OdeTarget], request: Request) -> Fit:
    problem = run.target.program.problem
    model, cases, chains = problem.model, problem.cases, run.chains
    shape, used = chains.expected.shape[:2], usable(cases)
    found: dict[str, Any]
    if isinstance(problem, DesignedProblem):
        found = design_findings(problem, chains, request.seed)
    else:
        values = model.fixed | chains.parameters
        derived = derived_quantities(model, values, problem.population, cases.initial)
        period = derived.get("infectious_period")
        if period is not None and np.ptp(period) < 1e-9 * period.mean():
            del derived["infectious_period"]  # it only repeats a fixed rate
        found = {"draws": chains.parameters | {k: np.full(shape, v) for k, v in derived.items()}}

    expected = chains.expected[:, :, : len(cases)]
    phi_inv = (model.fixed | chains.parameters).get(OVERDISPERSION)
    phi_inv = None if phi_inv is None else np.asarray(phi_inv)[..., None]
    rng = np.random.default_rng([request.seed, 1])

    advice = [check.advice for check in run.checks if check.advice]
    return Fit(
        warnings=(*data_warnings(cases), *advice, *found.pop("warnings", ())),
        **found,
        model=model,
        cases=cases,
        expected=expected,
        predicted=draw_counts(expected[:, :, used], phi_inv, rng),
        log_likelihood=log_probability(cases.count[used].round(), expected[:, :, used], phi_inv),
        sample_stats=chains.statistics,
        mixing=embedded.mixing(found["draws"]),
        checks=run.checks,
        settings=request.settings(
            chains=shape[0],
            draws=shape[1],
            warmup=run.plan.warmup,
            adapt_delta=run.plan.adapt_delta,
            max_depth=run.plan.max_depth,
            solver=asdict(run.target.solver),
            straightened=run.target.program.transport_map is not None,
            retried=run.retried,
        ),
        versions=request.versions(),
    )
