"""How fast a model can go, from which a default step follows."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from epibayes.model.compartments.flows import POPULATION, Flow
from epibayes.simulation.setting import Setting
from epibayes.simulation.stochastic.kernels.layout import Network

_LEVELS = np.linspace(1, 0, 13)  # powers of the population, from everyone down to one person


def most_events(setting: Setting, net: Network) -> float:
    """A day, if every flow were at its fastest at once, which a run will hardly pass."""
    sizes, contacts = _sizes(setting, net), _contacts(net)
    total = _fastest_travel(net) * sizes.sum()
    start = dict(zip(setting.model.compartments, np.moveaxis(setting.initial, -1, 0), strict=True))
    for flow, infects in zip(setting.model.parsed_flows, net.infects, strict=True):
        states = [start, *_states(setting, sizes, flow.source), *_states(setting, sizes, None)]
        rate = _highest(setting, sizes, flow, states) * (contacts if infects else 1)
        total += rate.sum(axis=1).max()
    return float(total)


def fastest_rate(setting: Setting, net: Network) -> float:
    """Per person and day: of leaving a compartment, or of an outbreak's first growth."""
    model, sizes, contacts = setting.model, _sizes(setting, net), _contacts(net)
    fastest = max(_fastest_travel(net), _first_growth(setting, net))
    for flow, infects in zip(model.parsed_flows, net.infects, strict=True):
        # Arrivals that nothing drives are exact at any step.
        if flow.source or any(map(flow.uses, model.compartments)):
            rate = _highest(setting, sizes, flow, list(_states(setting, sizes, flow.source)))
            fastest = max(fastest, (rate * (contacts if infects else 1) / sizes).max())
    return float(fastest)


def _first_growth(setting: Setting, net: Network) -> float:
    """The spectral radius of the infected compartments' slopes, with all at risk and few ill."""
    model, sizes, contacts = setting.model, _sizes(setting, net), _contacts(net)
    if not (infected := model.infected):
        return 0.0
    at_risk = {flow.source for flow in model.infections}
    state = {name: sizes if name in at_risk else np.ones(len(sizes)) for name in model.compartments}
    runs = max(map(len, setting.parameters.values()), default=1)
    slopes = np.zeros((runs, len(sizes), len(infected), len(infected)))
    for flow, infects in zip(model.parsed_flows, net.infects, strict=True):
        effects = np.array([flow.effect_on(name) for name in infected])
        for column, name in enumerate(infected):
            more = _rate(setting, sizes, flow, state | {name: state[name] + 1})
            rise = (more - _rate(setting, sizes, flow, state)) * (contacts if infects else 1)
            slopes[..., column] += rise[..., None] * effects
    return float(np.abs(np.linalg.eigvals(slopes)).max())


def _states(setting: Setting, sizes: np.ndarray, full: str | None) -> Iterator[dict[str, Any]]:
    """A rate need not be highest when all is full: people may grow careful as cases rise."""
    for level in _LEVELS:
        some = sizes**level
        yield {name: sizes if name == full else some for name in setting.model.compartments}


def _highest(
    setting: Setting, sizes: np.ndarray, flow: Flow, states: list[dict[str, Any]]
) -> np.ndarray:
    highest = np.zeros((1, len(sizes)))
    for state in states:
        highest = np.maximum(highest, _rate(setting, sizes, flow, state))
    return highest


def _rate(setting: Setting, sizes: np.ndarray, flow: Flow, state: dict[str, Any]) -> np.ndarray:
    """Run x region."""
    rate = flow.rate_at(setting.parameters | state | {POPULATION: sizes})
    return np.nan_to_num(rate, posinf=0, neginf=0) * np.ones((1, len(sizes)))


def _sizes(setting: Setting, net: Network) -> np.ndarray:
    sizes = setting.populations
    return np.maximum(sizes, sizes.mean()) if len(net.moving) else sizes  # anyone may come here


def _contacts(net: Network) -> np.ndarray:
    return np.maximum(np.bincount(net.contacts.other, net.contacts.weight, len(net.population)), 1)


def _fastest_travel(net: Network) -> float:
    return float(net.leaving.max()) if len(net.moving) else 0.0
