"""fit_each, compare_each and forecast_each: many regions, none of which can stop another."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from epibayes.batch.one_region import WORK, own_inputs
from epibayes.batch.pooling import check_poolable, pooled
from epibayes.batch.result import Batch, Kind, file_stem
from epibayes.batch.table import gathered, warned
from epibayes.engine.backends.versions import engine_version
from epibayes.errors import EpibayesError
from epibayes.files import PathLike
from epibayes.forecasting.forecast import check_settings
from epibayes.forecasting.scenarios import Scenarios
from epibayes.inference.fitting import without_defaults
from epibayes.model.compartments.catalogue import ModelLike, get_model
from epibayes.progress import Progress
from epibayes.series.cases import CaseSeries
from epibayes.tasks import run_tasks, workers_for

ByRegion = Mapping[str, CaseSeries | EpibayesError]


def fit_each(
    model: ModelLike,
    series: ByRegion,
    *,
    pool: bool = False,
    folder: PathLike | None = None,
    jobs: int | None = None,
    scheduler: object = None,
    progress: bool | None = None,
    **fitting: object,
) -> Batch:
    """Fit a model to each region. Each gets the draws that `fit` gives it with the same seed.

    Args:
        model: as in `fit`.
        series: by name, as from `read_cases_by`.
        pool: let the regions' rates come from one distribution, which is estimated too.
        folder: keeps each region's fit. A later run does only what is missing or changed.
        jobs: how many processes; by default one for each core. The result is the same.
        scheduler: a Dask scheduler's address, or a Client, to run on instead.
        progress: show a bar. By default, in a terminal or a notebook.
        **fitting: the arguments of `fit`. Wherever a stream or a covariate takes a series, a dict
            by region gives each its own, as in
            `eb.Stream(eb.read_cases_by(file, "town", count="deaths"), "death")`.

    Returns:
        A row for each region. One that cannot be read or fitted has its reason there.

    Raises:
        EpibayesError: if no region could be fitted, or too few to pool.

    Examples:
        >>> import epibayes as eb
        >>> batch = eb.fit_each("sir", {"school": eb.dataset("boarding-school")})
        >>> print(batch.table.loc["school", "R0"].round(1))
        3.2
    """
    declared = get_model(model)
    title, shared = f"{declared.name} in each region", {"model": declared}
    return _run("regions", title, series, shared, fitting, folder, jobs, scheduler, progress, pool)


def compare_each(
    models: Sequence[ModelLike],
    series: ByRegion,
    *,
    folder: PathLike | None = None,
    jobs: int | None = None,
    scheduler: object = None,
    progress: bool | None = None,
    **fitting: object,
) -> Batch:
    """Compare models in each region.

    Args:
        models: two or more.
        series, folder, jobs, scheduler, progress: as in `fit_each`.
        **fitting: as in `fit_each`. A prior or a fixed value goes to each model that has the
            parameter.

    Returns:
        A row for each region, with its `best` model; and the table 'ranking'.

    Raises:
        EpibayesError: if there are too few models, or no region could be fitted.

    Examples:
        >>> import epibayes as eb
        >>> series = {"school": eb.dataset("boarding-school")}
        >>> print(eb.compare_each(["sir", "sis"], series).table.loc["school", "best"])
        sir
    """
    if not isinstance(models, list | tuple) or len(models) < 2:
        raise EpibayesError("A comparison needs two or more models, as in ['sir', 'sirs'].")
    shared = {"models": list(map(get_model, models))}
    title = f"{' against '.join(model.name for model in shared['models'])} in each region"
    return _run("comparisons", title, series, shared, fitting, folder, jobs, scheduler, progress)


def forecast_each(
    series: ByRegion,
    ahead: int = 4,
    *,
    model: ModelLike | None = None,
    threshold: float | None = None,
    scenarios: Scenarios | None = None,
    hub: Mapping[str, object] | None = None,
    folder: PathLike | None = None,
    jobs: int | None = None,
    scheduler: object = None,
    seed: int = 1,
    progress: bool | None = None,
    **fitting: object,
) -> Batch:
    """Forecast each region.

    Args:
        series, folder, jobs, scheduler, progress: as in `fit_each`.
        ahead, model, threshold, scenarios, seed: as in `forecast`.
        hub: the `target` and `reference_date` of `to_hub`, or just {}, for a table 'hub'.
        **fitting: with `model`, as in `fit_each`.

    Returns:
        A row for each region, and the table 'forecast'. Scenarios add 'averted', and streams
            'forecast_streams' and 'averted_streams'.

    Raises:
        EpibayesError: if the options do not go together, or no region could be forecast.

    Examples:
        >>> import epibayes as eb
        >>> batch = eb.forecast_each({"Delft": eb.dataset("delft")}, ahead=7)
        >>> len(batch.tables["forecast"])
        7
    """
    fitting["seed"] = check_settings(model, seed, fitting)
    declared = None if model is None else get_model(model)
    shared: dict[str, Any] = {"model": declared, "ahead": ahead, "hub": hub}
    shared |= {"threshold": threshold, "scenarios": scenarios or None}
    title = f"The {declared.name if declared else 'default'} forecast for each region"
    return _run("forecasts", title, series, shared, fitting, folder, jobs, scheduler, progress)


def _run(
    kind: Kind,
    title: str,
    series: ByRegion,
    shared: dict[str, Any],
    fitting: Mapping[str, Any],
    folder: PathLike | None,
    jobs: int | None,
    scheduler: object,
    progress: bool | None,
    pool: bool = False,
) -> Batch:
    given = series.items() if isinstance(series, Mapping) else ()
    is_right = [isinstance(k, str) and isinstance(v, CaseSeries | EpibayesError) for k, v in given]
    if not (is_right and all(is_right)):
        raise EpibayesError(
            "Expected a dict with a CaseSeries for each region's name.\n"
            "Get one from eb.read_cases_by(file, COLUMN, populations=...)."
        )
    if pool:
        check_poolable(len(series), fitting)
    fitting, shared = without_defaults(fitting), {**shared, "keep": pool or folder is not None}
    tasks, unread = {}, {}
    for name, cases in series.items():
        try:
            tasks[file_stem(name)] = shared | own_inputs(name, cases, fitting)
        except EpibayesError as error:
            unread[file_stem(name)] = str(error)
    workers, engine = workers_for(jobs, scheduler), engine_version(fitting)
    run = partial(run_tasks, workers=workers, scheduler=scheduler, engine=engine)
    scratch = TemporaryDirectory() if pool and folder is None else nullcontext(folder)
    with scratch as kept, Progress("regions", progress) as bar:
        root = None if kept is None else Path(kept).expanduser()
        done = run(WORK[kind], tasks, folder=root and root / kind, progress=bar)
        batch = gathered(kind, title, series, replace(done, failures=done.failures | unread), root)
        if pool and done.unsaved:
            unpooled = "The estimates are not pooled, because pooling reads the saved fits."
            batch = replace(batch, warnings=(*batch.warnings, unpooled))
        elif pool:
            batch = pooled(batch, tasks, run, fitting.get("seed", 1), bar)
    if folder is None:
        batch = replace(batch, folder=None, table=batch.table.assign(file=""))
    return warned(batch, done)
