"""MarkovChain: the exact distribution of a model's trajectory in a small population."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from epibayes.arguments import positive
from epibayes.errors import EpibayesError, unknown
from epibayes.model.compartments.catalogue import ModelLike
from epibayes.simulation.analytic.absorption import count_events, mean_passage
from epibayes.simulation.analytic.kolmogorov import evolve
from epibayes.simulation.analytic.sis_solution import as_days
from epibayes.simulation.analytic.state_space import SIMULATE, explore, leading_to
from epibayes.simulation.analytic.structure import Structure
from epibayes.simulation.values_and_initial_state import resolve_setting

_MOST_LOST = 1e-9
_MOST_NUMBERS = 250_000_000


class MarkovChain:
    """A model as a continuous-time Markov chain on the states that it can reach.

    With births the states are cut off, and a result is refused if the chance of passing the
    cut is above 1e-9.

    Args:
        model: a catalogue name, a TOML file or a Model.
        fixed: a value for each parameter.
        population: the number of people.
        initial: people at time 0, by compartment. By default one is infected.

    Raises:
        EpibayesError: if a value is missing, or there are too many states to hold.

    Examples:
        >>> import epibayes as eb
        >>> eb.MarkovChain("sis", {"beta": 0.5, "gamma": 0.25}, population=100)
        MarkovChain of sis, with 101 states
    """

    def __init__(
        self,
        model: ModelLike,
        fixed: Mapping[str, float] | None = None,
        *,
        population: int,
        initial: Mapping[str, int] | None = None,
    ) -> None:
        setting = resolve_setting(model, fixed, population, initial, whole=True)
        self._model, self._structure = setting.model, Structure.of(setting)
        self._space = explore(self._structure)
        self._jumps, self._size = self._space.jumps(), len(self._space.people)

    def __repr__(self) -> str:
        return f"MarkovChain of {self._model.name}, with {self._size:,} states"

    @cached_property
    def states(self) -> pd.DataFrame:
        """A row per state and a column per compartment. Row 0 is the initial state."""
        return pd.DataFrame(self._space.people, columns=self._model.compartments, copy=True)

    @cached_property
    def generator(self) -> sparse.csr_array:
        """Q: the rate a day from the row's state to the column's. Rows sum to 0."""
        return _with_diagonal(self._jumps[:-1, :-1])

    def transition_matrix(self, step: float) -> sparse.csr_array:
        """The chain in discrete time, with at most one event in a step.

        Args:
            step: in days.

        Returns:
            I + Q step.

        Raises:
            EpibayesError: if an event in one step would have a probability above 1.

        Examples:
            >>> import epibayes as eb
            >>> chain = eb.MarkovChain("sir", {"beta": 1, "gamma": 0.5}, population=2)
            >>> float(chain.transition_matrix(0.1)[0, 0])
            0.9
        """
        positive("The step", step, "days")
        fastest = -self.generator.diagonal().min()
        if fastest * step > 1 + 1e-12:
            unit = 10.0 ** (math.floor(-math.log10(fastest)) - 3)
            raise EpibayesError(
                f"A step of {step:g} days gives an event a probability of {fastest * step:.6g}.\n"
                f"The largest step is {math.floor(1 / fastest / unit + 1e-9) * unit:.4g} days."
            )
        return (sparse.eye_array(self._size) + self.generator * float(step)).maximum(0).tocsr()

    def forward(self, times: ArrayLike) -> np.ndarray:
        """Solves the forward Kolmogorov equations.

        Args:
            times: days since time 0.

        Returns:
            The probability of each of the `states`, as time x state.

        Raises:
            EpibayesError: if that would take too long, or births outgrow the states.

        Examples:
            >>> import epibayes as eb
            >>> chain = eb.MarkovChain("sir", {"beta": 1, "gamma": 0.5}, population=2)
            >>> chain.forward([0, 1])[:, 0].round(3).tolist()
            [1.0, 0.368]
        """
        days = as_days(times)
        found = self._room_for(days)
        for row, chances in self._forward(self._jumps, days):
            found[row] = chances
        return found.reshape(*days.shape, self._size)

    def backward(self, times: ArrayLike, target: Mapping[str, int] | ArrayLike) -> np.ndarray:
        """Solves the backward Kolmogorov equations.

        Args:
            times: days since time 0.
            target: a dict such as {"I": 0}, or a mask over `states`. A number per state gives
                that function's expectation.

        Returns:
            The probability of being in `target`, as time x starting state. With births, a start too
            near the cut gives NaN.

        Raises:
            EpibayesError: if that would take too long, or births outgrow the states.

        Examples:
            >>> import epibayes as eb
            >>> chain = eb.MarkovChain("sir", {"beta": 1, "gamma": 0.5}, population=2)
            >>> round(float(chain.backward(1, {"I": 0})[0]), 3)
            0.339
        """
        days, values = as_days(times), self._as_function(target)
        found, scale = self._room_for(days), np.abs(values).max() or 1.0
        start = np.append(values / scale, 0)[:, None]
        if self._jumps[:, [-1]].nnz:
            start = np.column_stack([start, np.arange(self._size + 1) == self._size])
        for row, solved in evolve(_with_diagonal(self._jumps), start, days.ravel(), forward=False):
            lost = solved[:-1, 1:].sum(axis=1)
            self._check_lost(lost[0])
            expected = np.clip(solved[:-1, 0] * scale, values.min(), values.max())
            found[row] = np.where(lost > _MOST_LOST, np.nan, expected)
        return found.reshape(*days.shape, self._size)

    def distribution(self, compartment: str, time: float) -> pd.Series:
        """The distribution of the people in a compartment at one time.

        Args:
            compartment: its name.
            time: days since time 0.

        Returns:
            The probability of each number of people.

        Raises:
            EpibayesError: if there is no such compartment, or as `forward`.

        Examples:
            >>> import epibayes as eb
            >>> chain = eb.MarkovChain("sir", {"beta": 1, "gamma": 0.5}, population=2)
            >>> chain.distribution("S", 1).round(3).tolist()
            [0.316, 0.684]
        """
        people = self._column(compartment)
        if as_days(time).ndim:
            raise EpibayesError("distribution takes one time. For several, use forward(times).")
        fewest = people.min()
        return _series(np.bincount(people - fewest, self.forward(time)), fewest, compartment)

    def final_size(self) -> pd.Series:
        """The distribution of the people ever infected, counting those at time 0.

        Returns:
            The probability of each number of people.

        Raises:
            EpibayesError: if people can be infected again, or new people keep arriving.

        Examples:
            >>> import epibayes as eb
            >>> chain = eb.MarkovChain("sir", {"beta": 1, "gamma": 0.5}, population=2)
            >>> chain.final_size().round(3).to_dict()
            {1: 0.5, 2: 0.5}
        """
        structure = self._structure
        if reason := structure.why_no_final_size():
            raise EpibayesError(
                f"{self._model.name} has no final size: {reason}.\n"
                "Use distribution(compartment, time) or extinction_time(times)."
            )
        counted = np.array([structure.infects(flow) for flow in structure.flows], dtype=bool)
        chances, lost = count_events(self._space, counted)
        self._check_lost(lost)
        first = sum(int(structure.initial[name]) for name in structure.model.infected_people)
        return _series(chances, first, "final_size")

    def extinction_time(self, times: ArrayLike) -> np.ndarray:
        """The distribution of the time until no one is infected.

        Args:
            times: days since time 0.

        Returns:
            The probability that by each time there has been a moment with no one infected.

        Raises:
            EpibayesError: if the model has no infected compartment, or as `forward`.

        Examples:
            >>> import epibayes as eb
            >>> chain = eb.MarkovChain("sir", {"beta": 1, "gamma": 0.5}, population=2)
            >>> chain.extinction_time([1, 50]).round(3).tolist()
            [0.339, 1.0]
        """
        days, (extinct, jumps) = as_days(times), self._until_extinct()
        found = np.empty(days.size)
        for row, chances in self._forward(jumps, days):
            found[row] = min(chances[extinct].sum(), 1)
        return found.reshape(days.shape)[()]

    def mean_extinction_time(self) -> float:
        """The mean time until no one is infected.

        Returns:
            The days; infinite if that may never be.

        Raises:
            EpibayesError: if it cannot be found accurately among so many states.

        Examples:
            >>> import epibayes as eb
            >>> chain = eb.MarkovChain("sir", {"beta": 1, "gamma": 0.5}, population=2)
            >>> round(chain.mean_extinction_time(), 3)
            2.5
        """
        extinct, jumps = self._until_extinct()
        if extinct[0]:
            return 0.0
        start = np.arange(self._size + 1) == 0
        visited = leading_to(jumps.T, start)[:-1] & ~extinct
        if not leading_to(jumps, np.append(extinct, True))[:-1][visited].all():
            return math.inf
        leaving = jumps[np.flatnonzero(visited)]
        inner = leaving[:, np.flatnonzero(visited)]
        ending = leaving @ np.append(extinct, False).astype(float)
        past_cut = leaving[:, [-1]].toarray().ravel()
        costs = np.column_stack([np.ones(len(ending)), past_cut])
        means = mean_passage(inner, ending + past_cut, costs)
        days, lost = means[0]
        if not np.isfinite(days):
            raise EpibayesError(
                "The mean time to extinction is above 1e300 days, too long for a number to hold.\n"
                "In effect the infection stays: see eb.theory for its equilibrium."
            )
        # A path that was cut off might have gone on for as long as any other.
        self._check_lost(lost and max(lost, lost * means[:, 0].max() / days / 1000))
        return float(days)

    def _forward(self, jumps: sparse.csr_array, days: np.ndarray) -> Iterator[tuple[int, Any]]:
        start = (np.arange(self._size + 1) == 0).astype(float)
        for row, chances in evolve(_with_diagonal(jumps), start, days.ravel(), forward=True):
            self._check_lost(chances[-1])
            yield row, np.clip(chances[:-1], 0, 1)

    def _until_extinct(self) -> tuple[np.ndarray, sparse.csr_array]:
        """The states without infection, and the jumps of a chain that stops in them."""
        if not self._model.infected:
            remedy = "Name one with infected=[...]."
            raise EpibayesError(f"{self._model.name} has no infected compartment. {remedy}")
        extinct = self._as_function(dict.fromkeys(self._model.infected, 0)) > 0
        jumps = (sparse.diags_array(np.append(~extinct, False).astype(float)) @ self._jumps).tocsr()
        jumps.eliminate_zeros()
        return extinct, jumps

    def _check_lost(self, lost: float) -> None:
        if not lost <= _MOST_LOST:
            raise EpibayesError(
                f"{self._model.name} has no bound on its states, and outgrows those that are held "
                f"(probability {min(lost, 1):.2g}; {_MOST_LOST:g} is allowed).\n"
                f"Ask for earlier times, or {SIMULATE}."
            )

    def _room_for(self, days: np.ndarray) -> np.ndarray:
        if days.size * self._size > _MOST_NUMBERS:
            raise EpibayesError(
                f"{days.size:,} times of {self._size:,} states are too much to hold.\n"
                f"Ask for at most {_MOST_NUMBERS // self._size:,} times."
            )
        return np.empty((days.size, self._size))

    def _column(self, compartment: str) -> np.ndarray:
        names = self._model.compartments
        if compartment not in names:
            raise unknown(f"compartment of {self._model.name}:", compartment, names)
        return self._space.people[:, names.index(compartment)]

    def _as_function(self, target: Any) -> np.ndarray:
        values = np.array(np.nan)
        with suppress(TypeError, ValueError):
            if not isinstance(target, Mapping):
                values = np.asarray(target, dtype=float)
            elif all(float(n).is_integer() and n >= 0 for n in target.values()):
                values = np.ones(self._size)
        if values.shape != (self._size,) or not np.isfinite(values).all():
            raise EpibayesError(
                f"Cannot read the target {repr(target)[:60]}.\nGive whole people by compartment, "
                f"as in {{'I': 0}}, or a finite value for each of the {self._size:,} states."
            )
        for name, people in target.items() if isinstance(target, Mapping) else ():
            values *= self._column(name) == people
        return values


def _with_diagonal(jumps: sparse.csr_array) -> sparse.csr_array:
    return (jumps - sparse.diags_array(jumps.sum(axis=1))).tocsr()


def _series(chances: np.ndarray, first: int, name: str) -> pd.Series:
    index = pd.RangeIndex(first, first + len(chances), name=name)
    return pd.Series(chances, index=index, name="probability")
