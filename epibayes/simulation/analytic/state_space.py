"""The states that a model can reach, and the jumps between them."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from epibayes.errors import EpibayesError
from epibayes.model.compartments.flows import POPULATION
from epibayes.simulation.analytic.structure import Structure
from epibayes.simulation.values_and_initial_state import bad_rate

MOST_STATES = 2_000_000
_MOST_CELLS = 40_000_000  # states x (compartments + flows)
SIMULATE = "simulate it (eb.simulate with method='gillespie')"


@dataclass(frozen=True, eq=False)
class StateSpace:
    """State 0 is the initial one. The index after the last stands for all that were cut off."""

    people: np.ndarray  # state x compartment
    rates: np.ndarray  # flow x state
    targets: np.ndarray  # flow x state

    def jumps(self) -> sparse.csr_array:
        """Rates from row to column, with a last row and column for the states cut off."""
        flow, state = np.nonzero(self.rates > 0)
        entries = self.rates[flow, state], (state.astype(np.int32), self.targets[flow, state])
        return sparse.csr_array(entries, shape=(len(self.people) + 1,) * 2)


def explore(structure: Structure) -> StateSpace:
    """Lists the candidates first: a search from state to state would find out too late that
    there are too many, and would need a round for each person."""
    names = structure.model.compartments
    lattice = _Lattice(structure)
    people, size = lattice.people, len(lattice.people)
    rates = structure.rates(dict(zip(names, people.T.astype(float), strict=True)))
    rates[((structure.effects() < 0) @ (people.T == 0))] = 0  # no one leaves an empty compartment
    targets = np.empty(rates.shape, dtype=np.int32)
    for row, effect in enumerate(structure.effects()):
        targets[row] = lattice.find(people + effect)

    start = lattice.find(np.array([[int(structure.initial[name]) for name in names]]))[0]
    jumps = StateSpace(people, rates, targets).jumps()
    kept = breadth_first_order(jumps, start, return_predecessors=False)
    kept = kept[kept < size]
    people, rates = people[kept], rates[:, kept]
    if np.any(wrong := ~((rates >= 0) & (rates < np.inf))):
        state, flow = np.argwhere(wrong.T)[0]
        where = ", ".join(f"{c} = {n}" for c, n in zip(names, people[state], strict=True))
        raise bad_rate(structure.setting, structure.flows[flow].name, f"at {where}")
    renumbered = np.full(size + 1, len(kept), dtype=np.int32)
    renumbered[kept] = np.arange(len(kept))
    return StateSpace(people, rates, renumbered[targets[:, kept]])


def leading_to(jumps: sparse.csr_array, goal: np.ndarray) -> np.ndarray:
    """Which states are in the goal, or can reach it."""
    size = len(goal)
    to_goal = sparse.csr_array(goal[None, :].astype(float))
    backwards = sparse.vstack([jumps.T, to_goal], format="csr")
    backwards.resize((size + 1, size + 1))
    return np.isin(np.arange(size), breadth_first_order(backwards, size, return_predecessors=False))


class _Lattice:
    """Every way to share out each group's people, as a tree with a level per compartment."""

    def __init__(self, structure: Structure) -> None:
        names, flows = structure.model.compartments, structure.flows
        most = min(MOST_STATES, _MOST_CELLS // (len(names) + len(flows)))
        self.levels: list[tuple[int, np.ndarray, np.ndarray, np.ndarray]] = []
        self.people = np.zeros((1, len(names)), dtype=np.int64)
        for group in structure.groups():
            fewest, total, room = _limits(structure, group)
            for name in sorted(group, key=room.__getitem__):
                own, placed = room.pop(name), self.people[:, [names.index(c) for c in group]].sum(1)
                low = np.maximum(fewest - placed - min(sum(room.values()), fewest), 0)
                counts = np.minimum(total - placed, own) - low + 1
                if counts.sum(dtype=float) > most:
                    raise EpibayesError(
                        f"The Markov chain of {structure.model.name} with "
                        f"{structure.constants[POPULATION]:,.0f} people needs more than {most:,} "
                        f"states, too many to hold.\nLower the population, or {SIMULATE}. "
                        "eb.theory works at any size."
                    )
                first = np.cumsum(counts) - counts
                self.levels.append((names.index(name), low, counts, first))
                self.people = np.repeat(self.people, counts, axis=0)
                shift = np.repeat(low - first, counts)
                self.people[:, names.index(name)] = np.arange(len(shift)) + shift

    def find(self, people: np.ndarray) -> np.ndarray:
        """The index of each state, or the number of states if it is not one of them."""
        index, inside = np.zeros(len(people), dtype=np.int64), np.ones(len(people), dtype=bool)
        for column, low, counts, first in self.levels:
            offset = people[:, column] - low[index]
            inside &= (offset >= 0) & (offset < counts[index])
            index = np.where(inside, first[index] + offset, 0)
        return np.where(inside, index, len(self.people))


def _limits(structure: Structure, group: list[str]) -> tuple[int, int, dict[str, int]]:
    """The fewest and the most people in a group, and the most in each of its compartments."""
    start = {name: int(structure.initial[name]) for name in group}
    total = sum(start.values())
    leaks = any(flow.source in group and not flow.target for flow in structure.flows)
    fewest = 0 if leaks else total
    entries = [f.target for f in structure.flows if f.target in group and not f.source]
    if entries:
        # Births and deaths in balance give a Poisson total. What passes this is counted as lost.
        usual = max(structure.constants[POPULATION], total)  # a reservoir may start above N
        total = math.ceil(usual + 8 * math.sqrt(usual) + 10)
    reach = {name: structure.downstream([name]) for name in group}
    room = {name: sum(n for other, n in start.items() if name in reach[other]) for name in group}
    return fewest, total, room | dict.fromkeys(structure.downstream(entries), total)
