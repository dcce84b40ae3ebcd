"""Where the deterministic model ends up: its final size, or its endemic equilibrium."""

from dataclasses import replace

import numpy as np
from scipy.integrate import LSODA
from scipy.optimize import least_squares

from epibayes.model.flows import POPULATION
from epibayes.simulation.branching import reproduction_number
from epibayes.simulation.setting import Setting, bad_rate
from epibayes.simulation.structure import Structure

_FOREVER = 1e30  # days
_MOST_STEPS = 20_000


def final_size(setting: Setting, structure: Structure) -> float | None:
    """People ever infected, from the differential equations with a tally of infections."""
    if structure.why_no_final_size():
        return None
    model, names = structure.model, structure.model.compartments
    first = sum(structure.initial[name] for name in structure.model._carriers)
    counted = [structure.infects(flow) for flow in structure.flows]
    if not any(counted):
        return first
    effects = np.column_stack([structure.effects(), counted])
    infected = [names.index(name) for name in model.infected]
    start = np.array([*structure.initial.values(), first])
    trace, imports = 1e-14 * min(start[infected].sum() or 1, 1), structure.imports()

    def rates(people: np.ndarray) -> np.ndarray:
        return structure.rates(dict(zip(names, np.maximum(people[:-1], 0), strict=True)))

    solver = LSODA(lambda _, y: rates(y) @ effects, 0, start, _FOREVER, rtol=1e-11, atol=trace)
    for _ in range(_MOST_STEPS):
        before, now = solver.y[-1], rates(solver.y)
        if np.any(wrong := ~(now >= -1e-9 * np.abs(now).max())):
            flow = structure.flows[np.argmax(wrong + 2 * np.isnan(now))]
            raise bad_rate(setting, flow.name, f"on day {solver.t:.3g}")
        solver.step()
        if solver.status == "failed":
            break
        over = not imports and solver.y[infected].sum() < 100 * trace
        if over or (solver.status == "finished" and solver.y[-1] - before <= 1e-9 * before):
            return float(min(solver.y[-1], structure.constants[POPULATION]))
    return None


def equilibrium(structure: Structure) -> dict[str, float | None] | None:
    """A steady state with infection in it, where no strain that is absent could invade."""
    model = structure.model
    for absent in (None, *model.infected):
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


def _balance(structure: Structure, occupied: set[str]) -> dict[str, float | None] | None:
    """Solves log(inflow / outflow) = 0 for log(people). On that scale the equations are nearly
    linear, and the state without infection is out of reach."""
    model, names, groups = structure.model, structure.model.compartments, structure.groups()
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
    structure = replace(structure, flows=flows)
    effects = structure.effects()[:, [names.index(name) for name in moving]]
    idle = {name: structure.initial[name] if name in occupied else 0.0 for name in names}
    doors = {f.source or f.target for f in flows if not (f.source and f.target)}
    closed = [
        ([k for k, name in enumerate(moving) if name in group], group)
        for group in groups
        if set(group) & set(moving) and not set(group) & doors
    ]
    totals = [sum(structure.initial[c] for c in g if c in moving or not idle[c]) for _, g in closed]
    population = structure.constants[POPULATION]

    def imbalance(logs: np.ndarray) -> np.ndarray:
        people = population * np.exp(logs)
        rates = structure.rates(idle | dict(zip(moving, people, strict=True)))
        held = np.array([people[members].sum() for members, _ in closed])
        ratios = np.append(rates @ (effects > 0) / (rates @ (effects < 0)), held / totals)
        return np.nan_to_num(np.log(ratios), nan=1e3, posinf=1e3, neginf=-1e3)

    # Much infection first: of two endemic states, the lower is usually a tipping point.
    for ratio in (100, 1, 1e-3):
        weights = np.ones(len(moving))
        weights[infected] = ratio
        guess = np.log(weights / weights.sum())
        with np.errstate(all="ignore"):
            fit = least_squares(imbalance, guess, xtol=1e-15, ftol=1e-12, gtol=None, max_nfev=100)
        # At R0 = 1 the imbalance fades with the infection, and no endemic state is meant.
        endemic = structure.imports() or np.exp(fit.x[infected]).sum() > 1e-12
        if np.abs(fit.fun).max() < 1e-13 and endemic:
            people = dict(zip(moving, (population * np.exp(fit.x)).tolist(), strict=True))
            return {name: None if name in piling else (idle | people)[name] for name in names}
    return None
