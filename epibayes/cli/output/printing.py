"""Saving a result and printing it, as text, CSV or JSON; and the exit status."""

import json
import math
import shlex
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import click

import epibayes as eb
from epibayes.cli.output.folder import REPORT, Content, Folder
from epibayes.files import NotSaved, write_text

if TYPE_CHECKING:
    import pandas as pd

DONE, BAD_INPUT, NOT_TRUSTED, INTERRUPTED = 0, 2, 3, 130


def tell(label: str, messages: Iterable[str]) -> None:
    for message in messages:
        click.echo(f"{label}: {message}", err=True)


def deliver(
    folder: Folder | None,
    contents: Mapping[str, Content],
    shown: Callable[[], str | dict[str, Any]],
    warnings: Iterable[str],
    *,
    is_trusted: bool = True,
    note: str = "",
) -> int:
    """Save the files, then print the result's text or JSON. Gives the exit status."""
    saved = folder.save(contents) if folder else None
    more = saved.warnings if saved else []
    if isinstance(result := shown(), dict):
        print_json(result | {"warnings": [*result["warnings"], *more]})
    else:
        click.echo(result.removesuffix("\n"))
    said = [*warnings, *more]
    unsaved = [text for text in said if isinstance(text, NotSaved)]
    tell("Warning", [text for text in said if text not in unsaved])
    if folder and saved and saved.written:
        lead, *rest = sorted(saved.written, key=lambda name: name != REPORT)
        beside = f", with {', '.join(rest)}" if rest else ""
        tell("Wrote", [f"{folder.path / lead}{beside}{note}"])
        if saved.removed:
            tell("Removed", [f"{', '.join(saved.removed)}, of an earlier run"])
    if unsaved:
        tell("Error", unsaved)
        return BAD_INPUT
    return DONE if is_trusted else NOT_TRUSTED


def result_files(result: Any, tables: Mapping[str, "pd.DataFrame"]) -> dict[str, Content]:
    """The tables as CSV, and the report."""

    def writer(table: "pd.DataFrame") -> Content:
        return lambda path: write_text(path, as_csv(table))

    files = {f"{name}.csv": writer(table) for name, table in tables.items()}
    return files | {REPORT: lambda path: eb.write_report(result, path, command=_exact_command())}


def describe(data: "eb.CaseSeries | eb.StateTable | eb.CaseTimes") -> None:
    from epibayes.series.notes import account

    click.echo(account(data), err=True)


def _with_plain_dates(table: "pd.DataFrame") -> "pd.DataFrame":
    dated = [name for name in table if table[name].dtype.kind == "M"]
    return table.assign(**{name: table[name].dt.strftime("%Y-%m-%d") for name in dated})


def as_csv(table: "pd.DataFrame") -> str:
    from epibayes.series.safe_csv import csv_lines

    return "".join(csv_lines([table.columns, *_with_plain_dates(table).itertuples(index=False)]))


def as_records(table: "pd.DataFrame") -> list[dict[str, Any]]:
    return _with_plain_dates(table).to_dict("records")


def _exact_command() -> str:
    """The command as typed, with the seed added if it was left to the default."""
    context = click.get_current_context()
    typed = context.get_parameter_source("seed") is click.core.ParameterSource.COMMANDLINE
    seed = [] if typed else ["--seed", str(context.params["seed"])]
    return shlex.join(["epibayes", *context.obj, *seed])


def print_json(result: dict[str, Any]) -> None:
    def finite(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: finite(item) for key, item in value.items()}
        if isinstance(value, list):
            return [finite(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    click.echo(json.dumps(finite(result), indent=2, allow_nan=False))
