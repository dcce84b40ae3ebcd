"""One chain of the compiled sampler: its arrays, and its tuning."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from epibayes.inference.events.initial_values import starting_times
from epibayes.inference.events.kernels import layout, sweeps, timeline
from epibayes.inference.events.kernels.layout import REMOVAL, Formula, Outbreak
from epibayes.inference.events.kernels.parameters import FAMILIES, OPERATIONS
from epibayes.model.expression import Expression, Operation, evaluate
from epibayes.model.priors import Prior

_JOINT_STEPS = 3  # in a sweep, for each parameter
_MOST_JOINT_STEPS = 12


class Chain:
    """`rates` are those of the layout, in the names of `priors`. `place`, from 0 to 1, spreads the
    starts: from short waits and periods to long ones."""

    def __init__(
        self,
        data: Outbreak,
        priors: Mapping[str, Prior],
        rates: Sequence[Expression],
        imports: bool,
        place: float,
        rng: np.random.Generator,
    ) -> None:
        self._data, self._rng, self._formula = data, rng, _formula(priors, rates)
        values = {name: prior.quantile(0.95 - 0.9 * place) for name, prior in priors.items()}
        point = np.array([prior.unconstrain(values[name]) for name, prior in priors.items()])
        with np.errstate(all="ignore"):
            period = np.nan_to_num(np.divide(1.0, evaluate(rates[REMOVAL], values)), nan=1.0)
        days = data.edges[-1] - data.edges[0]
        period = float(np.clip(period, days / 1000, days))
        times = starting_times(data, 4 ** (place - 0.5), period, imports, rng)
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
            arrays = (self._data, self._formula, self._state, self._path, self._line)
            seed = int(self._rng.integers(2**32))
            first = sweeps.run(*arrays, self._tuning, seed, (first, last), self.draws)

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
        ends, exposure = np.empty(phases, np.int64), np.empty((phases, layout.RATES))
        self._path = layout.Trajectory(infections, removals, spare, levels, ends, exposure)
        fill = int(np.clip(math.sqrt(len(self._data.known)) / 2, 8, layout.ROOM // 2))
        buckets = 2 * size // fill + phases + 1
        self._line = layout.Timeline(
            fill,
            np.zeros(1, np.int64),
            np.empty(buckets + 1),
            np.empty(buckets, np.int64),
            np.empty(buckets, np.int64),
            np.empty((buckets, layout.ROOM)),
            np.empty((buckets, layout.ROOM), np.int8),
            np.empty((buckets, layout.ROOM)),
            np.empty((buckets, timeline.SUMS)),
        )


def _formula(priors: Mapping[str, Prior], rates: Sequence[Expression]) -> Formula:
    def postfix(expression: Expression) -> list[tuple[str, float]]:
        if isinstance(expression, Operation):
            steps = [step for operand in expression.operands for step in postfix(operand)]
            return [*steps, (expression.operator, 0.0)]
        if isinstance(expression, str):
            return [("parameter", list(priors).index(expression))]
        return [("number", expression)]

    steps = [step for rate in rates for step in postfix(rate)]
    table = [
        [FAMILIES.index(prior.family), prior.lower, prior.upper, *prior.arguments, 0, 0][:6]
        for prior in priors.values()
    ]
    return Formula(
        np.array(table, dtype=float),
        np.array([OPERATIONS.index(name) for name, _ in steps]),
        np.array([operand for _, operand in steps], dtype=float),
    )
