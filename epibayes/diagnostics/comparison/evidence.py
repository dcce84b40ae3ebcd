"""The marginal likelihood of a fit."""

from collections.abc import Callable
from typing import Any, get_args
from weakref import WeakKeyDictionary

import numpy as np

from epibayes.diagnostics.comparison.bridge_sampling import BridgeMethod, Evidence, bridge_sampling
from epibayes.engine.codegen.program import Program
from epibayes.engine.solver import SolverSettings
from epibayes.errors import EpibayesError, unknown, warn
from epibayes.inference.counting_process.posterior import target_of
from epibayes.inference.methods import method_of
from epibayes.inference.nuts.adaptations.random_walk import in_walk_coordinates
from epibayes.inference.nuts.map_regression import fit_transport_map
from epibayes.inference.nuts.target import OdeTarget
from epibayes.results.fit import Fit, require_fit
from epibayes.spelling import option

_FEWEST_FOR_A_MAP = 400
_KNOWN: WeakKeyDictionary[Fit, dict[str, Evidence]] = WeakKeyDictionary()


def evidence(fit: Fit, *, method: BridgeMethod = "warp3") -> Evidence:
    """The log evidence (marginal likelihood) of a fit, over all its series.

    It is exact where a closed form is known, and else found by bridge sampling. It depends on the
    priors.

    Args:
        fit: by the nuts or poisson method, or by events with exact times.
        method: the bridge's proposal.

    Returns:
        The natural log of the evidence, with its Monte Carlo standard error. There is a warning
        if it cannot be trusted.

    Raises:
        EpibayesError: if the fit has no evidence, as a point estimate has none.

    Examples:
        >>> import epibayes as eb
        >>> found = eb.evidence(eb.fit("sir", eb.dataset("boarding-school")))
        >>> round(found.log_evidence, -1), found.reliable
        (-70.0, True)
    """
    if method not in get_args(BridgeMethod):
        raise unknown("bridge sampling method", method, get_args(BridgeMethod))
    if reason := why_no_evidence(require_fit(fit)):
        raise EpibayesError(
            f"This fit has no evidence: {reason}.\n"
            "The nuts and poisson methods give one, and so does events with exact times."
        )
    found = estimate_evidence(fit, method)
    if not fit.converged:
        warn(f"{fit.model.name} did not converge, so its evidence cannot be trusted.")
    for message in evidence_warnings(fit, method):
        warn(message)
    return found


def why_no_evidence(fit: Fit) -> str | None:
    if method_of(fit).explains:
        return None
    if fit.estimates:
        return f"the {fit.method} method gives point estimates"
    return "the likelihood of cases whose true times are unknown has no closed form"


def evidence_in_words(fit: Fit) -> str:
    found = estimate_evidence(fit)
    error = "exact" if found.method == "exact" else f"standard error {found.standard_error:.3f}"
    return "" if why_no_evidence(fit) else f"Log evidence: {found.log_evidence:.3f} ({error})"


def evidence_warnings(fit: Fit, method: BridgeMethod = "warp3") -> list[str]:
    message = (
        "The log evidence cannot be trusted: its standard error is large, and the real error may "
        f"be far larger. Raise {option('draws')}."
    )
    return [] if why_no_evidence(fit) or estimate_evidence(fit, method).reliable else [message]


def estimate_evidence(fit: Fit, method: BridgeMethod = "warp3") -> Evidence:
    """Without warnings. It is NaN where there is none, or a failed fit's draws give none."""
    if why_no_evidence(fit):
        return Evidence(np.nan, np.nan, "none")
    if "log_evidence" in fit.settings:
        return Evidence(fit.settings["log_evidence"], 0.0, "exact")
    known, seed = _KNOWN.setdefault(fit, {}), fit.settings["seed"]
    if method not in known:
        try:
            known[method] = bridge_sampling(*_drawn(fit), method=method, seed=seed, vectorized=True)
        except (EpibayesError, np.linalg.LinAlgError):
            if fit.converged:
                raise
            known[method] = Evidence(np.nan, np.nan, method)
    return known[method]


def _drawn(fit: Fit) -> tuple[Callable[[np.ndarray], Any], np.ndarray]:
    """The log density and its draws, in coordinates where they are near normal."""
    if not fit.specification:
        counting = target_of(fit.phased_model, fit.transition_counts)
        return counting.density, counting.unconstrain(fit.draws)
    target = OdeTarget(Program(fit.specification), SolverSettings(**fit.settings["solver"]))
    values = fit.draws | fit.latent
    if target.program.walk:
        half = fit.log_likelihood[:, : fit.log_likelihood.shape[1] // 2].sum(axis=-1)
        best = {k: v[np.unravel_index(half.argmax(), half.shape)] for k, v in values.items()}
        target, points = in_walk_coordinates(target, values, best)
    else:
        points = target.unconstrain(values)
    # Only the half that shapes the proposal: the other half must be new to it.
    training = points[:, : points.shape[1] // 2].reshape(-1, size := points.shape[-1])
    if not fit.settings["straightened"] or len(training) < _FEWEST_FOR_A_MAP:
        return target.density, points
    rng = np.random.default_rng(fit.settings["seed"])
    transport_map = fit_transport_map(training, target.overdispersion, rng)

    def transformed(reference: np.ndarray) -> np.ndarray:
        mapped, log_jacobian = transport_map.apply(reference)
        return target.density(mapped) + log_jacobian

    return transformed, transport_map.invert(points.reshape(-1, size)).reshape(points.shape)
