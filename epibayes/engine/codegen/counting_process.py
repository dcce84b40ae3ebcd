"""The posterior of a counting process as Stan code and Stan data."""

from typing import Any

import numpy as np

from epibayes.engine.backends.sampling import StanProgram
from epibayes.engine.codegen.forms import Numbers
from epibayes.engine.codegen.program import reserved_names, template
from epibayes.engine.codegen.syntax import Identifiers, to_stan
from epibayes.engine.coordinates.softplus import softplus_transforms
from epibayes.model import transition_counts
from epibayes.model.compartments.flows import POPULATION
from epibayes.model.phased_model import PhasedModel
from epibayes.model.transition_counts import Transition, TransitionCounts, flows_of


class CountingProcessProgram(StanProgram):
    """With `plain`, it is for people to read: no softplus transform, and no tempering."""

    gives_expected = False

    def __init__(self, phased: PhasedModel, steps: TransitionCounts, plain: bool = False) -> None:
        identifiers = Identifiers(reserved_names(("counting",)))
        self._new = identifiers.new
        self._phased, self._steps, self._numbers = phased, steps, Numbers(identifiers)

        self.priors = phased.priors
        self.parameter_names = {label: self._new(label) for label in self.priors}
        self.transforms = softplus = {} if plain else softplus_transforms(phased, steps)
        self._free = {label: self._new(f"{label}_free") for label in softplus}
        sizes = {k: self._numbers.add(f"{k}_size", each.size) for k, each in softplus.items()}
        self._by_phase = {each.rate: self._new(each.rate) for each in phased.time_varying}
        fixed = {label: self._numbers.add(label, value) for label, value in phased.fixed.items()}
        self._names = self.parameter_names | fixed
        constant = sum(np.nansum(steps.log_constants(each)) for each in steps.counts)
        self._numbers |= {POPULATION: steps.population, "log_constant": constant}
        self._numbers |= {} if plain else {"power": 1.0}

        # Phases share their rate's prior, unless they have one of their own.
        own = phased.phase_priors
        stated = {p.label: p.label if p.label in own else p.name for p in phased.free}
        priors = {stated[k]: prior for k, prior in self.priors.items()}
        pieces = {name: self._numbers.prior(name, prior) for name, prior in priors.items()}
        self.code = template("counting").render(
            plain=plain,
            transitions=[self._transition(each) for each in steps.counts],
            fixed=fixed.values(),
            priors=pieces.values(),
            parameters=[
                pieces[stated[k]] | {"name": name, "free": self._free.get(k), "size": sizes.get(k)}
                for k, name in self.parameter_names.items()
            ],
            by_phase={
                self._by_phase[each.rate]: [self._names[label] for label in each.labels]
                for each in phased.time_varying
            },
        )

    def _transition(self, transition: Transition) -> dict[str, Any]:
        model, add = self._phased.model, self._numbers.add
        flows, rows = flows_of(model, transition), ~np.isnan(self._steps.counts[transition])
        # A step in which the transition cannot happen adds nothing, and has no logarithm.
        steps = self._steps.only(rows & self._steps.is_possible(self._phased, transition))
        stem = f"{transition[0] or 'outside'}_to_{transition[1] or 'outside'}"
        used = [name for name in model.compartments if any(flow.uses(name) for flow in flows)]
        people = {name: add(f"{stem}_{name}", steps.people[name]) for name in used}
        by_phase = {k: v for k, v in self._by_phase.items() if any(f.uses(k) for f in flows)}
        count = steps.counts[transition]
        columns = {"steps": len(count), "count": count, "days": steps.length}
        columns |= {"phase": steps.phase + 1} if by_phase else {}
        parts = {key: add(f"{stem}_{key}", column) for key, column in columns.items()}
        vectors = people | {k: f"{v}[{parts['phase']}]" for k, v in by_phase.items()}
        names = self._names | vectors | {POPULATION: POPULATION}
        terms = [to_stan(flow.rate, names, vectors) for flow in flows]
        terms += [] if vectors else [f"rep_vector(0, {parts['steps']})"]
        return parts | {
            "label": transition_counts.transition_label(transition),
            "people": list(people.values()),
            "rate": self._new(f"{stem}_rate"),
            "expression": " + ".join(terms),
        }

    def data(self) -> dict[str, Any]:
        return {k: np.asarray(v).tolist() for k, v in self._numbers.items()}

    def initial_values(self, point: np.ndarray) -> dict[str, Any]:
        names = self.parameter_names | self._free
        values = zip(self.constrain(point).items(), point, strict=True)
        return {names[k]: float(free if k in self._free else value) for (k, value), free in values}
