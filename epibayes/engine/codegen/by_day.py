"""The general way to expected counts: the ODE is solved over each interval in which no rate
changes, and each observation's chain is applied day by day."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from epibayes.engine.codegen import dynamics
from epibayes.engine.codegen.forms import Forms
from epibayes.engine.codegen.syntax import to_stan
from epibayes.engine.solver import SolverSettings
from epibayes.model.observation import Observation
from epibayes.model.process import IMMUNE
from epibayes.model.specification import Specification
from epibayes.model.time_varying import Variation, WeeklyWalk
from epibayes.series.cases import usable

_OF_A_SERIES = "n_periods first_day last_day exposure n_counts period count daily mean"
_Names = dict[str, str]


class ByDay:
    """The factors of the variations `left_out` are applied elsewhere in the program."""

    def __init__(self, spec: Specification, forms: Forms, left_out: Collection[Variation]) -> None:
        self._spec, self._names, self._forms = spec, forms.names, forms
        model, observations, identifiers = spec.model, spec.observations, forms.identifiers
        self._variations = [each for each in spec.time_varying if each not in left_out]
        self._own = [
            {key: identifiers.new(f"{key}_{number}") for key in _OF_A_SERIES.split()}
            for number in range(1, len(observations) + 1)
        ]
        of_flows = [each for each in observations if each.counts_flows]
        self._at_nodes = dynamics.needed_to_count(model, of_flows)
        needed = dynamics.needed_to_count(model, observations)
        if spec.variation(WeeklyWalk) or spec.process.immune:
            needed += [*model.infected, model.compartments[0]]
        self.states = dynamics.choose_states(model, needed)

        # Stan's vector of each changing rate, by interval; and the expression of those not data.
        self.rates: dict[str, str] = {}
        self._formulas: dict[str, str] = {}
        for rate in dict.fromkeys(each.rate for each in spec.time_varying):
            formula, is_data = self._formula(rate)
            self.rates[rate] = formula if is_data else identifiers.new(f"{rate}_by_interval")
            self._formulas |= {} if is_data else {self.rates[rate]: formula}

    def _formula(self, rate: str) -> tuple[str, bool]:
        own = [each for each in self._variations if each.rate == rate]
        forms = [each.stan(np.arange(self._spec.days)) for each in own]
        factors = " .* ".join(map(self._forms.code, map(id, own), forms))
        if any(each.replaces_constant for each in own):
            return factors, not any(form.parameters for form in forms)
        constant = self._names[rate]
        return f"{constant} * {factors}" if own else f"rep_vector({constant}, n_intervals)", False

    def names_in(self, interval: str) -> dict[str, str]:
        """Stan's names, with each changing rate at this index."""
        return {**self._names, **{k: f"{name}[{interval}]" for k, name in self.rates.items()}}

    def variables(self) -> dict[str, Any]:
        """Of the template."""
        spec, states = self._spec, self.states
        immune, observations = spec.process.immune, spec.observations
        series = list(map(self._series, observations, self._own))
        return {
            "formulas": self._formulas,
            "immune": immune and self._names[IMMUNE],
            "immune_at": immune in states.solved and states.place_of(immune),
            "interval_rates": dynamics.ode_arguments(spec.model, states, self.names_in("k")),
            "at_nodes": [(self._names[name], states.place_of(name)) for name in self._at_nodes],
            "counts_flows": any(each.counts_flows for each in observations),
            "counts_people": not all(each.counts_flows for each in observations),
            "series": series,
            "likelihoods": [each["likelihood"] for each in series],
        }

    def _series(self, observation: Observation, own: _Names) -> dict[str, Any]:
        if flows := dynamics.counted_flows(self._spec.model, observation):
            vectors = [*self._at_nodes, *self.rates]
            terms = [to_stan(flow.rate, self.names_in("node_interval"), vectors) for flow in flows]
            if not any(flow.uses(name) for flow in flows for name in vectors):
                terms.append("rep_vector(0, n_nodes * n_days)")
            quantity = f"day_totals({' + '.join(terms)}, node_weight) + 1e-100"
        else:
            places = map(self.states.place_of, observation.counts)
            shares = (f"exp(to_vector(log_share[day_end, {place}]))" for place in places)
            quantity = f"N * ({' + '.join(shares)})"
        days, family, code = self._spec.days, observation.family, self._forms.code
        inputs = {"count": own["count"], "expected": f"{own['mean']}[{own['period']}]"}
        return own | {
            "quantity": quantity,
            "counts_flows": observation.counts_flows,
            "has_exposure": family.exposure() is not None,
            "steps": [code(id(s), s.stan(days), daily=own["daily"]) for s in observation.steps],
            "likelihood": code(id(family), family.stan(usable(observation.cases)), **inputs),
        }

    def data(self, solver: SolverSettings, periods: int | None) -> dict[str, Any]:
        observations, days = self._spec.observations, self._spec.days
        if periods is not None:
            days = int(observations[0].day_of(observations[0].cases.end[periods - 1])) + 1
        starts = interval_starts(self._spec, days)
        data = self._grid(starts, days, math.ceil(solver.nodes_per_day))
        for variation in self._variations:
            data |= self._forms.data(id(variation), variation.stan(starts))
        for observation, own in zip(observations, self._own, strict=True):
            data |= self._series_data(observation, own, days)
        return data

    def _grid(self, starts: np.ndarray, days: int, nodes: int) -> dict[str, Any]:
        points, weights = np.polynomial.legendre.leggauss(nodes)
        inner, day_ends = (np.arange(days)[:, None] + (1 + points) / 2).ravel(), np.arange(days) + 1
        wanted = [inner if o.counts_flows else day_ends for o in self._spec.observations]
        times = np.unique(np.concatenate([starts[1:], [days], *wanted])).astype(float)
        return {
            **{"n_days": days, "n_intervals": len(starts), "n_times": len(times), "times": times},
            "interval_start": starts.astype(float),
            "first_time": np.searchsorted(times, np.append(starts, days), side="right") + 1,
            **{"n_nodes": nodes, "node_weight": weights / 2},
            "node_time": np.searchsorted(times, inner) + 1,
            "node_interval": np.searchsorted(starts, inner),
            "day_end": np.searchsorted(times, day_ends) + 1,
        }

    def _series_data(self, observation: Observation, own: _Names, days: int) -> dict[str, Any]:
        cases, family = observation.cases, observation.family
        inside = observation.day_of(cases.end) < days
        used = usable(cases) & inside
        numbers = {
            "n_periods": inside.sum(),
            "first_day": observation.day_of(cases.start[inside]) + 1,
            "last_day": observation.day_of(cases.end[inside]) + 1,
            "n_counts": used.sum(),
            "period": np.flatnonzero(used) + 1,
            "count": np.round(cases.count[used]).astype(int),
        }
        if (exposure := family.exposure()) is not None:
            numbers["exposure"] = exposure[inside]
        data = {own[key]: value for key, value in numbers.items()}
        for step in observation.steps:
            data |= self._forms.data(id(step), step.stan(days))
        return data | self._forms.data(id(family), family.stan(used))


def interval_starts(spec: Specification, days: int) -> np.ndarray:
    """The first day of each interval in which no rate changes."""
    forms = [each.stan(np.arange(days)) for each in spec.time_varying]
    table = np.column_stack([np.zeros(days), *(v for form in forms for v in form.data.values())])
    return np.flatnonzero(np.append(True, np.diff(table, axis=0).any(axis=1)))
