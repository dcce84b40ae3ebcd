"""Phases: time split at change dates, or into windows of equal length."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError
from epibayes.series.cases import DAY

_MOST_PHASES = 200


@dataclass(frozen=True)
class Phases:
    """Each phase starts from the state at the end of one bound, and ends with the next."""

    bounds: np.ndarray
    of_states: bool

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def of(self, days: np.ndarray) -> np.ndarray:
        """The phase in which each day's moves fall, from 0."""
        return np.searchsorted(self.bounds[1:-1], days, side="left")

    @property
    def offsets(self) -> np.ndarray:
        """The bounds, in days since time 0."""
        return (self.bounds - self.bounds[0]) // DAY

    @property
    def firsts(self) -> np.ndarray:
        """The date of each phase's first row."""
        return self.bounds[:-1] + int(not self.of_states) * DAY

    def name(self, phase: int) -> str:
        dates = f"{self.firsts[phase]} to {self.bounds[phase + 1]}"
        return f"phase {phase + 1} ({dates})" if len(self) > 1 else dates

    def to_frame(self) -> pd.DataFrame:
        numbers = np.arange(len(self)) + 1
        return pd.DataFrame({"phase": numbers, "from": self.firsts, "to": self.bounds[1:]})

    def without_data(self, phase: int, lack: str) -> EpibayesError:
        remedy = "Move or drop a --change, or widen --window" if len(self) > 1 else "Check the data"
        other = "change --from or --to"
        if 0 < phase == len(self) - 1:
            other = f"stop with --to {self.bounds[phase]}"
        elif phase == 0 < len(self) - 1:
            other = f"start with --from {self.firsts[1]}"
        return EpibayesError(f"In {self.name(phase)}, {lack}.\n{remedy}, or {other}.")


def split(
    origin: np.datetime64,
    last: np.datetime64,
    changes: Sequence[np.datetime64],
    window: int | None,
    of_states: bool,
) -> Phases:
    """`origin` is the day at whose end time 0 lies. The last window takes what days are left.

    A row of states is a moment, so that of a change date ends one phase and starts the next.
    A count covers a day, and that of a change date is the first at the new rates.
    """
    lead = int(not of_states) * DAY
    if changes and window:
        raise EpibayesError("--change and --window both split time. Keep one of them.")
    for day in changes:
        if not origin < day - lead < last:
            raise EpibayesError(
                f"The change date {day} leaves a phase without data. It must lie from "
                f"{origin + DAY + lead} to {last - DAY + lead}.\nDrop it, or change --from or --to."
            )
    inner = sorted({day - lead for day in changes})
    inner = list(np.arange(origin, last, window * DAY)[1:]) if window else inner
    if len(inner) >= _MOST_PHASES:
        raise EpibayesError(
            f"That makes {len(inner) + 1} phases, and the limit is {_MOST_PHASES}.\n"
            "Widen --window, or fit a shorter stretch."
        )
    return Phases(np.array([origin, *inner, last], dtype="datetime64[D]"), of_states)
