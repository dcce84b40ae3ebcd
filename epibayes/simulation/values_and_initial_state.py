"""Setting: a model with a value for every parameter and a state at time 0, all checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from epibayes.arguments import named
from epibayes.errors import EpibayesError, listed, unknown
from epibayes.model.compartments.catalogue import ModelLike, get_model
from epibayes.model.compartments.declaration import INITIAL_INFECTED, Model, as_table
from epibayes.model.compartments.flows import POPULATION
from epibayes.model.families import OVERDISPERSION
from epibayes.series.wording import counted
from epibayes.spelling import option

MOST_PEOPLE = 1e15  # a float counts exactly to nine times this
_AT_ONCE = 1_000_000  # rates


@dataclass(frozen=True, eq=False)
class Setting:
    """An axis of runs has length 1 where all runs are alike. One population is one region."""

    model: Model
    populations: np.ndarray  # region
    parameters: dict[str, np.ndarray]  # run x region
    initial: np.ndarray  # run x region x compartment
    phi_inv: np.ndarray | None  # run x region; it bears only on what is observed
    # Run x day x region, for the parameters that change. `parameters` has their first day.
    daily: dict[str, np.ndarray] = field(default_factory=dict)

    def values(self, name: str) -> np.ndarray:
        """Run x day x region."""
        return self.daily[name] if name in self.daily else self.parameters[name][:, None]

    def extremes(self) -> list["Setting"]:
        """With constant rates: those of each run's days on which a rate is lowest or highest."""
        found, places, rates = [], np.ones(len(self.populations)), self.daily.items()
        for values in self.daily.values():
            for days in (values.min(axis=2).argmin(axis=1), values.max(axis=2).argmax(axis=1)):
                then = {k: np.take_along_axis(v, days[:, None, None], 1)[:, 0] for k, v in rates}
                found.append(self.parameters | {k: v * places for k, v in then.items()})
        return [replace(self, parameters=values, daily={}) for values in found] or [self]

    def single(self) -> tuple[dict[str, float], dict[str, float], float]:
        """The parameters, initial state and population of the first run and region."""
        parameters = {name: float(value[0, 0]) for name, value in self.parameters.items()}
        initial = dict(zip(self.model.compartments, self.initial[0, 0].tolist(), strict=True))
        return parameters, initial, float(self.populations[0])


def resolve_setting(
    model: ModelLike,
    fixed: Mapping[str, Any] | None,
    population: Any,
    initial: Mapping[str, Any] | None,
    *,
    whole: bool,
    runs: int = 1,
    regions: Sequence[str] = (),
    daily: dict[str, np.ndarray] | None = None,
) -> Setting:
    """With `regions`, `population` maps each to its size. `whole` asks for whole people."""
    declared = get_model(model)
    if population is None:
        raise EpibayesError(f"The population is not known. Give {option('population', 'N')}.")
    sizes = spread("The population", population, 1, regions)[0]
    if not np.all((sizes >= 1) & (sizes <= MOST_PEOPLE)):
        wrong = sizes.min() if sizes.min() < 1 else sizes.max()
        raise EpibayesError(f"The population must be from 1 to {MOST_PEOPLE:g}; found {wrong:g}.")

    fixed = as_table("fixed", fixed)
    for name in fixed:
        if name not in (*declared.parameters, OVERDISPERSION):
            raise unknown(f"parameter of {declared.name}:", name, declared.parameters)
    values, daily = declared.fixed | fixed, daily or {}
    if missing := [name for name in declared.parameters if name not in (*values, *daily)]:
        raise EpibayesError(
            f"{declared.name} has no value for {listed(missing)}.\n"
            f"Give each, as in {option('fixed', {missing[0]: 0.3})}."
        )
    found = {k: spread(k, v, runs, regions, declared.fixed.get(k)) for k, v in values.items()}
    if np.any(found.get(OVERDISPERSION, 0) < 0):
        raise EpibayesError(f"{OVERDISPERSION} cannot be negative. Use 0 for Poisson noise.")

    state = initial_people(declared, as_table("initial", initial), sizes, runs, regions)
    if whole and np.any(broken := state != np.round(state)):
        raise EpibayesError(
            f"This needs whole people, but the population or initial state gives "
            f"{state[broken][-1]:.12g}.\nRound it. Only ode, sde and difference take fractions."
        )
    found |= {name: days[:, 0] * np.ones(len(sizes)) for name, days in daily.items()}
    parameters = {name: found[name] for name in declared.parameters}
    setting = Setting(declared, sizes, parameters, state, found.get(OVERDISPERSION), daily)
    _check_rates(setting)
    return setting


def spread(
    what: str, given: Any, runs: int, regions: Sequence[str], others: float | None = None
) -> np.ndarray:
    """Run x region, from a number, a list with a number per run, or either of them by region."""
    if regions and isinstance(given, pd.Series) and set(map(str, given.index)) <= set(regions):
        given = given.to_dict()
    if isinstance(given, Mapping) and regions:
        columns = [spread(what, v, runs, ()) for v in in_each_region(what, given, regions, others)]
        return np.hstack(np.broadcast_arrays(*columns))
    try:
        numbers = np.asarray(given)
    except ValueError:
        numbers = np.array(None)
    if numbers.dtype.kind not in "iuf" or not np.isfinite(numbers).all():
        raise EpibayesError(f"{what} must be a number; found {repr(given)[:60]}.")
    if numbers.shape not in ((), (runs,)):
        remedy = "; to vary it by region, give a dict by name" if regions else ""
        raise EpibayesError(
            f"{what} has {' x '.join(map(str, numbers.shape))} values, for "
            f"{counted(runs, 'run')}.\nGive one number, or one for each run{remedy}."
        )
    return np.tile(numbers.astype(float).reshape(-1, 1), len(regions) or 1)


