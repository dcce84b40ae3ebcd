"""Theory: what follows from a model's values without simulating it, at any population size."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from epibayes.display import Displayed
from epibayes.errors import listed
from epibayes.model.compartments.catalogue import ModelLike
from epibayes.model.compartments.reproduction import derived_quantities
from epibayes.model.compartments.vectors import vectors_in
from epibayes.simulation.analytic import branching
from epibayes.simulation.analytic import final_size_and_equilibrium as long_run
from epibayes.simulation.analytic.structure import Structure
from epibayes.simulation.values_and_initial_state import resolve_setting
from epibayes.text import rounded


@dataclass(frozen=True, repr=False, kw_only=True)
class Theory(Displayed):
    """What `theory` finds. A quantity that the model does not define is None.

    Attributes:
        R0: the reproduction number with no infection and no immunity. With vectors it is per
            generation, from host to vector or from vector to host.
        R0_host_to_host: with vectors, the hosts whom one host infects. It is the square of R0,
            unless hosts also infect each other.
        effective_R: the reproduction number in the initial state.
        grows: whether effective_R is above 1; without one, whether the infected rise at time 0.
        herd_immunity: the share that must be immune for the infection not to grow; with vectors,
            the share of the hosts.
        major_outbreak: the probability that those infected at time 0 start a major outbreak.
        final_size: people ever infected in the deterministic model, counting those at time 0.
        equilibrium: people in each compartment in the endemic steady state. A compartment that
            only fills, such as the dead, is None.
        verdict: the threshold theorem, in words.
    """

    R0: float | None
    R0_host_to_host: float | None = None
    effective_R: float | None
    grows: bool
    herd_immunity: float | None
    major_outbreak: float | None
    final_size: float | None
    equilibrium: dict[str, float | None] | None
    verdict: str

    _wording = "text.theory"


def theory(
    model: ModelLike,
    fixed: Mapping[str, float] | None = None,
    *,
    population: float,
    initial: Mapping[str, float] | None = None,
) -> Theory:
    """R0, the threshold, the chance of a major outbreak, the final size and the equilibrium.

    Args:
        model: a catalogue name, a TOML file or a Model.
        fixed: a value for each parameter.
        population: the number of people.
        initial: people at time 0, not necessarily whole. By default one is infected.

    Returns:
        The quantities, and the threshold theorem in words.

    Raises:
        EpibayesError: if a value is missing, or a rate is negative or not finite.

    Examples:
        >>> import epibayes as eb
        >>> found = eb.theory("sir", {"beta": 0.5, "gamma": 0.25}, population=1000)
        >>> round(found.R0, 2), round(found.herd_immunity, 2), round(found.final_size)
        (2.0, 0.5, 797)
    """
    setting = resolve_setting(model, fixed, population, initial, whole=False)
    declared, (parameters, state, size) = setting.model, setting.single()
    actual = Structure.of(setting)
    # Thresholds and equilibria also concern infections that have yet to arrive.
    possible = Structure.of(setting, seeded=(declared.compartments[0], *declared.infected))

    effective = branching.reproduction_number(possible, state)
    derived = derived_quantities(declared, parameters, size, state)
    basic = float(derived["R0"]) if "R0" in derived else None
    spreading = {f for f in possible.flows if possible.infects(f)} - {*possible.imports()}
    if basic is None and effective == 0 and not spreading:  # as with beta = 0
        basic = 0.0
    if effective is None:
        columns = [declared.compartments.index(name) for name in declared.infected]
        grows, major = bool((actual.rates(state) @ actual.effects())[columns].sum() > 0), None
    else:
        grows = effective > 1 + 1e-12
        major = branching.survival(possible) if grows else 0.0
    vectors = vectors_in(declared) if basic is not None else set()
    herd = None if basic is None else branching.herd_immunity(possible, vectors)
    between_hosts = branching.host_to_host(possible, vectors) if vectors else None
    verdict = _verdict(actual, effective, grows, herd, "hosts" if vectors else "people")
    if basic is not None and between_hosts is not None:
        names = [name for name in declared.compartments if name in vectors]
        verdict += "\n" + _of_vectors(names, basic, between_hosts)
    return Theory(
        R0=basic,
        R0_host_to_host=between_hosts,
        effective_R=effective,
        grows=grows,
        herd_immunity=herd,
        major_outbreak=major,
        final_size=long_run.final_size(actual),
        equilibrium=long_run.equilibrium(possible),
        verdict=verdict,
    )


def _of_vectors(vectors: list[str], basic: float, between_hosts: float) -> str:
    if math.isclose(basic**2, between_hosts, rel_tol=1e-9):
        relation = f"the square root of the host-to-host figure, {rounded(between_hosts)}"
    else:
        relation = f"and the host-to-host figure, by every route, is {rounded(between_hosts)}"
    return (
        f"{listed(vectors)} are taken to be vectors: herd immunity is that of the hosts alone.\n"
        f"R0 ({rounded(basic)}) is per generation, {relation}.\n"
        "The effective R is per generation too."
    )


def _verdict(
    structure: Structure, effective: float | None, grows: bool, herd: float | None, who: str
) -> str:
    model = structure.model
    if not model.infected:
        return f"{model.name} has no infected compartment, so nothing spreads."
    if effective is None:
        return (
            f"{model.name} has no reproduction number at these values. The number infected "
            f"{'rises' if grows else 'does not rise'} at time 0."
        )
    gap = abs(effective - 1)
    number = rounded(effective, 10 * gap if 1e-8 < gap < 0.01 else None)  # never "1.00, above 1"
    if any(structure.initial[name] for name in model.infected):
        outcome = "The infection grows" if grows else "The infection does not grow"
    else:
        outcome = f"No one is infected, {'but a case could' if grows else 'and a case could not'}"
        outcome += " start an epidemic"
    lines = [f"{outcome}: the effective R is {number}, {'above' if grows else 'not above'} 1."]
    if herd:
        share = rounded(100 * (1 - herd))
        lines.append(f"It can grow only while more than {share}% of {who} are susceptible.")
    stores = [c for c in model.infected if c not in model.infected_people and structure.initial[c]]
    if stores and not grows:
        lines.append(f"What {listed(stores)} holds at time 0 may still infect many people.")
    if branching.susceptibles_drift(structure):
        lines.append(
            "The susceptibles change even without infection. The effective R and the probability "
            "of a major outbreak take them to stay as at time 0."
        )
    if structure.imports():
        lines.append(
            "Imports keep bringing cases; the probability of a major outbreak leaves them out."
        )
    return "\n".join(lines)
