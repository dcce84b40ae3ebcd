"""An outbreak's first generations: how fast the infected multiply, and whether they die out."""

from collections.abc import Mapping

import numpy as np
from scipy.optimize import brentq

from epibayes.model.flows import POPULATION, reachable
from epibayes.model.reproduction import _susceptible_groups
from epibayes.simulation.structure import Structure

State = Mapping[str, float]


def reproduction_number(structure: Structure, state: State, *, every: bool = False) -> float | None:
    """The next-generation matrix's spectral radius, with each flow at its pace in this state.

    A strain that no one has or imports is left out, unless `every` is set or no one is infected.
    """
    model, slopes = structure.model, _slopes(structure, state)
    if slopes is None:
        return None
    infected = np.array([state[name] for name in model.infected])
    caused = structure.rates(state) - structure.rates(_without_infection(structure, state))
    entering = structure.effects()[:, [model.compartments.index(c) for c in model.infected]]
    for row in np.flatnonzero(entering.any(axis=1)):
        # Saturation, or a total in the denominator, makes a flow slower than its slope.
        if (linear := slopes[row] @ infected) > 0:
            slopes[row] *= max(caused[row], 0) / linear
        elif caused[row] > 0 and infected.any():
            return None

    is_new = np.array([bool(f.source) and f.source not in model.infected for f in structure.flows])
    new, moves = entering.T @ (slopes * is_new[:, None]), -entering.T @ (slopes * ~is_new[:, None])
    seeds = {c for c in model.infected if state[c] > 0} | {f.target for f in structure.imports()}
    if seeds and not every:
        links = [(model.infected[a], model.infected[b]) for b, a in np.argwhere(new - moves > 0)]
        present = np.isin(model.infected, list(reachable(filter(None, seeds), links)))
        new, moves = new[np.ix_(present, present)], moves[np.ix_(present, present)]
    if np.linalg.eigvals(moves).real.min() <= 1e-14 * np.abs(moves).max():  # no recovery
        return None
    return float(np.abs(np.linalg.eigvals(new @ np.linalg.inv(moves))).max())


def survival(structure: Structure) -> float | None:
    """The chance that the infection of those infected at time 0 never dies out, were
    susceptibles never used up."""
    infected = structure.model.infected
    slopes = _slopes(structure, _before_seeding(structure))
    if slopes is None:
        return None
    # births[a, b]: how fast one in a adds one to b. moves: how fast it turns into one, or leaves.
    births, moves = np.zeros((2, len(infected), len(infected)))
    for flow, slope in zip(structure.flows, slopes, strict=True):
        if flow.source in infected:
            own = infected.index(flow.source)
            moves[own] += slope[own] * np.array([flow.effect_on(name) for name in infected])
        elif flow.target in infected:
            births[:, infected.index(flow.target)] += slope

    # Newton's method from certain survival descends to the right one of the fixed points.
    chance = np.ones(len(infected))
    for _ in range(100):
        balance = moves @ chance + (1 - chance) * (births @ chance)
        jacobian = moves + (1 - chance)[:, None] * births - np.diag(births @ chance)
        chance = np.clip(chance - np.linalg.lstsq(jacobian, balance)[0], 0, 1)
    people = np.array([structure.initial[name] for name in infected])
    with np.errstate(divide="ignore"):
        return float(abs(np.expm1(people[people > 0] @ np.log1p(-chance[people > 0]))))


def herd_immunity(structure: Structure) -> float | None:
    """The share of every group that must be immune to bring the reproduction number to 1."""
    model = structure.model
    naive = _susceptible_groups(model, structure.constants[POPULATION], structure.initial)
    at_risk = {flow.source for flow in structure.flows if structure.infects(flow)}
    safe = [name for name in model.compartments if name not in {*at_risk, *model.infected}]

    def excess(share: float) -> float:
        state = dict.fromkeys(model.compartments, 0.0)
        for name, people in naive.items():
            state[name] += (1 - share) * people
            # The immune still count in a denominator such as S + I + R.
            for immune in [c for c in safe if c in structure.downstream([name])][:1]:
                state[immune] += share * people
        number = reproduction_number(structure, state)
        return np.nan if number is None else number - 1

    if excess(0) <= 1e-12:
        return 0.0
    nearly_all = 1 - 1e-12
    if not excess(0) > 0 > excess(nearly_all):
        return None
    return float(brentq(excess, 0, nearly_all, xtol=1e-15))


def susceptibles_drift(structure: Structure) -> bool:
    """Whether those at risk change without any infection, as under vaccination or waning."""
    rates = structure.rates(_before_seeding(structure))
    rates[[structure.infects(flow) for flow in structure.flows]] = 0
    at_risk = {flow.source for flow in structure.flows if structure.infects(flow)}
    effects = structure.effects()[:, [name in at_risk for name in structure.model.compartments]]
    return bool(np.any(np.abs(rates @ effects) > 1e-9 * (rates @ np.abs(effects))))


def _slopes(structure: Structure, state: State) -> np.ndarray | None:
    """Flow x infected compartment: the rate that the first one infected adds, by complex steps."""
    infected = structure.model.infected
    values = structure.constants | _without_infection(structure, state)

    def by_step(step: float) -> np.ndarray:
        rates = [[f.rate_at(values | {c: step * 1j}) for c in infected] for f in structure.flows]
        return np.imag(np.array(rates, dtype=complex)).reshape(-1, len(infected)) / step

    if not infected or not structure.flows:
        return None
    slopes = by_step(1e-40)
    smooth = np.isfinite(slopes).all() and np.allclose(slopes, by_step(1e-30), 1e-6, 1e-20)
    return np.where(slopes > 1e-35, slopes, 0) if smooth else None


def _without_infection(structure: Structure, state: State) -> dict[str, float]:
    return {**state, **dict.fromkeys(structure.model.infected, 0.0)}


def _before_seeding(structure: Structure) -> dict[str, float]:
    """The initial state with the infected still susceptible, as in 1 - (1 / R0)^i."""
    initial, state = structure.initial, _without_infection(structure, structure.initial)
    at_risk = {flow.source for flow in structure.flows if structure.infects(flow)}
    for group in structure.groups():
        seeds = sum(initial[name] for name in group if name in structure.model._carriers)
        sources = [name for name in group if name in at_risk and initial[name] > 0]
        for name in sources:
            state[name] += seeds * initial[name] / sum(initial[source] for source in sources)
    return state
