"""The commands."""

import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import epibayes as eb
from epibayes.cli import output
from epibayes.cli.backtest import backtest
from epibayes.cli.batch import (
    batch_folder,
    batch_settings,
    by_options,
    is_batch,
    pool_option,
    show_batch,
)
from epibayes.cli.check import check
from epibayes.cli.data import data_options, load_cases, load_data, state_options, time_options
from epibayes.cli.design import design_settings
from epibayes.cli.doctor import doctor
from epibayes.cli.download import download
from epibayes.cli.folder import REPORT, Folder
from epibayes.cli.forecast import forecast
from epibayes.cli.options import (
    METHOD_OPTIONS,
    MODEL_HELP,
    group,
    method_options,
    model_options,
    run_options,
    stages_option,
)
from epibayes.cli.simulate import simulate
from epibayes.cli.theory import theory
from epibayes.cli.trust import calibrate, priors
from epibayes.errors import EpibayesError, listed

if TYPE_CHECKING:
    from epibayes.engine.problem import Problem

_fit_options = group(
    click.option("--model", "models", multiple=True, required=True, metavar="M", help=MODEL_HELP),
    stages_option,
    data_options,
    state_options,
    time_options,
    model_options,
    method_options,
    by_options,
)


@click.group(
    context_settings={"help_option_names": ["-h", "--help"]},
    commands=[backtest, calibrate, check, doctor, download, forecast, priors, simulate, theory],
)
@click.version_option(eb.__version__)
def epibayes() -> None:
    """Fit and compare epidemic models on case counts, and forecast them.

    DATA is a table (CSV, Excel, JSON or Parquet; - for standard input), a bundled data set (delft,
    boarding-school or suriname), or a publisher and a place (rivm:Delft, owid:Peru, jhu:India).

    \b
        epibayes compare delft --model sir --model sirs --out results

    Exit status: 0 done, 2 bad input, 3 finished but not to be trusted.
    """


@epibayes.command()
@data_options
@state_options
@time_options
@click.option("--method", default="nuts", metavar="NAME", help="As this method of fit reads it.")
def read(method: str, **options: Any) -> None:
    """Print DATA as it is understood, as CSV."""
    from epibayes.series.quality import data_warnings

    cases = load_data(options, method)
    output.describe(cases)
    if not isinstance(cases, eb.CaseSeries):
        output.print_table(cases)
        return
    output.tell("Warning", data_warnings(cases))
    click.echo("start,end,count")
    for start, end, count in zip(cases.start, cases.end, cases.count, strict=True):
        click.echo(f"{start},{end},{format(count, '.15g').replace('nan', '')}")


@epibayes.command()
@_fit_options
@pool_option
@run_options
def fit(out: Path | None, as_json: bool, **options: Any) -> int:
    """Fit a model to DATA.

    With --out, writes fit.nc, summary.csv, report.html and the method's tables. With --by, it
    writes regions.csv, report.html and each fit, and does only what is missing or changed.
    """
    from epibayes.diagnostics.comparison.evidence import evidence_warnings

    if len(options["models"]) > 1:
        raise EpibayesError("fit takes one --model. For several, use `epibayes compare`.")
    if is_batch(options):
        folder = batch_folder(out, "regions", ["separate", "common"] if options["pool"] else [])
        model = eb.get_model(options["models"][0])
        settings = batch_settings(options, out) | _settings(options, [model])
        return show_batch(eb.fit_each(model, pool=options["pool"], **settings), folder, as_json)
    folder = Folder(out, output.FIT_FILES) if out else None
    (result,) = _fit_each(options)

    def warnings() -> Iterator[str]:  # the evidence is worked out once the fit is safe
        yield from (*result.warnings, *evidence_warnings(result))

    shown = partial(output.fit_as_dict if as_json else output.fit_as_text, result)
    files = output.fit_files(result)
    return output.deliver(folder, files, shown, warnings(), is_trusted=result.converged)


@epibayes.command()
@_fit_options
@run_options
def compare(out: Path | None, as_json: bool, **options: Any) -> int:
    """Say which of several models DATA prefers.

    Give --model once for each. --prior and --set apply to every model that has the parameter.
    With --out, writes report.html and each fit.
    """
    from epibayes.diagnostics.comparison.ranking import is_trusted

    if len(options["models"]) < 2:
        raise EpibayesError("compare needs two or more models, as in --model sir --model sirs.")
    if is_batch(options):
        folder = batch_folder(out, "comparisons", ["ranking"])
        models = [eb.get_model(model) for model in options["models"]]
        settings = batch_settings(options, out) | _settings(options, models)
        return show_batch(eb.compare_each(models, **settings), folder, as_json)
    folder = Folder(out, ["*.nc", REPORT]) if out else None
    result = eb.compare(_fit_each(options))
    shown = partial(output.comparison_as_dict if as_json else repr, result)
    files = output.comparison_files(result)
    return output.deliver(folder, files, shown, result.warnings, is_trusted=is_trusted(result))


@epibayes.command()
@click.option("--model", required=True, metavar="M", help=MODEL_HELP)
@stages_option
@data_options
@model_options
@click.option("--data", "wants_data", is_flag=True, help="Print the program's data, as JSON.")
def export(model: str, wants_data: bool, **options: Any) -> None:
    """Print the Stan program for a model and DATA."""
    (problem,) = _pose_each([eb.get_model(model)], load_cases(options), options)
    if wants_data:
        click.echo(json.dumps(eb.stan_data(problem.model, problem.cases)))
    else:
        click.echo(eb.stan_code(problem.model, problem.cases), nl=False)


def _pose_each(models: list["eb.Model"], cases: Any, options: dict[str, Any]) -> list["Problem"]:
    from epibayes.engine.problem import pose_all

    settings = options["priors"], options["fixed"], options["initial"] or None, options["noise"]
    return pose_all(models, cases, *settings)


def _settings(options: dict[str, Any], models: list["eb.Model"]) -> dict[str, Any]:
    """The arguments of `fit`."""
    names = f"method engine seed chains draws priors fixed noise {METHOD_OPTIONS}".split()
    settings = {name: options[name] for name in names} | {"initial": options["initial"] or None}
    return settings | design_settings(options, models)


def _fit_each(options: dict[str, Any]) -> list["eb.Fit"]:
    """What can be refused without fitting is refused before the first model is fitted."""
    from epibayes.engine.checks import check_parameters
    from epibayes.inference.fitting import shared_out
    from epibayes.inference.methods import REPORTING, WISHES, is_given

    models = [eb.get_model(model) for model in options["models"]]
    data = load_data(options, options["method"])
    settings = _settings(options, models)
    is_plain = not any(is_given(settings[name]) for name in (*WISHES, *REPORTING))
    if options["method"] == "nuts" and is_plain and isinstance(data, eb.CaseSeries):
        problems = _pose_each(models, data, options)
        output.describe(problems[0].cases)
        settings |= dict.fromkeys(("priors", "fixed", "initial", "noise"))  # now in the problems
        return [eb.fit(problem.model, problem.cases, **settings) for problem in problems]

    shares = shared_out(models, settings)
    if options["method"] != "nuts":
        asked = [name for _, own in shares for name in (*own["priors"], *own["fixed"])]
        rates = list(dict.fromkeys(name for model, _ in shares for name in model.parameters))
        check_parameters(listed((model.name for model in models), "or"), asked, rates)
    output.describe(data)
    return [eb.fit(model, data, **own) for model, own in shares]
