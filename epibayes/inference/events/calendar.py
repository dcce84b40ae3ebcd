"""The days and phases of a fit to case times."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError
from epibayes.inference.phases import PhaseDates
from epibayes.inference.request import Request
from epibayes.series.cases import DAY
from epibayes.spelling import option

_NOMINAL_DAY_ONE = np.datetime64("2000-01-01")  # as for a series of day numbers
_MOST_VALUES = 100_000_000  # draws times days


@dataclass(frozen=True)
class Calendar:
    """The days that a fit shows. The first begins `first` days after time 0."""

    first: int
    dates: np.ndarray
    phases: PhaseDates
    remarks: list[str]

    @property
    def changes(self) -> np.ndarray:
        """When each phase but the last ends, in days since time 0."""
        return self.first + self.phases.offsets[1:-1].astype(float)

    def day_of(self, times: np.ndarray) -> np.ndarray:
        return np.clip(np.floor(times).astype(int) - self.first, 0, len(self.dates) - 1)

    @property
    def phase(self) -> np.ndarray:
        return self.phases.of(self.dates)

    def phase_table(self, counts: np.ndarray) -> dict[str, pd.DataFrame]:
        """Under its name, if there are several phases."""
        table = self.phases.to_frame().assign(cases=np.bincount(self.phase, counts).astype(int))
        return {"phases": table} if len(table) > 1 else {}


def calendar_of(request: Request, first: float, before: float = 0) -> Calendar:
    """From the day of the time `first`. The sampler also counts so many days `before` it."""
    records, first = request.data.records, math.floor(first)
    zero = _NOMINAL_DAY_ONE if records.first_day is None else records.first_day
    dates = zero + np.arange(first, max(math.ceil(records.end), first + 1)) * DAY
    if request.chains * (request.draws or 1000) * (len(dates) + before) > _MOST_VALUES:
        raise EpibayesError(
            f"So many draws of {len(dates) + before:,.0f} days would not fit in memory.\n"
            f"Lower {option('draws')}, and check that the times and the delays are in days."
        )
    phases = request.phases(dates[0] - DAY, dates[-1])
    remarks = [f"Time 0 is dated as the start of {zero}."] if records.first_day is None else []
    return Calendar(first, dates, phases, remarks)
