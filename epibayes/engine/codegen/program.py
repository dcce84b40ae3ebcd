"""A problem as Stan code and Stan data."""

import re
from functools import cache
from typing import Any

import jinja2
import numpy as np

from epibayes.engine.codegen.daily_parts import DailyParts
from epibayes.engine.codegen.priors import Numbers
from epibayes.engine.codegen.states import choose_states, observed_compartments, observed_flows
from epibayes.engine.codegen.syntax import Identifiers, to_stan
from epibayes.engine.coordinates.transport_map import TransportMap
from epibayes.engine.designed import DesignedProblem
from epibayes.engine.problem import Problem
from epibayes.engine.solver import SolverSettings, quadrature
from epibayes.files import bundled
from epibayes.model.compartments.declaration import INITIAL_INFECTED, INITIAL_SHARE
from epibayes.model.compartments.expression import NAME
from epibayes.model.compartments.flows import POPULATION
from epibayes.model.families import OVERDISPERSION
from epibayes.series.cases import day_spans, usable

_TEMPLATE = "program.stan.jinja"
_DAILY = ("daily.stan.jinja", "course.stan.jinja", "reporting.stan", "walk.stan")


class Program:
    """The code depends on the model's shape alone; every number travels in the data."""

    def __init__(
        self,
        problem: Problem,
        transport_map: TransportMap | None = None,
        power: float | None = None,
    ) -> None:
        """A `power` makes a pilot, which raises the density to it and gives no expected counts."""
        self.problem = problem
        self.transport_map = transport_map
        self.power = power
        self.gives_expected = power is None
        model = problem.model
        designed = problem if isinstance(problem, DesignedProblem) else None
        declared = designed.declared if designed else problem.priors
        fixed = designed.fixed if designed else model.fixed
        self._identifiers = Identifiers(_template_names(bool(designed)))
        ours = dict.fromkeys([*declared, *fixed, *model.compartments, *model.parameters])
        self.names = {name: self._identifiers.new(name) for name in ours}
        self.names[POPULATION] = POPULATION
        self.parameter_names = {name: self.names[name] for name in declared}
        self._numbers = Numbers(self._identifiers)
        self._numbers.update({self.names[name]: value for name, value in fixed.items()})
        parameters = [
            {"name": self.names[name], **self._numbers.prior(name, prior)}
            for name, prior in declared.items()
        ]
        self._daily = designed and DailyParts(designed, self.names, self._identifiers)
        if self._daily:
            self.states = self._daily.states
            self.parameter_names |= self._daily.columns
        else:
            self.states = choose_states(model, observed_compartments(model, problem.cases.observe))
        self.code = (
            _environment()
            .get_template(_DAILY[0] if designed else _TEMPLATE)
            .render(
                parameters=parameters,
                bent=transport_map is not None,
                pilot=power is not None,
                fixed=[self.names[name] for name in fixed],
                **self._dynamics(),
                **(self._daily.code() if self._daily else self._observation()),
            )
        )

    def data(self, solver: SolverSettings, periods: int | None = None) -> dict[str, Any]:
        """The data, as plain numbers and lists; with `periods`, for the first so many only."""
        problem = self.problem
        series = self._daily.data if self._daily else self._series_data
        data = {"N": problem.population, **series(solver, periods)}
        people = problem.initial_state({INITIAL_INFECTED: 0.0})
        key = "before_infection" if problem.estimates_initial else "initial"
        data[key] = [people[name] for name in self.states.solved]
        data |= self._numbers
        data |= {"stiff": int(solver.stiff), "tolerance": solver.tolerance}
        infected = sum(people[name] for name in problem.model.infected)
        data |= {"max_steps": solver.max_steps, "trace": solver.tolerance * (infected or 1) / 5}
        data |= self.transport_map.stan_data() if self.transport_map else {}
        data |= {"power": self.power} if self.power else {}
        return {key: np.asarray(value).tolist() for key, value in data.items()}

    def _series_data(self, solver: SolverSettings, periods: int | None) -> dict[str, Any]:
        cases = self.problem.cases
        begins, ends = (times[:periods] for times in day_spans(cases))
        counted = np.flatnonzero(usable(cases)[:periods])
        data: dict[str, Any] = {"n_periods": len(ends)}
        if cases.observe == "incidence":
            times, weights, sizes = quadrature(begins, ends, solver.nodes_per_day)
            data |= {"n_nodes": len(times), "node_time": times, "node_weight": weights}
            data["first_node"] = np.cumsum([1, *sizes])
        else:
            data["period_end"] = ends
        data |= {"n_counts": len(counted), "period": counted + 1}
        return data | {"count": np.round(cases.count[counted]).astype(int)}

    def last_day_data(self, solver: SolverSettings) -> dict[str, Any]:
        """Data with a single output time, so that `max_steps` bounds the whole solve."""
        if self._daily:  # it starts afresh at each change, which BDF is slow to do
            return self.data(solver)
        data, end = self.data(solver, periods=1), [float(day_spans(self.problem.cases)[1][-1])]
        data |= {"n_counts": 1, "period": [1], "count": [0]}
        if self.problem.cases.observe == "prevalence":
            return data | {"period_end": end}
        return data | {"n_nodes": 1, "node_time": end, "node_weight": [1.0], "first_node": [1, 2]}

    def initial_values(self, point: np.ndarray) -> dict[str, Any]:
        """A point in the sampler's coordinates, as the `parameters` block declares it."""
        if self.transport_map:
            return {"straight": point.tolist()}
        values = self.problem.constrain(point)
        vectors = self._daily.initial_vectors(values) if self._daily else {}
        return {self.names[k]: float(v) for k, v in values.items() if k in self.names} | vectors

    def _dynamics(self) -> dict[str, Any]:
        model, names, solved = self.problem.model, self.names, self.states.solved
        flow_names = {flow: self._identifiers.new(flow.name) for flow in model.parsed_flows}
        moving = [
            flow for flow in model.parsed_flows if flow.source in solved or flow.target in solved
        ]
        rates = [name for name in model.parameters if any(flow.uses(name) for flow in moving)]

        def growth(compartment: str) -> str:
            gains = [flow_names[flow] for flow in moving if flow.target == compartment]
            losses = [flow_names[flow] for flow in moving if flow.source == compartment]
            net = " - ".join([" + ".join(gains), *losses]) if gains else "-" + " - ".join(losses)
            return f"per_person({net}, {names[compartment]})"

        return {
            "flows": [
                {
                    "name": flow_names[flow],
                    "source": names.get(flow.source or ""),
                    "target": names.get(flow.target or ""),
                    "rate": to_stan(flow.rate, names),
                    "solved": flow in moving,
                }
                for flow in model.parsed_flows
            ],
            "solved": [names[name] for name in solved],
            "remainder": names.get(self.states.remainder or ""),
            "arguments": "".join(f", real {names[name]}" for name in rates),
            "passed": "".join(f", {names[name]}" for name in rates),
            "all_arguments": "".join(f", real {names[name]}" for name in model.parameters),
            "all_passed": "".join(f", {names[name]}" for name in model.parameters),
            "growth": [growth(name) for name in solved],
            "estimates_initial": self.problem.estimates_initial,
            "seeding": self._seeding() if self.problem.estimates_initial else None,
        }

    def _seeding(self) -> list[str]:
        """What the first infections add to each state; `Problem.initial_state` in Stan."""
        model, left = self.problem.model, self.names[INITIAL_INFECTED]
        added = {model.compartments[0]: f"-{left}"}
        for name in model.infected[:-1]:
            share = self.names[INITIAL_SHARE + name]
            added[name], left = f"{left} * {share}", f"{left} * (1 - {share})"
        added[model.infected[-1]] = left
        return [added.get(name, "0") for name in self.states.solved]

    def _observation(self) -> dict[str, Any]:
        model, observe = self.problem.model, self.problem.cases.observe
        vectors = observed_compartments(model, observe)
        if observe == "incidence":
            terms = [to_stan(f.rate, self.names, vectors) for f in observed_flows(model, observe)]
            terms += ["rep_vector(0, size(times))"] * (not vectors)
        else:
            terms = [self.names[name] for name in vectors]
        return {
            "observe": observe,
            "overdispersion": self.names.get(OVERDISPERSION),
            "steered": (),
            "guided": False,
            "observed": [(self.names[c], self.states.solved.index(c) + 1) for c in vectors],
            "quantity": " + ".join(terms),
        }


@cache
def _environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(bundled("stan")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )


@cache
def _template_names(daily: bool) -> frozenset[str]:
    """The identifiers of the template's own code, which a model's names must not take."""
    files = (_TEMPLATE, *_DAILY * daily)
    text = "".join((bundled("stan") / name).read_text(encoding="utf-8") for name in files)
    code = re.sub(r"//[^\n]*|/\*.*?\*/|\{\{.*?\}\}|\{%.*?%\}|\{#.*?#\}", " ", text, flags=re.DOTALL)
    filled_in = ["fmin", "fmax", "pow", "sqrt", "log_diff_exp", "rep_vector", "abs"]
    return frozenset([*re.findall(rf"\b{NAME}", code), *filled_in])
