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

MODEL, CHANGING, REPORTING = "Model and priors", "Time-varying rates", "Observation model"
OTHER_METHODS, SAMPLING = "Other methods", "Sampling"
_WITH_PRIORS = "nuts poisson events least-squares"
_WINDOWED = "markov difference"


@dataclass(frozen=True)
class About:
    """`methods` are those that take the option; empty for all. `kind` reads a typed value."""

    group: str
    metavar: str
    help: str
    methods: tuple[str, ...]
    kind: Any


def _option(
    default: Any, group: str, metavar: str, text: str, methods: str = "nuts", kind: Any = str
) -> Any:
    about = About(group, metavar, text, tuple(methods.split()), kind)
    return field(default=default, metadata={"about": about})


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """One whose default is () or whose metavar is NAME=VALUE is repeatable on the command line."""

    priors: Mapping[str, str] | None = _option(
        None, MODEL, "NAME=VALUE", "A range or a distribution, as in 'R0=1 to 3'.", _WITH_PRIORS
    )
    fixed: Mapping[str, float] | None = _option(
        None, MODEL, "NAME=VALUE", "Fix a parameter, as in gamma=0.25.", "", float
    )
    initial: Mapping[str, float] | None = _option(
        None, MODEL, "NAME=VALUE", "People at time 0, if known, as in I=148.", _WITH_PRIORS, float
    )
    immune: str | float | None = _option(
        None, MODEL, "SHARE", "The share immune at time 0: 0.3, or a prior."
    )
    changes: Sequence[Any] = _option((), CHANGING, "DATE", "A change point: start a new phase.", "")
    vary: Sequence[Vary] = _option((), CHANGING, "HOW", "walk (a weekly random walk) or season.")
    covariates: Any = _option(
        None, CHANGING, "[RATE=]COL", "A column that affects transmission, or that is a rate."
    )
    rate: str | None = _option(
        None, CHANGING, "NAME", "The rate that changes, if not transmission."
    )
    delay: Any = _option(
        None,
        REPORTING,
        "DAYS",
        "Infection to report: a mean, or as in 'gamma(4,1)'. For events, onset to report.",
        "nuts events",
    )
    weekday: bool = _option(False, REPORTING, "", "Estimate an effect of each day of the week.")
    reported: str | float | None = _option(
        None, REPORTING, "SHARE", "Ascertainment, the share reported: 0.3, or a prior."
    )
    incomplete: str | float | None = _option(
        None, REPORTING, "DAYS", "Right truncation: days until a report is in. Gives a nowcast."
    )
    noise: Noise | None = _option(
        None, REPORTING, "", "The distribution of the counts.", kind=Noise
    )
    counts: str | Sequence[str] = _option(
        (), REPORTING, "NAME", "The flow or compartment that DATA counts."
    )
    streams: Sequence[Any] = _option(
        (), REPORTING, "COL=NAME", "A further column, as in 'deaths=death; delay=14'."
    )
    method: MethodName = _option("nuts", OTHER_METHODS, "NAME", "The estimator:", "", MethodName)
    window: int | None = _option(
        None,
        OTHER_METHODS,
        "DAYS",
        "Start a phase every so many days.",
        f"poisson events {_WINDOWED} least-squares",
        int,
    )
    objective: str | None = _option(
        None, OTHER_METHODS, "NAME", "Minimise squares (the default) or norms.", "least-squares"
    )
    duration: str | None = _option(
        None, OTHER_METHODS, "PRIOR", "The infectious period, if recoveries are unknown.", "poisson"
    )
    incubation: float | None = _option(
        None, OTHER_METHODS, "DAYS", "Mean days from infection to onset.", "events", float
    )
    ahead: int | None = _option(
        None, OTHER_METHODS, "DAYS", "Days to project.", f"poisson {_WINDOWED}", int
    )
    rolling: tuple[int, int] | None = _option(
        None,
        OTHER_METHODS,
        "LAST EVERY",
        "Predict from the last 7 days, every 5, or as given.",
        _WINDOWED,
        (int, int),
    )
    engine: Engine = _option("embedded", SAMPLING, "", "embedded needs no compiler.", "", Engine)
    seed: int = _option(1, SAMPLING, "N", "The same seed gives the same draws.", "", int)
    chains: int = _option(4, SAMPLING, "N", "How many chains.", "", int)
    draws: int | None = _option(
        None, SAMPLING, "N", "Per chain. By default as many as the checks need.", _WITH_PRIORS, int
    )


ABOUT: dict[str, About] = {each.name: each.metadata["about"] for each in fields(FitOptions)}
DEFAULTS: dict[str, Any] = {each.name: each.default for each in fields(FitOptions)}
