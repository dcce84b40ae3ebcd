"""One region's work, and the little of it that the table and the report need."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from epibayes.batch.result import ASIDE, OK, UNCONVERGED, file_stem
from epibayes.diagnostics.comparison.ranking import compare, is_trusted
from epibayes.forecasting.forecast import forecast
from epibayes.forecasting.hub import check_reference
from epibayes.forecasting.result import interval, with_scenarios
from epibayes.inference.fitting import fit, request_for, shared_out
from epibayes.model.compartments.declaration import Model
from epibayes.results.draws import INTERVAL, base_name
from epibayes.results.fit import Fit
from epibayes.results.saving.storage import as_bytes
from epibayes.results.verdict import cautions
from epibayes.series.cases import DAY, CaseSeries, usable
from epibayes.series.quality import data_warnings
from epibayes.tasks.work import Product

_MOST_POINTS = 200  # of a panel


def fit_one(cases: CaseSeries, model: Model, fitting: Mapping[str, Any], keep: bool) -> Product:
    fitted = fit(model, cases, progress=False, **fitting)
    row = _status(fitted) | headline(fitted)
    return Product(_result(row, fitted), {".nc": as_bytes(fitted)} if keep else {})


def compare_one(
    cases: CaseSeries, models: Sequence[Model], fitting: Mapping[str, Any], keep: bool
) -> Product:
    shares = shared_out(models, fitting)
    if fitting.get("method", "nuts") == "nuts":  # what is refused of the last should cost no fit
        for model, own in shares:
            _ = request_for(model, cases, own).specification
    comparison = compare(fit(model, cases, progress=False, **own) for model, own in shares)
    fits, ranking = comparison.fits, comparison.table
    best = fits[first := ranking.index[0]]
    row = {"status": OK, "reason": ""}
    if not is_trusted(comparison):
        row = {"status": UNCONVERGED, "reason": comparison.verdict}
    lead = {"best": comparison.best or "", "log_bayes_factor": comparison.log_bayes_factor}
    figures = headline(best)
    lead |= {
        name: figures[name]
        for name in figures
        if name.startswith(("verdict", "findings", "R0", "R_now"))
    }
    result = _result(row | lead, best, comparison.warnings)
    result["tables"] = {"ranking": _records(ranking.reset_index())}
    files = {f".{file_stem(name)}.nc": as_bytes(each) for name, each in fits.items() if keep}
    return Product(result | {"file": f".{file_stem(first)}.nc"}, files)


def forecast_one(
    cases: CaseSeries, asked: Mapping[str, Any], hub: Mapping[str, Any] | None, keep: bool
) -> Product:
    if hub is not None:
        check_reference(cases, asked["ahead"], hub.get("reference_date"))
    made = forecast(cases, progress=False, **asked)
    row = _status(made.fit)
    for name, draws in (("next", made.paths[:, 0]), ("last", made.paths[:, -1])):
        row |= _flat(name, **interval(draws))
    if made.threshold is not None:
        row["probability_above"] = made.probability_above(made.threshold)
    row |= _verdict(made.fit) if made.fit else {}

    bands, recent = made.summary(), -max(4 * len(made.end), 12)
    tables = {"forecast": with_scenarios(made)} | (
        {"averted": made.averted} if made.scenarios else {}
    )
    tables |= {} if hub is None else {"hub": made.to_hub(location=cases.name, **hub)}
    warned = [*made.warnings, *(cautions(made.fit.verdict) if made.fit else data_warnings(cases))]
    result = {"row": row, "warnings": warned, "file": ".nc" * bool(made.fit)}
    result["panel"] = _panel(
        cases, recent, made.end, bands[["median", "lower", "upper"]].to_numpy()
    )
    result["tables"] = {name: _records(table) for name, table in tables.items()}
    return Product(result, {".nc": as_bytes(made.fit)} if keep and made.fit else {})


def headline(fitted: Fit) -> dict[str, Any]:
    """The verdict, then R, R0 and the other estimates, each with its interval."""
    row = _verdict(fitted)
    if "transmission" in fitted.tables:
        today = fitted.tables["transmission"].iloc[-1]
        row |= _flat("R_now", today["R"], today["R_lower"], today["R_upper"])
    summary = fitted.summary()
    for name in sorted(summary.index, key=_precedence):
        if base_name(name) != "weekday":
            each = summary.loc[name]
            row |= _flat(name, each.iloc[0], each.get("lower", np.nan), each.get("upper", np.nan))
    return row | {"rmse": fitted.rmse}


def _verdict(fitted: Fit) -> dict[str, Any]:
    kinds = dict.fromkeys(finding.kind for finding in fitted.verdict.findings)
    return {"verdict": fitted.verdict.level, "findings": " ".join(kinds)}


def _precedence(name: str) -> int:
    return {"R0": 0, "infectious_period": 1}.get(base_name(name), 2)


def _flat(name: str, median: float, lower: float, upper: float) -> dict[str, float]:
    """A model's own name may be that of a fixed column."""
    name += " (parameter)" * (name in ("region", "status", "verdict", "rmse", *ASIDE))
    return {name: float(median), f"{name}_lower": float(lower), f"{name}_upper": float(upper)}


def _status(fitted: Fit | None) -> dict[str, Any]:
    failed = [check for check in (fitted.checks if fitted else ()) if not check.passed]
    reason = " ".join(check.advice for check in failed)
    return {"status": UNCONVERGED if failed else OK, "reason": reason}


def _result(row: dict[str, Any], fitted: Fit, warned: Sequence[str] = ()) -> dict[str, Any]:
    cases, mean = fitted.cases, fitted.expected.mean(axis=(0, 1))
    used = usable(cases) & np.isfinite(mean)
    band = np.array([mean[used]] * 2)
    if fitted.predicted.size and fitted.predicted.shape[-1] == used.sum():
        band = np.quantile(fitted.predicted, INTERVAL, axis=(0, 1))
    panel = _panel(cases, 0, cases.end[used], np.column_stack([mean[used], *band]))
    said = [*(warned or fitted.warnings), *cautions(fitted.verdict)]
    return {"row": row, "warnings": said, "panel": panel, "file": ".nc"}


def _panel(cases: CaseSeries, first: int, ends: np.ndarray, bands: np.ndarray) -> dict[str, Any]:
    """Rows of a day and its values: the counts, and the curve with its band."""
    dates, counts = cases.end[usable(cases)][first:], cases.count[usable(cases)][first:]

    def rows(days: np.ndarray, values: np.ndarray) -> list[list[float]]:
        table = np.column_stack([(days - dates[0]) / DAY, values]).round(1)
        return table[:: max(1, -(-len(table) // _MOST_POINTS))].tolist()

    return {"from": str(dates[0]), "counts": rows(dates, counts), "curve": rows(ends, bands)}


def _records(table: pd.DataFrame) -> dict[str, list[Any]]:
    dated = {name: table[name].astype(str) for name in table if table[name].dtype.kind == "M"}
    return table.assign(**dated).to_dict("list")
