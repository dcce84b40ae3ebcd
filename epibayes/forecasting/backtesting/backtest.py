"""backtest: forecasts from past dates, on what was known then, against what came."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epibayes.arguments import whole
from epibayes.engine.backends.versions import engine_version
from epibayes.errors import EpibayesError, silenced, warn
from epibayes.files import PathLike
from epibayes.forecasting import scores
from epibayes.forecasting.backtesting.baseline import baseline_paths
from epibayes.forecasting.backtesting.origins import known_at_each, truth_of
from epibayes.forecasting.backtesting.result import COVERED, Backtest
from epibayes.forecasting.forecast import check_settings, forecast
from epibayes.forecasting.periods import check_ahead, first_periods, periods_after
from epibayes.forecasting.result import BANDS
from epibayes.model.compartments.catalogue import ModelLike, get_model
from epibayes.model.compartments.declaration import as_table
from epibayes.model.stream import Stream, name_of
from epibayes.model.time_varying import columns_in
from epibayes.progress import Progress
from epibayes.series.cases import CaseSeries, usable
from epibayes.series.quality import some_dates
from epibayes.series.readers.options import as_day
from epibayes.tasks import run_tasks, workers_for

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
    jobs: int | None = None,
    scheduler: Any = None,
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
        folder, jobs, scheduler: as in `fit_each`. `cores` is another name for `jobs`.
    """
    check_settings(model, seed, fitting)
    for name, value in (("every", every), ("cores", cores)):
        if value is not None:
            whole(name, value, 1)
    ahead, declared = check_ahead(ahead), None if model is None else get_model(model)
    truth, known = truth_of(data, truth), known_at_each(data, first, last, every)
    _check_fitting(fitting, truth, has_vintages=not isinstance(data, CaseSeries))
    periods = {day: periods_after(cases, ahead) for day, cases in known.items()}
    observed = {day: _observed(truth, *periods[day]) for day in known}
    unmatched = _unmatched(truth, periods)
    known = {day: cases for day, cases in known.items() if np.isfinite(observed[day]).any()}
    if not known:
        raise EpibayesError(
            f"No origin in {truth.name} is followed by a count to score against.\n"
            + (unmatched[0] if unmatched else "Choose an earlier --first, or give a longer series.")
        )

    shared = {"ahead": ahead, "model": declared, "seed": int(seed)}
    tasks = {
        # Notes and names say nothing to a forecast, and may tell of later rows.
        str(day): {"cases": replace(cases, name="the series", notes=())}
        | shared
        | {"fitting": _as_known(fitting, cases, day)}
        for day, cases in known.items()
    }
    worthwhile = len(tasks) // (1 if declared else _WORTH_A_PROCESS)
    workers = workers_for(cores if jobs is None else jobs, scheduler, worthwhile)
    where = {"workers": workers * (workers > 1), "scheduler": scheduler}
    where["engine"] = engine_version(fitting)
    kept = None if folder is None else Path(folder).expanduser()
    with Progress("backtest", progress) as bar:
        done = run_tasks(forecast_at, tasks, folder=kept, progress=bar, **where)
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
        warnings=unmatched + _warnings(done.results, done.failures, fitting) + done.warnings,
    )
    for warning in result.warnings:
        warn(warning)
    return result


def _check_fitting(fitting: Mapping[str, Any], truth: CaseSeries, has_vintages: bool) -> None:
    """What no single origin would notice."""
    last = max(each.end[-1] for each in [truth, *(each.cases for each in _streams(fitting))])
    if late := [day for day in _changes(fitting) if day > last]:
        raise EpibayesError(
            f"The change date {late[0]} is outside the data, which end on {last}.\nDrop it."
        )
    if fitting.get("incomplete") and not has_vintages:
        raise EpibayesError(
            "At a past origin this series' counts are complete, so --incomplete would inflate "
            "them.\nGive the counts as they were known, with --as-of; or leave it out."
        )
    if any(each.incomplete for each in _streams(fitting)):
        raise EpibayesError(
            "At a past origin a stream's counts are complete, so its incomplete= would inflate "
            "them.\nLeave that out."
        )


def _changes(fitting: Mapping[str, Any]) -> list[np.datetime64]:
    if (changes := fitting.get("changes")) is None:
        return []
    is_one = isinstance(changes, str) or not hasattr(changes, "__len__")
    return sorted(set(map(as_day, [changes] if is_one else changes)))


def _streams(fitting: Mapping[str, Any]) -> list[Stream]:
    streams = fitting.get("streams") or []
    streams = streams if isinstance(streams, list | tuple) else [streams]
    if not all(isinstance(getattr(each, "cases", None), CaseSeries) for each in streams):
        raise EpibayesError("streams must be a list of eb.Stream, each with its CaseSeries.")
    return list(streams)


def forecast_at(cases: CaseSeries, fitting: dict[str, Any], **settings: Any) -> dict[str, Any]:
    """One origin's task. It is not scored here, so that a revised truth needs no new fit."""
    with silenced():
        made = forecast(cases, **settings, **fitting, progress=False)
    return {"converged": made.converged, "paths": made.paths.T.astype(np.int64).tolist()}


def _as_known(fitting: Mapping[str, Any], cases: CaseSeries, day: np.datetime64) -> dict[str, Any]:
    """Without the phases and the further streams' counts that were still to come."""
    known, changes = dict(fitting), _changes(fitting)
    gone: set[str] = set()  # what stands in the brackets of their parameters
    if changes:
        known["changes"] = [str(change) for change in changes if change < cases.end[-1]]
        gone = {str(phase + 2) for phase in range(len(known["changes"]), len(changes))}
    if streams := _streams(fitting):
        known["streams"] = []
        for each in streams:
            size = int(np.sum(each.cases.end <= day))
            if (usable(each.cases) & (each.cases.start >= cases.start[0]))[:size].any():
                so_far = replace(first_periods(each.cases, size), notes=())
                known["streams"].append(replace(each, cases=so_far))
            else:
                gone.add(name_of(each))
    is_one_phase = bool(changes) and not known["changes"]
    if is_one_phase and not (known.get("vary") or columns_in(known.get("covariates"))):
        known.pop("rate", None)
    return _without_parameters(known, gone, is_one_phase) if gone else known


def _without_parameters(known: dict[str, Any], gone: set[str], one_phase: bool) -> dict[str, Any]:
    """What is said of `beta[1]` holds for `beta` while that is the only phase."""
    tables = {kind: as_table(kind, known[kind]) for kind in ("priors", "fixed") if kind in known}
    labels = [label for table in tables.values() for label in table]
    first = {label[:-3]: label for label in labels if one_phase and label.endswith("[1]")}
    plain = {label: rate for rate, label in first.items()}
    return known | {
        kind: {
            plain.get(label, label): value
            for label, value in table.items()
            if label not in first and label.partition("[")[2][:-1] not in gone
        }
        for kind, table in tables.items()
    }


def _unmatched(
    truth: CaseSeries, periods: Mapping[np.datetime64, tuple[np.ndarray, np.ndarray]]
) -> tuple[str, ...]:
    """A forecast goes on in the series' usual rhythm, which the reports may not have kept."""
    had = set(zip(truth.start, truth.end, strict=True))
    due = [
        (start, end)
        for starts, ends in periods.values()
        for start, end in zip(starts, ends, strict=True)
        if truth.start[0] <= start and end <= truth.end[-1]
    ]
    lost = sum(period not in had for period in due)
    return (
        f"{lost} of {len(due)} forecasts are not scored, because the counts that came cover other "
        "days than they do. Periods of one length, as from --weekly, avoid that.",
    ) * bool(lost)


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
