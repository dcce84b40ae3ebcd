"""Erlang stays: a compartment as a chain of stages, each passed that many times as fast."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

from epibayes.arguments import whole
from epibayes.errors import EpibayesError, unknown
from epibayes.model.compartments import rewriting
from epibayes.model.compartments.flow_graph import INITIAL_SHARE, FlowGraph, ageing_name, stage_name
from epibayes.model.compartments.flows import Flow
from epibayes.model.compartments.rewriting import AT_RISK, added, flow_text, replaced, times
from epibayes.model.expression import Expression, names_in

_MOST_STAGES = 30

Chains = Mapping[str, list[str]]  # compartment -> its stages


def in_stages(
    model: FlowGraph, stages: Mapping[str, Any], priors: Collection[str], fixed: dict[str, float]
) -> dict[str, Any]:
    """The arguments of a model that change when each named compartment has so many stages."""
    for name, count in stages.items():
        _check(model, name, count, [*priors, *fixed])
    split = [name for name in model.compartments if stages.get(name, 1) > 1]
    chains = {name: [stage_name(name, k + 1) for k in range(stages[name])] for name in split}
    if not chains:
        return {}

    parts = {flow.name: list(_rewritten(model, flow, chains)) for flow in model.parsed_flows}
    flows = [part for rewritten in parts.values() for part in rewritten]
    flows += [flow for name in chains for flow in _ageing(model, name, chains)]
    check_distinct(model, [*_expanded(model.compartments, chains), *model.parameters])
    check_distinct(model, [name for name, _ in flows])
    counts = ", ".join(f"{name}={len(chain)}" for name, chain in chains.items())
    groups = ("compartments", "infected", "prevalence")
    changed: dict[str, Any] = {key: _expanded(getattr(model, key), chains) for key in groups}
    changed["incidence"] = [name for flow in model.incidence for name, _ in parts[flow]]
    changed["fixed"] = fixed | _even_start(model, chains)
    return changed | {"name": f"{model.name} (stages {counts})", "flows": dict(flows)}


def check_distinct(model: FlowGraph, names: list[str]) -> None:
    if taken := [name for name in names if names.count(name) > 1]:
        raise EpibayesError(
            f"A new part of {model.name} would be called {taken[0]!r}, which is taken.\n"
            "Rename the compartment, flow or parameter that has that name."
        )


def _check(model: FlowGraph, name: str, count: object, stated: list[str]) -> None:
    if len(model.stages_of(name)) > 1:
        raise EpibayesError(f"{name} of {model.name} already has stages. Give them once.")
    if name not in model.compartments:
        raise unknown(f"compartment of {model.name} to give stages:", name, model.compartments)
    whole(f"The stages of {name}", count, 1, _MOST_STAGES)
    if count == 1:
        return
    if name not in model.people[1:] or not _timed_exits(model, name):
        raise EpibayesError(
            f"{name} cannot have stages: it is not a stay that ends at a steady rate per person.\n"
            "Choose a compartment such as E or I, with an exit such as 'gamma * I'."
        )
    if INITIAL_SHARE + name in stated:
        raise EpibayesError(
            f"With stages, each stage of {name} has its own share of the first infected.\n"
            f"Take {INITIAL_SHARE}{name} out of the model."
        )


def _timed_exits(model: FlowGraph, name: str) -> dict[str, Expression]:
    """The exits that end the stay. Infection, and any exit whose hazard depends on the state,
    can strike at every stage instead."""
    leaving = [f for f in model.parsed_flows if f.source == name and f not in model.infections]
    exits = {flow.name: rewriting.by_hazard(model, flow.rate, name) for flow in leaving}
    return {k: rate for k, rate in exits.items() if not {*names_in(rate)} & {*model.compartments}}


def _rewritten(model: FlowGraph, flow: Flow, chains: Chains) -> Iterator[tuple[str, str]]:
    totals = {name: added(chain) for name, chain in chains.items()}
    target = chains[flow.target][0] if flow.target and flow.target in chains else flow.target
    if flow.source is None or flow.source not in chains:
        yield flow.name, flow_text(flow.source, target, replaced(flow.rate, totals))
        return
    chain, rate = chains[flow.source], rewriting.by_hazard(model, flow.rate, flow.source)
    if flow.name in _timed_exits(model, flow.source):
        last = times(len(chain), replaced(rate, {AT_RISK: chain[-1]}))
        yield flow.name, flow_text(chain[-1], target, last)
        return
    for k, stage in enumerate(chain, start=1):
        own = replaced(rate, totals | {AT_RISK: stage})
        yield stage_name(flow.name, k), flow_text(stage, target, own)


def _ageing(model: FlowGraph, name: str, chains: Chains) -> Iterator[tuple[str, str]]:
    chain = chains[name]
    total = added(times(len(chain), rate) for rate in _timed_exits(model, name).values())
    for k, stage in enumerate(chain[:-1], start=1):
        rate = replaced(total, {AT_RISK: stage})
        yield ageing_name(name, k + 1), flow_text(stage, chain[k], rate)


def _even_start(model: FlowGraph, chains: Chains) -> dict[str, float]:
    """A fit shares the first infected out in turn, and the last compartment takes the rest.
    Counts can hardly tell its stages apart, so they are given equal parts."""
    chain = chains.get(model.infected[-1], []) if model.infected else []
    return {INITIAL_SHARE + stage: 1 / (len(chain) - k) for k, stage in enumerate(chain[:-1])}


def _expanded(names: Iterable[str], chains: Chains) -> list[str]:
    return [stage for name in names for stage in chains.get(name, [name])]
