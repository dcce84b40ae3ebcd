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
_VERSIONS = {"epibayes": __version__}
_FITTED = "The bands hold the uncertainty of the parameters, any drift, and the noise of reporting."


def forecast_page(forecast: Forecast) -> dict[str, Any]:
    page = _page(forecast, wording.title(forecast), wording.findings(forecast), _DEFAULT)
    page["tables"] = wording.scenario_tables(forecast) | {"By period": wording.band_rows(forecast)}
    page["tables"] |= wording.stream_tables(forecast)
    if fit := forecast.fit:
        page |= {"legend": " ".join([_FITTED, *findings(fit)]), "versions": fit.versions}
    return page | {"origin": f"From Python, with seed {forecast.seed}."}


def backtest_page(backtest: Backtest) -> dict[str, Any]:
    page = _page(backtest, scores.title(backtest), [scores.verdict(backtest)], scores.LEGEND)
    page["tables"] = {"Scores": scores.score_rows(backtest)} | scores.stream_tables(backtest)
    return page | {"origin": "From Python."}


def _page(made: Forecast | Backtest, title: str, answer: list[str], legend: str) -> dict[str, Any]:
    page = {"title": title, "answer": answer, "legend": legend, "trusted": made.converged}
    return page | {"warnings": made.warnings, "cases": made.cases, "versions": _VERSIONS}
