"""fit: from a model and data to a Fit, by any method."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from epibayes.arguments import not_negative, whole
from epibayes.engine.backends.sampling import SamplerFailed
from epibayes.errors import EpibayesError, unknown, warn
from epibayes.fit_options import DEFAULTS, Engine, MethodName, Noise, Vary
from epibayes.inference.methods import check_data, check_options, is_given, method_named
from epibayes.inference.population_check import check_totals
from epibayes.inference.request import Request
from epibayes.inference.stray_cases import stray_cases
from epibayes.model.compartments.catalogue import ModelLike, get_model
from epibayes.model.compartments.declaration import INITIAL_SHARE, Model
from epibayes.model.compartments.r0_and_period_priors import restated, restated_each
from epibayes.model.compartments.shares import overdrawn
from epibayes.model.families import NEGATIVE_BINOMIAL, OVERDISPERSION
from epibayes.model.parameters import Values
from epibayes.model.stream import Stream
from epibayes.progress import Progress
from epibayes.results.fit import Fit
from epibayes.series.case_times import CaseTimes
from epibayes.series.cases import CaseSeries
from epibayes.series.readers.options import as_day
from epibayes.series.states import StateTable

_MOST_VALUES = 300_000_000  # draws times periods; a fit keeps three such arrays
_FURTHEST_AHEAD = 3650


def fit(
    model: ModelLike,
    cases: CaseSeries | StateTable | CaseTimes,
    *,
    priors: Mapping[str, str] | None = None,
    fixed: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
    noise: Noise | None = None,
    method: MethodName = "nuts",
    changes: str | date | Sequence[str | date] = (),
    window: int | None = None,
    objective: Literal["squares", "norms"] | None = None,
    duration: str | None = None,
    incubation: float | None = None,
    delay: str | float | None = None,
    vary: Vary | Sequence[Vary] = (),
    rate: str | None = None,
    covariates: Mapping[str, pd.Series | CaseSeries] | pd.DataFrame | None = None,
    weekday: bool = False,
    reported: str | float | None = None,
    incomplete: str | float | None = None,
    immune: str | float | None = None,
    counts: str | Sequence[str] = (),
    streams: Sequence[Stream] = (),
    ahead: int | None = None,
    rolling: tuple[int, int] | None = None,
    engine: Engine = "embedded",
    seed: int = 1,
    chains: int = 4,
    draws: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Fit a model to data. Look at `converged` and `warnings` before using the result.

    Args:
        model: a catalogue name, a TOML file or a Model.
        cases: counts, a table of states, or each case's times. The manual's "Choose a method" says
            which method takes which, and which of the options below.
        priors: replace priors by name, as `{'beta': 'normal(2, 1)'}`, or as people know them:
            `{'R0': '1 to 3', 'infectious_period': '3 to 7 days'}`.
        fixed: fix parameters by name, as `{'gamma': 0.25}` or `{'infectious_period': 4}`.
        initial: replace the series' state at time 0, as `{'I': 148}`; `{}` has it estimated.
        noise: the distribution of the counts; by default as the model says.
        method: the estimator.
        changes: the dates on which a new phase starts.
        window: start a new phase every so many days.
        objective: what least squares minimises; 'squares' by default.
        duration: of an infection in days, where recoveries are not reported, as in
            'lognormal(1.5, 0.5)' (the default).
        incubation: for events, the mean days from infection to onset.
        delay: days from infection to report, as a distribution such as 'gamma(4, 1)' or the mean
            of an exponential. For events, the mean days from onset to report.
        vary: 'walk' (a weekly random walk), 'season', or both.
        rate: the parameter that changes, varies or has covariates; transmission by default.
        covariates: by name, values with dates as their index. One that is named like a rate is
            that rate; any other multiplies `rate` by exp(effect * value).
        weekday: estimate a multiplier of the reports for each day of the week.
        reported: the ascertainment, which is the share of cases that are reported: a number or a
            prior.
        incomplete: right truncation: the days until a report is in the data, spelled as `delay`.
            It gives a nowcast.
        immune: the share immune at time 0: a number or a prior.
        counts: the flows or compartments that `cases` counts, if not the model's own choice.
        streams: further series, each an `eb.Stream`.
        ahead: days to project beyond the data.
        rolling: predict from the last so many days, renewed every so many; (7, 5) by default.
        engine: what runs Stan.
        seed: the same seed gives the same draws.
        chains: how many chains.
        draws: per chain. By default as many as the checks need, usually 1,000. For least
            squares, the number of bootstrap refits.
        progress: show a bar. By default, in a terminal or a notebook.

    Returns:
        The fit, with its draws, R(t), checks and verdict. One that did not converge is returned
        too, with a warning.

    Raises:
        EpibayesError: if the model, data and options do not go together, or Stan cannot sample.

    Examples:
        >>> import epibayes as eb
        >>> fit = eb.fit("sir", eb.dataset("boarding-school"))
        >>> print(fit.converged, round(fit.draws["R0"].mean(), 1))
        True 3.2
    """
    arguments = dict(locals())
    request = request_for(arguments.pop("model"), arguments.pop("cases"), arguments)
    doubts = check_totals(request)
    with request.progress as bar:
        if method == "nuts" and isinstance(cases, CaseSeries):
            varies = bool(request.specification.time_varying)
            bar.if_slow = [each.text for each in stray_cases(request.model, cases, varies)]
        try:
            result = method_named(method).load()(request)
        except SamplerFailed as error:
            raise EpibayesError(
                f"Stan could not sample {request.model.name}: {error}\n"
                "Check that no rate can be negative or explode, and narrow the widest priors."
            ) from None
    values = result.model.fixed | (result.estimates or result.draws)
    shares = overdrawn(result.model.parsed_flows, values)
    result = replace(result, warnings=(*doubts, *result.warnings, *shares))
    for warning in result.warnings:
        warn(warning)
    return result


