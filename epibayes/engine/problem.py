"""Problem: a model bound to a series, with every prior settled and every input checked."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epibayes.engine.checks import check_counts, check_initial, check_parameters, check_rates
from epibayes.errors import EpibayesError, did_you_mean, listed
from epibayes.model.compartments.catalogue import DEFAULT_PRIORS, ModelLike, get_model
from epibayes.model.compartments.declaration import INITIAL_INFECTED, INITIAL_SHARE, Model, as_table
from epibayes.model.compartments.flows import generic_values
from epibayes.model.compartments.natural_priors import restated, restated_each
from epibayes.model.compartments.roles import has_usual_role, standard_shares
from epibayes.model.compartments.shares import is_share, room_for
from epibayes.model.families import NEGATIVE_BINOMIAL, OVERDISPERSION
from epibayes.model.priors import Prior, parse_prior
from epibayes.series.cases import CaseSeries


@dataclass(frozen=True, eq=False)
class Problem:
    """`priors` has the free parameters, in the order of the Stan program."""

    model: Model
    cases: CaseSeries
    population: float
    priors: dict[str, Prior]

    @property
    def unplaced(self) -> float:
        """The people whom the initial state does not place outside the first compartment."""
        return _unplaced(self.model, self.cases)

    @property
    def estimates_initial(self) -> bool:
        return bool(_initial_parameters(self.model, self.cases))

    @property
    def typical(self) -> dict[str, Any]:
        """Each parameter at its fixed value, or at the median of its prior."""
        return {name: prior.quantile(0.5) for name, prior in self.priors.items()} | self.model.fixed

    @property
    def sums_flows(self) -> bool:
        return self.cases.observe == "incidence"

    def rates(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        """A value for every name in the flows, at time 0."""
        return {**self.model.fixed, **parameters}

    def initial_state(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        """People per compartment at time 0."""
        state = {name: self.cases.initial.get(name, 0.0) for name in self.model.compartments}
        left = parameters[INITIAL_INFECTED] if self.estimates_initial else 0.0
        state[self.model.compartments[0]] = self.unplaced - left
        if self.estimates_initial:
            for name in self.model.infected:
                state[name] = left * parameters.get(INITIAL_SHARE + name, 1.0)
                left = left - state[name]
        return state

    def constrain(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Named values from points on Stan's unconstrained scale, whose last axis is flat."""
        return {
            name: prior.constrain(points[..., k])
            for k, (name, prior) in enumerate(self.priors.items())
        }

    def unconstrain(self, values: Mapping[str, Any]) -> np.ndarray:
        return np.stack([p.unconstrain(values[name]) for name, p in self.priors.items()], axis=-1)


def pose(
    model: ModelLike,
    cases: CaseSeries,
    priors: Mapping[str, str] | None = None,
    fixed: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
    noise: str | None = None,
) -> Problem:
    """Settle each parameter: as asked here, else as the model, the data set or the default says."""
    declared, priors, fixed = restated(get_model(model), priors, fixed)
    if not isinstance(cases, CaseSeries):
        raise EpibayesError(
            f"Expected a CaseSeries, found a {type(cases).__name__}.\n"
            "Make one with eb.read_cases(file_or_table, population=...) or eb.dataset('delft')."
        )
    cases = over_stages(declared, cases if initial is None else replace(cases, initial=initial))
    check_initial(declared, cases)

    noise = noise or declared.noise
    names = parameter_names(declared, cases, noise)
    offered = offered_priors(declared, cases)
    problem = restore(settle_priors(declared, names, priors, fixed, noise, offered), cases)
    typical = problem.typical
    check_rates(problem.model, typical, problem.initial_state(typical), problem.population)
    check_counts(problem.model, cases, len(problem.priors))
    return problem


def over_stages(model: Model, cases: CaseSeries) -> CaseSeries:
    spread = model.spread_over_stages(cases.initial)
    return cases if spread == cases.initial else replace(cases, initial=spread)


