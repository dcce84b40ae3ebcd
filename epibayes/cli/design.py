"""The options for changing rates, imperfect reporting and further streams, and their columns."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

from epibayes.cli.data import load_cases
from epibayes.errors import EpibayesError, unknown

if TYPE_CHECKING:
    from epibayes.engine.design import Stream
    from epibayes.model.compartments.declaration import Model
    from epibayes.series.cases import CaseSeries

_FINDING_ROWS = "data sheet where date date_order weeks encoding decimal na period dated day_one"
_OF_CALENDAR = "weeks dated day_one"  # hold for another file too
_OF_READING: dict[str, type] = dict.fromkeys(("file", "date", "dated", "merge"), str)
_OF_READING |= dict.fromkeys(("cumulative", "weekly"), bool)
_OF_REPORTING = dict.fromkeys(("delay", "reported", "incomplete", "noise", "name"), str)
_OF_STREAM = _OF_READING | _OF_REPORTING | {"weekday": bool}


def design_settings(options: Mapping[str, Any], models: Sequence["Model"]) -> dict[str, Any]:
    """The arguments of `fit` that need a column to be read."""
    covariates = {}
    for text in options["covariate_columns"]:
        name, _, column = (part.strip() for part in text.rpartition("="))
        reading = {"count": column, "observe": "prevalence"}
        if name in covariates or (not name and column in covariates):
            raise EpibayesError(f"The covariate {name or column} is given twice. Keep one.")
        values = _column(options, options["covariate_file"], reading, "covariate")
        covariates[name or column] = values
    if options["covariate_file"] and not covariates:
        raise EpibayesError("Name the columns of --covariate-file, with --covariate COL.")
    streams = [_stream(options, models, text) for text in options["stream_texts"]]
    return {"covariates": covariates, "streams": streams}


def _column(
    options: Mapping[str, Any], file: str | None, reading: dict[str, Any], what: str
) -> "CaseSeries":
    """Says which days the values were given to: a weekly date may start its week, or end it."""
    from epibayes.series.cases import period_name
    from epibayes.series.notes import DAY_ONE, PERIODS, topic_of
    from epibayes.series.readers.meaning.summing import RepeatedRowsError

    if not file and options["data"] == "-":
        raise EpibayesError("Standard input gives only one column. Save it to a file first.")
    shared = {name: options[name] for name in (_OF_CALENDAR if file else _FINDING_ROWS).split()}
    what = f"the {what} {reading['count']}"
    try:
        cases = load_cases(shared | ({"data": file} if file else {}) | reading)
    except EpibayesError as error:
        said = f"For {what}: {error}"
        if isinstance(error, RepeatedRowsError) and "sum" not in reading:
            said = f"For {what}: {error.fault}\nIt needs a file with one row for each date."
        raise EpibayesError(said) from None
    periods = f"{len(cases)} {period_name(cases)}{'s' * (len(cases) != 1)}"
    lines = [f"Read {what}: {periods}, {cases.start[0]} to {cases.end[-1]}."]
    if file:
        lines += [note for note in cases.notes if topic_of(note) in (PERIODS, DAY_ONE)]
    click.echo("\n  ".join(lines), err=True)
    return cases


def _stream(options: Mapping[str, Any], models: Sequence["Model"], text: str) -> "Stream":
    from dataclasses import replace

    from epibayes.engine.design import Stream

    lead, *parts = (part.strip() for part in text.split(";"))
    column, _, counted = (part.strip() for part in lead.rpartition("="))
    if not (column and counted):
        raise EpibayesError(
            f"Cannot read --stream {text!r}.\nWrite the column and the flow or compartment that "
            "it counts, as in 'deaths=death; delay=gamma(4, 1); cumulative'."
        )
    given: dict[str, Any] = {}
    for key, equals, value in (part.partition("=") for part in parts if part):
        if (key := key.strip()) not in _OF_STREAM:
            raise unknown("option of a stream:", key, _OF_STREAM)
        if bool(equals) == (_OF_STREAM[key] is bool):
            usage = key if equals else f"{key}=VALUE"
            raise EpibayesError(f"Cannot read --stream {text!r}. Write {usage}.")
        if equals and given.get(key, value.strip()) != value.strip():
            raise EpibayesError(f"--stream {text!r} gives {key} twice. Keep one.")
        given[key] = value.strip() if equals else True

    names = [name.strip() for name in counted.split("+")]
    is_flow = any(names[0] in model.flows for model in models)
    reading = {"count": column, "observe": "incidence" if is_flow else "prevalence"}
    file = given.pop("file", None)
    shared = ["start", "end", *["sum", "missing"] * (not file), *["negatives"] * is_flow]
    reading |= {name: options[name] for name in shared}
    reading |= {key: given.pop(key) for key in _OF_READING if key in given}
    cases = _column(options, file, reading, "stream")
    given.setdefault("name", column)
    return Stream(replace(cases, name=column), names, **given)
