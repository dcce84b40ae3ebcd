"""What an earlier release stored wrongly in a saved fit, worked out again from its draws."""

from dataclasses import replace

from epibayes.errors import warn
from epibayes.inference.deterministic import designed_problem_of
from epibayes.inference.findings import corrected_transmission
from epibayes.model.compartments.fates import immune_in
from epibayes.results.fit import Fit


def corrected(fit: Fit) -> Fit:
    if not (fit.design and fit.versions.get("epibayes", "").startswith("0.1.")):
        return fit
    found = []
    table = corrected_transmission(designed_problem_of(fit), fit.draws | fit.latent)
    if table is not None:
        fit = replace(fit, tables=fit.tables | {"transmission": table})
        found.append(
            "The R(t) stored in this fit took the slope at no infection, which is wrong for "
            f"{fit.model.name}. It has been worked out again; make any report of it again too."
        )
    if fit.design and (place := fit.design.immune) and place not in immune_in(fit.model):
        found.append(
            f"This fit started the share immune in {place}, which does not hold the immune of "
            f"{fit.model.name}. Fit again, without --immune or with --initial."
        )
    found = [text for text in found if text not in fit.warnings]  # if it was saved again
    for text in found:
        warn(text, stacklevel=3)
    return replace(fit, warnings=(*fit.warnings, *found))
