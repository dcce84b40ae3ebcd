"""The marginal likelihood of a fit."""

from weakref import WeakKeyDictionary

import numpy as np

from epibayes.diagnostics.comparison.bridge_sampling import (
    METHODS,
    TRUSTED_ERROR,
    BridgeMethod,
    Evidence,
    bridge_sampling,
)
from epibayes.engine.codegen.program import Program
from epibayes.engine.solver import SolverSettings
from epibayes.errors import EpibayesError, unknown, warn
from epibayes.inference.counting_process.posterior import target_of
from epibayes.inference.nuts.adaptations.random_walk import in_walk_coordinates
from epibayes.inference.nuts.map_regression import fit_transport_map
from epibayes.inference.nuts.target import OdeTarget
from epibayes.model.transition_counts import TransitionCounts
from epibayes.results.fit import Fit, require_fit

_FEWEST_FOR_A_MAP = 400
_KNOWN: WeakKeyDictionary[Fit, dict[str, Evidence]] = WeakKeyDictionary()


def evidence(fit: Fit, *, method: BridgeMethod = "warp3") -> Evidence:
    """The log evidence of a fit: exact where that is known, and else by bridge sampling.

    `method` is the bridge's proposal, 'warp3' or 'normal'.
    """
    if method not in METHODS:
        raise unknown("bridge sampling method", method, METHODS)
    if reason := why_no_evidence(require_fit(fit)):
        raise EpibayesError(
            f"This fit has no evidence: {reason}.\n"
            "The nuts and poisson methods give one, and so does events with exact times."
        )
    found = estimate_evidence(fit, method)
    if not fit.converged:
        message = f"{fit.model.name} did not converge, so its evidence cannot be trusted."
        warn(message)
    for message in evidence_warnings(fit, method):
        warn(message)
    return found


def why_no_evidence(fit: Fit) -> str | None:
    if fit.estimates:
        return f"the {fit.method} method gives point estimates"
    if fit.method != "nuts" and "steps" not in fit.tables:
        return "the likelihood of cases whose true times are unknown has no closed form"
    return None


def evidence_in_words(fit: Fit) -> str:
    found = estimate_evidence(fit)
    error = "exact" if found.method == "exact" else f"standard error {found.standard_error:.3f}"
    return "" if why_no_evidence(fit) else f"Log evidence: {found.log_evidence:.3f} ({error})"


def tally_of(fit: Fit) -> TransitionCounts:
    """What the poisson or events method counted."""
    return TransitionCounts.from_frame(
        fit.tables["steps"], fit.model, fit.cases.population or 0, fit.settings["timed"]
    )


def evidence_warnings(fit: Fit, method: BridgeMethod = "warp3") -> list[str]:
    message = (
        f"The log evidence cannot be trusted: its standard error is not below {TRUSTED_ERROR}, "
        "and the real error may be far larger. Raise --draws."
    )
    return [] if why_no_evidence(fit) or estimate_evidence(fit, method).reliable else [message]


def estimate_evidence(fit: Fit, method: BridgeMethod = "warp3") -> Evidence:
    """Without warnings. It is NaN where there is none, or a failed fit's draws give none."""
    if why_no_evidence(fit):
        return Evidence(np.nan, np.nan, "none")
    if "log_evidence" in fit.settings:
        return Evidence(fit.settings["log_evidence"], 0.0, "exact")
    known = _KNOWN.setdefault(fit, {})
    if method not in known:
        try:
            known[method] = (_bridge_curve if fit.method == "nuts" else _bridge_tally)(fit, method)
        except (EpibayesError, np.linalg.LinAlgError):
            if fit.converged:
                raise
            known[method] = Evidence(np.nan, np.nan, method)
    return known[method]


def _bridge_tally(fit: Fit, method: BridgeMethod) -> Evidence:
    target = target_of(fit.phased_model, tally_of(fit))
    points, seed = target.unconstrain(fit.draws), fit.settings["seed"]
    return bridge_sampling(target.density, points, method=method, seed=seed, vectorized=True)


def _bridge_curve(fit: Fit, method: BridgeMethod) -> Evidence:
    assert fit.specification
    target = OdeTarget(Program(fit.specification), SolverSettings(**fit.settings["solver"]))
    values, seed = fit.draws | fit.latent, fit.settings["seed"]
    if target.program.walk:
        half = fit.log_likelihood[:, : fit.log_likelihood.shape[1] // 2].sum(axis=-1)
        best = np.unravel_index(half.argmax(), half.shape)
        target, points = in_walk_coordinates(
            target, values, {k: v[best] for k, v in values.items()}
        )
    else:
        points = target.unconstrain(values)
    density = target.density
    size = points.shape[-1]
    # Only the half that shapes the proposal: the other half must be new to it.
    training = points[:, : points.shape[1] // 2].reshape(-1, size)
    if not fit.settings["straightened"] or len(training) < _FEWEST_FOR_A_MAP:
        return bridge_sampling(density, points, method=method, seed=seed, vectorized=True)

    transport_map = fit_transport_map(training, target.overdispersion, np.random.default_rng(seed))

    def transformed(reference: np.ndarray) -> np.ndarray:
        mapped, log_jacobian = transport_map.apply(reference)
        return density(mapped) + log_jacobian

    draws = transport_map.invert(points.reshape(-1, size)).reshape(points.shape)
    return bridge_sampling(transformed, draws, method=method, seed=seed, vectorized=True)
