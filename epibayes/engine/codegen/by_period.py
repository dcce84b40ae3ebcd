"""The quick way to expected counts, for constant rates and one series with no observation steps:
a single solve, with output only where the periods need it."""

from typing import Any

import numpy as np

from epibayes.engine.codegen.dynamics import choose_states, counted_flows, needed_to_count
from epibayes.engine.codegen.forms import Forms
from epibayes.engine.codegen.syntax import to_stan
from epibayes.engine.solver import SolverSettings, quadrature
from epibayes.model.specification import Specification
from epibayes.series.cases import day_spans, usable


class ByPeriod:
    def __init__(self, spec: Specification, forms: Forms) -> None:
        self._model, self._names, self._forms = spec.model, forms.names, forms
        (self._observation,) = spec.observations
        self._observed = needed_to_count(self._model, [self._observation])
        self.states = choose_states(self._model, self._observed)

    def variables(self) -> dict[str, Any]:
        """Of the template."""
        observation, names, observed = self._observation, self._names, self._observed
        terms = [names[name] for name in observed]
        if flows := counted_flows(self._model, observation):
            terms = [to_stan(flow.rate, names, observed) for flow in flows]
            if not observed:
                terms.append("rep_vector(0, size(times))")
        form = observation.family.stan(usable(observation.cases))
        return {
            "counts_flows": observation.counts_flows,
            "rates": [names[name] for name in self._model.parameters],
            "observed": [(names[name], self.states.place_of(name)) for name in observed],
            "quantity": " + ".join(terms),
            "likelihoods": [self._forms.code(0, form, count="count", expected="expected[period]")],
        }

    def data(self, solver: SolverSettings, periods: int | None) -> dict[str, Any]:
        cases = self._observation.cases
        begins, ends = (times[:periods] for times in day_spans(cases))
        data: dict[str, Any] = {"n_periods": len(ends)}
        if self._observation.counts_flows:
            times, weights, sizes = quadrature(begins, ends, solver.nodes_per_day)
            data |= {"n_nodes": len(times), "node_time": times, "node_weight": weights}
            data["first_node"] = np.cumsum([1, *sizes])
        else:
            data["period_end"] = ends
        used = usable(cases) & (np.arange(len(cases)) < len(ends))
        data |= {"n_counts": used.sum(), "period": np.flatnonzero(used) + 1}
        data["count"] = np.round(cases.count[used]).astype(int)
        return data | self._forms.data(0, self._observation.family.stan(used))

    def to_last_day(self, solver: SolverSettings) -> dict[str, Any]:
        """Data with a single output time."""
        end = day_spans(self._observation.cases)[1][-1:]
        data = self.data(solver, periods=1) | {"n_counts": 1, "period": [1], "count": [0]}
        if not self._observation.counts_flows:
            return data | {"period_end": end}
        return data | {"n_nodes": 1, "node_time": end, "node_weight": [1.0], "first_node": [1, 2]}
