"""CaseSeries: counts over periods of time, and what is known about them."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any, Literal, Self, get_args

import numpy as np
import pandas as pd

from epibayes.errors import EpibayesError, unknown
from epibayes.series.wording import counted

Observed = Literal["incidence", "prevalence"]
OBSERVATIONS = get_args(Observed)
DAY = np.timedelta64(1, "D")
_OLD_MARK = "Warning: "  # saved fits of formats 1 and 2 keep warnings among the notes


@dataclass(frozen=True, eq=False, repr=False)
class CaseSeries:
    """Counts for periods that run from `start` to `end`, both days included.

    `read_cases` and `dataset` return one. It can also be built from arrays.

    Attributes:
        start: the first day of each period.
        end: its last day.
        count: NaN where it is missing. A negative count is kept as reported.
        population: the number of people, which a fit needs.
        observe: 'incidence' (new cases in the period) or 'prevalence' (cases at its end).
        initial: people per compartment at time 0, the start of the first period.
        priors: published priors, used for parameters to which a model gives none.
        name: what results call the series.
        notes: how the counts were read, and where they come from.
        warnings: what may have been read wrongly. Fits and forecasts repeat these.

    Raises:
        EpibayesError: if the arrays differ in length, or periods overlap or run backwards.

    Examples:
        >>> import epibayes as eb
        >>> days = ["2022-03-01", "2022-03-02", "2022-03-03"]
        >>> eb.CaseSeries(days, days, [3, 5, 9], population=1000)
        cases: 3 days of incidence, 2022-03-01 to 2022-03-03, population 1,000
    """

    start: np.ndarray
    end: np.ndarray
    count: np.ndarray
    _: KW_ONLY
    population: float | None = None
    observe: Observed = "incidence"
    initial: Mapping[str, float] = field(default_factory=dict)
    priors: Mapping[str, str] = field(default_factory=dict)
    name: str = "cases"
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for column, kind in (("start", "datetime64[D]"), ("end", "datetime64[D]"), ("count", "f8")):
            values = as_array(getattr(self, column), kind, f"the {column}s of {self.name}")
            values.flags.writeable = False
            object.__setattr__(self, column, values)
        if self.observe not in OBSERVATIONS:
            raise unknown("kind of observation", self.observe, OBSERVATIONS)
        normalise_fields(self)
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
        """The series as a table.

        Returns:
            The columns `start`, `end` and `count`, with a row for each period.

        Examples:
            >>> import epibayes as eb
            >>> eb.dataset("boarding-school").to_frame().head(2)
                   start        end  count
            0 1978-01-22 1978-01-22    3.0
            1 1978-01-23 1978-01-23    8.0
        """
        return pd.DataFrame({"start": self.start, "end": self.end, "count": self.count})

    def to_dict(self) -> dict[str, Any]:
        """The series as plain JSON data.

        Returns:
            A key for each attribute. Dates are ISO text, and a missing count is None.

        Examples:
            >>> import epibayes as eb
            >>> eb.dataset("boarding-school").to_dict()["count"][:3]
            [3.0, 8.0, 26.0]
        """
        return vars(self) | {
            "start": self.start.astype(str).tolist(),
            "end": self.end.astype(str).tolist(),
            "count": [None if math.isnan(count) else count for count in self.count.tolist()],
            "initial": dict(self.initial),
            "priors": dict(self.priors),
            "notes": list(map(str, self.notes)),
            "warnings": list(map(str, self.warnings)),
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`.

        Args:
            saved: what `to_dict` gave, or the series in a saved fit of any format.

        Returns:
            An equal series.

        Raises:
            EpibayesError: if the values do not make a series.

        Examples:
            >>> import epibayes as eb
            >>> len(eb.CaseSeries.from_dict(eb.dataset("boarding-school").to_dict()))
            14
        """
        if "warnings" in saved:
            return cls(**saved)
        told = saved.get("notes", ())
        notes = [note for note in told if not note.startswith(_OLD_MARK)]
        warnings = [note.removeprefix(_OLD_MARK) for note in told if note.startswith(_OLD_MARK)]
        return cls(**{**saved, "notes": notes, "warnings": warnings})

    def __repr__(self) -> str:
        periods = f"{counted(len(self), period_name(self))} of {self.observe}"
        odd = {"missing": np.isnan(self.count).sum(), "negative": (self.count < 0).sum()}
        oddities = (f"{number} {label}" for label, number in odd.items() if number)
        return headline(self, periods, f"{self.start[0]} to {self.end[-1]}", *oddities)


@dataclass(frozen=True)
class Periods:
    """The arrays of a series, unchecked, while it is being read."""

    start: np.ndarray
    end: np.ndarray
    count: np.ndarray

    def only(self, keep: np.ndarray | slice) -> "Periods":
        return Periods(self.start[keep], self.end[keep], self.count[keep])

    @property
    def lengths(self) -> np.ndarray:
        return (self.end - self.start).astype(int) + 1


def usable(cases: CaseSeries) -> np.ndarray:
    """Which periods enter a likelihood: those with a count that is not negative."""
    return cases.count >= 0


def period_name(cases: CaseSeries) -> str:
    lengths = np.unique((cases.end - cases.start) / DAY + 1)
    return {(1,): "day", (7,): "week"}.get(tuple(lengths), "period")


def day_spans(cases: CaseSeries) -> tuple[np.ndarray, np.ndarray]:
    """When each period begins and ends, in days since time 0."""
    return (cases.start - cases.start[0]) / DAY, (cases.end - cases.start[0]) / DAY + 1


def headline(data: Any, *parts: str) -> str:
    """The repr of any of the data types."""
    people = [] if data.population is None else [f"population {data.population:,.0f}"]
    return f"{data.name}: {', '.join([*parts, *people])}"


def as_array(values: Any, kind: str, what: str) -> np.ndarray:
    try:
        return np.array(values, dtype=kind, ndmin=1)
    except (TypeError, ValueError) as error:
        raise EpibayesError(f"Cannot read {what}: {error}.") from None


def normalise_fields(data: Any) -> None:
    """Check and convert the fields that the frozen data types share."""
    fields = vars(data)
    fields |= {"notes": tuple(data.notes), "warnings": tuple(data.warnings)}
    if data.population is not None:
        fields["population"] = as_people("The population", data.population, 1)
    if "initial" in fields:
        if not isinstance(data.initial, Mapping):
            raise EpibayesError(f"initial must look like {{'I': 10}}; found {data.initial!r}.")
        people = {k: as_people(f"The initial {k}", n, 0) for k, n in data.initial.items()}
        fields["initial"] = people


def as_people(what: str, value: Any, least: int) -> float:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and least <= float(value) < math.inf):
        raise EpibayesError(f"{what} must be a number of people, {least} or more; found {value!r}.")
    return float(value)
