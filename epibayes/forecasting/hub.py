"""A forecast as the hubverse's table of quantiles."""

from typing import Any

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError
from epibayes.forecasting.periods import lengths_of, months_in, periods_after, unit_of
from epibayes.forecasting.scores import LEVELS
from epibayes.series.cases import DAY, CaseSeries
from epibayes.series.readers.options import as_day
from epibayes.series.wording import args


def hub_rows(
    cases: CaseSeries, start: np.ndarray, end: np.ndarray, stream: str = "", **naming: object
) -> pd.DataFrame:
    """All but the values. `naming` has the arguments of `to_hub`."""
    unit = unit_of(start, end).replace("week", "wk")
    kind = "inc" if cases.observe == "incidence" else "prev"
    day = end[0] if naming.get("reference_date") is None else as_day(naming["reference_date"])
    columns = {
        "reference_date": str(day),
        "target": _text("target", naming.get("target"), f"{unit} {kind} {stream or 'cases'}"),
        "horizon": _horizons(start, end, day).repeat(len(LEVELS)),
        "target_end_date": end.astype(str).repeat(len(LEVELS)),
        "location": _text("location", naming.get("location"), cases.name),
        "output_type": "quantile",
        "output_type_id": np.tile(LEVELS, len(end)),
    }
    return pd.DataFrame(columns)


def check_hub(cases: CaseSeries, ahead: int, naming: dict[str, Any]) -> None:
    """Before any fit, which may take long."""
    hub_rows(cases, *periods_after(cases, ahead), **naming)


def _horizons(start: np.ndarray, end: np.ndarray, reference: np.datetime64) -> np.ndarray:
    """Whole periods from the reference date to each end."""
    if size := months_in(start, end):
        following = (reference + DAY).astype("datetime64[M]")
        gaps = ((end + DAY).astype("datetime64[M]") - following).astype(int)
        is_an_end = following == reference + DAY
    elif np.ptp(lengths := lengths_of(start, end)) == 0:
        size, gaps, is_an_end = lengths[0], (end - reference).astype(int), True
    else:
        raise EpibayesError(
            f"A hub needs periods of one length. Use {args('weekly')}, not {args('merge')}."
        )
    if not is_an_end or gaps[0] % size:
        raise EpibayesError(
            f"The reference date {reference} is not the last day of a period, as {end[0]} is.\n"
            f"Correct it, or the periods with {args('weeks', 'dated', last='or')}."
        )
    return gaps // size


def _text(what: str, given: object, default: str) -> str:
    if given is not None and not (isinstance(given, str) and given.strip()):
        raise EpibayesError(f"The {what} must be text, in quotes if a code; found {given!r}.")
    return default if given is None else str(given)
