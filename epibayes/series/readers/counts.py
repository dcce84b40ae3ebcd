"""read_cases: a table of any common shape and format as a CaseSeries."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from epibayes.errors import EpibayesError
from epibayes.series.cases import CaseSeries, Observed, Periods
from epibayes.series.notes import announce, notes_and_warnings
from epibayes.series.quality import data_warnings, some_dates
from epibayes.series.readers import options as opt
from epibayes.series.readers.formats.containers import Source
from epibayes.series.readers.layout.tables import Table, open_table
from epibayes.series.readers.meaning.adjustments import interpret
from epibayes.series.readers.meaning.entries import read_entries
from epibayes.series.readers.meaning.periods import as_periods
from epibayes.series.readers.meaning.summing import one_per_period
from epibayes.series.readers.options import Day, Filters, Options, Texts, check_names
from epibayes.series.wording import args
from epibayes.spelling import option


class EmptyWindowError(EpibayesError):
    """No period of the table lies between `start` and `end`."""


def read_cases(
    source: Source,
    *,
    date: Texts | None = None,
    count: str | None = None,
    sheet: str | None = None,
    where: Filters | None = None,
    sum: bool = False,
    line_list: bool = False,
    start: Day | None = None,
    end: Day | None = None,
    cumulative: bool = False,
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
    merge: opt.Merge | None = None,
    weekly: bool = False,
    population: float | None = None,
    observe: Observed = "incidence",
    initial: Mapping[str, float] | None = None,
    name: str | None = None,
    quiet: bool = False,
) -> CaseSeries:
    """Read counts from CSV, Excel, JSON or Parquet, perhaps compressed, or from a DataFrame.

    The header, the columns and the form of the dates are found from the table. Where there are
    two readings, the error names the argument that chooses one.

    Args:
        source: a path, '-' for standard input, an open file or a DataFrame.
        date: the column of dates, where several could be meant. Or a list: year and week; year,
            month and day; or start and end.
        count: the column of counts, where several could be meant.
        sheet: of a workbook, or a file in a zip archive.
        where: keep rows, as `{'region': 'Delft'}`. A list of values keeps any of them.
        sum: add up rows that share a period.
        line_list: each row is one case.
        start: keep the periods that end on or after this day.
        end: keep the periods that start on or before this day. In a line list, or with
            `missing='zero'`, `start` and `end` also extend the series with zeros.
        cumulative: the counts are running totals.
        date_order: how to read a date such as 01/02/22.
        weeks: whether weeks start on Monday ('iso') or on Sunday ('mmwr').
        period: what a row covers, where the spacing of the dates does not tell.
        dated: whether a date is the start or the end of its period.
        day_one: the date of day 1, for plain day numbers.
        encoding: the code page, where the file does not show it.
        decimal: the decimal mark, where 1.234 is ambiguous.
        na: further texts that mean a missing count.
        missing: 'zero' reads absent rows and empty cells as no cases.
        negatives: 'take-back' takes negative corrections from the periods before them.
        merge: join these periods to the next report.
        weekly: add daily counts up by week.
        population: the number of people, which a fit needs.
        observe: 'incidence' (new cases per period) or 'prevalence' (current cases).
        initial: people per compartment at the start of the first period kept, as `{'I': 10}`.
        name: what results call the series.
        quiet: do not say on standard error what was understood. It is in `notes` too.

    Returns:
        The series, with a period for every day, week or month from the first to the last.

    Raises:
        EpibayesError: if the table cannot be read, or can be read in more than one way.

    Examples:
        >>> import epibayes as eb
        >>> import pandas as pd
        >>> days = pd.date_range("2022-03-01", periods=4)
        >>> table = pd.DataFrame({"date": days, "total": [10, 14, 21, 33]})
        >>> cases = eb.read_cases(table, cumulative=True, population=5000, quiet=True)
        >>> cases
        the table: 3 days of incidence, 2022-03-02 to 2022-03-04, population 5,000
        >>> cases.count.tolist()
        [4.0, 7.0, 12.0]
    """
    given = dict(locals())
    options = Options.among(given)
    with open_table(source, given) as table:
        cases = series_in(table, options, given)
    announce(cases, data_warnings(cases), quiet)
    return cases


def read_as_known(source: Source, **given: Any) -> CaseSeries:
    """Quietly, a table as it stood on some day: `end` adds no zeros for what was still to come."""
    check_names(given)
    options = replace(Options.among(given), ends_at_last_row=True)
    with open_table(source, given) as table:
        return series_in(table, options, given)


def series_in(
    table: Table, options: Options, given: Mapping[str, Any], calendar: np.ndarray | None = None
) -> CaseSeries:
    """`calendar` has the first and last day of periods to cover, with a row or without."""
    entries = one_per_period(read_entries(table, options), options)
    entries = entries if calendar is None else entries.spread_over(calendar)
    notes = [*table.sheet.notes, entries.columns_note, *entries.notes]
    periods = interpret(as_periods(entries, options, notes), options, entries, notes)
    periods = _cut_window(table.name, periods, options)
    if not entries.is_line_list and (missing := periods.end[np.isnan(periods.count)]).size:
        zero, merge = option("missing", "zero"), option("merge", "gaps")
        remedy = f"{zero} reads them as no cases; {merge} as part of the next report."
        notes.append(f"Missing, not zero: {some_dates(missing)}. {remedy}")
    name, about = given.get("name") or table.name, notes_and_warnings(*notes)
    about |= {"population": given.get("population"), "initial": given.get("initial") or {}}
    return CaseSeries(**vars(periods), observe=options.observe, name=name, **about)


def _cut_window(name: str, periods: Periods, options: Options) -> Periods:
    keep, first, last = options.in_window(periods.start, periods.end), options.start, options.end
    if not keep.any() or (first is not None and last is not None and first > last):
        raise EmptyWindowError(
            f"{name} has no period from {'its start' if first is None else first} to "
            f"{'its end' if last is None else last}.\nIt runs from {periods.start[0]} to "
            f"{periods.end[-1]}: change {args('start', 'end', last='or')}."
        )
    return periods.only(keep)
