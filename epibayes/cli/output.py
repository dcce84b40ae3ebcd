"""What the commands print and write."""

import json
import math
import re
import shlex
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    import pandas as pd

    from epibayes.assess.comparison import Comparison
    from epibayes.infer.result import Fit
    from epibayes.series.case_times import CaseTimes
    from epibayes.series.cases import CaseSeries
    from epibayes.series.states import StateTable

DONE, BAD_INPUT, NOT_TRUSTED, INTERRUPTED = 0, 2, 3, 130


def tell(label: str, messages: Iterable[str]) -> None:
    for message in messages:
        click.echo(f"{label}: {message}", err=True)


def describe(data: "CaseSeries | StateTable | CaseTimes") -> None:
    from epibayes.series.cases import CaseSeries
    from epibayes.series.reading import account_of

    plain = "\n  ".join([f"Read {data!r}.", *data.notes])
    click.echo(account_of(data) if isinstance(data, CaseSeries) else plain, err=True)


def print_table(data: "StateTable | CaseTimes") -> None:
    from epibayes.series.states import StateTable, state_warnings

    tell("Warning", state_warnings(data) if isinstance(data, StateTable) else [])
    click.echo(as_csv(data.to_frame()), nl=False)


def _with_plain_dates(table: "pd.DataFrame") -> "pd.DataFrame":
    dated = [name for name in table if table[name].dtype.kind == "M"]
    return table.assign(**{name: table[name].dt.strftime("%Y-%m-%d") for name in dated})


def as_csv(table: "pd.DataFrame") -> str:
    from epibayes.series.writing import csv_lines

    return "".join(csv_lines([table.columns, *_with_plain_dates(table).itertuples(index=False)]))


def as_records(table: "pd.DataFrame") -> list[dict[str, Any]]:
    return _with_plain_dates(table).to_dict("records")


def _results(fit: "Fit") -> dict[str, "pd.DataFrame"]:
    """The tables for a reader. The steps only restate the data, for the evidence."""
    return {name: table for name, table in fit.tables.items() if name != "steps"}


def exact_command() -> str:
    """The command as typed, with the seed added if it was left to the default."""
    context = click.get_current_context()
    typed = context.get_parameter_source("seed") is click.core.ParameterSource.COMMANDLINE
    seed = [] if typed else ["--seed", str(context.params["seed"])]
    return shlex.join(["epibayes", *context.obj, *seed])


def fit_as_text(fit: "Fit") -> str:
    from epibayes.assess.evidence import evidence_in_words

    return "\n\n".join(filter(None, [repr(fit), evidence_in_words(fit)]))


def fit_as_dict(fit: "Fit") -> dict[str, Any]:
    from epibayes.assess.evidence import estimate_evidence, evidence_warnings
    from epibayes.infer.trust.finding import cautions
    from epibayes.infer.wording import fixed_values, prior_texts

    found = estimate_evidence(fit)
    return {
        "model": fit.model.name,
        "method": fit.method,
        "engine": fit.settings["engine"],
        "seed": fit.settings["seed"],
        "converged": fit.converged,
        "warnings": [*fit.warnings, *evidence_warnings(fit), *cautions(fit.verdict)],
        "verdict": verdict_as_dict(fit),
        "parameters": fit.summary().to_dict(orient="index"),
        "objective": fit.objective,
        "priors": prior_texts(fit),
        "fixed": fixed_values(fit),
        "rmse": fit.rmse,
        "log_evidence": found.log_evidence,
        "log_evidence_se": found.standard_error,
        "remarks": list(fit.remarks),
        "tables": {k: as_records(v) for k, v in _results(fit).items()},
    }


def verdict_as_dict(fit: "Fit") -> dict[str, Any]:
    return {
        "level": fit.verdict.level,
        "text": fit.verdict.text,
        "findings": [asdict(finding) for finding in fit.verdict.findings],
        "sensitivity": fit.verdict.sensitivity.to_dict(orient="index"),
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
    for name, table in _results(fit).items():
        write_text(folder / "tables" / f"{name}.csv", as_csv(table))
    write_report(fit, folder / "report.html", command=exact_command())
    beside = "fit.nc, summary.csv and tables/" if _results(fit) else "fit.nc and summary.csv"
    tell("Wrote", [f"{folder / 'report.html'}, with {beside}"])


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
