"""compare: which of several models the same counts prefer, and by how much."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import softmax

from epibayes.diagnostics.comparison.comparability import check_comparable
from epibayes.diagnostics.comparison.evidence import (
    estimate_evidence,
    evidence_warnings,
    why_no_evidence,
)
from epibayes.diagnostics.verdict.prior_scores import evidence_shift
from epibayes.errors import EpibayesError, listed, warn
from epibayes.results.arviz_data import LeaveOneOut, psis_loo
from epibayes.results.fit import Fit, require_fit
from epibayes.results.verdict import DOUBTFUL
from epibayes.series.cases import usable
from epibayes.text import Rows, html_summary, rounded, text_table

# Jeffreys (1961), in steps of half a power of ten.
_GRADES = ("barely worth mentioning", "substantial", "strong", "very strong", "decisive")
_OTHER_PRIORS = {"wider": 2.0, "narrower": 0.5}  # times the variance


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison:
    """What `compare` returns.

    Attributes:
        fits: by name, in the order given.
        table: a row for each model, by evidence. Its Bayes factors and LOO differences are
            against the first row; probabilities assume equal odds beforehand.
        best, log_bayes_factor: the winner and its lead over the runner-up; None if no verdict
            can be given. With a fit that has no evidence, such as a point estimate, the table
            is by RMSE and has no other measure.
    """

    fits: dict[str, Fit]
    table: pd.DataFrame
    best: str | None
    log_bayes_factor: float | None
    verdict: str
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        each = "\n".join(textwrap.fill(f"- {x}", 88, subsequent_indent="  ") for x in self._said())
        return f"{textwrap.fill(self.verdict, 88)}\n\n{text_table(comparison_rows(self))}\n\n{each}"

    def _repr_html_(self) -> str:
        said = ["For each model:", *self._said()]
        return html_summary(self.verdict, comparison_rows(self), self.warnings, verdict=said)

    def _said(self) -> list[str]:
        return [f"{name}: {self.fits[name].verdict.text}" for name in self.table.index]


def compare(*fits: Fit | Iterable[Fit]) -> Comparison:
    """Compare fits of the same counts by evidence, PSIS-LOO and RMSE."""
    flat = [f for given in fits for f in (given if isinstance(given, Iterable) else [given])]
    named = _by_name([require_fit(fit) for fit in flat])
    cautions = check_comparable(named)
    if any(map(why_no_evidence, named.values())):
        return _by_error(named, cautions)
    evidences = {name: estimate_evidence(fit) for name, fit in named.items()}
    loos = {name: _leave_one_out(fit) for name, fit in named.items()}
    for name, fit in named.items():
        found = [
            *fit.warnings,
            *evidence_warnings(fit),
            *_loo_warnings(fit, loos[name]),
        ]
        cautions += [f"{name}: {warning}" for warning in found]

    ranked = sorted(named, key=lambda n: -np.nan_to_num(evidences[n].log_evidence, nan=-np.inf))
    rows = {}
    for name in ranked:
        loo, behind = loos[name].pointwise, loos[name].pointwise - loos[ranked[0]].pointwise
        rows[name] = {
            "log_evidence": evidences[name].log_evidence,
            "log_evidence_se": evidences[name].standard_error,
            "log_bayes_factor": evidences[name].log_evidence - evidences[ranked[0]].log_evidence,
            "probability": np.nan,
            **{
                f"log_evidence_{key}": evidences[name].log_evidence + _shift(named[name], variance)
                for key, variance in _OTHER_PRIORS.items()
            },
            "elpd_loo": loo.sum(),
            "elpd_loo_se": np.sqrt(len(loo) * loo.var()),
            "elpd_diff": behind.sum(),
            "elpd_diff_se": np.sqrt(len(behind) * behind.var()),
            "max_pareto_k": loos[name].pareto_k.max(),
            "rmse": named[name].rmse,
            "converged": named[name].converged,
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")

    best, lead = None, None
    if failed := [name for name, fit in named.items() if not fit.converged]:
        verdict = f"No verdict: {listed(failed)} did not converge. The warnings say what to try."
    elif failed := [name for name, found in evidences.items() if not found.reliable]:
        verdict = f"No verdict: the evidence for {listed(failed)} is too uncertain. Raise --draws."
    else:
        table["probability"] = softmax(table["log_evidence"].to_numpy())
        best, lead = ranked[0], -float(table["log_bayes_factor"].iloc[1])
        verdict = " ".join([_verdict(table, lead), _under_other_priors(table)])
        if named[best].verdict.level == DOUBTFUL:
            verdict += f" Even {best} is doubtful: see its own verdict."
    if best is None:
        table["log_bayes_factor"] = np.nan

    _warn(cautions)
    return Comparison(
        fits=named,
        table=table,
        best=best,
        log_bayes_factor=lead,
        verdict=verdict,
        warnings=tuple(cautions),
    )


def _by_error(named: dict[str, Fit], cautions: list[str]) -> Comparison:
    rows = {name: {"rmse": fit.rmse, "converged": fit.converged} for name, fit in named.items()}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    table = table.sort_values("rmse", kind="stable")
    verdict = f"No Bayes factor: {next(filter(None, map(why_no_evidence, named.values())))}. "
    if failed := [name for name, fit in named.items() if not fit.converged]:
        verdict += f"And {listed(failed)} did not converge. The warnings say what to try."
    else:
        verdict += (
            f"{table.index[0]} misses the counts least, but more parameters or phases come "
            "nearer whether or not they are right."
        )
    cautions += [f"{name}: {warning}" for name, fit in named.items() for warning in fit.warnings]
    _warn(cautions)
    return Comparison(
        fits=named,
        table=table,
        best=None,
        log_bayes_factor=None,
        verdict=verdict,
        warnings=tuple(cautions),
    )


def _warn(cautions: Iterable[str]) -> None:
    for caution in cautions:
        warn(caution, stacklevel=3)


def is_trusted(comparison: Comparison) -> bool:
    if "log_evidence" in comparison.table:
        return comparison.best is not None
    return bool(comparison.table["converged"].all())


def jeffreys_grade(log_bayes_factor: float) -> str:
    return _GRADES[min(int(2 * log_bayes_factor / math.log(10)), len(_GRADES) - 1)]


def comparison_rows(comparison: Comparison) -> Rows:
    if "log_evidence" not in comparison.table:
        return [["model", "RMSE"], *([k, rounded(v)] for k, v in comparison.table["rmse"].items())]
    rows = [["model", "log evidence", "log BF", "probability", "LOO", "LOO difference", "RMSE"]]
    for row in comparison.table.itertuples():
        withheld = comparison.best is None
        chance = "> 0.999" if row.probability > 0.999 else f"{row.probability:.3g}"
        rows.append(
            [
                row.Index,
                f"{row.log_evidence:.3f} ({row.log_evidence_se:.3f})",
                "n/a" if withheld else f"{row.log_bayes_factor:.2f}",
                "n/a" if withheld else chance,
                f"{row.elpd_loo:.1f} ({row.elpd_loo_se:.1f})",
                f"{row.elpd_diff:.1f} ({row.elpd_diff_se:.1f})",
                rounded(row.rmse),
            ]
        )
    return rows


def _by_name(fits: Sequence[Fit]) -> dict[str, Fit]:
    if len(fits) < 2:
        raise EpibayesError("A comparison needs two or more fits, as in eb.compare(sir, sirs).")
    named: dict[str, Fit] = {}
    is_mixed = len({fit.method for fit in fits}) > 1
    for fit in fits:
        name = stem = f"{fit.model.name} by {fit.method}" if is_mixed else fit.model.name
        number = 1
        while name in named:
            number += 1
            name = f"{stem} ({number})"
        named[name] = fit
    return named


def _leave_one_out(fit: Fit) -> LeaveOneOut:
    sizes = np.array([row["ess_bulk"] for row in fit.mixing.values()])
    sizes = sizes[np.isfinite(sizes)]
    draws = math.prod(fit.log_likelihood.shape[:2])
    return psis_loo(fit.idata, sizes.mean() / draws if sizes.size else 1.0)


def _loo_warnings(fit: Fit, loo: LeaveOneOut) -> list[str]:
    dates = fit.cases.end[usable(fit.cases)][loo.pareto_k > loo.largest_good_k]
    message = (
        f"LOO is unreliable: Pareto k is above {loo.largest_good_k:.2g} for {len(dates)} of the "
        f"counts ({', '.join(map(str, dates[:3]))}), which sway the fit. The Bayes factor is "
        "not affected."
    )
    return [message] if len(dates) else []


def _shift(fit: Fit, variance: float) -> float:
    return evidence_shift(fit, variance) if fit.converged else np.nan


def _under_other_priors(table: pd.DataFrame) -> str:
    others = table[[f"log_evidence_{key}" for key in _OTHER_PRIORS]]
    wider, narrower = others.iloc[0] - others.iloc[1]
    is_overtaken = (others.max() > others.iloc[0]).any()
    shown = ["not known" if np.isnan(x) else f"{x:.2f}" for x in (wider, narrower)]
    said = "With each prior's variance doubled the log Bayes factor is {}, and halved {}."
    return said.format(*shown) + " So the priors decide the order." * bool(is_overtaken)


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
