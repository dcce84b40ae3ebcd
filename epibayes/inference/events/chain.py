"""One chain of the compiled sampler: its initial values, its arrays and its tuning."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from epibayes.inference.events.kernels import layout, parameters, sweeps, timeline, trajectory
from epibayes.inference.events.kernels.layout import Outbreak
from epibayes.inference.events.kernels.parameters import RATES, REMOVAL, Formula
from epibayes.inference.events.line_list import first_without_source
from epibayes.model.expression import Expression, Operation, evaluate
from epibayes.model.phased_model import PhasedModel

Rates = Sequence[Expression]
_JOINT_STEPS = 3  # in a sweep, for each parameter
_MOST_JOINT_STEPS = 12


class Chain:
    """`rates` are each phase's `Sir.rates`, in the free parameters' labels. `place`, from 0 to 1,
    spreads the starts: from short waits and periods to long ones."""

    def __init__(
        self, data: Outbreak, phased: PhasedModel, rates: Rates, place: float, rng: Generator
    ) -> None:
        priors, imports = phased.priors, phased.model.has_imports
        self._data, self._rng, self._formula = data, rng, _formula(phased, rates)
        values = {name: prior.quantile(0.95 - 0.9 * place) for name, prior in priors.items()}
        point = np.array([prior.unconstrain(values[name]) for name, prior in priors.items()])
        with np.errstate(all="ignore"):
            period = np.nan_to_num(np.divide(1.0, evaluate(rates[REMOVAL], values)), nan=1.0)
        days = data.edges[-1] - data.edges[0]
        period = float(np.clip(period, days / 1000, days))
        times = _starting_times(data, 4 ** (place - 0.5), period, imports, rng)
        stack = np.zeros(len(rates) + len(self._formula.operations) + len(priors))
        cases, point = np.array([len(data.known)]), np.clip(point, -30, 30)
        self._state = layout.State(point, stack, *times, cases, point.copy(), np.empty(0))

        unrecorded = np.mean((data.known.gone < np.inf) & (data.known.gone_by == np.inf))
        steps = min(_JOINT_STEPS * len(priors), _MOST_JOINT_STEPS) if unrecorded > 0.25 else 0
        shape = np.eye(len(priors)) / math.sqrt(len(data.known))
        self._tuning = sweeps.Tuning(1, 20 if data.wait else 0, steps, shape)
        self._make_room()

    @property
    def work(self) -> int:
        """Updates in a sweep, roughly. A joint step costs about a tenth of one for each case."""
        cases = int(self._state.cases[0]) + 10
        return cases + cases * self._tuning.joint_steps // 10 + self._tuning.attempts

    def begin(self, draws: int, thin: int) -> None:
        days = math.ceil(self._data.edges[-1] - self._data.edges[0] - 1e-6)
        points, daily = np.empty((draws, len(self._state.point))), (draws, max(days, 1))
        counts = np.empty(daily, np.int32)
        self.draws = sweeps.Draws(points, np.empty(draws, np.int64), counts, np.empty(daily))
        self._tuning = self._tuning._replace(thin=thin)

    def advance(self, first: int, last: int) -> None:
        """Makes these sweeps, counted since `begin`."""
        while first < last:
            self._make_room()
            arrays = (self._data, self._state, self._path, self._line)
            seed = int(self._rng.integers(2**32))
            first = sweeps.run(arrays, self._formula, self._tuning, seed, (first, last), self.draws)

    def adapt(self) -> None:
        """Tunes to the later half of the draws, which are then of no further use."""
        half = len(self.draws.points) // 2
        covariance = np.atleast_2d(np.cov(self.draws.points[half:].T))
        covariance += np.diag(0.01 * np.diag(covariance) + 1e-12)
        attempts = int(20 + 4 * self.draws.unlisted[half:].mean()) if self._data.wait else 0
        shape = np.ascontiguousarray(np.linalg.cholesky(covariance))
        self._tuning = self._tuning._replace(attempts=attempts, shape=shape)

    def _make_room(self) -> None:
        state, phases = self._state, len(self._data.edges) - 1
        needed = int(state.cases[0]) + self._tuning.attempts + 1
        if needed <= len(state.stretched):
            return
        size = needed + needed // 4
        infected, removed = np.resize(state.infected, size), np.resize(state.removed, size)
        self._state = state._replace(infected=infected, removed=removed, stretched=np.empty(size))
        infections, removals, spare, levels = np.empty((4, size + 1))
        ends, exposure = np.empty(phases, np.int64), np.empty((phases, RATES))
        self._path = trajectory.Trajectory(infections, removals, spare, levels, ends, exposure)
        fill = int(np.clip(math.sqrt(len(self._data.known)) / 2, 8, timeline.ROOM // 2))
        buckets = 2 * size // fill + phases + 1
        edges, sums = np.empty(buckets + 1), np.empty((buckets, timeline.SUMS))
        used, (phase, held) = np.zeros(1, np.int64), np.empty((2, buckets), np.int64)
        times, rises = np.empty((2, buckets, timeline.ROOM))
        signs = np.empty(times.shape, np.int8)
        self._line = timeline.Timeline(fill, used, edges, phase, held, times, signs, rises, sums)


def _formula(phased: PhasedModel, rates: Rates) -> Formula:
    def postfix(expression: Expression) -> list[tuple[str, float]]:
        if isinstance(expression, Operation):
            steps = [step for operand in expression.operands for step in postfix(operand)]
            return [*steps, (expression.operator, 0.0)]
        if isinstance(expression, str):
            return [("parameter", list(phased.priors).index(expression))]
        return [("number", expression)]

    names, operands = zip(*(step for rate in rates for step in postfix(rate)), strict=True)
    operations = np.array([*map(parameters.OPERATIONS.index, names)])
    priors, code = phased.priors.values(), parameters.FAMILIES.index
    table = [[code(p.family), p.lower, p.upper, *p.arguments, 0, 0][:6] for p in priors]
    return Formula(np.array(table, dtype=float), operations, np.array(operands, dtype=float))


def _starting_times(
    data: Outbreak, stretch: float, period: float, imports: bool, rng: Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Times of infection and removal that the records allow, and in which everyone has a source.

    The waits are `stretch` times their means; unrecorded infectious periods average `period`.
    """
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
    if first_without_source(data, infected, removed) is None:
        return infected, removed
    share = 1e-6 * rng.random((2, size))
    with np.errstate(invalid="ignore"):
        late = np.where(gone_by < np.inf, gone_by - share[1] * (gone_by - gone), np.inf)
    late = np.where((gone < np.inf) & (late == np.inf), data.edges[-1] + period * share[1], late)
    return earliest + share[0] * (latest - earliest), late


def _join(data: Outbreak, infected: np.ndarray, removed: np.ndarray, rng: Generator) -> None:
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
