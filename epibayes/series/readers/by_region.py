"""read_cases_by: one series for each value of a column, from one pass over the file."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from epibayes.errors import EpibayesError, warn
from epibayes.series.cases import CaseSeries
from epibayes.series.quality import warnings_by_region
from epibayes.series.readers.counts import checked_options, series_in, with_defaults
from epibayes.series.readers.dates.row_dates import bad_date, date_rows
from epibayes.series.readers.formats.containers import Source
from epibayes.series.readers.layout import columns
from epibayes.series.readers.layout.tables import Table, open_table
from epibayes.series.readers.options import Options, as_texts
from epibayes.series.readers.populations import population_of, read_populations

_MOST_REGIONS = 20_000


def read_cases_by(
    source: Source,
    by: str,
    *,
    populations: Source | Mapping[str, float] | None = None,
    **options: Any,
) -> dict[str, CaseSeries | EpibayesError]:
    """By region, its series; or else the error that says why it could not be read.

    Args:
        by: the column that names each row's region. Names that differ in case are two regions.
        populations: a table with that column and `population`, or a dict by name.
        options: those of `read_cases`.
    """
    given = with_defaults(options)
    if populations is not None and given["population"] is not None:
        raise EpibayesError("--populations gives each region's population. Leave --population out.")
    checked = checked_options(given)
    sizes = None if populations is None else read_populations(populations, by, source, given)
    finding = {name: given[name] for name in ("sheet", "encoding", "where")}
    named = [by, *checked.date, *as_texts(checked.count)]
    found: dict[str, CaseSeries | EpibayesError] = {}
    with open_table(source, **finding, named=named) as table:
        column = table.column_called(by)
        checked, calendar = _settled(table, column, checked)
        for region, own in _parts(table, column):
            try:
                size = given["population"] if sizes is None else population_of(region, sizes)
                about = {"name": region, "population": size}
                found[region] = series_in(own, checked, given | about, calendar)
            except EpibayesError as error:
                found[region] = error.with_traceback(None)
    errors = [each for each in found.values() if isinstance(each, EpibayesError)]
    if len(errors) == len(found):
        raise errors[0] if errors else EpibayesError(f"No row has a {column}. Check --by.")
    for warning in warnings_by_region(found):
        warn(warning)
    return found


def _settled(table: Table, column: str, options: Options) -> tuple[Options, np.ndarray | None]:
    """The columns, chosen once for all regions; and the file's dates, if an absent row is a zero.

    A region's own rows would then end at its last case, and might look weekly by chance.
    """
    if columns.dated_columns(table):
        return options, None
    dates = columns.date_columns(table, options.date)
    first, last, _ = date_rows(table, dates, options)
    if not (dated := ~np.isnat(last)).any():
        raise bad_date(table, dates, 0)
    count = columns.count_column(table.only(dated), [*dates, column], options)
    options = replace(options, date=tuple(dates), count=count, line_list=count is None)
    if count is not None and options.missing != "zero":
        return options, None
    return options, np.unique(np.column_stack([first, last])[dated], axis=0)


def _parts(table: Table, column: str) -> Iterator[tuple[str, Table]]:
    rows_of = table.cells.groupby(column, observed=True, sort=False).indices
    if len(rows_of) > _MOST_REGIONS:
        raise EpibayesError(f"{column!r} has over {_MOST_REGIONS:,} values. Check --by.")
    table = replace(table, filtered=table.filtered | {column})
    if nameless := len(rows_of.pop("", ())):
        note = f"Rows with no {column} are left out: {nameless}."
        table = replace(table, sheet=replace(table.sheet, notes=(*table.sheet.notes, note)))
    for region, rows in rows_of.items():
        cells = table.cells.iloc[rows]
        is_footnote = len(rows) == 1 and not re.search(r"\d", "".join(cells.iloc[0].drop(column)))
        if not is_footnote:
            yield region, replace(table, cells=cells)
