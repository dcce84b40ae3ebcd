"""Which compartments are susceptible, infected and infectious, worked out from the flows."""

from collections.abc import Collection, Sequence
from functools import lru_cache

import numpy as np

from epibayes.model.compartments.flows import POPULATION, Flow, generic_values, reachable
from epibayes.model.compartments.shares import is_share
from epibayes.model.expression import names_in

Names = tuple[str, ...]
_SHARES = ("fatality", "p_ward", "p_icu", "p_death", "efficacy")


@lru_cache(maxsize=1024)
def drivers(flow: Flow, flows: Sequence[Flow], compartments: Names) -> frozenset[str]:
    """The other compartments whose first member speeds the flow up, as I does for infection.

    This is judged by value: R appears in 'beta * S * I / (S + I + R)', yet infects no one.
    The cache needs tuples.
    """
    values = generic_values(flows, compartments)
    empty = values | dict.fromkeys(compartments, 1e-12)
    # In a handful of people, one more dilutes a steady inflow more than it adds by infecting.
    empty[POPULATION] = values[POPULATION] * np.geomspace(1, 1e6, len(values[POPULATION]))
    if flow.source:
        empty[flow.source] = empty[POPULATION]
    at_rest = flow.rate_at(empty)
    others = [name for name in compartments if name != flow.source and flow.uses(name)]
    gains = {name: flow.rate_at(empty | {name: 0.1}) - at_rest for name in others}
    return frozenset(name for name in others if np.any(gains[name] > 1e-12 * np.abs(at_rest)))


def find_susceptible(flows: Sequence[Flow], compartments: Names) -> str:
    """S, or else the source of the first infection, or else the first compartment."""
    infections = [flow for flow in flows if flow.target and drivers(flow, flows, compartments)]
    sources = [flow.source for flow in infections if flow.source]
    return "S" if "S" in compartments else [*sources, *compartments][0]


def find_infected(flows: Sequence[Flow], compartments: Names) -> set[str]:
    """The compartments that lie between being infected and infecting someone else."""
    first, driven = compartments[0], {flow: drivers(flow, flows, compartments) for flow in flows}
    infections = [flow for flow in flows if flow.source and flow.target and driven[flow]]
    # A driven flow out of those who carry the infection, such as tracing, is no infection.
    causes = {cause for f in infections if f.source == first for cause in driven[f]}
    progress = [(f.target, f.source) for f in flows if not driven[f] and f.source != first]
    infections = [flow for flow in infections if flow.source not in reachable(causes, progress)]
    at_risk = {flow.source for flow in infections}

    edges = [(flow.source, flow.target) for flow in flows]
    edges += [(cause, flow.target) for flow in flows if not flow.source for cause in driven[flow]]
    edges = [(a, b) for a, b in edges if a not in at_risk and b not in at_risk]
    downstream = reachable((flow.target for flow in infections if flow.target), edges)
    infectious = {cause for flow in infections for cause in driven[flow]}
    return downstream & reachable(infectious, ((b, a) for a, b in edges))


def find_infectious(flows: Sequence[Flow], compartments: Names, infected: Names) -> set[str]:
    """The infected people who cause infections, directly or by shedding.

    A reservoir such as water holds no people, and is left out. If the rest lie in separate
    groups, some may be mosquitoes, and none are named.
    """
    entries = [flow for flow in flows if flow.enters(infected)]
    causes = {c for flow in entries for c in drivers(flow, flows, compartments) if c in infected}
    people = causes & {flow.target for flow in flows if flow.source}
    edges = [edge for f in flows for edge in ((f.source, f.target), (f.target, f.source))]
    return people if people <= reachable(compartments[:1], edges) else set()


def find_people(flows: Sequence[Flow], compartments: Names, infected: Names) -> list[str]:
    """All but the reservoirs, such as water, which no one enters or leaves.

    Those immune from birth are joined to no other compartment either, but share in the births.
    """
    people = {end for f in flows if f.source and f.target for end in (f.source, f.target)}
    people.add(compartments[0])
    if arrivals := [flow for flow in flows if not flow.source]:
        in_births = {name for f in arrivals if f.target in people for name in names_in(f.rate)}
        well = generic_values(flows, compartments) | dict.fromkeys(infected, 0.0)
        sharing = [flow for flow in arrivals if in_births & {*names_in(flow.rate)}]
        people |= {f.target for f in sharing if f.target and np.all(f.rate_at(well) > 0)}
    return [name for name in compartments if name in people]


def has_usual_role(name: str, flows: Sequence[Flow], infected: Collection[str]) -> bool:
    """Whether a standard name means here what it does in the catalogue. `mu` is also a common
    name for recovery, and the prior for a lifespan would then give nonsense."""

    def kind(compartment: str | None) -> str:
        return "outside" if compartment is None else "ill" if compartment in infected else "well"

    using = [flow for flow in flows if flow.uses(name) and not flow.uses("R0")]
    kinds = {(kind(flow.source), kind(flow.target)) for flow in using}
    leaving = {("ill", "well"), ("ill", "outside")}
    usual = {
        "beta": ("well", "ill") in kinds and all(_scales_with_size(f, flows) for f in using),
        "gamma": bool(kinds & leaving),
        "sigma": kinds == {("ill", "ill")},
        "xi": kinds == {("well", "well")},
        "mu": ("well", "outside") in kinds,
        "tau": {target for _, target in kinds} == {"ill"}
        and ("ill", "ill") not in kinds
        and any(flow.uses("beta") or flow.uses("R0") for flow in flows),
        "nu": kinds == {("well", "well")} and all(_protects(f, flows, infected) for f in using),
        "gamma_ward": all(flow.source for flow in using),
        "gamma_icu": all(flow.source for flow in using),
    }
    return is_share(name, flows) if name in _SHARES else usual.get(name, True)


def _protects(flow: Flow, flows: Sequence[Flow], infected: Collection[str]) -> bool:
    """True of a flow out of those at risk. `nu` is also a common name for waning."""
    return any(f.source == flow.source and f.target in infected for f in flows) and not any(
        f.source == flow.target and f.target in infected and not f.uses("efficacy") for f in flows
    )


def standard_shares(flows: Sequence[Flow]) -> list[str]:
    """The catalogue's shares that these flows use as such, and a group's own, as in p_ward_old."""
    names = dict.fromkeys(name for flow in flows for name in names_in(flow.rate))
    starts = tuple(f"{share}_" for share in _SHARES)
    return [name for name in names if f"{name}_".startswith(starts) and is_share(name, flows)]


def _scales_with_size(flow: Flow, flows: Sequence[Flow]) -> bool:
    """True of beta * S * I / N. In beta * S * I, beta is on another scale altogether."""
    compartments = list(dict.fromkeys(c for f in flows for c in (f.source, f.target) if c))
    values = generic_values(flows, compartments)
    doubled = values | {name: 2 * values[name] for name in (*compartments, POPULATION)}
    return bool(np.all(flow.rate_at(doubled) < 3 * flow.rate_at(values)))


def needed_for(names: Sequence[str], flows: Sequence[Flow]) -> set[str]:
    """Every name whose value has a bearing on the named compartments."""
    ends = [(end, flow) for flow in flows for end in (flow.source, flow.target)]
    return reachable(names, ((end, used) for end, flow in ends for used in names_in(flow.rate)))
