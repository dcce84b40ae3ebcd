"""CaseTimes: the times of single cases or events, and what is known about them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError, listed
from epibayes.series.cases import headline, normalise_fields
from epibayes.series.wording import args, counted, first_few

INFECTION, ONSET, REPORT, REMOVAL = KINDS = ("infection", "onset", "report", "removal")
TIME = "time"  # the one kind of time in an event log


@dataclass(frozen=True, eq=False)
class Records:
    """A value for each row. Times are in days since time 0, and NaN where there is none."""

    times: dict[str, np.ndarray]  # by kind
    whole: dict[str, np.ndarray]  # whether a time stands for the whole day that it begins
    numbers: np.ndarray  # by which a user finds the rows
    unit: str  # of those numbers: 'line' or 'row'
    earlier: np.ndarray  # whether a case is marked as infected before time 0
    transitions: np.ndarray | None  # of an event log: source and target, or '' for the outside
    end: float
    first_day: np.datetime64 | None  # at whose start time 0 lies, if the times are dates
    has_start: bool  # whether the user set time 0

    def span(self, kind: str) -> tuple[np.ndarray, np.ndarray]:
        """The earliest and the latest that each time can be."""
        return self.times[kind], np.minimum(self.times[kind] + self.whole[kind], self.end)

    def some(self, rows: np.ndarray) -> str:
        """Such as 'line 4' or 'lines 4, 7, 9 and 12 more'."""
        numbers = self.numbers[rows].tolist()
        return f"{self.unit}{'s' if len(numbers) > 1 else ''} {first_few(numbers, 3)}"

    def only(self, rows: np.ndarray) -> "Records":
        times, whole = ({k: v[rows] for k, v in each.items()} for each in (self.times, self.whole))
        ends = None if self.transitions is None else self.transitions[rows]
        kept = replace(self, times=times, whole=whole, transitions=ends)
        return replace(kept, numbers=self.numbers[rows], earlier=self.earlier[rows])

    def treatments(self) -> Iterator[str]:
        """Notes on what a fit makes of whole days, ties, early reports and empty removals."""
        times = self.times
        if days := [kind for kind, whole in self.whole.items() if whole.any()]:
            yield f"Whole days of {listed(days)}: the moment within each is unknown."
        kinds = times.keys() & {TIME, INFECTION, REMOVAL}
        exact = [times[kind][~self.whole[kind] & (times[kind] > 0)] for kind in kinds]
        if ties := sum(map(len, exact)) - len(np.unique(np.concatenate([[], *exact]))):
            order = "in turn, infections first" if self.transitions is None else "as listed"
            yield f"Events that share their time with another ({ties:,}) are taken {order}."
        if {ONSET, REPORT} <= times.keys() and (early := self.span(REPORT)[1] < times[ONSET]).any():
            yield f"Reports before their onset ({self.some(early)}) are not used; the onset is."
        if REMOVAL in times and (lasting := np.isnan(times[REMOVAL]).sum()):
            yield f"Cases with an empty removal ({lasting:,}) are still infectious at the end."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CaseTimes:
    """A line list or an event log, as `read_case_times` returns it, for the `events` method.

    Attributes:
        records: the times as the methods use them. `to_frame` shows them.
        name: what results call it.
        population: the number of people, which a fit needs.
        initial: people per compartment at time 0.
        notes: how the times were read.
        warnings: what may have been read wrongly. Fits repeat these.
    """

    records: Records
    name: str
    population: float | None = None
    initial: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        normalise_fields(self)
        for name, people in self.initial.items():
            if not people.is_integer():
                raise EpibayesError(f"The initial {name} must be whole people; found {people:g}.")
        if self.records.transitions is None and len(self) > (self.population or np.inf):
            fault = f"{self.name} has {len(self):,} cases, but only {self.population:,.0f} people."
            remedy = f"Raise {args('population')}, or keep one outbreak with {args('where')}."
            raise EpibayesError(f"{fault}\n{remedy}")

    def __len__(self) -> int:
        return len(self.records.numbers)

    def to_frame(self) -> pd.DataFrame:
        """The times as a table, in days since time 0. A date is its midnight.

        Returns:
            A row for each case, with a column for each kind of time; or a row for each event,
            with `time`, `source` and `target`.

        Examples:
            >>> import epibayes as eb
            >>> import pandas as pd
            >>> eb.read_case_times(pd.DataFrame({"onset": [1, 4]}), quiet=True).to_frame()
               onset
            0    1.0
            1    4.0
        """
        records = self.records
        table = pd.DataFrame(records.times)
        if records.transitions is not None:
            ends = pd.DataFrame(records.transitions)
            table[["source", "target"]] = ends.mask(ends == "")
        elif records.earlier.any():
            table.insert(0, "flow", pd.Series("(initial)", table.index).where(records.earlier))
        return table

    def __repr__(self) -> str:
        records = self.records
        if records.transitions is None:
            what = f"{counted(len(self), 'case')} with times of {listed(records.times)}"
        else:
            what = f"a log of {counted(len(self), 'event')}"
        since = "" if records.first_day is None else f" from {records.first_day}"
        return headline(self, what, f"{records.end:.4g} days{since}")
