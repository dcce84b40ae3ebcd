"""Request: all that `fit` was asked, checked as far as no method's own needs come into it."""

import platform
from dataclasses import dataclass, field
from functools import cached_property
from importlib.metadata import version
from typing import Any

import numpy as np

from epibayes import __version__
from epibayes.engine.backends.sampling import ENGINES
from epibayes.errors import EpibayesError, unknown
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
        rates = self.model.parameters
        own: dict[str, Any] = {
            kind: {name: value for name, value in given.items() if name in rates}
            for kind, given in (("priors", self.model.priors), ("fixed", self.model.fixed))
        }
        declared = self.model.replace(**own)
        offered = getattr(self.data, "priors", {})
        return with_priors(
            declared, rates, self.priors, self.fixed, noise="poisson", offered=offered
        )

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
        if self.engine not in ENGINES:
            raise unknown("engine", self.engine, ENGINES)
        found = {"epibayes": __version__, "python": platform.python_version()}
        found |= {name: version(name) for name in ("stanli", "bridgestan", "numpy", "arviz")}
        if self.engine == "cmdstan":
            from epibayes.engine.backends import cmdstan

            found |= {"cmdstan": cmdstan.version(), "cmdstanpy": version("cmdstanpy")}
        return found

    def sampler(self) -> Any:
        """The engine's `sample`."""
        if self.engine == "cmdstan":
            from epibayes.engine.backends import cmdstan

            return cmdstan.sample
        from epibayes.engine.backends import embedded

        return embedded.sample
