"""Stream: a series of counts with the options that say how it was observed."""

import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import Literal

import numpy as np

from epibayes.errors import EpibayesError
from epibayes.series.cases import CaseSeries, as_array, usable
from epibayes.spelling import on_command_line, option


@dataclass(frozen=True, eq=False)
class Stream:
    """A further series of counts, to be fitted together with the first.

    Args:
        cases: its periods and counts.
        counts: the flows whose total it counts, or the compartments whose people it counts.
        delay: days from the event to its report, as in `fit`.
        weekday: estimate an effect of each day of the week.
        reported: the ascertainment, as a number or a prior.
        incomplete: days until a report is in the data (right truncation), as in `fit`.
        noise: the distribution of the counts; by default as the model says.
        of: the number tested, which makes the counts binomial: a series with the same dates, a
            number for each period, or one for all. Each person tested is positive with the share
            of the population that is in the compartments `counts`, times any `reported`.
        name: as in 'phi_inv[NAME]'. By default, what it counts.

    Raises:
        EpibayesError: if `of` is a sequence without a number for each period.

    Examples:
        >>> import epibayes as eb
        >>> beds = eb.Stream(eb.dataset("boarding-school"), "I", noise="poisson", name="beds")
        >>> beds.counts
        'I'
    """

    cases: CaseSeries
    counts: str | Sequence[str] = ()
    _: KW_ONLY
    delay: str | float | None = None
    weekday: bool = False
    reported: str | float | None = None
    incomplete: str | float | None = None
    noise: Literal["negative-binomial", "poisson", "binomial"] | None = None
    of: CaseSeries | Sequence[float] | float | None = None
    name: str = ""

    def __post_init__(self) -> None:
        # Numbers by period get their dates now, since a fit or a back-test may drop periods.
        cases, of = self.cases, self.of
        if isinstance(cases, CaseSeries) and not isinstance(of, CaseSeries | Real | None):
            numbers = as_array(of, "f8", f"the numbers tested of {cases.name}")
            if numbers.shape != cases.count.shape:
                raise EpibayesError(
                    f"{cases.name} has {len(cases)} periods, and {option('of')} has {numbers.size} "
                    "numbers.\nGive one for each period, a single number, or a CaseSeries."
                )
            object.__setattr__(self, "of", replace(cases, count=numbers))


def number_tested(stream: Stream) -> np.ndarray:
    """`of` in each period, by the date of its end; NaN where it has none."""
    cases, of = stream.cases, stream.of
    dates, given = (of.end, of.count) if isinstance(of, CaseSeries) else (cases.end, of)
    given = np.broadcast_to(np.array(given, dtype=float), dates.shape)
    place = np.searchsorted(cases.end, dates).clip(max=len(cases) - 1)
    is_inside = (cases.start[place] <= dates) & (dates <= cases.end[place]) & ~np.isnan(given)
    is_at_end = is_inside & (dates == cases.end[place])
    for bad, fault in (
        (
            is_at_end & ((given < 0) | (given != np.round(given))),
            "is not a whole number of people.\nGive the number itself, not a share or a weight",
        ),
        (
            is_at_end & (given > (cases.population or np.inf)),
            f"is above the population.\nCheck it, and {option('population')}",
        ),
        (
            is_inside & ~is_at_end & (given > 0) & usable(cases)[place],
            "is not at the end of a period.\nGive it the same periods as the counts",
        ),
    ):
        if bad.any():
            seen = f"{given[bad][0]:,.12g} on {dates[bad][0]}"
            raise EpibayesError(f"For {cases.name}, the number tested, {seen}, {fault}.")
    tested = np.full(len(cases), np.nan)
    tested[place[is_at_end]] = given[is_at_end]
    if not np.any(tested > 0):
        raise EpibayesError(
            f"{cases.name} has no number tested from {cases.end[0]} to {cases.end[-1]}.\n"
            f"Check the numbers and dates of {setting_of(stream, 'of')}."
        )
    return tested


def name_of(stream: Stream) -> str:
    counts = [stream.counts] if isinstance(stream.counts, str) else stream.counts
    return plain_name(str(stream.name or "+".join(map(str, counts))))


def setting_of(stream: Stream, field: str, value: str | None = None) -> str:
    """As `option`. Only a fit's further streams have names, and their fields have no flags."""
    if stream.name and on_command_line():
        return f"'{field}={value or '...'}' in its {option('streams')}"
    return option(field, value)


def plain_name(text: str) -> str:
    """Without the punctuation that labels and file names use."""
    return re.sub(r"[^\w +-]", "_", text)
