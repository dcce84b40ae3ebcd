"""backtest: forecasts from past dates, on what was known then, against what came."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epibayes.arguments import whole
from epibayes.engine.backends.versions import engine_version
from epibayes.errors import EpibayesError, listed, warn
from epibayes.files import PathLike
from epibayes.forecasting import scores
from epibayes.forecasting.backtesting import origins
from epibayes.forecasting.backtesting.result import COVERED, Backtest
from epibayes.forecasting.forecast import check_settings, forecast
from epibayes.forecasting.periods import periods_after, periods_within
from epibayes.forecasting.result import bands
from epibayes.inference.fitting import change_dates, without_defaults
from epibayes.model.compartments.catalogue import ModelLike, get_model
from epibayes.model.stream import name_of
from epibayes.model.time_varying import columns_in
from epibayes.progress import Progress
from epibayes.series.cases import DAY, CaseSeries
from epibayes.series.quality import some_dates
from epibayes.spelling import either, option
from epibayes.tasks import Outcome, run_tasks, workers_for

_WORTH_A_PROCESS = 20  # default forecasts, which together take as long as starting one


def backtest(
    data: CaseSeries | Mapping[date, CaseSeries] | Mapping[str, CaseSeries],
    ahead: int = 4,
    *,
    model: ModelLike | None = None,
    first: str | date | None = None,
    last: str | date | None = None,
    every: int | None = None,
    truth: CaseSeries | None = None,
    folder: PathLike | None = None,
    jobs: int | None = None,
    scheduler: object = None,
    cores: int | None = None,
    seed: int = 1,
    progress: bool | None = None,
    **fitting: object,
) -> Backtest:
    """Forecast from past dates, the origins, and score each forecast beside a flat baseline.

    Args:
        data: a series, which is cut at each origin; or by date the series as it was known then.
        ahead, model, seed: as in `forecast`.
        first, last: the earliest and latest origin.
        every: take every so many periods or vintages. By default 7 of a daily series, else all.
        truth: the counts to score against; by default the series, or its last vintage.
        folder, jobs, scheduler, progress: as in `fit_each`.
        cores: another name for `jobs`.
        **fitting: with `model`, any other argument of `fit`. Each of the `streams` is cut at the
            origin too, and is scored against its own later counts.

    Returns:
        The scores of the first series. Its `streams` has those of each further one.

    Raises:
        EpibayesError: if no origin is followed by a count, or no forecast could be made.

    Examples:
        >>> import epibayes as eb
        >>> backtest = eb.backtest(eb.dataset("delft"), ahead=7, every=14)
        >>> print(backtest.summary().loc["all", "relative_wis"] < 1)
        True
    """
    seed = check_settings(model, seed, fitting)
    declared = None if model is None else get_model(model)
    for name, value in (("every", every), ("cores", cores)):
        whole(name, 1 if value is None else value, 1)
    series = data if isinstance(data, CaseSeries) else origins.by_date(data)
    if truth is None:
        truth = series if isinstance(series, CaseSeries) else series[max(series)]
    if not isinstance(truth, CaseSeries):
        raise EpibayesError(f"truth must be a CaseSeries; found a {type(truth).__name__}.")
    known = origins.known_at_each(series, first, last, every)
    _check_fitting(fitting, truth, has_vintages=series is not data)
    periods = {day: periods_after(cases, ahead) for day, cases in known.items()}
    unmatched = _unmatched(truth, periods.values())
    tasks: dict[str, dict[str, Any]] = {
        str(day): {"cases": replace(cases, name="the series"), "ahead": int(ahead)}
        | {"model": declared, "seed": seed, "fitting": origins.as_known(fitting, cases, day)}
        for day, cases in known.items()
        if np.isfinite(_observed(truth, *periods[day])).any()
    }
    if not tasks:
        remedy = unmatched or [f"Choose an earlier {option('first')}, or give a longer series."]
        raise EpibayesError(
            f"No origin in {truth.name} is followed by a count to score against.\n{remedy[0]}"
        )

    worthwhile = len(tasks) // (1 if declared else _WORTH_A_PROCESS)
    workers = workers_for(cores if jobs is None else jobs, scheduler, worthwhile)
    where: dict[str, Any] = {"workers": workers if workers > 1 else 0, "scheduler": scheduler}
    where["folder"] = None if folder is None else Path(folder).expanduser()
    with Progress("backtest", progress) as bar:
        done = run_tasks(forecast_at, tasks, progress=bar, engine=engine_version(fitting), **where)
    if not done.results:
        raise EpibayesError(list(done.failures.values())[-1])

    truths = {"": truth} | {name_of(each): each.cases for each in origins.streams_in(fitting)}
    scored: dict[str, list[pd.DataFrame]] = {name: [] for name in truths}
    for origin, made in done.results.items():
        then = {name_of(each): each.cases for each in tasks[origin]["fitting"]["streams"]}
        then[""] = tasks[origin]["cases"]
        for name, own in made["paths"].items():
            if len(table := _scored(origin, then[name], truths[name], own, seed)):
                scored[name].append(table.assign(converged=made["converged"]))
    said = (*unmatched, *_warnings(done, fitting), *done.warnings)
    if unscored := [name for name, tables in scored.items() if not tables]:
        said += (f"No count of {listed(unscored)} follows an origin, so it has no scores.",)
    for warning in said:
        warn(warning)
    about = declared.name if declared else "default", done.failures, done.reused, said
    joined = {name: pd.concat(each, ignore_index=True) for name, each in scored.items() if each}
    results = {name: Backtest(truths[name], each, *about, name) for name, each in joined.items()}
    return replace(results.pop(""), streams=results)


def _check_fitting(fitting: Mapping[str, Any], truth: CaseSeries, has_vintages: bool) -> None:
    """What no single origin would notice."""
    streams = origins.streams_in(fitting)
    last = max(each.end[-1] for each in [truth, *(each.cases for each in streams)])
    if late := [day for day in change_dates(fitting.get("changes")) if day > last]:
        raise EpibayesError(
            f"The change date {late[0]} is outside the data, which end on {last}.\nDrop it."
        )
    if (fitting.get("incomplete") and not has_vintages) or any(s.incomplete for s in streams):
        vintages = either(command_line="--as-of", python="eb.read_vintages")
        raise EpibayesError(
            f"At a past origin these counts are complete, so {option('incomplete')} would inflate "
            f"them.\nLeave it out. For the first series, {vintages} gives the counts as known then."
        )


def forecast_at(cases: CaseSeries, fitting: dict[str, Any], **settings: Any) -> dict[str, Any]:
    """One origin's task. It is not scored here, so that a revised truth needs no new fit."""
    made = forecast(cases, **settings, **without_defaults(fitting), progress=False)
    every = {"": made, **made.streams}.items()
    paths = {name: ([*map(str, v.end)], v.paths.T.astype(np.int64).tolist()) for name, v in every}
    return {"converged": made.converged, "paths": paths}


