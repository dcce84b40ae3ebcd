"""Outbreaks so small that chance in transmission, which a deterministic curve lacks, matters."""

from collections.abc import Iterator

import numpy as np

from epibayes.model.compartments.vectors import vectors_in
from epibayes.results.draws import base_name, is_constant
from epibayes.results.fit import Fit
from epibayes.results.trajectories import solve_trajectories, thinned_values
from epibayes.results.verdict import CHANCE, Finding
from epibayes.series.cases import DAY, day_spans
from epibayes.simulation.ode import Trajectory, solve_daily

_MANY = 3000  # infections; beyond this, chance moves R0 by a few per cent at most
_NOTABLE = 1 / 3  # of the estimates' own spread
_DRAWS = 20


def chance_matters(fit: Fit) -> Iterator[Finding]:
    """Even if every infection and recovery is seen, n of them fix log R0 only to sqrt(2 / n)."""
    if not fit.model.infected or fit.method not in ("nuts", "least-squares"):
        return
    infections = _counted_infections(fit)
    if infections < _MANY:
        infections = _fitted_infections(fit)
    scatter = np.sqrt(2 / max(infections, 1))
    if infections < _MANY and scatter > _NOTABLE * _least_spread(fit):
        yield Finding(
            CHANCE,
            f"Chance in transmission matters in an outbreak of this size, about {infections:,.0f} "
            f"infections: alone, it moves R0 by {min(scatter, 1):.0%} or more (one sd). A "
            "deterministic curve leaves that out, so the intervals are too narrow. --method "
            "poisson allows for it with daily new cases in sir or sis, and --method events with "
            "each case's times.",
        )


def _counted_infections(fit: Fit) -> float:
    """Those that the counts themselves show, which takes no solving."""
    expected = fit.expected.mean(axis=(0, 1))
    if fit.cases.observe == "incidence":
        return float(expected.sum())
    known = fit.model.fixed | fit.draws | fit.estimates
    period = np.median(known.get("infectious_period", np.inf))
    if fit.design or fit.model.infectious != {*fit.model.prevalence}:
        period = np.inf  # the counts are of something else
    person_days = expected @ np.diff(day_spans(fit.cases)[1], prepend=0)
    return float(max(expected.max(), person_days / period))


def _fitted_infections(fit: Fit) -> float:
    """Of people, counted or not."""
    if fit.method == "least-squares":
        never = fit.tables["fitted"].query("series == 'never confirmed'")["observed"]
        if len(never):  # a table of states, whose phases do not run on
            return float(never.max() - never.min())
    course = _drawn_course(fit) if fit.method == "nuts" else _estimated_course(fit)
    entries = fit.model.flows_into({*fit.model.infected_people} - vectors_in(fit.model))
    return float(np.median(sum(course.flows[name].sum(axis=1) for name in entries)))


def _drawn_course(fit: Fit) -> Trajectory:
    assert fit.specification
    values = thinned_values(fit.specification, fit.draws | fit.latent, _DRAWS)
    return solve_trajectories(fit.specification, values)


def _estimated_course(fit: Fit) -> Trajectory:
    """At the estimates of least squares from counts."""
    model, cases, population = fit.model, fit.cases, fit.cases.population or 1.0
    lasts = fit.tables["phases"]["to"].to_numpy().astype(cases.start.dtype)
    phases = np.searchsorted(lasts, np.arange(cases.start[0], lasts[-1] + DAY))
    rates = fit.phased_model.by_phase(fit.estimates, phases)
    daily = {name: np.broadcast_to(rate, (1, len(phases))) for name, rate in rates.items()}
    state = dict.fromkeys(model.compartments, 0.0) | model.spread_over_stages(cases.initial)
    state |= {name: fit.estimates.get(f"initial_{name}", state[name]) for name in model.infected}
    state[model.compartments[0]] = population - sum(state[name] for name in model.people[1:])
    return solve_daily(model, model.fixed, daily, state, population, len(phases))


def _least_spread(fit: Fit) -> float:
    """The sd of the log of the best-known rate, or of R0."""
    names = [name for name in fit.draws if base_name(name) in ("R0", *fit.model.parameters)]
    draws = [fit.draws[name] for name in names if np.all(fit.draws[name] > 0)]
    return min((np.log(each).std() for each in draws if not is_constant(each)), default=0.0)
