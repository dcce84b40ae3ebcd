"""epibayes priors and epibayes calibrate, which simulate from the priors."""

from pathlib import Path
from typing import Any

import click

import epibayes as eb
from epibayes.cli import output
from epibayes.cli.data import data_options, load_cases
from epibayes.cli.fitting import fitting_options, fitting_settings
from epibayes.cli.folder import REPORT, Folder
from epibayes.cli.options import MODEL_HELP, group, names_in, refuse, stages_option, task_options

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


def _settings(options: dict[str, Any]) -> dict[str, Any]:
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
def priors(out: Path | None, as_json: bool, **options: Any) -> int:
    """Show the outbreaks, R0 and durations that the priors imply, before any fit.

    DATA gives the periods, and is held against the outbreaks. Without it there are 100,000 people,
    or as --population says. With --out, writes summary.csv and report.html.
    """
    refuse(["engine", "chains", "draws"], "here, because nothing is fitted. Leave that out.")
    folder = Folder(out, ["summary.csv", REPORT]) if out else None
    result = eb.prior_predictive(**_settings(options))
    told = {"model": result.model.name, "seed": result.seed, "priors": result.priors}
    told |= {"quantities": result.summary().to_dict(orient="index")}
    told |= {"simulations": len(result.counts)}
    return _show(result, told, as_json, folder, {"summary": result.summary().reset_index()})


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
    folder = Folder(out, ["ranks.csv", REPORT, "simulations/[1-9]*.json"]) if out else None
    result = eb.calibrate(**_settings(options), **asked, folder=out and out / "simulations")
    told = {name: getattr(result, name) for name in ("model", "seed", "passed", "verdict")}
    told |= {"quantities": result.table.to_dict(orient="index")}
    told |= {"failures": result.failures, "reused": result.reused, "simulations": len(result.ranks)}
    return _show(
        result, told, as_json, folder, {"ranks": result.ranks.reset_index()}, result.passed
    )


def _show(
    result: Any,
    told: dict[str, Any],
    as_json: bool,
    folder: Folder | None,
    tables: dict[str, Any],
    is_trusted: bool = True,
) -> int:
    def shown() -> str | dict[str, Any]:
        return told | {"warnings": list(result.warnings)} if as_json else repr(result)

    files = output.table_files(tables) | output.report_file(result)
    return output.deliver(folder, files, shown, result.warnings, is_trusted=is_trusted)
