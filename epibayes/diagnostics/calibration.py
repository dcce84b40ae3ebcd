"""calibrate: simulation-based calibration (Talts and others 2018)."""

import textwrap
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epibayes.arguments import whole
from epibayes.diagnostics import ranks
from epibayes.diagnostics.prior_simulation import calendar_of, imagine, posed
from epibayes.engine.backends.versions import engine_version
from epibayes.errors import EpibayesError, listed, warn
from epibayes.files import PathLike
from epibayes.inference.fitting import fit, request_for, shared_out
from epibayes.inference.population_check import check_totals
from epibayes.model.compartments.catalogue import ModelLike, get_model
from epibayes.model.compartments.declaration import Model
from epibayes.model.families import OVERDISPERSION, log_probability
from epibayes.model.specification import Specification
from epibayes.progress import Progress
from epibayes.results.draws import INTERVAL, base_name, is_constant
from epibayes.series.cases import CaseSeries, usable
from epibayes.tasks import run_tasks, workers_for
from epibayes.text import Rows, html_summary, text_table

CHANCE = 0.01  # that a sound model fails, over all its quantities together
_TRIES, _MOST_LOST, _ENOUGH = 200, 0.05, 100


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Calibration:
    """What `calibrate` returns.

    Attributes:
        ranks: a row for each simulation: how many of 99 draws lie below each true value.
        table: for each quantity its `p_value`, the `coverage` of its 95% interval, and `passed`.
        passed: whether every quantity did, with at most 5% of the simulations lost.
        failures: by simulation, why its fit gave nothing.
    """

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

    def __repr__(self) -> str:
        return f"{textwrap.fill(self.verdict, 88)}\n\n{text_table(calibration_rows(self))}"

    def _repr_html_(self) -> str:
        return html_summary(self.verdict, calibration_rows(self), self.warnings)


def calibrate(
    model: ModelLike,
    cases: CaseSeries | None = None,
    *,
    simulator: ModelLike | None = None,
    population: float | None = None,
    days: int | None = None,
    observe: str | None = None,
    simulations: int = 100,
    folder: PathLike | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    seed: int = 1,
    progress: bool | None = None,
    **fitting: Any,
) -> Calibration:
    """Fit outbreaks drawn from the priors, and test that the truth ranks evenly among the draws.

    Args:
        cases, population, days, observe, fitting: as in `prior_predictive`.
        simulator: another model to draw the outbreaks from, with its own noise.
        folder, jobs, scheduler: as in `fit_each`. More simulations keep the earlier ones.
    """
    calendar = calendar_of(cases, {"population": population, "days": days, "observe": observe})
    size, seed = whole("simulations", simulations, 10, 100_000), whole("seed", seed, 0)
    declared = get_model(model)
    source = posed(declared, calendar, fitting)
    if simulator is not None:
        other, own = shared_out([declared, get_model(simulator)], fitting | {"noise": None})[1]
        source = posed(other, calendar, own)
    shared = {"model": declared, "calendar": calendar, "source": source, "fitting": fitting}
    tasks = {str(k): shared | {"seeds": [seed, k]} for k in range(1, size + 1)}
    kept = None if folder is None else Path(folder).expanduser()
    where = {"workers": workers_for(jobs, scheduler), "scheduler": scheduler}
    where["engine"] = engine_version(fitting)
    with Progress("calibrate", progress) as bar:
        done = run_tasks(simulate_and_fit, tasks, folder=kept, progress=bar, **where)
    if not done.results:
        raise EpibayesError(list(done.failures.values())[-1])

    numbers = pd.Index(list(map(int, done.results)), name="simulation")
    placed, held = (
        pd.DataFrame([each[key] for each in done.results.values()], numbers).dropna(axis=1)
        for key in ("ranks", "held")
    )
    table = pd.DataFrame({"p_value": placed.apply(ranks.p_value), "coverage": held.mean()})
    table = table.loc[placed.columns].rename_axis("quantity")
    table["passed"] = table["p_value"] > CHANCE / len(table)
    is_whole = len(done.failures) <= _MOST_LOST * size
    result = Calibration(
        model=declared.name,
        cases=calendar,
        ranks=placed,
        table=table,
        passed=is_whole and bool(table["passed"].all()),
        verdict=_verdict(declared.name, table, len(placed), is_whole),
        failures=done.failures,
        reused=done.reused,
        warnings=(*_warnings(done.results, done.failures), *done.warnings),
        seed=seed,
    )
    for warning in result.warnings:
        warn(warning)
    return result


def simulate_and_fit(
    model: Model,
    calendar: CaseSeries,
    source: Specification,
    fitting: Mapping[str, Any],
    seeds: list[int],
) -> dict[str, Any]:
    """Counts that no fit takes are drawn again. Choosing by the counts alone biases no rank."""
    rng, used = np.random.default_rng(seeds), usable(calendar)
    for _ in range(_TRIES):
        made = imagine(source, 1, rng)
        counts = made.counts[0, used]
        cases = replace(calendar, count=np.where(used, made.counts[0], np.nan))
        if 0 < counts.max() <= source.process.population:
            with suppress(EpibayesError):
                check_totals(request_for(model, cases, fitting))
                break
    fitted = fit(model, cases, seed=int(rng.integers(2**31)), progress=False, **fitting)

    truth = {k: v for k, v in made.quantities.items() if base_name(k) != "infectious_period"}
    draws = {name: values for name, values in fitted.draws.items() if not is_constant(values)}
    # It depends on the counts, so a fit that ignored them would fail it (Modrák and others 2025).
    noise = fitted.stated_values | {name: truth.get(name, np.nan) for name in fitted.draws}
    height = log_probability(counts, made.expected[0, used], noise.get(OVERDISPERSION)).sum()
    if not np.isnan(height):
        truth["log_likelihood"], draws["log_likelihood"] = height, fitted.log_likelihood.sum(-1)
    true = {name: np.asarray(truth[name]).item() for name in draws if name in truth}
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
    weak = " So few would show only a gross fault: raise --simulations." * (size < _ENOUGH)
    return f"{name} passes: over {size} simulations, all ranks stay within their bands.{weak}"


def _warnings(results: Mapping[str, Any], failures: Mapping[str, str]) -> Iterator[str]:
    if unconverged := sum(not each["converged"] for each in results.values()):
        yield f"{unconverged} of {len(results)} fits did not converge. Their ranks are counted."
    if failures:
        name, reason = next(iter(failures.items()))
        yield f"{len(failures)} fits failed, and are left out. Simulation {name}: {reason}"


def calibration_rows(calibration: Calibration) -> Rows:
    rows = [
        [name, f"{p:.2g}", f"{coverage:.1%}", "passed" if passed else "FAILED"]
        for name, p, coverage, passed in calibration.table.itertuples()
    ]
    return [["quantity", "p-value", "95% interval holds it", "result"], *rows]
