"""How a Markov chain ends: after how many infections, and after how long."""

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import sparse

from epibayes.errors import EpibayesError
from epibayes.simulation.analytic.kolmogorov import Elimination
from epibayes.simulation.analytic.state_space import SIMULATE, StateSpace, leading_to

_MOST_WORK = 3e8  # about a minute


def count_events(space: StateSpace, counted: np.ndarray) -> tuple[np.ndarray, float]:
    """The distribution of how often the counted flows ever occur, and the probability lost.

    Follows all paths at once, jump by jump, merging those with the same state and count.
    """
    size = len(space.people)
    unfinished = leading_to(space.jumps(), np.append(space.rates[counted].any(axis=0), False))
    exits = space.rates.sum(axis=0)
    state, count, chance = np.zeros(1, dtype=np.int64), np.zeros(1, dtype=np.int64), np.ones(1)
    found, lost, work = np.zeros(0), 0.0, 0
    while chance.sum() > 1e-300:
        lost += chance[state == size].sum()
        going = unfinished[state]
        ended = ~going & (state < size)
        more = np.bincount(count[ended], chance[ended], minlength=len(found)).astype(float)
        more[: len(found)] += found
        found, state, count, chance = more, state[going], count[going], chance[going]

        chances = space.rates[:, state] * (chance / exits[state])
        keys = (count + counted[:, None]) * (size + 1) + space.targets[:, state]
        keys, merged = np.unique(keys[chances > 0], return_inverse=True)
        chance = np.bincount(merged, chances[chances > 0]).astype(float)
        count, state = np.divmod(keys, size + 1)
        work += chances.size + 1000
        if work > _MOST_WORK / 30 and chance.sum() < 1e-16:  # a cycle never quite empties
            break
        if work > _MOST_WORK:
            raise EpibayesError(
                "The outbreak can go on for too many events to follow exactly.\n"
                f"Lower the population, or {SIMULATE}."
            )
    return found, lost


def mean_passage(jumps: sparse.csr_array, exits: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """From each state, the mean total of each column of costs a day until an exit is taken.

    The first column is 1, which gives the time. Every state must lead to an exit.
    """
    matrix = (sparse.diags_array(jumps.sum(axis=1) + exits) - jumps).tocsr()
    elimination = Elimination(matrix)
    order, size = elimination.order, len(exits)
    times = np.empty(costs.shape)
    if elimination.feasible:
        try:
            times[order] = elimination.factor(elimination.arranged(matrix)).solve(costs[order])
        except RuntimeError:  # singular, to rounding
            times[:] = np.nan
        # The inverse has no negative entry, so the residual bounds every relative error.
        with np.errstate(all="ignore"):
            doubt = np.abs(matrix @ times[:, 0] - 1) + 1e-15 * (abs(matrix) @ np.abs(times[:, 0]))
        if elimination.acyclic or doubt.max() < 1e-7:
            return times
    if size * (elimination.band**2 + 10_000) > 2.5e10 or size * elimination.band > 5e7:
        raise EpibayesError(
            f"The mean time to extinction cannot be found accurately among {size:,} states.\n"
            "Lower the population, or use extinction_time(times)."
        )
    arranged = elimination.arranged(jumps), exits[order], costs[order]
    return _without_subtracting(*arranged, elimination.band)[elimination.place]


def _without_subtracting(
    jumps: sparse.csr_array, exits: np.ndarray, costs: np.ndarray, band: int
) -> np.ndarray:
    """Removes the states one by one, passing on their jumps (Grassmann, Taksar and Heyman).

    A pivot is a sum of rates, never a difference, so a rare exit is not rounded away.
    """
    size = len(exits)
    store = np.zeros((size + band + 1) * (2 * band + 1))
    # A square view in which only the band has memory of its own.
    rates = as_strided(store[band:], (size + band,) * 2, (16 * band, 8))
    entries = jumps.tocoo()
    rates[entries.row, entries.col] = entries.data
    exits, times = np.pad(exits, (0, band)), np.pad(costs, ((0, band), (0, 0)))
    with np.errstate(all="ignore"):
        for state in range(size):
            near = slice(state + 1, state + band + 1)
            onward, arriving = rates[state, near], rates[near, state]
            total = onward.sum() + exits[state]
            onward /= total
            times[state] /= total
            rates[near, near] += arriving[:, None] * onward
            exits[near] += arriving * (exits[state] / total)
            times[near] += arriving[:, None] * times[state]
        for state in reversed(range(size)):
            near = slice(state + 1, state + band + 1)
            times[state] += rates[state, near] @ times[near]
    return times[:size]
