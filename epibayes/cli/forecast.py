"""epibayes forecast."""

import os
from pathlib import Path
from typing import Any

import click

import epibayes as eb
from epibayes.cli import output
from epibayes.cli.batch import batch_settings, by_options, is_batch, show_batch
from epibayes.cli.data import data_options, load_cases
from epibayes.cli.fitting import FITTING, ahead_options, fitting_options, fitting_settings
from epibayes.cli.options import names_in, refuse
from epibayes.errors import EpibayesError
from epibayes.files import check_writable, write_text

_OF_HUB = ("location", "target", "reference_date")


@click.command()
@ahead_options
@click.option("--threshold", type=float, metavar="COUNT", help="Give the chance of passing this.")
@click.option(
    "--scenario",
    "scenarios",
    multiple=True,
    metavar="CHANGE",
    help="As in 'beta=-30%@2022-05-20', beside no change. Repeatable.",
)
@click.option(
    "--format",
    "layout",
    type=click.Choice(["text", "csv", "hub"]),
    default="text",
    help="csv prints the bands, and hub the hubverse's quantiles.",
)
@click.option("--location", metavar="TEXT", help="hub: by default the value of --where.")
@click.option("--target", metavar="TEXT", help="hub: by default as in 'wk inc cases'.")
@click.option(
    "--reference-date",
    metavar="DATE",
    help="hub: the end of horizon 0, by default of the first period ahead.",
)
@data_options
@by_options
@fitting_options
def forecast(out: Path | None, as_json: bool, layout: str, **options: Any) -> int:
    """Forecast the periods after DATA, which may be a saved fit.nc.

    With --out, writes forecast.csv and report.html; also fit.nc after fitting a model, averted.csv
    with scenarios, and hub.csv with --format hub.
    """
    from epibayes.forecasting.hub import check_reference
    from epibayes.forecasting.result import with_scenarios

    if as_json:
        refuse(["layout"], "with --json. Keep one.")
    if layout == "hub":
        refuse(["scenarios", "threshold"], "with --format hub, which has only quantiles.")
    else:
        refuse(_OF_HUB, "without --format hub.")
    if out:
        check_writable(out.expanduser())

    asked = {name: options[name] for name in ("ahead", "threshold", "scenarios", "seed")}
    if is_batch(options):
        refuse(["location"], "with --by, whose column gives each location.")
        asked["hub"] = {k: options[k] for k in _OF_HUB[1:]} if layout == "hub" else None
        settings = batch_settings(options, out) | fitting_settings(options)
        return show_batch(eb.forecast_each(**asked, **settings), out, as_json, layout)

    source, fitting = _source(options)
    if layout == "hub":
        cases = source if isinstance(source, eb.CaseSeries) else source.cases
        check_reference(cases, options["ahead"], options["reference_date"])
    result = eb.forecast(source, **asked, **fitting)

    files = {"forecast.csv": output.as_csv(with_scenarios(result))}
    if result.scenarios:
        files["averted.csv"] = output.as_csv(result.averted)
    if layout == "hub":
        naming = {name: options[name] for name in _OF_HUB} | {"location": _location(options)}
        files["hub.csv"] = output.as_csv(result.to_hub(**naming))
    if as_json:
        output.print_json(_as_dict(result))
    elif layout == "text":
        click.echo(repr(result))
    else:
        click.echo(files["hub.csv" if layout == "hub" else "forecast.csv"], nl=False)
    output.tell("Warning", result.warnings)
    if out:
        _write(result, files, out, has_new_fit=bool(fitting))
    return output.DONE if result.converged else output.NOT_TRUSTED


def _source(options: dict[str, Any]) -> tuple["eb.CaseSeries | eb.Fit", dict[str, Any]]:
    from epibayes.series.quality import data_warnings

    if _is_saved_fit(options["data"]):
        stray = [*names_in(data_options), *FITTING, "model"]
        stray.remove("data")
        refuse(stray, "with a saved fit.\nLeave that out, or forecast from the data.")
        return eb.load(options["data"]), {}
    cases, fitting = load_cases(options), fitting_settings(options)
    output.describe(cases)
    if not fitting:  # a fit repeats them
        output.tell("Warning", data_warnings(cases))
    return cases, fitting


def _is_saved_fit(data: str) -> bool:
    path = os.path.expanduser(data)
    try:
        if not os.path.isfile(path):  # a pipe could be read only once
            return False
        with open(path, "rb") as file:
            return path.lower().endswith(".nc") or file.read(4) == b"\x89HDF"
    except OSError:
        return False  # the reader says why


def _location(options: dict[str, Any]) -> str | None:
    if options["location"] is not None or not options["where"]:
        return options["location"]
    where = {column.casefold(): values for column, values in options["where"].items()}
    places = [values for column, values in where.items() if "date" not in column.split("_")]
    values = where.get("location") or [value for each in places for value in each]
    if len(values) > 1:
        raise EpibayesError("--where names several values. Give the hub's code with --location.")
    return values[0].strip() if values else None


def _outcome(result: "eb.Forecast") -> dict[str, Any]:
    peak, threshold = result.peak(), result.threshold
    return {
        "periods": output.as_records(result.summary()),
        "peak": peak | {"date": {key: str(day) for key, day in peak["date"].items()}},
        "probability_above": None if threshold is None else result.probability_above(threshold),
    }


def _as_dict(result: "eb.Forecast") -> dict[str, Any]:
    def averted(name: str) -> dict[str, Any]:
        rows = result.averted[result.averted["scenario"] == name].drop(columns="scenario")
        return rows.set_index("quantity").to_dict(orient="index")

    return {
        "model": result.model,
        "seed": result.seed,
        "converged": result.converged,
        "warnings": list(result.warnings),
        "verdict": result.fit and output.verdict_as_dict(result.fit),
        "threshold": result.threshold,
        **_outcome(result),
        "scenarios": [
            {"name": name, "averted": averted(name), **_outcome(each)}
            for name, each in result.scenarios.items()
        ],
    }


def _write(result: "eb.Forecast", files: dict[str, str], folder: Path, has_new_fit: bool) -> None:
    for name, text in files.items():
        write_text(folder / name, text)
    if has_new_fit and result.fit:
        result.fit.save(folder / "fit.nc")
    eb.write_report(result, folder / "report.html", command=output.exact_command())
    beside = ", ".join([*files, *["fit.nc"] * has_new_fit])
    output.tell("Wrote", [f"{folder / 'report.html'}, with {beside}"])
