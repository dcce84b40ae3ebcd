"""A fit's draws run on beyond its data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epibayes.errors import EpibayesError, unknown
from epibayes.model.compartments.shares import is_share
from epibayes.model.specification import Specification
from epibayes.results.fit import Fit
from epibayes.results.trajectories import solve_trajectories, thinned_values
from epibayes.series.cases import DAY, usable

Factors = Mapping[str, Sequence[tuple[Any, float]]]
_MOST_DRAWS, _MOST_DRAW_DAYS = 2000, 1_000_000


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
    if not (specification := fit.specification):
        raise EpibayesError(
            f"A forecast needs a fit by the nuts method, and this one is by {fit.method}.\n"
            "Fit again without --method."
        )
    series, rng = specification.observations[0], np.random.default_rng([seed, 3])
    today = int(series.day_of(min(start[0], fit.cases.end[-1] + DAY)))
    days = max(int(series.day_of(end[-1])) + 1, specification.days)
    most = int(np.clip(_MOST_DRAW_DAYS // days, 500, _MOST_DRAWS))
    values = thinned_values(specification, fit.draws | fit.latent, most)
    size = len(values[next(iter(specification.priors))])
    values = specification.with_paths(values, days, size, np.random.default_rng([seed, 4]))
    rates = _scaled(specification, values, factors or {}, days)
    solved = solve_trajectories(specification, values, days, rates)

    reports, family = solved.reports(series, complete=True), series.family.for_later(len(end))
    expected = family.expected(series.by_period(reports, start, end))
    future = slice(today, int(series.day_of(end[-1])) + 1)
    new = (solved.flows[flow.name] for flow in fit.model.infections)
    infections = sum(new, np.zeros((size, days)))[:, future]
    effective_r = solved.effective_r(future)
    return Projection(
        expected,
        np.minimum(family.draw_coupled(expected, values, rng), specification.process.population),
        specification.origin + np.arange(days)[future] * DAY,
        infections,
        np.broadcast_to(effective_r[0] if effective_r else np.nan, infections.shape),
        float(np.median(series.by_period(reports)[:, usable(series.cases)][:, -1])),
    )


def _scaled(
    specification: Specification, values: Mapping[str, Any], factors: Factors, days: int
) -> dict[str, np.ndarray]:
    model, first = specification.model, specification.observations[0]
    daily = specification.daily_rates(values, days)
    last = first.cases.end[usable(first.cases)][-1]  # empty rows may follow it
    for name, changes in factors.items():
        if name not in model.parameters:
            raise unknown(f"rate of {model.name}:", name, model.parameters)
        rate = daily.get(name, np.reshape(values[name], (-1, 1)))
        for date, factor in changes:
            if (day := first.day_of(np.datetime64(date, "D"))) < first.day_of(last):
                raise EpibayesError(
                    f"A scenario cannot change the past: {date} is before the last count, of "
                    f"{last}.\nChoose a later date, or fit up to it with --to."
                )
            rate = rate * np.where(np.arange(days) >= day, factor, 1.0)
        if is_share(name, model.parsed_flows) and rate.max() > 1:
            raise EpibayesError(f"{name} is a share, and the scenario takes it above 1. Lower it.")
        daily |= {name: rate} if changes else {}
    return daily
