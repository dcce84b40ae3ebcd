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
from epibayes.spelling import option

_SPELLING = re.compile(rf"\s*({NAME})\s*\(([^()]*)\)\s*(?:T\s*\[([^,\]]*),([^,\]]*)\])?\s*")
_RANGE = re.compile(
    rf"\s*(?:between\s+)?(-?{NUMBER})\s+(?:to|and)\s+(-?{NUMBER})\s*(T\s*\[.*)?", re.IGNORECASE
)
_LEAST_MASS = 1e-6  # below this the cut-off prior is a typing error, and Stan cannot normalise it


@dataclass(frozen=True)
class _Family:
    arguments: tuple[str, ...]
    cdf: Callable[..., Any]
    quantile: Callable[..., Any]
    log_kernel: Callable[..., Any]
    log_integral: Callable[..., float]  # of the kernel
    support: Callable[..., tuple[float, float]] = lambda *_: (0.0, math.inf)


def _whole_line(*_: float) -> tuple[float, float]:
    return -math.inf, math.inf


# Written with scipy.special because importing scipy.stats takes longer than a fit.
_FAMILIES = {
    "normal": _Family(
        ("mean", "sd"),
        lambda x, mean, sd: special.ndtr((x - mean) / sd),
        lambda p, mean, sd: mean + sd * special.ndtri(p),
        lambda x, mean, sd: -(((x - mean) / sd) ** 2) / 2,
        lambda _, sd: math.log(sd * math.tau**0.5),
        _whole_line,
    ),
    "lognormal": _Family(
        ("log_mean", "log_sd"),
        lambda x, mean, sd: special.ndtr((np.log(x) - mean) / sd),
        lambda p, mean, sd: np.exp(mean + sd * special.ndtri(p)),
        lambda x, mean, sd: -(((np.log(x) - mean) / sd) ** 2) / 2 - np.log(x),
        lambda _, sd: math.log(sd * math.tau**0.5),
    ),
    "gamma": _Family(
        ("shape", "rate"),
        lambda x, shape, rate: special.gammainc(shape, rate * x),
        lambda p, shape, rate: special.gammaincinv(shape, p) / rate,
        lambda x, shape, rate: special.xlogy(shape - 1, x) - rate * x,
        lambda shape, rate: special.gammaln(shape) - shape * math.log(rate),
    ),
    "inv_gamma": _Family(
        ("shape", "scale"),
        lambda x, shape, scale: special.gammaincc(shape, scale / x),
        lambda p, shape, scale: scale / special.gammainccinv(shape, p),
        lambda x, shape, scale: -(shape + 1) * np.log(x) - scale / x,
        lambda shape, scale: special.gammaln(shape) - shape * math.log(scale),
    ),
    "exponential": _Family(
        ("rate",),
        lambda x, rate: -np.expm1(-rate * x),
        lambda p, rate: -np.log1p(-p) / rate,
        lambda x, rate: -rate * x,
        lambda rate: -math.log(rate),
    ),
    "weibull": _Family(
        ("shape", "scale"),
        lambda x, shape, scale: -np.expm1(-((x / scale) ** shape)),
        lambda p, shape, scale: scale * (-np.log1p(-p)) ** (1 / shape),
        lambda x, shape, scale: special.xlogy(shape - 1, x) - (x / scale) ** shape,
        lambda shape, scale: shape * math.log(scale) - math.log(shape),
    ),
    "beta": _Family(
        ("a", "b"),
        lambda x, a, b: special.betainc(a, b, x),
        lambda p, a, b: special.betaincinv(a, b, p),
        lambda x, a, b: special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x),
        special.betaln,
        lambda *_: (0.0, 1.0),
    ),
    "uniform": _Family(
        ("low", "high"),
        lambda x, low, high: (x - low) / (high - low),
        lambda p, low, high: low + p * (high - low),
        lambda x, *_: np.zeros_like(x),
        lambda low, high: math.log(high - low),
        lambda low, high: (low, high),
    ),
    "student_t": _Family(
        ("df", "location", "scale"),
        lambda x, df, location, scale: special.stdtr(df, (x - location) / scale),
        lambda p, df, location, scale: location + scale * special.stdtrit(df, p),
        lambda x, df, location, scale: -(df + 1) / 2 * np.log1p(((x - location) / scale) ** 2 / df),
        lambda df, _, scale: special.betaln(0.5, df / 2) + math.log(scale * df**0.5),
        _whole_line,
    ),
    "cauchy": _Family(
        ("location", "scale"),
        lambda x, location, scale: 0.5 + np.arctan((x - location) / scale) / np.pi,
        lambda p, location, scale: location + scale * np.tan(np.pi * (p - 0.5)),
        lambda x, location, scale: -np.log1p(((x - location) / scale) ** 2),
        lambda _, scale: math.log(math.pi * scale),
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

    def log_kernel(self, x: np.ndarray) -> np.ndarray:
        """The log density, up to a constant. A value that rounded to a bound counts as within."""
        inside = np.clip(x, np.nextafter(self.lower, np.inf), np.nextafter(self.upper, -np.inf))
        return _FAMILIES[self.family].log_kernel(inside, *self.arguments)

    def log_density(self, x: np.ndarray) -> np.ndarray:
        whole = _FAMILIES[self.family].log_integral(*self.arguments)
        return self.log_kernel(x) - whole - math.log(self._masses()[1])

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
    """Read '1 to 3', 'normal(2, 1)' or 'normal(2, 1) T[0.5, 4]'. By default it stops at 0."""

    def broken(reason: str) -> EpibayesError:
        return EpibayesError(f"Cannot use the prior {text!r} for {parameter}: {reason}.")

    def number(word: str) -> float:
        if not re.fullmatch(rf"\s*[-+]?{NUMBER}\s*", word) or not math.isfinite(float(word)):
            raise broken(f"expected a number, found {word.strip()!r}")
        return float(word)

    spelled = _SPELLING.fullmatch(text) if isinstance(text, str) else None
    if isinstance(text, str) and (ends := _RANGE.fullmatch(text)):
        first, last = number(ends[1]), number(ends[2])
        if not first < last <= ceiling:
            limit = f", to at most {ceiling:g}" if last > ceiling else ""
            raise broken(f"a range must rise{limit}")
        bounds = ends[3] or ("T[-inf, inf]" if first < 0 else "")
        is_signed = first < 0 or bool(re.match(r"T\s*\[\s*-", bounds))
        spelled = _SPELLING.fullmatch(_spanning(first, last, ceiling == 1, is_signed) + bounds)
    if not spelled:
        raise broken(
            "expected a distribution and its numbers.\nWrite it as in Stan, such as "
            "'normal(2, 1)' or 'lognormal(0, 1)', or as a range, such as '1 to 3'. "
            f"To fix a value, use {option('fixed', {parameter: 'VALUE'})}"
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


def is_range(text: object) -> bool:
    return isinstance(text, str) and bool(_RANGE.fullmatch(text))


def _spanning(low: float, high: float, is_share: bool, is_signed: bool) -> str:
    """A distribution with 95% of its mass in this range."""
    width = 2 * float(special.ndtri(0.975))
    if is_signed:
        return f"normal({(low + high) / 2:.6g}, {(high - low) / width:.6g})"
    if is_share and (low, high) != (0, 1) and (low == 0 or high == 1):
        power = math.log(0.05) / math.log(low or 1 - high)
        return f"beta({power:.6g}, 1)" if low else f"beta(1, {power:.6g})"
    if is_share:
        return "beta({:.6g}, {:.6g})".format(*_beta_spanning(low, high) if low else (1, 1))
    if low == 0:
        return f"normal(0, {2 * high / width:.6g})"
    return f"lognormal({math.log(low * high) / 2:.6g}, {math.log(high / low) / width:.6g})"


def _beta_spanning(low: float, high: float) -> tuple[float, float]:
    """For each a, one b puts 2.5% below `low`; the share above `high` then falls as a rises."""
    least, most = 1e-3, 1e9
    for _ in range(60):
        a = math.sqrt(least * most)
        b = float(special.btdtrib(a, 0.025, low))
        least, most = (a, most) if special.betainc(a, b, high) < 0.975 else (least, a)
    return a, b


def _spell(number: float) -> str:
    return repr(number).removesuffix(".0")
