"""Bayesian fits and comparisons of epidemic models.

The names in ``__all__`` are the public interface. Everything else may move between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

if TYPE_CHECKING:
    from epibayes.batch.result import Batch
    from epibayes.batch.running import compare_each, fit_each, forecast_each
    from epibayes.diagnostics.calibration import Calibration, calibrate
    from epibayes.diagnostics.comparison.bridge_sampling import Evidence, bridge_sampling
    from epibayes.diagnostics.comparison.evidence import evidence
    from epibayes.diagnostics.comparison.ranking import Comparison, compare
    from epibayes.diagnostics.prior_predictive import PriorPredictive, prior_predictive
    from epibayes.diagnostics.verdict.finding import Verdict
    from epibayes.engine.design import Stream
    from epibayes.errors import EpibayesError, EpibayesWarning
    from epibayes.forecasting.backtesting import backtest
    from epibayes.forecasting.forecasting import forecast
    from epibayes.forecasting.record import Backtest
    from epibayes.forecasting.result import Forecast
    from epibayes.forecasting.vintages import read_vintages
    from epibayes.inference.export import stan_code, stan_data
    from epibayes.inference.fitting import fit
    from epibayes.model.compartments.catalogue import get_model
    from epibayes.model.compartments.declaration import Model
    from epibayes.report.figures import plot
    from epibayes.report.page import write_report
    from epibayes.results.fit import Fit, load
    from epibayes.series.by_region import read_cases_by
    from epibayes.series.case_times import CaseTimes
    from epibayes.series.cases import CaseSeries
    from epibayes.series.checking import check_table
    from epibayes.series.datasets import dataset
    from epibayes.series.publishers import download
    from epibayes.series.reading import read_cases
    from epibayes.series.state_reading import read_states
    from epibayes.series.states import StateTable
    from epibayes.series.time_reading import read_case_times
    from epibayes.simulation.analytic.closed_form import sis_prevalence
    from epibayes.simulation.analytic.markov_chain import MarkovChain
    from epibayes.simulation.analytic.theory import Theory, theory
    from epibayes.simulation.result import Simulation
    from epibayes.simulation.simulating import simulate
    from epibayes.simulation.spatial.regions import Regions
    from epibayes.simulation.spatial.strata import Strata, stratify

__all__ = [
    "Backtest",
    "Batch",
    "Calibration",
    "CaseSeries",
    "CaseTimes",
    "Comparison",
    "EpibayesError",
    "EpibayesWarning",
    "Evidence",
    "Fit",
    "Forecast",
    "MarkovChain",
    "Model",
    "PriorPredictive",
    "Regions",
    "Simulation",
    "StateTable",
    "Strata",
    "Stream",
    "Theory",
    "Verdict",
    "backtest",
    "bridge_sampling",
    "calibrate",
    "check_table",
    "compare",
    "compare_each",
    "dataset",
    "download",
    "evidence",
    "fit",
    "fit_each",
    "forecast",
    "forecast_each",
    "get_model",
    "load",
    "plot",
    "prior_predictive",
    "read_case_times",
    "read_cases",
    "read_cases_by",
    "read_states",
    "read_vintages",
    "simulate",
    "sis_prevalence",
    "stan_code",
    "stan_data",
    "stratify",
    "theory",
    "write_report",
]

# Imported on first use, so that `epibayes --help` loads no numerical library.
_MODULE_OF = {
    "Backtest": "forecasting.record",
    "Batch": "batch.result",
    "Calibration": "diagnostics.calibration",
    "CaseSeries": "series.cases",
    "CaseTimes": "series.case_times",
    "Comparison": "diagnostics.comparison.ranking",
    "EpibayesError": "errors",
    "EpibayesWarning": "errors",
    "Evidence": "diagnostics.comparison.bridge_sampling",
    "Fit": "results.fit",
    "Forecast": "forecasting.result",
    "MarkovChain": "simulation.analytic.markov_chain",
    "Model": "model.compartments.declaration",
    "PriorPredictive": "diagnostics.prior_predictive",
    "Regions": "simulation.spatial.regions",
    "Simulation": "simulation.result",
    "StateTable": "series.states",
    "Strata": "simulation.spatial.strata",
    "Stream": "engine.design",
    "Theory": "simulation.analytic.theory",
    "Verdict": "diagnostics.verdict.finding",
    "backtest": "forecasting.backtesting",
    "bridge_sampling": "diagnostics.comparison.bridge_sampling",
    "calibrate": "diagnostics.calibration",
    "check_table": "series.checking",
    "compare": "diagnostics.comparison.ranking",
    "compare_each": "batch.running",
    "dataset": "series.datasets",
    "download": "series.publishers",
    "evidence": "diagnostics.comparison.evidence",
    "fit": "inference.fitting",
    "fit_each": "batch.running",
    "forecast": "forecasting.forecasting",
    "forecast_each": "batch.running",
    "get_model": "model.compartments.catalogue",
    "load": "results.fit",
    "plot": "report.figures",
    "prior_predictive": "diagnostics.prior_predictive",
    "read_case_times": "series.time_reading",
    "read_cases": "series.reading",
    "read_cases_by": "series.by_region",
    "read_states": "series.state_reading",
    "read_vintages": "forecasting.vintages",
    "simulate": "simulation.simulating",
    "sis_prevalence": "simulation.analytic.closed_form",
    "stan_code": "inference.export",
    "stan_data": "inference.export",
    "stratify": "simulation.spatial.strata",
    "theory": "simulation.analytic.theory",
    "write_report": "report.page",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'epibayes' has no attribute {name!r}")
    return getattr(import_module(f"epibayes.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
