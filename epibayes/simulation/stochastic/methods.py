"""The simulators by name, and the step that each takes."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, get_args

import numpy as np

from epibayes.arguments import named, positive
from epibayes.errors import EpibayesError
from epibayes.simulation.setting import Setting
from epibayes.simulation.stochastic.default_step import fastest_rate, most_events
from epibayes.simulation.stochastic.kernels.layout import Network
from epibayes.spelling import option

Method = Literal["gillespie", "tau-leap", "dtmc", "binomial", "sde", "ode", "difference"]
METHODS = get_args(Method)
WHOLE_PEOPLE = METHODS[:4]
ONE_AT_A_TIME = ("gillespie", "dtmc")
DETERMINISTIC = ("ode", "difference")

_TOLERANCES = {"tau-leap": (0.03, 1e-4, 1.0), "ode": (1e-9, 1e-13, 1e-3)}  # default, least, most
_SHARE_PER_STEP = 0.01  # of the fastest rate; the error of a first-order step is about as large
_MOST_STEPS = 2**52


@dataclass(frozen=True)
class Stepping:
    method: str
    every: float
    step: float  # 0 for gillespie; the longest, for the adaptive methods
    tolerance: float


def split_rows(setting: Setting, every: float) -> tuple[int, int]:
    """The intervals in a row and in a day, such that rates change only between intervals."""
    if not setting.daily:
        return 1, 1
    for ratio in (Fraction(every).limit_denominator(100), Fraction(1, round(1 / every) or 1)):
        if math.isclose(ratio, every, rel_tol=1e-9):
            return ratio.numerator, ratio.denominator
    raise EpibayesError(
        f"Rates change by the day, and rows {every:g} days apart do not fit that.\n"
        f"Give {named('every')} as whole days or a simple fraction, such as 7 or 0.25."
    )


def choose_stepping(
    setting: Setting,
    net: Network,
    method: str,
    every: float,
    step: float | None,
    tolerance: float | None,
) -> Stepping:
    if tolerance is not None and method not in _TOLERANCES:
        raise EpibayesError(f"{method} has no tolerance; only ode and tau-leap do. Leave it out.")
    usual, least, most = _TOLERANCES.get(method, (0.0, 0.0, 0.0))
    tolerance = usual if tolerance is None else positive("The tolerance", tolerance)
    if not least <= tolerance <= most:
        raise EpibayesError(f"The tolerance of {method} must be from {least:g} to {most:g}.")
    if method == "gillespie":
        if step is not None:
            raise EpibayesError(f"gillespie takes no steps. For more rows, use {named('every')}.")
        return Stepping(method, every, 0.0, tolerance)
    if method in _TOLERANCES:
        longest = every if step is None else positive("The step", step)
        return Stepping(method, every, longest, tolerance)

    if step is None and method != "difference":
        return Stepping(method, every, _usual_step(setting, net, method, every), tolerance)
    asked = 1.0 if step is None else positive("The step", step)
    if asked > every * (1 + 1e-9):
        raise EpibayesError(
            f"A step of {asked:g} days is too large for a row every {every:g}.\n"
            f"Lower {named('step')}, or raise {named('every')}."
        )
    if every / asked > _MOST_STEPS:
        raise EpibayesError(f"A step of {asked:g} days is too small to count. Raise it.")
    interval = every / split_rows(setting, every)[0]
    return Stepping(method, every, _dividing(interval, asked), tolerance)


def step_too_large(setting: Setting, net: Network, stepping: Stepping, when: str) -> EpibayesError:
    safe = min(_usual_step(setting, net, "dtmc", stepping.every), stepping.step / 2)
    advice = option("step", 10.0 ** math.floor(math.log10(safe)))
    return EpibayesError(
        f"A step of {stepping.step:g} days is too large for dtmc: {when}, the chance of an event "
        f"in one step passes 1.\nUse {advice} or less, or {option('method', 'binomial')}, "
        "which allows many events in a step."
    )


def _usual_step(setting: Setting, net: Network, method: str, every: float) -> float:
    every /= split_rows(setting, every)[0]
    if method == "dtmc":
        per_day = 2 * max(most_events(each, net) for each in setting.extremes())
    else:
        per_day = max(fastest_rate(each, net) for each in setting.extremes()) / _SHARE_PER_STEP
    return _dividing(every, 1 / np.clip(per_day, 1 / every, _MOST_STEPS / every))


def _dividing(every: float, step: float) -> float:
    return every / math.ceil(every / step * (1 - 1e-9))
