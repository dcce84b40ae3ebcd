"""From what happened in a run to what is reported: delays, weekdays, gaps and noise."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from scipy.linalg import expm

from epibayes.errors import EpibayesError, unknown
from epibayes.model.delays import as_delay, delay_weights, share_known
from epibayes.model.families import NEGATIVE_BINOMIAL, NOISES, OVERDISPERSION, draw_counts
from epibayes.model.priors import parse_prior

NO_NOISE = "none"
_A_MONDAY = np.datetime64("2024-01-01")


class Reporting:
    """The steps of a fit's reporting chain, in its order. `Simulation.observe` describes each."""

    def __init__(
        self, incubation: Any, delay: Any, weekday: Any, reported: Any, incomplete: Any
    ) -> None:
        mean = _number_in(delay)
        self.delay = as_delay("delay", delay) if isinstance(mean, str) else None
        mean = 0 if mean is None or isinstance(mean, str) else mean
        self.waits = not_negative("incubation", incubation), not_negative("delay", mean)
        self.weekday = None if weekday is None else _multipliers(weekday)
        self.incomplete = as_delay("incomplete", incomplete)
        self.reported = not_negative("reported", reported)
        if not 0 < self.reported <= 1:
            raise EpibayesError(f"reported is a fraction, as 0.3 for 30%; found {reported!r}.")

    def by_period(
        self,
        true: np.ndarray,
        kind: str,
        period: int,
        rows: int,
        start: np.datetime64,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """What each whole period is expected to report, from the true count of each row."""
        if kind == "prevalence" and (any(self.waits) or self.delay or self.incomplete):
            raise EpibayesError("Delays apply to new cases. Observe incidence instead.")
        if any(self.waits):
            true = delayed(true, self.waits, period / rows, rng)

        def gathered(counts: np.ndarray, size: int) -> np.ndarray:
            counts = counts[: len(counts) // size * size].reshape(-1, size)
            return counts.sum(axis=1) if kind == "incidence" else counts[:, -1]

        if not (self.delay or self.incomplete) and self.weekday is None:
            return self.reported * gathered(true, rows)
        if rows % period:
            raise EpibayesError(
                "Weekdays, a distribution of delays and incomplete counts need each day's count.\n"
                "Simulate with --every 1."
            )
        daily = gathered(true[: len(true) // rows * rows], rows // period)
        days = np.arange(len(daily))
        if self.delay:
            daily = _spread_out(daily, delay_weights(self.delay), rng)
        if self.weekday is not None:
            daily = daily * self.weekday[(start + days - _A_MONDAY).astype(int) % 7]
        if self.incomplete:
            daily = daily * share_known(self.incomplete, days[::-1])
        return self.reported * gathered(daily, period)


def draw_delays(delay: Any, people: int, rng: np.random.Generator) -> np.ndarray:
    if isinstance(delay := _number_in(delay), str):
        return parse_prior("delay", as_delay("delay", delay)).quantile(rng.random(people))
    return rng.exponential(not_negative("delay", delay), people)


def _number_in(given: Any) -> Any:
    try:
        return float(given) if isinstance(given, str) else given
    except ValueError:
        return given


def _multipliers(weekday: Any) -> np.ndarray:
    try:
        factors = np.array(weekday.split(",") if isinstance(weekday, str) else weekday, dtype=float)
    except (TypeError, ValueError):
        factors = np.zeros(0)
    if factors.shape != (7,) or not (np.all(factors >= 0) and 0 < factors.sum() < np.inf):
        raise EpibayesError(
            "weekday must be seven multipliers from Monday, none below 0, as in "
            f"1.2,1.1,1,1,1,0.8,0.6; found {weekday!r}."
        )
    return factors / factors.mean()


def _spread_out(daily: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Whole people each draw a delay; fractions are spread."""
    if daily.dtype.kind != "i":
        return np.convolve(daily, weights)[: len(daily)]
    arrival = np.add.outer(np.arange(len(daily)), np.arange(len(weights)))
    return np.bincount(arrival.ravel(), rng.multinomial(daily, weights).ravel())[: len(daily)]


def not_negative(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        raise EpibayesError(f"{name} must be a number, 0 or more; found {value!r}.")
    return float(value)


def delayed(
    counts: np.ndarray, means: Sequence[float], every: float, rng: np.random.Generator
) -> np.ndarray:
    """The counts after each person has waited an exponential time of each mean, in turn.

    People arrive evenly within an interval. Whole people wait at random; fractions are spread.
    """
    rates = np.array([every / mean for mean in means if mean > 1e-9 * every])
    size = len(rates) + 1  # the waits, and then the report
    waiting = np.diag(np.append(-rates, 0.0)) + np.diag(rates, 1)
    # The upper right block of this exponential is the mean of exp(waiting s) over the interval.
    blocks = expm(np.block([[waiting, np.eye(size)], [np.zeros((size, 2 * size))]]))
    chances = np.clip(np.vstack([blocks[: size - 1, :size], blocks[0, size:]]), 0, None)
    chances /= chances.sum(axis=1, keepdims=True)

    people, reported = np.zeros(size, counts.dtype), np.zeros_like(counts)
    for k, count in enumerate(counts):
        people[-1] = count
        whole = counts.dtype.kind == "i"
        people = rng.multinomial(people, chances).sum(axis=0) if whole else people @ chances
        reported[k] = people[-1]
    return reported


def with_noise(
    true: np.ndarray, noise: str | None, phi_inv: float | None, rng: np.random.Generator
) -> np.ndarray:
    if noise not in (None, NO_NOISE, *NOISES):
        raise unknown("noise", noise, (*NOISES, NO_NOISE))
    if phi_inv is not None:
        phi_inv = not_negative(OVERDISPERSION, phi_inv)
    if noise == NEGATIVE_BINOMIAL and phi_inv is None:
        raise EpibayesError(f"{noise} noise needs a value, as in --set {OVERDISPERSION}=0.1.")
    if noise not in (None, NEGATIVE_BINOMIAL) and phi_inv:
        raise EpibayesError(f"The noise {noise!r} has no {OVERDISPERSION}. Leave one of them out.")
    return np.round(true) if noise == NO_NOISE else draw_counts(true, phi_inv or None, rng)
