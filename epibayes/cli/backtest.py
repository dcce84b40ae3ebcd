"""epibayes backtest."""

from pathlib import Path
from typing import Any

import click

import epibayes as eb
from epibayes.cli import output
from epibayes.cli.data import data_options, load_cases, reading_settings
from epibayes.cli.fitting import ahead_options, fitting_options, fitting_settings
from epibayes.cli.options import refuse, task_options
from epibayes.files import write_text

_OWN = ("ahead", "first", "last", "every", "jobs", "scheduler", "seed")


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
    data, fitting = _data(options), fitting_settings(options)
    asked = {name: options[name] for name in _OWN}
    result = eb.backtest(data, **asked, **fitting, folder=out and out / "origins")
    summary = result.summary().reset_index()
    if as_json:
        told = {"model": result.model, "seed": options["seed"], "converged": result.converged}
        told |= {"warnings": list(result.warnings), "failures": result.failures}
        tables = {"summary": output.as_records(summary), "scores": output.as_records(result.scores)}
        output.print_json(told | {"reused": result.reused} | tables)
    else:
        click.echo(repr(result))
    output.tell("Warning", result.warnings)
    if out:
        write_text(out / "scores.csv", output.as_csv(result.scores))
        write_text(out / "summary.csv", output.as_csv(summary))
        eb.write_report(result, out / "report.html", command=output.exact_command())
        reused = f"; {result.reused} forecasts were already in origins/" * bool(result.reused)
        output.tell("Wrote", [f"{out / 'report.html'}, with scores.csv and summary.csv{reused}"])
    return output.DONE if result.converged else output.NOT_TRUSTED


def _data(options: dict[str, Any]) -> Any:
    from epibayes.series.quality import data_warnings

    data: Any
    if options["as_of"] is None:
        data = newest = load_cases(options)
        if options["negatives"] == "take-back":
            leak = "Corrections are taken back before they were known, which flatters the scores."
            output.tell("Warning", [leak])
    else:
        refuse(["stream_texts"], "with --as-of, because only one column's vintages are read.")
        data = eb.read_vintages(
            options["data"], as_of=options["as_of"], **reading_settings(options)
        )
        newest = data[max(data)]
        click.echo(f"Found {len(data)} vintages. The last is scored against:", err=True)
    output.describe(newest)
    output.tell("Warning", data_warnings(newest))
    return data
