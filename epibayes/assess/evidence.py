"""The marginal likelihood of a fit."""

import warnings
from weakref import WeakKeyDictionary

import numpy as np

from epibayes.assess.bridge import METHODS, TRUSTED_ERROR, Evidence, bridge_sampling
from epibayes.engine.embedded import Density
from epibayes.engine.problem import restore
from epibayes.engine.program import Program
from epibayes.engine.solver import Solver
from epibayes.errors import EpibayesError, EpibayesWarning, unknown
from epibayes.infer.result import Fit, require_fit
from epibayes.infer.straightening import learn_bend

_FEWEST_TO_STRAIGHTEN = 400
_KNOWN: WeakKeyDictionary[Fit, dict[str, Evidence]] = WeakKeyDictionary()


def evidence(fit: Fit, *, method: str = "warp3") -> Evidence:
    """The log evidence of a fit, by bridge sampling. `method` is 'warp3' or 'normal'."""
    if method not in METHODS:
        raise unknown("bridge sampling method", method, METHODS)
    found = estimate_evidence(require_fit(fit), method)
    if not fit.converged:
        message = f"{fit.model.name} did not converge, so its evidence cannot be trusted."
        warnings.warn(message, EpibayesWarning, stacklevel=2)
    for message in evidence_warnings(found):
        warnings.warn(message, EpibayesWarning, stacklevel=2)
    return found


def evidence_warnings(found: Evidence) -> list[str]:
    message = (
        f"The log evidence cannot be trusted: its standard error is not below {TRUSTED_ERROR}, "
        "and the real error may be far larger. Raise --draws."
    )
    return [] if found.reliable else [message]


def estimate_evidence(fit: Fit, method: str = "warp3") -> Evidence:
    """Without warnings, and NaN where a failed fit's draws give no estimate at all."""
    known = _KNOWN.setdefault(fit, {})
    if method not in known:
        try:
            known[method] = _bridge(fit, method)
        except (EpibayesError, np.linalg.LinAlgError):
            if fit.converged:
                raise
            known[method] = Evidence(np.nan, np.nan, method)
    return known[method]


def _bridge(fit: Fit, method: str) -> Evidence:
    problem, seed = restore(fit.model, fit.cases), fit.settings["seed"]
    density = Density(Program(problem), Solver(**fit.settings["solver"]))
    points = problem.unconstrain(fit.draws)
    size = points.shape[-1]
    # Only the half that shapes the proposal: the other half must be new to it.
    training = points[:, : points.shape[1] // 2].reshape(-1, size)
    if not fit.settings["straightened"] or len(training) < _FEWEST_TO_STRAIGHTEN:
        return bridge_sampling(density, points, method=method, seed=seed, vectorized=True)

    bend = learn_bend(problem, training, np.random.default_rng(seed))

    def straightened(straight: np.ndarray) -> np.ndarray:
        bent, log_jacobian = bend.apply(straight)
        return density(bent) + log_jacobian

    draws = bend.straighten(points.reshape(-1, size)).reshape(points.shape)
    return bridge_sampling(straightened, draws, method=method, seed=seed, vectorized=True)
