"""StateTable: running totals, which say how many people are in each state on each day."""

from dataclasses import KW_ONLY, dataclass, field

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError
from epibayes.series.cases import DAY, as_array, headline, normalise_fields
from epibayes.series.quality import some_dates
from epibayes.series.wording import args
from epibayes.spelling import option

TOTALS = ("confirmed", "recovered", "deaths")
# A larger fall is no correction: the publisher stopped counting, or these are no totals.
_LARGEST_FALL, _FEW_PEOPLE = 0.2, 10


@dataclass(frozen=True, eq=False, repr=False)
class StateTable:
    """Running totals at the end of each day. The first row is the starting state.

    S is the population less `confirmed`, R is `recovered` and `deaths`, and I is the rest.

    Attributes:
        dates: every day from the first to the last; a day that was not given has NaN totals.
        confirmed: the running total of cases.
        recovered: that of recoveries, or None where they are not reported.
        deaths: that of deaths, or None where they are not reported.
        population: the number of people, which a fit needs.
        earlier: the confirmed total on the days just before the first row, where known.
        name: what results call the table.
        notes: how the totals were read, and where they come from.
        warnings: what may have been read wrongly. Fits repeat these.

    Raises:
        EpibayesError: if a total falls too far for a correction, or the totals contradict each
            other or the population.

    Examples:
        >>> import epibayes as eb
        >>> table = eb.StateTable(["2020-06-01", "2020-06-02"], [10, 14], recovered=[2, 3])
        >>> table.active.tolist()
        [8.0, 11.0]
    """

    dates: np.ndarray
    confirmed: np.ndarray
    recovered: np.ndarray | None = None
    deaths: np.ndarray | None = None
    _: KW_ONLY
    population: float | None = None
    earlier: np.ndarray = field(default_factory=lambda: np.empty(0))
    name: str = "states"
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        dates = self._array("dates", "datetime64[D]")
        if len(dates) < 2 or not np.all(dates[1:] > dates[:-1]):
            fault = f"{self.name} needs two or more dates, in order and each once."
            remedy = f"The first is the starting state. Check the dates, {args('start', 'end')}."
            raise EpibayesError(f"{fault}\n{remedy}")
        days = np.arange(dates[0], dates[-1] + DAY)
        vars(self).update(dates=days, earlier=self._array("earlier", "f8"))
        for column in self.totals:
            if (values := self._array(column, "f8")).shape != dates.shape:
                raise EpibayesError(f"{column} and the dates must be lists of the same length.")
            vars(self)[column] = daily = np.full(len(days), np.nan)
            daily[np.searchsorted(days, dates)] = values
        normalise_fields(self)
        self._check_totals()

    def _array(self, column: str, kind: str) -> np.ndarray:
        return as_array(getattr(self, column), kind, f"the {column} of {self.name}")

    def _check_totals(self) -> None:
        for column, total in self.totals.items():
            if np.isnan(total[0]):
                raise EpibayesError(
                    f"{self.name} has no {column} total for {self.dates[0]}, the starting state.\n"
                    f"Start on a day that has every total, with {args('start')}."
                )
            known = np.flatnonzero(~np.isnan(total))
            before, after = total[known[:-1]], total[known[1:]]
            slump = before - after > np.maximum(_LARGEST_FALL * before, _FEW_PEOPLE)
            if slump.any():
                k = slump.argmax()
                raise EpibayesError(
                    f"The {column} total of {self.name} falls from {before[k]:,.12g} to "
                    f"{after[k]:,.12g} on {self.dates[known[k + 1]]}, too far for a correction.\n"
                    f"{args(column)} must be a running total. If it is one, stop before that day "
                    f"with {args('end')}, or empty the cell."
                )
            self._refuse(total < 0, f"the {column} total is below zero.\nCorrect it")
            self._refuse(np.isinf(total), f"the {column} total is infinite.\nCorrect it")
        fault = "more are confirmed than there are people"
        remedy = f"Check {args('population', 'confirmed')}"
        self._refuse(self.confirmed > (self.population or np.inf), f"{fault}.\n{remedy}")
        remedy = f"Check the three columns; {args('recovered')} must not include the deaths"
        fault = f"more have recovered or died than were confirmed.\n{remedy}"
        self._refuse(self.active < -1e-9 * self.confirmed, fault)

    def _refuse(self, bad: np.ndarray, fault: str) -> None:
        if bad.any():
            raise EpibayesError(f"In {self.name}, on {self.dates[bad.argmax()]}, {fault}.")

    @property
    def totals(self) -> dict[str, np.ndarray]:
        """The columns that are reported."""
        return {name: getattr(self, name) for name in TOTALS if getattr(self, name) is not None}

    @property
    def active(self) -> np.ndarray:
        """The confirmed who have neither recovered nor died."""
        return 2 * self.confirmed - sum(self.totals.values())

    def __len__(self) -> int:
        return len(self.dates)

    def to_frame(self) -> pd.DataFrame:
        """The table as a DataFrame.

        Returns:
            `date` and the totals; with a population also `S`, and with recoveries `I` and `R`.

        Examples:
            >>> import epibayes as eb
            >>> list(eb.read_states("suriname", quiet=True).to_frame())
            ['date', 'confirmed', 'recovered', 'deaths', 'S', 'I', 'R']
        """
        columns = {"date": self.dates, **self.totals}
        if self.population is not None:
            columns["S"] = self.population - self.confirmed
        if self.recovered is not None:
            columns |= {"I": self.active, "R": self.confirmed - self.active}
        return pd.DataFrame(columns)

    def __repr__(self) -> str:
        parts = [f"{len(self)} days of states", f"{self.dates[0]} to {self.dates[-1]}"]
        if gaps := np.isnan(self.active).sum():
            parts.append(f"{gaps} missing")
        return headline(self, *parts)


def state_warnings(table: StateTable) -> list[str]:
    found = list(table.warnings)
    for column, total in table.totals.items():
        known = np.flatnonzero(~np.isnan(total))
        if (falls := table.dates[known[1:]][np.diff(total[known]) < 0]).size:
            found.append(
                f"The {column} total falls on {some_dates(falls)}. The states stand as reported, "
                "but a method that counts each day's transitions leaves such a day out. "
                f"{option('negatives', 'take-back')} lowers the totals before it."
            )
    return found
