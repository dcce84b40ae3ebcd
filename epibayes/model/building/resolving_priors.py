"""Which prior or value each parameter gets: as asked, else the model's, the data set's or the
default."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from epibayes.errors import EpibayesError, did_you_mean
from epibayes.fit_options import FitOptions
from epibayes.model.building.checks import check_parameters
from epibayes.model.compartments.catalogue import DEFAULT_PRIORS
from epibayes.model.compartments.declaration import INITIAL_INFECTED, INITIAL_SHARE, Model
from epibayes.model.compartments.flow_graph import as_table
from epibayes.model.compartments.flows import generic_values
from epibayes.model.compartments.r0_and_period_priors import R0, as_option, said_twice
from epibayes.model.compartments.roles import has_usual_role
from epibayes.model.compartments.shares import is_share, room_for
from epibayes.model.families import OVERDISPERSION
from epibayes.model.observation import Ascertainment
from epibayes.model.parameters import Parameter, Values
from epibayes.model.priors import is_range, parse_prior
from epibayes.model.process import IMMUNE, parsed_priors
from epibayes.model.specification import Specification
from epibayes.model.stream import Stream
from epibayes.model.time_varying import KnownRate, Phases
from epibayes.series.cases import CaseSeries
from epibayes.spelling import either, option


def resolve_parameters(
    spec: Specification, options: FitOptions, streams: Sequence[Stream]
) -> Specification:
    """The specification with its parameters, and with its model's priors written out."""
    declared, first = spec.model, spec.observations[0]
    priors, fixed = as_table("priors", options.priors), as_table("fixed", options.fixed)
    for each in spec.time_varying:
        if isinstance(each, KnownRate) and each.rate in (*priors, *fixed):
            column = either(command_line=f"--covariate {each.rate}", python="covariates")
            raise said_twice(each.rate, column, as_option(each.rate, priors, fixed))
    wanted = {each.label: each for each in unresolved_parameters(spec)}
    named = (k for p in wanted.values() for k in (p.group, p.label if p.is_shown else "") if k)
    labels = list(dict.fromkeys(named))
    check_parameters(declared.name, [*priors, *fixed], labels)

    phases = spec.variation(Phases)
    if (
        phases
        and phases.rate == R0
        and R0 not in {*priors, *fixed, *declared.priors, *declared.fixed}
    ):
        for label in (label for label in phases.labels if label not in (*priors, *fixed)):
            example = option("priors", {label: "1 to 3"})
            raise EpibayesError(f"{label} has no prior, and R0 has no default.\nAdd {example}.")
        # The model must have a prior for R0, though no phase takes it.
        priors[R0] = next((priors[k] for k in phases.labels if k in priors), "lognormal(0, 1)")
    for stream, observation in zip(streams, spec.observations, strict=True):
        if step := observation.step(Ascertainment):
            _add_share(wanted[step.label], stream.reported, _reported(stream), priors, fixed)
    if options.immune is not None:
        _add_share(wanted[IMMUNE], options.immune, option("immune", options.immune), priors, fixed)

    initial = [INITIAL_INFECTED, *(INITIAL_SHARE + name for name in declared.infected)]
    own = [name for name in labels if name in (*declared.parameters, *initial, OVERDISPERSION)]
    stated = [{k: table.pop(k) for k in own if k in table} for table in (priors, fixed)]
    offered = _offered_priors(declared, first.cases)
    model = with_priors(declared, own, *stated, noise=first.family.kind, offered=offered)
    process = replace(spec.process, model=model)
    return with_parameters(replace(spec, process=process), priors, fixed)


def unresolved_parameters(spec: Specification) -> list[Parameter]:
    """Those of every part. Phases take their rate's place, and a known rate has none."""
    days, variations = spec.days, spec.time_varying
    replaced = {each.rate: each.parameters(days) for each in variations if each.replaces_constant}
    found = [p for own in spec.process.parameters() for p in replaced.get(own.name, [own])]
    found += [p for each in variations if not each.replaces_constant for p in each.parameters(days)]
    for observation in spec.observations:
        found += [p for step in observation.steps for p in step.parameters()]
    return found + [p for each in spec.observations for p in each.family.parameters()]


def with_parameters(spec: Specification, priors: Values, fixed: Values) -> Specification:
    """Its model has a prior or a value for each of its own; these tables have any others."""
    model = spec.model
    of_model = parsed_priors(model, spec.process.unplaced)

    def resolved(parameter: Parameter) -> Parameter:
        for label in filter(None, (parameter.label, parameter.group)):
            stated = replace(parameter, stated_as=label)
            if label in fixed:
                return replace(stated, value=_value(parameter, fixed[label]), prior_text="")
            if label in priors:
                return _with_prior(stated, priors[label])
            if label in model.fixed:
                return replace(stated, value=model.fixed[label], prior_text="")
            if label in of_model:
                return replace(stated, prior=of_model[label], prior_text=model.priors[label])
        return _with_prior(stated, parameter.prior_text)

    parameters = tuple(map(resolved, unresolved_parameters(spec)))
    labels = [each.label for each in parameters]
    if len(set(labels)) < len(labels):
        raise EpibayesError(
            f"{max(labels, key=labels.count)} is a parameter of {model.name}, and of an option of "
            "this fit too.\nRename it in the model."
        )
    return replace(spec, parameters=parameters)


