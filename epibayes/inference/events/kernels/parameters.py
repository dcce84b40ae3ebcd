"""From the parameters to their prior density and the rates, for any priors and any formula.

The formula is interpreted, so that a new model compiles nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from epibayes.compiling import compiled, inlined

PAIR, OUTSIDE, REMOVAL, RATES = range(4)  # `rates` holds RATES numbers for each phase in turn
FAMILIES = (
    *("normal", "lognormal", "gamma", "inv_gamma", "exponential"),
    *("weibull", "beta", "student_t", "cauchy", "uniform"),
)
OPERATIONS = ("number", "parameter", "negate", "exp", "log", "sqrt", *"+-*/^", "min", "max")


class Formula(NamedTuple):
    """The priors, and a postfix program that turns the parameters into `rates`."""

    priors: np.ndarray  # a row each: family, lower, upper and three arguments
    operations: np.ndarray
    operands: np.ndarray


@inlined
def _log_kernel(family: float, x: float, a: float, b: float, c: float) -> float:
    """The log density but for a constant. `family` is a place in FAMILIES."""
    if family == 0:
        return -0.5 * ((x - a) / b) ** 2
    if family == 1:
        return -0.5 * ((math.log(x) - a) / b) ** 2 - math.log(x)
    if family == 2:
        return (a - 1) * math.log(x) - b * x
    if family == 3:
        return -(a + 1) * math.log(x) - b / x
    if family == 4:
        return -a * x
    if family == 5:
        return (a - 1) * math.log(x) - (x / b) ** a
    if family == 6:
        return (a - 1) * math.log(x) + (b - 1) * math.log1p(-x)
    if family == 7:
        return -(a + 1) / 2 * math.log1p(((x - b) / c) ** 2 / a)
    if family == 8:
        return -math.log1p(((x - a) / b) ** 2)
    return 0.0


@compiled
def _constrain(free: float, lower: float, upper: float) -> tuple[float, float]:
    """As `Prior.constrain`, with the log of the slope."""
    if upper == math.inf:
        return (free, 0.0) if lower == -math.inf else (lower + math.exp(free), free)
    if lower == -math.inf:
        return upper - math.exp(free), free
    share = 1 / (1 + math.exp(-free))
    return lower + (upper - lower) * share, 2 * math.log(share) - free


@inlined
def _apply(operation: int, a: float, b: float) -> float:
    """`operation` is a place in OPERATIONS. Those with one operand use `b`."""
    if operation == 8:
        return a * b
    if operation == 9:
        return a / b
    if operation == 6:
        return a + b
    if operation == 7:
        return a - b
    if operation == 10:
        return a**b
    if operation >= 11:
        return min(a, b) if operation == 11 else max(a, b)
    if operation <= 3:
        return -b if operation == 2 else math.exp(b)
    return math.log(b) if operation == 4 else math.sqrt(b)


@compiled
def log_prior_and_rates(formula: Formula, point: np.ndarray, rates: np.ndarray) -> float:
    """Returns the log prior of `point` and leaves its rates in `rates`, which is also the stack
    and, at its far end, holds the parameters."""
    total, priors = 0.0, formula.priors
    for k in range(len(point)):
        value, log_slope = _constrain(point[k], priors[k, 1], priors[k, 2])
        if not priors[k, 1] < value < priors[k, 2]:
            return -math.inf
        rates[-1 - k] = value
        total += _log_kernel(priors[k, 0], value, priors[k, 3], priors[k, 4], priors[k, 5])
        total += log_slope
    top = -1
    for k in range(len(formula.operations)):
        operation, operand = formula.operations[k], formula.operands[k]
        if operation < 2:
            top += 1
            rates[top] = rates[-1 - int(operand)] if operation else operand
        else:
            last = rates[top]
            top -= operation >= 6
            rates[top] = _apply(operation, rates[top], last)
    return total
