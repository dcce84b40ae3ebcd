"""One task, and what comes back from it."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from epibayes.errors import EpibayesError, silenced

Work = Callable[..., Any]
Tasks = Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True)
class Product:
    """A result with files, each under the end of its name, such as '.nc'."""

    result: Any
    files: dict[str, bytes]


@dataclass(frozen=True)
class Done:
    result: str  # JSON
    files: dict[str, bytes]


Answer = Done | str  # or why it failed


def attempt(work: Work, arguments: Mapping[str, Any]) -> Answer:
    """The work puts any warning in its result, and no error of its stops the other tasks."""
    try:
        with silenced():
            made = work(**arguments)
        made = made if isinstance(made, Product) else Product(made, {})
        return Done(json.dumps(made.result, separators=(",", ":")), made.files)
    except EpibayesError as error:
        return str(error)
    except Exception as error:
        return f"An unexpected error, {type(error).__name__}: {error}\nRun it alone to see more."
