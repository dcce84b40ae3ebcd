"""write_report: one HTML file that needs nothing else."""

import base64
from collections.abc import Iterable, Mapping
from typing import Any

import jinja2
from markupsafe import Markup

from epibayes.batch.result import Batch
from epibayes.diagnostics.calibration import Calibration
from epibayes.diagnostics.comparison.evidence import evidence_in_words, evidence_warnings
from epibayes.diagnostics.comparison.ranking import Comparison, comparison_rows, is_trusted
from epibayes.diagnostics.prior_predictive import PriorPredictive
from epibayes.errors import EpibayesError
from epibayes.files import PathLike, write_text
from epibayes.forecasting.backtesting.result import Backtest
from epibayes.forecasting.result import Forecast
from epibayes.model.priors import Prior
from epibayes.model.process import parsed_priors
from epibayes.model.time_varying import WeeklyWalk
from epibayes.report.figures import prior_simulation as checks
from epibayes.report.figures.parameters import labels_of
from epibayes.report.figures.plotting import as_png, kinds_of, plot
from epibayes.report.pages import forecast as forecast_page
from epibayes.report.pages.batch import batch_page
from epibayes.report.pages.captions import Result, caption_of
from epibayes.report.text.fit import (
    counted,
    findings,
    title,
)
from epibayes.report.text.fit_tables import sensitivity_rows, shown_tables, summary_rows
from epibayes.results.fit import Fit, require_fit
from epibayes.text import html_table

_FROM_PYTHON = "From Python, with the assumptions and seed given above."


