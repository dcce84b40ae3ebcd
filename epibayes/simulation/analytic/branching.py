"""An outbreak's first generations: how fast the infected multiply, and whether they die out."""

from collections.abc import Collection, Mapping

import numpy as np
from scipy.optimize import brentq

from epibayes.model.compartments import reproduction
from epibayes.model.compartments.dead_and_immune import diluting, immune_in
from epibayes.model.compartments.flows import POPULATION, reachable
from epibayes.model.compartments.reproduction import TRACE, next_generation, per_infected
from epibayes.simulation.analytic.structure import Structure

State = Mapping[str, float]


def reproduction_number(structure: Structure, state: State, *, every: bool = False) -> float | None:
    """The next-generation matrix's spectral radius, with each flow at its rate in this state.

    A strain that no one has or imports is left out, unless `every` is set or no one is infected.
    """
    generations = _generations(structure, state, every)
    return None if generations is None else _radius(generations)


def host_to_host(structure: Structure, vectors: Collection[str]) -> float | None:
    """Hosts infected by one host, through vectors or not, where no one is infected or immune.

    This is the type reproduction number of Roberts and Heesterbeek (2003).
    """
    state = dict.fromkeys(structure.model.compartments, 0.0) | _naive(structure)
    if (generations := _generations(structure, state, every=True)) is None:
        return None
    is_vector = np.isin(structure.model.infected, list(vectors))[:, None]
    onward = np.linalg.inv(np.eye(len(generations)) - generations * is_vector)
    return _radius(generations * ~is_vector @ onward)


def _generations(structure: Structure, state: State, every: bool = False) -> np.ndarray | None:
    """The next-generation matrix. None without recovery, or with a rate such as I^0.9 or I^2."""
    model, infected = structure.model, structure.model.infected
    if (slopes := _slopes(structure, state)) is None:
        return None
    new, transitions = next_generation(model, structure.constants | {**state})
    can_start = slopes[[flow.source not in infected for flow in structure.flows]].any()
    if new.max() > 1e-15 and not can_start:  # as with I^2, which a first case does not set off
        return None
    present = np.full(len(new), True)
    seeds = {c for c in infected if state[c] > 0} | {f.target for f in structure.imports()}
    if seeds and not every:
        links = [(infected[a], infected[b]) for b, a in np.argwhere(new - transitions > 0)]
        present = np.isin(infected, list(reachable(filter(None, seeds), links)))
    kept, generations = np.ix_(present, present), np.zeros_like(new)
    if not np.isfinite([new, transitions]).all():
        return None
    if np.linalg.eigvals(transitions[kept]).real.min() <= 1e-14 * np.abs(transitions[kept]).max():
        return None
    generations[kept] = new[kept] @ np.linalg.inv(transitions[kept])
    return generations


def _radius(matrix: np.ndarray) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def survival(structure: Structure) -> float | None:
    """The chance that the infection of those infected at time 0 never dies out, were
    susceptibles never used up."""
    infected = structure.model.infected
    slopes = _slopes(structure, _before_seeding(structure))
    if slopes is None:
        return None
    # births[a, b]: how fast one in a adds one to b. transitions: it turns into one, or leaves.
    births, transitions = np.zeros((2, len(infected), len(infected)))
    for flow, slope in zip(structure.flows, slopes, strict=True):
        if flow.source in infected:
            own = infected.index(flow.source)
            transitions[own] += slope[own] * np.array([flow.effect_on(name) for name in infected])
        elif flow.target in infected:
            births[:, infected.index(flow.target)] += slope

    # Newton's method from certain survival descends to the right one of the fixed points.
    chance = np.ones(len(infected))
    for _ in range(100):
        balance = transitions @ chance + (1 - chance) * (births @ chance)
        jacobian = transitions + (1 - chance)[:, None] * births - np.diag(births @ chance)
        chance = np.clip(chance - np.linalg.lstsq(jacobian, balance)[0], 0, 1)
    people = np.array([structure.initial[name] for name in infected])
    with np.errstate(divide="ignore"):
        return float(abs(np.expm1(people[people > 0] @ np.log1p(-chance[people > 0]))))


def herd_immunity(structure: Structure, vectors: Collection[str] = ()) -> float | None:
    """The share of every group of hosts that must be immune to bring R to 1."""
    model, naive = structure.model, _naive(structure)
    # The immune still count in a denominator such as S + I + R.
    counted, at_risk = diluting(model), structure.at_risk()
    places, without_place = {}, np.full(len(model.infected), False)
    for name in naive.keys() - set(vectors):
        if safe := [c for c in immune_in(model, name) if c not in at_risk]:
            places[name] = max(safe, key=lambda c: c in counted)
        else:  # they stay among the susceptible, and that share of the infections fails
            without_place |= np.isin(model.infected, list(structure.downstream([name])))

    def excess(share: float) -> float:
        state = dict.fromkeys(model.compartments, 0.0) | naive
        for name, immune in places.items():
            state[name] -= share * naive[name]
            state[immune] += share * naive[name]
        if (generations := _generations(structure, state)) is None:
            return np.nan
        return _radius((1 - share * without_place)[:, None] * generations) - 1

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
    at_risk = structure.at_risk()
    effects = structure.effects()[:, [name in at_risk for name in structure.model.compartments]]
    return bool(np.any(np.abs(rates @ effects) > 1e-9 * (rates @ np.abs(effects))))


def _slopes(structure: Structure, state: State) -> np.ndarray | None:
    """Flow x infected compartment: the rate that the first one infected adds."""
    place = {name: k for k, name in enumerate(structure.model.infected)}
    values = {**structure.constants, **state, **dict.fromkeys(place, 0.0)}

    def with_trace(trace: float) -> np.ndarray:
        slopes = np.zeros((len(structure.flows), len(place)))
        for row, flow in enumerate(structure.flows):
            for cause, rate in per_infected(flow, place, values, trace).items():
                slopes[row, place[cause]] = rate
        return slopes

    if not place or not structure.flows:
        return None
    slopes = with_trace(1e-10 * TRACE)
    smooth = np.isfinite(slopes).all() and np.allclose(slopes, with_trace(TRACE), 1e-6, 1e-20)
    return np.where(slopes > 1e-25, slopes, 0) if smooth else None


def _naive(structure: Structure) -> dict[str, float]:
    return reproduction.susceptible_groups(
        structure.model, structure.constants[POPULATION], structure.initial
    )


def _before_seeding(structure: Structure) -> dict[str, float]:
    """The initial state with the infected still susceptible, as in 1 - (1 / R0)^i."""
    initial, at_risk = structure.initial, structure.at_risk()
    state = initial | dict.fromkeys(structure.model.infected, 0.0)
    for group in structure.groups():
        seeds = sum(initial[name] for name in group if name in structure.model.infected_people)
        sources = [name for name in group if name in at_risk and initial[name] > 0]
        for name in sources:
            state[name] += seeds * initial[name] / sum(initial[source] for source in sources)
    return state
