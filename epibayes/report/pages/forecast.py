"""What the report says of a forecast or a back-test."""

from typing import Any

from epibayes import __version__
from epibayes.forecasting.backtesting.result import Backtest
from epibayes.forecasting.result import Forecast
from epibayes.report.text import backtest as scores
from epibayes.report.text import forecast as wording
from epibayes.report.text.fit import findings

CAPTIONS = {
    "forecast": "The recent counts, and where 50% and 95% of those to come are expected to fall.",
    "scenarios": "The scenarios share their draws, so their difference is surer than either band.",
    "forecasts": "The counts, and as many of the past forecasts as fit side by side.",
    "scores": "A score below 1 beats the baseline. Honest bands lie near their dashed lines.",
}
_DEFAULT = (
    "This is the default forecast: a mixture of a damped trend and a trend that cases slow down, "
    "with any weekday or seasonal pattern of the series. It knows of no measures or new variants."
)
_FITTED = "The bands hold the uncertainty of the parameters, any drift, and the noise of reporting."


def forecast_page(forecast: Forecast) -> dict[str, Any]:
    fit = forecast.fit
    tables = wording.scenario_tables(forecast) | {"By period": wording.band_rows(forecast)}
    return {
        "title": wording.title(forecast),
        "answer": wording.findings(forecast),
        "trusted": forecast.converged,
        "warnings": forecast.warnings,
        "tables": tables | wording.stream_tables(forecast),
        "legend": " ".join([_FITTED, *findings(fit)]) if fit else _DEFAULT,
        "cases": forecast.cases,
        "versions": fit.versions if fit else {"epibayes": __version__},
        "origin": f"From Python, with seed {forecast.seed}.",
    }


def backtest_page(backtest: Backtest) -> dict[str, Any]:
    return {
        "title": scores.title(backtest),
        "answer": [scores.verdict(backtest)],
        "trusted": backtest.converged,
        "warnings": backtest.warnings,
        "tables": {"Scores": scores.score_rows(backtest)} | scores.stream_tables(backtest),
        "legend": scores.LEGEND,
        "cases": backtest.cases,
        "versions": {"epibayes": __version__},
        "origin": "From Python.",
    }
