"""The checks that a run must pass, and what to tell the user when it does not."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epibayes.infer.accuracy import LARGEST_SHIFT

LARGEST_R_HAT = 1.01
LEAST_ESS = 400
LEAST_E_BFMI = 0.3

_PIN_DOWN = "Fix a rate that you know (--set gamma=0.25), narrow a prior, or try a simpler model."


@dataclass(frozen=True)
class Check:
    name: str
    value: float
    rule: str
    passed: bool
    advice: str  # what a failure means, and what to try


def check_run(
    mixing: Mapping[str, Mapping[str, float]],
    statistics: Mapping[str, np.ndarray],
    max_depth: int,
    solver_shift: float,
) -> list[Check]:
    def worst(column: str, sign: int) -> tuple[str, float]:
        # A chain that never moved has no R-hat or ESS, and must not pass for that.
        name = max(mixing, key=lambda n: np.nan_to_num(sign * mixing[n][column], nan=np.inf))
        return name, mixing[name][column]

    name, r_hat = worst("r_hat", 1)
    checks = [
        Check(
            "R-hat",
            r_hat,
            f"at most {LARGEST_R_HAT}",
            r_hat <= LARGEST_R_HAT,
            f"The chains disagree about {name} (R-hat {r_hat:.3f}). {_PIN_DOWN}",
        )
    ]
    for part in ("bulk", "tail"):
        name, ess = worst(f"ess_{part}", -1)
        advice = f"The {part} of {name} rests on only {ess:.0f} effective draws. Raise --draws."
        checks.append(Check(f"{part} ESS", ess, f"at least {LEAST_ESS}", ess >= LEAST_ESS, advice))

    divergences = int(statistics["diverging"].sum())
    saturated = float(np.mean(statistics["tree_depth"] >= max_depth))
    energy = statistics["energy"]
    with np.errstate(all="ignore"):
        e_bfmi = float(np.min(np.mean(np.diff(energy) ** 2, axis=1) / energy.var(axis=1)))
    return [
        *checks,
        Check(
            "divergences",
            divergences,
            "none",
            divergences == 0,
            f"{divergences} draws diverged, so part of the posterior may be missed. {_PIN_DOWN}",
        ),
        Check(
            "share at full tree depth",
            saturated,
            "at most 0.01",
            saturated <= 0.01,
            f"{saturated:.0%} of draws hit the tree depth limit: the counts pin down only a "
            f"combination of the parameters. {_PIN_DOWN}",
        ),
        Check(
            "E-BFMI",
            e_bfmi,
            f"at least {LEAST_E_BFMI}",
            e_bfmi >= LEAST_E_BFMI,
            f"The chains explore the tails too slowly (E-BFMI {e_bfmi:.2f}). Narrow the widest "
            "priors.",
        ),
        Check(
            "solver shift (sd)",
            solver_shift,
            f"under {LARGEST_SHIFT}",
            solver_shift < LARGEST_SHIFT,
            f"A tighter ODE solver moves an estimate by {solver_shift:.2f} sd. Narrow the priors "
            "of the fastest rates, or drop a compartment that people leave at once.",
        ),
    ]
