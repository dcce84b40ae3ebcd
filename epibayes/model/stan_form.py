"""StanForm: what a step, a variation or a family is in Stan, for `engine/codegen` to place."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class StanForm:
    """An expression with {placeholders}. No number or name of the user's is in it.

    Attributes:
        parameters: by placeholder, a parameter's label; or a list of them, which is a vector.
        data: by placeholder, a number or an array. Its Stan type follows from its shape and dtype.
        function: the one in stan/functions/ that the expression calls, if any.
    """

    code: str
    parameters: Mapping[str, str | list[str]] = field(default_factory=dict)
    data: Mapping[str, np.ndarray | float] = field(default_factory=dict)
    function: str = ""
