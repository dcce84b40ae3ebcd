"""forecast: from a series or a fit to a Forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epibayes.arguments import whole
from epibayes.errors import EpibayesError, listed, silenced, warn
from epibayes.forecasting.default.adjusted_counts import history_of
from epibayes.forecasting.default.trend_models import default_paths
from epibayes.forecasting.periods import check_ahead, periods_after
from epibayes.forecasting.result import Forecast, check_threshold, interval
from epibayes.forecasting.scenarios import Factors, read_scenarios
from epibayes.inference.fitting import check_arguments, fit
from epibayes.model.building.variations import check_covariates_until
from epibayes.model.compartments.catalogue import ModelLike, get_model
from epibayes.model.compartments.natural_priors import restated
from epibayes.model.observation import Weekday
from epibayes.results.fit import Fit
from epibayes.series.cases import DAY, CaseSeries, usable

_ONCE_IN = 90 * DAY  # nobody is a new case twice within this time


def forecast(
    source: CaseSeries | Fit,
    ahead: int = 4,
    *,
    model: ModelLike | None = None,
    threshold: float | None = None,
    scenarios: str | Sequence[str] | Mapping[str, str] = (),
    seed: int = 1,
    **fitting: Any,
) -> Forecast:
    """Forecast the counts of the periods after the last report.

    Args:
        source: a series, or a fit by the nuts method.
        ahead: how many periods: days, weeks or months, as the series has.
        model: fit this to the series first. Without it, a series gets the default forecast.
        threshold: a count, whose chance of being passed is wanted.
        scenarios: changes to a model's rates, as in 'beta=-30%@2022-05-20'; a dict names them.
        seed: the same seed gives the same draws.
        fitting: with `model`, any other argument of `fit`.
    """
    if not isinstance(source, CaseSeries | Fit):
        raise EpibayesError(
            f"Expected a CaseSeries or a Fit, found a {type(source).__name__}.\n"
            "Get one from eb.read_cases, eb.dataset, eb.fit or eb.load."
        )
    if isinstance(source, Fit) and (model is not None or fitting):
        raise EpibayesError(
            f"A fit is already made, so it takes no {listed(fitting or ['model'], 'or')}.\n"
            "Leave that out, or start from fit.cases."
        )
    check_settings(model, seed, fitting)
    cases = source.cases if isinstance(source, Fit) else source
    start, end = periods_after(cases, check_ahead(ahead))
    asked: dict[str, Any] = {"start": start, "end": end, "seed": int(seed)}
    asked["threshold"] = None if threshold is None else check_threshold(threshold)

    if isinstance(source, CaseSeries) and model is None:
        if scenarios:
            raise EpibayesError(
                "A scenario changes a model's rate, and the default forecast has none.\n"
                "Give a model, as in --model sirs --vary walk."
            )
        history = history_of(cases, start, end)
        paths = _within_population(
            default_paths(history, cases.population, seed), cases, start, end
        )
        asked["_exposure"] = history.exposure[-len(end) :]
        asked["_latest"] = history.filled[-7:].max()  # a low last count must not make a peak
        result = Forecast(cases=cases, fit=None, paths=paths, warnings=history.warnings, **asked)
    else:
        declared = source.model if isinstance(source, Fit) else get_model(model or "")
        declared, fitting["priors"], fitting["fixed"] = restated(
            declared, fitting.get("priors"), fitting.get("fixed")
        )
        changes = read_scenarios(scenarios or (), declared, start[0], end[-1])
        if isinstance(source, CaseSeries):
            check_covariates_until(source, fitting.get("covariates"), end[-1])
            with silenced():  # the forecast repeats them
                source = fit(declared, source, seed=seed, **fitting)
        result = _from_fit(source, changes, asked)
    for warning in result.warnings:
        warn(warning)
    return result


def check_settings(model: ModelLike | None, seed: object, fitting: Mapping[str, Any]) -> None:
    whole("seed", seed, 0)
    check_arguments(fitting)
    if model is None and (stray := [name for name in fitting if name != "progress"]):
        raise EpibayesError(
            f"The default forecast takes no {listed(stray, 'or')}. Leave that out, or give a model."
        )
    if fitting.get("method", "nuts") != "nuts":
        raise EpibayesError("A forecast needs a fit by the nuts method. Leave the method out.")


def _within_population(
    paths: np.ndarray, cases: CaseSeries, start: np.ndarray, end: np.ndarray
) -> np.ndarray:
    """New cases stop when everyone has lately been one, unless the series itself goes on then."""
    if cases.observe == "prevalence" or cases.population is None:
        return paths
    starts, counts = cases.start[usable(cases)], cases.count[usable(cases)]
    if counts[starts >= start[0] - _ONCE_IN].sum() > cases.population:
        return paths
    for k, since in enumerate(end - _ONCE_IN):
        had = counts[starts > since].sum() + paths[:, :k][:, start[:k] > since].sum(axis=1)
        paths[:, k] = np.minimum(paths[:, k], np.floor(cases.population - had).clip(0))
    return paths


def _exposure(fitted: Fit, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Each period's days, weighted by the fitted weekday effects."""
    weights = np.ones(7)
    if fitted.specification and (step := fitted.specification.observations[0].step(Weekday)):
        weights = np.array([fitted.draws[each.label].mean() for each in step.multipliers])
    first = start if fitted.cases.observe == "incidence" else end
    days = [np.arange(a, b + DAY).astype(int) + 3 for a, b in zip(first, end, strict=True)]
    totals = np.array([weights[from_monday % 7].sum() for from_monday in days])
    return totals / totals.mean()


def _from_fit(fitted: Fit, changes: Mapping[str, Factors], asked: dict[str, Any]) -> Forecast:
    from epibayes.forecasting.projection import project

    periods, seed = (asked["start"], asked["end"]), asked["seed"]
    plain = project(fitted, *periods, seed=seed)
    cases, last = fitted.cases, np.flatnonzero(usable(fitted.cases))[-1]
    exposure = _exposure(
        fitted, np.append(cases.start[last], periods[0]), np.append(cases.end[last], periods[1])
    )
    asked |= {"_exposure": exposure[1:], "_latest": plain.latest / exposure[0]}
    result = Forecast(
        cases=fitted.cases, fit=fitted, paths=plain.counts, warnings=fitted.warnings, **asked
    )
    scenarios, rows = {}, []
    for name, factors in changes.items():
        changed = project(fitted, *periods, factors=factors, seed=seed)
        scenarios[name] = replace(result, paths=changed.counts)
        # Of expected counts: the noise of reporting is no effect of the scenario.
        saved = {"infections": plain.infections - changed.infections}
        if fitted.cases.observe == "incidence":  # current cases cannot be added up over time
            saved = {"reported cases": plain.expected - changed.expected} | saved
        rows += [{"scenario": name, "quantity": k} | interval(v.sum(1)) for k, v in saved.items()]
    return replace(result, scenarios=scenarios, averted=pd.DataFrame(rows))
