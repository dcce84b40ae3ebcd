"""DATA and the options that say how to read it."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import click

from epibayes.cli.options import Decorator, group
from epibayes.errors import EpibayesError, did_you_mean, listed

if TYPE_CHECKING:
    from epibayes.series.cases import CaseSeries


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
    click.option("--from", "start", metavar="DATE", help="Drop the periods before this day."),
    click.option("--to", "end", metavar="DATE", help="Drop the periods after this day."),
    _choice("--period", "day week month", "What a row covers, if the dates do not tell."),
    _choice("--dated", "start end", "Which day of its period a date is."),
    click.option("--day-one", metavar="DATE", help="The date of day 1, for day numbers."),
    _choice("--missing", "missing zero", "What absent rows and empty cells are."),
    _choice("--negatives", "missing take-back", "What a fit does with negative corrections."),
    _choice("--merge", "weekends zeros gaps", "Join these to the next report."),
    _flag("--weekly", "Add daily counts up by week."),
    click.option("--population", type=float, metavar="N", help="The number of people."),
    _choice("--observe", "incidence prevalence", "New cases (the default for a file) or current."),
)

_READ_OPTIONS = (
    "sheet where date date_order weeks encoding decimal count sum line_list cumulative start end "
    "period dated day_one na missing negatives merge weekly population observe"
)


def load_cases(options: Mapping[str, Any]) -> "CaseSeries":
    """The series that DATA and the data options ask for. A file wins over a bundled name."""
    from epibayes.series.datasets import dataset, is_dataset, published_settings
    from epibayes.series.reading import read_cases

    data, bundled = options["data"], published_settings()
    given = {key: options[key] for key in _READ_OPTIONS.split() if options[key] not in (None, ())}
    if not os.path.isfile(data) and is_dataset(data):
        return dataset(data, **given)
    if data != "-" and not os.path.exists(os.path.expanduser(data)):
        raise EpibayesError(
            f"There is no file or data set {data!r}.{did_you_mean(data, bundled)}\n"
            f"Give the path of a file, a place as in jhu:India, or {listed(bundled, 'or')}."
        )
    return read_cases(data, **given, quiet=True)
