"""read_states: running totals from a table, a bundled data set or a publisher."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date as Date
from typing import Any

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError, listed
from epibayes.files import bundled
from epibayes.series.cases import DAY
from epibayes.series.notes import announce, notes_and_warnings
from epibayes.series.publishers.bundled import dataset_key, is_dataset, published_settings
from epibayes.series.readers.formats.containers import Source
from epibayes.series.readers.layout.tables import Filters, open_table
from epibayes.series.readers.meaning.adjustments import take_back
from epibayes.series.readers.meaning.entries import check_span, read_entries
from epibayes.series.readers.meaning.periods import as_periods
from epibayes.series.readers.meaning.summing import one_per_period
from epibayes.series.readers.options import Options, as_day, as_texts
from epibayes.series.readers.published import read_published
from epibayes.series.states import TOTALS, StateTable, state_warnings

Columns = Mapping[str, str]  # what the table calls each total


def read_states(
    source: Source,
    *,
    confirmed: str | None = None,
    recovered: str | None = None,
    deaths: str | None = None,
    population: float | None = None,
    start: str | Date | None = None,
    end: str | Date | None = None,
    date: str | Sequence[str] | None = None,
    sheet: str | None = None,
    where: Filters | None = None,
    sum: bool = False,
    date_order: str | None = None,
    weeks: str | None = None,
    period: str | None = None,
    dated: str | None = None,
    day_one: str | Date | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    na: str | Sequence[str] = (),
    missing: str = "missing",
    negatives: str = "missing",
    name: str | None = None,
    quiet: bool = False,
) -> StateTable:
    """Read running totals. The first row from `start` on is the starting state.

    Args:
        source: what `read_cases` takes, or a name such as 'suriname' or 'jhu:India'.
        confirmed, recovered, deaths: the columns. Suriname and jhu bring their own.
        missing: 'zero' reads absent rows and empty cells as no change.
        negatives: 'take-back' lowers the totals before one that falls.

    The other options are those of `read_cases`.
    """
    columns = {k: str(v) for k, v in zip(TOTALS, (confirmed, recovered, deaths), strict=True) if v}
    first, last = (None if day is None else as_day(day) for day in (start, end))
    cells: dict[str, Any] = {"sum": sum, "date_order": date_order, "weeks": weeks}
    cells |= {"period": period, "dated": dated, "decimal": decimal, "na": as_texts(na)}
    cells |= {"date": as_texts(date), "day_one": None if day_one is None else as_day(day_one)}
    options = Options(**cells, start=first, end=last, missing=missing, negatives=negatives)
    opening: dict[str, Any] = {"sheet": sheet, "encoding": encoding, "where": where}

    key = _published_name(source)
    if key and ":" in key:
        own = dict(zip(TOTALS, TOTALS, strict=True)) if has_states(key) else {}
        asked = cells | opening | {"population": population}
        totals, label, notes, people = _from_publisher(key, columns or own, asked)
    elif key:
        entry = published_settings()[dataset_key(key)]
        first, last = _published_window(entry, first, last)
        columns = columns or entry.get("states", {})
        totals, _, notes = _from_table(bundled("data") / entry["file"], columns, opening, options)
        label, people = dataset_key(key), entry["population"]
        notes.append(f"Data: {entry['credit']}")
    else:
        (totals, label, notes), people = _from_table(source, columns, opening, options), None

    totals = _mended(totals, options, notes)
    people = people if population is None else population
    table = _cut(totals, first, last, population=people, name=name or label, notes=notes)
    announce(table, state_warnings(table), quiet)
    return table


def has_states(name: str) -> bool:
    """Whether a published data set knows its own columns of totals."""
    entry = published_settings().get(dataset_key(name), {})
    return "states" in entry or name.lower().startswith("jhu:")


def _published_name(source: Source) -> str | None:
    is_name = isinstance(source, str) and not os.path.isfile(source) and is_dataset(source)
    return str(source) if is_name else None


def _published_window(entry: Mapping[str, Any], first: Any, last: Any) -> tuple[Any, Any]:
    """One limit that lies beyond the other, published one asks for the rest of the file."""
    opens, closes = as_day(entry["start"]) - DAY, as_day(entry["end"])
    return (
        opens if first is None and (last is None or last > opens) else first,
        closes if last is None and (first is None or first < closes) else last,
    )


def _check_columns(columns: Columns) -> None:
    if "confirmed" not in columns:
        raise EpibayesError(
            "A table of states needs the running total of cases.\n"
            "Name the columns: --confirmed COL --recovered COL --deaths COL."
        )
    if len(set(columns.values())) < len(columns):
        raise EpibayesError(f"{listed(f'--{k}' for k in columns)} need a column each.")


def _from_table(
    source: Source, columns: Columns, opening: Mapping[str, Any], options: Options
) -> tuple[pd.DataFrame, str, list[str]]:
    _check_columns(columns)
    totals, notes = {}, []
    with open_table(source, **opening, named=[*options.date, *columns.values()]) as table:
        for kind, column in columns.items():
            as_given: dict[str, Any] = {"missing": "missing", "negatives": "missing"}
            asked = replace(options, count=column, observe="prevalence", **as_given)
            entries = one_per_period(read_entries(table, asked), asked)
            periods, period_notes = as_periods(entries, asked)
            totals[kind] = pd.Series(periods.count, periods.end)
            notes += [*entries.notes[1:], *period_notes]
    sources = listed(f"{kind} from {column!r}" for kind, column in columns.items())
    lead = f"{entries.notes[0].rpartition(', and counts')[0]}. Running totals: {sources}."
    return pd.DataFrame(totals), table.name, [*table.sheet.notes, lead, *dict.fromkeys(notes)]


def _from_publisher(
    key: str, columns: Columns, options: Mapping[str, Any]
) -> tuple[pd.DataFrame, str, list[str], float | None]:
    _check_columns(columns)
    publisher, _, place = key.partition(":")
    read = {
        kind: read_published(publisher, place, as_totals=True, count=column, quiet=True, **options)
        for kind, column in columns.items()
    }
    totals = pd.DataFrame({kind: pd.Series(each.count, each.end) for kind, each in read.items()})
    notes = list(
        dict.fromkeys(note for each in read.values() for note in each.notes + each.warnings)
    )
    return totals, read["confirmed"].name, notes, read["confirmed"].population


def _mended(totals: pd.DataFrame, options: Options, notes: list[str]) -> pd.DataFrame:
    totals = totals.sort_index().asfreq("D")
    if options.missing == "zero":
        days = totals.index.to_numpy().astype("datetime64[D]")
        if options.end is not None and options.end > days[-1]:
            check_span("the window", days[0], options.end, "Check --to.")
            totals = totals.reindex(np.arange(days[0], options.end + DAY))
            notes.append(f"The rows end on {days[-1]}; out to --to, no total changes.")
        totals = totals.ffill().fillna(0.0)
    for kind in totals if options.negatives == "take-back" else ():
        known = totals[kind].dropna()
        if falls := np.sum(np.diff(known) < 0):
            totals.loc[known.index, kind] = np.cumsum(take_back(np.diff(known, prepend=0)))
            notes.append(f"{falls} falls of the {kind} total are taken back from the days before.")
    return totals


def _cut(totals: pd.DataFrame, first: Any, last: Any, **about: Any) -> StateTable:
    days = totals.index.to_numpy().astype("datetime64[D]")
    if empty := [f"--{kind}" for kind in totals if totals[kind].isna().all()]:
        raise EpibayesError(
            f"In {about['name']}, the column of {empty[0]} has no numbers.\n"
            "Name another, or leave it out."
        )
    complete = totals.notna().all(axis=1).to_numpy()
    inside = (days >= (days[0] if first is None else first)) & complete
    inside = np.flatnonzero(inside & (days <= (days[-1] if last is None else last)))
    if len(inside) < 2:
        raise EpibayesError(
            f"{about['name']} has fewer than two days with every total in the window.\n"
            f"It runs from {days[0]} to {days[-1]}: check --from, --to and the columns."
        )
    rows = slice(inside[0], inside[-1] + 1)
    is_late = inside[0] > 0 and (first is None or days[inside[0]] > first)
    why = ", the first with every total," * bool(is_late)
    starting = f"The row of {days[inside[0]]}{why} is the starting state."
    about |= notes_and_warnings(*about["notes"], starting)
    return StateTable(
        days[rows],
        **{kind: totals[kind].to_numpy()[rows] for kind in totals},
        earlier=totals["confirmed"].to_numpy()[: inside[0]],
        **about,
    )
