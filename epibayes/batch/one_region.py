"""One region's work, and the little of it that the table and the report need."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from epibayes.batch.result import ASIDE, OK, UNCONVERGED, file_stem
from epibayes.diagnostics.comparison.ranking import compare, is_trusted
from epibayes.errors import EpibayesError, did_you_mean
from epibayes.forecasting.forecast import forecast
from epibayes.forecasting.hub import check_hub
from epibayes.forecasting.result import Tables, forecast_tables, interval
from epibayes.inference.fitting import fit, request_for, shared_out
from epibayes.inference.population_check import TOO_MANY_CASES
from epibayes.model.compartments.declaration import Model
from epibayes.model.observation import WEEKDAY
from epibayes.model.parameters import label_of
from epibayes.model.stream import Stream, name_of
from epibayes.results.draws import INTERVAL
from epibayes.results.fit import Fit
from epibayes.results.saving.storage import as_bytes
from epibayes.results.verdict import cautions
from epibayes.series.cases import DAY, CaseSeries, usable
from epibayes.series.notes import topic_of
from epibayes.series.quality import data_warnings
from epibayes.tasks.work import Product, Work

Row = dict[str, Any]
_MOST_POINTS = 200  # of a panel


def own_inputs(region: str, cases: CaseSeries | EpibayesError, fitting: Row) -> Row:
    """Its `cases` and `fitting`, with its own series wherever there is one for each region."""

    def own(given: Any, what: str) -> Any:
        if isinstance(given, Mapping) and not any(map(np.isscalar, given.values())):
            hint = did_you_mean(region, map(str, given))
            given = given.get(region, EpibayesError(f"The {what} has no rows for {region}.{hint}"))
        if isinstance(given, EpibayesError):
            raise EpibayesError(str(given))
        if isinstance(given, Stream):
            what = f"stream {name_of(given)}"
            return replace(given, **{k: own(each, what) for k, each in vars(given).items()})
        # Notes may tell of rows outside the window, which change no result.
        return replace(given, notes=()) if isinstance(given, CaseSeries) else given

    cases, fitting = replace(own(cases, ""), name=region), dict(fitting)
    if streams := fitting.get("streams"):
        streams = streams if isinstance(streams, Sequence) else [streams]
        fitting["streams"] = [own(each, "") for each in streams]
    if isinstance(covariates := fitting.get("covariates"), Mapping):
        fitting["covariates"] = {k: own(each, f"covariate {k}") for k, each in covariates.items()}
    return {"cases": cases, "fitting": fitting}


def fit_one(cases: CaseSeries, fitting: Row, keep: bool, model: Model) -> Product:
    fitted = fit(model, cases, progress=False, **fitting)
    row = _status(fitted) | _verdict(fitted) | _estimates(fitted) | rmse_columns(fitted)
    return _product(row, fitted.warnings, _fit_panel(fitted), {}, {".nc": fitted}, keep)


def compare_one(cases: CaseSeries, fitting: Row, keep: bool, models: Sequence[Model]) -> Product:
    shares = shared_out(models, fitting)
    if fitting.get("method", "nuts") == "nuts":  # what is refused of the last should cost no fit
        for model, own in shares:
            _ = request_for(model, cases, own).specification
    comparison = compare(fit(model, cases, progress=False, **own) for model, own in shares)
    fits = {f".{file_stem(name)}.nc": comparison.fits[name] for name in comparison.table.index}
    best, row = next(iter(fits.values())), _status(None)
    if not is_trusted(comparison):
        row = {"status": UNCONVERGED, "reason": comparison.verdict}
    row |= {"best": comparison.best or "", "log_bayes_factor": comparison.log_bayes_factor}
    row |= _verdict(best) | _estimates(best, only_r=True) | rmse_columns(best)
    said, tables = comparison.warnings or best.warnings, {"ranking": comparison.table.reset_index()}
    return _product(row, said, _fit_panel(best), tables, fits, keep)


def forecast_one(
    cases: CaseSeries, fitting: Row, keep: bool, hub: Row | None, **asked: Any
) -> Product:
    if hub is not None:
        check_hub(cases, asked["ahead"], hub)
    made = forecast(cases, progress=False, **asked, **fitting)
    row, tables = _status(made.fit), forecast_tables(made)
    for name, draws in (("next", made.paths[:, 0]), ("last", made.paths[:, -1])):
        row |= _flat(name, **interval(draws))
    if made.threshold is not None:
        row["probability_above"] = made.probability_above(made.threshold)
    row |= _verdict(made.fit) | rmse_columns(made.fit) if made.fit else {}
    tables |= {} if hub is None else {"hub": made.to_hub(**hub)}
    bands, recent = made.summary()[["median", "lower", "upper"]], max(4 * len(made.end), 12)
    panel = _panel(cases, -recent, made.end, bands.to_numpy())
    said = [*made.warnings, *([] if made.fit else data_warnings(cases))]
    return _product(row, said, panel, tables, {".nc": made.fit} if made.fit else {}, keep)


WORK: dict[str, Work] = {"regions": fit_one, "comparisons": compare_one, "forecasts": forecast_one}


def _product(
    row: Row, warnings: Sequence[str], panel: Row, tables: Tables, fits: dict[str, Fit], keep: bool
) -> Product:
    """`fits` go by the ends of their files' names. The first is the one that the row is of."""
    file = next(iter(fits), "")
    result: Row = {"row": row, "panel": panel, "file": file, "tables": {}}
    result["warnings"] = [*warnings, *(cautions(fits[file].verdict) if fits else ())]
    topics = [topic_of(text) for each in fits.values() for text in each.warnings]
    result["too_many_cases"] = TOO_MANY_CASES in topics
    for name, table in tables.items():
        dated = {k: table[k].astype(str) for k in table if table[k].dtype.kind == "M"}
        result["tables"][name] = table.assign(**dated).to_dict("list")
    return Product(result, {end: as_bytes(each) for end, each in fits.items() if keep})


