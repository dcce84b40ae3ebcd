"""Priors, spelled as in Stan and cut off at the parameter's bounds."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from epibayes.errors import EpibayesError, unknown
from epibayes.model.expression import NAME, NUMBER

_SPELLING = re.compile(rf"\s*({NAME})\s*\(([^()]*)\)\s*(?:T\s*\[([^,\]]*),([^,\]]*)\])?\s*")
_LEAST_MASS = 1e-6  # below this the cut-off prior is a typing error, and Stan cannot normalise it


@dataclass(frozen=True)
class _Family:
    arguments: tuple[str, ...]
    cdf: Callable[..., Any]
    quantile: Callable[..., Any]
    support: Callable[..., tuple[float, float]] = lambda *_: (0.0, math.inf)


def _whole_line(*_: float) -> tuple[float, float]:
    return -math.inf, math.inf


# Written with scipy.special because importing scipy.stats takes longer than a fit.
_FAMILIES = {
    "normal": _Family(
        ("mean", "sd"),
        lambda x, mean, sd: special.ndtr((x - mean) / sd),
        lambda p, mean, sd: mean + sd * special.ndtri(p),
        _whole_line,
    ),
    "lognormal": _Family(
        ("log_mean", "log_sd"),
        lambda x, mean, sd: special.ndtr((np.log(x) - mean) / sd),
        lambda p, mean, sd: np.exp(mean + sd * special.ndtri(p)),
    ),
    "gamma": _Family(
        ("shape", "rate"),
        lambda x, shape, rate: special.gammainc(shape, rate * x),
        lambda p, shape, rate: special.gammaincinv(shape, p) / rate,
    ),
    "inv_gamma": _Family(
        ("shape", "scale"),
        lambda x, shape, scale: special.gammaincc(shape, scale / x),
        lambda p, shape, scale: scale / special.gammainccinv(shape, p),
    ),
    "exponential": _Family(
        ("rate",),
        lambda x, rate: -np.expm1(-rate * x),
        lambda p, rate: -np.log1p(-p) / rate,
    ),
    "weibull": _Family(
        ("shape", "scale"),
        lambda x, shape, scale: -np.expm1(-((x / scale) ** shape)),
        lambda p, shape, scale: scale * (-np.log1p(-p)) ** (1 / shape),
    ),
    "beta": _Family(
        ("a", "b"),
        lambda x, a, b: special.betainc(a, b, x),
        lambda p, a, b: special.betaincinv(a, b, p),
        lambda *_: (0.0, 1.0),
    ),
    "uniform": _Family(
        ("low", "high"),
        lambda x, low, high: (x - low) / (high - low),
        lambda p, low, high: low + p * (high - low),
        lambda low, high: (low, high),
    ),
    "student_t": _Family(
        ("df", "location", "scale"),
        lambda x, df, location, scale: special.stdtr(df, (x - location) / scale),
        lambda p, df, location, scale: location + scale * special.stdtrit(df, p),
        _whole_line,
    ),
    "cauchy": _Family(
        ("location", "scale"),
        lambda x, location, scale: 0.5 + np.arctan((x - location) / scale) / np.pi,
        lambda p, location, scale: location + scale * np.tan(np.pi * (p - 0.5)),
        _whole_line,
    ),
}
_MAY_BE_NEGATIVE = {"mean", "log_mean", "location", "low", "high"}


@dataclass(frozen=True)
class Prior:
    """A distribution, cut off at `lower` and `upper` and renormalised."""

    family: str
    arguments: tuple[float, ...]
    lower: float = 0.0
    upper: float = math.inf

    @property
    def argument_names(self) -> tuple[str, ...]:
        return _FAMILIES[self.family].arguments

    @property
    def support(self) -> tuple[float, float]:
        """Where the family has mass before it is cut off."""
        return _FAMILIES[self.family].support(*self.arguments)

    def cdf(self, x: Any) -> Any:
        below, within = self._masses()
        return (self._uncut_cdf(np.clip(x, self.lower, self.upper)) - below) / within

    def quantile(self, p: Any) -> Any:
        below, within = self._masses()
        with np.errstate(all="ignore"):
            return _FAMILIES[self.family].quantile(below + np.asarray(p) * within, *self.arguments)

    def constrain(self, free: Any) -> Any:
        """From the whole line to within the bounds, as Stan does it."""
        with np.errstate(over="ignore"):
            if self.upper == math.inf:
                return free if self.lower == -math.inf else self.lower + np.exp(free)
            if self.lower == -math.inf:
                return self.upper - np.exp(free)
        return self.lower + (self.upper - self.lower) * special.expit(free)

    def unconstrain(self, value: Any) -> Any:
        def log_distance(bound: float) -> Any:
            return np.log(np.maximum(np.abs(value - bound), np.finfo(float).tiny))

        if self.upper == math.inf:
            return value if self.lower == -math.inf else log_distance(self.lower)
        if self.lower == -math.inf:
            return log_distance(self.upper)
        return log_distance(self.lower) - log_distance(self.upper)

    def _masses(self) -> tuple[float, float]:
        below = float(self._uncut_cdf(self.lower))
        return below, float(self._uncut_cdf(self.upper)) - below

    def _uncut_cdf(self, x: Any) -> Any:
        with np.errstate(all="ignore"):
            return _FAMILIES[self.family].cdf(np.asarray(x, dtype=float), *self.arguments)

    def __str__(self) -> str:
        text = f"{self.family}({', '.join(map(_spell, self.arguments))})"
        if (self.lower, self.upper) == (max(self.support[0], 0.0), self.support[1]):
            return text
        return f"{text} T[{_spell(self.lower)}, {_spell(self.upper)}]"


def parse_prior(parameter: str, text: object, ceiling: float = math.inf) -> Prior:
    """Read 'normal(2, 1)' or 'normal(2, 1) T[0.5, 4]'. The lower bound is 0 unless stated."""

    def broken(reason: str) -> EpibayesError:
        return EpibayesError(f"Cannot use the prior {text!r} for {parameter}: {reason}.")

    def number(word: str) -> float:
        if not re.fullmatch(rf"\s*[-+]?{NUMBER}\s*", word) or not math.isfinite(float(word)):
            raise broken(f"expected a number, found {word.strip()!r}")
        return float(word)

    spelled = _SPELLING.fullmatch(text) if isinstance(text, str) else None
    if not spelled:
        raise broken(
            "expected a distribution and its numbers.\nWrite it as in Stan, such as "
            f"'normal(2, 1)' or 'lognormal(0, 1)'. To fix a value, use --set {parameter}=VALUE"
        )
    name, inside, low, high = (part.strip() for part in spelled.groups(""))
    if name not in _FAMILIES:
        raise unknown(f"distribution for {parameter}:", name, _FAMILIES)
    family = _FAMILIES[name]
    usage = f"{name}({', '.join(family.arguments)})"
    if not inside or inside.count(",") != len(family.arguments) - 1:
        raise broken(f"it has the wrong number of arguments.\nWrite it as {usage}")
    arguments = tuple(number(word) for word in inside.split(","))
    for argument, value in zip(family.arguments, arguments, strict=True):
        if value <= 0 and argument not in _MAY_BE_NEGATIVE:
            raise broken(f"in {usage}, {argument} must be above 0")

    least, most = family.support(*arguments)
    lower = -math.inf if low == "-inf" else number(low or "0")
    upper = math.inf if high in ("", "inf") else number(high)
    prior = Prior(name, arguments, max(lower, least), min(upper, most, ceiling))
    if not (prior.lower < prior.upper and prior._masses()[1] >= _LEAST_MASS):
        raise broken(
            f"it has next to no mass between the bounds {prior.lower:g} and {prior.upper:g}.\n"
            "Move the prior, or state other bounds, as in 'normal(0, 1) T[-3, 3]'"
        )
    return prior


def _spell(number: float) -> str:
    return repr(number).removesuffix(".0")
