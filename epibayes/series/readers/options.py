"""The options of a read, checked once."""

from dataclasses import dataclass

import numpy as np

from epibayes.errors import EpibayesError, unknown
from epibayes.series.readers.cells.date_spellings import spelling_of

CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "weeks": ("iso", "mmwr"),
    "period": ("day", "week", "month"),
    "dated": ("start", "end"),
    "decimal": (".", ","),
    "missing": ("missing", "zero"),
    "negatives": ("missing", "take-back"),
    "merge": ("weekends", "zeros", "gaps"),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """`read_cases` documents each."""

    date: tuple[str, ...] = ()
    count: str | None = None
    sum: bool = False
    line_list: bool = False
    cumulative: bool = False
    start: np.datetime64 | None = None
    end: np.datetime64 | None = None
    date_order: str | None = None
    weeks: str | None = None
    period: str | None = None
    dated: str | None = None
    day_one: np.datetime64 | None = None
    decimal: str | None = None
    na: tuple[str, ...] = ()
    missing: str = "missing"
    negatives: str = "missing"
    merge: str | None = None
    weekly: bool = False
    observe: str = "incidence"
    ends_at_last_row: bool = False  # `end` then only cuts; not an argument of `read_cases`

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise unknown(f"{name}:", getattr(self, name), choices)
        adding = {
            "--cumulative": self.cumulative,
            "--weekly": self.weekly,
            "--merge": self.merge,
            "--line-list": self.line_list,
            "--negatives take-back": self.negatives == "take-back",
        }
        if self.observe == "prevalence" and (used := [flag for flag in adding if adding[flag]]):
            raise EpibayesError(f"{used[0]} is about new cases. Drop it, or --observe prevalence.")
        if self.line_list and (self.count or self.cumulative):
            raise EpibayesError("A line list has a row per case: drop --count and --cumulative.")
        if self.weekly and self.merge:
            raise EpibayesError("Merged periods would cross weeks. Use --weekly or --merge alone.")

    def in_window(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Which periods overlap the window."""
        inside = np.ones(len(starts), dtype=bool)
        if self.start is not None:
            inside &= ends >= self.start
        if self.end is not None:
            inside &= starts <= self.end
        return inside


def as_texts(given: object) -> tuple[str, ...]:
    several = given if isinstance(given, list | tuple) else [] if given is None else [given]
    return tuple(map(str, several))


def as_day(value: object) -> np.datetime64:
    spelled = spelling_of(str(value).strip())
    try:
        if spelled and spelled.kind == "day":
            return np.datetime64("{:04}-{:02}-{:02}".format(*spelled.numbers))
    except ValueError:
        pass
    raise EpibayesError(f"Cannot read the date {value!r}. Write it as in 2022-03-01.")
