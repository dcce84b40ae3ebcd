"""Request: all that `fit` was asked, checked as far as no method's own needs come into it."""

import platform
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any

import numpy as np

from epibayes import __version__
from epibayes.engine.backends.sampling import ENGINES
from epibayes.engine.designing import Wishes
from epibayes.engine.problem import settle_priors
from epibayes.errors import EpibayesError, unknown
from epibayes.inference.phases import Phases, split
from epibayes.model.compartments.declaration import Model
from epibayes.progress import Progress


@dataclass(frozen=True, kw_only=True)
class Request:
    """`fit` documents each option. One that a method does not take is at its default here."""

    method: str
    model: Model  # as declared
    data: Any  # of a kind that the method takes
    priors: Mapping[str, str] | None = None
    fixed: Mapping[str, float] | None = None
    initial: Mapping[str, float] | None = None
    noise: str | None = None
    changes: tuple[np.datetime64, ...] = ()
    window: int | None = None
    objective: str | None = None
    duration: str | None = None
    incubation: float | None = None
    delay: float | None = None  # of the events method
    wishes: Wishes | None = None
    reporting: Mapping[str, Any] = field(default_factory=dict)  # arguments of a Stream
    ahead: int | None = None
    rolling: tuple[int, int] | None = None
    engine: str = "embedded"
    seed: int = 1
    chains: int = 4
    draws: int | None = None
    progress: Progress = field(default_factory=Progress)

    @property
    def population(self) -> float:
        if self.data.population is None:
            raise EpibayesError(
                f"The population of {self.data.name} is not known.\n"
                "Give it with --population N (in Python, population=N where the data are read)."
            )
        return self.data.population

    def with_priors(self) -> Model:
        """The model with a prior or a value for each rate, and for nothing else."""
        rates = self.model.parameters
        own: dict[str, Any] = {
            kind: {name: value for name, value in given.items() if name in rates}
            for kind, given in (("priors", self.model.priors), ("fixed", self.model.fixed))
        }
        declared = Model(**self.model.to_dict() | own)
        offered = getattr(self.data, "priors", {})
        return settle_priors(declared, rates, self.priors, self.fixed, "poisson", offered)

    def phases(self, origin: np.datetime64, last: np.datetime64) -> Phases:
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
