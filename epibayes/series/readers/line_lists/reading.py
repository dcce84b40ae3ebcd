"""read_case_times: a line list or an event log as CaseTimes."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real

import numpy as np

from epibayes.errors import EpibayesError, listed
from epibayes.series.case_times import (
    INFECTION,
    KINDS,
    ONSET,
    REMOVAL,
    REPORT,
    TIME,
    CaseTimes,
    Records,
)
from epibayes.series.notes import WarningNote, announce, notes_and_warnings
from epibayes.series.readers import options as opt
from epibayes.series.readers.dates.undated import WORTH_A_WARNING
from epibayes.series.readers.formats.containers import Source
from epibayes.series.readers.layout.tables import Table, open_table
from epibayes.series.readers.line_lists import columns as layout
from epibayes.series.readers.line_lists.times import Moments, is_missing, read_moments
from epibayes.series.readers.options import Day, Filters, Options, Texts, as_day
from epibayes.series.wording import args

_MOST_DAYS = 20_000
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
    with open_table(source, sheet=sheet, encoding=encoding, where=where, named=named) as table:
        log = [] if asked else layout.log_columns(table)
        columns = {TIME: log[0]} if log else layout.time_columns(table, asked, options)
        table, notes = layout.one_outbreak(table, list(columns.values()))
    moments = read_moments(table, list(columns.values()), options)
    if REMOVAL in columns and np.isnan(moments.days[columns[REMOVAL]]).all():
        notes.append(f"{columns.pop(REMOVAL)!r} is empty, so removals are taken as not recorded.")
    records = _records(table, columns, moments, start, end)
    if log:
        records = _as_log(table, records, log[1:], options)
    else:
        _check_order(table, records, columns)
        sources = [f"{kind} from {column!r}" for kind, column in columns.items()]
        notes = [f"Times of {listed(sources)}.", *notes]
        notes += _untimed_warning(table, records, columns, options, initial)
    records, cuts = _cut(table.name, records)
    notes = [*table.sheet.notes, *notes, *moments.notes, *cuts, *_treatments(records, end)]
    times = CaseTimes(
        records=records,
        name=name or table.name,
        population=population,
        initial=initial or {},
        **notes_and_warnings(*notes),
    )
    announce(times, times.warnings, quiet)
    return times


def _records(
    table: Table, columns: Mapping[str, str], moments: Moments, start: Bound, end: Bound
) -> Records:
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
        raise EpibayesError(
            f"The times of {table.name} end {last - zero:,.6g} days after time 0.\nThat must be "
            f"above 0 and at most {_MOST_DAYS:,}: check the first and last times, "
            f"{args('start', 'end')}."
        )
    flow = layout.column_named(table, "flow")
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
    try:
        if math.isfinite(number := float(str(given))):
            return number
    except ValueError:
        pass
    raise EpibayesError(f"The times are days, so {args(name)} must be a number; found {given!r}.")


def _check_order(table: Table, records: Records, columns: Mapping[str, str]) -> None:
    infected = records.times.get(INFECTION, np.nan)
    for kind, column in columns.items():
        times, whole = records.times[kind], records.whole[kind]
        if (early := np.where(whole, times + 1 <= infected, times < infected)).any():
            row, more = table.cells[early].iloc[0], early.sum() - 1
            raise EpibayesError(
                f"{table.place(row.name)}: the {kind} ({row[column]}) is before the infection "
                f"({row[columns[INFECTION]]}){f', as in {more:,} more' if more else ''}.\n"
                f"Correct the times, or check {args(INFECTION, kind)}."
            )


def _untimed_warning(
    table: Table, records: Records, columns: Mapping[str, str], options: Options, initial: object
) -> list[str]:
    blank = layout.untimed(table, columns, options) & ~records.earlier
    # Those who were infected before time 0 have no time to give.
    people = initial.values() if isinstance(initial, Mapping) else ()
    unexplained = blank.sum() - sum(n for n in people if isinstance(n, Real))
    if unexplained < WORTH_A_WARNING * len(blank):
        return []
    names = listed((repr(name) for kind, name in columns.items() if kind != REMOVAL), "or")
    warning = (
        f"{blank.sum():,} of {len(blank):,} cases ({blank.mean():.0%}) have no time under "
        f"{names} ({records.some(blank)}). A fit cannot place them, so the outbreak looks smaller "
        f"than it was. Fill them in, name a fuller column with {args(ONSET, REPORT, last='or')}, "
        f"or give {args('initial')} for those infected before time 0."
    )
    return [WarningNote(warning)]


def _as_log(table: Table, records: Records, columns: list[str], options: Options) -> Records:
    """With each event's source and target, from these columns, and in order of time."""
    ends = table.cells[columns].to_numpy(dtype=object)
    absent = [cell for cell in set(ends.ravel()) if len(cell) > 1 and is_missing(cell, options)]
    log = replace(records, transitions=np.where(np.isin(ends, absent), "", ends))
    if (blank := np.isnan(log.times[TIME])).any():
        raise EpibayesError(f"{table.name} has no time in {log.some(blank)}. Each event needs one.")
    if (idle := np.all(log.transitions == "", axis=1)).any():
        raise EpibayesError(
            f"{table.name} has no source or target in {log.some(idle)}.\n"
            f"Fill in the compartments, as in S and I. To observe for longer, give {args('end')}."
        )
    return _only(log, np.argsort(log.times[TIME], kind="stable"))


