"""What follows from a specification's draws: derived quantities, each stream's predictions, and
the tables of phases, R(t), further streams and the nowcast."""

from contextlib import suppress

import numpy as np
import pandas as pd
from numpy.random import Generator

from epibayes.errors import EpibayesError
from epibayes.model.observation import Observation, RightTruncation
from epibayes.model.parameters import Values
from epibayes.model.specification import Specification
from epibayes.model.time_varying import Phases
from epibayes.results.draws import INTERVAL, derived_by_phase
from epibayes.results.effective_r import transmission_table
from epibayes.results.fit_data import FittedStream
from epibayes.results.trajectories import Trajectories, solve_trajectories, thinned_values
from epibayes.series.cases import DAY, CaseSeries, usable

_MOST_DRAWS, _MOST_DRAW_DAYS = 2000, 300_000  # for the tables
_PLAIN_DRAWS = 1000  # more would take a tenth of a quick fit's time


def shown_draws(spec: Specification, draws: Values) -> dict[str, np.ndarray]:
    """What a summary lists: the parameters, and what is derived from them."""
    values, model, process = spec.values(draws), spec.model, spec.process
    shape = draws[next(iter(spec.priors))].shape
    shown = {p.label: draws[p.label] for p in spec.parameters if p.prior and p.is_shown}
    shown |= {p.label: np.full(shape, v) for p, v in spec.derived(values).items()}
    phases, labels = spec.variation(Phases), model.parameters
    if phases:
        labels = (*(name for name in labels if name != phases.rate), *phases.labels)
    rates = {label: np.full(shape, values[label]) for label in labels}
    count = len(phases.labels) if phases else 1
    return shown | derived_by_phase(model, rates, count, process.population, process.initial)


def fitted_streams(
    spec: Specification, draws: Values, expected: list[np.ndarray], seed: int
) -> list[FittedStream]:
    """`expected` has each series' expected counts, by chain, draw and period."""
    values, rng, found = spec.values(draws), np.random.default_rng([seed, 1]), []
    named = zip(spec.series_names, spec.observations, expected, strict=True)
    for name, observation, mean in named:
        cases, family, used = observation.cases, observation.family, usable(observation.cases)
        terms = family.log_probability(np.where(used, cases.count, 0).round(), mean, values)
        predicted = family.draw(mean, values, rng)
        found.append(FittedStream(name, cases, mean, predicted[..., used], terms[..., used]))
    return found


def posterior_tables(spec: Specification, draws: Values, seed: int) -> dict[str, pd.DataFrame]:
    tables, dates = {}, spec.origin + np.arange(spec.days) * DAY
    if phases := spec.variation(Phases):
        firsts, lasts = dates[[0, *phases.starts]], dates[np.subtract([*phases.starts, 0], 1)]
        numbers = np.arange(len(firsts)) + 1
        tables["phases"] = pd.DataFrame({"phase": numbers, "from": firsts, "to": lasts})
    most = int(
        np.clip(_MOST_DRAW_DAYS // len(dates), 400, _PLAIN_DRAWS if spec.is_plain else _MOST_DRAWS)
    )
    with suppress(EpibayesError):  # of draws that explode, which no converged fit has
        solved = solve_trajectories(spec, thinned_values(spec, draws, most))
        if effective_r := solved.effective_r():
            tables["transmission"] = transmission_table(dates, *effective_r)
        rng = np.random.default_rng([seed, 2])
        named = list(zip(spec.series_names, spec.observations, strict=True))
        if further := [_further(*each, solved, rng) for each in named[1:]]:
            tables["streams"] = pd.concat(further, ignore_index=True)
        if nowcasts := [_nowcast(k, o, solved, rng) for k, o in named if o.step(RightTruncation)]:
            tables["nowcast"] = pd.concat(nowcasts, ignore_index=True)
    return tables


def _bands(name: str, cases: CaseSeries, mean: np.ndarray, counts: np.ndarray) -> pd.DataFrame:
    lower, upper = np.quantile(counts, INTERVAL, axis=0)
    about = {"date": cases.end, "series": name, "observed": cases.count}
    return pd.DataFrame(about | {"mean": mean.mean(axis=0), "lower": lower, "upper": upper})


def _further(name: str, series: Observation, solved: Trajectories, rng: Generator) -> pd.DataFrame:
    expected = solved.expected(series)
    return _bands(name, series.cases, expected, series.family.draw(expected, solved.values, rng))


def _nowcast(name: str, series: Observation, solved: Trajectories, rng: Generator) -> pd.DataFrame:
    """What has come in, plus the rest. A period that is high so far is likely to stay high."""
    whole, so_far = (series.by_period(solved.reports(series, c)) for c in (True, False))
    is_seen = usable(series.cases)
    seen, early = np.where(is_seen, series.cases.count, 0), so_far * is_seen
    rest = np.maximum(whole - early, 0)
    if (phi_inv := series.family.overdispersion(solved.values)) is not None:
        rest = rest * rng.gamma(1 / phi_inv + seen, 1 / (1 / phi_inv + early))
    is_open = so_far.mean(axis=0) < 0.999 * whole.mean(axis=0)
    return _bands(name, series.cases, seen + rest, seen + rng.poisson(rest))[is_open]
