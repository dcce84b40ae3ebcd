"""The location that --format hub writes: the hub's code, also where rows are chosen by name."""

import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from epibayes.errors import EpibayesError


def hub_location(options: Mapping[str, Any]) -> str | None:
    """Of a single forecast; None leaves it to the series' name."""
    if options["location"] is not None:
        return options["location"]
    if code := hub_codes(options, None).get(None):
        return code
    values = [value for each in _places(options).values() for value in each]
    if len(values) > 1:
        raise EpibayesError("--where names several values. Give the hub's code with --location.")
    return values[0].strip() if values else None


def hub_codes(options: Mapping[str, Any], by: str | None) -> dict[str | None, str]:
    """By region, the one code that its rows have in DATA's column `location`, as it is written."""
    from epibayes.series.readers.layout.tables import open_table

    if not os.path.isfile(os.path.expanduser(options["data"])):  # a pipe can be read only once
        return {}
    finding = {name: options[name] for name in ("sheet", "encoding", "where")}
    named = [name for name in (by, *options["date"], options["count"]) if name]
    pairs = set()
    with suppress(EpibayesError), open_table(options["data"], **finding, named=named) as table:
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
