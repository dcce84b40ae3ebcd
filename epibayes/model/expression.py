"""Rate expressions: parsed into a tree of a few allowed forms, and never run as code."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from operator import add
from typing import Any

import numpy as np

from epibayes.errors import EpibayesError, listed

NAME = r"[A-Za-z][A-Za-z0-9_]*"
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{NUMBER}|{NAME}|\*\*|\S")
_MAX_TOKENS = 300  # keeps the tree within Python's recursion limit
_MAX_NESTING = 40

_FUNCTIONS: dict[str, np.ufunc] = {"exp": np.exp, "log": np.log, "sqrt": np.sqrt}
_FUNCTIONS |= {"min": np.minimum, "max": np.maximum}
OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": add,  # far quicker than NumPy's on the single numbers of a sum over stages
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negate": np.negative,
    **_FUNCTIONS,
}


@dataclass(frozen=True)
class Operation:
    operator: str
    operands: tuple["Expression", ...]

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for part in self.operands for name in names_in(part)))

    @cached_property
    def exponent(self) -> "Expression | None":
        """The x, if this is 1 - exp(x). That needs expm1, or a trough rounds it to 0."""
        match self:
            case Operation("-", (1, Operation("exp", (power,)))):
                return power
        return None


Expression = float | str | Operation


def parse_expression(text: str) -> Expression:
    return _Parser(text).parse()


def names_in(expression: Expression) -> tuple[str, ...]:
    """The names that an expression uses, in order of first appearance."""
    if isinstance(expression, Operation):
        return expression.names
    return (expression,) if isinstance(expression, str) else ()


def evaluate(expression: Expression, values: Mapping[str, Any]) -> Any:
    """The expression's value; `values` holds numbers, or arrays that broadcast."""
    if not isinstance(expression, Operation):
        return values[expression] if isinstance(expression, str) else expression
    function, operands = OPERATIONS[expression.operator], expression.operands
    if expression.exponent is not None:
        return -np.expm1(evaluate(expression.exponent, values))
    if len(operands) == 1:
        return function(evaluate(operands[0], values))
    return function(evaluate(operands[0], values), evaluate(operands[1], values))


class _Parser:
    """Recursive descent. Python's own parser would refuse `lambda`, a common rate name."""

    def __init__(self, text: str) -> None:
        self.text = text.strip()
        self.tokens = ["^" if token == "**" else token for token in _TOKEN.findall(text)]
        self.position = self.nesting = 0

    def parse(self) -> Expression:
        if len(self.tokens) > _MAX_TOKENS:
            raise self._error("it is too long; split it over several flows")
        expression = self._sum()
        if self._peek():
            raise self._expected("an operator")
        return expression

    def _sum(self) -> Expression:
        return self._chain(("+", "-"), lambda: self._chain(("*", "/"), self._factor))

    def _chain(self, operators: tuple[str, ...], operand: Callable[[], Expression]) -> Expression:
        result = operand()
        while self._peek() in operators:
            result = Operation(self._take(), (result, operand()))
        return result

    def _factor(self) -> Expression:
        self.nesting += 1
        if self.nesting > _MAX_NESTING:
            raise self._error("it is nested too deeply")
        if self._accept("-"):
            result: Expression = Operation("negate", (self._factor(),))
        else:
            result = self._atom()
            if self._accept("^"):
                result = Operation("^", (result, self._factor()))
        self.nesting -= 1
        return result

    def _atom(self) -> Expression:
        if re.fullmatch(NUMBER, self._peek()):
            if not math.isfinite(float(self._peek())):
                raise self._error(f"{self._peek()} is too large")
            return float(self._take())
        if re.fullmatch(NAME, self._peek()):
            name = self._take()
            return self._call(name) if self._accept("(") else name
        if self._accept("("):
            inner = self._sum()
            self._require(")")
            return inner
        raise self._expected("a name or a number")

    def _call(self, function: str) -> Expression:
        if function not in _FUNCTIONS:
            raise self._error(f"{function!r} is not a function (to multiply, put * after it)")
        arguments = [self._sum()]
        while len(arguments) < _FUNCTIONS[function].nin:
            self._require(",")
            arguments.append(self._sum())
        self._require(")")
        return Operation(function, tuple(arguments))

    def _peek(self) -> str:
        return self.tokens[self.position] if self.position < len(self.tokens) else ""

    def _take(self) -> str:
        self.position += 1
        return self.tokens[self.position - 1]

    def _accept(self, token: str) -> bool:
        found = self._peek() == token
        self.position += found
        return found

    def _require(self, token: str) -> None:
        if not self._accept(token):
            raise self._expected(repr(token))

    def _expected(self, wanted: str) -> EpibayesError:
        found = repr(self._peek()) if self._peek() else "the end"
        return self._error(f"expected {wanted}, found {found}")

    def _error(self, reason: str) -> EpibayesError:
        return EpibayesError(
            f"Cannot read the rate {self.text[:120]!r}: {reason}.\n"
            f"A rate is made of ASCII names, numbers, + - * / ^, brackets, {listed(_FUNCTIONS)}, "
            "as in 'beta * S * I / N'."
        )
