"""Outbreaks so small that chance in transmission, which a deterministic curve lacks, matters."""

from collections.abc import Iterator

import numpy as np

from epibayes.diagnostics.verdict.mid_wave import initial_state
from epibayes.model.compartments.vectors import vectors_in
from epibayes.results.draws import is_constant
from epibayes.results.fit import Fit
from epibayes.results.trajectories import solve_trajectories, thinned_values
from epibayes.results.verdict import Finding
from epibayes.series.cases import DAY, day_spans
from epibayes.simulation.ode import Trajectory, solve_daily
from epibayes.spelling import option

_MANY = 3000  # infections; beyond this, chance moves R0 by a few per cent at most
_NOTABLE = 1 / 3  # of the estimates' own spread
_DRAWS = 20


def chance_matters(fit: Fit) -> Iterator[Finding]:
    """Even if every infection and recovery is seen, n of them fix log R0 only to sqrt(2 / n)."""
    infections = _infections(fit) if fit.model.infected else np.inf
    sd = np.sqrt(2 / max(infections, 1))
    if infections < _MANY and sd > _NOTABLE * _least_spread(fit):
        yield Finding(
            "chance",
            f"Chance in transmission matters in an outbreak of this size, about {infections:,.0f} "
            f"infections: it makes R0 uncertain by {min(sd, 1):.0%} or more (one sd). This fit's "
            "curve is deterministic, so its intervals are too narrow. To allow for chance, use "
            f"{option('method', 'poisson')} (with daily new cases, in sir or sis) or "
            f"{option('method', 'events')} (with each case's times).",
        )


def _infections(fit: Fit) -> float:
    """Of people, counted or not. Where the counts alone show many, no more is worked out."""
    expected = fit.expected.mean(axis=(0, 1))
    counted = expected.sum() if fit.cases.observe == "incidence" else expected.max()
    spec, period = fit.specification, fit.draws.get("infectious_period", np.inf)
    if spec and spec.is_plain and {*spec.observations[0].counts} == fit.model.infectious:
        person_days = expected @ np.diff(day_spans(fit.cases)[1], prepend=0)
        counted = max(counted, person_days / np.median(period))
    if counted >= _MANY:
        return float(counted)
    if spec:
        values = thinned_values(spec, fit.draws | fit.latent, _DRAWS)
        solved: Trajectory = solve_trajectories(spec, values)
    elif len(never := fit.tables["fitted"].query("series == 'never confirmed'")["observed"]):
        return float(never.max() - never.min())  # a table of states, whose phases start afresh
    else:
        solved = _at_estimates(fit)
    entries = fit.model.flows_into({*fit.model.infected_people} - vectors_in(fit.model))
    return float(np.median(sum(solved.flows[name].sum(axis=1) for name in entries)))


def _at_estimates(fit: Fit) -> Trajectory:
    model, cases, population = fit.model, fit.cases, fit.cases.population or 1.0
    lasts = fit.tables["phases"]["to"].to_numpy().astype(cases.start.dtype)
    phases = np.searchsorted(lasts, np.arange(cases.start[0], lasts[-1] + DAY))
    rates = fit.phased_model.by_phase(fit.estimates, phases)
    daily = {name: np.broadcast_to(rate, (1, len(phases))) for name, rate in rates.items()}
    return solve_daily(model, model.fixed, daily, initial_state(fit), population, len(phases))


def _least_spread(fit: Fit) -> float:
    """The sd of the log of the best-known rate, or of R0."""
    names = ("R0", *fit.model.parameters)
    draws = [v for k, v in fit.draws.items() if fit.quantities[k].name in names and np.all(v > 0)]
    return min((np.log(each).std() for each in draws if not is_constant(each)), default=0.0)
