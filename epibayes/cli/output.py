"""What the commands print and write."""

import json
import math
import re
import shlex
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from epibayes.cli.folder import REPORT, Content, Folder
from epibayes.files import NotSaved, write_text

if TYPE_CHECKING:
    import pandas as pd

    from epibayes.diagnostics.comparison.ranking import Comparison
    from epibayes.results.fit import Fit
    from epibayes.series.case_times import CaseTimes
    from epibayes.series.cases import CaseSeries
    from epibayes.series.states import StateTable

DONE, BAD_INPUT, NOT_TRUSTED, INTERRUPTED = 0, 2, 3, 130
# All that a fit may write, by any method.
_TABLES = "phases errors fitted t_test rolling rolling_errors projection states infections"
_TABLES += " transmission streams nowcast"
FIT_FILES = ("fit.nc", "summary.csv", REPORT, *(f"tables/{name}.csv" for name in _TABLES.split()))


def tell(label: str, messages: Iterable[str]) -> None:
    for message in messages:
        click.echo(f"{label}: {message}", err=True)


def deliver(
    folder: Folder | None,
    contents: Mapping[str, Content],
    shown: Callable[[], str | dict[str, Any]],
    warnings: Iterable[str],
    *,
    is_trusted: bool = True,
    note: str = "",
) -> int:
    """Save the files, then print the result's text or JSON. Gives the exit status."""
    saved = folder.save(contents) if folder else None
    more = saved.warnings if saved else []
    if isinstance(result := shown(), dict):
        print_json(result | {"warnings": [*result["warnings"], *more]})
    else:
        click.echo(result.removesuffix("\n"))
    said = [*warnings, *more]
    unsaved = [text for text in said if isinstance(text, NotSaved)]
    tell("Warning", [text for text in said if text not in unsaved])
    if folder and saved and saved.written:
        lead, *rest = sorted(saved.written, key=lambda name: name != REPORT)
        beside = f", with {', '.join(rest)}" if rest else ""
        tell("Wrote", [f"{folder.path / lead}{beside}{note}"])
        if saved.removed:
            tell("Removed", [f"{', '.join(saved.removed)}, of an earlier run"])
    if unsaved:
        tell("Error", unsaved)
        return BAD_INPUT
    return DONE if is_trusted else NOT_TRUSTED


def table_files(tables: Mapping[str, "pd.DataFrame"], within: str = "") -> dict[str, Content]:
    def writer(table: "pd.DataFrame") -> Content:
        return lambda path: write_text(path, as_csv(table))

    return {f"{within}{name}.csv": writer(table) for name, table in tables.items()}


def report_file(result: Any) -> dict[str, Content]:
    def write(path: Path) -> None:
        from epibayes.report.page import write_report

        write_report(result, path, command=exact_command())

    return {REPORT: write}


def describe(data: "CaseSeries | StateTable | CaseTimes") -> None:
    from epibayes.series.notes import account

    click.echo(account(data), err=True)


def print_table(data: "StateTable | CaseTimes") -> None:
    from epibayes.series.states import StateTable, state_warnings

    doubts = state_warnings(data) if isinstance(data, StateTable) else list(data.warnings)
    tell("Warning", doubts)
    click.echo(as_csv(data.to_frame()), nl=False)


def _with_plain_dates(table: "pd.DataFrame") -> "pd.DataFrame":
    dated = [name for name in table if table[name].dtype.kind == "M"]
    return table.assign(**{name: table[name].dt.strftime("%Y-%m-%d") for name in dated})


def as_csv(table: "pd.DataFrame") -> str:
    from epibayes.series.safe_csv import csv_lines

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
    from epibayes.diagnostics.comparison.evidence import evidence_in_words

    return "\n\n".join(filter(None, [repr(fit), evidence_in_words(fit)]))


def fit_as_dict(fit: "Fit") -> dict[str, Any]:
    from epibayes.diagnostics.comparison.evidence import estimate_evidence, evidence_warnings
    from epibayes.diagnostics.verdict.finding import cautions
    from epibayes.report.fit_text import fixed_values, prior_texts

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


def fit_files(fit: "Fit") -> dict[str, Content]:
    main: dict[str, Content] = {
        "fit.nc": fit.save,
        "summary.csv": lambda path: write_text(path, fit.summary().to_csv()),
    }
    return main | table_files(_results(fit), "tables/") | report_file(fit)


def comparison_files(comparison: "Comparison") -> dict[str, Content]:
    saved: dict[str, Content] = {}
    for name, fit in comparison.fits.items():
        stem = re.sub(r"[^a-z0-9+]+", "-", name.lower()).strip("-")[:80] or "model"
        while f"{stem}.nc" in saved:
            stem += "-2"
        saved[f"{stem}.nc"] = fit.save
    return saved | report_file(comparison)
