"""download, and the publishers whose files it fetches: their addresses, columns and populations."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal
from urllib.parse import urljoin

import pandas as pd

from epibayes.errors import EpibayesError, unknown, warn
from epibayes.series.publishers.cache import Remote, age_of, download_call, fetch

_GITHUB = "https://raw.githubusercontent.com"
_RIVM, _MZELST = ("https://data.rivm.nl/covid-19",), (f"{_GITHUB}/mzelst/covid-19/master/misc",)
_RIVM_PLACES = ("Municipality_code", "Municipality_name")
_RIVM_COLUMNS = ("Date_of_publication", *_RIVM_PLACES, "Total_reported")
_OWID = ("https://catalog.ourworldindata.org/garden/covid/latest/compact",)
_OWID_GITHUB = (f"{_GITHUB}/owid/covid-19-data/master/public/data",)
_OWID_COLUMNS = ("country|location", "date", "new_cases")
_OWID_FORMER = Remote("owid-covid-data.csv", _OWID_GITHUB, _OWID_COLUMNS)
_JHU = f"{_GITHUB}/CSSEGISandData/COVID-19/master/csse_covid_19_data"
JHU_COUNTRY, JHU_PROVINCE = "Country/Region", "Province/State"
_JHU_SERIES = (f"{_JHU}/csse_covid_19_time_series",)
_JHU_COLUMNS = (JHU_PROVINCE, JHU_COUNTRY, "1/22/20")
_JHU_PEOPLE = ("Admin2", "Province_State", "Country_Region", "Population")
RIVM_SPLIT = "2021-10-04"  # the first day of RIVM's second file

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
    table = table[table["Country_Region"].isin(rows[JHU_COUNTRY]) & (table["Admin2"] == "")]
    return table["Population"][table["Province_State"].isin(rows[JHU_PROVINCE])]


@dataclass(frozen=True, kw_only=True)
class Publisher:
    credit: str
    files: Mapping[str, Remote]  # by `count`, where each count has a file; the default is first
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
        populations=Remote("municipalities-population.csv", _MZELST, (*_RIVM_PLACES, "population")),
        people=_rivm_people,
        aliases={"den haag": "'s-Gravenhage", "the hague": "'s-Gravenhage"},
    ),
    "owid": Publisher(
        credit="Our World in Data",
        files={"": Remote("compact.csv", _OWID, _OWID_COLUMNS, former=_OWID_FORMER)},
        place="country|location",
        options={"date": "date", "count": "new_cases"},
        people=lambda rows, _: rows["population"][rows["population"] != ""].tail(1),
        aliases={"us": "United States", "usa": "United States", "uk": "United Kingdom"},
    ),
    "jhu": Publisher(
        credit="Johns Hopkins CSSE",
        files={
            kind: Remote(f"time_series_covid19_{kind}_global.csv", _JHU_SERIES, _JHU_COLUMNS)
            for kind in ("confirmed", "deaths", "recovered")
        },
        place=JHU_COUNTRY,
        options={"cumulative": True, "sum": True, "date_order": "mdy"},
        populations=Remote("UID_ISO_FIPS_LookUp_Table.csv", (_JHU,), _JHU_PEOPLE),
        people=_jhu_people,
        aliases={"united states": "US", "usa": "US", "south korea": "Korea, South"},
    ),
}


def choose_file(publisher: str, count: str | None) -> tuple[str, Publisher, Remote]:
    if (key := str(publisher).strip().lower()) not in PUBLISHERS:
        raise unknown("publisher", publisher, PUBLISHERS)
    files = PUBLISHERS[key].files
    kind = count.strip().lower() if count and len(files) > 1 else next(iter(files))
    if kind not in files:
        raise unknown(f"count for {key}:", count, files)
    return key, PUBLISHERS[key], files[kind]


def download(
    publisher: Literal["rivm", "owid", "jhu"],
    *,
    count: Literal["confirmed", "deaths", "recovered"] | None = None,
    url: str | None = None,
    refresh: bool = False,
) -> Path:
    """Fetch a publisher's files into the cache, where `dataset` finds them.

    Args:
        publisher: the Dutch RIVM, Our World in Data, or Johns Hopkins University.
        count: for 'jhu', which file. The default is 'confirmed'.
        url: fetch the main file from this address, and the others from beside it.
        refresh: fetch again, even if there is a cached copy.

    Returns:
        The path of the main file.

    Raises:
        EpibayesError: if that file cannot be fetched whole, or is not the expected table. A
            cached copy is then kept.

    Examples:
        >>> import epibayes as eb
        >>> eb.download("jhu", count="deaths").name  # doctest: +SKIP
        'time_series_covid19_deaths_global.csv'
    """
    key, preset, main = choose_file(publisher, count)
    path = fetch(key, main, url=url, refresh=refresh)
    print(describe_copy(path, main), file=sys.stderr)
    for other in filter(None, (preset.older, preset.populations)):
        try:
            copy = fetch(key, other, url=url and urljoin(url, other.name), refresh=refresh)
            print(describe_copy(copy, other), file=sys.stderr)
        except EpibayesError as error:
            use = f"dates before {RIVM_SPLIT}" if other is preset.older else "populations"
            warn(f"The file of {use} failed. {error}")
    return path


def describe_copy(path: Path, remote: Remote) -> str:
    about = f"{path.name}, {age_of(path)}."
    if path.name == remote.name:
        return about
    refresh = download_call(path.parent.name, "refresh", True)
    replaced = f"Its publisher has replaced it with {remote.name}"
    return f"{about} {replaced}; to fetch that, run: {refresh}."
