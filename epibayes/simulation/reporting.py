"""From what happened in a run to what is reported: delays and noise."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
from scipy.linalg import expm

from epibayes.errors import EpibayesError, unknown
from epibayes.model.noise import NEGATIVE_BINOMIAL, NOISES, OVERDISPERSION, draw_counts

NO_NOISE = "none"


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
