"""The simulators by name, and the step that each takes."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import Any, Literal, get_args

import numpy as np

from epibayes.arguments import named, positive
from epibayes.errors import EpibayesError
from epibayes.model.compartments.flows import POPULATION, Flow
from epibayes.simulation.stochastic.kernels.layout import Network
from epibayes.simulation.values_and_initial_state import Setting
from epibayes.spelling import option

Method = Literal["gillespie", "tau-leap", "dtmc", "binomial", "sde", "ode", "difference"]
METHODS = get_args(Method)
WHOLE_PEOPLE = METHODS[:4]
ONE_AT_A_TIME = ("gillespie", "dtmc")
DETERMINISTIC = ("ode", "difference")

_TOLERANCES = {"tau-leap": (0.03, 1e-4, 1.0), "ode": (1e-9, 1e-13, 1e-3)}  # default, least, most
_SHARE_PER_STEP = 0.01  # of the fastest rate; the error of a first-order step is about as large
_MOST_STEPS = 2**52
_LEVELS = np.linspace(1, 0, 13)  # powers of the population, from everyone down to one person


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
    setting: Setting, net: Network, method: str, every: float, step: object, tolerance: object
) -> Stepping:
    if tolerance is not None and method not in _TOLERANCES:
        raise EpibayesError(f"{method} has no tolerance; only ode and tau-leap do. Leave it out.")
    usual, least, most = _TOLERANCES.get(method, (0.0, 0.0, 0.0))
    tolerance = usual if tolerance is None else positive("The tolerance", tolerance)
    if not least <= tolerance <= most:
        raise EpibayesError(f"The tolerance of {method} must be from {least:g} to {most:g}.")
    if method == "gillespie" and step is not None:
        raise EpibayesError(f"gillespie takes no steps. For more rows, use {named('every')}.")
    unasked = {"gillespie": 0.0, "difference": 1.0}.get(method, every)
    asked = unasked if step is None else positive("The step", step)
    if method in ("gillespie", *_TOLERANCES):
        return Stepping(method, every, asked, tolerance)
    if step is None and method != "difference":
        return Stepping(method, every, _usual_step(setting, net, method, every), tolerance)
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
    speeds = [_Speed(each, net) for each in setting.extremes()]
    if method == "dtmc":
        per_day = 2 * max(speed.most_events() for speed in speeds)
    else:
        per_day = max(speed.fastest_rate() for speed in speeds) / _SHARE_PER_STEP
    return _dividing(every, 1 / np.clip(per_day, 1 / every, _MOST_STEPS / every))


def _dividing(every: float, step: float) -> float:
    return every / math.ceil(every / step * (1 - 1e-9))


class _Speed:
    """How fast a model with constant rates can go, from which a default step follows."""

    def __init__(self, setting: Setting, net: Network) -> None:
        self.parameters, self.initial = setting.parameters, setting.initial
        self.model, self.sizes, self.travel = setting.model, setting.populations, 0.0
        if len(net.moving):  # anyone may come here
            self.sizes, self.travel = np.maximum(self.sizes, self.sizes.mean()), net.leaving.max()
        contacts = np.bincount(net.contacts.other, net.contacts.weight, len(self.sizes))
        flows = zip(self.model.parsed_flows, net.infects, strict=True)
        self.weights = {flow: np.maximum(contacts, 1) if infects else 1 for flow, infects in flows}

    def most_events(self) -> float:
        """A day, if every flow were at its fastest at once, which a run will hardly pass."""
        total = self.travel * self.sizes.sum()
        start = dict(zip(self.model.compartments, np.moveaxis(self.initial, -1, 0), strict=True))
        for flow in self.model.parsed_flows:
            states = [start, *self._states(flow.source), *self._states(None)]
            total += self._highest(flow, states).sum(axis=1).max()
        return float(total)

    def fastest_rate(self) -> float:
        """Per person and day: of leaving a compartment, or of an outbreak's first growth."""
        fastest = max(self.travel, self._first_growth() if self.model.infected else 0)
        for flow in self.model.parsed_flows:
            # Arrivals that nothing drives are exact at any step.
            if flow.source or any(map(flow.uses, self.model.compartments)):
                rate = self._highest(flow, self._states(flow.source))
                fastest = max(fastest, (rate / self.sizes).max())
        return float(fastest)

    def _first_growth(self) -> float:
        """The spectral radius of the infected's slopes, with all at risk and few ill."""
        model, sizes, infected = self.model, self.sizes, self.model.infected
        state = dict.fromkeys(model.compartments, np.ones(len(sizes)))
        state |= {str(flow.source): sizes for flow in model.infections}
        runs = max(map(len, self.parameters.values()), default=1)
        slopes = np.zeros((runs, len(sizes), len(infected), len(infected)))
        for flow, weight in self.weights.items():
            effects = np.array([flow.effect_on(name) for name in infected])
            for column, name in enumerate(infected):
                rise = self._rate(flow, state | {name: state[name] + 1}) - self._rate(flow, state)
                slopes[..., column] += (rise * weight)[..., None] * effects
        return float(np.abs(np.linalg.eigvals(slopes)).max())

    def _states(self, full: str | None) -> Iterator[dict[str, Any]]:
        """A rate need not be highest when all is full: people may grow careful as cases rise."""
        for some in (self.sizes**level for level in _LEVELS):
            yield {name: self.sizes if name == full else some for name in self.model.compartments}

    def _highest(self, flow: Flow, states: Iterable[dict[str, Any]]) -> np.ndarray:
        rates = (self._rate(flow, state) for state in states)
        return reduce(np.maximum, rates, np.zeros(1)) * self.weights[flow]

    def _rate(self, flow: Flow, state: dict[str, Any]) -> np.ndarray:
        """Run x region."""
        rate = flow.rate_at(self.parameters | state | {POPULATION: self.sizes})
        return np.nan_to_num(rate, posinf=0, neginf=0) * np.ones((1, len(self.sizes)))
