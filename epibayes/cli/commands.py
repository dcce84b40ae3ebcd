"""The commands."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import epibayes as eb
from epibayes.cli import output
from epibayes.cli.backtest import backtest
from epibayes.cli.check import check
from epibayes.cli.data import data_options, load_cases, load_data, state_options, time_options
from epibayes.cli.design import design_settings
from epibayes.cli.doctor import doctor
from epibayes.cli.download import download
from epibayes.cli.forecast import forecast
from epibayes.cli.options import (
    METHOD_OPTIONS,
    MODEL_HELP,
    method_options,
    model_options,
    run_options,
    stages_option,
)
from epibayes.cli.simulate import simulate
from epibayes.cli.theory import theory
from epibayes.errors import EpibayesError, listed
from epibayes.files import check_writable

if TYPE_CHECKING:
    from epibayes.engine.problem import Problem


@click.group(
    context_settings={"help_option_names": ["-h", "--help"]},
    commands=[backtest, check, doctor, download, forecast, simulate, theory],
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
@click.option("--model", "models", multiple=True, required=True, metavar="M", help=MODEL_HELP)
@stages_option
@data_options
@state_options
@time_options
@model_options
@method_options
@run_options
def fit(out: Path | None, as_json: bool, **options: Any) -> int:
    """Fit a model to DATA.

    With --out, writes fit.nc, summary.csv, report.html and the method's tables.
    """
    if len(options["models"]) > 1:
        raise EpibayesError("fit takes one --model. For several, use `epibayes compare`.")
    (result,) = _fit_each(options, out)
    described = output.fit_as_dict(result)
    if as_json:
        output.print_json(described)
    else:
        click.echo(output.fit_as_text(result))
    output.tell("Warning", described["warnings"])
    if out:
        output.write_fit(result, out)
    return output.DONE if result.converged else output.NOT_TRUSTED


@epibayes.command()
@click.option("--model", "models", multiple=True, required=True, metavar="M", help=MODEL_HELP)
@stages_option
@data_options
@state_options
@time_options
@model_options
@method_options
@run_options
def compare(out: Path | None, as_json: bool, **options: Any) -> int:
    """Say which of several models DATA prefers.

    Give --model once for each. --prior and --set apply to every model that has the parameter.
    With --out, writes report.html and each fit.
    """
    from epibayes.assess.comparison import is_trusted

    if len(options["models"]) < 2:
        raise EpibayesError("compare needs two or more models, as in --model sir --model sirs.")
    comparison = eb.compare(_fit_each(options, out))
    if as_json:
        output.print_json(output.comparison_as_dict(comparison))
    else:
        click.echo(repr(comparison))
    output.tell("Warning", comparison.warnings)
    if out:
        output.write_comparison(comparison, out)
    return output.DONE if is_trusted(comparison) else output.NOT_TRUSTED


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


def _fit_each(options: dict[str, Any], out: Path | None) -> list["eb.Fit"]:
    """What can be refused without fitting is refused before the first model is fitted."""
    from epibayes.engine.checks import check_parameters
    from epibayes.infer.methods import REPORTING, WISHES, is_given

    if out:
        check_writable(out.expanduser())
    models = [eb.get_model(model) for model in options["models"]]
    data = load_data(options, options["method"])
    settings = {k: options[k] for k in f"method engine seed chains draws {METHOD_OPTIONS}".split()}
    settings |= design_settings(options, models)
    is_plain = not any(is_given(settings[name]) for name in (*WISHES, *REPORTING))
    if options["method"] == "nuts" and is_plain and isinstance(data, eb.CaseSeries):
        problems = _pose_each(models, data, options)
        output.describe(problems[0].cases)
        return [eb.fit(problem.model, problem.cases, **settings) for problem in problems]

    # A name that is no model's rate goes to them all, to be used or refused.
    rates = list(dict.fromkeys(name for model in models for name in model.parameters))
    if options["method"] != "nuts":
        names = listed((model.name for model in models), "or")
        check_parameters(names, [*options["priors"], *options["fixed"]], rates)

    def share(model: "eb.Model") -> dict[str, Any]:
        others = {*rates} - {*model.parameters}
        given = {key: options[key].items() for key in ("priors", "fixed")}
        return {key: {k: v for k, v in items if k not in others} for key, items in given.items()}

    output.describe(data)
    settings |= {"initial": options["initial"] or None, "noise": options["noise"]}
    return [eb.fit(model, data, **share(model), **settings) for model in models]
