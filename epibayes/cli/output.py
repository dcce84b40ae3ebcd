"""What the commands print and write."""

import json
import math
import re
import shlex
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from epibayes.assess.comparison import Comparison
    from epibayes.infer.result import Fit
    from epibayes.series.cases import CaseSeries

DONE, BAD_INPUT, NOT_TRUSTED, INTERRUPTED = 0, 2, 3, 130


def tell(label: str, messages: Iterable[str]) -> None:
    for message in messages:
        click.echo(f"{label}: {message}", err=True)


def describe_cases(cases: "CaseSeries") -> None:
    from epibayes.series.reading import account_of

    click.echo(account_of(cases), err=True)


def exact_command() -> str:
    """The command as typed, with the seed added if it was left to the default."""
    context = click.get_current_context()
    typed = context.get_parameter_source("seed") is click.core.ParameterSource.COMMANDLINE
    seed = [] if typed else ["--seed", str(context.params["seed"])]
    return shlex.join(["epibayes", *context.obj, *seed])


def fit_as_dict(fit: "Fit") -> dict[str, Any]:
    from epibayes.assess.evidence import estimate_evidence, evidence_warnings

    found = estimate_evidence(fit)
    return {
        "model": fit.model.name,
        "engine": fit.settings["engine"],
        "seed": fit.settings["seed"],
        "converged": fit.converged,
        "warnings": [*fit.warnings, *evidence_warnings(found)],
        "parameters": fit.summary().to_dict(orient="index"),
        "priors": fit.model.priors,
        "fixed": fit.model.fixed,
        "rmse": fit.rmse,
        "log_evidence": found.log_evidence,
        "log_evidence_se": found.standard_error,
    }


def comparison_as_dict(comparison: "Comparison") -> dict[str, Any]:
    ranking = comparison.table.to_dict(orient="index")
    return {
        "fits": [fit_as_dict(f) | ranking[n] | {"model": n} for n, f in comparison.fits.items()],
        "best": comparison.best,
        "log_bayes_factor": comparison.log_bayes_factor,
        "verdict": comparison.verdict,
        "warnings": list(comparison.warnings),
    }


def print_json(result: dict[str, Any]) -> None:
    def finite(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: finite(item) for key, item in value.items()}
        if isinstance(value, list):
            return [finite(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    click.echo(json.dumps(finite(result), indent=2, allow_nan=False))


def write_fit(fit: "Fit", folder: Path) -> None:
    from epibayes.files import write_text
    from epibayes.report.page import write_report

    fit.save(folder / "fit.nc")
    write_text(folder / "summary.csv", fit.summary().to_csv())
    write_report(fit, folder / "report.html", command=exact_command())
    tell("Wrote", [f"{folder / 'report.html'}, with fit.nc and summary.csv"])


def write_comparison(comparison: "Comparison", folder: Path) -> None:
    from epibayes.report.page import write_report

    written: list[str] = []
    for name, fit in comparison.fits.items():
        stem = re.sub(r"[^a-z0-9+]+", "-", name.lower()).strip("-")[:80] or "model"
        while f"{stem}.nc" in written:
            stem += "-2"
        written.append(f"{stem}.nc")
        fit.save(folder / written[-1])
    write_report(comparison, folder / "report.html", command=exact_command())
    tell("Wrote", [f"{folder / 'report.html'}, with {', '.join(written)}"])
