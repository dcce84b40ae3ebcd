"""The arrays that kernels work on.

People are in *groups*. A group has a home and a *place* where it is now: each region has one of
residents, and with commuting one more for each region that sends it visitors. A *cell* is one
compartment of one group. A *channel* takes people from one cell to another, by a flow or by travel.
"""

from typing import NamedTuple

import numpy as np

OUTSIDE = -1  # the source of a birth, and the target of a death
FINISHED, PAUSED, STOPPED, BAD_RATE, STEP_TOO_LARGE, OVERFLOW, STALLED = range(7)
MOST_COUNTED = 2.0**53


class Links(NamedTuple):
    """A sparse matrix, by rows."""

    first: np.ndarray
    other: np.ndarray
    weight: np.ndarray


class Network(NamedTuple):
    source: np.ndarray  # flow -> compartment
    infects: np.ndarray  # flow -> whether contacts carry it between places
    to_residents: np.ndarray  # flow -> whether what it brings from outside is the residents' alone
    is_person: np.ndarray  # compartment -> 1 if N counts it, or else 0
    matters: np.ndarray  # compartment -> whether some rate depends on it
    moving: np.ndarray  # the compartments that move
    population: np.ndarray  # place -> N, or NaN where N is the people present
    first_group: np.ndarray  # place -> its residents' group, which its visitors' follow
    place: np.ndarray  # of each group
    home: np.ndarray
    contacts: Links  # place -> the places that it exposes
    moves: Links  # group -> the groups that it leaves for
    leaving: np.ndarray  # group -> the sum of those rates
    # Channels: each group's flows, and then each move of each moving compartment.
    from_cell: np.ndarray
    to_cell: np.ndarray


class Job(NamedTuple):
    """What all the runs share. An axis of runs in the inputs may have length 1."""

    hazards: int  # the addresses of the model's callbacks
    events: int
    parameters: np.ndarray  # run x place x parameter
    initial: np.ndarray  # run x place x compartment
    varied: np.ndarray  # the parameters that change by the day
    daily: np.ndarray  # run x day x place x varied; the axis of places may have length 1
    intervals: int  # within which no parameter changes
    per_row: int  # intervals
    per_day: int
    every: float  # the days in an interval
    step: float
    tolerance: float
    states: np.ndarray  # compartment x run x time x home
    flows: np.ndarray  # flow x run x time x home
    stop: np.ndarray  # its one element is set from another thread
    travels: np.ndarray  # run -> its moves between places
    first_event: np.ndarray  # run -> its place in the log; empty if there is none
    event_time: np.ndarray
    event_channel: np.ndarray


class Work(NamedTuple):
    """One thread's scratch space."""

    people: np.ndarray  # cell
    trial: np.ndarray  # cell
    inflow: np.ndarray  # cell
    outflow: np.ndarray  # cell
    rates: np.ndarray  # stage x channel
    amounts: np.ndarray  # channel
    counts: np.ndarray  # channel -> its total since the last output
    parameters: np.ndarray  # place x parameter
    pooled: np.ndarray  # place x compartment -> everyone there
    own: np.ndarray  # place x flow -> the hazard that needs no contact
    spread: np.ndarray  # place x flow -> the hazard that contact with the place brings
    force: np.ndarray  # place x flow -> the hazard from all of its contacts
    place_total: np.ndarray  # place -> events a day
    block_total: np.ndarray  # the same, for blocks of places
    clock: np.ndarray  # the time within an interval, and the last channel to fire
    bits: np.ndarray  # the state of a generator
    counters: np.ndarray  # intervals finished; steps that had to be cut; the flow at fault


DONE, CUT, AT_FAULT = range(3)
