"""calibrate: simulation-based calibration (Talts and others 2018)."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from epibayes.arguments import whole
from epibayes.diagnostics import ranks
from epibayes.diagnostics.prior_simulation import calendar_of, simulate_prior, specify
from epibayes.display import Displayed
from epibayes.engine.backends.versions import engine_version
from epibayes.errors import EpibayesError, listed, warn
from epibayes.files import PathLike
from epibayes.inference.fitting import fit, request_for, shared_out
from epibayes.inference.population_check import check_totals
from epibayes.model.compartments.catalogue import ModelLike, get_model
from epibayes.model.compartments.declaration import Model
from epibayes.model.parameters import label_of
from epibayes.model.specification import Specification
from epibayes.model.stream import Stream
from epibayes.progress import Progress
from epibayes.results.draws import INTERVAL, is_constant
from epibayes.series.cases import CaseSeries, usable
from epibayes.spelling import option
from epibayes.tasks import run_tasks, workers_for

CHANCE = 0.01  # that a sound model fails, over all its quantities together
_TRIES, _MOST_LOST, _ENOUGH = 200, 0.05, 100


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Calibration(Displayed):
    """What `calibrate` returns.

    Attributes:
        model: its name.
        cases: the periods of the first series.
        ranks: a row for each simulation: how many of 99 draws lie below each true value.
        table: for each quantity its `p_value`, the `coverage` of its 95% interval, and `passed`.
            With several series, each one's log likelihood is among them, and so is their sum.
        passed: whether every quantity did, with at most 5% of the simulations lost.
        failures: by simulation, why its fit gave nothing.
        verdict: the result in words.
        reused: how many simulations were read from the folder.
        warnings: of fits that failed or did not converge.
        seed: of the simulations.
    """

    _wording = "text.calibration"

    model: str
    cases: CaseSeries
    ranks: pd.DataFrame
    table: pd.DataFrame
    passed: bool
    verdict: str
    failures: dict[str, str]
    reused: int
    warnings: tuple[str, ...]
    seed: int


def calibrate(
    model: ModelLike,
    cases: CaseSeries | None = None,
    *,
    simulator: ModelLike | None = None,
    population: float | None = None,
    days: int | None = None,
    observe: Literal["incidence", "prevalence"] | None = None,
    simulations: int = 100,
    folder: PathLike | None = None,
    jobs: int | None = None,
    scheduler: object = None,
    seed: int = 1,
    progress: bool | None = None,
    **fitting: object,
) -> Calibration:
    """Simulation-based calibration: fit outbreaks drawn from the priors, and test that the true
    values rank uniformly among the draws.

    Args:
        model: a catalogue name, a TOML file or a Model.
        cases: gives the periods, gaps and population. Its counts are not used.
        simulator: another model to draw the outbreaks from, with its own noise.
        population: without `cases`, 100,000.
        days: without `cases`, 60.
        observe: what is counted; without `cases`, new cases.
        simulations: how many outbreaks. Each costs a fit.
        folder: keeps each result, so that a later call does only what is missing.
        jobs: how many fits at a time, as in `fit_each`.
        scheduler: a Dask cluster to run them on, as in `fit_each`.
        seed: the same seed gives the same ranks.
        progress: show a bar. By default, in a terminal or a notebook.
        **fitting: the other arguments of `fit`. Any `streams` are simulated and fitted too.

    Returns:
        The ranks, a test of each quantity's, and whether all passed.

    Raises:
        EpibayesError: if `fit` would refuse the model with these options, or every fit failed.

    Examples:
        >>> import epibayes as eb
        >>> known = {"gamma": 0.25, "initial_infected": 20}
        >>> options = {"priors": {"R0": "1.5 to 3"}, "fixed": known, "noise": "poisson"}
        >>> found = eb.calibrate("sir", days=10, simulations=10, jobs=1, **options)
        >>> found.passed, list(found.table.index)
        (True, ['R0', 'log_likelihood'])
    """
    calendar = calendar_of(cases, {"population": population, "days": days, "observe": observe})
    size, seed = whole("simulations", simulations, 10, 100_000), whole("seed", seed, 0)
    declared = get_model(model)
    source = specify(declared, calendar, fitting)
    if simulator is not None:
        other, own = shared_out([declared, get_model(simulator)], fitting | {"noise": None})[1]
        source = specify(other, calendar, own)
    shared = {"model": declared, "calendar": calendar, "source": source, "fitting": fitting}
    tasks = {str(k): shared | {"seeds": [seed, k]} for k in range(1, size + 1)}
    kept = None if folder is None else Path(folder).expanduser()
    workers, engine = workers_for(jobs, scheduler), engine_version(fitting)
    where: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "engine": engine}
    with Progress("calibrate", progress) as bar:
        done = run_tasks(simulate_and_fit, tasks, folder=kept, progress=bar, **where)
    if not done.results:
        raise EpibayesError(list(done.failures.values())[-1])

    numbers = pd.Index(list(map(int, done.results)), name="simulation")
    found = pd.DataFrame(done.results.values(), numbers)
    placed, held = (
        pd.DataFrame([*found[key]], numbers).dropna(axis=1) for key in ("ranks", "held")
    )
    columns = {"p_value": placed.apply(ranks.p_value), "coverage": held.mean()}
    table = pd.DataFrame(columns, placed.columns.rename("quantity"))
    table["passed"] = table["p_value"] > CHANCE / len(table)
    is_whole = len(done.failures) <= _MOST_LOST * size
    warnings = []
    if lost := int(np.sum(~found["converged"])):
        warnings.append(f"{lost} of {len(found)} fits did not converge. Their ranks are counted.")
    if done.failures:
        first = "Simulation {}: {}".format(*next(iter(done.failures.items())))
        warnings.append(f"{len(done.failures)} fits failed, and are left out. {first}")
    for warning in (warnings := [*warnings, *done.warnings]):
        warn(warning)
    return Calibration(
        model=declared.name,
        cases=calendar,
        ranks=placed,
        table=table,
        passed=is_whole and bool(table["passed"].all()),
        verdict=_verdict(declared.name, table, len(placed), is_whole),
        failures=done.failures,
        reused=done.reused,
        warnings=tuple(warnings),
        seed=seed,
    )


def simulate_and_fit(
    model: Model,
    calendar: CaseSeries,
    source: Specification,
    fitting: Mapping[str, Any],
    seeds: list[int],
) -> dict[str, Any]:
    """Counts that no fit takes are drawn again. Choosing by the counts alone biases no rank."""
    rng, further = np.random.default_rng(seeds), fitting.get("streams") or ()
    further = [further] if isinstance(further, Stream) else further
    for _ in range(_TRIES):
        _, truth, made = simulate_prior(source, 1, rng)
        cases, pairs = made[0].filled_in(calendar), zip(further, made[1:], strict=True)
        streams = [replace(each, cases=own.filled_in(each.cases)) for each, own in pairs]
        fitting = {**fitting, "streams": streams}
        with suppress(EpibayesError):
            check_totals(request_for(model, cases, fitting))
            break
    fitted = fit(model, cases, seed=int(rng.integers(2**31)), progress=False, **fitting)

    periods = fitted.labels_of("infectious_period")  # they rank as their rates do
    draws = {k: v for k, v in fitted.draws.items() if not (is_constant(v) or k in periods)}
    # It depends on the counts, so a fit that ignored them would fail it (Modrák and others 2025).
    specification = fitted.specification or source
    values = dict.fromkeys(fitted.draws, np.nan) | truth | specification.fixed
    for each, own, found in zip(specification.observations, made, fitted.streams, strict=True):
        terms = each.family.log_probability(own.counts, own.expected, values)[:, usable(own.cases)]
        for label in (label_of("log_likelihood", k) for k in (["", own.name] if further else [""])):
            truth[label] = truth.get(label, 0) + terms.sum()
            draws[label] = draws.get(label, 0) + found.log_likelihood.sum(axis=-1)
    true = {k: np.asarray(truth[k]).item() for k in draws if not np.isnan(truth.get(k, np.nan))}
    ends = {name: np.quantile(draws[name], INTERVAL) for name in true}
    return {
        "ranks": {name: ranks.rank_among(value, draws[name], rng) for name, value in true.items()},
        "held": {name: bool(ends[name][0] <= true[name] <= ends[name][1]) for name in true},
        "converged": fitted.converged,
    }


def _verdict(name: str, table: pd.DataFrame, size: int, is_whole: bool) -> str:
    if failed := list(table.index[~table["passed"]]):
        return (
            f"{name} is not calibrated: over {size} simulations, the ranks of {listed(failed)} are "
            "not uniform. The simulator and the likelihood differ, or the sampler is biased."
        )
    if not is_whole:
        return f"The calibration of {name} is not known: too many of its fits failed."
    said = f"{name} passes: over {size} simulations, all ranks stay within their bands."
    weak = f"So few show only a gross fault: raise {option('simulations')}."
    return f"{said} {weak}" if size < _ENOUGH else said
