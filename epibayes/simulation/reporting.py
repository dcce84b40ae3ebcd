"""From what happened in a run to what is reported: the steps of model/observation, then noise."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.linalg import expm

from epibayes.arguments import not_negative
from epibayes.errors import EpibayesError, unknown
from epibayes.model.delays import as_delay
from epibayes.model.families import FAMILIES, NEGATIVE_BINOMIAL, OVERDISPERSION, Poisson
from epibayes.model.observation import STEPS
from epibayes.model.priors import parse_prior
from epibayes.model.stream import Stream
from epibayes.spelling import either, option

NO_NOISE = "none"


def expected_reports(
    true: np.ndarray,
    kind: str,
    period: int,
    rows: int,
    origin: np.datetime64,
    chain: Mapping[str, Any],
    rng: np.random.Generator,
) -> np.ndarray:
    """For each whole period of so many `rows`, from the true count of each row.

    `chain` has `incubation` and each step's argument, as `Simulation.observe` takes them.
    """
    waits = [not_negative("incubation", chain["incubation"])]
    # An exponential delay is drawn together with the incubation, and needs no whole days.
    if not isinstance(mean := _number_in(chain["delay"]), str | None):
        waits, chain = [*waits, not_negative("delay", mean)], {**chain, "delay": None}
    periods = len(true) // rows
    asked = (s.for_simulation(chain[s.argument], origin, periods * period) for s in STEPS.values())
    steps = dict(filter(None, asked))
    if kind == "prevalence" and (any(waits) or any(step.needs_events for step in steps)):
        raise EpibayesError("Delays apply to new cases. Observe incidence instead.")
    by_day = [step.argument for step in steps if step.needs_days]
    if by_day and rows % period:
        raise EpibayesError(
            f"{by_day[0]} needs each day's count.\nSimulate with {option('every', 1)}."
        )

    def gathered(counts: np.ndarray, groups: int) -> np.ndarray:
        counts = counts.reshape(groups, -1)
        return counts.sum(axis=1) if kind == "incidence" else counts[:, -1]

    reports = delayed(true, waits, period / rows, rng) if any(waits) else true
    reports = gathered(reports[: periods * rows], periods * period if by_day else periods)
    for step, values in steps.items():
        reports = step.draw(reports, values, rng)
    return gathered(reports, periods)


def draw_counts(
    stream: Stream, noise: str | None, phi_inv: Any, usual: float | None, rng: np.random.Generator
) -> np.ndarray:
    """Around the expected reports in `stream`. `usual` is the simulation's own `phi_inv`."""
    if noise not in (None, NO_NOISE, *FAMILIES):
        raise unknown("noise", noise, (*FAMILIES, NO_NOISE))
    asked = (kind for kind, family in FAMILIES.items() if family.asked_by(stream))
    kind = noise if noise in FAMILIES else next(asked, NEGATIVE_BINOMIAL)
    family = FAMILIES[kind].for_stream(stream)
    phi_inv = None if phi_inv is None else not_negative(OVERDISPERSION, phi_inv)
    if noise != NO_NOISE and OVERDISPERSION in [each.name for each in family.parameters()]:
        phi_inv = usual if phi_inv is None else phi_inv
        if noise and phi_inv is None:
            example = either(command_line="--set phi_inv=0.1", python="phi_inv=0.1")
            raise EpibayesError(f"{noise} noise needs a value, as in {example}.")
    elif phi_inv:
        raise EpibayesError(f"The noise {noise or kind!r} has no phi_inv. Leave one of them out.")
    if kind == NEGATIVE_BINOMIAL and not phi_inv:
        family = Poisson()
    expected = family.expected(stream.cases.count)
    if noise == NO_NOISE:
        return np.round(expected)
    return family.draw(expected, {OVERDISPERSION: phi_inv}, rng)


def draw_delays(delay: Any, people: int, rng: np.random.Generator) -> np.ndarray:
    if isinstance(delay := _number_in(delay), str):
        return parse_prior("delay", as_delay("delay", delay)).quantile(rng.random(people))
    return rng.exponential(not_negative("delay", delay), people)


def _number_in(given: Any) -> Any:
    try:
        return float(given) if isinstance(given, str) else given
    except ValueError:
        return given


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
