"""write_report: one HTML file that needs nothing else."""

from typing import Any

import jinja2
from markupsafe import Markup

from epibayes import __version__
from epibayes.batch.result import Batch
from epibayes.diagnostics.calibration import Calibration
from epibayes.diagnostics.comparison.evidence import evidence_in_words
from epibayes.diagnostics.comparison.ranking import Comparison
from epibayes.diagnostics.prior_predictive import PriorPredictive
from epibayes.files import PathLike, write_text
from epibayes.forecasting.backtesting.result import Backtest
from epibayes.forecasting.result import Forecast
from epibayes.report.figures.plotting import Result, kinds_of
from epibayes.report.pages import contents, forecast
from epibayes.report.pages.batch import batch_page
from epibayes.report.text import fit_tables
from epibayes.results.fit import Fit, require_fit
from epibayes.series.cases import usable
from epibayes.text import html_table


def write_report(result: Result | Batch, path: PathLike, *, command: str | None = None) -> None:
    """Write a result's report: one HTML file with its figures inside, which needs no network.

    Args:
        result: a fit, comparison, forecast, back-test, prior predictive, calibration or batch.
        path: the file. One that is there is replaced.
        command: what made the result, to be quoted at the foot of the page.

    Raises:
        EpibayesError: if the result is of another kind, or the file cannot be written.

    Examples:
        >>> import epibayes as eb
        >>> check = eb.prior_predictive("sir", days=20, simulations=50)
        >>> eb.write_report(check, "priors.html")
    """
    fits: dict[str, Fit] = {}
    if isinstance(result, Batch):
        page = batch_page(result)
    elif isinstance(result, PriorPredictive):
        page = contents.priors_page(result)
    elif isinstance(result, Calibration):
        page = contents.calibration_page(result)
    elif isinstance(result, Backtest):
        page = forecast.backtest_page(result)
        page["figures"] = contents.figures(result, ["forecasts", "scores"])
    elif isinstance(result, Forecast):
        page = forecast.forecast_page(result)
        kinds = ["forecast", "scenarios"] if result.scenarios else ["forecast"]
        page["figures"] = contents.figures(result, kinds)
        if fit := result.fit:
            fits, kinds = {result.model: fit}, ["Rt"] if "transmission" in fit.tables else []
            page["figures"] += contents.figures(fit, [*kinds, "fit"])
    elif isinstance(result, Comparison):
        fits = {name: result.fits[name] for name in result.table.index}
        page = contents.comparison_page(result)
    else:
        fits, page = {require_fit(result).model.name: result}, contents.fit_page(result)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("epibayes.report", "pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["table"] = lambda rows: Markup(html_table(rows))
    environment.globals |= {"contents": contents, "rows": fit_tables, "kinds_of": kinds_of}
    environment.globals |= {"evidence_in_words": evidence_in_words, "usable": usable}
    usual: dict[str, Any] = {"ranking": None, "tables": {}, "legend": "", "origin": ""}
    source = next(iter(fits.values()), result)
    usual |= {"warnings": result.warnings, "cases": getattr(source, "cases", None)}
    usual |= {"versions": getattr(source, "versions", {"epibayes": __version__})}
    template = "batch.html.jinja" if isinstance(result, Batch) else "page.html.jinja"
    given = usual | page | {"result": result, "fits": fits, "command": command}
    write_text(path, environment.get_template(template).render(given))
