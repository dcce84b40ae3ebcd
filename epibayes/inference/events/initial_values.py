"""Where a chain starts: times that the records allow, and in which everyone has a source."""

import numpy as np

from epibayes.inference.events.kernels.layout import (
    EARLIEST,
    GONE,
    GONE_BY,
    LATEST,
    NEXT_WAIT,
    SEEN,
    WAIT,
    Outbreak,
)

Times = tuple[np.ndarray, np.ndarray]  # of infection and of removal


def first_without_source(data: Outbreak, times: Times) -> int | None:
    """The first case to be infected while nobody is infectious, other than an index case."""
    order = np.argsort(times[0], kind="stable")
    infected, removed = times[0][order], times[1][order]
    alone = infected >= np.maximum.accumulate(np.append(-np.inf, removed[:-1]))
    alone &= infected > data.edges[0]
    alone[0] &= data.untouched == np.inf
    return int(order[alone.argmax()]) if alone.any() else None


def longest_times(data: Outbreak) -> Times:
    """Everyone infectious for as long as the records allow."""
    return data.known[:, EARLIEST], data.known[:, GONE_BY]


def starting_times(
    data: Outbreak, stretch: float, period: float, imports: bool, rng: np.random.Generator
) -> Times:
    """The waits are `stretch` times their means; unrecorded infectious periods average `period`."""
    known, size = data.known, len(data.known)
    earliest, latest = known[:, EARLIEST], np.minimum(known[:, LATEST], known[:, GONE_BY])
    waits = (known[:, [WAIT, NEXT_WAIT]] * rng.exponential(stretch, (size, 2))).sum(axis=1)
    infected = np.where(waits > 0, np.minimum(known[:, SEEN], latest) - waits, -np.inf)
    anywhere = earliest + (latest - earliest) * rng.random(size)
    infected = np.where(infected > earliest, infected, anywhere)

    gone, gone_by = np.maximum(known[:, GONE], infected), known[:, GONE_BY]
    with np.errstate(invalid="ignore"):
        removed = gone + (gone_by - gone) * rng.random(size)
    removed = np.where(gone_by == np.inf, gone + rng.exponential(period, size), removed)
    if imports:
        return infected, removed
    _join(data, infected, removed, rng)
    if first_without_source(data, (infected, removed)) is None:
        return infected, removed
    share = 1e-6 * rng.random((2, size))
    with np.errstate(invalid="ignore"):
        late = np.where(gone_by < np.inf, gone_by - share[1] * (gone_by - gone), np.inf)
    late = np.where((gone < np.inf) & (late == np.inf), data.edges[-1] + period * share[1], late)
    return earliest + share[0] * (latest - earliest), late


def _join(
    data: Outbreak, infected: np.ndarray, removed: np.ndarray, rng: np.random.Generator
) -> None:
    """Closes each gap in the chain of infection, by an earlier infection or a later removal."""
    known, order = data.known, np.argsort(infected, kind="stable")
    lasting = order[0]  # of the cases so far, the one whose removal can be latest
    first, reach = infected[lasting], removed[lasting]
    for case in order[1:]:
        earliest = max(known[case, EARLIEST], first)
        if infected[case] > reach and known[lasting, GONE_BY] > max(earliest, reach):
            latest = min(known[lasting, GONE_BY], infected[case] + 1)
            low = infected[case] if infected[case] < latest else max(earliest, reach)
            if latest < np.inf and known[lasting, GONE] < known[lasting, GONE_BY]:
                reach = removed[lasting] = rng.uniform(low, latest)
        if infected[case] > reach > earliest:
            infected[case] = reach - min(reach - earliest, 1.0) * rng.random()
        reach = max(reach, removed[case])
        lasting = case if known[case, GONE_BY] >= known[lasting, GONE_BY] else lasting
