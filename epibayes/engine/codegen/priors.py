"""Priors and other numbers in a Stan program: names in the code, values in the data."""

import math
from typing import Any

from epibayes.engine.codegen.syntax import Identifiers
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
