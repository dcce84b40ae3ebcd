"""fit_each, compare_each and forecast_each: many regions, none of which can stop another."""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from epibayes.batch import one_region as regions
from epibayes.batch.pooling import check_poolable, pooled, refit_one, refit_tasks
from epibayes.batch.result import Batch, file_stem
from epibayes.batch.table import ByRegion, gathered, warned
from epibayes.engine.backends.versions import engine_version
from epibayes.errors import EpibayesError
from epibayes.files import NotSaved, PathLike
from epibayes.forecasting.forecast import check_settings
from epibayes.inference.fitting import without_defaults
from epibayes.model.compartments.catalogue import ModelLike, get_model
from epibayes.progress import Progress
from epibayes.series.cases import CaseSeries
from epibayes.tasks import run_tasks, workers_for

# One folder can hold a fit, a comparison and a forecast, and none undoes another's work.
_SUBFOLDERS: dict[Any, str] = {
    regions.fit_one: "regions",
    regions.compare_one: "comparisons",
    regions.forecast_one: "forecasts",
}


def fit_each(
    model: ModelLike,
    series: ByRegion,
    *,
    pool: bool = False,
    folder: PathLike | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
    **fitting: Any,
) -> Batch:
    """Fit a model to each region. Each gets the draws that `fit` gives it with the same seed.

    Args:
        series: by name, as from `read_cases_by`.
        pool: let the regions' rates come from one distribution, which is estimated too.
        folder: keeps each region's fit. A later run does only what is missing or changed.
        jobs: how many processes; by default one for each core. The result is the same.
        scheduler: a Dask scheduler's address, or a Client, to run on instead.
        fitting: the arguments of `fit`.
    """
    declared = get_model(model)
    if pool:
        check_poolable(series, fitting)
    with tempfile.TemporaryDirectory() if pool and folder is None else nullcontext(folder) as kept:
        shared = {"model": declared, "fitting": without_defaults(fitting)}
        title = f"{declared.name} in each region"
        batch = _run(regions.fit_one, title, series, shared, kept, jobs, scheduler, progress)
        if pool and any(isinstance(warning, NotSaved) for warning in batch.warnings):
            unpooled = "The estimates are not pooled, because pooling reads the saved fits."
            batch = replace(batch, warnings=(*batch.warnings, unpooled))
        elif pool:
            with Progress("pooling", progress) as bar:
                where = _where(jobs, scheduler, fitting) | {"progress": bar}
                refit = partial(_refit, series, shared, batch.folder, where)
                batch = pooled(batch, refit, fitting.get("seed", 1), bar)
    if folder is None:
        batch = replace(batch, folder=None, table=batch.table.assign(file=""))
    return warned(batch)


def compare_each(
    models: Sequence[ModelLike],
    series: ByRegion,
    *,
    folder: PathLike | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
    **fitting: Any,
) -> Batch:
    """Compare models in each region. The arguments are as in `fit_each`.

    A prior or a fixed value goes to each model that has the parameter.
    """
    if not isinstance(models, list | tuple) or len(models) < 2:
        raise EpibayesError("A comparison needs two or more models, as in ['sir', 'sirs'].")
    declared = list(map(get_model, models))
    shared = {"models": declared, "fitting": without_defaults(fitting)}
    title = f"{' against '.join(model.name for model in declared)} in each region"
    work = regions.compare_one
    return warned(_run(work, title, series, shared, folder, jobs, scheduler, progress))


def forecast_each(
    series: ByRegion,
    ahead: int = 4,
    *,
    model: ModelLike | None = None,
    threshold: float | None = None,
    scenarios: Any = None,
    hub: Mapping[str, Any] | None = None,
    folder: PathLike | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    seed: int = 1,
    progress: bool | None = None,
    **fitting: Any,
) -> Batch:
    """Forecast each region. The arguments are as in `forecast` and `fit_each`.

    With `hub`, the `target` and `reference_date` of `to_hub` or just {}, there is a table 'hub'.
    """
    check_settings(model, seed, fitting)
    declared = None if model is None else get_model(model)
    asked = {
        "ahead": ahead,
        "model": declared,
        "threshold": threshold,
        "scenarios": scenarios or None,
    }
    shared = {"asked": asked | {"seed": seed} | without_defaults(fitting), "hub": hub}
    title = f"The {declared.name if declared else 'default'} forecast for each region"
    work = regions.forecast_one
    return warned(_run(work, title, series, shared, folder, jobs, scheduler, progress))


def _where(jobs: int | None, scheduler: Any, fitting: Mapping[str, Any]) -> dict[str, Any]:
    workers = workers_for(jobs, scheduler)
    return {"workers": workers, "scheduler": scheduler, "engine": engine_version(fitting)}


def _refit(
    series: ByRegion,
    shared: dict[str, Any],
    root: Any,
    where: dict[str, Any],
    nearer: Mapping[str, dict[str, str]],
    subfolder: str,
) -> dict[str, Path]:
    folder = root / _SUBFOLDERS[regions.fit_one] / subfolder
    done = run_tasks(refit_one, refit_tasks(series, shared, nearer), folder=folder, **where)
    stems = {name: file_stem(name) for name in nearer}
    usable = {stem for stem, converged in done.results.items() if converged} - {*done.unsaved}
    return {name: folder / f"{stem}.npz" for name, stem in stems.items() if stem in usable}


def _run(
    work: Callable[..., Any],
    title: str,
    series: ByRegion,
    shared: dict[str, Any],
    folder: PathLike | None,
    jobs: int | None,
    scheduler: Any,
    progress: bool | None,
) -> Batch:
    if not (isinstance(series, Mapping) and series and all(map(_is_entry, series.items()))):
        raise EpibayesError(
            "Expected a dict with a CaseSeries for each region's name.\n"
            "Get one from eb.read_cases_by(file, COLUMN, populations=...)."
        )
    root = None if folder is None else Path(folder).expanduser()
    tasks = {
        # Notes may tell of rows outside the window, which change no result.
        file_stem(name): shared | {"cases": replace(cases, name=name, notes=()), "keep": bool(root)}
        for name, cases in series.items()
        if isinstance(cases, CaseSeries)
    }
    where = _where(jobs, scheduler, shared.get("asked") or shared["fitting"])
    with Progress("regions", progress) as bar:
        done = run_tasks(
            work, tasks, folder=root and root / _SUBFOLDERS[work], progress=bar, **where
        )
    if not done.results:
        raise EpibayesError(next(iter(done.failures.values()), str(next(iter(series.values())))))
    return gathered(title, series, done, root, _SUBFOLDERS[work])


def _is_entry(entry: tuple[object, object]) -> bool:
    return isinstance(entry[0], str) and isinstance(entry[1], CaseSeries | EpibayesError)
