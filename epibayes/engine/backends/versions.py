"""Each engine by its name, and the versions of the software that decides the draws."""

import platform
from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from importlib.metadata import version
from types import ModuleType
from typing import Any, get_args

from epibayes import __version__
from epibayes.errors import EpibayesError, unknown
from epibayes.fit_options import Engine


def engine_named(name: str) -> ModuleType:
    """It is imported only when it is asked for."""
    if name not in (known := get_args(Engine)):
        raise unknown("engine", name, known)
    return import_module(f"epibayes.engine.backends.{name}")


def versions(engine: str) -> dict[str, str]:
    """For `Fit.versions`. An engine that is not there is refused."""
    module = engine_named(engine)
    found = {"epibayes": __version__, "python": platform.python_version()}
    found |= {name: version(name) for name in ("stanli", "bridgestan", "numpy", "arviz")}
    if engine == "cmdstan":
        found |= {"cmdstan": module.version(), "cmdstanpy": version("cmdstanpy")}
    return found


def engine_version(fitting: Mapping[str, Any]) -> str:
    """CmdStan's, if these arguments of `fit` ask for it. It decides their draws."""
    with suppress(EpibayesError):  # a cluster may have it; otherwise each fit says so
        return engine_named("cmdstan").version() if fitting.get("engine") == "cmdstan" else ""
    return ""
