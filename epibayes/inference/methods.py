"""The estimators: what each takes, what it gives, and where it is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pkgutil import resolve_name
from typing import Any, Literal

from epibayes.errors import EpibayesError, listed, unknown
from epibayes.fit_options import ABOUT
from epibayes.results.fit_data import FitData
from epibayes.spelling import either, option


@dataclass(frozen=True)
class Method:
    """
    Attributes:
        function: in epibayes.inference, from a Request to a Fit. It is imported on first use.
        states: how its fit gives the compartments: 'solved' from a specification, 'fitted' to a
            table, worked out 'daily' from the data, 'timed' by each event, or 'unobserved'.
        checks: which of the verdict's checks apply to it.
        explains: what its likelihood is of, if it gives a marginal likelihood.
    """

    function: str
    data: tuple[str, ...]
    states: Literal["solved", "fitted", "daily", "timed", "unobserved"]
    checks: tuple[Literal["stray-cases", "mid-wave", "chance", "misfit"], ...] = ()
    explains: str = ""

    def load(self) -> Callable[[Any], Any]:
        return resolve_name(f"epibayes.inference.{self.function}")


_COUNTS, _STATES, _TIMES = "CaseSeries", "StateTable", "CaseTimes"
_WINDOWS = Method("point_estimates.windows:fit_windows", (_STATES,), "fitted")
METHODS = {
    "nuts": Method(
        "deterministic:fit_curve",
        (_COUNTS, _STATES),
        states="solved",
        checks=("stray-cases", "mid-wave", "chance", "misfit"),
        explains="the counts alone",
    ),
    "poisson": Method(
        "counting_process.poisson:fit_poisson",
        (_STATES, _COUNTS),
        states="daily",
        checks=("mid-wave",),
        explains="each day's infections and removals",
    ),
    "events": Method("events.fitting:fit_events", (_TIMES,), "timed", explains="each event's time"),
    "markov": _WINDOWS,
    "difference": _WINDOWS,
    "least-squares": Method(
        "point_estimates.least_squares.fitting:fit_squares",
        (_STATES, _COUNTS),
        states="fitted",
        checks=("stray-cases", "mid-wave", "chance"),
    ),
}
_AUGMENTED = replace(METHODS["events"], states="unobserved", explains="")

# What each is called, the function that reads it, and the columns that it needs.
_KINDS = {
    _COUNTS: ("a series of counts", "read_cases", ["count"]),
    _STATES: ("a table of states", "read_states", ["confirmed", "recovered", "deaths"]),
    _TIMES: ("each case's times", "read_case_times", ["infection", "removal"]),
}


def method_named(name: object) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        raise unknown("method", name, METHODS)
    return METHODS[name]


def method_of(fit: FitData) -> Method:
    """The events method gives less where it had to sample unknown times."""
    return _AUGMENTED if fit.settings["engine"] == "augmentation" else METHODS[fit.method]


def check_data(name: str, data: object) -> None:
    kinds, found = method_named(name).data, type(data).__name__
    if any(base.__name__ in kinds for base in type(data).__mro__):
        return
    if found not in _KINDS:
        raise EpibayesError(
            f"Expected a {kinds[0]}, found a {found}.\n"
            "Make one with eb.read_cases(file_or_table, population=...), eb.read_states, "
            "eb.read_case_times or eb.dataset('delft')."
        )
    raise wrong_data(name, found)


def wrong_data(name: str, found: str) -> EpibayesError:
    can = [other for other, method in METHODS.items() if found in method.data]
    needed, reader, columns = _KINDS[method_named(name).data[0]]
    how = either(command_line=" ".join(option(c, "COL") for c in columns), python=f"eb.{reader}")
    return EpibayesError(
        f"The {name} method needs {needed}, and was given {_KINDS[found][0]}.\n"
        f"Read them with {how}, or use {_one_of(can)}."
    )


def _one_of(methods: Sequence[str]) -> str:
    return listed([option("method", methods[0]), *methods[1:]], "or")


def is_given(value: Any) -> bool:
    return not (value is None or value is False or (hasattr(value, "__len__") and not len(value)))


def check_options(name: str, options: dict[str, Any]) -> None:
    """An option that would be ignored is refused."""
    for key, about in ABOUT.items():
        if about.methods and name not in about.methods and is_given(options[key]):
            raise EpibayesError(
                f"The {name} method takes no {option(key)}.\n"
                f"Leave it out, or use {_one_of(about.methods)}."
            )
