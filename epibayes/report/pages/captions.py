"""What the report says under each figure."""

from epibayes.diagnostics.calibration import Calibration
from epibayes.diagnostics.comparison.ranking import Comparison
from epibayes.diagnostics.prior_predictive import PriorPredictive
from epibayes.forecasting.backtesting.result import Backtest
from epibayes.forecasting.result import Forecast
from epibayes.report.figures import prior_simulation as checks
from epibayes.report.figures.drawing import changes_of
from epibayes.report.figures.parameters import labels_of
from epibayes.report.pages import forecast as forecast_page
from epibayes.results.fit import Fit

Result = Fit | Comparison | Forecast | Backtest | PriorPredictive | Calibration

_CAPTIONS = {
    "fit": "The counts, the fitted mean, and the bands where the model expects 50% and 95% of "
    "counts to fall.",
    "R0": "The posterior of R0. Dotted lines mark the 95% interval.",
    "compartments": "People in each compartment: the median and the 95% interval.",
    "priors": "Each prior against its posterior, both scaled to their peak. Where they coincide, "
    "the counts said nothing about that parameter.",
    "pairs": "The draws, two parameters at a time. A thin cloud means that the counts determine "
    "only a combination of the two. Crosses, if any, are divergences.",
    "traces": "Each chain in its own colour. They should overlap, with no trend.",
    "infections": "When people were really infected, with the 95% interval, beside the list.",
    "Rt": "How many people a case infects at each day's rates and immunity, and the growth that "
    "follows: medians and 95% intervals.",
    "streams": "Each further series, its fitted mean, and where the model expects 95% of counts.",
    "nowcast": "The recent counts, and what they should come to, with 95% intervals.",
    "errors": "Each day's fitted value less the observed one.",
    "rolling": "Each stretch is predicted from the days before it alone.",
}
_CAPTIONS_OF_POINTS = {
    "fit": "The counts and the fitted curve.",
    "R0": "The estimate of R0, with the spread of any bootstrap refits.",
    "compartments": "Each observed series and its fitted values.",
    "Rt": "How many people a case infects on each day, at the estimates, and the growth that "
    "follows. Any band holds 95% of the bootstrap refits.",
    "pairs": "The bootstrap refits, two parameters at a time.",
}
_CAPTION_OF_STATES = "People in each compartment, as the data give them."
_CAPTION_BY_PHASE = "R0 in each phase, with its 95% interval where there is one."


def caption_of(result: Result, kind: str) -> str:
    if isinstance(result, PriorPredictive | Calibration):
        return checks.CAPTIONS[kind]
    if isinstance(result, Forecast | Backtest):
        return forecast_page.CAPTIONS[kind]
    fits = list(result.fits.values()) if isinstance(result, Comparison) else [result]
    if kind == "R0" and any(len(labels_of(fit, "R0")) > 1 for fit in fits):
        return _CAPTION_BY_PHASE
    if kind == "compartments" and "steps" in fits[0].tables:
        return _CAPTION_OF_STATES
    caption = (_CAPTIONS | (_CAPTIONS_OF_POINTS if fits[0].estimates else {}))[kind]
    is_split = kind in ("fit", "compartments") and len(changes_of(fits[0]))
    return f"{caption} Dotted lines part the phases." if is_split else caption
