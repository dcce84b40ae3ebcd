"""The days and phases of a fit to case times, and the Fit that reports on those days."""

import math
from typing import Any

import numpy as np

from epibayes.errors import EpibayesError
from epibayes.inference.phase_priors import phased_model
from epibayes.inference.request import Request
from epibayes.inference.state_tables import daily_series
from epibayes.model.compartments.declaration import Model
from epibayes.results.effective_r import transmission_tables
from epibayes.results.fit import Fit
from epibayes.series.cases import DAY
from epibayes.spelling import option

_NOMINAL_DAY_ONE = np.datetime64("2000-01-01")  # as for a series of day numbers
_MOST_VALUES = 100_000_000  # draws times days


class Calendar:
    """The days that a fit shows, from that of the time `first`, and each one's phase.

    The sampler also counts so many days `before` them.
    """

    def __init__(self, request: Request, model: Model, first: float, before: float = 0) -> None:
        self._request, self.first, records = request, math.floor(first), request.data.records
        zero = _NOMINAL_DAY_ONE if records.first_day is None else records.first_day
        self.dates = zero + np.arange(self.first, max(math.ceil(records.end), self.first + 1)) * DAY
        if request.chains * (request.draws or 1000) * (len(self.dates) + before) > _MOST_VALUES:
            raise EpibayesError(
                f"So many draws of {len(self.dates) + before:,.0f} days would not fit in memory.\n"
                f"Lower {option('draws')}, and check that the times and the delays are in days."
            )
        self.phases = request.phases(self.dates[0] - DAY, self.dates[-1])
        self.phase = self.phases.of(self.dates)
        self.phased = phased_model(request, model, self.phases)

    def as_fit(self, counts: np.ndarray, people: dict[str, np.ndarray], **fields: Any) -> Fit:
        """Adds to `fields` what follows from each day's cases and its mean state."""
        request, data = self._request, self._request.data
        cases = np.bincount(self.phase, counts).astype(int)
        if len(self.phases) > 1:
            fields["tables"]["phases"] = self.phases.to_frame().assign(cases=cases)
        model, values = self.phased.model, self.phased.by_phase(fields["draws"], self.phase)
        fields["tables"] |= transmission_tables(model, self.dates, people | values, data.population)
        dated = [f"Time 0 is dated as the start of {_NOMINAL_DAY_ONE}."]
        fields["remarks"] = (*fields["remarks"], *(dated if data.records.first_day is None else []))
        advice = [check.advice for check in fields.get("checks", ()) if check.advice]
        fields["warnings"] = (*data.warnings, *fields["warnings"], *advice)
        fields["predicted"] = np.random.default_rng([request.seed, 1]).poisson(fields["expected"])
        return Fit(cases=daily_series(data, self.dates, counts), **fields)
