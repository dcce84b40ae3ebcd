"""write_report: one HTML file that needs nothing else."""

import base64
import warnings
from collections.abc import Iterable
from typing import Any

import jinja2
from markupsafe import Markup

from epibayes.assess.comparison import Comparison, comparison_rows
from epibayes.assess.evidence import estimate_evidence, evidence_warnings
from epibayes.engine.problem import restore
from epibayes.errors import EpibayesError
from epibayes.files import PathLike, write_text
from epibayes.infer.result import Fit, require_fit
from epibayes.infer.wording import findings, summary_rows
from epibayes.report.figures import as_png, plot
from epibayes.text import html_table

_CAPTIONS = {
    "fit": "The counts, the fitted mean, and the bands where the model expects 50% and 95% of "
    "counts to fall.",
    "R0": "The posterior of R0. Dotted lines mark the 95% interval.",
    "compartments": "People in each compartment: the median and the 95% interval.",
    "priors": "Each prior against its posterior, both scaled to their peak. Where they coincide, "
    "the counts said nothing about that parameter.",
    "pairs": "The draws, two parameters at a time. A thin cloud means that the counts determine "
    "only a combination of the two. Crosses, if any, are divergences.",
    "traces": "Each chain in its own colour. They should overlap, with no trend.",
}


def write_report(result: Fit | Comparison, path: PathLike, *, command: str | None = None) -> None:
    """Write the report of a fit or a comparison. `command` is shown as what made it."""
    if isinstance(result, Comparison):
        fits = {name: result.fits[name] for name in result.table.index}
        page = _comparison_page(result)
    else:
        fits = {require_fit(result).model.name: result}
        page = _fit_page(result)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("epibayes.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["table"] = lambda rows: Markup(html_table(rows))
    first = next(iter(fits.values()))
    html = environment.get_template("page.html.jinja").render(
        **page,
        cases=first.cases,
        sections=[_section(name, fit) for name, fit in fits.items()],
        command=command,
        versions=first.versions,
    )
    write_text(path, html)


def _fit_page(fit: Fit) -> dict[str, Any]:
    return {
        "title": f"{fit.model.name} on {fit.cases.name}",
        "answer": findings(fit),
        "trusted": fit.converged,
        "warnings": [*fit.warnings, *evidence_warnings(estimate_evidence(fit))],
        "figures": _figures(fit, ["fit"] + ["R0"] * ("R0" in fit.draws)),
        "ranking": None,
    }


def _comparison_page(comparison: Comparison) -> dict[str, Any]:
    answer, fits = [comparison.verdict], comparison.fits
    if comparison.best is not None:
        answer += [f"With {comparison.best}:", *findings(fits[comparison.best])]
    has_r0 = any("R0" in fit.draws for fit in fits.values())
    return {
        "title": f"{' against '.join(fits)} on {next(iter(fits.values())).cases.name}",
        "answer": answer,
        "trusted": comparison.best is not None,
        "warnings": comparison.warnings,
        "figures": _figures(comparison, ["fit"] + ["R0"] * has_r0),
        "ranking": comparison_rows(comparison),
    }


def _section(name: str, fit: Fit) -> dict[str, Any]:
    model, problem = fit.model, restore(fit.model, fit.cases)
    assumed = [[flow, text] for flow, text in model.flows.items()]
    assumed += [[parameter, f"prior {prior}"] for parameter, prior in problem.priors.items()]
    assumed += [[parameter, f"fixed at {value:g}"] for parameter, value in model.fixed.items()]
    assumed += [
        [f"{c} at time 0", f"{people:,.10g} people"] for c, people in fit.cases.initial.items()
    ]
    counted = " + ".join(getattr(model, fit.cases.observe))
    assumed.append(["counts", f"{model.noise} around {counted}"])
    checks = [
        [check.name, f"{check.value:,.4g}", check.rule, "passed" if check.passed else "FAILED"]
        for check in fit.checks
    ]
    return {
        "name": name,
        "summary": summary_rows(fit),
        "evidence": estimate_evidence(fit),
        "figures": _figures(fit, ["compartments", "priors"]),
        "assumptions": [["name", "assumption"], *assumed],
        "checks": [["check", "worst value", "rule", "result"], *checks],
        "diagnostics": _figures(fit, ["pairs", "traces"]),
        "settings": fit.settings,
    }


def _figures(result: Fit | Comparison, kinds: Iterable[str]) -> list[dict[str, str]]:
    figures = []
    for kind in kinds:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing")  # the page has the name too
                png = base64.b64encode(as_png(plot(result, kind), dpi=130)).decode()
            figures.append({"png": png, "caption": _CAPTIONS[kind]})
        except EpibayesError as error:
            figures.append({"png": "", "caption": f"No figure of the {kind}. {error}"})
    return figures
