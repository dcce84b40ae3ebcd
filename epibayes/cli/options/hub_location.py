"""The location that --format hub writes: the hub's code, also where rows are chosen by name."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import epibayes as eb
from epibayes.cli.options.data import is_published, load_cases, reading_settings
from epibayes.errors import EpibayesError

if TYPE_CHECKING:
    from epibayes.series.readers.layout.tables import Table


def load_with_location(options: Mapping[str, Any]) -> tuple["eb.CaseSeries", str | None]:
    """The series and its location, from one reading. None leaves that to the series' name."""
    from epibayes.series.readers.counts import series_in
    from epibayes.series.readers.layout.tables import open_table
    from epibayes.series.readers.options import Options

    location, given = options["location"], reading_settings(options)
    if location is not None or is_published(options["data"]):
        cases = load_cases(options)
    else:
        with open_table(options["data"], given) as table:
            cases = series_in(table, Options.among(given), given)
            location = _codes(table, None).get(None)
    if location is None and (values := [x for each in _places(options).values() for x in each]):
        if len(values) > 1:
            raise EpibayesError("--where names several values. Give the code with --location.")
        location = values[0].strip()
    return cases, location


def codes_by_region(options: Mapping[str, Any]) -> dict[str | None, str]:
    """`read_cases_by` keeps no other column, so regions that go by name need a second look."""
    from epibayes.series.readers.layout.tables import open_table

    data, by = options["data"], options["by"]
    if by.casefold() == "location" or not os.path.isfile(os.path.expanduser(data)):
        return {}
    with open_table(data, reading_settings(options), by) as table:
        return _codes(table, by)


def _codes(table: "Table", by: str | None) -> dict[str | None, str]:
    """By region, the one code that its rows have in the column `location`, as it is written."""
    column = next((name for name in table.columns if name.casefold() == "location"), None)
    if column is None:
        return {}
    regions = table.cells[table.column_called(by)] if by else [None] * len(table.cells)
    pairs = {pair for pair in zip(regions, table.cells[column], strict=True) if pair[1]}
    codes = dict(pairs)
    # Elsewhere that column holds names, or places within a region.
    is_coded = len(codes) == len(pairs) == len({*codes.values()})
    return codes if is_coded and all(code == code.upper() for code in codes.values()) else {}


def name_warnings(options: Mapping[str, Any], written: set[str]) -> list[str]:
    """For a location that is only the value of a column of names."""
    chosen = {options["by"]: written} if options["by"] else _places(options)
    is_name = any(
        "name" in column.casefold() and any(x != x.upper() for x in written & {*values})
        for column, values in chosen.items()
    )
    if options["location"] is not None or not is_name:
        return []
    remedy = "--by the column of codes" if options["by"] else "the code with --location"
    return [
        f"The location is written as {min(written)!r}, but most hubs need a code. Give {remedy}."
    ]


def _places(options: Mapping[str, Any]) -> dict[str, list[str]]:
    where = {column.casefold(): values for column, values in options["where"].items()}
    if "location" in where:
        return {"location": where["location"]}
    return {column: values for column, values in where.items() if "date" not in column.split("_")}
