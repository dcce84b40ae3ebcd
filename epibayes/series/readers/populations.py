"""A table of populations by region."""

import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from epibayes.errors import EpibayesError, did_you_mean
from epibayes.series.readers.cells.numbers import read_numbers
from epibayes.series.readers.cells.text import clean, folded
from epibayes.series.readers.layout.tables import open_table
from epibayes.series.wording import args

_Sizes = dict[str, set[float]]


def read_populations(populations: Any, by: str, source: Any, given: Mapping[str, Any]) -> _Sizes:
    """`given` says how to read the counts' `source`, of which the populations may be a column."""
    if isinstance(populations, Mapping):
        return {clean(str(name)): {size} for name, size in populations.items()}
    shared = ["encoding", "sheet", "where"] if _is_same(populations, source) else ["encoding"]
    finding = {name: given.get(name) for name in shared}
    with open_table(populations, **finding, named=[by, "population"]) as table:
        names, cells = (list(table.cells[table.column_called(c)]) for c in (by, "population"))
        table.refuse_overlong("Write each population as a plain number, such as 104426.")
        numbers = read_numbers(cells, table.sheet.separator, given.get("decimal"))[0]
    sizes: _Sizes = {}
    for name, size in zip(names, numbers.tolist(), strict=True):
        sizes.setdefault(name, set()).update([size] if np.isfinite(size) else [])
    return sizes


def population_of(region: str, sizes: _Sizes) -> float:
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


def _is_same(first: Any, second: Any) -> bool:
    with suppress(TypeError, OSError):
        return first is second or os.path.samefile(first, second)
    return False
