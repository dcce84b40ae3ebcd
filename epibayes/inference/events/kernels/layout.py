"""The arrays that the sampler works on.

The process is S -> I at (pair * I + outside) * S and I -> R at removal * I, from `edges[0]` to
`edges[-1]`. A time outside that span is no event: infected at the start, or not removed by the end.
"""

from typing import NamedTuple

import numpy as np

# A record of `Outbreak.known`. The case was infected from `earliest` to `latest`; seen from `seen`
# to `seen_by`, after exponential delays with the means `wait` >= `next_wait`; and removed from
# `gone` to `gone_by`. Only the last is infinite if that is unrecorded; both if it had not come.
_FIELDS = ("earliest", "latest", "seen", "seen_by", "wait", "next_wait", "gone", "gone_by")
PAIR, OUTSIDE, REMOVAL, RATES = range(4)  # `rates` holds RATES numbers for each phase in turn
ROOM = 128  # for events in a bucket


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


class Formula(NamedTuple):
    """The priors, and a postfix program that turns the parameters into `rates`."""

    priors: np.ndarray  # a row each: family, lower, upper and three arguments
    operations: np.ndarray
    operands: np.ndarray


class State(NamedTuple):
    """One chain. The listed cases come first, then those not yet listed; `cases[0]` in all."""

    point: np.ndarray  # the parameters, unconstrained
    rates: np.ndarray
    infected: np.ndarray
    removed: np.ndarray
    cases: np.ndarray
    earlier: np.ndarray  # room for a point, and for removals, while a move is tried
    stretched: np.ndarray


class Trajectory(NamedTuple):
    """The events in order of time, each list closed by infinity, and their sufficient sums."""

    infections: np.ndarray
    removals: np.ndarray
    spare: np.ndarray
    levels: np.ndarray  # the number infectious at each infection
    ends: np.ndarray  # of each phase's levels
    exposure: np.ndarray  # per phase, the integrals of S I and of S


class Timeline(NamedTuple):
    """The events in `buckets[0]` short spans of time, so that a change touches few of them."""

    fill: int  # events that a bucket starts with
    buckets: np.ndarray
    edges: np.ndarray
    phase: np.ndarray
    size: np.ndarray
    times: np.ndarray
    signs: np.ndarray  # 1 for an infection, -1 for a removal
    rises: np.ndarray  # at each infection, the change in I since the bucket began
    sums: np.ndarray
