"""Waiting times in whole days: from an event to its report, and until a count is complete."""

import math

import numpy as np

from epibayes.arguments import is_number
from epibayes.errors import EpibayesError
from epibayes.model.priors import parse_prior

_TAIL = 0.001  # of a delay, which is cut off
_LONGEST = 180
_MOMENTS = 200  # in a day


def as_delay(what: str, given: str | float | None) -> str | None:
    """A distribution of days, spelled as a prior. A number is the mean of an exponential."""
    if isinstance(given, str):
        try:
            given = float(given)
        except ValueError:
            delay_weights(given, what)  # type: ignore[arg-type]
            return str(given)
    if given is None or given == 0:
        return None
    if not is_number(given) or given < 0:
        raise EpibayesError(
            f"{what} must be a mean number of days, or a distribution such as "
            f"'lognormal(1.5, 0.5)'; found {given!r}."
        )
    return as_delay(what, f"exponential({1 / given:.12g})")


def delay_weights(delay: str, what: str = "the delay") -> np.ndarray:
    """The chance of a report 0, 1, 2... calendar days after an event at any time of day."""
    waiting = parse_prior(what, delay)
    longest = waiting.quantile(1 - _TAIL)
    if waiting.lower < 0 or not longest <= _LONGEST:
        raise EpibayesError(
            f"Cannot use {delay} for {what}: 99.9% of it must lie from 0 to {_LONGEST} days.\n"
            "The numbers of a lognormal are on the log scale. To cut a long tail off, write as "
            "in 'lognormal(2, 1) T[0, 60]'."
        )
    days, rest_of_day = np.arange(math.ceil(longest) + 1), (np.arange(_MOMENTS) + 0.5) / _MOMENTS
    weights = np.diff(waiting.cdf(days[:, None] + rest_of_day).mean(axis=1), prepend=0)
    return weights / weights.sum()


def share_known(lag: str, ages: np.ndarray) -> np.ndarray:
    """The share of a day's count that is in, so many whole days after that day's end."""
    known = np.append(np.cumsum(delay_weights(lag))[:-1], 1.0)
    return known[np.minimum(ages, len(known) - 1)]
