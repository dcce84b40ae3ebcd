"""The version of an engine that is installed apart from Python's packages."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from epibayes.errors import EpibayesError


def engine_version(fitting: Mapping[str, Any]) -> str:
    """CmdStan's, if these arguments of `fit` ask for it. It decides their draws."""
    if fitting.get("engine") == "cmdstan":
        from epibayes.engine.backends import cmdstan

        with suppress(EpibayesError):  # a cluster may have it; otherwise each fit says so
            return cmdstan.version()
    return ""
