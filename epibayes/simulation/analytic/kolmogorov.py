"""exp(Q t) v for a sparse generator Q, and the sparse factors that it needs."""

import math
from collections.abc import Callable, Iterator
from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from epibayes.errors import EpibayesError
from epibayes.simulation.analytic.state_space import SIMULATE

Advance = Callable[[np.ndarray, float], np.ndarray]

_MOST_EVENTS = 1e9  # rounding in the diagonal costs 1e-16 an event
_MOST_WORK = 3e11  # multiplications: some minutes
_STEP_ERROR = 1e-9  # of a whole step; the two halves that are kept are far better


class Elimination:
    """An order of the states in which a matrix is cheap to factor, and how cheap."""

    def __init__(self, matrix: csr_array) -> None:
        size = matrix.shape[0]
        rows, columns = matrix.nonzero()
        count, labels = connected_components(matrix, connection="strong")
        self.acyclic = count == size and bool(np.all(labels[rows] >= labels[columns]))
        self.order = np.argsort(labels) if self.acyclic else reverse_cuthill_mckee(matrix)
        self.place = place = np.argsort(self.order)
        self.band = int(np.abs(place[rows] - place[columns]).max(initial=0))
        self.entries = matrix.nnz if self.acyclic else size * min(2 * self.band + 1, 100)
        self.feasible = self.acyclic or size * self.band <= 1.5e8

    def arranged(self, matrix: csr_array) -> csr_array:
        return matrix[self.order][:, self.order]

    def factor(self, arranged: csr_array) -> Any:
        """The diagonal dominates, so no pivoting is needed, and it would spoil the order."""
        ordering = "NATURAL" if self.acyclic or self.band < 10 else "MMD_AT_PLUS_A"
        options = {"SymmetricMode": True}
        return splu(arranged.tocsc(), ordering, 0.0, relax=1, panel_size=1, options=options)


def evolve(
    generator: csr_array, start: np.ndarray, times: np.ndarray, *, forward: bool
) -> Iterator[tuple[int, np.ndarray]]:
    """Each time's position in `times` and the solution then, from early to late.

    `start` is a distribution, or for the backward equations a function between -1 and 1.
    """
    fastest, last = float(-generator.diagonal().min()), float(times.max(initial=0))
    if fastest * last > _MOST_EVENTS:
        raise EpibayesError(
            f"Day {last:g} is too far ahead to solve for accurately.\n"
            f"Keep to {_MOST_EVENTS / fastest:.2g} days, or use final_size or mean_extinction_time."
        )
    matrix = generator.T.tocsr() if forward else generator
    advance = _cheaper_method(matrix, fastest, times, norm=1 if forward else np.inf)
    now, vector = 0.0, start
    for position in np.argsort(times):
        if times[position] > now and fastest:
            vector, now = advance(vector, times[position] - now), times[position]
        yield int(position), vector


def _cheaper_method(matrix: csr_array, fastest: float, times: np.ndarray, norm: float) -> Advance:
    spans = np.diff(np.sort(times), prepend=0)
    events = fastest * spans
    explicit = np.sum(events + 8 * np.sqrt(events) + 10) * (matrix.nnz + 5000)
    if explicit > 1e8 and (elimination := Elimination(matrix)).feasible:
        kinds = len(np.unique(spans.astype(np.float32)))
        implicit = (100 * len(times) + 600 * kinds + 5000) * (elimination.entries + 2000)
        if implicit < min(explicit, _MOST_WORK):
            return _implicit(matrix, elimination, fastest, norm)
    if explicit > _MOST_WORK:
        raise EpibayesError(
            f"Solving for {matrix.shape[0] - 1:,} states up to day {times.max():g} would take too "
            f"long.\nAsk for fewer or earlier times, lower the population, or {SIMULATE}."
        )
    return _uniformised(matrix, fastest or 1.0)


def _uniformised(matrix: csr_array, fastest: float) -> Advance:
    """A Poisson number of steps of a discrete chain. The work grows with the fastest rate."""
    step = (eye_array(matrix.shape[0]) + matrix / fastest).tocsr()

    def advance(vector: np.ndarray, span: float) -> np.ndarray:
        mean = fastest * span
        counts = np.arange(1, math.ceil(mean + 8 * math.sqrt(mean) + 15))
        log_weights = np.append(0, np.cumsum(np.log(mean / counts)))
        weights = np.exp(log_weights - log_weights.max())
        total = np.zeros_like(vector)
        for count, weight in enumerate(weights / weights.sum()):
            if weight > 1e-20:
                total += weight * vector
            vector = step @ vector
            if count % 16 == 0:
                vector[np.abs(vector) < 1e-200] = 0  # subnormal numbers are slow
        return total

    return advance


def _implicit(matrix: csr_array, elimination: Elimination, fastest: float, norm: float) -> Advance:
    """Steps of a rational approximation to exp, each checked against two of half the length."""
    arranged, identity = elimination.arranged(matrix), eye_array(matrix.shape[0])
    poles, residues = _pade()
    longest = 64 / fastest

    @lru_cache(maxsize=3)
    def factors(length: float) -> list[Any]:
        return [elimination.factor(length * arranged - pole * identity) for pole in poles]

    def step(vector: np.ndarray, length: float) -> np.ndarray:
        # Rounded, so that an even grid of times reuses its factors.
        pairs = zip(residues, factors(float(f"{length:.12g}")), strict=True)
        lifted = vector + 1e-200j  # keeps the far tails from becoming subnormal, which is slow
        return np.sum([2 * (residue * lu.solve(lifted)).real for residue, lu in pairs], axis=0)

    def advance(given: np.ndarray, span: float) -> np.ndarray:
        nonlocal longest
        vector = given[elimination.order]
        left = 2 ** max(math.ceil(math.log2(span / longest) - 1e-9), 0)
        length = span / left
        while left:
            halves = step(step(vector, length / 2), length / 2)
            error = np.linalg.norm(halves - step(vector, length), norm, axis=0).max()
            if error > _STEP_ERROR + 1e-15 * fastest * length:
                left, length = 2 * left, length / 2
                longest = length
                continue
            vector, left = halves, left - 1
            if error < _STEP_ERROR / 200 + 1e-16 * fastest * length:
                longest = max(longest, 2 * length)
                if left and left % 2 == 0:
                    left, length = left // 2, 2 * length
        return vector[elimination.place]

    return advance


@cache
def _pade() -> tuple[np.ndarray, np.ndarray]:
    """exp's (5, 6) Pade approximant as partial fractions, one of each conjugate pair."""

    def polynomial(degree: int, sign: int) -> np.polynomial.Polynomial:
        terms = [sign**k * math.comb(degree, k) / math.perm(11, k) for k in range(degree + 1)]
        return np.polynomial.Polynomial(terms)

    above, below = polynomial(5, 1), polynomial(6, -1)
    poles = below.roots()
    poles = poles[poles.imag > 0]
    residues = above(poles) / below.deriv()(poles)
    return poles, residues / (-2 * residues / poles).real.sum()  # so that exp(0) is 1
