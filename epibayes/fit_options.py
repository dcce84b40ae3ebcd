"""The options of a fit, once: Python's arguments and the command line's flags both follow from it.

A new option is a field here and an argument of `fit`, whose docstring explains it. This module
loads no numerical library, so that `--help` is instant.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal

MethodName = Literal["nuts", "poisson", "events", "markov", "difference", "least-squares"]
Noise = Literal["negative-binomial", "poisson"]
Engine = Literal["embedded", "cmdstan"]
Vary = Literal["walk", "season"]
Value = str | float | None
Numbers = Mapping[str, float] | None

MODEL, CHANGING, COUNTS = "Model and priors", "Time-varying rates", "Observation model"
OTHER, SAMPLING = "Other methods", "Sampling"
_WITH_PRIORS = "nuts poisson events least-squares"
_WINDOWED = "markov difference"
_NOT_NUTS = f"poisson events {_WINDOWED} least-squares"


@dataclass(frozen=True)
class About:
    """`methods` are those that take the option; empty for all. `kind` reads a typed value."""

    group: str
    metavar: str
    help: str
    methods: tuple[str, ...]
    kind: Any


def _flag(
    group: str, metavar: str, text: str, methods: str = "nuts", kind: Any = str, default: Any = None
) -> Any:
    about = About(group, metavar, text, tuple(methods.split()), kind)
    return field(default=default, metadata={"about": about})


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """One whose default is () or whose metavar is NAME=VALUE is repeatable on the command line."""

    priors: Mapping[str, str] | None = _flag(
        MODEL, "NAME=VALUE", "A range or a distribution, as in 'R0=1 to 3'.", _WITH_PRIORS
    )
    fixed: Numbers = _flag(MODEL, "NAME=VALUE", "Fix a parameter, as in gamma=0.25.", "", float)
    initial: Numbers = _flag(
        MODEL, "NAME=VALUE", "People at time 0, if known, as in I=148.", _WITH_PRIORS, float
    )
    immune: Value = _flag(MODEL, "SHARE", "The share immune at time 0: 0.3, or a prior.")
    changes: Sequence[Any] = _flag(
        CHANGING, "DATE", "A change point: start a new phase.", "", default=()
    )
    vary: Sequence[Vary] = _flag(
        CHANGING, "HOW", "walk (a weekly random walk) or season.", default=()
    )
    covariates: Any = _flag(
        CHANGING, "[RATE=]COL", "A column that affects transmission, or that is a rate."
    )
    rate: str | None = _flag(CHANGING, "NAME", "The rate that changes, if not transmission.")
    delay: Any = _flag(
        COUNTS,
        "DAYS",
        "Infection to report: a mean, or as in 'gamma(4,1)'. For events, onset to report.",
        "nuts events",
    )
    weekday: bool = _flag(COUNTS, "", "Estimate an effect of each day of the week.", default=False)
    reported: Value = _flag(COUNTS, "SHARE", "Ascertainment, the share reported: 0.3, or a prior.")
    incomplete: Value = _flag(
        COUNTS, "DAYS", "Right truncation: days until a report is in. Gives a nowcast."
    )
    noise: Noise | None = _flag(COUNTS, "", "The distribution of the counts.", kind=Noise)
    counts: str | Sequence[str] = _flag(
        COUNTS, "NAME", "The flow or compartment that DATA counts.", default=()
    )
    streams: Sequence[Any] = _flag(
        COUNTS, "COL=NAME", "A further column, as in 'deaths=death; delay=14'.", default=()
    )
    method: MethodName = _flag(OTHER, "NAME", "The estimator:", "", MethodName, default="nuts")
    window: int | None = _flag(OTHER, "DAYS", "Start a phase every so many days.", _NOT_NUTS, int)
    objective: str | None = _flag(
        OTHER, "NAME", "Minimise squares (the default) or norms.", "least-squares"
    )
    duration: str | None = _flag(
        OTHER, "PRIOR", "The infectious period, if recoveries are unknown.", "poisson"
    )
    incubation: float | None = _flag(
        OTHER, "DAYS", "Mean days from infection to onset.", "events", float
    )
    ahead: int | None = _flag(OTHER, "DAYS", "Days to project.", f"poisson {_WINDOWED}", int)
    rolling: tuple[int, int] | None = _flag(
        OTHER,
        "LAST EVERY",
        "Predict from the last 7 days, every 5, or as given.",
        _WINDOWED,
        (int, int),
    )
    engine: Engine = _flag(
        SAMPLING, "", "embedded needs no compiler.", "", Engine, default="embedded"
    )
    seed: int = _flag(SAMPLING, "N", "The same seed gives the same draws.", "", int, default=1)
    chains: int = _flag(SAMPLING, "N", "How many chains.", "", int, default=4)
    draws: int | None = _flag(
        SAMPLING, "N", "Per chain. By default as many as the checks need.", _WITH_PRIORS, int
    )


ABOUT: dict[str, About] = {each.name: each.metadata["about"] for each in fields(FitOptions)}
DEFAULTS: dict[str, Any] = {each.name: each.default for each in fields(FitOptions)}
