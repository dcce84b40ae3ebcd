"""From the options of `fit` to a checked problem with a design."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epibayes.engine import schedule
from epibayes.engine.checks import check_counts, check_initial, check_parameters, check_rates
from epibayes.engine.covariates import as_covariates
from epibayes.engine.design import IMMUNE, REPORTED, WALK_SD, Design, Stream, is_signed, of_stream
from epibayes.engine.designed import (
    DesignedProblem,
    added_parameters,
    is_weekday,
    parse_added,
    with_design,
)
from epibayes.engine.problem import offered_priors, over_stages, parameter_names, settle_priors
from epibayes.engine.streams import as_streams
from epibayes.errors import EpibayesError, listed, unknown
from epibayes.model.compartments.declaration import Model, as_table
from epibayes.model.compartments.fates import immune_in
from epibayes.model.compartments.natural_priors import (
    R0,
    as_option,
    check_may_change,
    check_said_once,
    said_twice,
)
from epibayes.model.compartments.reproduction import susceptible_groups
from epibayes.model.compartments.shares import is_share
from epibayes.model.families import OVERDISPERSION
from epibayes.model.priors import is_range
from epibayes.model.time_varying import VARY as VARIATIONS
from epibayes.model.time_varying import transmission_rates
from epibayes.series.cases import DAY, usable

_MOST_PHASES, _MOST_WEEKS = 30, 320


@dataclass(frozen=True, kw_only=True)
class Wishes:
    """The options of `fit` that make a design; it documents each."""

    changes: Sequence[np.datetime64] = ()
    vary: Sequence[str] = ()
    rate: str | None = None
    covariates: Any = None
    immune: str | float | None = None
    streams: Sequence[Stream] = ()


def pose_design(
    declared: Model,
    first: Stream,
    wishes: Wishes,
    priors: Mapping[str, str] | None,
    fixed: Mapping[str, float] | None,
) -> DesignedProblem:
    """`first` is the fit's own series, with the options for its reporting."""
    priors, fixed = as_table("priors", priors), as_table("fixed", fixed)
    check_said_once(priors, fixed)
    first = replace(first, cases=(cases := over_stages(declared, first.cases)))
    check_initial(declared, cases)
    design = _design(declared, Design(streams=as_streams(declared, first, wishes.streams)), wishes)
    given = [each.name for each in design.covariates if each.is_rate]
    for name in {*given} & {*priors, *fixed}:
        raise said_twice(name, f"--covariate {name}", as_option(name, priors, fixed))
    noise = str(design.streams[0].noise)
    own = [name for name in parameter_names(declared, cases, noise) if name not in given]
    added = added_parameters(design)
    by_phase = design.phase_labels if design.changes else []
    check_parameters(declared.name, [*priors, *fixed], [*own, *by_phase, *added])

    if design.rate == R0 and by_phase and {*by_phase} <= {*priors}:  # it has no default
        priors = {R0: priors[by_phase[0]]} | priors

    for stream in design.streams:
        option = f"--stream '{stream.name}=...; reported={{}}'" if stream.name else "--reported {}"
        _add_share(of_stream(REPORTED, stream), stream.reported, option, priors, fixed)
    _add_share(IMMUNE, wishes.immune, "--immune {}", priors, fixed)
    # A saved design holds no range for an effect, unless release 0.1 made it.
    priors |= {k: str(parse_added(k, v)) for k, v in priors.items() if is_signed(k) and is_range(v)}
    priors = {k: v for k, v in added.items() if v and k not in fixed} | priors
    _check_added({k: v for k, v in fixed.items() if k not in own})

    def split(table: dict[str, Any], is_own: bool) -> dict[str, Any]:
        return {name: value for name, value in table.items() if (name in own) == is_own}

    offered = offered_priors(declared, cases)
    model = settle_priors(declared, own, split(priors, True), split(fixed, True), noise, offered)
    design = replace(design, priors=split(priors, False), fixed=split(fixed, False))
    problem = with_design(model, design)
    _check(problem)
    return problem


def _design(model: Model, design: Design, wishes: Wishes) -> Design:
    for name in wishes.vary:
        if name not in VARIATIONS:
            raise unknown("way to vary", name, VARIATIONS)
    design = replace(design, walk="walk" in wishes.vary, season="season" in wishes.vary)
    if design.walk and not 2 <= schedule.weeks_in(design.days) <= _MOST_WEEKS:
        raise EpibayesError(
            f"A weekly walk needs from 8 days to {_MOST_WEEKS} weeks, and there are "
            f"{design.days} days.\nChange --from or --to."
        )
    design = replace(design, covariates=as_covariates(model, design, wishes.covariates))
    design = replace(design, changes=_change_days(design, wishes.changes))
    if design.changes or design.walk or design.effects:
        design = replace(design, rate=_changing_rate(model, design, wishes.rate))
    elif wishes.rate:
        raise EpibayesError(
            "--rate names the rate that changes. Add --change, --vary or --covariate."
        )
    for name in [design.rate, *(each.name for each in design.covariates if each.is_rate)]:
        check_may_change(model, name)
    for each in design.covariates:
        if each.is_rate and is_share(each.name, model.parsed_flows) and np.nanmax(each.values) > 1:
            raise EpibayesError(
                f"{each.name} is a share, and its covariate reaches {np.nanmax(each.values):g}.\n"
                "Give it as a fraction: 0.3 is 30%."
            )
    return design if wishes.immune is None else replace(design, immune=_immune_compartment(model))


