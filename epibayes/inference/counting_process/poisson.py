"""The poisson method: each day's transitions are Poisson, given the state at its start."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError
from epibayes.inference import state_tables
from epibayes.inference.counting_process import duration
from epibayes.inference.counting_process.posterior import posterior
from epibayes.inference.phase_priors import model_with_priors, phased_model
from epibayes.inference.phases import PhaseDates
from epibayes.inference.request import Request
from epibayes.inference.state_tables import Occupancy, as_series, daily_series, occupancy
from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.flows import POPULATION
from epibayes.model.phased_model import PhasedModel
from epibayes.model.transition_counts import TransitionCounts, flows_of, rate_of
from epibayes.results.draws import INTERVAL
from epibayes.results.effective_r import transmission_tables
from epibayes.results.fit import Fit
from epibayes.series.cases import DAY
from epibayes.series.quality import data_warnings, some_dates
from epibayes.series.states import StateTable, state_warnings
from epibayes.spelling import option
from epibayes.text import rounded

_AHEAD = 14
_NOTABLE_DISPERSION = 1.5


def fit_poisson(request: Request) -> Fit:
    model, population = model_with_priors(request), request.population
    states, derived, warnings = _states(request, model)
    phases, days = request.phases(states.dates[0], states.dates[-1]), states.dates[1:]
    phased = phased_model(request, model, phases)
    steps, unexplained = _count_transitions(phased, states, derived, phases)
    if unexplained.any():
        warnings.append(
            f"Days with cases but nobody infectious at their start are left out, as {model.name} "
            f"cannot explain them: {some_dates(days[unexplained])}. sir+imports can."
        )
    found, remarks = posterior(request, phased, steps), [derived.remark] if derived else []

    values = phased.by_phase(found["draws"], steps.phase)
    shape = (*next(iter(found["draws"].values())).shape, len(steps.length))
    infection, *_ = steps.counts
    cases = steps.counts[infection]
    used = ~np.isnan(cases)
    log_likelihood = np.zeros((*shape[:2], used.sum()))
    for transition in reversed(steps.counts):
        expected = np.broadcast_to(steps.rate(model, transition, values), shape)
        log_likelihood += steps.log_terms(transition, expected)[..., used]
        if transition == infection or not derived:  # derived recoveries are expectations
            name = flows_of(model, transition)[0].name
            warnings += _overdispersion(name, steps.counts[transition], expected.mean(axis=(0, 1)))

    rng = np.random.default_rng([request.seed, 1])
    tables = {"states": pd.DataFrame({"date": states.dates, **states.people})}
    tables |= {"steps": steps.to_frame(), "phases": phases.to_frame()}
    tables["phases"]["days_used"] = np.bincount(steps.phase, used).astype(int)
    tables["phases"]["infections"] = np.bincount(steps.phase, np.nan_to_num(cases))
    values |= states.at_start
    tables |= transmission_tables(model, days, values, population, daily_steps=True)
    if ahead := _AHEAD if request.ahead is None else request.ahead:
        latest = phased.in_phase(found["draws"], len(phases) - 1) | {POPULATION: population}
        tables["projection"], outlook = _project(states, latest, ahead, rng)
        remarks.append(outlook)
    return Fit(
        **found,
        cases=daily_series(request.data, days, cases),
        expected=np.array(expected),
        predicted=rng.poisson(expected[..., used]),
        log_likelihood=log_likelihood,
        warnings=(*warnings, *(c.advice for c in found.get("checks", ()) if c.advice)),
        tables=tables,
        remarks=tuple(remarks),
    )


def _states(request: Request, model: Model) -> tuple[Occupancy, duration.Derived | None, list[str]]:
    """The states, any recoveries that had to be derived, and the warnings."""
    data, transitions = request.data, state_tables.observed_transitions(model, "poisson")
    if isinstance(data, StateTable) and data.recovered is not None:
        for name in (name for name in ("duration", "initial") if getattr(request, name)):
            raise EpibayesError(f"The table gives the states. Leave {option(name)} out.")
        return occupancy(model, data, request.population, "poisson"), None, state_warnings(data)
    if len(transitions) > 2:
        raise EpibayesError(
            f"{model.name} tells recoveries from deaths, so it needs a table of states with both "
            f"({option('recovered', 'COL')}, {option('deaths', 'COL')}).\n"
            "With cases alone, use sir, or the nuts method."
        )
    if isinstance(data, StateTable):
        initial, warnings = request.initial or {}, state_warnings(data)
    else:
        initial, warnings = as_series(model, data, request.initial).initial, data_warnings(data)
    stated = [*request.model.priors, *(request.priors or ())]
    lasting, mismatch = duration.duration_for(model, request.duration, stated)
    derived = duration.derive_recoveries(data, model, initial, lasting)
    states = occupancy(model, derived.table, request.population, "poisson")
    return states, derived, [*warnings, *mismatch, *derived.warnings]


def _count_transitions(
    phased: PhasedModel, states: Occupancy, derived: duration.Derived | None, phases: PhaseDates
) -> tuple[TransitionCounts, np.ndarray]:
    """With the days that are left out because the model cannot explain their cases."""
    model, days, counts = phased.model, states.dates[1:], states.counts
    unusable = derived.unusable if derived else np.full(len(days), False)
    people = {name: np.nan_to_num(each) for name, each in states.at_start.items()}
    length, phase, ill = np.ones(len(days)), phases.of(days), people[model.infected[0]]
    steps = TransitionCounts(states.population, people, length, counts, phase)
    unexplained = np.any([(counts[k] > 0) & ~steps.is_possible(phased, k) for k in counts], axis=0)
    unexplained &= ~unusable & (ill == 0)  # any other is the model's fault, and an error
    usable = ~np.isnan(next(iter(counts.values()))) & ~unusable
    for number in np.flatnonzero(np.bincount(phase, usable & (ill > 0)) == 0).tolist():
        lack = state_tables.why_unusable(usable[phase == number], ill[phase == number])
        if derived and derived.run_in[phase == number].any():
            known = duration.initial_infectious(model)
            lack = f"too many of the infectious may date from before the first row (give {known})"
        raise phases.without_data(number, lack)
    kept = {k: np.where(unusable | unexplained, np.nan, v) for k, v in counts.items()}
    return replace(steps, counts=kept), unexplained


def _overdispersion(name: str, counts: np.ndarray, expected: np.ndarray) -> list[str]:
    """By Pearson's statistic, whose terms have variance 2 + 1 / expected under the model."""
    rows = ~np.isnan(counts) & (expected >= 1)
    if rows.sum() < 3:
        return []
    statistic = np.sum((counts[rows] - expected[rows]) ** 2 / expected[rows])
    ratio, noise = statistic / (rows.sum() - 1), np.sqrt(np.sum(2 + 1 / expected[rows]))
    message = (
        f"The counts of {name} are overdispersed: they vary {rounded(ratio)} times as much as "
        f"Poisson counts, so the intervals are too narrow, by a factor of {rounded(ratio**0.5)} "
        "or more, and Bayes factors are overstated. The nuts method allows for that."
    )
    return [message] if ratio > _NOTABLE_DISPERSION and statistic > rows.sum() + 4 * noise else []