def _unmatched(truth: CaseSeries, periods: Iterable[tuple[np.ndarray, np.ndarray]]) -> list[str]:
    """A forecast goes on in the series' usual rhythm, which the reports may not have kept."""
    had = set(zip(truth.start, truth.end, strict=True))
    due = [period for each in periods for period in zip(*each, strict=True)]
    due = [(start, end) for start, end in due if truth.start[0] <= start and end <= truth.end[-1]]
    if not (lost := sum(period not in had for period in due)):
        return []
    return [
        f"{lost} of {len(due)} forecasts are not scored, because the counts that came cover other "
        f"days than they do. {option('weekly', True, of='read_cases')} gives periods of one length."
    ]


def _observed(truth: CaseSeries, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """NaN unless the truth has just that period, with a count that is no correction."""
    row = np.searchsorted(truth.end, end).clip(max=len(truth) - 1)
    is_same = (truth.end[row] == end) & (truth.start[row] == start)
    return np.where(is_same & (truth.count[row] >= 0), truth.count[row], np.nan)


def _scored(
    origin: str, known: CaseSeries, truth: CaseSeries, made: list[Any], seed: int
) -> pd.DataFrame:
    """The periods after the last that was `known`.

    `made` has the last days of the forecast's periods, and their paths. Those of a stream that
    lags behind the first series begin later than its next period.
    """
    ends, since = np.array(made[0], "M8[D]"), known.end[~np.isnan(known.count)][-1] + DAY
    start, end = periods_within(known, since, max(since, ends[-1]))
    paths = np.array(made[1], dtype=float)[np.searchsorted(ends[:-1], end)].T
    observed = np.where(np.isin(end, ends), _observed(truth, start, end), np.nan)
    columns = {"origin": np.datetime64(origin), "horizon": np.arange(len(end)) + 1, "end": end}
    columns |= {"observed": observed, **bands(paths)}
    flat = scores.baseline_paths(known, start, end, seed)
    for prefix, draws in (("", paths), ("baseline_", flat)):
        columns[f"{prefix}wis"] = scores.weighted_interval_score(scores.quantiles(draws), observed)
        columns[f"{prefix}crps"] = scores.crps(draws, observed)
    columns |= {f"covered_{size}": scores.covers(paths, observed, size) for size in COVERED}
    return pd.DataFrame(columns | {"bias": scores.bias(paths, observed)})[np.isfinite(observed)]


def _warnings(done: Outcome, fitting: Mapping[str, Any]) -> Iterator[str]:
    if failures := done.failures:
        reason = " ".join(next(iter(failures.values())).split())
        yield f"No forecast, so no score, for {some_dates(np.array([*failures]))}: {reason}"
    if doubtful := [day for day, made in done.results.items() if not made["converged"]]:
        yield f"The fit did not converge for {some_dates(np.array(doubtful))}; it is scored."
    if columns_in(fitting.get("covariates")):
        yield "Each forecast knew the covariates' later values, which flatters the scores."
