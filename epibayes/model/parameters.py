"""What each step, variation and family declares: its Parameters, and its StanForm."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from epibayes.model.priors import Prior, parse_prior

Values = Mapping[str, Any]  # by label
Support = Literal["rate", "positive", "share", "share below 1", "real"]


@dataclass(frozen=True)
class Parameter:
    """One number, with its prior or its value. A derived quantity, such as R0, has neither.

    Attributes:
        index: the phase (from 1), stream or covariate that it belongs to.
        support: a 'rate' stops at 0 unless its prior says otherwise; a 'share' is above 0.
        group: a label under which it takes a prior together with others, as 'beta' for 'beta[2]'.
        is_shown: whether summaries list it.
        prior_text: as the user stated it, under the label `stated_as`; before that, the default.
    """

    name: str
    index: tuple[str | int, ...] = ()
    support: Support = "rate"
    group: str = ""
    is_shown: bool = True
    prior_text: str = ""
    stated_as: str = ""
    prior: Prior | None = None
    value: float | None = None

    @property
    def label(self) -> str:
        return label_of(self.name, *self.index)

    @property
    def is_share(self) -> bool:
        return self.support in ("share", "share below 1")

    def read_prior(self, text: str) -> Prior:
        label = self.group if not self.is_shown else self.label
        if self.support == "real" and isinstance(text, str) and "[" not in text:
            text = f"{text} T[-inf, inf]"
        prior = parse_prior(label, text, 1.0 if self.is_share else math.inf)
        if self.support in ("real", "rate"):
            return prior
        return replace(prior, lower=max(prior.lower, 0.0))

    def can_be(self, value: float) -> bool:
        within = {"positive": value > 0, "share": 0 < value <= 1, "share below 1": 0 <= value < 1}
        return math.isfinite(value) and within.get(self.support, True)


def label_of(name: str, *index: str | int) -> str:
    """As in 'beta[2]'. The first stream has no name, so an empty index is left out."""
    return name + "".join(f"[{each}]" for each in index if each != "")


@dataclass(frozen=True)
class StanForm:
    """What a part is in Stan, for `engine/codegen` to place: an expression with {placeholders}.
    No number or name of the user's is in it.

    Attributes:
        parameters: by placeholder, a parameter's label; or a list of them, which is a vector.
        data: by placeholder, a number or an array. Its Stan type follows from its shape and dtype.
        function: the one in stan/functions/ that the expression calls, if any.
    """

    code: str
    parameters: Mapping[str, str | list[str]] = field(default_factory=dict)
    data: Mapping[str, np.ndarray | float] = field(default_factory=dict)
    function: str = ""
