"""From `changes`, `vary`, `covariates` and `rate` to the variations of a fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError, unknown
from epibayes.fit_options import FitOptions
from epibayes.model import time_varying
from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.r0_and_period_priors import check_may_change
from epibayes.model.compartments.shares import is_share
from epibayes.model.stream import plain_name
from epibayes.model.time_varying import VARY, Covariate, KnownRate, Phases, Variation, columns_in
from epibayes.series.cases import DAY, CaseSeries, usable
from epibayes.series.quality import some_dates
from epibayes.spelling import option

_MOST_PHASES, _MOST_WEEKS = 30, 320
_FURTHEST = 3650  # days after the data for which a covariate is kept


def build_variations(
    model: Model, series: Sequence[CaseSeries], options: FitOptions
) -> tuple[Variation, ...]:
    origin, last = series[0].start[0], max(each.end[usable(each)][-1] for each in series)
    days = int((last - origin) / DAY) + 1
    for way in options.vary:
        if way not in VARY:
            raise unknown("way to vary", way, VARY)
    if "walk" in options.vary and not 2 <= time_varying.weeks_in(days) <= _MOST_WEEKS:
        raise EpibayesError(
            f"A weekly walk needs from 8 days to {_MOST_WEEKS} weeks, and there are {days} days.\n"
            f"Change {_window()}."
        )
    given = columns_in(options.covariates)
    columns = {plain_name(name): _by_day(name, each, origin, days) for name, each in given.items()}
    if len(columns) < len(given):
        raise EpibayesError("Two covariates differ only in their punctuation. Rename one.")
    known = {name: columns.pop(name) for name in given if name in model.parameters}
    found: list[Variation] = [_known_rate(model, *each, origin) for each in known.items()]
    starts = phase_starts(options.changes, origin, last, f" {_for_a_change_to_come()}")
    if len(starts) >= _MOST_PHASES:
        walk = option("vary", "walk")
        raise EpibayesError(f"That makes over {_MOST_PHASES} phases. Use {walk} instead.")
    if not (starts or options.vary or columns):
        if options.rate:
            raise time_varying.nothing_changes()
        return tuple(found)

    free = [name for name in model.parameters if name not in known]
    rate = time_varying.changing_rate(model, options.rate, free)
    if is_share(rate, model.parsed_flows):
        raise EpibayesError(f"{rate} is a share, which a change could take above 1. Name a rate.")
    check_may_change(model, rate)
    if starts:
        found.append(Phases(rate, starts))
    found += time_varying.varied_by(options.vary, rate, str(origin))
    for name, values in columns.items():
        if not np.ptp(values[:days]):
            raise EpibayesError(
                f"The covariate {name} is {values[0]:g} on every day of the data, so they cannot "
                f"show its effect.\nLeave it out. {_for_a_change_to_come()}"
            )
        found.append(Covariate(rate, name, str(origin), values))
    return tuple(found)


def check_covariates_until(cases: CaseSeries, given: Any, last: np.datetime64) -> None:
    """That a forecast will have its values, before the fit, which may take long."""
    origin = cases.start[0]
    days, needed = (int((end - origin) / DAY) + 1 for end in (cases.end[usable(cases)][-1], last))
    for name, column in columns_in(given).items():
        values = _by_day(name, column, origin, days)
        KnownRate(name, name, str(origin), values).on(np.arange(needed))


def _window() -> str:
    return f"{option('start')} or {option('end')}"


def _for_a_change_to_come() -> str:
    return f"For a change to come, use a forecast's {option('scenarios')}."


def phase_starts(
    dates: Any, origin: np.datetime64, last: np.datetime64, hint: str = ""
) -> tuple[int, ...]:
    """`changes`, for every method: in days since `origin`, the first day of the first phase."""
    for date in dates:
        if not origin < date <= last:
            raise EpibayesError(
                f"The change date {date} is outside the data, or leaves a phase without data. It "
                f"must lie from {origin + DAY} to {last}.\nDrop it, or change {_window()}.{hint}"
            )
    return tuple(sorted({int((date - origin) / DAY) for date in dates}))


def _known_rate(model: Model, name: str, values: list[float], origin: np.datetime64) -> KnownRate:
    check_may_change(model, name)
    if min(values) < 0:
        date = origin + np.argmax(np.less(values, 0)) * DAY
        raise EpibayesError(f"The rate {name} is below zero on {date}.")
    if is_share(name, model.parsed_flows) and max(values) > 1:
        raise EpibayesError(
            f"{name} is a share, and its covariate reaches {max(values):g}.\n"
            "Give it as a fraction: 0.3 is 30%."
        )
    return KnownRate(name, name, str(origin), values)


def _by_day(name: str, given: Any, origin: np.datetime64, days: int) -> list[float]:
    """A value for each day of the data, and for as long after them as it is known."""
    series = given if isinstance(given, CaseSeries) else _as_periods(name, given)
    dates = origin + np.arange(days + _FURTHEST) * DAY
    row = np.minimum(np.searchsorted(series.end, dates), len(series) - 1)
    is_inside = (series.start[row] <= dates) & (dates <= series.end[row])
    values = np.where(is_inside, series.count[row], np.nan)
    lacking = np.append(np.flatnonzero(~np.isfinite(values)), len(values))
    if (gaps := lacking[lacking < days]).size:
        remedy = f"Every day needs one: fill the gaps, or change {_window()}."
        if series is not given and np.all(np.diff(series.end) > DAY):
            remedy = (
                "Each date of a Series is one day. For weeks or months, give "
                "eb.read_cases(table, count=COLUMN, observe='prevalence', dated='start' or 'end')."
            )
        raise EpibayesError(
            f"The covariate {name} has no value for {some_dates(dates[gaps])}.\n{remedy}"
        )
    return values[: lacking[0]].tolist()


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
