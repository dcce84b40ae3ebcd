"""CaseSeries: counts over periods of time, and what is known about them."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError, unknown

OBSERVATIONS = ("incidence", "prevalence")
DAY = np.timedelta64(1, "D")


@dataclass(frozen=True, eq=False, repr=False)
class CaseSeries:
    """Counts for periods that run from `start` to `end`, both days included.

    Attributes:
        count: NaN where it is missing. A negative count is kept as reported.
        observe: 'incidence' (new cases in the period) or 'prevalence' (cases at its end).
        initial: people per compartment at time 0, the start of the first period.
        priors: published priors, used for parameters to which a model gives none.
        notes: what a reader of any result should know about these counts.
    """

    start: np.ndarray
    end: np.ndarray
    count: np.ndarray
    _: KW_ONLY
    population: float | None = None
    observe: str = "incidence"
    initial: Mapping[str, float] = field(default_factory=dict)
    priors: Mapping[str, str] = field(default_factory=dict)
    name: str = "cases"
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for column, kind in (("start", "datetime64[D]"), ("end", "datetime64[D]"), ("count", "f8")):
            try:
                values = np.array(getattr(self, column), dtype=kind, ndmin=1)
            except (TypeError, ValueError) as error:
                raise EpibayesError(f"Cannot read the {column}s of {self.name}: {error}.") from None
            values.flags.writeable = False
            object.__setattr__(self, column, values)
        if self.observe not in OBSERVATIONS:
            raise unknown("kind of observation", self.observe, OBSERVATIONS)
        if self.population is not None:
            object.__setattr__(self, "population", as_people("The population", self.population, 1))
        if not isinstance(self.initial, Mapping):
            raise EpibayesError(f"initial must look like {{'I': 10}}; found {self.initial!r}.")
        initial = {k: as_people(f"The initial {k}", value, 0) for k, value in self.initial.items()}
        object.__setattr__(self, "initial", initial)
        object.__setattr__(self, "notes", tuple(self.notes))
        self._check_periods()

    def _check_periods(self) -> None:
        if not (self.count.ndim == 1 and self.start.shape == self.end.shape == self.count.shape):
            raise EpibayesError("start, end and count must be lists of the same length.")
        if not len(self):
            raise EpibayesError(f"{self.name} is empty. It needs a date and a count in each row.")
        backwards = ~(self.start <= self.end)
        backwards[1:] |= self.start[1:] <= self.end[:-1]
        if backwards.any():
            row = int(backwards.argmax())
            raise EpibayesError(
                f"In {self.name}, the period {self.start[row]} to {self.end[row]} runs backwards "
                "or overlaps the one before.\nBoth dates are inside a period: correct them."
            )

    def __len__(self) -> int:
        return len(self.count)

    def to_frame(self) -> pd.DataFrame:
        """A table with the columns start, end and count."""
        return pd.DataFrame({"start": self.start, "end": self.end, "count": self.count})

    def __repr__(self) -> str:
        parts = [f"{len(self)} {period_name(self)}{'s' * (len(self) != 1)} of {self.observe}"]
        parts.append(f"{self.start[0]} to {self.end[-1]}")
        for label, rows in (("missing", np.isnan(self.count)), ("negative", self.count < 0)):
            parts += [f"{rows.sum()} {label}"] * bool(rows.any())
        if self.population is not None:
            parts.append(f"population {self.population:,.0f}")
        return f"{self.name}: {', '.join(parts)}"


def usable(cases: CaseSeries) -> np.ndarray:
    """Which periods enter a likelihood: those with a count that is not negative."""
    return cases.count >= 0


def period_name(cases: CaseSeries) -> str:
    lengths = np.unique((cases.end - cases.start) / DAY + 1)
    return {(1,): "day", (7,): "week"}.get(tuple(lengths), "period")


def day_spans(cases: CaseSeries) -> tuple[np.ndarray, np.ndarray]:
    """When each period begins and ends, in days since time 0."""
    return (cases.start - cases.start[0]) / DAY, (cases.end - cases.start[0]) / DAY + 1


def as_people(what: str, value: Any, least: int) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not least <= float(value) < math.inf
    ):
        raise EpibayesError(f"{what} must be a number of people, {least} or more; found {value!r}.")
    return float(value)
