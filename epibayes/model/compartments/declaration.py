"""Model: the one declaration from which everything else is derived."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from epibayes.arguments import is_number
from epibayes.errors import EpibayesError, unknown
from epibayes.model.compartments.flow_graph import INITIAL_SHARE, FlowGraph, Names, as_table
from epibayes.model.compartments.flows import generic_values
from epibayes.model.compartments.r0_and_period_priors import R0, check_is_r0, restated
from epibayes.model.compartments.stages import in_stages
from epibayes.model.families import NEGATIVE_BINOMIAL, NOISES, OVERDISPERSION
from epibayes.model.priors import parse_prior

INITIAL_INFECTED = "initial_infected"


class Model(FlowGraph):
    """A compartmental model: flows of people between compartments, and priors for their rates.

    Its Stan program, its simulators and its R0 all follow from this one declaration.

    Args:
        name: what results call it.
        flows: by name, each as `'FROM -> TO: people per day'`. `N` is the population. Leave FROM
            out for births, and TO for deaths.
        priors: by parameter, as a range such as `'0.2 to 0.6'` or as in Stan. The standard names,
            such as `beta` and `gamma`, have defaults. A prior for `infectious_period`,
            `latent_period`, `immune_period` or `1/NAME` becomes that of the rate, and one for `R0`
            makes R0 a parameter in the place of the transmission rate.
        fixed: parameters with a known value, under the same names. Periods are in days.
        compartments: their order. The first holds everyone not placed elsewhere at time 0.
            By default the order in which the flows name them, with the susceptible first.
        infected: the compartments that carry the infection, for R0. Found from the flows.
        incidence: the flows that count as new cases. By default, becoming infectious.
        prevalence: the compartments that count as current cases. By default, the infectious.
        noise: the distribution of the counts around their mean.

    Attributes:
        parameters: the names in the flows that are neither compartments nor `N`. Each argument is
            an attribute too.

    Raises:
        EpibayesError: if a flow or a prior cannot be read, a flow goes on when its source is
            empty, or a name is unknown or reserved.

    Examples:
        >>> import epibayes as eb
        >>> flows = {"infection": "S -> I: beta * S * I / N", "recovery": "I -> R: gamma * I"}
        >>> model = eb.Model("flu", flows, {"R0": "1 to 3"}, fixed={"infectious_period": 4})
        >>> model
        Model flu
          infection: S -> I: R0 * gamma * S * I / N
          recovery: I -> R: gamma * I
          R0 ~ 1 to 3
          gamma = 0.25
        >>> model.compartments, model.infected
        (('S', 'I', 'R'), ('I',))
    """

    def __init__(
        self,
        name: str,
        flows: Mapping[str, str],
        priors: Mapping[str, str] | None = None,
        *,
        fixed: Mapping[str, float] | None = None,
        compartments: Sequence[str] | None = None,
        infected: Names | None = None,
        incidence: Names | None = None,
        prevalence: Names | None = None,
        noise: Literal["negative-binomial", "poisson"] = "negative-binomial",
    ) -> None:
        if noise not in NOISES:
            raise unknown("noise", noise, NOISES)
        self.noise = noise
        priors, fixed = as_table("priors", priors), as_table("fixed", fixed)
        roles = {"infected": infected, "incidence": incidence, "prevalence": prevalence}
        graph = FlowGraph(name, flows, compartments=compartments, **roles)
        graph, self.priors, self.fixed = restated(graph, priors, fixed)
        vars(self).update(vars(graph))  # with R0 as a parameter, its flows are not those given
        self._check_values()
        if R0 in self.parameters:
            check_is_r0(self)

    def to_dict(self) -> dict[str, object]:
        """The declaration as plain data.

        Returns:
            The arguments from which `Model(**declared)` makes an equal model.

        Examples:
            >>> import epibayes as eb
            >>> eb.get_model("sir").to_dict()["compartments"]
            ['S', 'I', 'R']
        """
        stated = {"priors": dict(self.priors), "fixed": dict(self.fixed), "noise": self.noise}
        return super().to_dict() | stated

    def with_stages(self, /, **stages: int) -> "Model":
        """The model with an Erlang stay in some compartments.

        Args:
            **stages: by compartment, the number of stages. `I=3` makes I_1, I_2 and I_3.

        Returns:
            A new model. The mean stay, the share who take each exit and R0 are as before.

        Raises:
            EpibayesError: if a compartment is unknown, or is not left at a steady rate per person.

        Examples:
            >>> import epibayes as eb
            >>> eb.get_model("seir").with_stages(E=2).compartments
            ('S', 'E_1', 'E_2', 'I', 'R')
        """
        return self.replace(**in_stages(self, stages, self.priors, self.fixed))

    @property
    def has_imports(self) -> bool:
        """Whether anyone is infected while nobody has the infection, given the fixed values."""
        values = generic_values(self.parsed_flows, self.compartments) | self.fixed
        values |= dict.fromkeys(self.infected, 0.0)
        entries = (flow for flow in self.parsed_flows if flow.enters(self.infected))
        return any(np.any(flow.rate_at(values) > 0) for flow in entries)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        lines = [f"{name}: {text}" for name, text in self.flows.items()]
        lines += [f"{name} ~ {prior}" for name, prior in self.priors.items()]
        lines += [f"{name} = {value:g}" for name, value in self.fixed.items()]
        return "\n  ".join([f"Model {self.name}", *lines])

    def _check_values(self) -> None:
        known = [*self.parameters, INITIAL_INFECTED]
        known += [INITIAL_SHARE + compartment for compartment in self.infected[:-1]]
        known += [OVERDISPERSION] if self.noise == NEGATIVE_BINOMIAL else []
        for name in (*self.priors, *self.fixed):
            if name not in known:
                raise unknown(f"parameter of {self.name}:", name, known)
        for name, text in self.priors.items():
            parse_prior(name, text)
        self.fixed = {name: checked_value(name, value) for name, value in self.fixed.items()}


def checked_value(name: str, value: object) -> float:
    if not is_number(value):
        raise EpibayesError(f"The fixed value of {name} must be a number; found {value!r}.")
    return float(value)
