"""The dates of the phases that `changes` or `window` ask for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError
from epibayes.model.building.variations import phase_starts
from epibayes.model.time_varying import Phases
from epibayes.series.cases import DAY
from epibayes.spelling import option

Date = np.datetime64
_MOST_PHASES = 200


@dataclass(frozen=True)
class PhaseDates:
    """Time 0 is the end of the date `bounds[0]`, and each phase ends with the next bound.

    Attributes:
        firsts: the date of each phase's first row.
    """

    bounds: np.ndarray
    firsts: np.ndarray

    def __len__(self) -> int:
        return len(self.firsts)

    @property
    def offsets(self) -> np.ndarray:
        """The bounds, in days since time 0."""
        return (self.bounds - self.bounds[0]) // DAY

    def index(self, phase: int) -> tuple[int, ...]:
        """Of a Parameter that belongs to this phase."""
        return (phase + 1,) if len(self) > 1 else ()

    def of_rate(self, rate: str) -> Phases:
        return Phases(rate, tuple(self.offsets[1:-1].tolist()))

    def of(self, dates: np.ndarray) -> np.ndarray:
        """The phase in which each date's transitions fall, from 0."""
        return self.of_rate("").of((dates - self.bounds[0]) // DAY - 1)

    def name(self, phase: int) -> str:
        dates = f"{self.firsts[phase]} to {self.bounds[phase + 1]}"
        return f"phase {phase + 1} ({dates})" if len(self) > 1 else dates

    def to_frame(self) -> pd.DataFrame:
        numbers = np.arange(len(self)) + 1
        return pd.DataFrame({"phase": numbers, "from": self.firsts, "to": self.bounds[1:]})

    def without_data(self, phase: int, lack: str) -> EpibayesError:
        splitting = f"Change {option('changes')} or widen {option('window')}"
        remedy = splitting if len(self) > 1 else "Check the data"
        dates = f"another {option('start')} or {option('end')}"
        if 0 < phase == len(self) - 1:
            dates = option("end", self.bounds[phase])
        elif phase == 0 < len(self) - 1:
            dates = option("start", self.firsts[1])
        return EpibayesError(
            f"In {self.name(phase)}, {lack}.\n{remedy}, or read the data with {dates}."
        )


def split(
    origin: Date, last: Date, changes: Sequence[Date], window: int | None, of_states: bool
) -> PhaseDates:
    """`origin` is the day at whose end time 0 lies. The last window takes what days are left.

    A count covers a day, and that of a change date is the first at the new rates. A row of states
    is a moment instead, so that of a change date ends one phase and starts the next.
    """
    lead = (0 if of_states else 1) * DAY
    if changes and window:
        both = f"{option('changes')} and {option('window')}"
        raise EpibayesError(f"{both} both split time. Keep one.")
    inner = [origin + day * DAY for day in phase_starts(changes, origin + lead, last - DAY + lead)]
    inner = list(np.arange(origin, last, window * DAY)[1:]) if window else inner
    if len(inner) >= _MOST_PHASES:
        raise EpibayesError(
            f"That makes {len(inner) + 1} phases, and the limit is {_MOST_PHASES}.\n"
            f"Widen {option('window')}, or fit fewer days."
        )
    bounds = np.array([origin, *inner, last], dtype="datetime64[D]")
    return PhaseDates(bounds, bounds[:-1] + lead)
