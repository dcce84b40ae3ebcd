"""Where the deterministic model ends up: its final size, or its endemic equilibrium."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import least_squares

from epibayes.model.compartments.flows import POPULATION, generic_values, reachable
from epibayes.simulation.analytic.branching import reproduction_number
from epibayes.simulation.analytic.structure import Structure
from epibayes.simulation.ode import integrate, jacobian
from epibayes.simulation.values_and_initial_state import bad_rate

_FOREVER = 1e30  # days
_MOST_STEPS = 5_000
_LINEAR = -200.0  # the log of so few infected that each acts as if alone
_BEYOND_RETURN = -1e5  # the log after centuries of decline
_SEARCH = {"xtol": 1e-15, "ftol": 1e-12, "gtol": None, "max_nfev": 100}


def final_size(structure: Structure) -> float | None:
    """People ever infected, from the differential equations with a running total of infections.

    The infected are held as their mix and the log of their scale, so that a wave can return from
    any trough. The state is the compartments, the total and that log.
    """
    if structure.why_no_final_size():
        return None
    model, names = structure.model, structure.model.compartments
    first = sum(structure.initial[name] for name in structure.model.infected_people)
    counted = [structure.infects(flow) for flow in structure.flows]
    if not any(counted):
        return first
    effects = np.column_stack([structure.effects(), counted, np.zeros(len(counted))]).T
    infected, leaves = [names.index(name) for name in model.infected], (effects < 0).T
    state = np.array([*structure.initial.values(), first, 0.0])
    seeds, imports = state[infected].sum(), structure.imports()
    trace = 1e-14 * min(seeds or 1, 1)
    # A rate such as log(1 + I / N) loses its digits: a trace of I rounds it to 0.
    one, few = (structure.initial | dict.fromkeys(model.infected, n) for n in (1.0, 1e-30))
    is_precise = not np.any((structure.rates(one) > 0) & (structure.rates(few) == 0))
    is_scaled = not imports and is_precise  # imports leave no trough
    can_return = structure.at_risk() & {flow.target for flow in structure.flows}
    backwards = [(flow.target, flow.source) for flow in structure.flows]
    exposed = [names.index(c) for c in reachable(filter(None, structure.at_risk()), backwards)]
    end = _BEYOND_RETURN if can_return else np.log(100 * trace / (seeds or 1))

    def rates(state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        people, scale = np.abs(state[:-2]), np.exp(np.clip(state[-1], _LINEAR, -_LINEAR))
        people[infected] *= scale
        return structure.rates(dict(zip(names, people, strict=True))), scale

    def slopes(states: np.ndarray) -> np.ndarray:
        state = states[..., 0]  # there is one draw
        flows, scale = rates(state)
        # A trace below 0 drains backwards: a kink there would stall the solver.
        change = effects @ np.where(leaves @ (state < 0), -flows, flows)
        if is_scaled:
            change[-1] = change[infected].sum(axis=0) / scale / state[infected].sum(axis=0)
            change[infected] = change[infected] / scale - change[-1] * state[infected]
        return change[..., None]

    errors = np.append(np.full(len(names) + 1, trace if is_precise else 1e6 * trace), 1e-10)
    errors[:-1] *= 1e4 if is_scaled else 1
    step, day = np.array([0.01]), 0.0
    steps = integrate(slopes, state[:, None], _FOREVER, step, errors[:, None], 1e-9, stiff=True)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            before, now = state[-2], rates(state)[0]
            if np.any(wrong := ~(now >= -1e-9 * np.abs(now).max())):
                flow = structure.flows[np.argmax(wrong + 2 * np.isnan(now))]
                raise bad_rate(structure.setting, flow.name, f"on day {day:.3g}")
            if np.isnan(day := next(steps, [np.nan])[0]):
                break
            is_still = day == _FOREVER and state[-2] - before <= 1e-9 * before
            is_spent = state[exposed].sum() < 1e-11 * before
            is_over = not imports and state[infected].sum() < 100 * trace
            if state[-1] < end or is_over or is_still or is_spent:
                return float(min(state[-2], structure.constants[POPULATION]))
    return None


def equilibrium(structure: Structure) -> dict[str, float | None] | None:
    """A steady state with infection in it, where no strain that is absent could invade."""
    model = structure.model
    # A later stage is absent only if the one before it is.
    later = {flow.target for flow in structure.hazards if flow.source in model.infected}
    later -= {flow.target for flow in structure.flows if structure.infects(flow)}
    for absent in (None, *(name for name in model.infected if name not in later)):
        found = _balance(structure, set(model.compartments) - {absent})
        if found is None:
            continue
        state = {name: people or 0.0 for name, people in found.items()}
        if all(state[name] for name in model.infected):
            return found
        number = reproduction_number(structure, state, every=True)
        if number is not None and number < 1 + 1e-8:
            return found
    return None


def _keeps_its_size(structure: Structure, group: list[str]) -> bool:
    """No one enters or leaves, or births match deaths in every state, as with mu * (S + I)."""
    model = structure.model
    generic = generic_values(model.parsed_flows, model.compartments)
    rates = structure.rates({name: generic[name] for name in model.compartments})
    net = structure.effects()[:, np.isin(model.compartments, group)].sum(axis=1)
    net, rates = net[net != 0], rates[net != 0]
    return bool(np.all(np.abs(net @ rates) <= 1e-12 * np.abs(rates).sum(axis=0)))


def _balance(structure: Structure, occupied: set[str]) -> dict[str, float | None] | None:
    """Solves log(inflow / outflow) = 0 for log(people). On that scale the equations are nearly
    linear, and the state without infection is out of reach."""
    model, names = structure.model, structure.model.compartments
    while True:
        flows = structure.flows_among(occupied)
        entered, left = {f.target for f in flows}, {f.source for f in flows}
        if not (drained := occupied & (left - entered | set(model.infected) - entered)):
            break
        occupied = occupied - drained
    moving = [name for name in names if name in entered and name in left]
    piling = [name for name in names if name in entered and name not in left]
    infected = [k for k, name in enumerate(moving) if name in model.infected]
    if not infected or any(c not in occupied or any(f.uses(c) for f in flows) for c in piling):
        return None
    groups, structure = structure.groups(), replace(structure, flows=flows)
    effects = structure.effects()[:, [names.index(name) for name in moving]]
    idle = {name: structure.initial[name] if name in occupied else 0.0 for name in names}
    closed = [g for g in groups if set(g) & set(moving) and _keeps_its_size(structure, g)]
    members = [np.isin(moving, group) for group in closed]
    totals = [sum(structure.initial[c] for c in g if c in moving or not idle[c]) for g in closed]
    population = structure.constants[POPULATION]

    def imbalances(logs: np.ndarray) -> np.ndarray:
        """For one state, or for states as columns."""
        people = population * np.exp(logs).reshape(len(moving), -1)
        state = {name: np.full(people.shape[1], still) for name, still in idle.items()}
        rates = structure.rates(state | dict(zip(moving, people, strict=True)))
        held = [people[rows].sum(axis=0) / n for rows, n in zip(members, totals, strict=True)]
        ratios = np.vstack([(effects > 0).T @ rates / ((effects < 0).T @ rates), *held])
        found = np.nan_to_num(np.log(ratios), nan=1e3, posinf=1e3, neginf=-1e3)
        return found.reshape(-1, *logs.shape[1:])

    # Much infection first: of two endemic states, the lower is usually a tipping point.
    for ratio in (100, 1, 1e-3):
        weights = np.where(np.isin(moving, model.infected), ratio, 1.0)
        guess = np.log(weights / weights.sum())
        with np.errstate(all="ignore"):
            fit = least_squares(imbalances, guess, partial(jacobian, imbalances), **_SEARCH)
        # At R0 = 1 the imbalance fades with the infection, and no endemic state is meant.
        endemic = structure.imports() or np.exp(fit.x[infected]).sum() > 1e-12
        if np.abs(fit.fun).max() < 1e-13 and endemic:
            people = dict(zip(moving, (population * np.exp(fit.x)).tolist(), strict=True))
            return {name: None if name in piling else (idle | people)[name] for name in names}
    return None
