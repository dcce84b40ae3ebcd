"""A fit's draws run on beyond its data, and the forecast of each series that follows from them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError
from epibayes.forecasting.periods import periods_within
from epibayes.forecasting.result import Forecast, interval
from epibayes.forecasting.scenarios import Factors, changed_rates
from epibayes.model.observation import Observation, Weekday
from epibayes.model.time_varying import Covariate, KnownRate
from epibayes.results.fit import Fit
from epibayes.results.trajectories import Trajectories, solve_trajectories, thinned_values
from epibayes.series.cases import DAY
from epibayes.spelling import option

_MOST_DRAWS, _MOST_DRAW_DAYS = 2000, 1_000_000


def forecast_from_fit(
    fit: Fit, start: np.ndarray, end: np.ndarray, scenarios: Mapping[str, Factors], seed: int
) -> Forecast:
    """The first series in these periods, and each further one in its own over the same days."""
    if not (specification := fit.specification):
        raise EpibayesError(
            f"A forecast needs a fit by the nuts method, and this one is by {fit.method}.\n"
            f"Fit again with {option('method', 'nuts')}."
        )
    first, *further = specification.observations
    columns = [v for v in specification.time_varying if isinstance(v, Covariate | KnownRate)]
    periods, warnings = {first: (start, end)}, list(fit.warnings)
    for each in further:
        own = periods_within(each.cases, start[0], end[-1])
        if short := [v.name for v in columns if len(v.values) <= each.day_of(own[1][-1])]:
            warnings.append(
                f"{each.name} is not forecast: its next period ends on {own[1][-1]}, and the "
                f"covariate {short[0]} ends before that. Add the values that you expect."
            )
        else:
            periods[each] = own
    last = max(ends[-1] for _, ends in periods.values())
    plain = project(fit, last, {}, seed)
    changed = {name: project(fit, last, factors, seed) for name, factors in scenarios.items()}
    made = {k.name: _of_series(fit, k, *own, plain, changed, seed) for k, own in periods.items()}
    result = made.pop(first.name)
    for name, scenario in result.scenarios.items():
        streams = {key: stream.scenarios[name] for key, stream in made.items()}
        result.scenarios[name] = replace(scenario, streams=streams)
    return replace(result, streams=made, warnings=tuple(warnings))


def project(fit: Fit, last: np.datetime64, factors: Factors, seed: int = 1) -> Trajectories:
    """Up to the day `last`. One seed gives the same draws and drift whatever the factors are."""
    specification = fit.specification
    assert specification
    days = max(int(specification.observations[0].day_of(last)) + 1, specification.days)
    most = int(np.clip(_MOST_DRAW_DAYS // days, 500, _MOST_DRAWS))
    values = thinned_values(specification, fit.draws | fit.latent, most)
    size = len(values[next(iter(specification.priors))])
    values = specification.with_paths(values, days, size, np.random.default_rng([seed, 4]))
    rates = changed_rates(specification, values, factors, days)
    return solve_trajectories(specification, values, days, rates)


def _of_series(
    fit: Fit,
    series: Observation,
    start: np.ndarray,
    end: np.ndarray,
    plain: Trajectories,
    changed: Mapping[str, Trajectories],
    seed: int,
) -> Forecast:
    """Of complete counts. Every scenario has the same quantiles of noise."""
    number, family = plain.specification.observations.index(series), series.family
    days = slice(series.day_of(start[0]), series.day_of(end[-1]) + 1)

    def expected(solved: Trajectories, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        totals = series.by_period(solved.reports(series, complete=True), start, end)
        return family.for_later(len(end)).expected(totals)

    def outcome(solved: Trajectories) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The counts; and the totals that a scenario can avert, which have no noise."""
        mean, rng = expected(solved, start, end), np.random.default_rng([seed, 3, number])
        counts = family.for_later(len(end)).draw_coupled(mean, solved.values, rng)
        totals = {series.name or "reported cases": mean} if series.counts_flows else {}
        if not number:
            new = (solved.flows[flow.name][:, days] for flow in fit.model.infections)
            totals["infections"] = sum(new, np.zeros((len(mean), 1)))
        elif not series.counts_flows:
            totals[f"person-days of {series.name}"] = solved.reports(series)[:, days]
        most = solved.specification.process.population
        return np.minimum(counts, most), {k: v.sum(axis=1) for k, v in totals.items()}

    # The level just before the forecast says whether its first period is a rise.
    before = np.maximum(np.array([start[:1], end[:1]]) - (end[0] - start[0] + DAY), series.origin)
    weights, means = np.ones(days.stop), {label: each.mean() for label, each in fit.draws.items()}
    if step := series.step(Weekday):
        weights = step.apply(weights, means)
    exposure = series.by_period(weights, np.append(before[0], start), np.append(before[1], end))
    exposure /= exposure.mean()
    paths, totals = outcome(plain)
    cases = series.cases if number else fit.cases
    result = Forecast(cases, start, end, paths, seed, fit.warnings, fit=fit, stream=series.name)
    latest = float(np.median(expected(plain, *before))) / exposure[0]
    result = replace(result, exposure=exposure[1:], latest=latest)
    scenarios, rows = {}, []
    for name, solved in changed.items():
        paths, own = outcome(solved)
        scenarios[name] = replace(result, paths=paths)
        rows += [{"scenario": name, "quantity": k} | interval(totals[k] - own[k]) for k in own]
    return replace(result, scenarios=scenarios, averted=pd.DataFrame(rows))
