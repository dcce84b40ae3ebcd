"""What is known of an outbreak, and the state of a chain, as the arrays that the sampler takes.

The process is S -> I at (pair * I + outside) * S and I -> R at removal * I, from `edges[0]` to
`edges[-1]`. A time outside that span is no event: infected at the start, or not removed by the end.
"""

from typing import NamedTuple

import numpy as np

# A record of `Outbreak.known`. The case was infected from `earliest` to `latest`; seen from `seen`
# to `seen_by`, after exponential delays with the means `wait` >= `next_wait`; and removed from
# `gone` to `gone_by`. Only the last is infinite if that is unrecorded; both if it had not come.
_FIELDS = ("earliest", "latest", "seen", "seen_by", "wait", "next_wait", "gone", "gone_by")


def blank_records(size: int) -> np.recarray:
    return np.zeros(size, [(name, float) for name in _FIELDS]).view(np.recarray)


class Outbreak(NamedTuple):
    """What is known. If nobody is infectious at the start, the first infection may be taken as
    given: `untouched` is then the number susceptible before it, and otherwise infinite."""

    known: np.recarray
    edges: np.ndarray  # of the phases
    susceptible: float  # at the start
    untouched: float
    wait: float  # the mean waits before a case is listed; 0 if the list is complete
    next_wait: float


class State(NamedTuple):
    """One chain. The listed cases come first, then those not yet listed; `cases[0]` in all."""

    point: np.ndarray  # the parameters, unconstrained
    rates: np.ndarray
    infected: np.ndarray
    removed: np.ndarray
    cases: np.ndarray
    earlier: np.ndarray  # room for a point, and for removals, while a move is tried
    stretched: np.ndarray
