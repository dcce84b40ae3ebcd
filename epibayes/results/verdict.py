"""Finding and Verdict: what is said of a fit's trustworthiness, as plain data."""

from dataclasses import dataclass

import pandas as pd

UNCONVERGED, DOUBTFUL, PRIOR_DRIVEN = "unconverged", "doubtful", "prior-driven"
UNCHECKED, SOUND = "unchecked", "sound"
TOGETHER = "together"
MID_WAVE, STRAY_CASES, CHANCE = "mid-wave", "stray-cases", "chance"


@dataclass(frozen=True)
class Finding:
    """One thing that was found. `text` says what, and names the option that would help."""

    kind: str
    text: str
    parameters: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Verdict:
    """What `Fit.verdict` is; docs/how-to/check-a-fit.md explains each part.

    Attributes:
        level: 'unconverged', 'doubtful', 'prior-driven', 'unchecked' or 'sound'.
        text: the verdict in a sentence or two.
        findings: each with its `kind`, `text` and `parameters`.
        sensitivity: a row for each parameter, with its `diagnosis`: 'prior', 'conflict' or
            'neither'. It is empty for a point estimate, or a fit that did not converge.
    """

    level: str
    text: str
    findings: tuple[Finding, ...]
    sensitivity: pd.DataFrame

    def __repr__(self) -> str:
        return "\n- ".join([self.text, *(finding.text for finding in self.findings)])


def cautions(verdict: Verdict) -> list[str]:
    """The findings that are faults."""
    return [finding.text for finding in verdict.findings if finding.kind != TOGETHER]
