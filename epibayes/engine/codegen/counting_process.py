"""A tally's posterior as Stan code and Stan data."""

import copy
import re
from collections.abc import Mapping, Sequence
from typing import Any

import jinja2
import numpy as np

from epibayes.engine.codegen.priors import Numbers
from epibayes.engine.codegen.syntax import Identifiers, to_stan
from epibayes.engine.coordinates.softplus import softplus_transforms
from epibayes.files import bundled
from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.expression import NAME
from epibayes.model.compartments.flows import POPULATION
from epibayes.model.process import parsed_priors
from epibayes.model.transition_counts import (
    Transition,
    TransitionCounts,
    flows_of,
    transition_label,
)


class CountingProcessProgram:
    """`labels` gives, for each free parameter, its name in each phase, or its one name."""

    gives_expected = False

    def __init__(
        self, model: Model, tally: TransitionCounts, labels: Mapping[str, Sequence[str]]
    ) -> None:
        text = (bundled("stan") / "counting.stan.jinja").read_text(encoding="utf-8")
        code = re.sub(r"//[^\n]*|\{\{.*?\}\}|\{%.*?%\}", " ", text)
        filled_in = ["fmin", "fmax", "pow", "exp", "sqrt", "log_diff_exp", "rep_vector"]
        self._new = (identifiers := Identifiers([*re.findall(NAME, code), *filled_in])).new
        self._model, self._tally, self._numbers = model, tally, Numbers(identifiers)

        priors = parsed_priors(model)
        self.priors = {label: priors[name] for name in labels for label in labels[name]}
        self.parameter_names = {label: self._new(label) for label in self.priors}
        knees = softplus_transforms(model, tally, priors, labels)
        self._scales = {label: knees.get(label, prior) for label, prior in self.priors.items()}
        self._free = {label: self._new(f"{label}_free") for label in knees}
        self._knees = {k: self._numbers.add(f"{k}_knee", knee.size) for k, knee in knees.items()}
        self._by_phase = {name: self._new(name) for name in labels if len(labels[name]) > 1}
        self._names = {name: self.parameter_names[labels[name][0]] for name in labels}
        self._names |= {name: self._numbers.add(name, v) for name, v in model.fixed.items()}
        self._typical = {name: prior.quantile(0.5) for name, prior in priors.items()}
        constant = sum(np.nansum(tally.log_constants(move)) for move in tally.counts)
        self._numbers |= {POPULATION: tally.population, "log_constant": constant}
        self._power = 1.0

        self.code = jinja2.Template(text, trim_blocks=True, keep_trailing_newline=True).render(
            moves=[self._move(move) for move in tally.counts],
            knees={
                self.parameter_names[label]: {"free": self._free[label], "size": self._knees[label]}
                for label in knees
            },
            fixed=[self._names[name] for name in model.fixed],
            priors=[
                self._numbers.prior(name, priors[name])
                | {"names": [self.parameter_names[label] for label in labels[name]]}
                | {"by_phase": self._by_phase.get(name)}
                for name in labels
            ],
        )

    def _move(self, move: Transition) -> dict[str, Any]:
        model, tally, flows = self._model, self._tally, flows_of(self._model, move)
        # A step in which the move cannot happen adds nothing, and has no logarithm.
        rows = ~np.isnan(tally.counts[move]) & (tally.rate(model, move, self._typical) > 0)
        stem = f"{move[0] or 'outside'}_to_{move[1] or 'outside'}"
        columns = {"count": tally.counts[move], "days": tally.length, "phase": tally.phase + 1}
        parts = {key: self._numbers.add(f"{stem}_{key}", v[rows]) for key, v in columns.items()}
        people = {
            name: self._numbers.add(f"{stem}_{name}", tally.people[name][rows])
            for name in model.compartments
            if any(flow.uses(name) for flow in flows)
        }
        vectors = people | {k: f"{v}[{parts['phase']}]" for k, v in self._by_phase.items()}
        names = self._names | vectors | {POPULATION: POPULATION}
        steps = self._numbers.add(f"{stem}_steps", rows.sum())
        terms = [f"({to_stan(flow.rate, names, vectors)})" for flow in flows]
        if not any(flow.uses(name) for flow in flows for name in vectors):
            terms.append(f"rep_vector(0, {steps})")
        return parts | {
            "label": transition_label(move),
            "steps": steps,
            "people": list(people.values()),
            "rate": self._new(f"{stem}_rate"),
            "expression": " + ".join(terms),
        }

    def tempered(self, power: float) -> "CountingProcessProgram":
        """The same code, with data that raise the density to this power."""
        pilot = copy.copy(self)
        pilot._power = power
        return pilot

    def data(self, *_: object) -> dict[str, Any]:
        numbers = self._numbers | {"power": self._power}
        return {key: np.asarray(value).tolist() for key, value in numbers.items()}

    def constrain(self, points: np.ndarray) -> dict[str, np.ndarray]:
        return {k: p.constrain(points[..., i]) for i, (k, p) in enumerate(self._scales.items())}

    def unconstrain(self, values: Mapping[str, Any]) -> np.ndarray:
        return np.stack([p.unconstrain(values[name]) for name, p in self._scales.items()], axis=-1)

    def initial_values(self, point: np.ndarray) -> dict[str, Any]:
        """A point in the sampler's coordinates, as the `parameters` block declares it."""
        values = zip(self.constrain(point).items(), point, strict=True)
        return {
            self._free.get(k, self.parameter_names[k]): float(free if k in self._free else value)
            for (k, value), free in values
        }
