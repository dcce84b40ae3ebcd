"""Where a chain starts: times that the records allow, and in which everyone has a source."""

import numpy as np

from epibayes.inference.events.kernels.layout import Outbreak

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
    return data.known.earliest, data.known.gone_by


def starting_times(
    data: Outbreak, stretch: float, period: float, imports: bool, rng: np.random.Generator
) -> Times:
    """The waits are `stretch` times their means; unrecorded infectious periods average `period`."""
    known, size = data.known, len(data.known)
    earliest, latest = known.earliest, np.minimum(known.latest, known.gone_by)
    first, second = rng.exponential(stretch, (size, 2)).T
    waits = known.wait * first + known.next_wait * second
    infected = np.where(waits > 0, np.minimum(known.seen, latest) - waits, -np.inf)
    anywhere = earliest + (latest - earliest) * rng.random(size)
    infected = np.where(infected > earliest, infected, anywhere)

    gone, gone_by = np.maximum(known.gone, infected), known.gone_by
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
    order = np.argsort(infected, kind="stable")
    not_before, gone, gone_by = data.known.earliest, data.known.gone, data.known.gone_by
    lasting = order[0]  # of the cases so far, the one whose removal can be latest
    first, reach = infected[lasting], removed[lasting]
    for case in order[1:]:
        earliest = max(not_before[case], first)
        if infected[case] > reach and gone_by[lasting] > max(earliest, reach):
            latest = min(gone_by[lasting], infected[case] + 1)
            low = infected[case] if infected[case] < latest else max(earliest, reach)
            if latest < np.inf and gone[lasting] < gone_by[lasting]:
                reach = removed[lasting] = rng.uniform(low, latest)
        if infected[case] > reach > earliest:
            infected[case] = reach - min(reach - earliest, 1.0) * rng.random()
        reach = max(reach, removed[case])
        lasting = case if gone_by[case] >= gone_by[lasting] else lasting
