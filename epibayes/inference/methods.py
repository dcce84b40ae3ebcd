"""The estimators: what each takes, and where it is."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

from epibayes.errors import EpibayesError, listed, unknown

if TYPE_CHECKING:
    from epibayes.inference.request import Request
    from epibayes.results.fit import Fit


@dataclass(frozen=True)
class Method:
    function: str  # in epibayes.inference; imported on first use
    data: tuple[str, ...]
    options: str  # the arguments of `fit` that not every method takes

    def load(self) -> Callable[["Request"], "Fit"]:
        module, _, name = self.function.rpartition(".")
        return getattr(import_module(f"epibayes.inference.{module}"), name)


_COUNTS, _STATES, _TIMES = "CaseSeries", "StateTable", "CaseTimes"
# The options that give the nuts method a design.
WISHES = ("changes", "vary", "rate", "covariates", "immune", "streams")
REPORTING = ("counts", "delay", "weekday", "reported", "incomplete")
_PHASES = "changes window"
METHODS = {
    "nuts": Method(
        "deterministic.fit_curve",
        (_COUNTS, _STATES),
        " ".join(["priors initial noise draws", *WISHES, *REPORTING]),
    ),
    "poisson": Method(
        "counting_process.poisson.fit_poisson",
        (_STATES, _COUNTS),
        f"priors initial draws duration ahead {_PHASES}",
    ),
    "events": Method(
        "events.fitting.fit_events", (_TIMES,), f"priors initial draws incubation delay {_PHASES}"
    ),
    "markov": Method("point_estimates.windows.fit_windows", (_STATES,), f"ahead rolling {_PHASES}"),
    "difference": Method(
        "point_estimates.windows.fit_windows", (_STATES,), f"ahead rolling {_PHASES}"
    ),
    "least-squares": Method(
        "point_estimates.least_squares.fitting.fit_squares",
        (_STATES, _COUNTS),
        f"priors initial draws objective {_PHASES}",
    ),
}

_KINDS = {
    _COUNTS: ("a series of counts", "--count COL (eb.read_cases)"),
    _STATES: ("a table of states", "--confirmed COL --recovered COL --deaths COL (eb.read_states)"),
    _TIMES: ("each case's times", "--infection COL --removal COL (eb.read_case_times)"),
}
_FLAGS = {"priors": "--prior", "changes": "--change", "counts": "--counted"}
_FLAGS |= {"covariates": "--covariate", "streams": "--stream"}


def method_named(name: object) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        raise unknown("method", name, METHODS)
    return METHODS[name]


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
    needed, how = _KINDS[method_named(name).data[0]]
    return EpibayesError(
        f"The {name} method needs {needed}, and was given {_KINDS[found][0]}.\n"
        f"Read them with {how}, or use --method {listed(can, 'or')}."
    )


def is_given(value: Any) -> bool:
    return not (value is None or value is False or (hasattr(value, "__len__") and not len(value)))


def check_options(name: str, options: dict[str, Any]) -> None:
    """An option that would be ignored is refused."""
    for option, value in options.items():
        if is_given(value) and option not in method_named(name).options.split():
            can = [other for other, method in METHODS.items() if option in method.options.split()]
            raise EpibayesError(
                f"The {name} method takes no {_FLAGS.get(option, '--' + option)}.\n"
                f"Leave it out, or use --method {listed(can, 'or')}."
            )
