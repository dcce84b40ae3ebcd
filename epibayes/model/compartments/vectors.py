"""Which compartments hold vectors, such as mosquitoes, and not hosts."""

from epibayes.model.compartments.dead_and_immune import dead_in, immune_in
from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.flows import reachable
from epibayes.model.compartments.roles import drivers

Group = frozenset[str]


def vectors_in(model: Model) -> set[str]:
    """The groups that catch the infection only from other groups, and never become immune.

    If such groups infect each other, the hosts among them are those whose cases are counted, or
    else those who recover, or else those of the first compartment.
    """
    flows, infected, dead = model.parsed_flows, set(model.infected), dead_in(model)
    pairs = [(f.source, f.target) for f in flows if f.source not in dead and f.target not in dead]
    edges = [*pairs, *((b, a) for a, b in pairs)]
    causes: dict[Group, set[str]] = {}
    protected = set()
    for flow in model.infections:
        group = frozenset(reachable([str(flow.source)], edges))
        causes.setdefault(group, set()).update(drivers(flow, flows, model.compartments) & infected)
        protected |= {group} if immune_in(model, flow.source) else set()
    carriers = {name for group in causes for name in group}
    found = [g for g, by in causes.items() if by & carriers and not by & g and g not in protected]

    counted = {*model.prevalence, *(f.target for f in flows if f.name in model.incidence)}
    recovering = {a for a, b in pairs if a in infected and b and b not in infected}
    if len(found) == len(causes) and all(group & counted for group in found):
        return set()  # all are people, as with two sexes
    for sign_of_hosts in (counted, recovering, {model.compartments[0]}):
        if any(causes[group] & other for group in found for other in found):
            found = [group for group in found if not group & sign_of_hosts] or found
    suspects = {name for group in found for name in group}
    return {name for group in found if causes[group] - suspects for name in group}
