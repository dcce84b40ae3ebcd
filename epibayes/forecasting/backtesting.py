"""backtest: forecasts from past dates, on what was known then, against what came."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epibayes import machine
from epibayes.errors import EpibayesError, EpibayesWarning
from epibayes.files import PathLike
from epibayes.forecasting import scores
from epibayes.forecasting.baseline import baseline_paths
from epibayes.forecasting.forecasting import check_settings, forecast
from epibayes.forecasting.origins import known_at_each, truth_of
from epibayes.forecasting.periods import check_ahead, first_periods, periods_after
from epibayes.forecasting.record import COVERED, Backtest
from epibayes.forecasting.result import BANDS
from epibayes.model.catalogue import ModelLike, get_model
from epibayes.progress import Progress
from epibayes.series.cases import CaseSeries
from epibayes.series.options import as_day
from epibayes.series.quality import some_dates
from epibayes.tasks import run_tasks

_WORTH_A_PROCESS = 20  # default forecasts, which together take as long as starting one


def backtest(
    data: CaseSeries | Mapping[Any, CaseSeries],
    ahead: int = 4,
    *,
    model: ModelLike | None = None,
    first: str | date | None = None,
    last: str | date | None = None,
    every: int | None = None,
    truth: CaseSeries | None = None,
    folder: PathLike | None = None,
    cores: int | None = None,
    seed: int = 1,
    progress: bool | None = None,
    **fitting: Any,
) -> Backtest:
    """Forecast from past dates, the origins, and score each forecast beside a flat baseline.

    Args:
        data: a series, which is cut at each origin; or by date the series as it was known then.
        ahead, model, seed, fitting: as in `forecast`.
        first, last: the earliest and latest origin.
        every: take every so many periods or vintages. By default 7 of a daily series, else all.
        truth: the counts to score against; by default the series, or its last vintage.
        folder: keeps each origin's forecast. A later run does only what is missing or changed.
        cores: how many processes; by default one for each core. The result is the same.
    """
    check_settings(model, seed, fitting)
    for name, value in (("every", every), ("cores", cores)):
        if value is not None and (not isinstance(value, Integral) or value < 1):
            raise EpibayesError(f"{name} must be a whole number, 1 or more; found {value!r}.")
    ahead, declared = check_ahead(ahead), None if model is None else get_model(model)
    truth, known = truth_of(data, truth), known_at_each(data, first, last, every)
    observed = {day: _observed(truth, *periods_after(known[day], ahead)) for day in known}
    known = {day: cases for day, cases in known.items() if np.isfinite(observed[day]).any()}
    if not known:
        raise EpibayesError(
            f"No origin in {truth.name} is followed by a count to score against.\n"
            "Choose an earlier --first, or give a longer series."
        )

    shared = {"ahead": ahead, "model": declared, "seed": int(seed)}
    tasks = {
        # Notes and names say nothing to a forecast, and may tell of later rows.
        str(day): {"cases": replace(cases, name="the series", notes=())}
        | shared
        | {"fitting": _as_known(fitting, cases, day)}
        for day, cases in known.items()
    }
    workers = cores or min(machine.cores(), len(tasks) // (1 if declared else _WORTH_A_PROCESS))
    kept = None if folder is None else Path(folder).expanduser()
    with Progress("backtest", progress) as bar:
        done = run_tasks(forecast_at, tasks, folder=kept, workers=workers, progress=bar)
    if not done.results:
        raise EpibayesError(list(done.failures.values())[-1])

    tables = [
        _scored(day, cases, done.results[str(day)], observed[day], seed)
        for day, cases in known.items()
        if str(day) in done.results
    ]
    result = Backtest(
        cases=truth,
        model=declared.name if declared else "default",
        scores=pd.concat(tables, ignore_index=True),
        failures=done.failures,
        reused=done.reused,
        warnings=_warnings(done.results, done.failures, fitting),
    )
    for warning in result.warnings:
        warnings.warn(warning, EpibayesWarning, stacklevel=2)
    return result


def forecast_at(cases: CaseSeries, fitting: dict[str, Any], **settings: Any) -> dict[str, Any]:
    """One origin's task. It is not scored here, so that a revised truth needs no new fit."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EpibayesWarning)
        made = forecast(cases, **settings, **fitting, progress=False)
    return {"converged": made.converged, "paths": made.paths.T.astype(np.int64).tolist()}


def _as_known(fitting: Mapping[str, Any], cases: CaseSeries, day: np.datetime64) -> dict[str, Any]:
    """Without the change dates and the further streams' counts that were still to come."""
    known = dict(fitting)
    if (changes := known.get("changes")) is not None:
        is_one = isinstance(changes, str) or not hasattr(changes, "__len__")
        days = map(as_day, [changes] if is_one else changes)
        known["changes"] = [str(change) for change in days if change < cases.end[-1]]
    if streams := known.get("streams"):
        streams = streams if isinstance(streams, list | tuple) else [streams]
        if not all(isinstance(getattr(each, "cases", None), CaseSeries) for each in streams):
            raise EpibayesError("streams must be a list of eb.Stream, each with its CaseSeries.")
        sizes = [int(np.sum(each.cases.end <= day)) for each in streams]
        known["streams"] = [
            replace(each, cases=replace(first_periods(each.cases, size), notes=()))
            for each, size in zip(streams, sizes, strict=True)
            if size
        ]
    return known


def _observed(truth: CaseSeries, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """NaN unless the truth has just that period, with a count that is no correction."""
    row = np.searchsorted(truth.end, end).clip(max=len(truth) - 1)
    is_same = (truth.end[row] == end) & (truth.start[row] == start)
    return np.where(is_same & (truth.count[row] >= 0), truth.count[row], np.nan)


def _scored(
    day: np.datetime64, cases: CaseSeries, made: dict[str, Any], observed: np.ndarray, seed: int
) -> pd.DataFrame:
    paths = np.array(made["paths"], dtype=float).T
    start, end = periods_after(cases, len(observed))
    columns = {"origin": day, "horizon": np.arange(len(end)) + 1, "end": end, "observed": observed}
    columns |= dict(zip(BANDS, scores.quantiles(paths, np.array([*BANDS.values()])), strict=True))
    for prefix, draws in (("", paths), ("baseline_", baseline_paths(cases, start, end, seed))):
        columns[f"{prefix}wis"] = scores.weighted_interval_score(scores.quantiles(draws), observed)
        columns[f"{prefix}crps"] = scores.crps(draws, observed)
    columns |= {f"covered_{size}": scores.covers(paths, observed, size) for size in COVERED}
    columns |= {"bias": scores.bias(paths, observed), "converged": made["converged"]}
    return pd.DataFrame(columns)[np.isfinite(observed)]


def _warnings(
    results: Mapping[str, Any], failures: Mapping[str, str], fitting: Mapping[str, Any]
) -> tuple[str, ...]:
    said = []
    if failures:
        reason = " ".join(next(iter(failures.values())).split())
        said.append(f"No forecast, so no score, for {some_dates(np.array([*failures]))}: {reason}")
    if doubtful := [day for day, made in results.items() if not made["converged"]]:
        said.append(f"The fit did not converge for {some_dates(np.array(doubtful))}; it is scored.")
    covariates = fitting.get("covariates")
    if covariates is not None and len(covariates):
        said.append("Each forecast knew the covariates' later values, which flatters the scores.")
    return tuple(said)
