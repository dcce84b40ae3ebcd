"""The publishers whose files can be downloaded: their addresses, columns and populations."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from epibayes.errors import unknown
from epibayes.series.publishers.cache import Remote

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
JHU_COUNTRY, JHU_PROVINCE = "Country/Region", "Province/State"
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
                (JHU_PROVINCE, JHU_COUNTRY, "1/22/20"),
            )
            for kind in ("confirmed", "deaths", "recovered")
        },
        place=JHU_COUNTRY,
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


def choose_file(publisher: str, count: str | None) -> tuple[str, Publisher, Remote]:
    if (key := str(publisher).strip().lower()) not in PUBLISHERS:
        raise unknown("publisher", publisher, PUBLISHERS)
    files = PUBLISHERS[key].files
    kind = count.strip().lower() if count and len(files) > 1 else next(iter(files))
    if kind not in files:
        raise unknown(f"count for {key}:", count, files)
    return key, PUBLISHERS[key], files[kind]
