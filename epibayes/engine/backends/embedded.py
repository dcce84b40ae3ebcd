"""The embedded engine. This is the only module that talks to stanli."""

import ctypes
import re
import threading
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any, NamedTuple

import bridgestan
import numpy as np
import stanli

from epibayes.engine.backends.sampling import Chains, Plan, SamplerFailed, StanProgram, collect
from epibayes.engine.backends.threads import in_turn, stopped_at_exit
from epibayes.errors import EpibayesError
from epibayes.machine import cores
from epibayes.progress import Progress

_THREAD = threading.local()


class Optimum(NamedTuple):
    point: np.ndarray
    log_density: float


class Density:
    """The log posterior density on the unconstrained scale, with all of its constants."""

    def __init__(self, code: str, data: Mapping[str, Any]) -> None:
        source = _translate(code), data
        # Each is built when it is first called for.
        self._bridge = cache(lambda: _bridge_model(*source))
        self._native = cache(lambda: _native_model(*source))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The density at each row; -inf where the model cannot be solved."""
        values = np.full(len(points), -np.inf)
        for row, point in enumerate(np.ascontiguousarray(points, dtype=float)):
            with suppress(RuntimeError):
                values[row] = self._bridge().log_density(point)
        return np.where(np.isfinite(values), values, -np.inf)

    def best_of(self, points: np.ndarray) -> np.ndarray:
        return points[self(points).argmax()]

    def gradient(self, point: np.ndarray) -> np.ndarray:
        return self.with_gradients(point[None])[1][0]

    def with_gradients(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The density and its gradient at each row; NaN where the model cannot be solved."""
        values, gradients = np.full(len(points), np.nan), np.full(points.shape, np.nan)
        for row, point in enumerate(np.ascontiguousarray(points, dtype=float)):
            with suppress(RuntimeError):
                values[row], gradients[row] = self._bridge().log_density_gradient(point)
        return values, gradients

    def where_finite(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The points at which the model can be solved, with their densities and gradients."""
        values, gradients = self.with_gradients(points)
        solved = np.isfinite(values) & np.isfinite(gradients).all(axis=1)
        return points[solved], values[solved], gradients[solved]

    def values_at(self, point: np.ndarray, stan_names: Mapping[str, str]) -> dict[str, float]:
        """What a draw at this point would hold, for a program's `parameter_names`."""
        model, everything = self._bridge(), {"include_tp": True, "include_gq": True}
        row = model.param_constrain(point.copy(), rng=model.new_rng(1), **everything)
        found = dict(zip(model.param_names(**everything), map(float, row), strict=True))
        # BridgeStan writes x[1] as x.1.
        return {k: found[name.replace("[", ".").rstrip("]")] for k, name in stan_names.items()}

    def optimise(self, start: np.ndarray, iterations: int) -> Optimum:
        """By Stan's L-BFGS."""
        start = self._to_gentler_slope(start)
        try:
            model = self._native()
            end = _with_autodiff_stack(lambda: model.optimize(init=start, iter=iterations))
        except RuntimeError:
            return Optimum(start, float(self(start[None])[0]))
        return Optimum(end.unconstrained, end.lp if np.isfinite(end.lp) else -np.inf)

    def _to_gentler_slope(self, point: np.ndarray) -> np.ndarray:
        """Short steps uphill. L-BFGS first leaps a thousandth of the gradient, which from a
        steep start lands on rates so absurd that one optimisation can take half a minute."""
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


def sample(program: StanProgram, data: Mapping[str, Any], plan: Plan, progress: Progress) -> Chains:
    _THREAD.listener = progress, {}  # for `_print`
    try:
        run = _native_model(_translate(program.code), data).sample(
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
    finally:
        del _THREAD.listener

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
    found = {key: getattr(summary, key) for key in ("r_hat", "ess_bulk", "ess_tail")}
    return {name: {key: float(found[key][k]) for key in found} for k, name in enumerate(draws)}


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
