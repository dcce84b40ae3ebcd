"""read_case_times: a line list or an event log as CaseTimes."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from numbers import Real

import numpy as np

from epibayes.errors import EpibayesError, listed
from epibayes.series.case_times import INFECTION, KINDS, REMOVAL, TIME, CaseTimes, Records
from epibayes.series.notes import WarningNote, announce, notes_and_warnings
from epibayes.series.readers import options as opt
from epibayes.series.readers.dates.row_dates import WORTH_A_WARNING
from epibayes.series.readers.formats.containers import Source
from epibayes.series.readers.layout.tables import Table, open_table
from epibayes.series.readers.line_lists import times
from epibayes.series.readers.line_lists.times import Columns, Moments
from epibayes.series.readers.options import Day, Filters, Options, Texts, as_day
from epibayes.series.wording import args

_MOST_DAYS = 20_000
_OF_A_LOG = (TIME, "source", "target")  # its columns
Bound = float | Day | None


def read_case_times(
    source: Source,
    *,
    infection: str | None = None,
    onset: str | None = None,
    report: str | None = None,
    removal: str | None = None,
    population: float | None = None,
    initial: Mapping[str, float] | None = None,
    start: Bound = None,
    end: Bound = None,
    where: Filters | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: opt.DecimalMark | None = None,
    na: Texts = (),
    date_order: opt.DateOrder | None = None,
    day_one: Day | None = None,
    name: str | None = None,
    quiet: bool = False,
) -> CaseTimes:
    """Read a line list, with a row per case, or an event log, with time, source and target.

    Times are numbers of days, dates or date-times. Dates and whole numbers stand for whole days.
    If no column is named, all are found by their headings. The arguments that are not listed here
    are those of `read_cases`.

    Args:
        source: a path, '-' for standard input, an open file or a DataFrame.
        infection: the column with times of infection.
        onset: that with times of symptom onset.
        report: that with times of report.
        removal: that with times of recovery or death, or 'none' to leave it out. A case with an
            empty cell is still infectious.
        population: the number of people, which a fit needs.
        initial: people per compartment at time 0, as `{'I': 1}`.
        start: time 0, as a number or a date like the times. By default 0, or the first date.
        end: the end of observation. By default the last time in the table.
        where: as in `read_cases`.
        sheet: as in `read_cases`.
        encoding: as in `read_cases`.
        decimal: as in `read_cases`.
        na: as in `read_cases`.
        date_order: as in `read_cases`.
        day_one: as in `read_cases`.
        name: as in `read_cases`.
        quiet: as in `read_cases`.

    Returns:
        The times, for a fit with `method='events'`.

    Raises:
        EpibayesError: if the table has no column of times, or a time cannot be read or comes
            before its infection.

    Examples:
        >>> import epibayes as eb
        >>> import pandas as pd
        >>> table = pd.DataFrame({"infection": [0.5, 1.2, 2.8], "removal": [3.1, 4.0, 6.5]})
        >>> eb.read_case_times(table, population=30, quiet=True)
        the table: 3 cases with times of infection and removal, 6.5 days, population 30
    """
    given = dict(locals())
    options = Options.among(given | {"start": None, "end": None})  # these may be numbers
    asked = {kind: str(given[kind]) for kind in KINDS if given[kind] is not None}
    named = [column for column in asked.values() if column.lower() != "none"]
    with open_table(source, given, *named) as table:
        log = [found for kind in _OF_A_LOG if (found := times.column_named(table, kind))]
        is_log = not asked and len(log) == len(_OF_A_LOG)
        columns = {TIME: log[0]} if is_log else times.time_columns(table, asked, options)
        table, notes = times.one_outbreak(table, list(columns.values()))
    moments = times.read_moments(table, list(columns.values()), options)
    if REMOVAL in columns and np.isnan(moments.days[columns[REMOVAL]]).all():
        notes.append(f"{columns.pop(REMOVAL)!r} is empty, so removals are taken as not recorded.")
    records = _records(table, columns, moments, start, end)
    if is_log:
        records = _as_log(table, records, log[1:], options)
    else:
        _check_order(table, records, columns)
        sources = [f"{kind} from {column!r}" for kind, column in columns.items()]
        notes = [f"Times of {listed(sources)}.", *notes]
        blank = times.untimed(table, columns, options) & ~records.earlier
        notes += _untimed(records, blank, columns, initial)
    notes = [*table.sheet.notes, *notes, *moments.notes]
    records = _cut(table.name, records, notes)
    if end is None:
        notes.append(f"Observation ends with the last time; {args('end')} changes that.")
    about = notes_and_warnings(*notes, *records.treatments())
    about |= {"population": population, "initial": initial or {}}
    cases = CaseTimes(records=records, name=name or table.name, **about)
    announce(cases, cases.warnings, quiet)
    return cases


def _records(table: Table, columns: Columns, moments: Moments, start: Bound, end: Bound) -> Records:
    days = {kind: moments.days[column] for kind, column in columns.items()}
    whole = {kind: moments.whole[column] & (kind != TIME) for kind, column in columns.items()}
    if np.isnan([values for kind, values in days.items() if kind != REMOVAL]).all():
        names = [repr(column) for kind, column in columns.items() if kind != REMOVAL]
        raise EpibayesError(f"{table.name} has no time under {listed(names, 'or')}. Fill it in.")
    first = math.floor(np.nanmin(list(days.values()))) if moments.dated else 0
    zero = first if start is None else _bound("start", start, moments.dated)
    if end is None:
        last = float(np.nanmax([days[kind] + whole[kind] for kind in days]))
    else:
        includes_day = moments.dated or any(flags.any() for flags in whole.values())
        last = _bound("end", end, moments.dated)
        last += includes_day and last.is_integer()
    if not 0 < last - zero <= _MOST_DAYS:
        fault = f"The times of {table.name} end {last - zero:,.6g} days after time 0."
        remedy = f"check the first and last times, {args('start', 'end')}."
        raise EpibayesError(f"{fault}\nThat must be above 0 and at most {_MOST_DAYS:,}: {remedy}")
    flow = times.column_named(table, "flow")
    return Records(
        times={kind: values - zero for kind, values in days.items()},
        whole=whole,
        numbers=table.cells.index.to_numpy(),
        unit=table.sheet.unit,
        earlier=np.array(table.cells[flow] == "(initial)" if flow else [False] * len(table.cells)),
        transitions=None,
        end=last - zero,
        first_day=np.datetime64(int(zero), "D") if moments.dated else None,
        has_start=start is not None,
    )


def _bound(name: str, given: Bound, dated: bool) -> float:
    if dated:
        return float(as_day(given).astype(int))
    with suppress(ValueError):
        if math.isfinite(number := float(str(given))):
            return number
    raise EpibayesError(f"The times are days, so {args(name)} must be a number; found {given!r}.")


def _check_order(table: Table, records: Records, columns: Columns) -> None:
    infected = records.times.get(INFECTION, np.nan)
    for kind, column in columns.items():
        days, whole = records.times[kind], records.whole[kind]
        if (early := np.where(whole, days + 1 <= infected, days < infected)).any():
            row, more = table.cells[early].iloc[0], early.sum() - 1
            fault = f"{kind} ({row[column]}) is before the infection ({row[columns[INFECTION]]})"
            likewise = f", as in {more:,} more" if more else ""
            remedy = f"Correct the times, or check {args(INFECTION, kind)}."
            raise EpibayesError(f"{table.place(early.argmax())}: the {fault}{likewise}.\n{remedy}")


def _untimed(records: Records, blank: np.ndarray, columns: Columns, initial: object) -> list[str]:
    # Those who were infected before time 0 have no time to give.
    people = initial.values() if isinstance(initial, Mapping) else ()
    unexplained = blank.sum() - sum(n for n in people if isinstance(n, Real))
    if unexplained < WORTH_A_WARNING * len(blank):
        return []
    names = listed((repr(name) for kind, name in columns.items() if kind != REMOVAL), "or")
    warning = (
        f"{blank.sum():,} of {len(blank):,} cases ({blank.mean():.0%}) have no time under "
        f"{names} ({records.some(blank)}). A fit cannot place them, so the outbreak looks smaller "
        f"than it was. Fill them in, name a fuller column with {args('onset', 'report', last='or')}"
        f", or give {args('initial')} for those infected before time 0."
    )
    return [WarningNote(warning)]


def _as_log(table: Table, records: Records, columns: list[str], options: Options) -> Records:
    """With each event's source and target, from these columns, and in order of time."""
    ends = table.cells[columns].to_numpy(dtype=object)
    absent = [c for c in set(ends.ravel()) if len(c) > 1 and times.is_missing(c, options)]
    log = replace(records, transitions=np.where(np.isin(ends, absent), "", ends))
    if (blank := np.isnan(log.times[TIME])).any():
        raise EpibayesError(f"{table.name} has no time in {log.some(blank)}. Each event needs one.")
    if (idle := np.all(log.transitions == "", axis=1)).any():
        raise EpibayesError(
            f"{table.name} has no source or target in {log.some(idle)}.\n"
            f"Fill in the compartments, as in S and I. To observe for longer, give {args('end')}."
        )
    return log.only(np.argsort(log.times[TIME], kind="stable"))


def _cut(name: str, records: Records, notes: list[str]) -> Records:
    """What was known at the end. A log also loses the events before time 0."""
    days, whole, end = records.times, records.whole, records.end
    late = {kind: (days[kind] > end) | (whole[kind] & (days[kind] == end)) for kind in days}
    days = {kind: np.where(late[kind], np.nan, values) for kind, values in days.items()}
    signs = [kind for kind in days if kind != REMOVAL]
    outside = np.any([late[k] for k in signs], axis=0) & np.isnan([days[k] for k in signs]).all(0)
    outside |= days.get(TIME, np.array(0)) < 0
    if outside.all():
        raise EpibayesError(f"{name} has no time between {args('start', 'end')}. Widen them.")
    whole = {kind: flags & ~late[kind] for kind, flags in whole.items()}
    if outside.any():
        notes.append(f"Left out as outside {args('start', 'end')}: {records.some(outside)}.")
    return replace(records, times=days, whole=whole).only(~outside)
