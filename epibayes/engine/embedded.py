"""The embedded engine. This is the only module that talks to stanli."""

import io
import re
import warnings
from collections.abc import Mapping
from contextlib import nullcontext, redirect_stdout, suppress
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import stanli

from epibayes.engine.program import Program
from epibayes.engine.sampling import Chains, Plan, SamplerFailed, collect
from epibayes.engine.solver import Solver
from epibayes.errors import EpibayesError
from epibayes.machine import cores
from epibayes.progress import Progress


class Density:
    """The log posterior density on the unconstrained scale, with all of its constants."""

    def __init__(self, program: Program, solver: Solver, periods: int | None = None) -> None:
        self._source = {"mir": _translate(program.code), "data": program.data(solver, periods)}

    @cached_property
    def _bridge(self) -> Any:
        return stanli.bridgestan_model(**self._source)

    @cached_property
    def _native(self) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # notes on stanli's own speed
            return stanli.Model(**self._source)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The density at each row; -inf where the model cannot be solved."""
        values = np.empty(len(points))
        for row, point in enumerate(np.ascontiguousarray(points, dtype=float)):
            try:
                values[row] = self._bridge.log_density(point)
            except RuntimeError:
                values[row] = -np.inf
        return np.where(np.isfinite(values), values, -np.inf)

    def gradient(self, point: np.ndarray) -> np.ndarray:
        try:
            return self._bridge.log_density_gradient(np.ascontiguousarray(point, dtype=float))[1]
        except RuntimeError:
            return np.full(len(point), np.nan)

    def with_gradients(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The density and its gradient at each row; NaN where the model cannot be solved."""
        values, gradients = np.full(len(points), np.nan), np.full(points.shape, np.nan)
        for row, point in enumerate(np.ascontiguousarray(points, dtype=float)):
            with suppress(RuntimeError):
                values[row], gradients[row] = self._bridge.log_density_gradient(point)
        return values, gradients

    def values_at(self, point: np.ndarray, program: Program) -> dict[str, float]:
        """What a draw at this point would hold."""
        row = self._bridge.param_constrain(
            point.copy(), include_tp=True, include_gq=True, rng=self._bridge.new_rng(1)
        )
        columns = self._bridge.param_names(include_tp=True, include_gq=True)
        places = {k: v.replace("[", ".").rstrip("]") for k, v in program.parameter_names.items()}
        return {name: float(row[columns.index(column)]) for name, column in places.items()}

    def climb(self, start: np.ndarray, iterations: int) -> tuple[np.ndarray, float]:
        """Where Stan's L-BFGS gets to, and the density there."""
        start = self._off_the_cliff(start)
        try:
            top = self._native.optimize(init=start, iter=iterations)
        except RuntimeError:
            return start, float(self(start[None])[0])
        return top.unconstrained, top.lp if np.isfinite(top.lp) else -np.inf

    def _off_the_cliff(self, point: np.ndarray) -> np.ndarray:
        """Short steps uphill. L-BFGS first leaps a thousandth of the gradient, which from a
        steep start lands on rates so absurd that one climb can take half a minute."""
        step, slope = 0.5, self.gradient(point)
        for _ in range(40):
            if step < 0.01 or not 2000 < np.linalg.norm(slope) < np.inf:
                break
            tried = point + step * slope / np.linalg.norm(slope)
            if self(tried[None])[0] > self(point[None])[0]:
                point, slope = tried, self.gradient(tried)
            else:
                step /= 2
        return point


def solves_within(program: Program, solver: Solver, point: np.ndarray) -> bool:
    """Whether the solver gets from time 0 to the end of the series in its `max_steps`."""
    model = stanli.bridgestan_model(
        mir=_translate(program.code), data=program.last_day_data(solver)
    )
    try:
        return bool(np.isfinite(model.log_density_gradient(point.copy())[0]))
    except RuntimeError:
        return False


def sample(program: Program, solver: Solver, plan: Plan, progress: Progress) -> Chains:
    # stanli reports progress only by printing it.
    listening = redirect_stdout(_ProgressReader(progress)) if progress.shown else nullcontext()
    try:
        with listening:
            run = Density(program, solver)._native.sample(
                chains=len(plan.starts),
                parallel_chains=min(len(plan.starts), cores()),
                seed=plan.seed,
                inits=plan.starts,
                metric="dense_e",
                inv_metric=plan.covariance,
                warmup=plan.warmup,
                samples=plan.draws,
                step_size=plan.step_size,
                adapt_engaged=plan.adapt_delta is not None,
                delta=plan.adapt_delta or 0.8,
                max_depth=plan.max_depth,
                refresh=25 * progress.shown,
            )
    except RuntimeError as error:
        raise SamplerFailed(str(error)) from None

    def column(name: str) -> np.ndarray:
        if name in stanli.SAMPLER_COLUMNS:
            return run.sampler_stats[:, :, stanli.SAMPLER_COLUMNS.index(name)]
        return np.ascontiguousarray(run.draws(name))

    return collect(column, program)


def mixing(draws: Mapping[str, np.ndarray]) -> dict[str, dict[str, float]]:
    """Rank-normalised R-hat and effective sample sizes, by Stan's own estimators."""
    columns = np.stack(list(draws.values()), axis=-1)
    names = [f"x{k}" for k in range(len(draws))]
    summary = stanli.Fit(names, columns, None, max_depth=0, seed=0).summary()
    return {
        name: {key: float(getattr(summary, key)[k]) for key in ("r_hat", "ess_bulk", "ess_tail")}
        for k, name in enumerate(draws)
    }


@lru_cache(maxsize=64)
def _translate(code: str) -> str:
    try:
        return stanli.stan_to_mir(code)
    except RuntimeError as error:
        raise EpibayesError(
            f"Stan refused the program made from this model: {str(error).strip().splitlines()[-1]}"
            "\nIf that is about one of the model's names, choose another."
        ) from None


class _ProgressReader(io.StringIO):
    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._reached: dict[str, int] = {}

    def write(self, text: str) -> int:
        if line := re.search(r"Chain \[(\d+)\] Iteration: *(\d+)", text):
            self._reached[line[1]] = int(line[2])
            self._progress.reach(sum(self._reached.values()))
        return len(text)
