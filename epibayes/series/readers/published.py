"""The counts of one place, such as 'jhu:India', from its publisher's files."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from epibayes.errors import EpibayesError, did_you_mean
from epibayes.series.cases import CaseSeries
from epibayes.series.notes import announce
from epibayes.series.publishers import presets
from epibayes.series.publishers.cache import column_among, download_call, fetch
from epibayes.series.publishers.downloads import describe_copy
from epibayes.series.publishers.presets import JHU_COUNTRY, JHU_PROVINCE, RIVM_SPLIT, Publisher
from epibayes.series.readers.cells.text import folded
from epibayes.series.readers.counts import read_cases
from epibayes.series.readers.formats.containers import Source
from epibayes.series.readers.formats.records import NAME
from epibayes.series.readers.layout.tables import open_table
from epibayes.series.readers.options import Filters, as_day
from epibayes.series.wording import args
from epibayes.spelling import option


def read_published(
    publisher: str, place: str, *, as_totals: bool = False, **options: Any
) -> CaseSeries:
    """One place's counts. Options are `read_cases`'s; None, False and empty ones are not given.

    With `as_totals`, running totals are left as they are.
    """
    given = {name: value for name, value in options.items() if _is_given(value)}
    key, preset, main = presets.choose_file(publisher, given.get("count"))
    if not (place := preset.aliases.get(folded(place), place.strip())):
        raise EpibayesError(f"{key}: needs a place. Write it as in {key}:PLACE.")
    path = fetch(key, main)
    notes = [f"Data: {preset.credit}, {describe_copy(path, main)}"]
    if preset.place == JHU_COUNTRY:
        given.pop("count", None)
        place, rows = _country_or_province(path, place, given, notes)
    else:
        column = column_among(path, preset.place)
        rows = _rows(path, {column: place})
        place = rows[column].iloc[0]
    # These options look beyond the window.
    looks_back = "start" not in given or given.keys() & {"weekly", "merge", "negatives"}
    if preset.older and (looks_back or as_day(given["start"]) < as_day(RIVM_SPLIT)):
        older, date = _rows(fetch(key, preset.older), {preset.place: place}), preset.options["date"]
        rows = pd.concat([older[~older[date].isin(rows[date])], rows]).fillna("")
    if key == "rivm" and folded(given.get("count", "")) == "deceased":
        rows = rows.replace({"Deceased": {"9999": ""}})  # RIVM's mark for 'no longer counted'

    name, quiet = f"{key}:{place}", given.pop("quiet", False)
    rows.attrs[NAME] = name
    rows = _rows(rows.reset_index(drop=True), given.pop("where", None))
    rows.attrs[NAME] = name
    settings = {"decimal": ".", **preset.options, **given}
    settings |= {"cumulative": False, "observe": "prevalence"} if as_totals else {}
    cases = read_cases(rows, **settings, quiet=True)
    population = cases.population or _population(key, preset, rows, notes)
    cases = replace(cases, population=population, notes=(*cases.notes, *notes))
    announce(cases, (), quiet)
    return cases


def _is_given(value: object) -> bool:
    return bool(value) if isinstance(value, bool | tuple | list | dict) else value is not None


def _rows(source: Source, where: Filters | None = None) -> pd.DataFrame:
    with open_table(source, where=where) as table:
        table.refuse_overlong(f"Fetch it again: {download_call('PUBLISHER', 'refresh', True)}.")
        return table.cells.astype(object)


def _country_or_province(
    path: Path, place: str, given: Mapping[str, Any], notes: list[str]
) -> tuple[str, pd.DataFrame]:
    table = _rows(path)
    for column in (JHU_COUNTRY, JHU_PROVINCE):
        if len(rows := table[table[column].map(folded) == folded(place)]):
            own = rows[JHU_PROVINCE] == ""
            if own.any() and not own.all() and not given.keys() & {"sum", "where"}:
                adding = option("sum", True)
                notes.append(f"Territories are left out ({(~own).sum()}); {adding} adds them.")
                rows = rows[own]
            return rows[column].iloc[0], rows
    hint = did_you_mean(place, [*table[JHU_COUNTRY], *table[JHU_PROVINCE]])
    raise EpibayesError(
        f"{path.name} has no country or province {place!r}.{hint}\nThe names are in {path}."
    )


def _population(key: str, preset: Publisher, rows: pd.DataFrame, notes: list[str]) -> float | None:
    remote, reason = preset.populations, "None is listed for this place."
    try:
        table = _rows(fetch(key, remote, retry=False)) if remote else rows
        if (people := pd.to_numeric(preset.people(rows, table), errors="coerce").sum()) >= 1:
            notes.append(f"The population is from {remote.name if remote else 'the same file'}.")
            return float(people)
    except EpibayesError as error:
        reason = str(error).partition("\n")[0]
    except KeyError as error:
        reason = f"There is no column {error}."
    notes.append(f"The population is unknown, so a fit needs {args('population')}. {reason}")
    return None
