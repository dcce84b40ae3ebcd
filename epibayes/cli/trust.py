"""epibayes priors and epibayes calibrate, which simulate from the priors."""

from pathlib import Path
from typing import Any

import click

import epibayes as eb
from epibayes.cli import output
from epibayes.cli.data import data_options, load_cases
from epibayes.cli.fitting import fitting_options, fitting_settings
from epibayes.cli.options import MODEL_HELP, group, names_in, refuse, stages_option, task_options
from epibayes.files import check_writable, write_text

_WITHOUT_DATA = ("population", "observe", "days")


def _optional_data(command: Any) -> Any:
    command = data_options(command)
    (data,) = (each for each in command.__click_params__ if each.name == "data")
    data.required = False
    return command


_outbreak_options = group(
    click.option("--model", required=True, metavar="M", help=MODEL_HELP),
    stages_option,
    click.option("--days", type=int, metavar="D", help="Without DATA: how many; 60 by default."),
    _optional_data,
    fitting_options,
)


def _simulations(default: int) -> Any:
    return click.option(
        "--simulations", type=int, default=default, show_default=True, help="How many outbreaks."
    )


def _settings(options: dict[str, Any], out: Path | None) -> dict[str, Any]:
    if out:
        check_writable(out.expanduser())
    settings = {name: options[name] for name in ("simulations", "seed", "days")}
    if options["data"] is None:
        stray = [*({*names_in(data_options)} - {*_WITHOUT_DATA}), "covariate_columns"]
        refuse([*stray, "stream_texts"], "without DATA. Give it, or leave that out.")
        settings |= {name: options[name] for name in _WITHOUT_DATA}
    else:
        settings["cases"] = load_cases(options)
        output.describe(settings["cases"])
    return settings | fitting_settings(options)


@click.command()
@_simulations(1000)
@_outbreak_options
def priors(out: Path | None, as_json: bool, **options: Any) -> None:
    """Show the outbreaks, R0 and durations that the priors imply, before any fit.

    DATA gives the periods, and is held against the outbreaks. Without it there are 100,000 people,
    or as --population says. With --out, writes summary.csv and report.html.
    """
    refuse(["engine", "chains", "draws"], "here, because nothing is fitted. Leave that out.")
    result = eb.prior_predictive(**_settings(options, out))
    told = {"model": result.model.name, "seed": result.seed, "priors": result.priors}
    told |= {"quantities": result.summary().to_dict(orient="index")}
    told |= {"simulations": len(result.counts)}
    _show(result, told, as_json, out, {"summary.csv": result.summary().reset_index()})


@click.command()
@_simulations(100)
@click.option("--simulator", metavar="M", help="Draw the outbreaks from this other model.")
@task_options
@_outbreak_options
def calibrate(out: Path | None, as_json: bool, **options: Any) -> int:
    """Fit outbreaks drawn from the priors, and test that the truth ranks evenly among the draws.

    DATA gives only the periods and gaps. With --out, writes ranks.csv and report.html, and keeps
    each result in simulations/, so that the same command again does only what is missing.
    """
    asked = {name: options[name] for name in ("simulator", "jobs", "scheduler")}
    result = eb.calibrate(**_settings(options, out), **asked, folder=out and out / "simulations")
    told = {name: getattr(result, name) for name in ("model", "seed", "passed", "verdict")}
    told |= {"quantities": result.table.to_dict(orient="index")}
    told |= {"failures": result.failures, "reused": result.reused, "simulations": len(result.ranks)}
    _show(result, told, as_json, out, {"ranks.csv": result.ranks.reset_index()})
    return output.DONE if result.passed else output.NOT_TRUSTED


def _show(
    result: Any, told: dict[str, Any], as_json: bool, out: Path | None, tables: dict[str, Any]
) -> None:
    if as_json:
        output.print_json(told | {"warnings": list(result.warnings)})
    else:
        click.echo(repr(result))
    output.tell("Warning", result.warnings)
    if out:
        for name, table in tables.items():
            write_text(out / name, output.as_csv(table))
        eb.write_report(result, out / "report.html", command=output.exact_command())
        output.tell("Wrote", [f"{out / 'report.html'}, with {', '.join(tables)}"])
