"""Summaries of draws, and the names of parameters that differ by phase."""

import numpy as np

INTERVAL = (0.025, 0.975)


def is_constant(draws: np.ndarray) -> bool:
    return bool(np.ptp(draws) <= 1e-12 * np.abs(draws).max())


def spread(draws: np.ndarray) -> dict[str, float]:
    lower, upper = np.quantile(draws, INTERVAL)
    return {"sd": draws.std(ddof=1) * (not is_constant(draws)), "lower": lower, "upper": upper}


def in_phase(name: str, phase: int, phases: int) -> str:
    """'beta[1]' for phase 0 of several. No name in a model can have brackets."""
    return f"{name}[{phase + 1}]" if phases > 1 else name


def base_name(name: str) -> str:
    return name.partition("[")[0]
