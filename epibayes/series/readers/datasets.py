"""dataset: counts by name, from a bundled data set or, as 'jhu:India', a publisher's files."""

from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from epibayes.errors import EpibayesError, did_you_mean, unknown
from epibayes.series.cases import CaseSeries
from epibayes.series.notes import announce
from epibayes.series.publishers import bundled, downloads
from epibayes.series.publishers.cache import column_among, download_call, fetch
from epibayes.series.publishers.downloads import JHU_COUNTRY, JHU_PROVINCE, RIVM_SPLIT, Publisher
from epibayes.series.readers.cells.text import folded
from epibayes.series.readers.counts import read_cases
from epibayes.series.readers.formats.containers import Source
from epibayes.series.readers.formats.rows import NAME
from epibayes.series.readers.layout.tables import open_table
from epibayes.series.readers.options import Filters, ReadOptions, as_day
from epibayes.series.wording import args, fault_of
from epibayes.spelling import option


def dataset(name: str, **options: Unpack[ReadOptions]) -> CaseSeries:
    """Counts by name: a bundled data set as its study used it, or a publisher's for a place.

    A publisher's files are downloaded on first use. A study's state at time 0 holds only for its
    own first day, column and kind of observation.

    Args:
        name: such as 'delft' or 'boarding-school'; or 'rivm:', 'owid:' or 'jhu:' and a place.
        **options: those of `read_cases`. They replace the published settings.

    Returns:
        The series, with its population and any published priors.

    Raises:
        EpibayesError: if the name is unknown, or a download fails.

    Examples:
        >>> import epibayes as eb
        >>> eb.dataset("boarding-school")
        boarding-school: 14 days of prevalence, 1978-01-22 to 1978-02-04, population 763
    """
    given: dict[str, Any] = {key: value for key, value in options.items() if value is not None}
    publisher, has_place, place = str(name).partition(":")
    if has_place:
        return read_published(publisher, place, **{"quiet": True} | given)
    if not (published := bundled.entry_of(str(name))):
        raise unknown("data set", name, bundled.published_settings())
    settings = {key: published[key] for key in ("count", "population", "observe", "name")}
    settings |= {"quiet": True} | given
    first, last = (as_day(given[limit]) if limit in given else None for limit in ("start", "end"))
    settings["start"], settings["end"] = bundled.published_window(published, first, last)
    cases = read_cases(published["path"], **settings)

    same_reading = all(settings[option] == published[option] for option in ("count", "observe"))
    if "initial" not in given and same_reading and cases.start[0] == as_day(published["start"]):
        cases = replace(cases, initial=published.get("initial", {}))
    # A note may name an option, as {end}; `in_notes` has its value.
    spelled = {each: option(each, value) for each, value in published.get("in_notes", {}).items()}
    remarks = [note.format(**spelled) for note in published.get("notes", []) if same_reading]
    notes = (*cases.notes, *remarks, f"Data: {published['credit']}")
    return replace(cases, priors=published.get("priors", {}), notes=notes)


def read_published(publisher: str, place: str, as_totals: bool = False, **asked: Any) -> CaseSeries:
    """One place's counts. Options are `read_cases`'s; None, False and empty ones are not given.

    With `as_totals`, running totals are left as they are.
    """
    given = {name: value for name, value in asked.items() if _is_given(value)}
    key, preset, main = downloads.choose_file(publisher, given.get("count"))
    if not (place := preset.aliases.get(folded(place), place.strip())):
        raise EpibayesError(f"{key}: needs a place. Write it as in {key}:PLACE.")
    path = fetch(key, main)
    notes = [f"Data: {preset.credit}, {downloads.describe_copy(path, main)}"]
    if preset.place == JHU_COUNTRY:
        given.pop("count", None)
        place, rows = _jhu_rows(path, place, given, notes)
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
    with open_table(source, {"where": where}) as table:
        table.refuse_overlong(f"Fetch it again: {download_call('PUBLISHER', 'refresh', True)}.")
        return table.cells.astype(object)


def _jhu_rows(path: Path, place: str, given: dict, notes: list[str]) -> tuple[str, pd.DataFrame]:
    """A country or province, as the file spells it, and its rows."""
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
    fault = f"{path.name} has no country or province {place!r}.{hint}"
    raise EpibayesError(f"{fault}\nThe names are in {path}.")


def _population(key: str, preset: Publisher, rows: pd.DataFrame, notes: list[str]) -> float | None:
    remote, reason = preset.populations, "None is listed for this place."
    try:
        table = _rows(fetch(key, remote, retry=False)) if remote else rows
        if (people := pd.to_numeric(preset.people(rows, table), errors="coerce").sum()) >= 1:
            notes.append(f"The population is from {remote.name if remote else 'the same file'}.")
            return float(people)
    except EpibayesError as error:
        reason = fault_of(error)
    except KeyError as error:
        reason = f"There is no column {error}."
    notes.append(f"The population is unknown, so a fit needs {args('population')}. {reason}")
    return None
