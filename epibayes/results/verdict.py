"""Finding and Verdict: what is said of a fit's trustworthiness, as plain data."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd

Level = Literal["unconverged", "doubtful", "prior-driven", "unchecked", "sound"]


@dataclass(frozen=True)
class Finding:
    """One thing that was found.

    Attributes:
        kind: such as 'weekday' or 'conflict'. The manual's "Check a fit" lists them.
        text: what was seen, why it matters, and what to try.
        parameters: those that it concerns.
        stream: the name of the series that a misfit was found in.
    """

    kind: str
    text: str
    parameters: tuple[str, ...] = ()
    stream: str = ""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Verdict:
    """What `Fit.verdict` is. The manual's "Check a fit" explains each part.

    Attributes:
        level: 'unconverged', 'doubtful', 'prior-driven', 'unchecked' or 'sound'.
        text: the verdict in a sentence or two.
        findings: each with its `kind`, `text`, `parameters` and `stream`.
        sensitivity: a row for each parameter, with its `diagnosis`: 'prior', 'conflict' or
            'neither'. It is empty for a point estimate, or a fit that did not converge.
    """

    level: Level
    text: str
    findings: tuple[Finding, ...]
    sensitivity: pd.DataFrame

    def __repr__(self) -> str:
        return "\n- ".join([self.text, *(finding.text for finding in self.findings)])


def cautions(verdict: Verdict) -> list[str]:
    """The findings that are faults."""
    return [finding.text for finding in verdict.findings if finding.kind != "together"]
