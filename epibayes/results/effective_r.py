"""R(t) and the growth rate, were each infected person to go on infecting as at that moment."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.flows import POPULATION
from epibayes.model.compartments.reproduction import next_generation
from epibayes.results.draws import INTERVAL
from epibayes.simulation.ode import Trajectory


def effective_r(
    model: Model, values: Mapping[str, Any], absent: Collection[str] = ()
) -> tuple[np.ndarray, np.ndarray] | None:
    """The effective R and the growth per day. `values` has the rates, the people and N."""
    if not model.infected:
        return None
    needed = {k: values[k] for k in (*model.parameters, *model.compartments, POPULATION)}
    new, moves = next_generation(model, needed)
    if absent:
        kept = [k for k, name in enumerate(model.infected) if name not in absent]
        new, moves = (matrix[..., kept, :][..., kept] for matrix in (new, moves))
    if not (np.isfinite([new, moves]).all() and np.all(np.linalg.det(moves) > 0)):
        return None
    if new.shape[-1] == 1:
        return (new / moves)[..., 0, 0], (new - moves)[..., 0, 0]
    r = np.abs(np.linalg.eigvals(new @ np.linalg.inv(moves))).max(-1)
    return r, np.linalg.eigvals(new - moves).real.max(-1)


def effective_r_by_day(
    model: Model,
    values: Mapping[str, Any],
    daily: Mapping[str, np.ndarray],
    course: Trajectory,
    population: float,
    days: slice = slice(None),
) -> tuple[np.ndarray, np.ndarray] | None:
    """As draw x day, at the middle of each day. A strain that no one ever has is left out."""
    known = {k: np.reshape(values[k], (-1, 1)) for k in model.parameters if k not in daily}
    known |= {name: rates[:, days] for name, rates in daily.items()}
    known |= {k: ((v[:, 1:] + v[:, :-1]) / 2)[:, days] for k, v in course.people.items()}
    absent = [name for name in model.infected if not course.people[name].any()]
    is_anyone_infected = len(absent) < len(model.infected)
    return effective_r(
        model, {**known, POPULATION: population}, absent if is_anyone_infected else ()
    )


def transmission_table(dates: np.ndarray, r: np.ndarray, growth: np.ndarray) -> pd.DataFrame:
    """Medians and 95% intervals. A doubling time below zero is a halving time."""
    columns = {"date": dates}
    for name, draws in (("R", r), ("growth", growth)):
        middle, lower, upper = np.quantile(draws, [0.5, *INTERVAL], axis=0)
        columns |= {name: middle, f"{name}_lower": lower, f"{name}_upper": upper}
    columns["R_above_1"] = np.mean(r > 1, axis=0)
    with np.errstate(divide="ignore"):
        for end, source in (("", ""), ("_lower", "_upper"), ("_upper", "_lower")):
            columns[f"doubling{end}"] = np.log(2) / columns[f"growth{source}"]
    # An interval of growth that holds 0 has no interval of doubling times.
    is_open = columns["growth_lower"] * columns["growth_upper"] <= 0
    for end in ("doubling_lower", "doubling_upper"):
        columns[end] = np.where(is_open, np.nan, columns[end])
    return pd.DataFrame(columns)
