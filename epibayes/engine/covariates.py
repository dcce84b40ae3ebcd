"""Columns of values by date, as a value for each day of a fit."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epibayes.engine.design import Covariate, Design, Stream
from epibayes.engine.schedule import columns_of
from epibayes.errors import EpibayesError
from epibayes.model.compartments.declaration import Model
from epibayes.model.time_varying import columns_in
from epibayes.series.cases import DAY, CaseSeries, usable
from epibayes.series.quality import some_dates

_FURTHEST = 3650  # days after the data


def as_covariates(model: Model, design: Design, given: Any) -> tuple[Covariate, ...]:
    found = [_covariate(model, design, *named) for named in columns_in(given).items()]
    for each in found:
        if not each.is_rate and not np.ptp(each.values[: design.days]):
            raise EpibayesError(
                f"The covariate {each.name} is {each.values[0]:g} on every day of the data, so "
                "they cannot show its effect.\n"
                "Leave it out. For a change to come, use a forecast's --scenario."
            )
    if len({each.name for each in found}) < len(found):
        raise EpibayesError("Two covariates differ only in their punctuation. Rename one.")
    return tuple(found)


def check_covariates_until(
    model: Model, cases: CaseSeries, given: Any, last: np.datetime64
) -> None:
    """That a forecast will have its values, before the fit, which may take long."""
    span = CaseSeries(cases.start[:1], cases.end[usable(cases)][-1:], np.zeros(1))
    design = Design(streams=(Stream(span),))
    found = tuple(_covariate(model, design, *named) for named in columns_in(given).items())
    columns_of(replace(design, covariates=found), int(design.day_of(last)) + 1)


def _covariate(model: Model, design: Design, name: str, given: Any) -> Covariate:
    series = given if isinstance(given, CaseSeries) else _as_periods(name, given)
    dates = design.origin + np.arange(design.days + _FURTHEST)
    row = np.minimum(np.searchsorted(series.end, dates), len(series) - 1)
    is_inside = (series.start[row] <= dates) & (dates <= series.end[row])
    values = np.where(is_inside, series.count[row], np.nan)
    unknown = np.append(np.flatnonzero(~np.isfinite(values)), len(values))
    if (gaps := unknown[unknown < design.days]).size:
        remedy = "Every day needs one: fill the gaps, or change --from or --to."
        if series is not given and np.all(np.diff(series.end) > DAY):
            remedy = (
                "Each date of a Series is one day. For weeks or months, give "
                "eb.read_cases(table, count=COLUMN, observe='prevalence', dated='start' or 'end')."
            )
        raise EpibayesError(
            f"The covariate {name} has no value for {some_dates(dates[gaps])}.\n{remedy}"
        )
    values, is_rate = values[: unknown[0]], name in model.parameters
    if is_rate and np.any(values < 0):
        raise EpibayesError(f"The rate {name} is below zero on {dates[np.argmax(values < 0)]}.")
    return Covariate(re.sub(r"[^\w +-]", "_", name), tuple(values.tolist()), is_rate)


def _as_periods(name: str, given: Any) -> CaseSeries:
    try:
        series = pd.Series(given).astype(float)
        if series.index.dtype.kind in "iuf" or series.empty:
            raise ValueError
        days = pd.to_datetime(series.index, format="ISO8601").tz_localize(None).normalize()
    except (TypeError, ValueError):
        raise EpibayesError(
            f"The covariate {name} must hold numbers, with dates as its index.\n"
            "Give a pandas Series, or a column that eb.read_cases has read."
        ) from None
    order = np.argsort(days)
    return CaseSeries(days[order], days[order], series.to_numpy()[order], name=name)
