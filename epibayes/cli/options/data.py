"""DATA and the options that say how to read it."""

import os
from collections.abc import Mapping
from typing import Any

import click

import epibayes as eb
from epibayes.cli.help import Sections
from epibayes.cli.options.declaring import choice, option, refuse, switch
from epibayes.errors import EpibayesError, did_you_mean, listed


def _filters(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, list[str]]:
    filters: dict[str, list[str]] = {}
    for text in given:
        column, equals, value = text.partition("=")
        if not equals:
            raise click.BadParameter(f"expected the form region=Delft, found {text!r}.")
        filters.setdefault(column.strip(), []).append(value)
    return filters


DATA: Sections = {"Data": [click.Argument(["data"])]}
# What it takes to find a table's rows and dates, and to read its numbers.
TABLE: Sections = {
    "Data: rows and columns": [
        option(
            "--where",
            "COL=VALUE",
            "Keep these rows; a column's values are alternatives.",
            multiple=True,
            callback=_filters,
        ),
        option("--date", "COL", "The dates; or the year, and then the week.", multiple=True),
        option("--sheet", "NAME", "The sheet of a workbook, or the file in a zip."),
    ],
    "Data: dates": [
        choice("--date-order", "dmy mdy ymd", "How to read 01/02/22."),
        choice("--weeks", "iso mmwr", "Weeks from Monday (the default) or from Sunday."),
    ],
    "Data: text and numbers": [
        option("--encoding", "NAME", "A code page, such as cp1250."),
        choice("--decimal", ". ,", "The decimal mark, where 1.234 is ambiguous."),
        option("--na", "TEXT", "More text that means missing.", multiple=True),
    ],
}
COUNTS: Sections = {
    "Data: rows and columns": [
        option("--count", "COL", "The column of counts."),
        switch("--sum", "Add up rows that share a period."),
        switch("--line-list", "Each row is one case."),
    ],
    "Data: dates": [
        option("--from start", "DATE", "The first day. It can extend a line list."),
        option("--to end", "DATE", "The last day. It can extend a line list."),
        choice("--period", "day week month", "What a row covers, if the dates do not tell."),
        choice("--dated", "start end", "Which day of its period a date is."),
        option("--day-one", "DATE", "The date of day 1, for day, week or date numbers."),
    ],
    "Data: what the counts mean": [
        option("--population", "N", "The number of people.", type=float),
        choice("--observe", "incidence prevalence", "New cases (a file's default) or current."),
        switch("--cumulative", "The counts are running totals."),
        choice("--missing", "missing zero", "What absent rows and empty cells are."),
        choice("--negatives", "missing take-back", "What a fit does with negative corrections."),
        choice("--merge", "weekends zeros gaps", "Join these to the next report."),
        switch("--weekly", "Add daily counts up by week."),
    ],
}
SERIES = (COUNTS, TABLE)
STATES_AND_TIMES: Sections = {
    "Data: a table of states": [
        option("--confirmed", "COL", "The running total of cases."),
        option("--recovered", "COL", "The running total of recoveries."),
        option("--deaths", "COL", "The running total of deaths."),
    ],
    "Data: a line list with event times": [
        option("--infection", "COL", "The time of infection."),
        option("--onset", "COL", "The time of symptom onset."),
        option("--report", "COL", "The time of report."),
        option("--removal", "COL", "The time of recovery or death, or 'none'."),
    ],
}

_OF_ANY = "sheet where date_order encoding decimal na start end population"
_OF_DATED = f"{_OF_ANY} date weeks sum period dated day_one missing negatives"
_OF_COUNTS = f"{_OF_DATED} count line_list cumulative merge weekly observe"
_TOTALS, _TIMES = "confirmed recovered deaths", "infection onset report removal"


def reading_settings(options: Mapping[str, Any]) -> dict[str, Any]:
    return _given(options, _OF_COUNTS)


def load_cases(options: Mapping[str, Any]) -> "eb.CaseSeries":
    """The series that DATA and the data options ask for. A file wins over a bundled name."""
    data, given = options["data"], reading_settings(options)
    if is_published(data):
        return eb.dataset(data, **given)
    return eb.read_cases(data, **given, quiet=True)


def load_data(options: Mapping[str, Any]) -> "eb.CaseSeries | eb.StateTable | eb.CaseTimes":
    """Counts, states or times: as the columns that are named say, or else as the method needs."""
    from epibayes.inference.methods import method_named, wrong_data
    from epibayes.series.readers.state_tables import has_states

    data, method = options["data"], options["method"]
    kinds = method_named(method).data
    is_name, names_totals = is_published(data), bool(_given(options, _TOTALS))
    if _given(options, _TIMES) or (method == "events" and not names_totals and not is_name):
        if is_name:
            raise EpibayesError(f"{data} has no row per case. Give a line list, or an event log.")
        given = _only(
            options, f"{_OF_ANY} day_one {_TIMES}", "line_list", "the times of single cases"
        )
        return eb.read_case_times(data, **given, quiet=True)
    brings_totals = is_name and has_states(data) and not options["count"]
    if names_totals or (brings_totals and method != "nuts"):
        given = _only(options, f"{_OF_DATED} {_TOTALS}", "cumulative", "a table of states")
        return eb.read_states(data, **given, quiet=True)
    if "CaseSeries" not in kinds:
        raise wrong_data(method, "CaseSeries")
    return load_cases(options)


def _given(options: Mapping[str, Any], names: str) -> dict[str, Any]:
    values = {name: options.get(name) for name in names.split()}
    return {k: v for k, v in values.items() if v is not False and v not in (None, (), {})}


def _only(options: Mapping[str, Any], names: str, implied: str, kind: str) -> dict[str, Any]:
    """The options that this kind of data takes. One that would be ignored is refused."""
    stray = {*_OF_COUNTS.split(), *_TOTALS.split()} - {*names.split(), implied}
    refuse(stray, f"with {kind}. Leave that out.")
    return _given(options, names)


def is_saved_fit(data: str) -> bool:
    path = os.path.expanduser(data)
    try:
        if not os.path.isfile(path):  # a pipe could be read only once
            return False
        with open(path, "rb") as file:
            return path.lower().endswith(".nc") or file.read(4) == b"\x89HDF"
    except OSError:
        return False  # the reader says why


def is_published(data: str) -> bool:
    """Whether DATA is a name and no file. What is neither is refused."""
    from epibayes.series.publishers.bundled import is_dataset, published_settings

    if not os.path.isfile(data) and is_dataset(data):
        return True
    if data != "-" and not os.path.exists(os.path.expanduser(data)):
        bundled = published_settings()
        raise EpibayesError(
            f"There is no file or data set {data!r}.{did_you_mean(data, bundled)}\n"
            f"Give the path of a file, a place as in jhu:India, or {listed(bundled, 'or')}."
        )
    return False