def _estimates(fitted: Fit, only_r: bool = False) -> Row:
    """The latest R, then R0 and the rest, each with its interval."""
    row, summary = Row(), fitted.summary()
    if "transmission" in fitted.tables:
        row |= _flat("R_now", *fitted.tables["transmission"].iloc[-1][["R", "R_lower", "R_upper"]])
    rest = [*fitted.labels_of("infectious_period"), *summary.index]
    for label in dict.fromkeys([*fitted.labels_of("R0"), *([] if only_r else rest)]):
        if fitted.quantities[label].name != WEEKDAY:
            each = summary.loc[label]
            row |= _flat(label, each.iloc[0], each.get("lower", np.nan), each.get("upper", np.nan))
    return row


def rmse_columns(fitted: Fit) -> Row:
    return {"rmse": fitted.rmse} | {label_of("rmse", s.name): s.rmse for s in fitted.streams[1:]}


def _verdict(fitted: Fit) -> Row:
    kinds = dict.fromkeys(finding.kind for finding in fitted.verdict.findings)
    return {"verdict": fitted.verdict.level, "findings": " ".join(kinds)}


def _flat(name: str, median: float, lower: float, upper: float) -> dict[str, float]:
    """A model's own name may be that of a fixed column."""
    if name in ("region", "status", "verdict", "rmse", *ASIDE):
        name += " (parameter)"
    return {name: float(median), f"{name}_lower": float(lower), f"{name}_upper": float(upper)}


def _status(fitted: Fit | None) -> Row:
    failed = [check for check in (fitted.checks if fitted else ()) if not check.passed]
    reason = " ".join(check.advice for check in failed)
    return {"status": UNCONVERGED if failed else OK, "reason": reason}


def _fit_panel(fitted: Fit) -> Row:
    cases, mean = fitted.cases, fitted.expected.mean(axis=(0, 1))
    used = usable(cases) & np.isfinite(mean)
    band = np.array([mean[used]] * 2)
    if fitted.predicted.size and fitted.predicted.shape[-1] == used.sum():
        band = np.quantile(fitted.predicted, INTERVAL, axis=(0, 1))
    return _panel(cases, 0, cases.end[used], np.column_stack([mean[used], *band]))


def _panel(cases: CaseSeries, first: int, ends: np.ndarray, bands: np.ndarray) -> Row:
    """Rows of a day and its values: the counts, and the curve with its band."""
    dates, counts = cases.end[usable(cases)][first:], cases.count[usable(cases)][first:]

    def rows(days: np.ndarray, values: np.ndarray) -> list[list[float]]:
        table = np.column_stack([(days - dates[0]) / DAY, values]).round(1)
        return table[:: max(1, -(-len(table) // _MOST_POINTS))].tolist()

    return {"from": str(dates[0]), "counts": rows(dates, counts), "curve": rows(ends, bands)}
