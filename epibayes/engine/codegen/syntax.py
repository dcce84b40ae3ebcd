"""Names and expressions in Stan's syntax. No text of a user's reaches a program unchanged
unless it is a plain identifier."""

import re
from collections.abc import Collection, Iterable, Mapping

from epibayes.model.expression import Expression, Operation, names_in

_STAN_KEYWORDS = """
    array auto break cholesky_factor_corr cholesky_factor_cov column_stochastic_matrix complex
    complex_matrix complex_row_vector complex_vector continue corr_matrix cov_matrix data else
    export extern false fatal_error for functions generated get_lp if in int jacobian lower matrix
    model multiplier offset ordered parameters positive_ordered print profile quantities real
    reject repeat return row_stochastic_matrix row_vector simplex static struct sum_to_zero_matrix
    sum_to_zero_vector target then transformed true tuple typedef unit_vector until upper var
    vector void while
"""
_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "negate": 0}
_STAN_FUNCTION = {"^": "pow", "min": "fmin", "max": "fmax"}


class Identifiers:
    """Hands out Stan identifiers: as near to the wanted name as can be, and never twice."""

    def __init__(self, taken: Iterable[str]) -> None:
        self._taken = {*_STAN_KEYWORDS.split(), *taken}

    def new(self, wanted: str) -> str:
        stem = re.sub(r"[^A-Za-z0-9]+", "_", wanted).strip("_")[:60]
        name = stem = stem if stem[:1].isalpha() else f"flow_{stem}"
        number = 1
        while name in self._taken:
            number += 1
            name = f"{stem}_{number}"
        self._taken.add(name)
        return name


def to_stan(expression: Expression, names: Mapping[str, str], vectors: Collection[str] = ()) -> str:
    """The expression in Stan, element by element over the names in `vectors`."""
    if isinstance(expression, str):
        return names[expression]
    if not isinstance(expression, Operation):
        return repr(expression)  # always with a point or exponent: Stan's 1 / 2 is 0
    operator, operands = expression.operator, expression.operands
    parts = [to_stan(operand, names, vectors) for operand in operands]
    if operator not in _PRECEDENCE:
        return f"{_STAN_FUNCTION.get(operator, operator)}({', '.join(parts)})"
    if operator == "negate":
        return f"-({parts[0]})" if isinstance(operands[0], Operation) else f"-{parts[0]}"

    rank = _PRECEDENCE[operator]
    left = f"({parts[0]})" if _rank(operands[0]) < rank else parts[0]
    right = f"({parts[1]})" if _rank(operands[1]) <= rank else parts[1]
    is_vector = [any(name in vectors for name in names_in(operand)) for operand in operands]
    if (operator == "*" and all(is_vector)) or (operator == "/" and is_vector[1]):
        operator = f".{operator}"
    return f"{left} {operator} {right}"


def _rank(expression: Expression) -> int:
    return _PRECEDENCE.get(expression.operator, 3) if isinstance(expression, Operation) else 3