def _project(
    states: Occupancy, values: Mapping[str, Any], ahead: int, rng: np.random.Generator
) -> tuple[pd.DataFrame, str]:
    """The daily process from the last complete row, once for each draw."""
    model, shape = states.model, np.broadcast_shapes(*map(np.shape, values.values()))
    last = np.flatnonzero(~np.isnan(sum(states.people.values())))[-1]
    people = {name: np.full(shape, each[last].round()) for name, each in states.people.items()}
    rows, total = [], np.zeros(shape)
    for day in states.dates[last] + DAY * np.arange(1, ahead + 1):
        rates = {each: rate_of(model, each, {**values, **people}) for each in states.totals}
        left, moved = dict(people), []
        for (source, target), rate in rates.items():
            moved.append(np.minimum(rng.poisson(np.clip(rate, 0, 1e15)), left[source or ""]))
            left[source or ""] = left[source or ""] - moved[-1]
            people[source or ""] = people[source or ""] - moved[-1]
            people |= {target: people[target] + moved[-1]} if target else {}
        total += moved[0]
        for series, runs in {"new cases": moved[0], **people}.items():
            rows.append((day, series, runs.mean(), *np.quantile(runs, INTERVAL)))
    low, high = np.quantile(total, INTERVAL)
    outlook = (
        f"If the last rates hold, the next {ahead} day{'s' if ahead > 1 else ''} should bring "
        f"{total.mean():,.0f} new cases (95% interval {low:,.0f} to {high:,.0f})."
    )
    table = pd.DataFrame(rows, columns=["date", "series", "mean", "lower", "upper"])
    return table.astype({"date": "M8[s]"}), outlook  # pandas 2 keeps far dates as objects
