"""A specification as Stan code and Stan data."""

import re
from collections.abc import Mapping
from functools import cache
from typing import Any

import jinja2
import numpy as np

from epibayes.engine.backends.sampling import StanProgram
from epibayes.engine.codegen.by_day import ByDay
from epibayes.engine.codegen.by_period import ByPeriod
from epibayes.engine.codegen.dynamics import dynamics
from epibayes.engine.codegen.forms import Forms, Numbers
from epibayes.engine.codegen.syntax import Identifiers
from epibayes.engine.codegen.walk import NOISE, WalkCoordinates, WalkReference
from epibayes.engine.coordinates.transport_map import TransportMap
from epibayes.engine.solver import SolverSettings
from epibayes.files import bundled
from epibayes.model.compartments.declaration import INITIAL_INFECTED
from epibayes.model.compartments.flows import POPULATION
from epibayes.model.expression import NAME
from epibayes.model.specification import Specification
from epibayes.model.time_varying import WALK, WeeklyWalk

# Each template extends the one before it.
_BY_PERIOD = ("program",)
_BY_DAY = (*_BY_PERIOD, "trajectory", "by_day")
_WALK = (*_BY_DAY, "walk")
_REPARAMETERISED = (*_WALK, "reparameterised_walk")


class Program(StanProgram):
    """The code depends on the specification's shape alone; every number travels in the data.

    With no further argument the parameters are sampled as they are. A `transport_map` or a
    `walk_reference` changes the coordinates. A `power` makes a pilot, which raises the density to
    it and gives no expected counts. The `inverse` of a walk's program takes the parameters and the
    walk's steps, and gives the noise that leads to them.
    """

    def __init__(
        self,
        spec: Specification,
        transport_map: TransportMap | None = None,
        power: float | None = None,
        walk_reference: WalkReference | None = None,
        inverse: bool = False,
    ) -> None:
        self.specification, self.transport_map, self.power = spec, transport_map, power
        self.gives_expected = power is None and not inverse
        has_walk, model = spec.variation(WeeklyWalk), spec.model
        self.walk = walk = WalkCoordinates(spec, walk_reference) if has_walk else None
        templates: tuple[str, ...] = _BY_PERIOD if spec.is_plain else _BY_DAY
        templates = _REPARAMETERISED if walk_reference else _WALK if walk else templates

        identifiers = Identifiers(reserved_names(templates))
        labels = [*spec.priors, *spec.fixed, *model.compartments, *model.parameters]
        names = {label: identifiers.new(label) for label in dict.fromkeys(labels)}
        self.names = names = names | {POPULATION: POPULATION, WALK: "walk"}
        self._numbers = Numbers(identifiers)
        self._numbers.update({names[label]: value for label, value in spec.fixed.items()})
        replaced = walk.replaced if walk and not inverse else []
        parameters = [
            {"name": names[k], "is_sampled": k not in replaced, **self._numbers.prior(k, prior)}
            for k, prior in spec.priors.items()
        ]
        self.priors = {k: prior for k, prior in spec.priors.items() if k not in replaced}
        self.parameter_names = {label: names[label] for label in spec.priors}

        forms, variables = Forms(identifiers, names), {}
        left_out = [walk.walk] if walk and walk_reference else []
        self._counts = ByPeriod(spec, forms) if spec.is_plain else ByDay(spec, forms, left_out)
        if walk and isinstance(self._counts, ByDay):
            variables = walk.variables(names, self._counts)
            self.priors |= dict.fromkeys(walk.levels if inverse else walk.noise_names, NOISE)
            self.parameter_names |= walk.noise_names | ({} if inverse else walk.levels)
        variables |= dynamics(spec.process, self._counts.states, forms)
        self.code = template(templates[-1]).render(
            **variables,
            **self._counts.variables(),
            parameters=parameters,
            fixed=[names[label] for label in spec.fixed],
            forms=forms,
            mapped=transport_map is not None,
            pilot=power is not None,
            inverse=inverse,
        )

    def data(self, solver: SolverSettings, periods: int | None = None) -> dict[str, Any]:
        """The data, as plain numbers and lists; with `periods`, for the first so many only."""
        return self._with(self._counts.data(solver, periods), solver)

    def last_day_data(self, solver: SolverSettings) -> dict[str, Any]:
        """Data with as few output times as can be, so that `max_steps` bounds the whole solve."""
        if isinstance(self._counts, ByDay):
            return self.data(solver)  # it starts afresh in each interval, which BDF is slow to do
        return self._with(self._counts.to_last_day(solver), solver)

    def _with(self, counts: dict[str, Any], solver: SolverSettings) -> dict[str, Any]:
        process = self.specification.process
        people = process.initial_state({INITIAL_INFECTED: 0.0})
        key = "before_infection" if process.estimates_initial else "initial"
        data = {"N": process.population, **counts}
        data |= {key: [people[name] for name in self._counts.states.solved], **self._numbers}
        data |= {"stiff": int(solver.stiff), "tolerance": solver.tolerance}
        infected = sum(people[name] for name in process.model.infected)
        data |= {"max_steps": solver.max_steps, "trace": solver.tolerance * (infected or 1) / 5}
        data |= self.walk.data() if self.walk else {}
        data |= self.transport_map.stan_data() if self.transport_map else {}
        data |= {"power": self.power} if self.power else {}
        return {key: np.asarray(value).tolist() for key, value in data.items()}

    def on_model_scale(self, draws: Mapping[str, Any]) -> dict[str, Any]:
        """What Stan drew, without the sampler's coordinates."""
        found = {label: draws[label] for label in self.specification.priors}
        return found | {WALK: self.walk.path(draws)} if self.walk else found

    def initial_values(self, point: np.ndarray) -> dict[str, Any]:
        if self.transport_map:
            return {"reference": point.tolist()}
        values = {label: float(value) for label, value in self.constrain(point).items()}
        noise = self.walk.noise if self.walk else {}
        vectors = {name: list(map(values.pop, labels)) for name, labels in noise.items() if labels}
        return {self.names[label]: value for label, value in values.items()} | vectors


@cache
def template(name: str) -> jinja2.Template:
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(bundled("stan")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    ).get_template(f"{name}.stan.jinja")


@cache
def reserved_names(templates: tuple[str, ...]) -> frozenset[str]:
    """The identifiers of the templates' own code, which a model's names must not take."""
    folder = bundled("stan")
    text = "".join((folder / f"{name}.stan.jinja").read_text("utf-8") for name in templates)
    code = re.sub(r"//[^\n]*|/\*.*?\*/|\{\{.*?\}\}|\{%.*?%\}|\{#.*?#\}", " ", text, flags=re.DOTALL)
    functions = [path.stem for path in (folder / "functions").iterdir()]
    filled_in = "fmin fmax pow exp sqrt log_diff_exp rep_vector abs per_person"
    return frozenset([*re.findall(rf"\b{NAME}", code), *functions, *filled_in.split()])
