"""The poisson method: each day's moves are Poisson, given the state at the start of the day."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError
from epibayes.inference.counting_process.duration import derive_recoveries, duration_for
from epibayes.inference.counting_process.posterior import (
    by_step,
    impossible,
    posterior,
)
from epibayes.inference.phases import Phases
from epibayes.inference.request import Request
from epibayes.inference.state_tables import (
    Occupancy,
    as_series,
    observed_moves,
    occupancy,
    why_unusable,
)
from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.flows import POPULATION
from epibayes.model.transition_counts import TransitionCounts, flows_of, rate_of
from epibayes.results.draws import INTERVAL, in_one_phase
from epibayes.results.fit import Fit
from epibayes.series.cases import DAY, CaseSeries
from epibayes.series.quality import data_warnings, some_dates
from epibayes.series.states import StateTable, state_warnings
from epibayes.text import rounded

LeftOut = tuple[np.ndarray, np.ndarray]  # the days that cannot be used, and those too early
_UNSEEN = "too many of the infectious may date from before the first row (give --initial I=N)"
_AHEAD = 14
_NOTABLE_DISPERSION = 1.5


def fit_poisson(request: Request) -> Fit:
    model = request.with_priors()
    states, left_out, remarks, warnings = _states(request, model)
    phases = request.phases(states.dates[0], states.dates[-1])
    tally = _tally(model, states, left_out, phases, request.population, warnings)
    found = posterior(request, model, tally)

    values = by_step(model, found["draws"], tally)
    shape = (*next(iter(found["draws"].values())).shape, len(tally.length))
    infection, *_ = tally.counts
    used = ~np.isnan(tally.counts[infection])
    log_likelihood = np.zeros((*shape[:2], used.sum()))
    for move in reversed(tally.counts):
        expected = np.broadcast_to(tally.rate(model, move, values), shape)
        log_likelihood += tally.log_terms(move, expected)[..., used]
        if move == infection or not remarks:  # derived recoveries have no scatter to judge
            name = flows_of(model, move)[0].name
            warnings += _overdispersion(name, tally.counts[move], expected.mean(axis=(0, 1)))

    rng = np.random.default_rng([request.seed, 1])
    tables = {"states": pd.DataFrame({"date": states.dates, **states.people})}
    tables |= {"steps": tally.to_frame(), "phases": _phase_table(phases, tally, used)}
    if ahead := _AHEAD if request.ahead is None else request.ahead:
        latest = model.fixed | in_one_phase(found["draws"], len(phases) - 1, len(phases))
        latest[POPULATION] = request.population
        tables["projection"], outlook = _project(model, states, latest, shape[:2], ahead, rng)
        remarks.append(outlook)
    days, data = states.dates[1:], request.data
    about: dict[str, Any] = {"population": data.population, "name": data.name, "notes": data.notes}
    return Fit(
        **found,
        cases=CaseSeries(days, days, tally.counts[infection], warnings=data.warnings, **about),
        expected=np.array(expected),
        predicted=rng.poisson(expected[..., used]),
        log_likelihood=log_likelihood,
        warnings=(*warnings, *(c.advice for c in found.get("checks", ()) if c.advice)),
        tables=tables,
        remarks=tuple(remarks),
    )


def _states(request: Request, model: Model) -> tuple[Occupancy, LeftOut, list[str], list[str]]:
    """The states, the days that cannot be used, the remarks and the warnings."""
    data, population, moves = request.data, request.population, observed_moves(model, "poisson")
    if isinstance(data, StateTable) and data.recovered is not None:
        for flag, given in (("--duration", request.duration), ("--initial", request.initial)):
            if given:
                raise EpibayesError(f"The table gives the states. Leave {flag} out.")
        states = occupancy(model, data, population, "poisson")
        none = np.zeros(len(data) - 1, dtype=bool)
        return states, (none, none), [], state_warnings(data)
    if len(moves) > 2:
        raise EpibayesError(
            f"{model.name} tells recoveries from deaths, so it needs --confirmed, --recovered "
            "and --deaths.\nWith cases alone, use sir, or --method nuts."
        )
    if isinstance(data, StateTable):
        initial, warnings = request.initial or {}, state_warnings(data)
    else:
        initial, warnings = as_series(model, data, request.initial).initial, data_warnings(data)
    stated = [*request.model.priors, *(request.priors or ())]
    duration, doubts = duration_for(model, request.duration, stated)
    derived = derive_recoveries(data, model, initial, duration)
    states = occupancy(model, derived.table, population, "poisson")
    warnings += [*doubts, *derived.warnings]
    return states, (derived.unusable, derived.run_in), [derived.remark], warnings


def _tally(
    model: Model,
    states: Occupancy,
    left_out: LeftOut,
    phases: Phases,
    population: float,
    warnings: list[str],
) -> TransitionCounts:
    days, counts, (unusable, run_in) = states.dates[1:], states.moved, left_out
    people = {name: np.nan_to_num(course[:-1]) for name, course in states.people.items()}
    lengths, phase = np.ones(len(days)), phases.of(days)
    tally = TransitionCounts(
        population=population, people=people, length=lengths, counts=counts, phase=phase
    )
    unexplained = np.any([impossible(model, tally, move) for move in counts], axis=0)
    ill = people[model.infected[0]]
    unexplained &= ~unusable & (ill == 0)  # any other is the model's fault, and an error
    if unexplained.any():
        warnings.append(
            f"Days with cases but nobody infectious at their start are left out, as {model.name} "
            f"cannot explain them: {some_dates(days[unexplained])}. sir+imports can."
        )
    counts = {move: np.where(unusable | unexplained, np.nan, c) for move, c in counts.items()}
    reported = ~np.isnan(next(iter(states.moved.values())))
    for number in range(len(phases)):
        rows = phase == number
        if not np.any(rows & reported & ~unusable & (ill > 0)):
            lack = why_unusable((reported & ~unusable)[rows], ill[rows])
            raise phases.without_data(number, _UNSEEN if run_in[rows].any() else lack)
    return replace(tally, counts=counts)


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
        "or more, and Bayes factors are overstated. --method nuts allows for that."
    )
    return [message] if ratio > _NOTABLE_DISPERSION and statistic > rows.sum() + 4 * noise else []


def _phase_table(phases: Phases, tally: TransitionCounts, used: np.ndarray) -> pd.DataFrame:
    table, infections = phases.to_frame(), np.nan_to_num(next(iter(tally.counts.values())))
    table["days_used"] = np.bincount(tally.phase, used).astype(int)
    return table.assign(infections=np.bincount(tally.phase, infections))


def _project(
    model: Model,
    states: Occupancy,
    values: Mapping[str, Any],
    shape: tuple[int, ...],
    ahead: int,
    rng: np.random.Generator,
) -> tuple[pd.DataFrame, str]:
    """The daily process from the last complete row, once for each draw."""
    last = np.flatnonzero(~np.isnan(sum(states.people.values())))[-1]
    people = {name: np.full(shape, course[last].round()) for name, course in states.people.items()}
    rows, total = [], np.zeros(shape)
    for day in states.dates[last] + DAY * np.arange(1, ahead + 1):
        rates = {move: rate_of(model, move, {**values, **people}) for move in states.totals}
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
        f"If the last rates hold, the next {ahead} day{'s' * (ahead > 1)} should bring "
        f"{total.mean():,.0f} new cases (95% interval {low:,.0f} to {high:,.0f})."
    )
    table = pd.DataFrame(rows, columns=["date", "series", "mean", "lower", "upper"])
    return table.astype({"date": "M8[s]"}), outlook  # pandas 2 keeps far dates as objects
