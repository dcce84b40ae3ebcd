"""The Stan program of a fit and its data, for use without epibayes."""

from collections.abc import Mapping
from typing import Any

from epibayes.engine.codegen.counting_process import CountingProcessProgram
from epibayes.engine.codegen.program import Program
from epibayes.engine.solver import SolverSettings
from epibayes.errors import EpibayesError, listed, silenced
from epibayes.fit_options import Noise
from epibayes.inference.fitting import fit, request_for, without_defaults
from epibayes.inference.methods import method_named, method_of
from epibayes.inference.nuts.target import OdeTarget
from epibayes.model.compartments.catalogue import ModelLike
from epibayes.model.specification import Specification
from epibayes.results.fit import Fit
from epibayes.series.case_times import CaseTimes
from epibayes.series.cases import CaseSeries
from epibayes.series.states import StateTable

# Generous, since no one will check this solver against a tighter one as a fit does.
_TOLERANCE, _NODES_PER_DAY = 1e-7, 4
_WHICH_HAVE = "The nuts and poisson methods have one, and so has events with exact times."


def stan_code(
    model: ModelLike | Fit,
    cases: CaseSeries | StateTable | CaseTimes | None = None,
    *,
    priors: Mapping[str, str] | None = None,
    fixed: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
    noise: Noise | None = None,
    **options: object,
) -> str:
    """The Stan program of a fit, in its parameters' own coordinates.

    Args:
        model: a Fit, which needs nothing more; or a model, as in `fit`.
        cases: the data, with a model.
        priors: as in `fit`.
        fixed: as in `fit`.
        initial: as in `fit`.
        noise: as in `fit`.
        **options: any other argument of `fit`.

    Returns:
        The program's text. It holds no numbers: `stan_data` gives those.

    Raises:
        EpibayesError: for what `fit` would refuse, and for a method that has no Stan program.

    Examples:
        >>> import epibayes as eb
        >>> code = eb.stan_code("sirs", eb.dataset("delft"), weekday=True)
        >>> "with_weekdays" in code
        True
    """
    options |= {"priors": priors, "fixed": fixed, "initial": initial, "noise": noise}
    return _exported(model, cases, options)[0]


def stan_data(
    model: ModelLike | Fit,
    cases: CaseSeries | StateTable | CaseTimes | None = None,
    *,
    priors: Mapping[str, str] | None = None,
    fixed: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
    noise: Noise | None = None,
    **options: object,
) -> dict[str, float | list]:
    """The data for the program that `stan_code` gives for the same arguments.

    Args:
        model: a Fit, which needs nothing more; or a model, as in `fit`.
        cases: the data, with a model.
        priors: as in `fit`.
        fixed: as in `fit`.
        initial: as in `fit`.
        noise: as in `fit`.
        **options: any other argument of `fit`.

    Returns:
        Plain numbers and lists by name, ready for `json.dump`.

    Raises:
        EpibayesError: for what `fit` would refuse, and for a method that has no Stan program.

    Examples:
        >>> import epibayes as eb
        >>> eb.stan_data("sir", eb.dataset("boarding-school"))["count"][:3]
        [3, 8, 26]
    """
    options |= {"priors": priors, "fixed": fixed, "initial": initial, "noise": noise}
    return _exported(model, cases, options)[1]


def _exported(source: ModelLike | Fit, data: Any, options: dict[str, Any]) -> tuple[str, dict]:
    if not isinstance(source, Fit):
        if (request := request_for(source, data, options)).method == "nuts":
            return _of_specification(request.specification, None)
        if not method_named(request.method).explains:
            raise EpibayesError(f"The {request.method} method has no Stan program. {_WHICH_HAVE}")
        options |= {"draws": 10, "engine": "embedded"}
        with silenced():  # the method itself works out what it counts, and a few draws cost little
            source = fit(source, data, **options)
    elif stray := [*without_defaults(options), *([] if data is None else ["data"])]:
        raise EpibayesError(f"A fit is already made, so it takes no {listed(stray, 'or')}.")
    if source.specification:
        return _of_specification(source.specification, SolverSettings(**source.settings["solver"]))
    if not method_of(source).explains:
        raise EpibayesError(f"This {source.method} fit has no Stan program. {_WHICH_HAVE}")
    program = CountingProcessProgram(source.phased_model, source.transition_counts, plain=True)
    return program.code, program.data()


def _of_specification(spec: Specification, used: SolverSettings | None) -> tuple[str, dict]:
    program = Program(spec)
    used = used or SolverSettings(OdeTarget(program).is_stiff())
    tolerance, nodes = min(used.tolerance, _TOLERANCE), max(used.nodes_per_day, _NODES_PER_DAY)
    return program.code, program.data(SolverSettings(used.stiff, tolerance, nodes))
