"""epibayes backtest."""

from pathlib import Path
from typing import Any

import click

import epibayes as eb
from epibayes.cli import output
from epibayes.cli.data import data_options, load_cases, reading_settings
from epibayes.cli.fitting import ahead_options, fitting_options, fitting_settings
from epibayes.cli.folder import REPORT, Folder
from epibayes.cli.options import refuse, task_options

_OWN = ("ahead", "first", "last", "every", "jobs", "scheduler", "seed")
_FILES = ("scores.csv", "summary.csv", REPORT, "origins/*-??-??.json")


@click.command()
@ahead_options
@click.option("--as-of", metavar="COL", help="The date on which each row was known.")
@click.option("--first", metavar="DATE", help="The earliest date to forecast from.")
@click.option("--last", metavar="DATE", help="The latest date to forecast from.")
@click.option(
    "--every", type=int, metavar="N", help="Periods between those; 7 of daily data, else 1."
)
@task_options
@data_options
@fitting_options
def backtest(out: Path | None, as_json: bool, **options: Any) -> int:
    """Forecast from past dates on what was known then, and score against a flat baseline.

    With --out, writes scores.csv, summary.csv and report.html, and keeps each forecast in
    origins/, so that the same command again does only what is missing or changed.
    """
    folder = Folder(out, _FILES) if out else None
    (data, of_data), fitting = _data(options), fitting_settings(options)
    asked = {name: options[name] for name in _OWN}
    result = eb.backtest(data, **asked, **fitting, folder=out and out / "origins")
    tables = {"scores": result.scores, "summary": result.summary().reset_index()}

    def shown() -> str | dict[str, Any]:
        if not as_json:
            return repr(result)
        told = {"model": result.model, "seed": options["seed"], "converged": result.converged}
        told |= {"warnings": [*of_data, *result.warnings], "failures": result.failures}
        records = {name: output.as_records(tables[name]) for name in ("summary", "scores")}
        return told | {"reused": result.reused} | records

    files = output.table_files(tables) | output.report_file(result)
    note = f"; {result.reused} forecasts were already in origins/" if result.reused else ""
    return output.deliver(
        folder, files, shown, result.warnings, is_trusted=result.converged, note=note
    )


def _data(options: dict[str, Any]) -> tuple[Any, list[str]]:
    """The series or its vintages, and the warnings that were printed about it."""
    from epibayes.series.quality import data_warnings

    said = []
    data: Any
    if options["as_of"] is None:
        data = newest = load_cases(options)
        if options["negatives"] == "take-back":
            leak = "Corrections are taken back before they were known, which flatters the scores."
            said.append(leak)
    else:
        refuse(["stream_texts"], "with --as-of, because only one column's vintages are read.")
        data = eb.read_vintages(
            options["data"], as_of=options["as_of"], **reading_settings(options)
        )
        newest = data[max(data)]
        click.echo(f"Found {len(data)} vintages. The last is scored against:", err=True)
    output.describe(newest)
    output.tell("Warning", said := [*said, *data_warnings(newest)])
    return data, said
