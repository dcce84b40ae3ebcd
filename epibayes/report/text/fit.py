"""A fit in words, for a terminal, a notebook or the report."""

import textwrap
from functools import partial

import numpy as np

from epibayes.errors import listed
from epibayes.model.observation import Delay, Observation, RightTruncation
from epibayes.model.time_varying import WeeklyWalk
from epibayes.report.text.fit_tables import least_sd, shown_tables, summary_rows
from epibayes.results.draws import INTERVAL, is_constant
from epibayes.results.fit import Fit
from epibayes.text import html_summary, rounded, text_table

_MOST_PHASES = 8  # in a sentence


def wrapped(text: str, *points: str) -> str:
    """For a terminal, with any points beneath it as a list."""
    fill = partial(textwrap.fill, width=88, break_on_hyphens=False)
    return "\n".join([fill(text), *(fill(f"- {x}", subsequent_indent="  ") for x in points)])


def as_text(fit: Fit) -> str:
    parts = [wrapped(" ".join([f"{title(fit)}.", *findings(fit)])), text_table(summary_rows(fit))]
    parts += [f"{title}:\n{text_table(rows)}" for title, rows in shown_tables(fit).items()]
    verdict = wrapped(f"Verdict: {fit.verdict.text}", *(each.text for each in fit.verdict.findings))
    return "\n\n".join([*parts, verdict, wrapped(assumptions(fit))])


def as_html(fit: Fit) -> str:
    lead = " ".join([f"{title(fit)}.", *findings(fit), assumptions(fit)])
    verdict = [fit.verdict.text, *(finding.text for finding in fit.verdict.findings)]
    return html_summary(lead, summary_rows(fit), fit.warnings, shown_tables(fit), verdict)


def title(fit: Fit) -> str:
    method = "" if fit.method == "nuts" else f", by the {fit.method} method"
    return f"{fit.model.name} on {fit.cases.name}{method}"


def estimate(fit: Fit, name: str, unit: str = "") -> str:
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


def counted(observation: Observation) -> str:
    parts = [" + ".join(observation.counts)]
    if delay := observation.step(Delay):
        parts.append(f"reported after {delay.distribution} days")
    if truncation := observation.step(RightTruncation):
        parts.append(f"complete after {truncation.distribution} days")
    return ", ".join(parts)


def _now(fit: Fit) -> str:
    """On the last day that has an R(t); only briefly if the rates are constant."""
    today = fit.tables["transmission"].dropna(subset="R").iloc[-1]

    def between(name: str) -> str:
        low, high = today[f"{name}_lower"], today[f"{name}_upper"]
        middle, *ends = (rounded(x, (high - low) / 4) for x in (today[name], low, high))
        return middle if np.isnan(low) else f"{middle} (95% interval {' to '.join(ends)})"

    said = f"On {today['date'].date()}, R(t) is {between('R')}"
    if fit.varies and not fit.estimates:
        share = today["R_above_1"]
        chance = "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else f"{share:.0%}"
        said += f", and the probability that it is above 1 is {chance}"
    if not (fit.varies and np.isfinite(today["doubling"])):
        return f"{said}."
    pace = f"{'doubles' if today['growth'] > 0 else 'halves'} in {rounded(abs(today['doubling']))}"
    centre = "that rate" if fit.estimates else "the median"
    said += f". The daily growth rate is {between('growth')}"
    return f"{said}; at {centre}, the outbreak {pace} days."


def assumptions(fit: Fit) -> str:
    fixed = [f"{name} fixed at {value:g}" for name, value in fit.stated_values.items()]
    priors = "; ".join([*(f"{name} {prior}" for name, prior in fit.stated_priors.items()), *fixed])
    said = [*fit.remarks]
    if fit.specification:
        said.append(f"Counted: {'; '.join(map(counted, fit.specification.observations))}.")
    if not fit.estimates:
        said.append(f"Priors: {priors}.")
    elif fixed:
        said.append(f"With {listed(fixed)}.")
    return " ".join(said)


def leads_with_r0(fit: Fit) -> bool:
    """Under a random walk, R0 is only that of the first week."""
    is_walk = fit.specification and fit.specification.variation(WeeklyWalk)
    return bool(fit.labels_of("R0")) and not is_walk


def _r0(fit: Fit) -> str:
    values = {k: float(np.mean((fit.estimates or fit.draws)[k])) for k in fit.labels_of("R0")}
    if not values:
        lack = {"markov": "method", "nuts": "model"}.get(fit.method, "model and these data")
        return f"R0 is not defined for this {lack}."
    if "R0" in values:
        return f"R0 is {estimate(fit, 'R0')}."
    shown = [rounded(values.get(f"R0[{k}]", np.nan)) for k in fit.tables["phases"]["phase"]]
    if len(shown) > _MOST_PHASES:
        shown = [f"between {rounded(min(values.values()))} and {rounded(max(values.values()))}"]
    return f"By phase, R0 is {listed(shown)}."


def findings(fit: Fit) -> list[str]:
    """The answer in a few sentences."""
    if not fit.converged:
        failed = ", ".join(check.name for check in fit.checks if not check.passed)
        return [f"The fit did not converge: DO NOT TRUST THESE NUMBERS. Checks failed: {failed}."]
    sentences = [_r0(fit)] if leads_with_r0(fit) or not fit.labels_of("R0") else []
    if "transmission" in fit.tables:
        sentences.insert(0 if fit.varies else 1, _now(fit))
    if "infectious_period" in fit.quantities:
        sentences.append(f"The infectious period is {estimate(fit, 'infectious_period', ' days')}.")
    errors = listed(f"{rounded(each.rmse)} for {each.name}" for each in fit.streams)
    errors = errors if fit.further_streams else rounded(fit.rmse)
    sentences.append(f"The fitted curve misses a count by about {errors} (RMSE).")
    if fit.exact:
        sentences.append("The posterior is exact.")
    elif not fit.estimates:
        sentences.append("The sampler passed every check.")
    return sentences
