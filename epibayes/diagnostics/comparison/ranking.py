"""compare: which of several models the same counts prefer, and by how much."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import softmax

from epibayes.diagnostics.comparison import evidence
from epibayes.diagnostics.comparison.comparability import check_comparable, stream_order
from epibayes.diagnostics.comparison.loo import leave_one_out
from epibayes.diagnostics.verdict.prior_sensitivity import evidence_shift
from epibayes.display import Displayed
from epibayes.errors import EpibayesError, listed, warn
from epibayes.model.parameters import label_of
from epibayes.results.fit import Fit, require_fit
from epibayes.spelling import option
from epibayes.text import rounded

# Jeffreys (1961), in steps of half a power of ten.
_GRADES = ("barely worth mentioning", "substantial", "strong", "very strong", "decisive")
_OTHER_PRIORS = {"log_evidence_wider": 2.0, "log_evidence_narrower": 0.5}  # times the variance


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Displayed):
    """What `compare` returns.

    Attributes:
        fits: by name, in the order given.
        table: a row for each model, by evidence. Its Bayes factors and LOO differences are
            against the first row; probabilities assume equal odds beforehand. The evidence and
            LOO are of all series together. `rmse` is of the first, and a further one has a
            column such as `rmse[deaths]`.
        best: the winner; None if no verdict can be given.
        log_bayes_factor: its lead over the runner-up.
        verdict: which model the data prefer, in words.
        warnings: what to know before relying on it.
        has_evidence: false if a fit has none, such as a point estimate. The table is then by
            RMSE, and has no other measure.
    """

    _wording = "text.comparison"

    fits: dict[str, Fit]
    table: pd.DataFrame
    best: str | None
    log_bayes_factor: float | None
    verdict: str
    warnings: tuple[str, ...]
    has_evidence: bool


def compare(*fits: Fit | Iterable[Fit]) -> Comparison:
    """Compare fits of the same counts by evidence (Bayes factors), PSIS-LOO and RMSE.

    Args:
        *fits: two or more, singly or in a list.

    Returns:
        The ranking and a verdict. No winner is named if a fit did not converge, or has no
        reliable evidence.

    Raises:
        EpibayesError: if there are fewer than two fits, or they are of different data.

    Examples:
        >>> import epibayes as eb
        >>> cases = eb.dataset("delft")
        >>> eb.compare(eb.fit("sir", cases), eb.fit("sirs", cases)).best
        'sirs'
    """
    flat = [f for given in fits for f in (given if isinstance(given, Iterable) else [given])]
    named = _by_name([require_fit(fit) for fit in flat])
    cautions = check_comparable(named)
    lacking = next(filter(None, map(evidence.why_no_evidence, named.values())), None)
    rows, loos, uncertain = {}, {}, []
    for name, fit in named.items():
        warnings, rows[name] = [*fit.warnings], _errors(fit, flat[0])
        if not lacking:
            loos[name], rows[name]["max_pareto_k"], of_loo = leave_one_out(fit)
            warnings += [*evidence.evidence_warnings(fit), *of_loo]
            uncertain += [] if evidence.estimate_evidence(fit).reliable else [name]
        cautions += [f"{name}: {warning}" for warning in warnings]
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    table = table.sort_values("rmse", kind="stable") if lacking else _ranked(named, loos, table)

    best, lead, opening = None, None, f"No Bayes factor: {lacking}." if lacking else "No verdict:"
    if failed := [name for name, fit in named.items() if not fit.converged]:
        verdict = f"{opening} {listed(failed)} did not converge. The warnings say what to try."
    elif lacking:
        verdict = (
            f"{opening} {table.index[0]} has the lowest RMSE, but more parameters or phases lower "
            "it whether or not they are right."
        )
    elif uncertain:
        remedy = f"Raise {option('draws')}."
        verdict = f"{opening} the evidence for {listed(uncertain)} is too uncertain. {remedy}"
    else:
        table["probability"] = softmax(table["log_evidence"].to_numpy())
        table["log_bayes_factor"] = table["log_evidence"] - table["log_evidence"].iloc[0]
        best, lead = table.index[0], -float(table["log_bayes_factor"].iloc[1])
        verdict = f"{_verdict(table, lead)} {_under_other_priors(table)}"
        if named[best].verdict.level == "doubtful":
            verdict += f" Even {best} is doubtful: see its own verdict."
    for caution in cautions:
        warn(caution)
    return Comparison(
        fits=named,
        table=table,
        best=best,
        log_bayes_factor=lead,
        verdict=verdict,
        warnings=tuple(cautions),
        has_evidence=not lacking,
    )


def _errors(fit: Fit, first: Fit) -> dict[str, float]:
    """Each series has the name that the first fit gives it."""
    pairs = sorted(zip(stream_order(first), stream_order(fit), strict=True))[1:]
    more = {label_of("rmse", first.streams[a].name): fit.streams[b].rmse for a, b in pairs}
    return {"rmse": fit.rmse, "converged": fit.converged, **more}


def _ranked(fits: dict[str, Fit], loos: dict[str, np.ndarray], rest: pd.DataFrame) -> pd.DataFrame:
    """The Bayes factors and probabilities stay empty until there is a verdict."""
    found = {name: evidence.estimate_evidence(fit) for name, fit in fits.items()}
    ranked = sorted(fits, key=lambda name: -np.nan_to_num(found[name].log_evidence, nan=-np.inf))
    rows = {}
    for name in ranked:
        own, fit = found[name], fits[name]
        row = rows[name] = {"log_evidence": own.log_evidence, "log_evidence_se": own.standard_error}
        row |= {"log_bayes_factor": np.nan, "probability": np.nan}
        for key, variance in _OTHER_PRIORS.items():
            row[key] = own.log_evidence + evidence_shift(fit, variance) if fit.converged else np.nan
        for key, terms in (("elpd_loo", loos[name]), ("elpd_diff", loos[name] - loos[ranked[0]])):
            row |= {key: terms.sum(), f"{key}_se": np.sqrt(len(terms) * terms.var())}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    return table.assign(max_pareto_k=rest.pop("max_pareto_k")).join(rest)


def is_trusted(comparison: Comparison) -> bool:
    if comparison.has_evidence:
        return comparison.best is not None
    return bool(comparison.table["converged"].all())


def jeffreys_grade(log_bayes_factor: float) -> str:
    return _GRADES[min(int(2 * log_bayes_factor / math.log(10)), len(_GRADES) - 1)]


def _by_name(fits: Sequence[Fit]) -> dict[str, Fit]:
    if len(fits) < 2:
        raise EpibayesError("A comparison needs two or more fits, as in eb.compare(sir, sirs).")
    named: dict[str, Fit] = {}
    is_mixed = len({fit.method for fit in fits}) > 1
    for fit in fits:
        stem = f"{fit.model.name} by {fit.method}" if is_mixed else fit.model.name
        numbered = (f"{stem} ({number})" for number in range(2, len(fits) + 1))
        named[next(name for name in (stem, *numbered) if name not in named)] = fit
    return named


def _under_other_priors(table: pd.DataFrame) -> str:
    others = table[[*_OTHER_PRIORS]]
    shown = ["not known" if np.isnan(x) else f"{x:.2f}" for x in others.iloc[0] - others.iloc[1]]
    said = "With each prior's variance doubled the log Bayes factor is {}, and halved {}."
    if (others.max() > others.iloc[0]).any():
        said += " So the priors decide the order."
    return said.format(*shown)


def _verdict(table: pd.DataFrame, lead: float) -> str:
    best, second = table.index[:2]
    error = math.hypot(*table["log_evidence_se"].iloc[:2])
    factor = rounded(math.exp(lead)) if lead < 13 else f"about 10^{lead / math.log(10):.0f}"
    size = f"the log Bayes factor is {lead:.2f} (standard error {error:.3f}), a factor of {factor}"
    grade = jeffreys_grade(lead)
    if grade == _GRADES[0]:
        verdict = f"The data hardly tell {best} from {second}: {size}, {grade} on Jeffreys' scale."
    else:
        verdict = f"The data prefer {best} to {second}: {size}. On Jeffreys' scale that is {grade}."
    gain, gain_error = table["elpd_diff"], table["elpd_diff_se"]
    if (better := table.index[gain > 2 * gain_error]).size:
        return f"{verdict} But {listed(better)} predicts left-out counts better: check the priors."
    if -gain.iloc[1] > 2 * gain_error.iloc[1]:
        return f"{verdict} Leave-one-out cross-validation agrees."
    return f"{verdict} Leave-one-out cross-validation does not separate the two."
