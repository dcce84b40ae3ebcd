"""A fit's draws run on beyond its data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epibayes.engine import schedule
from epibayes.engine.design import WALK_SD
from epibayes.engine.designed import DesignedProblem
from epibayes.errors import EpibayesError, unknown
from epibayes.inference.deterministic import designed_problem_of
from epibayes.model.compartments.shares import is_share
from epibayes.model.families import OVERDISPERSION
from epibayes.results.effective_r import effective_r_by_day
from epibayes.results.fit import Fit
from epibayes.results.trajectories import by_period, events_of, replay, reports_of, some_draws
from epibayes.series.cases import usable

Factors = Mapping[str, Sequence[tuple[Any, float]]]
_MOST_DRAWS, _MOST_DRAW_DAYS = 2000, 1_000_000
_NEARLY_NORMAL = 1e5  # a Poisson mean


@dataclass(frozen=True)
class Projection:
    """`expected` and `counts` are draw x period; `infections` and `R` are draw x date.

    `latest` is the expected count of the last period that has one, once it is complete.
    """

    expected: np.ndarray
    counts: np.ndarray
    dates: np.ndarray
    infections: np.ndarray
    R: np.ndarray
    latest: float


def project(
    fit: Fit, start: np.ndarray, end: np.ndarray, *, factors: Factors | None = None, seed: int = 1
) -> Projection:
    """The fit's own series in later periods, once its counts are complete.

    `factors` multiplies rates, each from a date on. One seed gives the same draws, drift and
    quantiles of noise whatever the factors are.
    """
    if fit.method != "nuts":
        raise EpibayesError(
            f"A forecast needs a fit by the nuts method, and this one is by {fit.method}.\n"
            "Fit again without --method."
        )
    problem, rng = designed_problem_of(fit), np.random.default_rng([seed, 3])
    design, model, stream = problem.design, problem.model, problem.design.streams[0]
    today = int(design.day_of(min(start[0], fit.cases.end[-1] + 1)))
    days = max(int(design.day_of(end[-1])) + 1, design.days)
    most = int(np.clip(_MOST_DRAW_DAYS // days, 500, _MOST_DRAWS))
    values = some_draws(problem, fit.draws | fit.latent, most)
    size = len(values[next(iter(problem.declared))])
    if design.walk:
        values[schedule.WALK] = _walked_on(values, schedule.weeks_in(days), seed)
    daily = _scaled(
        problem, values, schedule.daily_rates(design, values, days), factors or {}, days
    )
    course = replay(problem, values, daily, days)

    reports = reports_of(design, stream, values, events_of(stream, course))
    expected = by_period(design, stream.cases.observe, start, end, reports)
    expected = np.broadcast_to(expected, (size, len(end)))
    future = slice(today, int(design.day_of(end[-1])) + 1)
    new = [flow.name for flow in model.infections]
    infections = sum((course.flows[name] for name in new), np.zeros((size, days)))[:, future]
    spread = effective_r_by_day(model, values, daily, course, problem.population, future)
    cases, last = fit.cases, np.flatnonzero(usable(fit.cases))[-1:]
    latest = by_period(design, cases.observe, cases.start[last], cases.end[last], reports)
    return Projection(
        expected,
        np.minimum(_counts(expected, values.get(OVERDISPERSION), rng), problem.population),
        design.origin + np.arange(days)[future],
        infections,
        np.broadcast_to(spread[0] if spread else np.nan, infections.shape),
        float(np.median(latest)),
    )


def _walked_on(values: Mapping[str, Any], weeks: int, seed: int) -> np.ndarray:
    walk, rng = values[schedule.WALK], np.random.default_rng([seed, 4])
    steps = rng.standard_normal((weeks - walk.shape[1], len(walk))).T
    return np.hstack([walk, walk[:, -1:] + np.reshape(values[WALK_SD], (-1, 1)) * steps.cumsum(1)])


def _scaled(
    problem: DesignedProblem,
    values: Mapping[str, Any],
    daily: dict[str, np.ndarray],
    factors: Factors,
    days: int,
) -> dict[str, np.ndarray]:
    design, model = problem.design, problem.model
    last = problem.cases.end[usable(problem.cases)][-1]  # empty rows may follow it
    for name, changes in factors.items():
        if name not in model.parameters:
            raise unknown(f"rate of {model.name}:", name, model.parameters)
        rate = daily.get(name, np.reshape(values[name], (-1, 1)))
        for date, factor in changes:
            if (day := design.day_of(np.datetime64(date, "D"))) < design.day_of(last):
                raise EpibayesError(
                    f"A scenario cannot change the past: {date} is before the last count, of "
                    f"{last}.\nChoose a later date, or fit up to it with --to."
                )
            rate = rate * np.where(np.arange(days) >= day, factor, 1.0)
        if is_share(name, model.parsed_flows) and rate.max() > 1:
            raise EpibayesError(f"{name} is a share, and the scenario takes it above 1. Lower it.")
        daily |= {name: rate} if changes else {}
    return daily


def _counts(expected: np.ndarray, phi_inv: Any, rng: np.random.Generator) -> np.ndarray:
    """By inverting the distribution, so that a lower mean never gets a higher count."""
    from scipy import special, stats  # slow to import

    levels, mean = rng.uniform(1e-12, 1, expected.shape[::-1]).T, expected
    if phi_inv is not None:
        phi_inv = np.broadcast_to(np.reshape(phi_inv, (-1, 1)), expected.shape)
        mean = expected * phi_inv * rng.standard_gamma(1 / phi_inv)
    large = np.round(mean + np.sqrt(mean) * special.ndtri(levels))
    small = stats.poisson.ppf(levels, np.clip(mean, 1e-300, _NEARLY_NORMAL))
    return np.where(mean < _NEARLY_NORMAL, small, large)
