"""What the report of a fit, a comparison, the priors or a calibration holds."""

import base64
from collections.abc import Iterable
from typing import Any

from epibayes.diagnostics.calibration import Calibration
from epibayes.diagnostics.comparison.evidence import evidence_warnings
from epibayes.diagnostics.comparison.ranking import Comparison, is_trusted
from epibayes.diagnostics.prior_predictive import PriorPredictive
from epibayes.errors import EpibayesError
from epibayes.report.figures.plotting import Result, as_png, with_caption
from epibayes.report.pages.forecast import CAPTIONS
from epibayes.report.text import calibration, comparison, prior_predictive
from epibayes.report.text.fit import counted, findings, leads_with_r0, title
from epibayes.results.fit import Fit


def fit_page(fit: Fit) -> dict[str, Any]:
    kinds = ["fit", "R0"] if leads_with_r0(fit) else ["fit"]
    if "transmission" in fit.tables:
        kinds.insert(1 if fit.varies else 2, "Rt")
    return {
        "title": title(fit),
        "answer": findings(fit),
        "trusted": fit.converged,
        "warnings": [*fit.warnings, *evidence_warnings(fit)],
        "figures": figures(fit, kinds),
    }


def comparison_page(result: Comparison) -> dict[str, Any]:
    answer, fits = [result.verdict], result.fits
    if result.best is not None:
        answer += [f"With {result.best}:", *findings(fits[result.best])]
    has_r0 = any(fit.labels_of("R0") for fit in fits.values())
    return {
        "title": f"{' against '.join(fits)} on {next(iter(fits.values())).cases.name}",
        "answer": answer,
        "trusted": is_trusted(result),
        "figures": figures(result, ["fit", "R0"] if has_r0 else ["fit"]),
        "ranking": comparison.rows(result),
    }


def priors_page(check: PriorPredictive) -> dict[str, Any]:
    assumed = [("name", "prior"), *check.priors.items()]
    return {
        "title": f"The priors of {check.model.name}",
        "answer": [prior_predictive.headline(check)],
        "trusted": not check.warnings,
        "tables": {"Implied": prior_predictive.rows(check), "Priors": assumed},
        "figures": figures(check, ["outbreaks", "quantities"]),
    }


def calibration_page(result: Calibration) -> dict[str, Any]:
    return {
        "title": f"The calibration of {result.model}",
        "answer": [result.verdict],
        "trusted": result.passed,
        "tables": {"By quantity": calibration.rows(result)},
        "figures": figures(result, ["ranks"]),
    }


def assumptions(fit: Fit) -> list[tuple[str, str]]:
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


def figures(result: Result, kinds: Iterable[str]) -> list[dict[str, str]]:
    found = []
    for kind in kinds:
        try:
            figure, caption = with_caption(result, kind)
            png = base64.b64encode(as_png(figure, dpi=130)).decode()
            caption = caption or CAPTIONS[kind]
            if isinstance(result, Fit) and result.phases > 1 and kind in ("fit", "compartments"):
                caption += " Dotted lines part the phases."
            found.append({"png": png, "caption": caption})
        except EpibayesError as error:
            found.append({"png": "", "caption": f"No figure of the {kind}. {error}"})
    return found
