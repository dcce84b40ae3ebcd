"""A forecast as the hubverse's table of quantiles."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError
from epibayes.forecasting.periods import check_ahead, lengths_of, months_in, periods_after, unit_of
from epibayes.forecasting.scores import LEVELS, quantiles
from epibayes.series.cases import DAY, CaseSeries
from epibayes.series.readers.options import as_day

if TYPE_CHECKING:
    from epibayes.forecasting.result import Forecast


def as_hub(
    forecast: "Forecast", location: object, target: object, reference: object
) -> pd.DataFrame:
    start, end = forecast.start, forecast.end
    unit = unit_of(start, end).replace("week", "wk")
    kind = "inc" if forecast.cases.observe == "incidence" else "prev"
    day = end[0] if reference is None else as_day(reference)
    return pd.DataFrame(
        {
            "reference_date": str(day),
            "target": _text("target", target, f"{unit} {kind} cases"),
            "horizon": horizons(start, end, day).repeat(len(LEVELS)),
            "target_end_date": end.astype(str).repeat(len(LEVELS)),
            "location": _text("location", location, forecast.cases.name),
            "output_type": "quantile",
            "output_type_id": np.tile(LEVELS, len(end)),
            "value": quantiles(forecast.paths).T.ravel().astype(np.int64),
        }
    )


def check_reference(cases: CaseSeries, ahead: int, reference: object) -> None:
    """Before any fit, which may take long."""
    start, end = periods_after(cases, check_ahead(ahead))
    horizons(start, end, end[0] if reference is None else as_day(reference))


def check_naming(location: object, target: object) -> None:
    """Before any fit, as above."""
    _text("location", location, "")
    _text("target", target, "")


def horizons(start: np.ndarray, end: np.ndarray, reference: np.datetime64) -> np.ndarray:
    """Whole periods from the reference date to each end."""
    if size := months_in(start, end):
        following = (reference + DAY).astype("datetime64[M]")
        gaps = ((end + DAY).astype("datetime64[M]") - following).astype(int)
        is_an_end = following == reference + DAY
    elif np.ptp(lengths := lengths_of(start, end)) == 0:
        size, gaps, is_an_end = lengths[0], (end - reference).astype(int), True
    else:
        raise EpibayesError("A hub needs periods of one length. Use --weekly in place of --merge.")
    if not is_an_end or gaps[0] % size:
        raise EpibayesError(
            f"The reference date {reference} is not the last day of a period, as {end[0]} is.\n"
            "Correct it, or the periods with --weeks mmwr or --dated."
        )
    return gaps // size


def _text(what: str, given: object, default: str) -> str:
    if given is not None and not (isinstance(given, str) and given.strip()):
        raise EpibayesError(f"The {what} must be text, in quotes if a code; found {given!r}.")
    return default if given is None else str(given)
