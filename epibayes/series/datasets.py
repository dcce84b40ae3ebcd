"""The bundled data sets, each with its published settings."""

import tomllib
from collections.abc import Mapping
from dataclasses import replace
from datetime import date as Date
from typing import Any

from epibayes.errors import unknown
from epibayes.files import bundled
from epibayes.series.cases import CaseSeries
from epibayes.series.periods import as_day
from epibayes.series.reading import read_cases


def published_settings() -> dict[str, Any]:
    return tomllib.loads((bundled("data") / "datasets.toml").read_text(encoding="utf-8"))


def dataset(
    name: str,
    *,
    count: str | None = None,
    start: str | Date | None = None,
    end: str | Date | None = None,
    population: float | None = None,
    observe: str | None = None,
    initial: Mapping[str, float] | None = None,
) -> CaseSeries:
    """A bundled data set, 'delft' or 'boarding-school', as its study used it.

    The options are those of `read_cases`, and replace the published settings. The published
    state at time 0 holds only for the published first day, column and kind of observation.
    """
    every = published_settings()
    key = str(name).lower().replace("_", "-")
    if key not in every:
        raise unknown("data set", name, every)
    published = every[key]
    # One limit that lies beyond the other, published one asks for the rest of the file.
    if start is None and (end is None or as_day(end) >= as_day(published["start"])):
        start = published["start"]
    if end is None and as_day(start) <= as_day(published["end"]):
        end = published["end"]

    cases = read_cases(
        bundled("data") / published["file"],
        count=count or published["count"],
        start=start,
        end=end,
        population=published["population"] if population is None else population,
        observe=observe or published["observe"],
        name=key,
    )
    same_reading = count in (None, published["count"]) and cases.observe == published["observe"]
    if initial is None:
        same_start = cases.start[0] == as_day(published["start"])
        initial = published["initial"] if same_reading and same_start else {}
    notes = [*published.get("notes", []) * same_reading, f"Data: {published['credit']}"]
    return replace(cases, initial=initial, priors=published["priors"], notes=tuple(notes))
