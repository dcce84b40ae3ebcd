"""The commands."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import epibayes as eb
from epibayes.cli import output
from epibayes.cli.check import check
from epibayes.cli.data import data_options, load_cases
from epibayes.cli.doctor import doctor
from epibayes.cli.download import download
from epibayes.cli.options import MODEL_HELP, model_options, run_options
from epibayes.cli.simulate import simulate
from epibayes.cli.theory import theory
from epibayes.errors import EpibayesError
from epibayes.files import check_writable

if TYPE_CHECKING:
    from epibayes.engine.problem import Problem


@click.group(
    context_settings={"help_option_names": ["-h", "--help"]},
    commands=[check, doctor, download, simulate, theory],
)
@click.version_option(eb.__version__)
def epibayes() -> None:
    """Fit and compare epidemic models on case counts.

    DATA is a table (CSV, Excel, JSON or Parquet; - for standard input), a bundled data set (delft,
    boarding-school or suriname), or a publisher and a place (rivm:Delft, owid:Peru, jhu:India).

    \b
        epibayes compare delft --model sir --model sirs --out results

    Exit status: 0 done, 2 bad input, 3 finished but not to be trusted.
    """


@epibayes.command()
@data_options
def read(**options: Any) -> None:
    """Print DATA as it is understood, as CSV."""
    from epibayes.series.quality import data_warnings

    cases = load_cases(options)
    output.describe_cases(cases)
    output.tell("Warning", data_warnings(cases))
    click.echo("start,end,count")
    for start, end, count in zip(cases.start, cases.end, cases.count, strict=True):
        click.echo(f"{start},{end},{format(count, '.15g').replace('nan', '')}")


@epibayes.command()
@click.option("--model", "models", multiple=True, required=True, metavar="M", help=MODEL_HELP)
@data_options
@model_options
@run_options
def fit(out: Path | None, as_json: bool, **options: Any) -> int:
    """Fit a model to DATA.

    With --out, writes fit.nc, summary.csv and report.html.
    """
    if len(options["models"]) > 1:
        raise EpibayesError("fit takes one --model. For several, use `epibayes compare`.")
    (result,) = _fit_each(options, out)
    described = output.fit_as_dict(result)
    if as_json:
        output.print_json(described)
    else:
        evidence = "{log_evidence:.3f} (standard error {log_evidence_se:.3f})".format(**described)
        click.echo(f"{result!r}\n\nLog evidence: {evidence}")
    output.tell("Warning", described["warnings"])
    if out:
        output.write_fit(result, out)
    return output.DONE if result.converged else output.NOT_TRUSTED


@epibayes.command()
@click.option("--model", "models", multiple=True, required=True, metavar="M", help=MODEL_HELP)
@data_options
@model_options
@run_options
def compare(out: Path | None, as_json: bool, **options: Any) -> int:
    """Say which of several models DATA prefers.

    Give --model once for each. --prior and --set apply to every model that has the parameter.
    With --out, writes report.html and each fit.
    """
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
    return output.NOT_TRUSTED if comparison.best is None else output.DONE


@epibayes.command()
@click.option("--model", required=True, metavar="M", help=MODEL_HELP)
@data_options
@model_options
@click.option("--data", "wants_data", is_flag=True, help="Print the program's data, as JSON.")
def export(model: str, wants_data: bool, **options: Any) -> None:
    """Print the Stan program for a model and DATA."""
    (problem,) = _pose_each(options | {"models": [model]})
    if wants_data:
        click.echo(json.dumps(eb.stan_data(problem.model, problem.cases)))
    else:
        click.echo(eb.stan_code(problem.model, problem.cases), nl=False)


def _pose_each(options: dict[str, Any]) -> list["Problem"]:
    from epibayes.engine.problem import pose_all

    models = [eb.get_model(model) for model in options["models"]]
    settings = options["priors"], options["fixed"], options["initial"] or None, options["noise"]
    return pose_all(models, load_cases(options), *settings)


def _fit_each(options: dict[str, Any], out: Path | None) -> list["eb.Fit"]:
    """Everything that can be refused is refused before the first model is sampled."""
    if out:
        check_writable(out.expanduser())
    problems = _pose_each(options)
    output.describe_cases(problems[0].cases)
    settings = {key: options[key] for key in ("method", "engine", "seed", "chains", "draws")}
    return [eb.fit(problem.model, problem.cases, **settings) for problem in problems]
