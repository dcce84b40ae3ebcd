"""The outcome of one convergence check."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Check:
    name: str
    value: float
    rule: str
    passed: bool
    advice: str  # what is wrong and what to try; empty if all is well
