"""Placing priors, numbers and StanForms in a program: names in the code, values in the data."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from epibayes.engine.codegen.syntax import Identifiers
from epibayes.model.parameters import StanForm
from epibayes.model.priors import Prior


class Numbers(dict[str, Any]):
    """The data that a program's priors and fixed values need, by Stan name."""

    def __init__(self, identifiers: Identifiers) -> None:
        self._identifiers = identifiers

    def add(self, wanted: str, value: object) -> str:
        name = self._identifiers.new(wanted)
        self[name] = value
        return name

    def prior(self, name: str, prior: Prior) -> dict[str, Any]:
        """The pieces of code for one prior."""
        # The family is in the name, so that data meant for another prior is refused by Stan.
        data = self.add(f"{name}_{prior.family}", prior.arguments)
        values = ", ".join(f"{data}[{k + 1}]" for k in range(len(prior.arguments)))
        bounds = {
            side: "0" if bound == 0 else self.add(f"{name}_{side}", bound)
            for side, bound in (("lower", prior.lower), ("upper", prior.upper))
            if math.isfinite(bound)
        }
        masses = []
        if prior.upper < prior.support[1]:
            masses.append(f"{prior.family}_lcdf({bounds['upper']} | {values})")
        if prior.lower > prior.support[0]:
            tail = "lcdf" if masses else "lccdf"
            masses.append(f"{prior.family}_{tail}({bounds['lower']} | {values})")
        spelled = ", ".join(f"{side}={bound}" for side, bound in bounds.items())
        return {
            "family": prior.family,
            "arguments": prior.argument_names,
            "data": data,
            "numbers": values,
            "lower": bounds.get("lower"),
            "upper": bounds.get("upper"),
            "bounds": f"<{spelled}>" if bounds else "",
            "bound_data": [bound for bound in bounds.values() if bound != "0"],
            "log_mass": f"log_diff_exp({', '.join(masses)})" if masses[1:] else "".join(masses),
        }


class Forms:
    """`names` has Stan's name for each label. A `key` tells the forms of one program apart."""

    def __init__(self, identifiers: Identifiers, names: Mapping[str, str]) -> None:
        self.identifiers, self.names = identifiers, names
        self._placed: dict[tuple[Hashable, str], tuple[str, str]] = {}  # a name, and its size's
        self.declarations: list[str] = []
        self.functions: dict[str, None] = {}

    def code(self, key: Hashable, form: StanForm, **inputs: str) -> str:
        for placeholder, labels in form.parameters.items():
            if isinstance(labels, str):
                inputs[placeholder] = self.names[labels]
            else:
                inputs[placeholder] = f"[{', '.join(self.names[each] for each in labels)}]'"
        for placeholder, value in form.data.items():
            inputs[placeholder] = name = self.identifiers.new(placeholder)
            size = self.identifiers.new(f"n_{name}") if np.ndim(value) else ""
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
