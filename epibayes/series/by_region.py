"""read_cases_by: one series for each value of a column, from one pass over the file."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from epibayes.errors import EpibayesError, did_you_mean, unknown
from epibayes.series.cases import CaseSeries
from epibayes.series.cells import clean, folded
from epibayes.series.counts import read_numbers
from epibayes.series.formats.containers import Source
from epibayes.series.options import as_texts
from epibayes.series.reading import checked_options, read_cases, series_in
from epibayes.series.tables import open_table

_MOST_REGIONS = 20_000
_Sizes = dict[str, set[float]]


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
    given = dict(read_cases.__kwdefaults__ or {})
    for name in options.keys() - given.keys():
        raise unknown("argument", name, given)
    given |= options
    if populations is not None and given["population"] is not None:
        raise EpibayesError("--populations gives each region's population. Leave --population out.")
    checked, sizes = (
        checked_options(given),
        None if populations is None else _sizes(populations, by),
    )
    finding = {name: given[name] for name in ("sheet", "encoding", "where")}
    found: dict[str, CaseSeries | EpibayesError] = {}
    with open_table(
        source, **finding, named=[by, *checked.date, *as_texts(checked.count)]
    ) as table:
        column = table.column_called(by)
        rows_of = table.cells.groupby(column, observed=True, sort=False).indices
        if len(rows_of) > _MOST_REGIONS:
            raise EpibayesError(f"{column!r} has over {_MOST_REGIONS:,} values. Check --by.")
        table = replace(table, filtered=table.filtered | {column})
        if nameless := len(rows_of.pop("", ())):
            note = f"Rows with no {column} are left out: {nameless}."
            table = replace(table, sheet=replace(table.sheet, notes=[*table.sheet.notes, note]))
        for region, rows in rows_of.items():
            own = replace(table, cells=table.cells.iloc[rows])
            if len(rows) == 1 and not re.search(
                r"\d", "".join(own.cells.drop(columns=column).iloc[0])
            ):
                continue  # a footnote
            try:
                size = given["population"] if sizes is None else _size_of(region, sizes)
                about = {"name": region, "population": size}
                found[region] = series_in(own, checked, given | about)
            except EpibayesError as error:
                found[region] = error.with_traceback(None)
    errors = [each for each in found.values() if isinstance(each, EpibayesError)]
    if len(errors) == len(found):
        raise errors[0] if errors else EpibayesError(f"No row has a {column}. Check --by.")
    return found


def _sizes(populations: Any, by: str) -> _Sizes:
    """A name may be repeated, as when the populations are a column of the counts' own file."""
    if isinstance(populations, Mapping):
        return {clean(str(name)): {size} for name, size in populations.items()}
    with open_table(populations, named=[by, "population"]) as table:
        names, cells = (list(table.cells[table.column_called(c)]) for c in (by, "population"))
        if table.overlong:
            raise EpibayesError(
                f"{table.place(min(table.overlong))} has more cells than the header.\n"
                "Write each population as a plain number, such as 104426."
            )
        numbers = read_numbers(cells, table.sheet.separator, None, set())[0]
    sizes: _Sizes = {}
    for name, size in zip(names, numbers.tolist(), strict=True):
        sizes.setdefault(name, set()).update([size] if np.isfinite(size) else [])
    return sizes


def _size_of(region: str, sizes: _Sizes) -> float:
    alike = [region] if region in sizes else [k for k in sizes if folded(k) == folded(region)]
    values = {size for name in alike for size in sizes[name]}
    if len(values) > 1:
        raise EpibayesError(f"--populations has several numbers for {region!r}. Keep one.")
    if not values:
        hint = "" if alike else did_you_mean(region, list(sizes)[:2000])
        raise EpibayesError(f"--populations has no number for {region!r}.{hint} Add one.")
    if isinstance(size := values.pop(), float) and size < 1000 and not size.is_integer():
        raise EpibayesError(f"--populations gives {region!r} {size:g} people. Write it in full.")
    return size
