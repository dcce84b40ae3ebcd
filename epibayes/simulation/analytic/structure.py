"""What can happen in a model, given its values and who is there at time 0."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.flows import POPULATION, Flow, reachable
from epibayes.model.compartments.rewriting import steady_hazard
from epibayes.model.expression import Expression, Operation, evaluate, names_in
from epibayes.simulation.values_and_initial_state import Setting


@dataclass(frozen=True, eq=False)
class Structure:
    setting: Setting
    model: Model
    constants: dict[str, float]  # the parameters and N
    initial: dict[str, float]
    flows: tuple[Flow, ...]  # those that can ever move anyone

    @classmethod
    def of(cls, setting: Setting, seeded: Iterable[str] = ()) -> "Structure":
        """As if there were people in the `seeded` compartments too."""
        model, (values, initial, size) = setting.model, setting.single()
        every = cls(setting, model, values | {POPULATION: size}, initial, model.parsed_flows)
        occupied = {name for name, people in initial.items() if people > 0} | set(seeded)
        while True:
            flows = every.flows_among(occupied)
            if not (entered := {flow.target for flow in flows if flow.target} - occupied):
                return replace(every, flows=flows)
            occupied |= entered

    def flows_among(self, occupied: Collection[str]) -> tuple[Flow, ...]:
        """The flows that can go on while all other compartments are empty."""
        known = self.constants | {c: 0.0 for c in self.model.compartments if c not in occupied}

        def goes_on(flow: Flow) -> bool:
            if flow in self.hazards:
                return flow.source in occupied and self.hazards[flow] != 0
            return not _vanishes(flow.rate, known)

        return tuple(filter(goes_on, self.flows))

    @cached_property
    def hazards(self) -> dict[Flow, float]:
        """Per person, of the flows for which that is constant, as most are with stages."""
        found = {flow: steady_hazard(flow, self.constants) for flow in self.flows}
        return {flow: hazard for flow, hazard in found.items() if hazard is not None}

    @cached_property
    def _plan(self) -> tuple[np.ndarray, list[str], np.ndarray, list[tuple[int, Flow]]]:
        """The rows, sources and hazards of those flows, and the other flows with their rows."""
        rows = np.flatnonzero([flow in self.hazards for flow in self.flows])
        others = [(row, flow) for row, flow in enumerate(self.flows) if flow not in self.hazards]
        sources = [str(flow.source) for flow in self.hazards]
        return rows, sources, np.array(list(self.hazards.values())), others

    def rates(self, state: Mapping[str, Any]) -> np.ndarray:
        """People a day, by flow; further axes follow those of the state."""
        values, (rows, sources, hazards, others) = {**self.constants, **state}, self._plan
        rates = np.zeros((len(self.flows), *np.shape(next(iter(state.values())))))
        with np.errstate(all="ignore"):
            if sources:
                rates[rows] = (np.array([state[name] for name in sources]).T * hazards).T
            for row, flow in others:
                rates[row] = evaluate(flow.rate, values)
        if np.isnan(rates).any():  # S * I / (S + I) is 0 / 0 when all have gone
            for row, flow in enumerate(self.flows):
                if flow.source:
                    rates[row] = np.where(state[flow.source] > 0, rates[row], 0)
        return rates

    def effects(self) -> np.ndarray:
        """Flow x compartment."""
        names = self.model.compartments
        effects = [[flow.effect_on(name) for name in names] for flow in self.flows]
        return np.array(effects, dtype=int).reshape(-1, len(names))

    def groups(self) -> list[list[str]]:
        """The sets of compartments between which people move."""
        links = [edge for f in self.flows for edge in ((f.source, f.target), (f.target, f.source))]
        linked = dict.fromkeys(frozenset(reachable([c], links)) for c in self.model.compartments)
        return [[c for c in self.model.compartments if c in group] for group in linked]

    def downstream(self, starts: Iterable[str]) -> set[str]:
        return reachable(starts, ((flow.source, flow.target) for flow in self.flows))

    def infects(self, flow: Flow) -> bool:
        return flow.target in self.model.infected_people and flow.source not in self.model.infected

    def at_risk(self) -> set[str | None]:
        return {flow.source for flow in self.flows if self.infects(flow)}

    def imports(self) -> list[Flow]:
        """The flows that bring infection when no one has it."""
        well = set(self.model.compartments) - set(self.model.infected)
        return [flow for flow in self.flows_among(well) if flow.target in self.model.infected]

    def why_no_final_size(self) -> str | None:
        if not self.model.infected_people:
            return "it has no infected compartment"
        at_risk = self.at_risk()
        if at_risk & self.downstream(self.model.infected_people):
            return "people can be infected again"
        newcomers = self.downstream(f.target for f in self.flows if f.target and not f.source)
        if None in at_risk or at_risk & newcomers:
            return "new people keep arriving, so the number infected has no bound"
        return None


def _vanishes(rate: Expression, known: Mapping[str, float]) -> bool:
    """Whether the rate is 0 whatever the other names are. In doubt, it is not."""
    if set(names_in(rate)) <= known.keys():
        with np.errstate(all="ignore"):
            if not np.isnan(value := evaluate(rate, known)):
                return bool(value == 0)
    if not isinstance(rate, Operation):
        return False
    zero = [_vanishes(operand, known) for operand in rate.operands]
    if rate.operator == "*":
        return any(zero)
    if rate.operator == "^":
        power = rate.operands[1]
        return zero[0] and set(names_in(power)) <= known.keys() and evaluate(power, known) > 0
    return zero[0] if rate.operator == "/" else all(zero) and rate.operator not in ("exp", "log")
