"""read_cases: a table of any common shape and format as a CaseSeries."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from datetime import date as Date
from typing import Any

import numpy as np

from epibayes.errors import EpibayesError, unknown
from epibayes.series.cases import CaseSeries
from epibayes.series.notes import announce, notes_and_warnings
from epibayes.series.quality import data_warnings, some_dates
from epibayes.series.readers.formats.containers import Source
from epibayes.series.readers.layout.tables import Filters, Table, open_table
from epibayes.series.readers.meaning.adjustments import interpret
from epibayes.series.readers.meaning.entries import read_entries
from epibayes.series.readers.meaning.periods import Periods, as_periods
from epibayes.series.readers.meaning.summing import one_per_period
from epibayes.series.readers.options import Options, as_day, as_texts


def read_cases(
    source: Source,
    *,
    date: str | Sequence[str] | None = None,
    count: str | None = None,
    sheet: str | None = None,
    where: Filters | None = None,
    sum: bool = False,
    line_list: bool = False,
    start: str | Date | None = None,
    end: str | Date | None = None,
    cumulative: bool = False,
    date_order: str | None = None,
    weeks: str | None = None,
    period: str | None = None,
    dated: str | None = None,
    day_one: str | Date | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    na: str | Sequence[str] = (),
    missing: str = "missing",
    negatives: str = "missing",
    merge: str | None = None,
    weekly: bool = False,
    population: float | None = None,
    observe: str = "incidence",
    initial: Mapping[str, float] | None = None,
    name: str | None = None,
    quiet: bool = False,
) -> CaseSeries:
    """Read counts from CSV, Excel, JSON or Parquet, perhaps compressed, or from a DataFrame.

    Args:
        source: a path, '-' for standard input, an open file or a DataFrame.
        date, count: the columns, where several could be meant. `date` may be a list: year and
            week; year, month and day; or start and end.
        sheet: of a workbook, or a file in a zip archive.
        where: keep rows, as {'region': 'Delft'}. A list of values keeps any of them.
        sum: add up rows that share a period.
        line_list: each row is one case.
        start, end: keep the periods that overlap this window (--from and --to). In a line list,
            or with missing='zero', they also extend the series with zeros.
        cumulative: the counts are running totals.
        date_order: 'dmy', 'mdy' or 'ymd'.
        weeks: 'iso' or 'mmwr'.
        period: 'day', 'week' or 'month', where the spacing of the dates does not tell.
        dated: whether a date is the 'start' or the 'end' of its period.
        day_one: the date of day 1, for plain day numbers.
        encoding, decimal: the code page and the decimal mark, where the file does not show them.
        na: further texts that mean a missing count.
        missing: 'zero' reads absent rows and empty cells as no cases.
        negatives: 'take-back' takes negative corrections from the periods before them.
        merge: join 'weekends', 'zeros' or 'gaps' to the next report.
        weekly: add daily counts up by week.
        population: the number of people, which a fit needs.
        observe: 'incidence' (new cases per period) or 'prevalence' (current cases).
        initial: people per compartment at the start of the first period kept, as {'I': 10}.
        name: what results call the series.
        quiet: do not say on standard error what was understood. It is in `notes` too.
    """
    given = dict(locals())
    options = checked_options(given)
    named = [*options.date, *as_texts(count)]
    with open_table(source, sheet=sheet, encoding=encoding, where=where, named=named) as table:
        cases = series_in(table, options, given)
    announce(cases, data_warnings(cases), quiet)
    return cases


def read_as_known(source: Source, **options: Any) -> CaseSeries:
    """Quietly, a table as it stood on some day: --to adds no zeros for what was still to come."""
    given = with_defaults(options)
    checked = replace(checked_options(given), ends_at_last_row=True)
    with open_table(source, named=[*checked.date, *as_texts(checked.count)]) as table:
        return series_in(table, checked, given)


def with_defaults(options: Mapping[str, Any]) -> dict[str, Any]:
    """All the arguments of `read_cases`, from some."""
    defaults = read_cases.__kwdefaults__ or {}
    for name in options.keys() - defaults.keys():
        raise unknown("argument", name, defaults)
    return {**defaults, **options}


def checked_options(given: Mapping[str, Any]) -> Options:
    """From all the arguments of `read_cases`."""
    values = {field.name: given[field.name] for field in fields(Options) if field.name in given}
    values |= {name: as_texts(given[name]) for name in ("date", "na")}
    days = [name for name in ("start", "end", "day_one") if given[name] is not None]
    values |= {name: as_day(given[name]) for name in days}
    return Options(**values)


def series_in(
    table: Table, options: Options, given: Mapping[str, Any], calendar: np.ndarray | None = None
) -> CaseSeries:
    """`calendar` has the first and last day of periods to cover, with a row or without."""
    entries = one_per_period(read_entries(table, options), options)
    entries = entries if calendar is None else entries.spread_over(calendar)
    periods, period_notes = as_periods(entries, options)
    periods, meaning_notes = interpret(periods, options, entries)
    periods = _cut_window(table.name, periods, options)
    gaps = [] if entries.is_line_list else _gaps(periods)
    return CaseSeries(
        periods.start,
        periods.end,
        periods.count,
        population=given["population"],
        observe=options.observe,
        initial=given["initial"] or {},
        name=given["name"] or table.name,
        **notes_and_warnings(
            *table.sheet.notes, *entries.notes, *period_notes, *meaning_notes, *gaps
        ),
    )


def _cut_window(name: str, periods: Periods, options: Options) -> Periods:
    keep, first, last = options.in_window(periods.start, periods.end), options.start, options.end
    if not keep.any() or (first is not None and last is not None and first > last):
        window = (
            f"{'its start' if first is None else first} to {'its end' if last is None else last}"
        )
        raise EpibayesError(
            f"{name} has no period from {window}.\n"
            f"It runs from {periods.start[0]} to {periods.end[-1]}: change --from or --to."
        )
    return periods.only(keep)


def _gaps(periods: Periods) -> list[str]:
    missing = periods.end[np.isnan(periods.count)]
    dates = some_dates(missing)
    note = (
        f"Missing, not zero: {dates}. --missing zero reads them as no cases; "
        "--merge gaps as part of the next report."
    )
    return [note] if missing.size else []
