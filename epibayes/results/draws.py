"""Summaries of draws, and the names of parameters that differ by phase."""

from typing import Any

import numpy as np

from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.reproduction import derived_quantities
from epibayes.model.parameters import Values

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


def in_one_phase(values: Values, phase: int, phases: int) -> dict[str, Any]:
    """The values that hold in a phase, under their plain names."""
    names = {base_name(label) for label in values}
    return {n: values[n] if n in values else values.get(in_phase(n, phase, phases)) for n in names}


def derived_by_phase(
    model: Model, draws: Values, phases: int, population: float, initial: Values | None = None
) -> dict[str, np.ndarray]:
    """R0 and the infectious period: once if they are the same in every phase."""
    shape = np.shape(next(iter(draws.values())))
    found: dict[str, np.ndarray] = {}
    by_phase = (model.fixed | in_one_phase(draws, k, phases) for k in range(phases))
    each = [derived_quantities(model, values, population, initial) for values in by_phase]
    for name in [name for name in each[0] if all(name in one for one in each)]:
        values = [np.full(shape, one[name]) for one in each]
        if not all(np.allclose(value, values[0], rtol=1e-9) for value in values):
            found |= {in_phase(name, k, phases): value for k, value in enumerate(values)}
        elif name == "R0" or not is_constant(values[0]):  # else it only repeats a fixed rate
            found[name] = values[0]
    return found
