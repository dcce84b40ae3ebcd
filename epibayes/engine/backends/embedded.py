"""The embedded engine. This is the only module that talks to stanli."""

import ctypes
import re
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from typing import Any

import bridgestan
import numpy as np
import stanli

from epibayes.engine.backends.sampling import Chains, Plan, SamplerFailed, collect
from epibayes.engine.backends.threads import in_turn, stopped_at_exit
from epibayes.engine.codegen.program import Program
from epibayes.engine.solver import SolverSettings
from epibayes.errors import EpibayesError
from epibayes.machine import cores
from epibayes.progress import Progress

_THREAD = threading.local()


class Density:
    """The log posterior density on the unconstrained scale, with all of its constants."""

    def __init__(
        self, program: Program, solver: SolverSettings, periods: int | None = None
    ) -> None:
        source = _translate(program.code), program.data(solver, periods)
        # Each is built when it is first called for.
        self._bridge = cache(lambda: _bridge_model(*source))
        self._native = cache(lambda: _native_model(*source))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The density at each row; -inf where the model cannot be solved."""
        values = np.empty(len(points))
        for row, point in enumerate(np.ascontiguousarray(points, dtype=float)):
            try:
                values[row] = self._bridge().log_density(point)
            except RuntimeError:
                values[row] = -np.inf
        return np.where(np.isfinite(values), values, -np.inf)

    def gradient(self, point: np.ndarray) -> np.ndarray:
        try:
            return self._bridge().log_density_gradient(np.ascontiguousarray(point, dtype=float))[1]
        except RuntimeError:
            return np.full(len(point), np.nan)

    def with_gradients(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The density and its gradient at each row; NaN where the model cannot be solved."""
        values, gradients = np.full(len(points), np.nan), np.full(points.shape, np.nan)
        for row, point in enumerate(np.ascontiguousarray(points, dtype=float)):
            with suppress(RuntimeError):
                values[row], gradients[row] = self._bridge().log_density_gradient(point)
        return values, gradients

    def values_at(self, point: np.ndarray, program: Program) -> dict[str, float]:
        """What a draw at this point would hold."""
        row = self._bridge().param_constrain(
            point.copy(), include_tp=True, include_gq=True, rng=self._bridge().new_rng(1)
        )
        columns = self._bridge().param_names(include_tp=True, include_gq=True)
        places = {k: v.replace("[", ".").rstrip("]") for k, v in program.parameter_names.items()}
        return {name: float(row[columns.index(column)]) for name, column in places.items()}

    def optimise(self, start: np.ndarray, iterations: int) -> tuple[np.ndarray, float]:
        """Where Stan's L-BFGS gets to, and the density there."""
        start = self._off_the_cliff(start)
        try:
            model = self._native()
            top = _with_autodiff_stack(lambda: model.optimize(init=start, iter=iterations))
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


def solves_within(program: Program, solver: SolverSettings, point: np.ndarray) -> bool:
    """Whether the solver gets from time 0 to the end of the series in its `max_steps`."""
    model = _bridge_model(_translate(program.code), program.last_day_data(solver))
    try:
        return bool(np.isfinite(model.log_density_gradient(point.copy())[0]))
    except RuntimeError:
        return False


def sample(program: Program, solver: SolverSettings, plan: Plan, progress: Progress) -> Chains:
    try:
        with _listening(progress):
            model = Density(program, solver)._native()
            run = model.sample(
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
                refresh=25 if progress.is_followed else 0,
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
        with in_turn():
            return stanli.stan_to_mir(code)
    except RuntimeError as error:
        raise EpibayesError(
            f"Stan refused the program made from this model: {str(error).strip().splitlines()[-1]}"
            "\nIf that is about one of the model's names, choose another."
        ) from None


def _bridge_model(mir: str, data: Mapping[str, Any]) -> Any:
    # Without this flag, Windows downloads BridgeStan's source, for DLLs that stanli does not use.
    with in_turn():
        theirs, bridgestan.compile.WINDOWS_PATH_SET = bridgestan.compile.WINDOWS_PATH_SET, True
        try:
            return stanli.bridgestan_model(mir=mir, data=data, capture_stan_prints=False)
        finally:
            bridgestan.compile.WINDOWS_PATH_SET = theirs


def _native_model(mir: str, data: Mapping[str, Any]) -> Any:
    with in_turn():
        # Notes on stanli's own speed. catch_warnings would undo the filters of other threads.
        warnings.filterwarnings("ignore", category=RuntimeWarning, module=re.escape(__name__))
        return stanli.Model(mir=mir, data=data)


def _with_autodiff_stack(work: Callable[[], Any]) -> Any:
    """Stan Math crashes on a thread with no autodiff stack, and only the one that loaded stanli
    keeps one. stanli lends one for each of its calls, but for `optimize`. So the work is done
    within such a call: from the print statement of a program that does nothing else."""
    outcome: Future[Any] = Future()
    with in_turn():
        lender, _THREAD.job = _lender(), (work, outcome)
        try:
            while not outcome.done():  # any other BridgeStan model may take the callback away
                lender.stanlib.bs_set_print_callback(_on_stan_print, None)
                lender.log_density(np.zeros(1))
        finally:
            del _THREAD.job
    return outcome.result()


@cache
def _lender() -> Any:
    return _bridge_model(_translate("parameters { real x; } model { print(x); target += x; }"), {})


@bridgestan.model.c_print_callback
def _on_stan_print(text: Any, length: int) -> None:
    if not hasattr(_THREAD, "job"):
        print(ctypes.string_at(text, length).decode(), end="")
        return
    work, outcome = _THREAD.job
    try:
        outcome.set_result(work())
    except BaseException as error:  # ctypes would swallow it, even Ctrl-C
        outcome.set_exception(error)


@contextmanager
def _listening(progress: Progress) -> Iterator[None]:
    _THREAD.listener = progress, {}
    try:
        yield
    finally:
        del _THREAD.listener


def _print(*words: Any, **options: Any) -> None:
    """stanli reports progress only by printing it, and sys.stdout belongs to every thread."""
    if not hasattr(_THREAD, "listener"):
        print(*words, **options)
    elif line := re.match(r"Chain \[(\d+)\] Iteration: *(\d+)", "".join(words)):
        progress, reached = _THREAD.listener
        reached[line[1]] = int(line[2])
        progress.reach(sum(reached.values()))


class _Watch(stanli._InterruptWatch):
    """stanli wraps each run in this, and stops the run once it is tripped."""

    def __enter__(self) -> Any:
        self._guard = stopped_at_exit(lambda: setattr(self, "tripped", True))
        self._guard.__enter__()
        return super().__enter__()

    def __exit__(self, *error: Any) -> None:
        super().__exit__(*error)
        self._guard.__exit__(*error)


stanli.print, stanli._InterruptWatch = _print, _Watch
