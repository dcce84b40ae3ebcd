"""CaseTimes: the times of single cases or events, and what is known about them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError, listed
from epibayes.series.cases import as_people

TIME = "time"  # the one kind of time in an event log


@dataclass(frozen=True, eq=False)
class Records:
    """A value for each row. Times are in days since time 0, and NaN where there is none."""

    times: dict[str, np.ndarray]  # by kind
    whole: dict[str, np.ndarray]  # whether a time stands for the whole day that it begins
    numbers: np.ndarray  # by which a user finds the rows
    unit: str  # of those numbers: 'line' or 'row'
    earlier: np.ndarray  # whether a case is marked as infected before time 0
    moves: np.ndarray | None  # of an event log: source and target, with '' for the outside
    end: float
    first_day: np.datetime64 | None  # at whose start time 0 lies, if the times are dates
    has_start: bool  # whether the user set time 0

    def span(self, kind: str) -> tuple[np.ndarray, np.ndarray]:
        """The earliest and the latest that each time can be."""
        return self.times[kind], np.minimum(self.times[kind] + self.whole[kind], self.end)

    def some(self, rows: np.ndarray) -> str:
        """Such as 'line 4' or 'lines 4, 7, 9 and 12 more'."""
        numbers = self.numbers[rows].tolist()
        named = [*numbers[:3], *[f"{len(numbers) - 3:,} more"] * (len(numbers) > 3)]
        return f"{self.unit}{'s' * (len(numbers) > 1)} {listed(named)}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CaseTimes:
    """A line list or an event log, as `read_case_times` returns it, for the `events` method.

    Attributes:
        name: what results call it.
        population: the number of people, which a fit needs.
        initial: people per compartment at time 0.
        notes: what a reader of any result should know about these times.
    """

    _records: Records
    name: str
    population: float | None = None
    initial: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.population is not None:
            object.__setattr__(self, "population", as_people("The population", self.population, 1))
        if not isinstance(self.initial, Mapping):
            raise EpibayesError(f"initial must look like {{'I': 10}}; found {self.initial!r}.")
        initial = {k: as_people(f"The initial {k}", value, 0) for k, value in self.initial.items()}
        object.__setattr__(self, "initial", initial)
        for name, people in initial.items():
            if not people.is_integer():
                raise EpibayesError(f"The initial {name} must be whole people; found {people:g}.")
        if self._records.moves is None and len(self) > (self.population or np.inf):
            raise EpibayesError(
                f"{self.name} has {len(self):,} cases, but only {self.population:,.0f} people.\n"
                "Raise --population, or keep one outbreak with --where."
            )

    def __len__(self) -> int:
        return len(self._records.numbers)

    def to_frame(self) -> pd.DataFrame:
        """A row for each case or event. Times are in days since time 0; a date is its midnight."""
        records = self._records
        table = pd.DataFrame(records.times)
        if records.moves is not None:
            table[["source", "target"]] = pd.DataFrame(records.moves).mask(records.moves == "")
        elif records.earlier.any():
            table.insert(0, "flow", pd.Series("(initial)", table.index).where(records.earlier))
        return table

    def __repr__(self) -> str:
        records, plural = self._records, "s" * (len(self) != 1)
        if records.moves is None:
            parts = [f"{len(self):,} case{plural} with times of {listed(records.times)}"]
        else:
            parts = [f"a log of {len(self):,} event{plural}"]
        since = "" if records.first_day is None else f" from {records.first_day}"
        parts.append(f"{records.end:.4g} days{since}")
        if self.population is not None:
            parts.append(f"population {self.population:,.0f}")
        return f"{self.name}: {', '.join(parts)}"
