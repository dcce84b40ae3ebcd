"""The dates that a back-test forecasts from, and what was known at each."""

from collections.abc import Mapping

import numpy as np

from epibayes.errors import EpibayesError
from epibayes.forecasting.periods import first_periods, lengths_of, reported_periods
from epibayes.series.cases import CaseSeries, usable
from epibayes.series.readers.options import as_day

_FIRST_DAYS, _FIRST_PERIODS = 28, 8


def known_at_each(
    data: object, first: object, last: object, every: int | None
) -> dict[np.datetime64, CaseSeries]:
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
        series = _vintages(data)
    days = sorted(series)
    since, until = (as_day(d) for d in (first or days[0], last or days[-1]))
    if not (chosen := [day for day in days if since <= day <= until][:: every or 1]):
        raise EpibayesError(
            f"There is no origin from {since} to {until}; the data run from {days[0]} to "
            f"{days[-1]}.\nChange --first or --last."
        )
    if isinstance(data, CaseSeries):
        # A day without a report knows no more than the last with one, and would repeat it.
        reports = data.end[counted]
        chosen = list(np.unique(reports[np.searchsorted(reports, chosen, side="right") - 1]))
    sizes = {day: int(np.sum(series[day].end <= day)) for day in chosen}
    return {
        day: first_periods(series[day], size)
        for day, size in sizes.items()
        if usable(series[day])[:size].any()
    }


def truth_of(data: object, truth: object) -> CaseSeries:
    if truth is None:
        truth = data if isinstance(data, CaseSeries) else (found := _vintages(data))[max(found)]
    if not isinstance(truth, CaseSeries):
        raise EpibayesError(f"truth must be a CaseSeries; found a {type(truth).__name__}.")
    return truth


def _vintages(data: object) -> dict[np.datetime64, CaseSeries]:
    if not (
        isinstance(data, Mapping)
        and data
        and all(isinstance(each, CaseSeries) for each in data.values())
    ):
        raise EpibayesError(
            f"Expected a CaseSeries, or a dict of them by date; found a {type(data).__name__}.\n"
            "Get one from eb.read_cases, or from eb.read_vintages."
        )
    return {as_day(day): cases for day, cases in data.items()}
