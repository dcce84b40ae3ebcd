"""R(t) and the growth rate, were each infected person to go on infecting as at that moment."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.flows import POPULATION
from epibayes.model.compartments.reproduction import next_generation
from epibayes.model.time_varying import Values
from epibayes.results.draws import INTERVAL
from epibayes.simulation.ode import Trajectory

Array = np.ndarray
Pair = tuple[Array, Array]  # R, and the growth per day
_ENOUGH_DRAWS = 500


def effective_r(model: Model, values: Values, absent: Collection[str] = ()) -> Pair | None:
    """The effective R and the growth per day. `values` has the rates, the people and N."""
    found = _where_defined(model, values, absent)
    return found if np.isfinite(found[0]).all() else None


def effective_r_by_day(
    model: Model,
    values: Values,
    daily: Mapping[str, Array],
    trajectory: Trajectory,
    population: float,
    days: slice = slice(None),
) -> Pair | None:
    """As draw x day, at the middle of each day. A strain that no one ever has is left out."""
    known = {k: np.reshape(values[k], (-1, 1)) for k in model.parameters if k not in daily}
    known |= {k: each[:, days] for k, each in {**at_midday(trajectory.people), **daily}.items()}
    return effective_r(model, {**known, POPULATION: population}, _absent(model, trajectory.people))


def at_midday(people: Mapping[str, Array]) -> dict[str, Array]:
    """From time 0 and the end of each day, on the last axis."""
    return {name: (each[..., 1:] + each[..., :-1]) / 2 for name, each in people.items()}


def transmission_tables(
    model: Model, dates: Array, values: Values, population: float, **kind: bool
) -> dict[str, pd.DataFrame]:
    """The table of R(t) under its name, unless no day has one. `kind` is for `transmission_table`.

    `values` has the rates and the people, each by day, by draw and day, or by chain, draw and day.
    """
    rows = {name: np.reshape(each, (-1, np.shape(each)[-1])) for name, each in values.items()}
    rows = {name: each[:: len(each) // _ENOUGH_DRAWS or 1] for name, each in rows.items()}
    r, growth = _where_defined(model, rows | {POPULATION: population}, _absent(model, rows))
    if np.isnan(r).all():
        return {}
    return {"transmission": transmission_table(dates, r, growth, **kind)}


def transmission_table(
    dates: Array, r: Array, growth: Array, *, of_estimate: bool = False, daily_steps: bool = False
) -> pd.DataFrame:
    """Medians and 95% intervals, from draw x day. A doubling time below zero is a halving time.

    Args:
        of_estimate: the first row is a point estimate, and any others are its bootstrap refits.
        daily_steps: the infected are multiplied by 1 + growth each day, and not by exp(growth).
    """
    columns, unknown = {"date": dates}, np.full((1, len(dates)), np.nan)
    for name, rows in (("R", r), ("growth", growth)):
        draws = rows if not of_estimate else rows[1:] if len(rows) > 1 else unknown
        ends = np.quantile(np.sort(draws.T), [0.5, *INTERVAL], axis=1)
        ends[0] = rows[0] if of_estimate else ends[0]
        if name == "growth" and daily_steps:
            ends = np.log1p(np.where(ends > -1, ends, np.nan))
        columns |= dict(zip((name, f"{name}_lower", f"{name}_upper"), ends, strict=True))
    above = np.mean(r[-len(draws) :] > 1, axis=0)
    columns["R_above_1"] = np.where(np.isnan(columns["R_lower"]), np.nan, above)
    # An interval of growth that holds 0 has no interval of doubling times.
    is_open = columns["growth_lower"] * columns["growth_upper"] <= 0
    with np.errstate(divide="ignore"):
        columns["doubling"] = np.log(2) / columns["growth"]
        for end, source in (("doubling_lower", "growth_upper"), ("doubling_upper", "growth_lower")):
            columns[end] = np.where(is_open, np.nan, np.log(2) / columns[source])
    return pd.DataFrame(columns)


def _absent(model: Model, people: Mapping[str, Array]) -> list[str]:
    """The infected compartments that stay empty, unless all do: R is then that of a first case."""
    absent = [name for name in model.infected if not people[name].any()]
    return absent if len(absent) < len(model.infected) else []


def _where_defined(model: Model, values: Values, absent: Collection[str]) -> Pair:
    """R is NaN where the state is unknown, or the infected never leave."""
    needed = {k: values[k] for k in (*model.parameters, *model.compartments, POPULATION)}
    new, transfers = next_generation(model, needed)
    if absent:
        kept = [k for k, name in enumerate(model.infected) if name not in absent]
        new, transfers = (matrix[..., kept, :][..., kept] for matrix in (new, transfers))
    if new.shape[-1] == 1:
        new, transfers = new[..., 0, 0], transfers[..., 0, 0]
        return new / np.where(transfers > 0, transfers, np.nan), new - transfers
    if new.shape[-1] == 2:  # in closed form, as LAPACK is slow on many small matrices
        (a, b), (c, d) = np.moveaxis(transfers, (-2, -1), (0, 1))
        new, determinant = np.moveaxis(new, (-2, -1), (0, 1)), a * d - b * c
        times_adjugate = [(left * d - right * c, right * a - left * b) for left, right in new]
        r = _larger_eigenvalue(times_adjugate) / np.where(determinant > 0, determinant, np.nan)
        return r, _larger_eigenvalue(new - [[a, b], [c, d]])
    is_finite = new.size and np.isfinite([new, transfers]).all()
    if not (is_finite and np.all(np.linalg.det(transfers) > 0)):
        return np.array(np.nan), np.array(np.nan)
    r = np.abs(np.linalg.eigvals(new @ np.linalg.inv(transfers))).max(axis=-1)
    return r, np.linalg.eigvals(new - transfers).real.max(axis=-1)


def _larger_eigenvalue(matrix: Any) -> Array:
    """Of 2 x 2 arrays. It is real, as nothing off the diagonal is negative."""
    (a, b), (c, d) = matrix
    return (a + d + np.sqrt(np.abs((a - d) ** 2 + 4 * b * c))) / 2
