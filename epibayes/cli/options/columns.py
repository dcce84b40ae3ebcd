"""--covariate and --stream, which name further columns to read."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, get_args, get_type_hints

import click

import epibayes as eb
from epibayes.cli.options.data import load_cases, reading_settings
from epibayes.errors import EpibayesError, silenced, unknown

_FINDING_ROWS = "data sheet where date date_order weeks encoding decimal na period dated day_one"
_OF_CALENDAR = "weeks dated day_one"  # hold for another file too
# The keys of --stream that say how to read it. The others are the fields of eb.Stream.
_READING_KEYS: dict[str, Any] = dict.fromkeys(("file", "date", "dated", "period", "merge"), str)
_READING_KEYS |= dict.fromkeys(("cumulative", "weekly"), bool)


def read_covariates(options: Mapping[str, Any]) -> dict[str, Any]:
    covariates = {}
    for text in options["covariates"]:
        name, _, column = (part.strip() for part in text.rpartition("="))
        if (name or column) in covariates:
            raise EpibayesError(f"The covariate {name or column} is given twice. Keep one.")
        reading = {"count": column, "observe": "prevalence"}
        covariates[name or column] = _read(options, options["covariate_file"], reading, "covariate")
    if options["covariate_file"] and not covariates:
        raise EpibayesError("Name the columns of --covariate-file, with --covariate COL.")
    return covariates


def read_stream(options: Mapping[str, Any], models: Sequence["eb.Model"], text: str) -> "eb.Stream":
    lead, *parts = (part.strip() for part in text.split(";"))
    column, _, counted = (part.strip() for part in lead.rpartition("="))
    if not (column and counted) or re.search(r"=.*,", column):  # a comma for a semicolon
        raise EpibayesError(
            f"Cannot read --stream {text!r}.\nWrite the column and the flow or compartment that "
            "it counts, as in 'deaths=death; delay=gamma(4, 1); cumulative'."
        )
    hints = get_type_hints(eb.Stream)
    keys = _READING_KEYS | {key.name: hints[key.name] for key in fields(eb.Stream) if key.kw_only}
    given: dict[str, Any] = {}
    for key, equals, value in (part.partition("=") for part in parts if part):
        if (key := key.strip()) not in keys:
            raise unknown("option of a stream:", key, keys)
        if bool(equals) == (keys[key] is bool):
            usage = key if equals else f"{key}=VALUE"
            raise EpibayesError(f"Cannot read --stream {text!r}. Write {usage}.")
        if equals and given.get(key, value.strip()) != value.strip():
            raise EpibayesError(f"--stream {text!r} gives {key} twice. Keep one.")
        given[key] = value.strip() if equals else True

    names, file = [name.strip() for name in counted.split("+")], given.pop("file", None)
    reading = {"observe": "prevalence", "start": options["start"], "end": options["end"]}
    if any(names[0] in model.flows for model in models):
        reading |= {"observe": "incidence", "negatives": options["negatives"]}
    elif "cumulative" in given:
        raise EpibayesError(
            f"{counted} is not a flow, so --stream {text!r} is fitted as it stands.\n"
            "Drop 'cumulative'; or keep it, and name the flow whose running total this is."
        )
    if not file:
        reading |= {"sum": options["sum"], "missing": options["missing"]}
    elif "of" in given and "dated" not in given:
        reading["period"] = "day"  # the gap between two surveys says nothing of their length
    reading |= {key: given.pop(key) for key in _READING_KEYS if key in given}
    cases = _read(options, file, reading | {"count": column}, "stream")
    for key in given:
        if eb.CaseSeries in get_args(keys[key]):  # a field that takes a series names a column
            given[key] = _read(options, file, reading | {"count": given[key]}, "column")
    given.setdefault("name", column)
    return eb.Stream(cases, names, **given)


def _read(options: Mapping[str, Any], file: str | None, reading: dict[str, Any], what: str) -> Any:
    """A series; with --by one for each region, unless it is a covariate that all share.

    It says which days the values were given to: a weekly date may start its week, or end it.
    """
    from epibayes.series.cases import period_name
    from epibayes.series.notes import DAY_ONE, PERIODS, topic_of
    from epibayes.series.readers.meaning.summing import RepeatedRowsError
    from epibayes.series.wording import counted

    if not file and options["data"] == "-":
        raise EpibayesError("Standard input gives only one column. Save it to a file first.")
    shared = {name: options.get(name) for name in (_OF_CALENDAR if file else _FINDING_ROWS).split()}
    asked, by = shared | {"data": file or options["data"]} | reading, options.get("by")
    if by and file and what == "covariate" and not _has_column(file, by):
        by = None
    what = f"the {what} {reading['count']}"

    def named(found: eb.CaseSeries | EpibayesError) -> Any:
        if isinstance(found, RepeatedRowsError) and "sum" not in reading:
            found = EpibayesError(f"{found.fault}\nIt needs a file with one row for each date.")
        if isinstance(found, EpibayesError):
            return EpibayesError(f"For {what}: {found}")
        return replace(found, name=reading["count"])

    try:
        with silenced():  # the warnings are about counts of cases
            data, own = asked["data"], reading_settings(asked)
            found = eb.read_cases_by(data, by, **own) if by else {"": load_cases(asked)}
    except EpibayesError as error:
        raise named(error) from None
    region, cases = next((k, v) for k, v in found.items() if isinstance(v, eb.CaseSeries))
    span = f"{counted(len(cases), period_name(cases))}, {cases.start[0]} to {cases.end[-1]}"
    notes = [note for note in cases.notes if file and topic_of(note) in (PERIODS, DAY_ONE)]
    lead = f"Read {what} of {region}: {span}." if by else f"Read {what}: {span}."
    click.echo("\n  ".join([lead, *notes]), err=True)
    return {region: named(each) for region, each in found.items()} if by else named(cases)


def _has_column(file: str, column: str) -> bool:
    from epibayes.series.readers.layout.tables import open_table

    if not os.path.isfile(os.path.expanduser(file)):  # a pipe can be read only once
        return False
    with open_table(file, {}) as table:
        return column.casefold() in map(str.casefold, table.columns)
