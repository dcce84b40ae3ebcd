"""WalkReference: the coordinates in which a random walk of transmission is sampled.

The counts pin down the running sum of the growth rate, so the walk's steps depend sharply on each
other and on the recovery rate. Instead each step is a correction that takes the outbreak towards a
reference trajectory, plus noise, and the sampler moves the noise. The corrections and their widths
come from a Kalman filter run backwards (van der Meulen and Schauer 2020), in
stan/functions/backward_filter.stan. The Jacobian is part of the density, so a poor reference costs
time and never changes the posterior.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class WalkReference:
    """Each array has a row for each week.

    Attributes:
        level, growth: the reference's log daily count and growth rate, just before the step.
        jump: the change in its growth rate at the step.
        precision, pull: the week's log likelihood, as a quadratic in the departures of level and
            growth from the reference: entries 11, 12 and 22 of the curvature, and the gradient.
        lead: the change in the level for a change of 1 in the log of the rate.
        turnover, threshold: the growth that such a change adds at R = 1, and the rate that gives
            R = 1. Both are log-linear in other parameters, with the constant under '1'.
    """

    level: np.ndarray
    growth: np.ndarray
    jump: np.ndarray
    precision: np.ndarray
    pull: np.ndarray
    lead: float
    threshold: dict[str, float]
    turnover: dict[str, float]
