"""Presets for the publishers whose files can be downloaded, so that a place name is enough."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from urllib.parse import urljoin

import pandas as pd

from epibayes.errors import EpibayesError, did_you_mean, unknown, warn
from epibayes.series.cases import CaseSeries
from epibayes.series.cells import folded
from epibayes.series.downloads import Remote, age_of, column_among, fetch
from epibayes.series.formats.containers import Source
from epibayes.series.notes import account
from epibayes.series.options import as_day
from epibayes.series.reading import read_cases
from epibayes.series.tables import Filters, open_table

_GITHUB = "https://raw.githubusercontent.com"
_RIVM = ("https://data.rivm.nl/covid-19",)
_OWID = Remote(
    "compact.csv",
    ("https://catalog.ourworldindata.org/garden/covid/latest/compact",),
    ("country|location", "date", "new_cases"),
    former=Remote(
        "owid-covid-data.csv",
        (f"{_GITHUB}/owid/covid-19-data/master/public/data",),
        ("country|location", "date", "new_cases"),
    ),
)
_JHU = f"{_GITHUB}/CSSEGISandData/COVID-19/master/csse_covid_19_data"
_RIVM_COLUMNS = ("Date_of_publication", "Municipality_code", "Municipality_name", "Total_reported")
_COUNTRY, _PROVINCE = "Country/Region", "Province/State"
_SPLIT = "2021-10-04"  # the first day of RIVM's second file

# RIVM uses the boundaries of 2023 throughout; the population table may be from before a merger.
_ABSORBED = {
    "Amsterdam": ["Weesp"],
    "Dijk en Waard": ["Heerhugowaard", "Langedijk"],
    "Land van Cuijk": ["Boxmeer", "Cuijk", "Grave", "Mill en Sint Hubert", "Sint Anthonis"],
    "Maashorst": ["Landerd", "Uden"],
    "Purmerend": ["Beemster"],
    "Voorne aan Zee": ["Brielle", "Hellevoetsluis", "Westvoorne"],
}


def _rivm_people(rows: pd.DataFrame, table: pd.DataFrame) -> pd.Series:
    code, name = rows.iloc[-1][["Municipality_code", "Municipality_name"]]
    absorbed = table["Municipality_name"].isin(_ABSORBED.get(name, []))
    return table["population"][(table["Municipality_code"] == code) | absorbed]


def _jhu_people(rows: pd.DataFrame, table: pd.DataFrame) -> pd.Series:
    table = table[table["Country_Region"].isin(rows[_COUNTRY]) & (table["Admin2"] == "")]
    return table["Population"][table["Province_State"].isin(rows[_PROVINCE])]


@dataclass(frozen=True, kw_only=True)
class Publisher:
    credit: str
    files: Mapping[str, Remote]  # by --count, where each count has a file; the default is first
    place: str  # the column; 'a|b' is whichever the file has
    options: Mapping[str, Any]  # for read_cases
    people: Callable[[pd.DataFrame, pd.DataFrame], pd.Series]  # cells that add up to the population
    populations: Remote | None = None  # else they are in the place's own rows
    older: Remote | None = None
    aliases: Mapping[str, str] = field(default_factory=dict)  # too unlike for "did you mean"


PUBLISHERS = {
    "rivm": Publisher(
        credit="RIVM",
        files={"": Remote("COVID-19_aantallen_gemeente_per_dag.csv", _RIVM, _RIVM_COLUMNS)},
        older=Remote("COVID-19_aantallen_gemeente_per_dag_tm_03102021.csv", _RIVM, _RIVM_COLUMNS),
        place="Municipality_name",
        # Amsterdam has two rows a day.
        options={"date": "Date_of_publication", "count": "Total_reported", "sum": True},
        populations=Remote(
            "municipalities-population.csv",
            (f"{_GITHUB}/mzelst/covid-19/master/misc",),
            ("Municipality_code", "Municipality_name", "population"),
        ),
        people=_rivm_people,
        aliases={"den haag": "'s-Gravenhage", "the hague": "'s-Gravenhage"},
    ),
    "owid": Publisher(
        credit="Our World in Data",
        files={"": _OWID},
        place="country|location",
        options={"date": "date", "count": "new_cases"},
        people=lambda rows, _: rows["population"][rows["population"] != ""].tail(1),
        aliases={"us": "United States", "usa": "United States", "uk": "United Kingdom"},
    ),
    "jhu": Publisher(
        credit="Johns Hopkins CSSE",
        files={
            kind: Remote(
                f"time_series_covid19_{kind}_global.csv",
                (f"{_JHU}/csse_covid_19_time_series",),
                (_PROVINCE, _COUNTRY, "1/22/20"),
            )
            for kind in ("confirmed", "deaths", "recovered")
        },
        place=_COUNTRY,
        options={"cumulative": True, "sum": True, "date_order": "mdy"},
        populations=Remote(
            "UID_ISO_FIPS_LookUp_Table.csv",
            (_JHU,),
            ("Admin2", "Province_State", "Country_Region", "Population"),
        ),
        people=_jhu_people,
        aliases={"united states": "US", "usa": "US", "south korea": "Korea, South"},
    ),
}


def download(
    publisher: str, *, count: str | None = None, url: str | None = None, refresh: bool = False
) -> Path:
    """Fetch the files of 'rivm', 'owid' or 'jhu' into the cache, and return the main one's path.

    Args:
        count: for 'jhu', which file: 'confirmed' (the default), 'deaths' or 'recovered'.
        url: fetch the main file from this address, and the others from beside it.
        refresh: fetch again, even if there is a cached copy.
    """
    key, preset, main = _choose(publisher, count)
    path = fetch(key, main, url=url, refresh=refresh)
    print(_about(path, main), file=sys.stderr)
    for other in filter(None, (preset.older, preset.populations)):
        try:
            copy = fetch(key, other, url=url and urljoin(url, other.name), refresh=refresh)
            print(_about(copy, other), file=sys.stderr)
        except EpibayesError as error:
            use = f"dates before {_SPLIT}" if other is preset.older else "populations"
            warn(f"The file of {use} failed. {error}")
    return path


def read_published(
    publisher: str, place: str, as_totals: bool = False, **options: Any
) -> CaseSeries:
    """One place's counts. Options are `read_cases`'s; None, False and empty ones are not given.

    With `as_totals`, running totals are left as they are.
    """
    given = {name: value for name, value in options.items() if _is_given(value)}
    key, preset, main = _choose(publisher, given.get("count"))
    if not (place := preset.aliases.get(folded(place), place.strip())):
        raise EpibayesError(f"{key}: needs a place. Write it as in {key}:PLACE.")
    path = fetch(key, main)
    notes = [f"Data: {preset.credit}, {_about(path, main)}"]
    if preset.place == _COUNTRY:
        given.pop("count", None)
        place, rows = _country_or_province(path, place, given, notes)
    else:
        column = column_among(path, preset.place)
        rows = _rows(path, {column: place})
        place = rows[column].iloc[0]
    # These options look beyond the window.
    looks_back = "start" not in given or given.keys() & {"weekly", "merge", "negatives"}
    if preset.older and (looks_back or as_day(given["start"]) < as_day(_SPLIT)):
        older, date = _rows(fetch(key, preset.older), {preset.place: place}), preset.options["date"]
        rows = pd.concat([older[~older[date].isin(rows[date])], rows]).fillna("")
    if key == "rivm" and folded(given.get("count", "")) == "deceased":
        rows = rows.replace({"Deceased": {"9999": ""}})  # RIVM's mark for 'no longer counted'

    name, quiet = f"{key}:{place}", given.pop("quiet", False)
    try:
        rows = _rows(rows.reset_index(drop=True), given.pop("where", None))
        settings = {"name": name, "decimal": ".", **preset.options, **given}
        settings |= {"cumulative": False, "observe": "prevalence"} if as_totals else {}
        cases = read_cases(rows, **settings, quiet=True)
    except EpibayesError as error:
        raise EpibayesError(str(error).replace("the table", name, 1)) from None
    population = cases.population or _population(key, rows, notes)
    cases = replace(cases, population=population, notes=(*cases.notes, *notes))
    if not quiet:
        print(account(cases, cases.notes), file=sys.stderr)
    return cases


def _about(path: Path, remote: Remote) -> str:
    about = f"{path.name}, {age_of(path)}."
    if path.name != remote.name:
        about += (
            f" Its publisher has replaced it with {remote.name}; to fetch that, run: "
            f"epibayes download {path.parent.name} --refresh."
        )
    return about


def _is_given(value: object) -> bool:
    return bool(value) if isinstance(value, bool | tuple | list | dict) else value is not None


def _choose(publisher: str, count: str | None) -> tuple[str, Publisher, Remote]:
    if (key := folded(str(publisher))) not in PUBLISHERS:
        raise unknown("publisher", publisher, PUBLISHERS)
    files = PUBLISHERS[key].files
    kind = folded(count) if count and len(files) > 1 else next(iter(files))
    if kind not in files:
        raise unknown(f"count for {key}:", count, files)
    return key, PUBLISHERS[key], files[kind]


def _rows(source: Source, where: Filters | None = None) -> pd.DataFrame:
    with open_table(source, where=where) as table:
        if table.overlong:
            raise EpibayesError(
                f"{table.place(min(table.overlong))} has more cells than the header.\n"
                "Fetch it again: epibayes download PUBLISHER --refresh."
            )
        return table.cells.astype(object)


def _country_or_province(
    path: Path, place: str, given: Mapping[str, Any], notes: list[str]
) -> tuple[str, pd.DataFrame]:
    table = _rows(path)
    for column in (_COUNTRY, _PROVINCE):
        if len(rows := table[table[column].map(folded) == folded(place)]):
            own = rows[_PROVINCE] == ""
            if own.any() and not own.all() and not given.keys() & {"sum", "where"}:
                notes.append(f"Territories are left out ({(~own).sum()}); --sum adds them.")
                rows = rows[own]
            return rows[column].iloc[0], rows
    hint = did_you_mean(place, [*table[_COUNTRY], *table[_PROVINCE]])
    raise EpibayesError(
        f"{path.name} has no country or province {place!r}.{hint}\nThe names are in {path}."
    )


def _population(key: str, rows: pd.DataFrame, notes: list[str]) -> float | None:
    preset, reason = PUBLISHERS[key], "None is listed for this place."
    remote = preset.populations
    try:
        table = _rows(fetch(key, remote, retry=False)) if remote else rows
        if (people := pd.to_numeric(preset.people(rows, table), errors="coerce").sum()) >= 1:
            notes.append(f"The population is from {remote.name if remote else 'the same file'}.")
            return float(people)
    except EpibayesError as error:
        reason = str(error).partition("\n")[0]
    except KeyError as error:
        reason = f"There is no column {error}."
    notes.append(f"The population is unknown, so a fit needs --population. {reason}")
    return None
