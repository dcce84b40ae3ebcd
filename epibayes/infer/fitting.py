"""fit: from a model and a series to a Fit."""

import platform
import warnings
from collections.abc import Mapping
from dataclasses import asdict
from importlib.metadata import version
from numbers import Integral
from typing import Any

import numpy as np

from epibayes import __version__
from epibayes.engine import embedded
from epibayes.engine.problem import Problem, pose
from epibayes.engine.sampling import ENGINES, SamplerFailed
from epibayes.errors import EpibayesError, EpibayesWarning, unknown
from epibayes.infer.convergence import check_other_modes
from epibayes.infer.nuts import Run, Sampler, run_nuts
from epibayes.infer.result import Fit
from epibayes.model.catalogue import ModelLike
from epibayes.model.noise import OVERDISPERSION, draw_counts, log_probability
from epibayes.model.reproduction import derived_quantities
from epibayes.progress import Progress
from epibayes.series.cases import CaseSeries, usable
from epibayes.series.quality import data_warnings

METHODS = ("nuts",)
_MOST_VALUES = 300_000_000  # draws times periods; a fit keeps three such arrays


def fit(
    model: ModelLike,
    cases: CaseSeries,
    *,
    priors: Mapping[str, str] | None = None,
    fixed: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
    noise: str | None = None,
    method: str = "nuts",
    engine: str = "embedded",
    seed: int = 1,
    chains: int = 4,
    draws: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Fit a model to case counts. Look at `converged` and `warnings` before using the result.

    Args:
        model: a catalogue name, a TOML file or a Model.
        priors: replace priors by name, as {'beta': 'normal(2, 1)'}.
        fixed: fix parameters by name, as {'gamma': 0.25}.
        initial: replace the series' state at time 0, as {'I': 148}; {} has it estimated.
        noise: 'negative-binomial' or 'poisson'; by default as the model says.
        engine: 'embedded' or 'cmdstan'.
        seed: the same seed gives the same draws.
        draws: per chain. By default as many as the checks need, usually 1,000.
        progress: show a bar. By default, in a terminal or a notebook.
    """
    problem = pose(model, cases, priors, fixed, initial, noise)
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    seed, chains = _whole("seed", seed, least=0), _whole("chains", chains, least=2)
    draws = draws if draws is None else _whole("draws", draws, least=10)
    if chains * (draws or 1000) * len(cases) > _MOST_VALUES:
        raise EpibayesError("So many draws would not fit in memory. Lower --draws or --chains.")
    sampler, versions = _start_engine(engine)

    with Progress(problem.model.name, progress) as bar:
        try:
            run = run_nuts(problem, sampler, chains, draws, seed, bar)
        except SamplerFailed as error:
            raise EpibayesError(
                f"Stan could not sample {problem.model.name}: {error}\n"
                "Check that no rate can be negative or explode, and narrow the widest priors."
            ) from None
    result = _assemble(problem, run, {"method": method, "engine": engine, "seed": seed}, versions)
    for warning in result.warnings:
        warnings.warn(warning, EpibayesWarning, stacklevel=2)
    return result


def _whole(name: str, value: object, least: int) -> int:
    if not isinstance(value, Integral) or int(value) < least:
        raise EpibayesError(f"{name} must be a whole number, {least} or more; found {value!r}.")
    return int(value)


def _start_engine(engine: str) -> tuple[Sampler, dict[str, str]]:
    if engine not in ENGINES:
        raise unknown("engine", engine, ENGINES)
    versions = {"epibayes": __version__, "python": platform.python_version()}
    versions |= {name: version(name) for name in ("stanli", "bridgestan", "numpy", "arviz")}
    if engine == "embedded":
        return embedded.sample, versions
    from epibayes.engine import cmdstan  # cmdstanpy is slow to import

    versions |= {"cmdstan": cmdstan.version(), "cmdstanpy": version("cmdstanpy")}
    return cmdstan.sample, versions


def _assemble(problem: Problem, run: Run, asked: dict[str, Any], versions: dict[str, str]) -> Fit:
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
    rng = np.random.default_rng([asked["seed"], 1])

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
        settings={
            **asked,
            "chains": shape[0],
            "draws": shape[1],
            "warmup": run.plan.warmup,
            "adapt_delta": run.plan.adapt_delta,
            "max_depth": run.plan.max_depth,
            "solver": asdict(run.solver),
            "straightened": run.straightened,
            "retried": run.retried,
        },
        versions=versions,
    )