def _only(records: Records, rows: np.ndarray) -> Records:
    return replace(
        records,
        times={kind: values[rows] for kind, values in records.times.items()},
        whole={kind: values[rows] for kind, values in records.whole.items()},
        numbers=records.numbers[rows],
        earlier=records.earlier[rows],
        transitions=None if records.transitions is None else records.transitions[rows],
    )


def _cut(name: str, records: Records) -> tuple[Records, list[str]]:
    """What was known at the end. A log also loses the events before time 0."""
    times, whole, end = records.times, records.whole, records.end
    late = {kind: (times[kind] > end) | (whole[kind] & (times[kind] == end)) for kind in times}
    times = {kind: np.where(late[kind], np.nan, values) for kind, values in times.items()}
    signs = [kind for kind in times if kind != REMOVAL]
    outside = np.any([late[k] for k in signs], axis=0) & np.isnan([times[k] for k in signs]).all(0)
    outside |= times.get(TIME, np.array(0)) < 0
    if outside.all():
        raise EpibayesError(f"{name} has no time between {args('start', 'end')}. Widen them.")
    whole = {kind: flags & ~late[kind] for kind, flags in whole.items()}
    notes = [f"Left out as outside {args('start', 'end')}: {records.some(outside)}."]
    return _only(
        replace(records, times=times, whole=whole), ~outside
    ), notes if outside.any() else []


def _treatments(records: Records, end: Bound) -> list[str]:
    ending = f"Observation ends with the last time; {args('end')} changes that."
    notes = [ending] if end is None else []
    if days := [kind for kind, whole in records.whole.items() if whole.any()]:
        notes.append(f"Whole days of {listed(days)}: the moment within each is unknown.")
    exact = [
        records.times[kind][~records.whole[kind] & (records.times[kind] > 0)]
        for kind in records.times.keys() & {TIME, INFECTION, REMOVAL}
    ]
    if ties := sum(map(len, exact)) - len(np.unique(np.concatenate([[], *exact]))):
        order = "as listed" if records.transitions is not None else "in turn, infections first"
        notes.append(f"Events that share their time with another ({ties:,}) are taken {order}.")
    if {ONSET, REPORT} <= records.times.keys():
        early = records.span(REPORT)[1] < records.times[ONSET]
        note = f"Reports before their onset ({records.some(early)}) are not used; the onset is."
        notes += [note] if early.any() else []
    if REMOVAL in records.times and (lasting := np.isnan(records.times[REMOVAL]).sum()):
        notes.append(f"Cases with an empty removal ({lasting:,}) are still infectious at the end.")
    return notes