def _change_days(design: Design, dates: Sequence[np.datetime64]) -> tuple[int, ...]:
    last = max(stream.cases.end[usable(stream.cases)][-1] for stream in design.streams)
    for date in dates:
        if not design.origin < date <= last:
            raise EpibayesError(
                f"The change date {date} is outside the data. It must lie from "
                f"{design.origin + DAY} to {last}.\n"
                "Drop it, or change --from or --to. A change to come is a forecast's --scenario."
            )
    if len(set(dates)) >= _MOST_PHASES:
        raise EpibayesError(f"That makes over {_MOST_PHASES} phases. Use --vary walk instead.")
    return tuple(sorted({int(design.day_of(date)) for date in dates}))


def _changing_rate(model: Model, design: Design, asked: str | None) -> str:
    given = [each.name for each in design.covariates if each.is_rate]
    rates = [name for name in model.parameters if name not in given]
    found = [asked] if asked else [name for name in transmission_rates(model) if name in rates]
    if len(found) != 1:
        raise EpibayesError(
            f"Cannot tell which rate of {model.name} should change.\n"
            f"Name it with --rate: {listed(found or rates, 'or')}."
        )
    if found[0] not in rates:
        raise unknown(f"rate of {model.name}:", found[0], rates)
    if is_share(found[0], model.parsed_flows):
        raise EpibayesError(
            f"{found[0]} is a share, which a change could take above 1. Name a rate."
        )
    return found[0]


def _immune_compartment(model: Model) -> str:
    if len(susceptible_groups(model, 1.0, {})) > 1:
        raise EpibayesError(
            f"{model.name} has several groups, and --immune would apply to one only.\n"
            "Give each group's immune with --initial."
        )
    if not (found := immune_in(model)):
        raise EpibayesError(
            f"{model.name} has no compartment for the immune: none clearly holds people whom "
            "recovery protects.\nLeave --immune out. If one does, call it R, or give its people "
            "with --initial."
        )
    if len(found) > 1:
        raise EpibayesError(
            f"Cannot tell whether --immune means {listed(found, 'or')} in {model.name}.\n"
            f"Call the immune R and the dead D, or give the people with --initial {found[0]}=N."
        )
    return found[0]


def _add_share(
    name: str, share: Any, option: str, priors: dict[str, Any], fixed: dict[str, Any]
) -> None:
    """Enters a share that has an option of its own, unless --prior or --set says otherwise."""
    if share is None:
        return
    table, value = (priors, share) if _is_prior(share) else (fixed, _number(name, share))
    if name in (*priors, *fixed):
        read: Any = parse_added if table is priors else _number
        if name not in table or read(name, table[name]) != read(name, value):
            raise said_twice(name, option.format(share), as_option(name, priors, fixed))
    table[name] = value


def _is_prior(share: object) -> bool:
    return isinstance(share, str) and any(sign in share for sign in ("(", " to ", " and "))


def _number(name: str, value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise EpibayesError(
            f"{name} must be a fraction such as 0.3, or a prior such as 'beta(3, 7)'; "
            f"found {value!r}."
        ) from None


def _check_added(fixed: Mapping[str, Any]) -> None:
    for name, given in fixed.items():
        kind, value = name.partition("[")[0], _number(name, given)
        allowed = {REPORTED: 0 < value <= 1, IMMUNE: 0 <= value < 1}
        allowed |= dict.fromkeys((WALK_SD, OVERDISPERSION), value > 0)
        if is_weekday(name):
            raise EpibayesError("The weekday effects cannot be fixed. Narrow their prior instead.")
        if not (np.isfinite(value) and allowed.get(kind, True)):
            hint = " It is a fraction: 0.3 is 30%." * (kind in (REPORTED, IMMUNE))
            raise EpibayesError(f"{name} cannot be {value:g}.{hint} Fix it at a possible value.")


def _check(problem: DesignedProblem) -> None:
    design, model, typical = problem.design, problem.model, problem.typical
    for label, text in design.priors.items():
        parse_added(label, text)
    if design.changes and not problem.declared.keys() & {*design.phase_labels}:
        raise EpibayesError(
            f"{design.rate} is fixed, so it cannot change at a date.\n"
            f"Free it, or fix one phase only, as in --set '{design.rate}[1]=0.5'."
        )
    check_rates(model, typical, problem.initial_state(typical), problem.population)
    others = sum(usable(stream.cases).sum() for stream in design.streams[1:])
    for stream in design.streams:
        own: dict[str, Any] = {stream.cases.observe: list(stream.counts)}
        counted = Model(**model.to_dict() | own)
        unknowns = len(problem.declared) - others
        check_counts(counted, stream.cases, unknowns, is_further=bool(stream.name))