def settle_priors(
    declared: Model,
    names: Sequence[str],
    priors: Mapping[str, str] | None,
    fixed: Mapping[str, float] | None,
    noise: str,
    offered: Mapping[str, str],
) -> Model:
    """The model with a prior or a value for each of `names`. `offered` replaces the defaults."""
    priors, fixed = as_table("priors", priors), as_table("fixed", fixed)
    check_parameters(declared.name, [*priors, *fixed], names)
    check_parameters(declared.name, declared.fixed.keys() & {INITIAL_INFECTED}, names)
    fixed = {k: v for k, v in declared.fixed.items() if k in names and k not in priors} | fixed
    standard = DEFAULT_PRIORS | {**offered}
    standard = {
        k: v
        for k, v in standard.items()
        if has_usual_role(k, declared.parsed_flows, declared.infected)
    }
    offered = standard | declared.priors
    for name in names:
        if name not in priors and name not in fixed:
            if name not in offered:
                raise _no_prior(declared, name)
            priors[name] = offered[name]

    priors = {name: priors[name] for name in names if name in priors}
    changes: dict[str, Any] = {"priors": priors, "fixed": fixed, "noise": noise}
    model = _with_shares_bounded(Model(**declared.to_dict() | changes))
    if not priors:
        raise EpibayesError("Every parameter is fixed, so nothing is left to fit. Free one.")
    return model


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
    changes: dict[str, Any] = {"priors": priors}
    return model if priors == model.priors else Model(**model.to_dict() | changes)


def pose_all(
    models: Sequence[Model],
    cases: CaseSeries,
    priors: Mapping[str, str],
    fixed: Mapping[str, float],
    initial: Mapping[str, float] | None,
    noise: str | None,
) -> list[Problem]:
    """A prior or value goes to each model that has the parameter; some model must have it."""
    cases = cases if initial is None else replace(cases, initial=initial)
    each = restated_each(models, priors, fixed)
    owned = [parameter_names(m, over_stages(m, cases), noise or m.noise) for m, _, _ in each]
    asked = [name for _, priors, fixed in each for name in (*priors, *fixed)]
    anyones = list(dict.fromkeys(name for names in owned for name in names))
    check_parameters(listed((m.name for m in models), "or"), asked, anyones)
    return [
        pose(
            model,
            cases,
            {name: priors[name] for name in names if name in priors},
            {name: fixed[name] for name in names if name in fixed},
            noise=noise,
        )
        for (model, priors, fixed), names in zip(each, owned, strict=True)
    ]


def restore(model: Model, cases: CaseSeries) -> Problem:
    """The problem of a model that `pose` has already settled, such as that of a fit."""
    assert cases.population is not None
    priors = parsed_priors(model, _unplaced(model, cases))
    names = [name for name in parameter_names(model, cases, model.noise) if name in priors]
    return Problem(model, cases, cases.population, {name: priors[name] for name in names})


def parsed_priors(model: Model, most_infected: float = np.inf) -> dict[str, Prior]:
    """Each cut off where the parameter's meaning demands it."""
    ceilings = {INITIAL_INFECTED: most_infected}
    ceilings |= dict.fromkeys(standard_shares(model.parsed_flows), 1.0)
    ceilings |= {INITIAL_SHARE + name: 1.0 for name in model.infected}
    return {k: parse_prior(k, text, ceilings.get(k, np.inf)) for k, text in model.priors.items()}


def parameter_names(model: Model, cases: CaseSeries, noise: str) -> list[str]:
    scatter = [OVERDISPERSION] if noise == NEGATIVE_BINOMIAL else []
    return [*model.parameters, *_initial_parameters(model, cases), *scatter]


def _unplaced(model: Model, cases: CaseSeries) -> float:
    placed = sum(cases.initial.get(name, 0.0) for name in model.people[1:])
    return (cases.population or 0.0) - placed


def _initial_parameters(model: Model, cases: CaseSeries) -> list[str]:
    if not model.infected or any(name in cases.initial for name in model.infected):
        return []
    return [INITIAL_INFECTED, *(INITIAL_SHARE + name for name in model.infected[:-1])]


def offered_priors(model: Model, cases: CaseSeries) -> dict[str, str]:
    """The data set's own. The first infected may be one or a tenth of all, split at random."""
    log_size = math.log(cases.population or 1.0)
    priors = {INITIAL_INFECTED: f"lognormal({log_size / 3:.1f}, {max(2, log_size / 4):.1f})"}
    for later, name in enumerate(reversed(model.infected[:-1]), start=1):
        priors[INITIAL_SHARE + name] = f"beta(1, {later})"
    return priors | {**cases.priors}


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
        f"The flows of {model.name} use {name!r}, which has no prior.{hint}\n"
        f"Give it one, as in --prior '{name}={example}', or fix it with --set {name}=VALUE."
    )