_DEFAULTS: dict[str, Any] = DEFAULTS | {"progress": None}


def check_arguments(names: Iterable[str]) -> None:
    for name in names:
        if name not in _DEFAULTS:
            raise unknown("argument", name, _DEFAULTS)


def without_defaults(arguments: Values) -> dict[str, Any]:
    """The same request, however it was spelled."""
    check_arguments(arguments)
    kept = {k: v for k, v in arguments.items() if is_given(v) or (k == "initial" and v is not None)}
    return {k: v for k, v in kept.items() if not (isinstance(v, int | str) and v == _DEFAULTS[k])}


def shared_out(models: Sequence[Model], arguments: Values) -> list[tuple[Model, dict[str, Any]]]:
    """Each model's own arguments. What no model has goes to all, to be used or refused."""
    each = restated_each(models, arguments.get("priors") or {}, arguments.get("fixed") or {})

    def names_of(model: Model) -> set[str]:
        names = {*model.parameters, *(INITIAL_SHARE + c for c in model.infected[:-1])}
        is_overdispersed = (arguments.get("noise") or model.noise) == NEGATIVE_BINOMIAL
        return names | {OVERDISPERSION} if is_overdispersed else names

    anyones = {name for model, _, _ in each for name in names_of(model)}
    shares = []
    for model, priors, fixed in each:
        others = anyones - names_of(model)
        foreign = {typed for typed in (*priors, *fixed) if str(typed).partition("[")[0] in others}
        priors = {k: text for k, text in priors.items() if k not in foreign}
        fixed = {k: value for k, value in fixed.items() if k not in foreign}
        shares.append((model, {**arguments, "priors": priors, "fixed": fixed}))
    return shares


def request_for(model: ModelLike, data: Any, arguments: Values) -> Request:
    """`arguments` are those of `fit`, and may leave any out."""
    check_arguments(arguments)
    given = _DEFAULTS | {**arguments}
    declared, method = get_model(model), given["method"]
    check_data(method, data)
    declared, given["priors"], fixed = restated(declared, given["priors"], given["fixed"])
    given["noise"] = None if given["noise"] == "poisson" == method else given["noise"]
    given["changes"] = change_dates(given["changes"])
    given["vary"] = [given["vary"]] if isinstance(given["vary"], str) else given["vary"] or ()
    given |= {name: given[name] or () for name in ("streams", "counts")}
    checks: dict[str, Callable[[str, Any], Any]] = {
        "window": partial(whole, least=1),
        "incubation": partial(not_negative, of="days"),
        "ahead": partial(whole, least=0, most=_FURTHEST_AHEAD),
        "rolling": _pair,
        "draws": partial(whole, least=10),
    }
    checks |= {"delay": checks["incubation"]} if method == "events" else {}
    given |= {k: check(k, given[k]) for k, check in checks.items() if given[k] is not None}
    check_options(method, given)

    seed, chains = whole("seed", given["seed"], 0), whole("chains", given["chains"], 2)
    periods = len(data) if isinstance(data, CaseSeries | StateTable) else 1
    if chains * (given["draws"] or 1000) * (periods + (given["ahead"] or 0)) > _MOST_VALUES:
        raise EpibayesError("So many draws would not fit in memory. Ask for fewer draws or chains.")
    given |= {"fixed": fixed, "seed": seed, "chains": chains}
    given["progress"] = Progress(declared.name, given["progress"])
    request = Request(model=declared, data=data, **given)
    request.versions()  # a missing engine is refused before any work
    return request


def _pair(name: str, value: object) -> tuple[int, int]:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise EpibayesError(f"{name} must be two numbers of days, as in (7, 5); found {value!r}.")
    return whole(name, value[0], least=1), whole(name, value[1], least=1)


def change_dates(given: Any) -> tuple[np.datetime64, ...]:
    is_one = isinstance(given, str) or not hasattr(given, "__len__")
    return () if given is None else tuple(map(as_day, [given] if is_one else given))
