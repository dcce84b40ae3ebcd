"""DATA and the options that say how to read it."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import click

from epibayes.cli.options import Decorator, group
from epibayes.errors import EpibayesError, did_you_mean, listed

if TYPE_CHECKING:
    from epibayes.series.case_times import CaseTimes
    from epibayes.series.cases import CaseSeries
    from epibayes.series.states import StateTable


def _filters(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, list[str]]:
    filters: dict[str, list[str]] = {}
    for text in given:
        column, equals, value = text.partition("=")
        if not equals:
            raise click.BadParameter(f"expected the form region=Delft, found {text!r}.")
        filters.setdefault(column.strip(), []).append(value)
    return filters


def _flag(flag: str, description: str) -> Decorator:
    return click.option(flag, is_flag=True, help=description)


def _choice(flag: str, choices: str, description: str) -> Decorator:
    kind = click.Choice(choices.split(), case_sensitive=False)
    return click.option(flag, type=kind, help=description)


# What it takes to find a table's rows and dates, and to read its numbers.
table_options = group(
    click.argument("data"),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook, or file in a zip."),
    click.option(
        "--where",
        multiple=True,
        callback=_filters,
        metavar="COL=VALUE",
        help="Keep these rows. Repeatable; values for one column are alternatives.",
    ),
    click.option(
        "--date", multiple=True, metavar="COL", help="The dates. Give it twice for year and week."
    ),
    _choice("--date-order", "dmy mdy ymd", "How to read 01/02/22."),
    _choice("--weeks", "iso mmwr", "Weeks from Monday (the default) or from Sunday."),
    click.option("--encoding", metavar="NAME", help="A code page, such as cp1250."),
    _choice("--decimal", ". ,", "The decimal mark, where 1.234 is ambiguous."),
    click.option("--na", multiple=True, metavar="TEXT", help="More text that means missing."),
)

data_options = group(
    table_options,
    click.option("--count", metavar="COL", help="The column of counts."),
    _flag("--sum", "Add up rows that share a period."),
    _flag("--line-list", "Each row is one case."),
    _flag("--cumulative", "The counts are running totals."),
    click.option(
        "--from", "start", metavar="DATE", help="The first day. It can extend a line list."
    ),
    click.option("--to", "end", metavar="DATE", help="The last day. It can extend a line list."),
    _choice("--period", "day week month", "What a row covers, if the dates do not tell."),
    _choice("--dated", "start end", "Which day of its period a date is."),
    click.option(
        "--day-one", metavar="DATE", help="The date of day 1, for day, week or date numbers."
    ),
    _choice("--missing", "missing zero", "What absent rows and empty cells are."),
    _choice("--negatives", "missing take-back", "What a fit does with negative corrections."),
    _choice("--merge", "weekends zeros gaps", "Join these to the next report."),
    _flag("--weekly", "Add daily counts up by week."),
    click.option("--population", type=float, metavar="N", help="The number of people."),
    _choice("--observe", "incidence prevalence", "New cases (the default for a file) or current."),
)

state_options = group(
    click.option("--confirmed", metavar="COL", help="A table of states: the total of cases."),
    click.option("--recovered", metavar="COL", help="Its running total of recoveries."),
    click.option("--deaths", metavar="COL", help="Its running total of deaths."),
)

time_options = group(
    click.option("--infection", metavar="COL", help="A row per case: the time of infection."),
    click.option("--onset", metavar="COL", help="Its time of onset."),
    click.option("--report", metavar="COL", help="Its time of report."),
    click.option("--removal", metavar="COL", help="Its time of recovery or death, or 'none'."),
)

_OF_ANY = "sheet where date_order encoding decimal na start end population"
_OF_DATED = f"{_OF_ANY} date weeks sum period dated day_one missing negatives"
_OF_COUNTS = f"{_OF_DATED} count line_list cumulative merge weekly observe"
_TOTALS, _TIMES = "confirmed recovered deaths", "infection onset report removal"


def reading_settings(options: Mapping[str, Any]) -> dict[str, Any]:
    return _given(options, _OF_COUNTS)


def load_cases(options: Mapping[str, Any]) -> "CaseSeries":
    """The series that DATA and the data options ask for. A file wins over a bundled name."""
    from epibayes.series.readers.counts import read_cases
    from epibayes.series.readers.datasets import dataset

    data, given = options["data"], reading_settings(options)
    return dataset(data, **given) if is_published(data) else read_cases(data, **given, quiet=True)


def load_data(options: Mapping[str, Any], method: str) -> "CaseSeries | StateTable | CaseTimes":
    """Counts, states or times: as the columns that are named say, or else as the method needs."""
    from epibayes.inference.methods import method_named, wrong_data
    from epibayes.series.readers.line_lists.reading import read_case_times
    from epibayes.series.readers.state_tables import has_states, read_states

    data, kinds = options["data"], method_named(method).data
    is_name, names_totals = is_published(data), bool(_given(options, _TOTALS))
    if _given(options, _TIMES) or (method == "events" and not names_totals and not is_name):
        if is_name:
            raise EpibayesError(f"{data} has no row per case. Give a line list, or an event log.")
        given = _only(
            options, f"{_OF_ANY} day_one {_TIMES}", "line_list", "the times of single cases"
        )
        return read_case_times(data, **given, quiet=True)
    brings_totals = is_name and has_states(data) and not options["count"]
    if names_totals or (brings_totals and method != "nuts"):
        given = _only(options, f"{_OF_DATED} {_TOTALS}", "cumulative", "a table of states")
        return read_states(data, **given, quiet=True)
    if "CaseSeries" not in kinds:
        raise wrong_data(method, "CaseSeries")
    return load_cases(options)


def _given(options: Mapping[str, Any], names: str) -> dict[str, Any]:
    values = {name: options.get(name) for name in names.split()}
    return {k: v for k, v in values.items() if v is not False and v not in (None, (), {})}


def _only(options: Mapping[str, Any], names: str, implied: str, kind: str) -> dict[str, Any]:
    """The options that this kind of data takes. One that would be ignored is refused."""
    given = _given(options, names)
    if stray := sorted(_given(options, f"{_OF_COUNTS} {_TOTALS}").keys() - {*given, implied}):
        flags = listed(f"--{name.replace('_', '-')}" for name in stray)
        raise EpibayesError(f"{flags} cannot be used with {kind}. Leave that out.")
    return given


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
