"""Priors and fixed values for the methods that have phases, also for one phase, as in 'R0[2]'."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from epibayes.errors import EpibayesError, unknown
from epibayes.inference.phases import PhaseDates
from epibayes.inference.request import Request
from epibayes.model.compartments.catalogue import DEFAULT_PRIORS
from epibayes.model.compartments.declaration import Model, checked_value
from epibayes.model.compartments.roles import has_usual_role
from epibayes.model.phased_model import PhasedModel
from epibayes.model.time_varying import transmission_rates
from epibayes.spelling import option


def lacks_prior(request: Request, name: str) -> bool:
    """Whether a rate has no prior or value for all of its phases, not even by default."""
    model = request.model
    if name in (*(request.priors or ()), *(request.fixed or ()), *model.priors, *model.fixed):
        return False
    return not (name in DEFAULT_PRIORS and has_usual_role(name, model.parsed_flows, model.infected))


def model_with_priors(request: Request) -> Model:
    """With a prior or a value for each rate, before the number of phases is known."""
    single = _of_single_phases(request)
    priors, fixed = (_without(table or {}, single) for table in (request.priors, request.fixed))
    # `phased_model` takes these out again, once it has seen that every phase has its own.
    priors |= {name: "lognormal(0, 1)" for name in single.values() if lacks_prior(request, name)}
    # A fixed rate with one free phase must not count as fixed, or nothing may seem left to fit.
    freed = {single[k] for k in request.priors or () if k in single} - priors.keys()
    held = {k: v for k, v in (request.model.fixed | fixed).items() if k in freed}
    priors |= dict.fromkeys(held, "lognormal(0, 1)")
    model = replace(request, priors=priors, fixed=_without(fixed, held)).with_priors()
    return model.replace(priors=_without(model.priors, held), fixed=model.fixed | held)


def phased_model(
    request: Request, model: Model, dates: PhaseDates, every_rate: bool = False
) -> PhasedModel:
    """`model` is from `model_with_priors`. Transmission differs by phase, or else every rate."""
    single = _of_single_phases(request)
    varying = model.parameters if every_rate else transmission_rates(model)
    changing = [name for name in varying if name in (*model.priors, *single.values())]
    if len(dates) > 1 and not changing:
        raise EpibayesError(
            f"Phases differ in transmission, and {model.name} has no free rate for that.\n"
            f"Free it, or leave out {option('changes')} and {option('window')}."
        )
    phases = tuple(map(dates.of_rate, changing)) if len(dates) > 1 else ()
    labels = [label for each in phases for label in each.labels]
    for label in single:
        if label not in labels:
            raise unknown(f"parameter of {model.name}:", label, [*model.parameters, *labels])
    for each in (each for each in phases if lacks_prior(request, each.rate)):
        if rest := [label for label in each.labels if label not in single]:
            example = option("priors", {each.rate: "lognormal(0, 1)"})
            raise EpibayesError(f"{rest[0]} has no prior.\nGive it one, or all phases {example}.")
        model = model.replace(priors=_without(model.priors, [each.rate]))
    priors = {k: v for k, v in (request.priors or {}).items() if k in single}
    fixed = {k: checked_value(k, v) for k, v in (request.fixed or {}).items() if k in single}
    for label in (label for label, value in fixed.items() if value < 0):
        raise EpibayesError(f"The rate {label} cannot be negative. Check {option('fixed')}.")
    phased = PhasedModel(model, phases, priors, fixed)
    if not phased.free:
        raise EpibayesError("Every parameter is fixed, so nothing is left to fit. Free one.")
    return phased


def phase_settings(phased: PhasedModel) -> dict[str, Any]:
    """For `Fit.settings`: what was stated of single phases, which the model does not hold."""
    stated = {"phase_priors": phased.phase_priors, "phase_fixed": phased.phase_fixed}
    return {key: dict(table) for key, table in stated.items() if table}


def _without(table: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    return {name: each for name, each in table.items() if name not in names}


def _of_single_phases(request: Request) -> dict[str, str]:
    """The rate of each label such as 'R0[2]' that the user gave."""
    labels = [*(request.priors or ()), *(request.fixed or ())]
    rates = request.model.parameters
    return {k: name for k in labels for name in rates if str(k).startswith(f"{name}[")}
