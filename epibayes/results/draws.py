"""Summaries of draws, and the names of parameters that differ by phase."""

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


def derived_by_phase(
    model: Model, draws: Values, phases: int, population: float, initial: Values | None = None
) -> dict[str, np.ndarray]:
    """R0 and the infectious period: once if they are the same in every phase."""
    shape = np.shape(next(iter(draws.values())))
    found: dict[str, np.ndarray] = {}
    known, each = {**model.fixed, **draws}, []
    for k in range(phases):
        own = {
            name: known.get(in_phase(name, k, phases), known.get(name)) for name in model.parameters
        }
        each.append(derived_quantities(model, own, population, initial))
    for name in [name for name in each[0] if all(name in one for one in each)]:
        values = [np.full(shape, one[name]) for one in each]
        if not all(np.allclose(value, values[0], rtol=1e-9) for value in values):
            found |= {in_phase(name, k, phases): value for k, value in enumerate(values)}
        elif name == "R0" or not is_constant(values[0]):  # else it only repeats a fixed rate
            found[name] = values[0]
    return found
