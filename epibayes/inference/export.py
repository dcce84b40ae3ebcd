"""The Stan program of a fit and its data, for use without epibayes."""

from collections.abc import Mapping
from typing import Any

from epibayes.engine.codegen.program import Program
from epibayes.engine.solver import SolverSettings
from epibayes.errors import EpibayesError, listed
from epibayes.fit_options import Noise
from epibayes.inference.fitting import request_for, without_defaults
from epibayes.inference.nuts.target import OdeTarget
from epibayes.model.compartments.catalogue import ModelLike
from epibayes.results.fit import Fit
from epibayes.series.case_times import CaseTimes
from epibayes.series.cases import CaseSeries
from epibayes.series.states import StateTable

# Generous, since no one will check this solver against a tighter one as a fit does.
_TOLERANCE, _NODES_PER_DAY = 1e-7, 4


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


def _exported(
    source: ModelLike | Fit, data: object, options: dict[str, Any]
) -> tuple[str, dict[str, Any]]:
    if not isinstance(source, Fit):
        request = request_for(source, data, options)
        method, used = str(request.method), None
        spec = request.specification if method == "nuts" else None
    elif stray := [*without_defaults(options), *([] if data is None else ["data"])]:
        raise EpibayesError(f"A fit is already made, so it takes no {listed(stray, 'or')}.")
    else:
        method, spec, used = (source.method, source.specification, source.settings.get("solver"))
    if not spec:
        raise EpibayesError(f"The {method} method has no Stan program.")
    program = Program(spec)
    solver = SolverSettings(**used) if used else SolverSettings(OdeTarget(program).is_stiff())
    tolerance, nodes = min(solver.tolerance, _TOLERANCE), max(solver.nodes_per_day, _NODES_PER_DAY)
    return program.code, program.data(SolverSettings(solver.stiff, tolerance, nodes))