def write_report(result: Result | Batch, path: PathLike, *, command: str | None = None) -> None:
    """Write the report of any result but a simulation. `command` is what made it."""
    fits: dict[str, Fit]
    if isinstance(result, Batch):
        fits, page = {}, batch_page(result)
    elif isinstance(result, PriorPredictive):
        fits, page = {}, checks.priors_page(result)
        page["figures"] = _figures(result, ["outbreaks", "quantities"])
    elif isinstance(result, Calibration):
        fits, page = {}, checks.calibration_page(result)
        page["figures"] = _figures(result, ["ranks"])
    elif isinstance(result, Backtest):
        fits, page = {}, forecast_page.backtest_page(result)
        page["figures"] = _figures(result, ["forecasts", "scores"])
    elif isinstance(result, Forecast):
        fits = {result.model: result.fit} if result.fit else {}
        page = forecast_page.forecast_page(result)
        page["figures"] = _figures(result, ["forecast", *["scenarios"] * bool(result.scenarios)])
        for fit in fits.values():
            page["figures"] += _figures(fit, [*["Rt"] * ("transmission" in fit.tables), "fit"])
    elif isinstance(result, Comparison):
        fits = {name: result.fits[name] for name in result.table.index}
        page = _comparison_page(result)
    else:
        fits = {require_fit(result).model.name: result}
        page = _fit_page(result)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("epibayes.report", "pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["table"] = lambda rows: Markup(html_table(rows))
    usual: dict[str, Any] = {"ranking": None, "tables": {}, "legend": "", "origin": _FROM_PYTHON}
    if first := next(iter(fits.values()), None):
        usual |= {"cases": first.cases, "versions": first.versions}
    template = "batch" if isinstance(result, Batch) else "page"
    html = environment.get_template(f"{template}.html.jinja").render(
        **usual | page,
        sections=[_section(name, fit, len(fits) == 1) for name, fit in fits.items()],
        command=command,
    )
    write_text(path, html)


def _fit_page(fit: Fit) -> dict[str, Any]:
    return {
        "title": title(fit),
        "answer": findings(fit),
        "trusted": fit.converged,
        "warnings": [*fit.warnings, *evidence_warnings(fit)],
        "figures": _figures(fit, _leading(fit)),
    }


def _leading(fit: Fit) -> list[str]:
    has_r0 = labels_of(fit, "R0") and not (fit.design and fit.design.variation(WeeklyWalk))
    return ["fit", *["Rt"] * ("transmission" in fit.tables), *["R0"] * bool(has_r0)]


def _comparison_page(comparison: Comparison) -> dict[str, Any]:
    answer, fits = [comparison.verdict], comparison.fits
    if comparison.best is not None:
        answer += [f"With {comparison.best}:", *findings(fits[comparison.best])]
    has_r0 = any(labels_of(fit, "R0") for fit in fits.values())
    return {
        "title": f"{' against '.join(fits)} on {next(iter(fits.values())).cases.name}",
        "answer": answer,
        "trusted": is_trusted(comparison),
        "warnings": comparison.warnings,
        "figures": _figures(comparison, ["fit"] + ["R0"] * has_r0),
        "ranking": comparison_rows(comparison),
    }


def _section(name: str, fit: Fit, is_alone: bool) -> dict[str, Any]:
    rows = [
        [check.name, f"{check.value:,.4g}", check.rule, "passed" if check.passed else "FAILED"]
        for check in fit.checks
    ]
    kinds = [kind for kind in kinds_of(fit) if kind not in ("fit", "R0", *["Rt"] * is_alone)]
    diagnostic = [kind for kind in kinds if kind in ("pairs", "traces")]
    return {
        "name": name,
        "verdict": fit.verdict,
        "sensitivity": sensitivity_rows(fit),
        "summary": summary_rows(fit),
        "evidence": evidence_in_words(fit),
        "remarks": fit.remarks,
        "tables": shown_tables(fit),
        "figures": _figures(fit, [kind for kind in kinds if kind not in diagnostic]),
        "assumptions": [["name", "assumption"], *_assumptions(fit)],
        "checks": rows and [["check", "worst value", "rule", "result"], *rows],
        "diagnostics": _figures(fit, diagnostic),
        "run": _run_in_words(fit),
    }


def _assumptions(fit: Fit) -> list[list[str]]:
    model = fit.model
    assumed = [[flow, text] for flow, text in model.flows.items()]
    if fit.method not in ("markov", "difference"):
        role = "searched for within" if fit.estimates else "prior"
        priors = fit.stated_priors if fit.design else _bounded_priors(fit)
        assumed += [[name, f"{role} {prior}"] for name, prior in priors.items()]
    assumed += [
        [parameter, f"fixed at {value:g}"] for parameter, value in fit.stated_values.items()
    ]
    assumed += [[f"{c} at time 0", f"{size:,.10g}"] for c, size in fit.cases.initial.items()]
    if fit.specification:
        noises = [each.family.kind for each in fit.specification.observations]
        assumed += [
            ["counts", f"{a} around {b}"] for a, b in zip(noises, counted(fit), strict=True)
        ]
    return assumed


def _bounded_priors(fit: Fit) -> Mapping[str, Prior]:
    if fit.method == "nuts" or fit.phased_model.phase_priors:
        return fit.parameter_priors
    return parsed_priors(fit.model)


def _run_in_words(fit: Fit) -> str:
    run = fit.settings
    if fit.estimates:
        return f"The search and the bootstrap have seed {run['seed']}." if fit.checks else ""
    if fit.exact:
        return f"The posterior is exact; its draws are independent, with seed {run['seed']}."
    retried = ", after a retry with safer settings" if run.get("retried") else ""
    return (
        f"{run['chains']} chains of {run['draws']} draws on the {run['engine']} engine, seed "
        f"{run['seed']}{retried}. These checks say that the posterior was found, not that the "
        "model is right."
    )


def _figures(result: Result, kinds: Iterable[str]) -> list[dict[str, str]]:
    figures = []
    for kind in kinds:
        try:
            png = base64.b64encode(as_png(plot(result, kind), dpi=130)).decode()
            figures.append({"png": png, "caption": caption_of(result, kind)})
        except EpibayesError as error:
            figures.append({"png": "", "caption": f"No figure of the {kind}. {error}"})
    return figures
