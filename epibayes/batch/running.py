"""fit_each, compare_each and forecast_each: many regions, none of which can stop another."""

import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from epibayes.batch import regions
from epibayes.batch.pooling import check_poolable, pooled, refit_one, refit_tasks
from epibayes.batch.result import FAILED, OK, SUBFOLDER, Batch, file_stem
from epibayes.errors import EpibayesError, EpibayesWarning, listed
from epibayes.files import PathLike
from epibayes.forecasting.forecasting import check_settings
from epibayes.infer.fitting import check_arguments
from epibayes.model.catalogue import ModelLike, get_model
from epibayes.progress import Progress
from epibayes.series.cases import CaseSeries
from epibayes.tasks import Outcome, run_tasks, workers_for

ByRegion = Mapping[str, CaseSeries | EpibayesError]
_MOST_NAMED = 5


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
    check_arguments(fitting)
    declared = get_model(model)
    if pool:
        check_poolable(series, fitting)
    with tempfile.TemporaryDirectory() if pool and folder is None else nullcontext(folder) as kept:
        shared = {"model": declared, "fitting": _with_seed(fitting)}
        title = f"{declared.name} in each region"
        batch = _run(regions.fit_one, title, series, shared, kept, jobs, scheduler, progress)
        if pool:
            with Progress("pooling", progress) as bar:
                where = {"workers": workers_for(jobs, scheduler), "scheduler": scheduler}
                refit = partial(_refit, series, shared, batch.folder, where | {"progress": bar})
                batch = pooled(batch, refit, fitting.get("seed", 1), bar)
    if folder is None:
        batch = replace(batch, folder=None, table=batch.table.assign(file=""))
    return _warned(batch)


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
    check_arguments(fitting)
    if not isinstance(models, list | tuple) or len(models) < 2:
        raise EpibayesError("A comparison needs two or more models, as in ['sir', 'sirs'].")
    declared = list(map(get_model, models))
    shared = {"models": declared, "fitting": _with_seed(fitting)}
    title = f"{' against '.join(model.name for model in declared)} in each region"
    work = regions.compare_one
    return _warned(_run(work, title, series, shared, folder, jobs, scheduler, progress))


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
    asked = {"ahead": ahead, "model": declared, "threshold": threshold, "scenarios": scenarios}
    shared = {"asked": asked | {"seed": seed} | fitting, "hub": hub}
    title = f"The {declared.name if declared else 'default'} forecast for each region"
    work = regions.forecast_one
    return _warned(_run(work, title, series, shared, folder, jobs, scheduler, progress))


def _refit(
    series: ByRegion,
    shared: dict[str, Any],
    root: Any,
    where: dict[str, Any],
    nearer: Mapping[str, dict[str, str]],
    subfolder: str,
) -> dict[str, Path]:
    folder = root / SUBFOLDER / subfolder
    done = run_tasks(refit_one, refit_tasks(series, shared, nearer), folder=folder, **where)
    stems = {name: file_stem(name) for name in nearer}
    return {name: folder / f"{stem}.npz" for name, stem in stems.items() if done.results.get(stem)}


def _with_seed(fitting: Mapping[str, Any]) -> dict[str, Any]:
    """Spelling out the default must not redo the work."""
    return {"seed": 1, **fitting}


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
    where = {"workers": workers_for(jobs, scheduler), "scheduler": scheduler}
    with Progress("regions", progress) as bar:
        done = run_tasks(work, tasks, folder=root and root / SUBFOLDER, progress=bar, **where)
    if not done.results:
        raise EpibayesError(next(iter(done.failures.values()), str(next(iter(series.values())))))
    return _gathered(title, series, done, root)


def _is_entry(entry: tuple[object, object]) -> bool:
    return isinstance(entry[0], str) and isinstance(entry[1], CaseSeries | EpibayesError)


def _gathered(title: str, series: ByRegion, done: Outcome, root: Path | None) -> Batch:
    rows, panels, parts = {}, {}, dict[str, dict[str, pd.DataFrame]]()
    for name, cases in series.items():
        if not isinstance(cases, CaseSeries) or (stem := file_stem(name)) in done.failures:
            reason = done.failures.get(file_stem(name), str(cases))
            rows[name] = {"status": FAILED, "reason": " ".join(reason.split())}
            continue
        result = done.results[stem]
        file = f"{SUBFOLDER}/{stem}{result['file']}" if root and result["file"] else ""
        said = " ".join(text for text in result["warnings"] if text not in result["row"]["reason"])
        rows[name] = result["row"] | {
            "population": cases.population,
            "warnings": said,
            "file": file,
        }
        panels[name] = result["panel"]
        for kind, columns in result.get("tables", {}).items():
            parts.setdefault(kind, {})[name] = pd.DataFrame(columns)

    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="region"))
    texts = [name for name in ("verdict", "best", "warnings", "file") if name in table]
    table[texts] = table[texts].fillna("")
    last = ["population", "warnings", "file"]
    return Batch(
        title=title,
        table=table[[*table.columns.drop(last), *last]],
        tables={
            kind: pd.concat(each, names=["region"]).reset_index(0).reset_index(drop=True)
            for kind, each in parts.items()
        },
        reused=done.reused,
        folder=root,
        panels=panels,
    )


def _warned(batch: Batch) -> Batch:
    bad = batch.table[batch.table["status"] != OK]
    said = [f"{name} {_PAST[row['status']]}: {row['reason']}" for name, row in bad.iterrows()]
    if len(said) > _MOST_NAMED + 1:
        rest = listed(bad.index[_MOST_NAMED:][:20]) + " and more" * (len(said) > _MOST_NAMED + 20)
        said[_MOST_NAMED:] = [f"Also not ok: {rest}. The table has each reason."]
    names = batch.table.index
    if twins := list(names[names.str.casefold().duplicated(keep=False)]):
        said.append(f"Names that differ only in case are separate regions: {listed(twins[:6])}.")
    batch = replace(batch, warnings=(*said, *batch.warnings))
    for warning in batch.warnings:
        warnings.warn(warning, EpibayesWarning, stacklevel=3)
    return batch


_PAST = {FAILED: "failed", "unconverged": "did not converge"}
