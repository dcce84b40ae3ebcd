"""The dates that a back-test forecasts from, and what was known at each."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from epibayes.errors import EpibayesError
from epibayes.forecasting.periods import lengths_of, reported_periods
from epibayes.inference.fitting import change_dates
from epibayes.model.building.build import periods_from
from epibayes.model.compartments.declaration import as_table
from epibayes.model.parameters import label_of
from epibayes.model.stream import Stream, name_of
from epibayes.model.time_varying import columns_in
from epibayes.series.cases import CaseSeries, usable
from epibayes.series.readers.options import as_day
from epibayes.series.wording import args

ByDate = dict[np.datetime64, CaseSeries]
_FIRST_DAYS, _FIRST_PERIODS = 28, 8


def known_at_each(data: CaseSeries | ByDate, first: Any, last: Any, every: int | None) -> ByDate:
    """Origins are counted from the first, so that new rows leave the earlier ones as they were."""
    if isinstance(data, CaseSeries):
        counted = np.flatnonzero(~np.isnan(data.count[: reported_periods(data)]))
        ends = data.end[counted[0] : counted[-1] + 1]
        series = dict.fromkeys(ends, data)
        is_daily = np.median(lengths_of(data.start, data.end)) == 1
        least = min(_FIRST_DAYS if is_daily else _FIRST_PERIODS, (len(ends) + 1) // 2)
        first = ends[least - 1] if first is None else first
        every = every or (7 if is_daily and len(ends) >= _FIRST_DAYS else 1)
    else:
        series = data
    days = sorted(series)
    since, until = (as_day(d) for d in (first or days[0], last or days[-1]))
    if not (chosen := [day for day in days if since <= day <= until][:: every or 1]):
        raise EpibayesError(
            f"There is no origin from {since} to {until}; the data run from {days[0]} to "
            f"{days[-1]}.\nChange {args('first', 'last', last='or')}."
        )
    if isinstance(data, CaseSeries):
        # A day without a report knows no more than the last with one, and would repeat it.
        reports = data.end[counted]
        chosen = list(np.unique(reports[np.searchsorted(reports, chosen, side="right") - 1]))
    known = {day: _up_to(series[day], day) for day in chosen}
    return {day: cases for day, cases in known.items() if cases}


def _up_to(cases: CaseSeries, day: np.datetime64, used: Any = True) -> CaseSeries | None:
    """None if it had no count by then, in the periods `used`. Notes may tell of later rows."""
    kept = cases.end <= day
    rows = {name: getattr(cases, name)[kept] for name in ("start", "end", "count")}
    return replace(cases, notes=(), **rows) if np.any(kept & usable(cases) & used) else None


def by_date(data: Any) -> ByDate:
    if not isinstance(data, Mapping) or {*map(type, data.values())} != {CaseSeries}:
        raise EpibayesError(
            f"Expected a CaseSeries, or a dict of them by date; found a {type(data).__name__}.\n"
            "Get one from eb.read_cases, or from eb.read_vintages."
        )
    return {as_day(day): cases for day, cases in data.items()}


def streams_in(fitting: Mapping[str, Any]) -> list[Stream]:
    streams = fitting.get("streams") or []
    streams = streams if isinstance(streams, list | tuple) else [streams]
    if not all(isinstance(getattr(each, "cases", None), CaseSeries) for each in streams):
        raise EpibayesError("streams must be a list of eb.Stream, each with its CaseSeries.")
    return list(streams)


def as_known(fitting: Mapping[str, Any], cases: CaseSeries, day: np.datetime64) -> dict[str, Any]:
    """Without the phases and the further streams' counts that were still to come, or any prior or
    value for a phase or stream that had not begun."""
    changes = sorted(set(change_dates(fitting.get("changes"))))
    begun = [str(change) for change in changes if change < cases.end[-1]]
    known: dict[str, Any] = {**fitting, "changes": begun, "streams": []}
    to_come = [label_of("", phase + 2) for phase in range(len(begun), len(changes))]
    for each in streams_in(fitting):
        if so_far := _up_to(each.cases, day, periods_from(each, cases.start[0])):
            known["streams"].append(replace(each, cases=so_far))
        else:
            to_come.append(label_of("", name_of(each)))
    is_one_phase, first = changes and not begun, label_of("", 1)
    if is_one_phase and not (known.get("vary") or columns_in(known.get("covariates"))):
        known.pop("rate", None)
    for kind in known.keys() & {"priors", "fixed"} if to_come else ():
        typed = as_table(kind, known[kind])
        known[kind] = {k: v for k, v in typed.items() if not k.endswith(tuple(to_come))}
    # What the user says of beta[1] holds for beta, while that is the only phase.
    tables = [known[kind] for kind in ("priors", "fixed") if is_one_phase and kind in known]
    for own, label in [(each, k) for each in tables for k in each if k.endswith(first)]:
        for table in tables:
            table.pop(label.removesuffix(first), None)
        own[label.removesuffix(first)] = own.pop(label)
    return known
