"""A problem as Stan code and Stan data."""

import math
import re
from functools import cache
from typing import Any

import jinja2
import numpy as np

from epibayes.engine.bend import Bend
from epibayes.engine.problem import Problem
from epibayes.engine.solver import Solver, quadrature
from epibayes.engine.states import choose_states, observed_compartments, observed_flows
from epibayes.engine.syntax import Identifiers, to_stan
from epibayes.files import bundled
from epibayes.model.declaration import INITIAL_INFECTED, INITIAL_SHARE
from epibayes.model.expression import NAME
from epibayes.model.flows import POPULATION
from epibayes.model.noise import OVERDISPERSION
from epibayes.model.priors import Prior
from epibayes.series.cases import day_spans, usable

_TEMPLATE = "program.stan.jinja"


class Program:
    """The code depends on the model's shape alone; every number travels in the data."""

    def __init__(
        self, problem: Problem, bend: Bend | None = None, power: float | None = None
    ) -> None:
        """A `power` makes a pilot, which raises the density to it and gives no expected counts."""
        self.problem = problem
        self.bend = bend
        self.power = power
        self.gives_expected = power is None
        model = problem.model
        self.states = choose_states(model, problem.cases.observe)
        self._identifiers = Identifiers(_template_names())
        ours = [*problem.priors, *model.fixed, *model.compartments]
        self.names = {name: self._identifiers.new(name) for name in ours}
        self.names[POPULATION] = POPULATION
        self.parameter_names = {name: self.names[name] for name in problem.priors}
        self._numbers: dict[str, Any] = {self.names[k]: v for k, v in model.fixed.items()}
        parameters = [self._parameter(name, prior) for name, prior in problem.priors.items()]
        template = _environment().get_template(_TEMPLATE)
        self.code = template.render(
            parameters=parameters,
            bent=bend is not None,
            pilot=power is not None,
            fixed=[self.names[name] for name in model.fixed],
            overdispersion=self.names.get(OVERDISPERSION),
            **self._dynamics(),
            **self._observation(),
        )

    def data(self, solver: Solver, periods: int | None = None) -> dict[str, Any]:
        """The data, as plain numbers and lists; with `periods`, for the first so many only."""
        problem, cases = self.problem, self.problem.cases
        begins, ends = (times[:periods] for times in day_spans(cases))
        counted = np.flatnonzero(usable(cases)[:periods])
        data: dict[str, Any] = {"N": problem.population, "n_periods": len(ends)}
        if cases.observe == "incidence":
            times, weights, sizes = quadrature(begins, ends, solver.nodes_per_day)
            data |= {"n_nodes": len(times), "node_time": times, "node_weight": weights}
            data["first_node"] = np.cumsum([1, *sizes])
        else:
            data["period_end"] = ends
        data |= {"n_counts": len(counted), "period": counted + 1}
        data["count"] = np.round(cases.count[counted]).astype(int)
        people = problem.initial_state({INITIAL_INFECTED: 0.0})
        key = "before_infection" if problem.estimates_initial else "initial"
        data[key] = [people[name] for name in self.states.solved]
        data |= self._numbers
        data |= {"stiff": int(solver.stiff), "tolerance": solver.tolerance}
        infected = sum(people[name] for name in problem.model.infected)
        data |= {"max_steps": solver.max_steps, "trace": solver.tolerance * (infected or 1) / 5}
        data |= self.bend.stan_data() if self.bend else {}
        data |= {"power": self.power} if self.power else {}
        return {key: np.asarray(value).tolist() for key, value in data.items()}

    def last_day_data(self, solver: Solver) -> dict[str, Any]:
        """Data with a single output time, so that `max_steps` bounds the whole solve."""
        data, end = self.data(solver, periods=1), [float(day_spans(self.problem.cases)[1][-1])]
        data |= {"n_counts": 1, "period": [1], "count": [0]}
        if self.problem.cases.observe == "prevalence":
            return data | {"period_end": end}
        return data | {"n_nodes": 1, "node_time": end, "node_weight": [1.0], "first_node": [1, 2]}

    def initial_values(self, point: np.ndarray) -> dict[str, Any]:
        """A point in the sampler's coordinates, as the `parameters` block declares it."""
        if self.bend:
            return {"straight": point.tolist()}
        return {self.names[k]: float(v) for k, v in self.problem.constrain(point).items()}

    def _number(self, wanted: str, value: object) -> str:
        name = self._identifiers.new(wanted)
        self._numbers[name] = value
        return name

    def _parameter(self, name: str, prior: Prior) -> dict[str, Any]:
        # The family is in the name, so that data meant for another prior is refused by Stan.
        data = self._number(f"{name}_{prior.family}", prior.arguments)
        values = ", ".join(f"{data}[{k + 1}]" for k in range(len(prior.arguments)))
        bounds = {
            side: "0" if bound == 0 else self._number(f"{name}_{side}", bound)
            for side, bound in (("lower", prior.lower), ("upper", prior.upper))
            if math.isfinite(bound)
        }
        masses = []
        if prior.upper < prior.support[1]:
            masses.append(f"{prior.family}_lcdf({bounds['upper']} | {values})")
        if prior.lower > prior.support[0]:
            tail = "lcdf" if masses else "lccdf"
            masses.append(f"{prior.family}_{tail}({bounds['lower']} | {values})")
        spelled = ", ".join(f"{side}={bound}" for side, bound in bounds.items())
        return {
            "name": self.names[name],
            "family": prior.family,
            "arguments": prior.argument_names,
            "data": data,
            "numbers": values,
            "lower": bounds.get("lower"),
            "upper": bounds.get("upper"),
            "bounds": f"<{spelled}>" if bounds else "",
            "bound_data": [bound for bound in bounds.values() if bound != "0"],
            "log_mass": f"log_diff_exp({', '.join(masses)})" if masses[1:] else "".join(masses),
        }

    def _dynamics(self) -> dict[str, Any]:
        model, names, solved = self.problem.model, self.names, self.states.solved
        flow_names = {flow: self._identifiers.new(flow.name) for flow in model._flows}
        moving = [flow for flow in model._flows if flow.source in solved or flow.target in solved]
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
                for flow in model._flows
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
def _template_names() -> frozenset[str]:
    """The identifiers of the template's own code, which a model's names must not take."""
    text = (bundled("stan") / _TEMPLATE).read_text(encoding="utf-8")
    code = re.sub(r"//[^\n]*|/\*.*?\*/|\{\{.*?\}\}|\{%.*?%\}", " ", text, flags=re.DOTALL)
    filled_in = ["fmin", "fmax", "pow", "sqrt", "log_diff_exp", "rep_vector", "abs"]
    return frozenset([*re.findall(rf"\b{NAME}", code), *filled_in])
