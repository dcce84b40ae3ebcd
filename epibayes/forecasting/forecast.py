"""forecast: from a series or a fit to a Forecast."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from epibayes.arguments import not_negative, whole
from epibayes.errors import EpibayesError, listed, silenced, warn
from epibayes.forecasting.default.trend_models import default_forecast
from epibayes.forecasting.periods import periods_after
from epibayes.forecasting.projection import forecast_from_fit
from epibayes.forecasting.result import Forecast
from epibayes.forecasting.scenarios import Scenarios, read_scenarios
from epibayes.inference.fitting import check_arguments, fit
from epibayes.model.building.variations import check_covariates_until
from epibayes.model.compartments.catalogue import ModelLike, get_model
from epibayes.model.compartments.r0_and_period_priors import restated
from epibayes.results.fit import Fit
from epibayes.series.cases import CaseSeries
from epibayes.spelling import option


def forecast(
    source: CaseSeries | Fit,
    ahead: int = 4,
    *,
    model: ModelLike | None = None,
    threshold: float | None = None,
    scenarios: Scenarios = (),
    seed: int = 1,
    **fitting: object,
) -> Forecast:
    """Forecast the counts of the periods after the last report.

    Args:
        source: a series, or a fit by the nuts method.
        ahead: how many periods: days, weeks or months, as the (first) series has.
        model: fit this to the series first. Without it, a series gets the default forecast.
        threshold: a count of the first series, whose chance of being passed is wanted.
        scenarios: changes to a model's rates, to R0 or to a period, as in 'R0=-30%@2022-05-20' or
            'infectious_period=-20%'. A dict names them.
        seed: the same seed gives the same draws.
        **fitting: with `model`, any other argument of `fit`.

    Returns:
        The forecast of the first series. Its `streams` has that of each further one.

    Raises:
        EpibayesError: if there is no count to go on from, or the options do not go together.

    Examples:
        >>> import epibayes as eb
        >>> eb.forecast(eb.dataset("delft"), ahead=7).paths.shape
        (4000, 7)
        >>> early = eb.dataset("boarding-school", end="1978-01-31")
        >>> forecast = eb.forecast(early, model="sir", scenarios={"closure": "R0=-50%"})
        >>> print(forecast.averted.loc[0, "median"] > 0)
        True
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
    seed = check_settings(model, seed, fitting)
    start, end = periods_after(source.cases if isinstance(source, Fit) else source, ahead)
    threshold = None if threshold is None else not_negative("The threshold", threshold)

    if isinstance(source, CaseSeries) and model is None:
        if scenarios:
            raise EpibayesError(
                "A scenario changes a model's rate, and the default forecast has none.\n"
                f"Give a model, as in {option('model', 'sirs')}."
            )
        result = default_forecast(source, start, end, seed)
    else:
        given: dict[str, Any] = fitting
        declared = source.model if isinstance(source, Fit) else get_model(model or "")
        as_fitted, _, _ = restated(declared, given.get("priors"), given.get("fixed"))
        changes = read_scenarios(scenarios or (), as_fitted, start[0], end[-1])
        if isinstance(source, CaseSeries):
            check_covariates_until(source, given.get("covariates"), end[-1])
            with silenced():  # the forecast repeats them
                source = fit(declared, source, seed=seed, **given)
        result = forecast_from_fit(source, start, end, changes, seed)
    for warning in result.warnings:
        warn(warning)
    others = {name: replace(each, threshold=threshold) for name, each in result.scenarios.items()}
    return replace(result, threshold=threshold, scenarios=others)


def check_settings(model: ModelLike | None, seed: object, fitting: Mapping[str, Any]) -> int:
    """Gives the seed."""
    check_arguments(fitting)
    if model is None and (stray := [name for name in fitting if name != "progress"]):
        raise EpibayesError(
            f"The default forecast takes no {listed(stray, 'or')}. Leave that out, or give a model."
        )
    if fitting.get("method", "nuts") != "nuts":
        raise EpibayesError("A forecast needs a fit by the nuts method. Leave the method out.")
    return whole("seed", seed, 0)
