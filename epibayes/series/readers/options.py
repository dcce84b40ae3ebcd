"""The options of a read, checked once."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from datetime import date
from typing import Any, Literal, Self, TypedDict, get_args, get_origin

import numpy as np

from epibayes.errors import EpibayesError, unknown
from epibayes.series.cases import Observed
from epibayes.series.readers.cells.date_spellings import spelling_of
from epibayes.series.wording import args
from epibayes.spelling import option

Day = str | date | np.datetime64
Texts = str | Sequence[str]
Filters = Mapping[str, object]
DateOrder = Literal["dmy", "mdy", "ymd"]
Weeks = Literal["iso", "mmwr"]
Period = Literal["day", "week", "month"]
Dated = Literal["start", "end"]
DecimalMark = Literal[".", ","]
Missing = Literal["missing", "zero"]
Negatives = Literal["missing", "take-back"]
Merge = Literal["weekends", "zeros", "gaps"]


class ReadOptions(TypedDict, total=False):
    """The keyword arguments of `read_cases` but `name`, for the functions that pass them on."""

    date: Texts | None
    count: str | None
    sheet: str | None
    where: Filters | None
    sum: bool
    line_list: bool
    start: Day | None
    end: Day | None
    cumulative: bool
    date_order: DateOrder | None
    weeks: Weeks | None
    period: Period | None
    dated: Dated | None
    day_one: Day | None
    encoding: str | None
    decimal: DecimalMark | None
    na: Texts
    missing: Missing
    negatives: Negatives
    merge: Merge | None
    weekly: bool
    population: float | None
    observe: Observed
    initial: Mapping[str, float] | None
    quiet: bool


@dataclass(frozen=True, kw_only=True)
class Options:
    """Those that say how to read a table's cells, converted and checked. See `read_cases`."""

    date: tuple[str, ...] = ()
    count: str | None = None
    sum: bool = False
    line_list: bool = False
    cumulative: bool = False
    start: np.datetime64 | None = None
    end: np.datetime64 | None = None
    date_order: DateOrder | None = None
    weeks: Weeks | None = None
    period: Period | None = None
    dated: Dated | None = None
    day_one: np.datetime64 | None = None
    decimal: DecimalMark | None = None
    na: tuple[str, ...] = ()
    missing: Missing = "missing"
    negatives: Negatives = "missing"
    merge: Merge | None = None
    weekly: bool = False
    observe: Observed = "incidence"
    ends_at_last_row: bool = False  # `end` then only cuts; not an argument of `read_cases`

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """From the arguments of any reader, as the user gave them."""
        given = {f.name: arguments[f.name] for f in fields(cls) if f.name in arguments}
        given |= {name: as_texts(given.get(name)) for name in ("date", "na")}
        days = [name for name in ("start", "end", "day_one") if given.get(name) is not None]
        given |= {name: as_day(given[name]) for name in days}
        return cls(**given)

    def __post_init__(self) -> None:
        for field in fields(self):
            kind, value = field.type, getattr(self, field.name)
            for literal in (k for k in (kind, *get_args(kind)) if get_origin(k) is Literal):
                if value not in (None, *get_args(literal)):
                    raise unknown(f"{field.name}:", value, get_args(literal))
        adding = ("cumulative", "weekly", "merge", "line_list")
        used = [option(name, getattr(self, name)) for name in adding if getattr(self, name)]
        if self.negatives == "take-back":
            used.append(option("negatives", "take-back"))
        if self.observe == "prevalence" and used:
            prevalence = option("observe", "prevalence")
            raise EpibayesError(f"{used[0]} is about new cases. Drop it, or {prevalence}.")
        if self.line_list and (self.count or self.cumulative):
            unwanted = args("count", "cumulative")
            raise EpibayesError(f"A line list has a row per case: drop {unwanted}.")
        if self.weekly and self.merge:
            choice = args("weekly", "merge", last="or")
            raise EpibayesError(f"Merged periods would cross weeks. Use {choice} alone.")

    def in_window(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Which periods overlap the window."""
        # No comparison with NaT holds, so an absent limit excludes nothing.
        first, last = np.array([self.start, self.end], dtype="datetime64[D]")
        return ~((ends < first) | (starts > last))


def check_names(options: Mapping[str, Any]) -> None:
    for name in options.keys() - {"name", *ReadOptions.__annotations__}:
        raise unknown("argument", name, ReadOptions.__annotations__)


def as_texts(given: object) -> tuple[str, ...]:
    several = given if isinstance(given, list | tuple) else [] if given is None else [given]
    return tuple(map(str, several))


def as_day(value: object) -> np.datetime64:
    spelled = spelling_of(str(value).strip())
    with suppress(ValueError):
        if spelled and spelled.kind == "day":
            return np.datetime64("{:04}-{:02}-{:02}".format(*spelled.numbers))
    raise EpibayesError(f"Cannot read the date {value!r}. Write it as in 2022-03-01.")
