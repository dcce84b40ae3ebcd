"""From the checks of a fit to one verdict."""

from collections.abc import Iterator

import pandas as pd

from epibayes.diagnostics.verdict.chance import chance_matters
from epibayes.diagnostics.verdict.mid_wave import mid_wave
from epibayes.diagnostics.verdict.predictive_checks import implausible_period, misfits
from epibayes.diagnostics.verdict.prior_sensitivity import (
    COLUMNS,
    CONFLICT,
    PRIOR,
    is_cause,
    sensitivity_table,
    tied_groups,
)
from epibayes.errors import listed, some_of
from epibayes.inference.stray_cases import stray_cases
from epibayes.results.fit import Fit
from epibayes.results.verdict import (
    CHANCE,
    DOUBTFUL,
    MID_WAVE,
    PRIOR_DRIVEN,
    SOUND,
    STRAY_CASES,
    TOGETHER,
    UNCHECKED,
    UNCONVERGED,
    Finding,
    Verdict,
)

_DOUBTS = {
    MID_WAVE: "the series starts in mid-wave",
    STRAY_CASES: "stray cases come long before the wave",
    CHANCE: "chance in transmission matters at this size",
    "period": "the infectious period is implausible",
}


def judge(fit: Fit) -> Verdict:
    table = pd.DataFrame(index=pd.Index([], name="parameter"), columns=COLUMNS)
    findings: list[Finding] = []
    if fit.method in ("nuts", "least-squares"):  # these need no draws, and may be why a run failed
        varies = fit.phases > 1 or bool(fit.specification and fit.specification.time_varying)
        findings += stray_cases(fit.model, fit.cases, varies)
    if not fit.converged:
        level, text = UNCONVERGED, "Do not use this fit: it did not converge."
    elif fit.estimates:
        findings += [*mid_wave(fit), *chance_matters(fit)]
        level, text = UNCHECKED, "These are point estimates, and how they fit is not checked."
        if findings:
            level, text = _overall(fit, findings)
    else:
        table = sensitivity_table(fit)
        findings += [*mid_wave(fit), *chance_matters(fit)]
        findings += misfits(fit) if fit.method == "nuts" else []
        findings += [*implausible_period(fit), *_of_priors(fit, table)]
        level, text = _overall(fit, findings)
    if fit.warnings:
        text += " See the warnings too." if fit.converged else " The warnings say what to try."
    return Verdict(level=level, text=text, findings=tuple(findings), sensitivity=table)


def _of_priors(fit: Fit, table: pd.DataFrame) -> Iterator[Finding]:
    if names := tuple(table.index[is_cause(table)]):
        yield Finding(
            CONFLICT,
            f"The data pull {some_of(names)} far from the prior, or against its bound. "
            "Check the prior's units (rates are per day), or widen it with --prior.",
            names,
        )
    if names := tuple(table.index[table["diagnosis"] == PRIOR]):
        derived = tuple(name for name in names if pd.isna(table.loc[name, "kept"]))
        own = tuple(name for name in names if name not in derived)
        said = f"The data say little about {some_of(own or derived)}, beyond the priors."
        if own and derived:
            said += f" That carries over to {some_of(derived)}."
        yield Finding(
            PRIOR, f"{said} Give what you know with --prior or --set, or add data.", names
        )
    for group in map(tuple, tied_groups(fit)):
        text = (
            f"The data fix {some_of(group)} far better together than apart; --set would part them."
        )
        yield Finding(TOGETHER, text, group)


def _overall(fit: Fit, findings: list[Finding]) -> tuple[str, str]:
    found = {finding.kind: finding for finding in findings}
    doubts = [doubt for kind, doubt in _DOUBTS.items() if kind in found]
    if found.keys() - {*_DOUBTS, CONFLICT, PRIOR, TOGETHER}:
        doubts.insert(0, "the model misses patterns in the counts")
    if CONFLICT in found:
        doubts.append(f"the data contradict the prior of {some_of(found[CONFLICT].parameters)}")
    if doubts:
        return DOUBTFUL, f"Doubt this fit: {listed(doubts)}."
    is_checked = fit.method == "nuts"
    lead = "No misfit was found" if is_checked else "Misfit is not checked for this method"
    if PRIOR in found:
        return PRIOR_DRIVEN, f"{lead}; the priors decide {some_of(found[PRIOR].parameters)}."
    return SOUND if is_checked else UNCHECKED, f"{lead}; the data decide the estimates."
