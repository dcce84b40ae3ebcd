"""A fit and a comparison: as text, as JSON and as files."""

import re
from dataclasses import asdict
from typing import Any

import epibayes as eb
from epibayes.cli.output.folder import REPORT, Content
from epibayes.cli.output.printing import as_records, result_files
from epibayes.files import write_text

# All that a fit may write, by any method. An input of such a name is refused before the fit; one
# that is missing here is still not written over, but is found only when the fit is saved.
_TABLES = "phases errors fitted t_test rolling rolling_errors projection states infections"
_TABLES += " transmission streams nowcast"
FIT_FILES = ("fit.nc", "summary.csv", REPORT, *(f"tables/{name}.csv" for name in _TABLES.split()))


def fit_as_text(fit: "eb.Fit") -> str:
    from epibayes.diagnostics.comparison.evidence import evidence_in_words

    return "\n\n".join(filter(None, [repr(fit), evidence_in_words(fit)]))


def fit_as_dict(fit: "eb.Fit") -> dict[str, Any]:
    from epibayes.diagnostics.comparison.evidence import estimate_evidence, evidence_warnings
    from epibayes.results.verdict import cautions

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
        "priors": fit.stated_priors,
        "fixed": fit.stated_values,
        "rmse": fit.rmse,
        "streams": [{"name": each.name, "rmse": each.rmse} for each in fit.streams],
        "log_evidence": found.log_evidence,
        "log_evidence_se": found.standard_error,
        "remarks": list(fit.remarks),
        "tables": {k: as_records(v) for k, v in _results(fit).items()},
    }


def verdict_as_dict(fit: "eb.Fit") -> dict[str, Any]:
    return asdict(fit.verdict) | {"sensitivity": fit.verdict.sensitivity.to_dict(orient="index")}


def comparison_as_dict(comparison: "eb.Comparison") -> dict[str, Any]:
    ranking = comparison.table.to_dict(orient="index")
    return {
        "fits": [fit_as_dict(f) | ranking[n] | {"model": n} for n, f in comparison.fits.items()],
        "best": comparison.best,
        "log_bayes_factor": comparison.log_bayes_factor,
        "verdict": comparison.verdict,
        "warnings": list(comparison.warnings),
    }


def _results(fit: "eb.Fit") -> dict[str, Any]:
    """The tables for a reader. The steps only restate the data, for the evidence."""
    return {name: table for name, table in fit.tables.items() if name != "steps"}


def fit_files(fit: "eb.Fit") -> dict[str, Content]:
    main: dict[str, Content] = {"fit.nc": fit.save}
    main["summary.csv"] = lambda path: write_text(path, fit.summary().to_csv())
    return main | result_files(fit, {f"tables/{k}": v for k, v in _results(fit).items()})


def comparison_files(comparison: "eb.Comparison") -> dict[str, Content]:
    saved: dict[str, Content] = {}
    for name, fit in comparison.fits.items():
        stem = re.sub(r"[^a-z0-9+]+", "-", name.lower()).strip("-")[:80] or "model"
        while f"{stem}.nc" in saved:
            stem += "-2"
        saved[f"{stem}.nc"] = fit.save
    return saved | result_files(comparison, {})
