"""From the checks of a fit to one verdict."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from epibayes.diagnostics.verdict.identifiability import ask_for, weakly_identified
from epibayes.diagnostics.verdict.mid_wave import mid_wave
from epibayes.diagnostics.verdict.predictive_checks import misfits
from epibayes.diagnostics.verdict.prior_sensitivity import COLUMNS, is_cause, sensitivity_table
from epibayes.diagnostics.verdict.small_outbreaks import chance_matters
from epibayes.errors import listed, some_of
from epibayes.inference.methods import method_of
from epibayes.inference.stray_cases import stray_cases
from epibayes.results.draws import is_constant
from epibayes.results.fit import Fit
from epibayes.results.verdict import Finding, Level, Verdict
from epibayes.spelling import option
from epibayes.text import rounded

_SHORTEST_PERIOD, _LONGEST_PERIOD = 1, 90
_CHECKS = {"mid-wave": mid_wave, "chance": chance_matters, "misfit": misfits}
_DOUBTS = {
    "mid-wave": "the series starts in mid-wave",
    "stray-cases": "stray cases come long before the wave",
    "chance": "chance in transmission matters at this size",
    "period": "the infectious period is implausible",
}


def judge(fit: Fit) -> Verdict:
    table = pd.DataFrame(index=pd.Index([], name="parameter"), columns=COLUMNS)
    findings: list[Finding] = []
    checks = method_of(fit).checks
    if "stray-cases" in checks:  # it needs no draws, and may be why a run failed
        findings += stray_cases(fit.model, fit.cases, fit.varies)
    if fit.converged:
        findings += [each for name in _CHECKS if name in checks for each in _CHECKS[name](fit)]
    if fit.converged and not fit.estimates:
        table = sensitivity_table(fit)
        findings += [*_implausible_period(fit), *_of_priors(fit, table), *weakly_identified(fit)]
    level, text = _overall(fit, findings)
    if fit.warnings:
        text += " See the warnings too." if fit.converged else " The warnings say what to try."
    return Verdict(level=level, text=text, findings=tuple(findings), sensitivity=table)


def _implausible_period(fit: Fit) -> Iterator[Finding]:
    for name in fit.labels_of("infectious_period"):
        low, middle, high = np.quantile(fit.draws[name], [0.05, 0.5, 0.95])
        if is_constant(fit.draws[name]) or (high >= _SHORTEST_PERIOD and low <= _LONGEST_PERIOD):
            continue
        text = (
            f"The infectious period is estimated at {rounded(middle)} days, which is implausibly "
            f"{'short' if high < _SHORTEST_PERIOD else 'long'} for an acute infection. R0 depends "
            f"on it, so R0 may be wrong too. {ask_for(fit, [name])}"
        )
        if fit.specification and fit.cases.observe == "prevalence":
            how = option("observe", "incidence", of="read_cases")
            text += f" If the counts are new cases and not current ones, use {how}."
        if fit.specification:
            text += f" If many cases go unreported, give the share with {option('reported')}."
        yield Finding("period", text, (name,))
        return


def _of_priors(fit: Fit, table: pd.DataFrame) -> Iterator[Finding]:
    if names := tuple(table.index[is_cause(table)]):
        text = (
            f"The data conflict with the prior of {some_of(names)}: the posterior lies far out in "
            "its tail, or against its bound. The estimates are a compromise between the two. "
            f"Check the prior's units (rates are per day), or widen it with {option('priors')}."
        )
        yield Finding("conflict", text, names)
    if names := tuple(table.index[table["diagnosis"] == "prior"]):
        derived = tuple(name for name in names if pd.isna(table.loc[name, "kept"]))
        own = tuple(name for name in names if name not in derived) or derived
        text = f"The data say little about {some_of(own)}, so the posterior repeats the prior."
        if derived and own != derived:
            text += f" That carries over to {some_of(derived)}."
        yield Finding("prior", f"{text} Check that you believe it. {ask_for(fit, own)}", names)


def _overall(fit: Fit, findings: list[Finding]) -> tuple[Level, str]:
    if not fit.converged:
        return "unconverged", "Do not use this fit: it did not converge."
    found = {finding.kind: some_of(finding.parameters) for finding in findings}
    doubts = [doubt for kind, doubt in _DOUBTS.items() if kind in found]
    if missed := dict.fromkeys(finding.stream for finding in findings if finding.stream):
        whose = f" of {listed(missed)}" if fit.further_streams else ""
        doubts.insert(0, f"the model misses patterns in the counts{whose}")
    if "conflict" in found:
        doubts.append(f"the data contradict the prior of {found['conflict']}")
    if doubts:
        return "doubtful", f"Treat this fit with caution: {'; '.join(doubts)}."
    if fit.estimates:
        return "unchecked", "These are point estimates, which are not checked for misfit."
    is_checked = "misfit" in method_of(fit).checks
    lead = "No misfit was found" if is_checked else "This method is not checked for misfit"
    if "prior" in found:
        return "prior-driven", f"{lead}. The priors, more than the data, decide {found['prior']}."
    level: Level = "sound" if is_checked else "unchecked"
    return level, f"{lead}. The data, more than the priors, decide the estimates."
