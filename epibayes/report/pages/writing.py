"""write_report: one HTML file that needs nothing else."""

import base64
from collections.abc import Iterable
from typing import Any

import jinja2
from markupsafe import Markup

from epibayes import __version__
from epibayes.batch.result import Batch
from epibayes.diagnostics.calibration import Calibration
from epibayes.diagnostics.comparison.evidence import evidence_in_words, evidence_warnings
from epibayes.diagnostics.comparison.ranking import Comparison, is_trusted
from epibayes.diagnostics.prior_predictive import PriorPredictive
from epibayes.errors import EpibayesError
from epibayes.files import PathLike, write_text
from epibayes.forecasting.backtesting.result import Backtest
from epibayes.forecasting.result import Forecast
from epibayes.report.figures.plotting import Result, as_png, kinds_of, with_caption
from epibayes.report.pages import forecast
from epibayes.report.pages.batch import batch_page
from epibayes.report.text import calibration, comparison, fit_tables, prior_predictive
from epibayes.report.text.fit import counted, findings, leads_with_r0, title
from epibayes.results.fit import Fit, require_fit
from epibayes.series.cases import usable
from epibayes.text import html_table


def write_report(result: Result | Batch, path: PathLike, *, command: str | None = None) -> None:
    """Write a result's report: one HTML file with its figures inside, which needs no network.

    Args:
        result: a fit, comparison, forecast, back-test, prior predictive, calibration or batch.
        path: the file. One that is there is replaced.
        command: what made the result, to be quoted at the foot of the page.

    Raises:
        EpibayesError: if the result is of another kind, or the file cannot be written.

    Examples:
        >>> import epibayes as eb
        >>> check = eb.prior_predictive("sir", days=20, simulations=50)
        >>> eb.write_report(check, "priors.html")
    """
    fits: dict[str, Fit] = {}
    if isinstance(result, Batch):
        page = batch_page(result)
    elif isinstance(result, PriorPredictive):
        page = {"title": f"The priors of {result.model.name}", "trusted": not result.warnings}
        priors = [("name", "prior"), *result.priors.items()]
        page["tables"] = {"Implied": prior_predictive.rows(result), "Priors": priors}
        page["answer"] = [prior_predictive.headline(result)]
        page["figures"] = _figures(result, ["outbreaks", "quantities"])
    elif isinstance(result, Calibration):
        page = {"title": f"The calibration of {result.model}", "trusted": result.passed}
        page |= {"answer": [result.verdict], "tables": {"By quantity": calibration.rows(result)}}
        page["figures"] = _figures(result, ["ranks"])
    elif isinstance(result, Backtest):
        page = forecast.backtest_page(result)
        page["figures"] = _figures(result, ["forecasts", "scores"])
    elif isinstance(result, Forecast):
        page = forecast.forecast_page(result)
        kinds = ["forecast", "scenarios"] if result.scenarios else ["forecast"]
        page["figures"] = _figures(result, kinds)
        if fit := result.fit:
            fits, kinds = {result.model: fit}, ["Rt"] if "transmission" in fit.tables else []
            page["figures"] += _figures(fit, [*kinds, "fit"])
    elif isinstance(result, Comparison):
        fits = {name: result.fits[name] for name in result.table.index}
        page = _comparison_page(result)
    else:
        fits, page = {require_fit(result).model.name: result}, _fit_page(result)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("epibayes.report", "pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["table"] = lambda rows: Markup(html_table(rows))
    environment.globals |= {"figures_of": _figures, "kinds_of": kinds_of, "rows": fit_tables}
    environment.globals |= {"evidence_in_words": evidence_in_words, "assumptions": _assumptions}
    usual: dict[str, Any] = {"ranking": None, "tables": {}, "legend": "", "origin": ""}
    source = next(iter(fits.values()), result)
    cases = getattr(source, "cases", None)  # made-up periods have no counts to describe
    usual |= {"cases": cases if cases and usable(cases).any() else None}
    usual |= {"versions": getattr(source, "versions", {"epibayes": __version__})}
    usual |= {"warnings": result.warnings, "result": result, "fits": fits, "command": command}
    template = "batch.html.jinja" if isinstance(result, Batch) else "page.html.jinja"
    write_text(path, environment.get_template(template).render(usual | page))


def _fit_page(fit: Fit) -> dict[str, Any]:
    kinds = ["fit", "R0"] if leads_with_r0(fit) else ["fit"]
    if "transmission" in fit.tables:
        kinds.insert(1 if fit.varies else 2, "Rt")
    return {
        "title": title(fit),
        "answer": findings(fit),
        "trusted": fit.converged,
        "warnings": [*fit.warnings, *evidence_warnings(fit)],
        "figures": _figures(fit, kinds),
    }


def _comparison_page(result: Comparison) -> dict[str, Any]:
    answer, fits = [result.verdict], result.fits
    if result.best is not None:
        answer += [f"With {result.best}:", *findings(fits[result.best])]
    has_r0 = any(fit.labels_of("R0") for fit in fits.values())
    return {
        "title": f"{' against '.join(fits)} on {next(iter(fits.values())).cases.name}",
        "answer": answer,
        "trusted": is_trusted(result),
        "figures": _figures(result, ["fit", "R0"] if has_r0 else ["fit"]),
        "ranking": comparison.rows(result),
    }


def _assumptions(fit: Fit) -> list[tuple[str, str]]:
    rows = [("name", "assumption"), *fit.model.flows.items()]
    if priors := fit.parameter_priors:
        role = "searched for within" if fit.estimates else "prior"
        bounded = {name: prior for name, prior in priors.items() if name in fit.model.priors}
        rows += [(name, f"{role} {prior}") for name, prior in (fit.stated_priors | bounded).items()]
    rows += [(name, f"fixed at {value:g}") for name, value in fit.stated_values.items()]
    rows += [(f"{name} at time 0", f"{size:,.10g}") for name, size in fit.cases.initial.items()]
    for each in fit.specification.observations if fit.specification else ():
        rows.append((each.name or "counts", f"{each.family.kind} around {counted(each)}"))
    return rows


def _figures(result: Result, kinds: Iterable[str]) -> list[dict[str, str]]:
    found = []
    for kind in kinds:
        try:
            figure, caption = with_caption(result, kind)
            png = base64.b64encode(as_png(figure, dpi=130)).decode()
            caption = caption or forecast.CAPTIONS[kind]
            if isinstance(result, Fit) and result.phases > 1 and kind in ("fit", "compartments"):
                caption += " Dotted lines part the phases."
            found.append({"png": png, "caption": caption})
        except EpibayesError as error:
            found.append({"png": "", "caption": f"No figure of the {kind}. {error}"})
    return found
