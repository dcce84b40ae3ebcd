"""Request: all that `fit` was asked, checked as far as no method's own needs come into it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from epibayes.engine.backends.sampling import Sampler
from epibayes.engine.backends.versions import engine_named, versions
from epibayes.errors import EpibayesError
from epibayes.fit_options import FitOptions
from epibayes.inference.phases import PhaseDates, split
from epibayes.inference.state_tables import as_series
from epibayes.model.building.build import build_specification
from epibayes.model.building.resolving_priors import with_priors
from epibayes.model.compartments.declaration import Model
from epibayes.model.specification import Specification
from epibayes.progress import Progress
from epibayes.spelling import option


@dataclass(frozen=True, kw_only=True)
class Request(FitOptions):
    """An option that the method does not take is at its default here."""

    model: Model  # as declared, with any prior for R0 or a period restated
    data: Any  # of a kind that the method takes
    progress: Progress = field(default_factory=Progress)

    @cached_property
    def specification(self) -> Specification:
        """Of the nuts method."""
        return build_specification(self.model, as_series(self.model, self.data, self.initial), self)

    @property
    def population(self) -> float:
        if self.data.population is None:
            raise EpibayesError(
                f"The population of {self.data.name} is not known.\n"
                f"Give it where the data are read, with {option('population', 'N')}."
            )
        return self.data.population

    def with_priors(self) -> Model:
        """The model with a prior or a value for each rate, and for nothing else."""
        model, rates, offered = self.model, self.model.parameters, getattr(self.data, "priors", {})
        priors = {name: text for name, text in model.priors.items() if name in rates}
        fixed = {name: value for name, value in model.fixed.items() if name in rates}
        model = model.replace(priors=priors, fixed=fixed)
        return with_priors(model, rates, self.priors, self.fixed, noise="poisson", offered=offered)

    def phases(self, origin: np.datetime64, last: np.datetime64) -> PhaseDates:
        of_states = getattr(self.data, "recovered", None) is not None
        return split(origin, last, self.changes, self.window, of_states)

    def settings(self, **more: Any) -> dict[str, Any]:
        """For `Fit.settings`."""
        asked = {"method": self.method, "engine": self.engine, "seed": self.seed}
        changes = {"changes": list(map(str, self.changes))} if self.changes else {}
        return asked | changes | ({"window": self.window} if self.window else {}) | more

    def versions(self) -> dict[str, str]:
        """For `Fit.versions`. An engine that is not there is refused."""
        return versions(self.engine)

    def sampler(self) -> Sampler:
        return engine_named(self.engine).sample
