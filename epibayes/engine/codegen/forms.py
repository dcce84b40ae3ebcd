"""Placing a StanForm in a program: naming and declaring its data, and including its function."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from epibayes.engine.codegen.syntax import Identifiers
from epibayes.model.stan_form import StanForm


class Forms:
    """`names` has Stan's name for each label. A `key` tells the forms of one program apart."""

    def __init__(self, identifiers: Identifiers, names: Mapping[str, str]) -> None:
        self._identifiers, self._names = identifiers, names
        self._placed: dict[tuple[Hashable, str], tuple[str, str]] = {}  # a name, and its size's
        self.declarations: list[str] = []
        self.functions: dict[str, None] = {}

    def code(self, key: Hashable, form: StanForm, **inputs: str) -> str:
        for placeholder, labels in form.parameters.items():
            if isinstance(labels, str):
                inputs[placeholder] = self._names[labels]
            else:
                inputs[placeholder] = f"[{', '.join(self._names[each] for each in labels)}]'"
        for placeholder, value in form.data.items():
            inputs[placeholder] = name = self._identifiers.new(placeholder)
            size = self._identifiers.new(f"n_{name}") if np.ndim(value) else ""
            self._placed[key, placeholder] = name, size
            if size:
                self.declarations.append(f"int<lower=0> {size};")
            self.declarations.append(f"{_stan_type(np.asarray(value), size)} {name};")
        if form.function:
            self.functions[form.function] = None
        return form.code.format(**inputs)

    def data(self, key: Hashable, form: StanForm) -> dict[str, Any]:
        """For the form that was placed under this key, or the same one over fewer days."""
        found: dict[str, Any] = {}
        for placeholder, value in form.data.items():
            name, size = self._placed[key, placeholder]
            found |= {size: np.shape(value)[0], name: value} if size else {name: value}
        return found


def _stan_type(value: np.ndarray, size: str) -> str:
    is_whole = value.dtype.kind in "iu"
    if value.ndim == 0:
        return "int" if is_whole else "real"
    if value.ndim == 1:
        return f"array[{size}] int" if is_whole else f"vector[{size}]"
    return f"matrix[{size}, {value.shape[1]}]"