def with_priors(
    declared: Model, names: Sequence[str], priors: Any, fixed: Any, *, noise: str, offered: Values
) -> Model:
    """The model with a prior or a value for each of `names`. `offered` replaces the defaults."""
    priors, fixed = as_table("priors", priors), as_table("fixed", fixed)
    check_parameters(declared.name, [*priors, *fixed], names)
    check_parameters(declared.name, declared.fixed.keys() & {INITIAL_INFECTED}, names)
    fixed = {k: v for k, v in declared.fixed.items() if k in names and k not in priors} | fixed
    flows, standard = declared.parsed_flows, DEFAULT_PRIORS | {**offered}
    standard = {k: v for k, v in standard.items() if has_usual_role(k, flows, declared.infected)}
    known = standard | declared.priors | priors
    for name in names:
        if name not in known and name not in fixed:
            raise _no_prior(declared, name)
    priors = {name: known[name] for name in names if name in priors or name not in fixed}
    model = _with_shares_bounded(declared.replace(priors=priors, fixed=fixed, noise=noise))
    if not priors:
        raise EpibayesError("Every parameter is fixed, so nothing is left to fit. Free one.")
    return model


def _offered_priors(model: Model, cases: CaseSeries) -> dict[str, str]:
    """The data set's own. The first infected may be one or a tenth of all, split at random."""
    log_size = math.log(cases.population or 1.0)
    priors = {INITIAL_INFECTED: f"lognormal({log_size / 3:.1f}, {max(2, log_size / 4):.1f})"}
    for later, name in enumerate(reversed(model.infected[:-1]), start=1):
        priors[INITIAL_SHARE + name] = f"beta(1, {later})"
    return priors | {**cases.priors}


def _with_prior(parameter: Parameter, text: str) -> Parameter:
    prior = parameter.read_prior(text)
    # Spelled out, since a range means another distribution where it may be negative.
    is_spelled_out = parameter.support == "real" and is_range(text)
    return replace(parameter, prior=prior, prior_text=str(prior) if is_spelled_out else text)


def _value(parameter: Parameter, given: Any) -> float:
    label = parameter.label
    if not parameter.is_shown:
        raise EpibayesError(f"The {parameter.name} effects cannot be fixed. Narrow their prior.")
    try:
        value = float(given)
    except (TypeError, ValueError):
        kind = "a fraction such as 0.3" if parameter.is_share else "a number"
        raise EpibayesError(
            f"{label} must be {kind}, or a prior such as 'beta(3, 7)'; found {given!r}."
        ) from None
    if not parameter.can_be(value):
        hint = " It is a fraction: 0.3 is 30%." if parameter.is_share else ""
        raise EpibayesError(f"{label} cannot be {value:g}.{hint} Fix it at a possible value.")
    return value


def _reported(stream: Stream) -> str:
    if not stream.name:
        return option("reported", stream.reported)
    return either(
        command_line=f"--stream '{stream.name}=...; reported={stream.reported}'",
        python=f"the stream's {option('reported', stream.reported)}",
    )


def _add_share(parameter: Parameter, share: Any, spelled: str, priors: dict, fixed: dict) -> None:
    """Enters a share that has an option of its own, which `priors` and `fixed` may only repeat."""
    label = parameter.label
    is_prior = isinstance(share, str) and any(sign in share for sign in ("(", " to ", " and "))
    read: Any = Parameter.read_prior if is_prior else _value
    table = priors if is_prior else fixed
    is_repeated = label in table and read(parameter, table[label]) == read(parameter, share)
    if label in (*priors, *fixed) and not is_repeated:
        raise said_twice(label, spelled, as_option(label, priors, fixed))
    table[label] = share


def _with_shares_bounded(model: Model) -> Model:
    """The bound is spelled out in the prior, so that a saved fit says what it was made with."""
    priors = dict(model.priors)
    for name, as_read in parsed_priors(model).items():
        if is_share(name, model.parsed_flows):
            prior = parse_prior(name, priors[name], 1.0)
            room = room_for(name, model.parsed_flows, model.fixed)
            if room <= prior.lower:
                raise EpibayesError(
                    f"The shares that are fixed leave {max(room, 0):g} of the whole for {name}.\n"
                    f"Lower them, or fix {name} too."
                )
            if (prior := replace(prior, upper=min(prior.upper, room))) != as_read:
                priors[name] = str(prior)
    return model if priors == model.priors else model.replace(priors=priors)


def _no_prior(model: Model, name: str) -> EpibayesError:
    # A stray minus hides the role of every name, and is then the real fault.
    values = generic_values(model.parsed_flows, model.compartments)
    for flow in model.parsed_flows:
        if np.all(flow.rate_at(values) < 0):
            return EpibayesError(
                f"The flow {flow.name!r} ({flow.text}) is below zero.\n"
                "A rate cannot be negative: the arrow already says who loses and who gains."
            )
    hint = did_you_mean(name, [*DEFAULT_PRIORS, *model.compartments, "N"])
    if name in DEFAULT_PRIORS:
        hint = " Its default is for the role that it has in the catalogue."
    example = "beta(1, 1)" if is_share(name, model.parsed_flows) else "lognormal(0, 1)"
    return EpibayesError(
        f"The flows of {model.name} use {name!r}, which has no prior.{hint}\nGive it one, as in "
        f"{option('priors', {name: example})}, or fix it with {option('fixed', {name: 'VALUE'})}."
    )
