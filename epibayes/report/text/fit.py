"""A fit in words, for a terminal, a notebook or the report."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np

from epibayes.errors import listed
from epibayes.model.observation import Delay, RightTruncation
from epibayes.model.time_varying import WeeklyWalk
from epibayes.report.text.fit_tables import least_sd, shown_tables, summary_rows
from epibayes.results.draws import INTERVAL, base_name, is_constant
from epibayes.text import html_summary, rounded, text_table

if TYPE_CHECKING:
    from epibayes.results.fit import Fit

_MOST_PHASES = 8  # in a sentence


def as_text(fit: "Fit") -> str:
    parts = [textwrap.fill(headline(fit), 88), text_table(summary_rows(fit))]
    parts += [f"{title}:\n{text_table(rows)}" for title, rows in shown_tables(fit).items()]
    said = [textwrap.fill(f"Verdict: {fit.verdict.text}", 88)]
    said += [textwrap.fill(f"- {f.text}", 88, subsequent_indent="  ") for f in fit.verdict.findings]
    return "\n\n".join([*parts, "\n".join(said), textwrap.fill(assumptions(fit), 88)])


def as_html(fit: "Fit") -> str:
    lead = f"{headline(fit)} {assumptions(fit)}"
    verdict = [fit.verdict.text, *(finding.text for finding in fit.verdict.findings)]
    return html_summary(lead, summary_rows(fit), fit.warnings, shown_tables(fit), verdict)


def title(fit: "Fit") -> str:
    method = "" if fit.method == "nuts" else f", by the {fit.method} method"
    return f"{fit.model.name} on {fit.cases.name}{method}"


def headline(fit: "Fit") -> str:
    return " ".join([f"{title(fit)}.", *findings(fit)])


def estimate(fit: "Fit", name: str, unit: str = "") -> str:
    if name not in fit.draws:
        return f"{rounded(fit.estimates[name])}{unit}"
    draws = fit.draws[name]
    if is_constant(draws) and not fit.estimates:
        return f"fixed at {rounded(draws.mean())}{unit}"
    lower, upper = np.quantile(draws, INTERVAL)
    if draws.std() > (upper - lower) / 3 and not fit.estimates:  # a few draws decide the mean
        middle = f"{rounded(float(np.median(draws)))}{unit} (the median; "
        return f"{middle}95% interval {rounded(lower)} to {rounded(upper)})"
    centre = fit.estimates.get(name, draws.mean())
    mean, low, high = (rounded(x, least_sd(centre, draws)) for x in (centre, lower, upper))
    return f"{mean}{unit} (95% interval {low} to {high})"


def counted(fit: "Fit") -> list[str]:
    """What each series of a nuts fit counts."""
    found = []
    for each in fit.specification.observations if fit.specification else ():
        parts = [" + ".join(each.counts)]
        if delay := each.step(Delay):
            parts.append(f"reported after {delay.distribution} days")
        if truncation := each.step(RightTruncation):
            parts.append(f"complete after {truncation.distribution} days")
        found.append(", ".join(parts))
    return found


def _now(fit: "Fit") -> str:
    """On the last day that has an R(t)."""
    today = fit.tables["transmission"].dropna(subset="R").iloc[-1]

    def between(name: str) -> str:
        low, high = today[f"{name}_lower"], today[f"{name}_upper"]
        middle, *ends = (rounded(x, (high - low) / 4) for x in (today[name], low, high))
        return middle if np.isnan(low) else f"{middle} (95% interval {' to '.join(ends)})"

    said = f"On {today['date'].date()}, R(t) is {between('R')}"
    if not fit.estimates:
        share = today["R_above_1"]
        chance = "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else f"{share:.0%}"
        said += f", and the probability that it is above 1 is {chance}"
    if not np.isfinite(today["doubling"]):
        return f"{said}."
    pace = f"{'doubles' if today['growth'] > 0 else 'halves'} in {rounded(abs(today['doubling']))}"
    centre = "that rate" if fit.estimates else "the median"
    return (
        f"{said}. The growth a day is {between('growth')}; at {centre}, the outbreak {pace} days."
    )


def assumptions(fit: "Fit") -> str:
    fixed = [f"{name} fixed at {value:g}" for name, value in fit.stated_values.items()]
    priors = "; ".join([*(f"{name} {prior}" for name, prior in fit.stated_priors.items()), *fixed])
    if fit.method == "nuts":
        return " ".join([*fit.remarks, f"Counted: {'; '.join(counted(fit))}. Priors: {priors}."])
    if fit.estimates:
        return " ".join([*fit.remarks, *[f"With {listed(fixed)}."] * bool(fixed)])
    return " ".join([*fit.remarks, f"Priors: {priors}."])


def findings(fit: "Fit") -> list[str]:
    """The answer in a few sentences."""
    if not fit.converged:
        failed = ", ".join(check.name for check in fit.checks if not check.passed)
        return [f"The fit did not converge: DO NOT TRUST THESE NUMBERS. Checks failed: {failed}."]
    names, sentences = list(fit.estimates or fit.draws), []
    by_phase = [name for name in names if base_name(name) == "R0"]
    if "transmission" in fit.tables:
        sentences.append(_now(fit))
    if fit.design and fit.design.variation(WeeklyWalk) and by_phase:
        pass  # R0 is only that of the first week
    elif by_phase == ["R0"]:
        sentences.append(f"R0 is {estimate(fit, 'R0')}.")
    elif by_phase:
        values = {n: fit.estimates[n] if fit.estimates else fit.draws[n].mean() for n in by_phase}
        shown = [rounded(values.get(f"R0[{k}]", np.nan)) for k in fit.tables["phases"]["phase"]]
        if len(shown) > _MOST_PHASES:
            shown = [f"between {rounded(min(values.values()))} and {rounded(max(values.values()))}"]
        sentences.append(f"By phase, R0 is {listed(shown)}.")
    else:
        lack = {"markov": "method", "nuts": "model"}.get(fit.method, "model and these data")
        sentences.append(f"R0 is not defined for this {lack}.")
    if "infectious_period" in names:
        sentences.append(f"The infectious period is {estimate(fit, 'infectious_period', ' days')}.")
    sentences.append(f"The curve misses a count by about {rounded(fit.rmse)} (RMSE).")
    if fit.exact:
        sentences.append("The posterior is exact.")
    elif not fit.estimates:
        sentences.append("The sampler passed every check.")
    return sentences
