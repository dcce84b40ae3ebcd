"""The checks that a run must pass, and what to tell the user when it does not."""

from collections.abc import Mapping

import numpy as np

from epibayes.engine.backends import embedded
from epibayes.engine.backends.sampling import Chains
from epibayes.results.fit_data import Check
from epibayes.spelling import option

SOLVER_CHECK = "ODE accuracy"

_LARGEST_R_HAT = 1.01
_LEAST_ESS = 400
_LEAST_E_BFMI = 0.3
_MOST_SATURATED = 0.01
_LARGEST_SHIFT = 0.05  # in posterior standard deviations
_NOTABLE_MODE, _DISQUALIFYING_MODE = 0.01, 0.05  # shares of the mass; the second moves intervals


def _simplify() -> str:
    known = option("fixed", {"gamma": 0.25})
    return f"Fix a rate that you know (as in {known}), narrow a prior, or simplify the model."


def _check(name: str, value: float, rule: str, passed: bool, advice: str) -> Check:
    return Check(name, float(value), rule, bool(passed), "" if passed else advice)


def efficiency(chains: Chains) -> float:
    """Effective draws per draw, of the parameter that mixes worst."""
    mixing = embedded.mixing(chains.parameters).values()
    sizes = [each[key] for each in mixing for key in ("ess_bulk", "ess_tail")]
    return float(np.nan_to_num(np.min(sizes))) / chains.statistics["lp"].size


def check_mixing(mixing: Mapping[str, Mapping[str, float]]) -> list[Check]:
    def worst(column: str, sign: int) -> tuple[str, float]:
        # A chain that never moved has no R-hat or ESS, and must not pass for that.
        name = max(mixing, key=lambda n: np.nan_to_num(sign * mixing[n][column], nan=np.inf))
        return name, mixing[name][column]

    name, r_hat = worst("r_hat", 1)
    advice = (
        f"The chains disagree about {name} (R-hat {r_hat:.3f}, above {_LARGEST_R_HAT}), so they "
        f"have not converged and its estimate may be wrong. {_simplify()}"
    )
    checks = [_check("R-hat", r_hat, f"at most {_LARGEST_R_HAT}", r_hat <= _LARGEST_R_HAT, advice)]
    for part, summary in (("bulk", "estimate"), ("tail", "interval")):
        name, ess = worst(f"ess_{part}", -1)
        advice = (
            f"The {part} effective sample size of {name} is {ess:.0f}, below {_LEAST_ESS}, so its "
            f"{summary} is imprecise. Raise {option('draws')} to sample for longer."
        )
        rule = f"at least {_LEAST_ESS}"
        checks.append(_check(f"{part} ESS", ess, rule, ess >= _LEAST_ESS, advice))
    return checks


def check_trajectories(statistics: Mapping[str, np.ndarray], max_depth: int) -> list[Check]:
    diverging, energy = statistics["diverging"], statistics["energy"]
    saturated = float(np.mean(statistics["tree_depth"] >= max_depth))
    with np.errstate(all="ignore"):
        e_bfmi = np.min(np.mean(np.diff(energy) ** 2, axis=1) / energy.var(axis=1))
    biased = (
        f"{diverging.sum()} of {diverging.size} draws diverged: the sampler could not follow "
        f"part of the posterior, so the estimates may be biased. {_simplify()}"
    )
    slow = (
        f"{saturated:.0%} of draws hit the tree depth limit, so the chains move slowly. The "
        f"data may determine a combination of parameters, and not each one. {_simplify()}"
    )
    narrow = (
        f"The chains explore the posterior's tails too slowly (E-BFMI {e_bfmi:.2f}, below "
        f"{_LEAST_E_BFMI}), so the intervals may be too narrow. Narrow the widest priors."
    )
    depth_rule = f"at most {_MOST_SATURATED} of draws at the limit"
    return [
        _check("divergences", diverging.sum(), "none", not diverging.any(), biased),
        _check("tree depth", saturated, depth_rule, saturated <= _MOST_SATURATED, slow),
        _check("E-BFMI", e_bfmi, f"at least {_LEAST_E_BFMI}", e_bfmi >= _LEAST_E_BFMI, narrow),
    ]


def check_solver(shift: float) -> Check:
    advice = (
        f"A tighter ODE solver moves an estimate by {shift:.2f} posterior sd, so numerical error "
        "affects the results. Narrow the priors of the fastest rates, and drop any compartment "
        "that people leave at once or never enter."
    )
    rule = f"a tighter solver moves no mean by {_LARGEST_SHIFT} sd"
    return _check(SOLVER_CHECK, shift, rule, shift < _LARGEST_SHIFT, advice)


def check_missed_mass(share: float, mode: Mapping[str, np.ndarray]) -> Check:
    """`share` of the posterior is in modes that no chain came near, of which `mode` is largest."""
    where = ", ".join(f"{name} {value:.3g}" for name, value in mode.items())
    advice = (
        f"A second mode, near {where}, holds about {share:.0%} of the posterior. The draws "
        "miss it, so the intervals leave out values that also fit the data. If you know which "
        "mode is right, rule out the other with a narrower prior."
    )
    passed, is_notable = share < _DISQUALIFYING_MODE, share >= _NOTABLE_MODE
    rule = f"under {_DISQUALIFYING_MODE} of the mass"
    return Check("other modes", share, rule, passed, advice if is_notable else "")
