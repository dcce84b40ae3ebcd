"""read_states: running totals from a table, a bundled data set or a publisher."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError, listed
from epibayes.series.cases import DAY
from epibayes.series.limits import check_span
from epibayes.series.notes import announce, notes_and_warnings
from epibayes.series.publishers import bundled
from epibayes.series.readers import options as opt
from epibayes.series.readers.datasets import read_published
from epibayes.series.readers.formats.containers import Source
from epibayes.series.readers.layout.columns import date_columns
from epibayes.series.readers.layout.tables import open_table
from epibayes.series.readers.meaning.adjustments import take_back
from epibayes.series.readers.meaning.entries import dates_from, read_entries
from epibayes.series.readers.meaning.periods import as_periods
from epibayes.series.readers.meaning.summing import one_per_period
from epibayes.series.readers.options import Day, Filters, Options, Texts
from epibayes.series.states import TOTALS, StateTable, state_warnings
from epibayes.series.wording import args
from epibayes.spelling import option

Columns = Mapping[str, str]  # what the table calls each total
_Read = tuple[pd.DataFrame, list[str], dict[str, Any]]  # totals, notes, and name and population
# These apply to all the totals together, once each has been read.
_APPLIED_LATER = {*TOTALS, "source", "start", "end", "missing", "negatives", "name"}


def read_states(
    source: Source,
    *,
    confirmed: str | None = None,
    recovered: str | None = None,
    deaths: str | None = None,
    population: float | None = None,
    start: Day | None = None,
    end: Day | None = None,
    date: Texts | None = None,
    sheet: str | None = None,
    where: Filters | None = None,
    sum: bool = False,
    date_order: opt.DateOrder | None = None,
    weeks: opt.Weeks | None = None,
    period: opt.Period | None = None,
    dated: opt.Dated | None = None,
    day_one: Day | None = None,
    encoding: str | None = None,
    decimal: opt.DecimalMark | None = None,
    na: Texts = (),
    missing: opt.Missing = "missing",
    negatives: opt.Negatives = "missing",
    name: str | None = None,
    quiet: bool = False,
) -> StateTable:
    """Read running totals of cases, recoveries and deaths, which give each day's S, I and R.

    Args:
        source: what `read_cases` takes, or a name such as 'suriname' or 'jhu:India'. Those two
            know their own columns.
        confirmed: the column with the running total of cases.
        recovered: that of recoveries, without the deaths.
        deaths: that of deaths.
        start: the first row from this day on is the starting state.
        missing: 'zero' reads absent rows and empty cells as no change.
        negatives: 'take-back' lowers the totals before one that falls.
        population: as in `read_cases`.
        end: as in `read_cases`.
        date: as in `read_cases`.
        sheet: as in `read_cases`.
        where: as in `read_cases`.
        sum: as in `read_cases`.
        date_order: as in `read_cases`.
        weeks: as in `read_cases`.
        period: as in `read_cases`.
        dated: as in `read_cases`.
        day_one: as in `read_cases`.
        encoding: as in `read_cases`.
        decimal: as in `read_cases`.
        na: as in `read_cases`.
        name: as in `read_cases`.
        quiet: as in `read_cases`.

    Returns:
        The totals, with a row for every day.

    Raises:
        EpibayesError: if the table cannot be read, has fewer than two complete rows, or holds
            totals that contradict each other.

    Examples:
        >>> import epibayes as eb
        >>> import pandas as pd
        >>> days = ["2020-06-01", "2020-06-02", "2020-06-03"]
        >>> table = pd.DataFrame({"date": days, "cases": [10, 14, 21], "well": [2, 3, 6]})
        >>> eb.read_states(table, confirmed="cases", recovered="well", quiet=True).active.tolist()
        [8.0, 11.0, 15.0]
    """
    given = dict(locals())
    columns = {kind: str(given[kind]) for kind in TOTALS if given[kind]}
    window = options = Options.among(given)
    is_name = isinstance(source, str) and not os.path.isfile(source) and bundled.is_dataset(source)
    if not is_name:
        totals, notes, about = _from_table(source, columns, given, options)
    elif entry := bundled.entry_of(str(source)):
        first, last = bundled.published_window(entry, options.start, options.end, days_before=1)
        window = replace(options, start=first, end=last)
        columns = columns or entry.get("states", {})
        totals, notes, _ = _from_table(entry["path"], columns, given, options)
        about = {"name": entry["name"], "population": entry["population"]}
        notes.append(f"Data: {entry['credit']}")
    else:
        totals, notes, about = _from_publisher(str(source), columns, given)

    about["name"] = name or about["name"]
    about["population"] = about["population"] if population is None else population
    table = _cut(_as_daily(totals, options, notes), window, notes, about)
    announce(table, state_warnings(table), quiet)
    return table


def has_states(name: str) -> bool:
    """Whether a published data set knows its own columns of totals."""
    return "states" in bundled.entry_of(name) or name.lower().startswith("jhu:")


def _check_columns(columns: Columns) -> None:
    if "confirmed" not in columns:
        remedy = f"Name the columns with {listed(option(kind, 'COL') for kind in TOTALS)}."
        raise EpibayesError(f"A table of states needs the running total of cases.\n{remedy}")
    if len(set(columns.values())) < len(columns):
        raise EpibayesError(f"{args(*columns)} need a column each.")


def _from_table(source: Source, columns: Columns, given: dict[str, Any], options: Options) -> _Read:
    _check_columns(columns)
    totals, notes = {}, []
    as_written = replace(options, observe="prevalence", missing="missing", negatives="missing")
    with open_table(source, given, *columns.values()) as table:
        for kind, column in columns.items():
            asked = replace(as_written, count=column)
            entries = one_per_period(read_entries(table, asked), asked)
            notes += entries.notes
            periods = as_periods(entries, asked, notes)
            totals[kind] = pd.Series(periods.count, periods.end)
    sources = listed(f"{kind} from {column!r}" for kind, column in columns.items())
    lead = f"{dates_from(date_columns(table, options.date))}. Running totals: {sources}."
    notes = [*table.sheet.notes, lead, *dict.fromkeys(notes)]
    return pd.DataFrame(totals), notes, {"name": table.name, "population": None}


def _from_publisher(key: str, columns: Columns, given: dict[str, Any]) -> _Read:
    columns = columns or {kind: kind for kind in TOTALS if has_states(key)}
    _check_columns(columns)
    publisher, _, place = key.partition(":")
    asked = {name: given[name] for name in given.keys() - _APPLIED_LATER} | {"quiet": True}
    read = {
        kind: read_published(publisher, place, as_totals=True, count=column, **asked)
        for kind, column in columns.items()
    }
    totals = pd.DataFrame({kind: pd.Series(each.count, each.end) for kind, each in read.items()})
    notes = dict.fromkeys(note for each in read.values() for note in each.notes + each.warnings)
    about = {"name": read["confirmed"].name, "population": read["confirmed"].population}
    return totals, list(notes), about


def _as_daily(totals: pd.DataFrame, options: Options, notes: list[str]) -> pd.DataFrame:
    totals = totals.sort_index().asfreq("D")
    if options.missing == "zero":
        days = totals.index.to_numpy().astype("datetime64[D]")
        if options.end is not None and options.end > days[-1]:
            check_span("the window", days[0], options.end, f"Check {args('end')}.")
            totals = totals.reindex(np.arange(days[0], options.end + DAY))
            notes.append(f"The rows end on {days[-1]}; out to {args('end')}, no total changes.")
        totals = totals.ffill().fillna(0.0)
    for kind in totals if options.negatives == "take-back" else ():
        known = totals[kind].dropna()
        if falls := np.sum(np.diff(known) < 0):
            totals.loc[known.index, kind] = np.cumsum(take_back(np.diff(known, prepend=0)))
            notes.append(f"{falls} falls of the {kind} total are taken back from the days before.")
    return totals


def _cut(totals: pd.DataFrame, window: Options, notes: list[str], about: dict) -> StateTable:
    days, name = totals.index.to_numpy().astype("datetime64[D]"), about["name"]
    if empty := [args(kind) for kind in totals if totals[kind].isna().all()]:
        fault = f"In {name}, the column of {empty[0]} has no numbers."
        raise EpibayesError(f"{fault}\nName another, or leave it out.")
    inside = np.flatnonzero(window.in_window(days, days) & totals.notna().all(axis=1).to_numpy())
    if len(inside) < 2:
        fault = f"{name} has fewer than two days with every total in the window."
        remedy = f"It runs from {days[0]} to {days[-1]}: check the columns, {args('start', 'end')}."
        raise EpibayesError(f"{fault}\n{remedy}")
    rows = slice(inside[0], inside[-1] + 1)
    is_late = inside[0] > 0 and (window.start is None or days[inside[0]] > window.start)
    why = ", the first with every total," if is_late else ""
    starting = f"The row of {days[inside[0]]}{why} is the starting state."
    kept = {kind: totals[kind].to_numpy()[rows] for kind in totals}
    kept["earlier"] = totals["confirmed"].to_numpy()[: inside[0]]
    return StateTable(days[rows], **kept, **about, **notes_and_warnings(*notes, starting))
