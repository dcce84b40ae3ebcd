"""read_cases_by: one series for each value of a column, from one pass over the file."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from epibayes.errors import EpibayesError, did_you_mean, warn
from epibayes.series.cases import CaseSeries
from epibayes.series.quality import warnings_by_region
from epibayes.series.readers.cells.numbers import read_numbers
from epibayes.series.readers.cells.text import clean, folded
from epibayes.series.readers.counts import series_in
from epibayes.series.readers.dates.row_dates import date_rows, rows_with_dates
from epibayes.series.readers.formats.containers import Source
from epibayes.series.readers.layout import columns
from epibayes.series.readers.layout.tables import Table, open_table
from epibayes.series.readers.options import Options, ReadOptions, check_names
from epibayes.series.wording import args

_MOST_REGIONS = 20_000
_Sizes = dict[str, set[float]]


def read_cases_by(
    source: Source,
    by: str,
    *,
    populations: Source | Mapping[str, float] | None = None,
    **options: Unpack[ReadOptions],
) -> dict[str, CaseSeries | EpibayesError]:
    """Read a series for each region of one table, as `fit_each` and its kin take them.

    Args:
        source: what `read_cases` takes.
        by: the column that names each row's region. Names that differ in case are two regions.
        populations: a table with that column and `population`, or a dict by name.
        **options: those of `read_cases`.

    Returns:
        By region, its series; or else the error that says why it could not be read.

    Raises:
        EpibayesError: if the table cannot be read, or none of its regions can.

    Examples:
        >>> import epibayes as eb
        >>> import pandas as pd
        >>> days = ["2022-03-01", "2022-03-02"]
        >>> table = pd.DataFrame({"date": days * 2, "town": list("AABB"), "cases": [1, 2, 5, 8]})
        >>> eb.read_cases_by(table, "town", populations={"A": 900, "B": 4000})["B"]
        B: 2 days of incidence, 2022-03-01 to 2022-03-02, population 4,000
    """
    check_names(options)
    if populations is not None and options.get("population") is not None:
        fault = f"{args('populations')} gives each region's population"
        raise EpibayesError(f"{fault}. Leave {args('population')} out.")
    checked = Options.among(options)
    sizes = None if populations is None else _read_populations(populations, by, source, options)
    found: dict[str, CaseSeries | EpibayesError] = {}
    with open_table(source, options, by) as table:
        column = table.column_called(by)
        checked, calendar = _shared(table, column, checked)
        for region, own in _parts(table, column):
            try:
                size = options.get("population") if sizes is None else _population(region, sizes)
                about = {**options, "name": region, "population": size}
                found[region] = series_in(own, checked, about, calendar)
            except EpibayesError as error:
                found[region] = error.with_traceback(None)
    errors = [each for each in found.values() if isinstance(each, EpibayesError)]
    if len(errors) == len(found):
        raise errors[0] if errors else EpibayesError(f"No row has a {column}. Check {args('by')}.")
    for warning in warnings_by_region(found):
        warn(warning)
    return found


def _shared(table: Table, column: str, options: Options) -> tuple[Options, np.ndarray | None]:
    """The columns, chosen once for all regions; and the file's dates, if an absent row is a zero.

    A region's own rows would then end at its last case, and might look weekly by chance.
    """
    if columns.dated_columns(table):
        return options, None
    dates = columns.date_columns(table, options.date)
    first, last, _ = date_rows(table, dates, options)
    dated = rows_with_dates(table, dates, last)
    count = columns.count_column(table.only(dated), [*dates, column], options)
    options = replace(options, date=tuple(dates), count=count, line_list=count is None)
    if count is not None and options.missing != "zero":
        return options, None
    return options, np.unique(np.column_stack([first, last])[dated], axis=0)


def _parts(table: Table, column: str) -> Iterator[tuple[str, Table]]:
    rows_of = table.cells.groupby(column, observed=True, sort=False).indices
    if len(rows_of) > _MOST_REGIONS:
        raise EpibayesError(f"{column!r} has over {_MOST_REGIONS:,} values. Check {args('by')}.")
    table = replace(table, filtered=table.filtered | {column})
    if nameless := len(rows_of.pop("", ())):
        note = f"Rows with no {column} are left out: {nameless}."
        table = replace(table, sheet=replace(table.sheet, notes=(*table.sheet.notes, note)))
    for region, rows in rows_of.items():
        cells = table.cells.iloc[rows]
        is_footnote = len(rows) == 1 and not re.search(r"\d", "".join(cells.iloc[0].drop(column)))
        if not is_footnote:
            yield region, replace(table, cells=cells)


def _read_populations(populations: Any, by: str, source: Any, given: Mapping[str, Any]) -> _Sizes:
    """`given` says how to read the counts' `source`, of which the populations may be a column."""
    if isinstance(populations, Mapping):
        return {clean(str(name)): {size} for name, size in populations.items()}
    shared = ["encoding"]
    with suppress(TypeError, OSError):
        if populations is source or os.path.samefile(populations, source):
            shared += ["sheet", "where"]
    with open_table(populations, {k: given.get(k) for k in shared}, by, "population") as table:
        names, cells = (list(table.cells[table.column_called(c)]) for c in (by, "population"))
        table.refuse_overlong("Write each population as a plain number, such as 104426.")
        numbers = read_numbers(cells, table.sheet.separator, given.get("decimal"))[0]
    sizes: _Sizes = {}
    for name, size in zip(names, numbers.tolist(), strict=True):
        sizes.setdefault(name, set()).update([size] if np.isfinite(size) else [])
    return sizes


def _population(region: str, sizes: _Sizes) -> float:
    alike = [region] if region in sizes else [k for k in sizes if folded(k) == folded(region)]
    values = {size for name in alike for size in sizes[name]}
    table = args("populations")
    if len(values) > 1:
        raise EpibayesError(f"{table} has several numbers for {region!r}. Keep one.")
    if not values:
        hint = "" if alike else did_you_mean(region, list(sizes)[:2000])
        raise EpibayesError(f"{table} has no number for {region!r}.{hint} Add one.")
    if isinstance(size := values.pop(), float) and size < 1000 and not size.is_integer():
        raise EpibayesError(f"{table} gives {region!r} {size:g} people. Write it in full.")
    return size