def in_each_region(what: str, given: Mapping, regions: Sequence[str], others: Any = None) -> list:
    """The values in the order of the regions. `others` is for those that are left out."""
    by_region, known = {str(name): value for name, value in given.items()}, set(regions)
    for name in (name for name in by_region if name not in known):
        raise unknown(f"region for {what}:", name, regions)
    if others is None and (left := [name for name in regions if name not in by_region]):
        raise EpibayesError(f"{what} has no value in {left[0]!r}. Give one for every region.")
    return [by_region.get(name, others) for name in regions]


def initial_people(
    model: Model, given: dict[str, Any], sizes: np.ndarray, runs: int, regions: Sequence[str]
) -> np.ndarray:
    """Run x region x compartment."""
    for name in given:
        if model.stages_of(name)[0] not in model.compartments:
            raise unknown(f"initial compartment of {model.name}:", name, model.compartments)

    def by_region(name: str, people: Any) -> np.ndarray:
        return spread(f"The initial {name}", people, runs, regions, others=0.0)

    given = model.spread_over_stages({name: by_region(name, given[name]) for name in given})
    if model.infected and not given.keys() & set(model.infected):
        seeded = (model.prevalence or model.infected)[0]
        seeded = seeded if seeded in model.infected else model.infected[0]
        if INITIAL_INFECTED in model.fixed:
            remedy = f"Say who is infected, as in {option('initial', {seeded: 1})}."
            raise EpibayesError(f"{INITIAL_INFECTED} is for fits. {remedy}")
        if seeded != model.compartments[0]:
            given[seeded] = by_region(seeded, {regions[0]: 1} if regions else 1)
    columns = [given.get(name, by_region(name, 0)) for name in model.compartments]
    state = np.stack(np.broadcast_arrays(*columns), axis=-1)
    if np.any(state < 0):
        raise EpibayesError(f"The initial state has {state.min():g} people. It cannot be negative.")
    if np.any(state > MOST_PEOPLE):
        raise EpibayesError(f"The initial state has {state.max():g}; the most is {MOST_PEOPLE:g}.")

    first, *others = model.people  # a reservoir, such as water, is no part of N
    placed = state[..., np.isin(model.compartments, others)].sum(axis=-1)
    if np.any(placed > sizes):
        run, region = np.argwhere(placed > sizes)[0]
        raise EpibayesError(
            f"The initial state has {placed[run, region]:,.12g} people"
            f"{f' in {regions[region]!r}' if regions else ''}, more than the population of "
            f"{sizes[region]:,.12g}.\nLower {named('initial')}, or raise the population."
        )
    if first in given and np.any(np.abs(state[..., 0] + placed - sizes) > 0.5):
        raise EpibayesError(
            "The initial state does not add up to the population.\n"
            f"Leave {first} out: it takes the rest. To start with people immune, use "
            f"{option('initial', {'R': 'N'})}."
        )
    state[..., 0] = sizes - placed
    return state


def _check_rates(setting: Setting) -> None:
    """At time 0, and with someone in every compartment, so that a later fault shows now."""
    model = setting.model
    occupied = np.moveaxis(np.maximum(setting.initial, 1e-3), -1, 0)
    values = setting.parameters | dict(zip(model.compartments, occupied, strict=True))
    values = {name: value[:, None] for name, value in values.items()} | setting.daily
    days = max(value.shape[1] for value in values.values())
    at_once = 1 + _AT_ONCE // max(value[:, 0].size for value in values.values())
    values[POPULATION] = setting.populations
    # The kernels rely on every day being checked, for a rate that is a plain product.
    for flow in model.parsed_flows:
        for first in range(0, days if any(map(flow.uses, setting.daily)) else 1, at_once):
            part = {name: v[:, first : first + at_once] for name, v in setting.daily.items()}
            rates = np.array(flow.rate_at(values | part), ndmin=3)
            if (bad := np.flatnonzero(~((rates >= 0) & (rates < np.inf)).all(axis=(0, 2)))).size:
                day = first + bad[0]
                raise bad_rate(setting, flow.name, f"on day {day}" if day else "at time 0")


def bad_rate(setting: Setting, flow: str, when: str, hint: str = "") -> EpibayesError:
    model, values = setting.model, []
    uses = next(f for f in model.parsed_flows if f.name == flow).uses
    for name in filter(uses, model.parameters):
        low, high = setting.values(name).min(), setting.values(name).max()
        span = f"from {low:g} to {high:g}" if name in setting.daily else f"= {low:g}"
        values.append(f"{name} {span}")
    return EpibayesError(
        f"The rate of {flow!r} ({model.flows[flow]}) is negative or not finite {when}"
        f"{', with ' if values else ''}{listed(values)}.\nA rate is 0 or more people a day: check "
        f"its expression, and its values in {named('fixed')}.{hint}"
    )
