"""simulate: from a model and its values to a Simulation."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epibayes.arguments import DateLike, as_date, named, positive, whole
from epibayes.errors import EpibayesError, listed, unknown, warn
from epibayes.machine import cores
from epibayes.model.compartments.catalogue import ModelLike, get_model
from epibayes.model.compartments.declaration import as_table
from epibayes.model.compartments.flows import POPULATION
from epibayes.model.compartments.reproduction import next_generation
from epibayes.progress import Progress
from epibayes.series.cases import CaseSeries
from epibayes.simulation.changing_rates import Schedule, check_unused
from epibayes.simulation.result import AXES, Simulation
from epibayes.simulation.spatial.mixing import changing_population, check_carried
from epibayes.simulation.spatial.regions import Regions
from epibayes.simulation.stochastic import event_log, methods
from epibayes.simulation.stochastic.network import lay_out
from epibayes.simulation.stochastic.running import Batch, Output
from epibayes.simulation.values_and_initial_state import Setting, resolve_setting
from epibayes.spelling import option

_FIRST_DAY = "2024-01-01"
PerRun = ArrayLike | Mapping[str, ArrayLike]  # a number, one for each run, or either by region
PerDay: TypeAlias = ArrayLike | pd.Series | CaseSeries
_MOST_NUMBERS = 250_000_000  # 2 GB
_FEW_INFECTED = 10
_TOO_FEW = 1e-295  # people; near the least that a float holds


def simulate(
    model: ModelLike,
    fixed: Mapping[str, PerRun | DateLike] | None = None,
    *,
    population: float | Regions | None = None,
    initial: Mapping[str, PerRun] | None = None,
    days: float = 100,
    method: methods.Method = "gillespie",
    runs: int = 1,
    every: float = 1,
    step: float | None = None,
    tolerance: float | None = None,
    daily: Mapping[str, PerDay | Mapping[str, PerDay]] | None = None,
    changes: int | DateLike | Sequence[int | DateLike] | None = None,
    vary: Literal["walk", "season"] | Sequence[Literal["walk", "season"]] | None = None,
    covariates: pd.DataFrame | Mapping[str, PerDay | Mapping[str, PerDay]] | None = None,
    rate: str | None = None,
    start: DateLike = _FIRST_DAY,
    events: bool = False,
    seed: int = 1,
    jobs: int | None = None,
    progress: bool | None = None,
) -> Simulation:
    """Simulate a model.

    Args:
        model: a catalogue name, a TOML file or a Model.
        fixed: a value for each parameter that the model does not fix: a number, a list with one
            for each run, or a dict of either by region.
        population: the number of people, or Regions.
        initial: people per compartment at time 0, given like `fixed`. The first compartment
            takes the rest. By default one person is infectious, in the first region.
        days: how long each run lasts.
        method: 'gillespie', 'tau-leap', 'dtmc', 'binomial', 'sde', 'ode' or 'difference'.
        runs: how many to make.
        every: the days between rows of output.
        step: in days. By default 1 for 'difference', and otherwise chosen from the rates.
        tolerance: for 'tau-leap', the share of a compartment that one leap may change (0.03);
            for 'ode', the relative error of a step (1e-9).
        daily: parameters with a value for each day, or for each run and day, or those by region.
        changes: the days or dates on which a new phase starts. `fixed` has the values of each
            phase, as 'beta[1]', 'beta[2]', ...; plain 'beta' holds in those that it leaves out.
        vary: 'walk', weekly with 'walk_sd' in `fixed`; 'season', with 'season_cos' and
            'season_sin', or 'season_amplitude' and the date 'season_peak'; or both.
        covariates: by name, values by date or by day. One that is named for a parameter is that
            parameter. Any other multiplies the rate by exp('effect[NAME]' * value).
        rate: the parameter that `vary` and `covariates` multiply. By default, transmission.
        start: the date of the first day.
        events: keep every event, for 'gillespie' and 'dtmc'.
        seed: decides the runs, on any number of cores.
        jobs: how many cores to use. By default all.
        progress: whether to show a bar. By default on a terminal and in a notebook.

    Returns:
        The runs, with their `states` and `flows`.

    Raises:
        EpibayesError: if a value is missing or impossible, a rate becomes negative or infinite,
            or the output would be too large to hold.

    Examples:
        >>> import epibayes as eb
        >>> runs = eb.simulate("sir", {"beta": 0.5, "gamma": 0.25}, population=1000, runs=20)
        >>> dict(runs.states.sizes)
        {'run': 20, 'time': 101}
        >>> phases = {"beta[1]": 0.5, "beta[2]": 0.2, "gamma": 0.25}
        >>> run = eb.simulate("sir", phases, population=1000, changes=14, method="ode")
        >>> round(float(run.final_size[0]))
        136
    """
    if method not in methods.METHODS:
        raise unknown("method", method, methods.METHODS)
    runs, seed = whole("runs", runs, 1), whole("The seed", seed, 0)
    jobs = cores() if jobs is None else whole("jobs", jobs, 1)
    if events and method not in methods.ONE_AT_A_TIME:
        remedy = f"Use {option('method', 'gillespie')}."
        raise EpibayesError(f"{method} has no single events to log. {remedy}")
    every = positive("every", every)
    intervals = _intervals(positive("days", days), every)
    regions = population if isinstance(population, Regions) else None
    names = regions.names if regions else ()
    sizes = dict(zip(names, regions.populations, strict=True)) if regions else population
    in_people = method in methods.WHOLE_PEOPLE
    model, fixed, start = get_model(model), as_table("fixed", fixed), as_date(start)
    schedule = Schedule(model, fixed, start, math.ceil(days * (1 - 1e-9)), runs, names, seed)
    by_day = schedule.rates(daily, changes, vary, covariates, rate)
    check_unused(model, fixed)
    setting = resolve_setting(
        model, fixed, sizes, initial, whole=in_people, runs=runs, regions=names, daily=by_day
    )
    _check_output(setting, runs, intervals)
    network = lay_out(model, setting.populations, regions)
    if regions:
        varied = [name for name in model.parameters if np.ptp(setting.values(name), axis=2).any()]
        check_carried(model, regions, varied)
    stepping = methods.choose_stepping(setting, network, method, every, step, tolerance)
    batch = Batch(setting, network, stepping, runs, intervals, seed, jobs)

    with Progress(setting.model.name, progress) as bar:
        # The ODE shows a log to be far too large before any run is made. Half may die out.
        is_large = events and setting.populations.sum() * runs > event_log.MOST_EVENTS
        if is_large and (ode := batch.by_ode(bar)):
            event_log.check_log_size(ode.events[0] * runs / 2, "over")
        output = batch.run(bar)
        log = event_log.event_table(output, names, bar) if events else None

    cautions = tuple(_cautions(output, step))
    for caution in cautions:
        warn(caution)
    if in_people:
        output = replace(output, states=_whole(output.states), flows=_whole(output.flows))
    return Simulation(output, regions, log, cautions, start)


def _intervals(days: float, every: float) -> int:
    intervals = round(min(days / every, 1e18))
    if intervals < 1e18 and not math.isclose(intervals * every, days, rel_tol=1e-9):
        enough = round(math.ceil(days / every) * every, 9)
        advice = option("days", enough if enough % 1 else int(enough))
        raise EpibayesError(
            f"{days:g} days do not divide into rows {every:g} apart.\n"
            f"Use {advice}, or another value of {named('every')}."
        )
    return intervals


def _check_output(setting: Setting, runs: int, intervals: int) -> None:
    model = setting.model
    for kind, names in (("compartment", model.compartments), ("flow", model.flows)):
        if taken := [name for name in names if name in AXES]:
            raise EpibayesError(f"{taken[0]!r} is a column of the output. Rename the {kind}.")
    columns = len(model.compartments) + len(model.flows)
    numbers = runs * (intervals + 1) * len(setting.populations) * columns
    if numbers > _MOST_NUMBERS:
        raise EpibayesError(
            f"The output would be too large to hold: {numbers * 8e-9:,.3g} GB, and the limit is "
            f"{_MOST_NUMBERS * 8e-9:g}.\n"
            f"Ask for fewer {named('runs')} or {named('days')}, or raise {named('every')}."
        )


def _cautions(output: Output, asked: float | None) -> Iterator[str]:
    batch = output.batch
    setting, method, step = batch.setting, batch.stepping.method, batch.stepping.step
    model, asked = setting.model, asked or (1 if method == "difference" else step)
    if not math.isclose(step, asked, rel_tol=1e-6):
        between = "the rows and the days' rates" if setting.daily else "the rows"
        yield f"The step is {step:.6g} days, not {asked:g}, to fit between {between}."
    if caution := np.isnan(batch.network.population).any() and changing_population(setting):
        yield caution
    if method == "difference" and output.steps_cut:
        yield (
            "In some steps more people would have left a compartment than it held, so the flows "
            f"were cut to fit. A shorter {named('step')} avoids that."
        )
    infected = [model.compartments.index(name) for name in model.infected]
    if method == "ode" and _has_lost_a_wave(setting, output.states):
        yield (
            f"The infected fell below {_TOO_FEW:g} people, too few to compute with, and R is above "
            "1 again by the end, so a later wave may be missing or late. Let infection come in "
            f"from outside, as with +imports, or lower {named('days')}."
        )
    fewest = setting.initial[..., infected].sum(axis=(1, 2)).min()
    if method == "sde" and infected and fewest < _FEW_INFECTED:
        yield (
            f"With {fewest:g} in {listed(model.infected)} at time 0, the sde shows only roughly "
            f"whether and when an outbreak takes off. Use {option('method', 'tau-leap')}, or start "
            "with more."
        )


def _has_lost_a_wave(setting: Setting, states: np.ndarray) -> bool:
    """`states` is compartment x run x time x region."""
    model = setting.model
    rows = (states[model.compartments.index(name)] for name in model.infected)
    infected = sum((row.sum(axis=-1) for row in rows), np.zeros(states.shape[1:3]))
    is_lost = (infected[:, 0] > 0) & (infected.min(axis=1) < _TOO_FEW)
    if not is_lost.any():
        return False
    values = {name: setting.values(name)[:, -1] for name in model.parameters}
    values |= dict(zip(model.compartments, states[:, :, -1], strict=True))
    new, transitions = next_generation(model, values | {POPULATION: setting.populations})
    return bool(np.any(np.linalg.eigvals(np.nan_to_num(new - transitions)[is_lost]).real > 1e-9))


def _whole(numbers: np.ndarray) -> np.ndarray:
    """As integers in the same memory, which may be most of what there is."""
    flat = numbers.reshape(-1)
    for start in range(0, len(flat), 2**20):
        part = flat[start : start + 2**20]
        part.view(np.int64)[:] = part.astype(np.int64)
    return numbers.view(np.int64)
