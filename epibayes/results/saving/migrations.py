"""A fit of format 1 or 2 as today's: its specification, and what those formats left out or got
wrong, worked out again from its draws."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from epibayes.errors import warn
from epibayes.model import time_varying
from epibayes.model.building.build import build_observations
from epibayes.model.building.resolving_priors import unresolved_parameters, with_parameters
from epibayes.model.compartments.dead_and_immune import immune_in
from epibayes.model.compartments.flows import generic_values
from epibayes.model.compartments.reproduction import next_generation
from epibayes.model.priors import is_range, parse_prior
from epibayes.model.process import Compartmental
from epibayes.model.specification import Specification
from epibayes.model.stream import Stream
from epibayes.model.time_varying import WALK, Covariate, KnownRate, Phases, Variation, WeeklyWalk
from epibayes.results.fit_data import FitData
from epibayes.results.posterior import fitted_streams, posterior_tables
from epibayes.results.trajectories import solve_trajectories, thinned_values
from epibayes.series.cases import CaseSeries
from epibayes.spelling import option

AnyFit = TypeVar("AnyFit", bound=FitData)


def up_to_date(fit: AnyFit, description: Mapping[str, Any]) -> AnyFit:
    """`description` is the file's own."""
    if fit.specification or fit.method != "nuts":
        return fit
    spec = _specification(fit, description.get("design") or {})
    latent = {k: v for k, v in fit.latent.items() if k in spec.priors}
    if spec.variation(WeeklyWalk):
        later = range(2, time_varying.weeks_in(spec.days) + 1)
        weeks = [fit.latent[f"the walk[{week}]"] for week in later]
        latent[WALK] = np.stack([np.zeros_like(weeks[0]), *weeks], axis=-1)
    fit = replace(fit, specification=spec, latent=latent)
    return _with_transmission(_with_further_streams(fit, spec), spec)


def _specification(fit: FitData, design: Mapping[str, Any]) -> Specification:
    """Those formats had a `design` for anything beyond constant rates and one plain series."""
    model, cases = fit.model, fit.cases
    plain: dict[str, Any] = {"counts": getattr(model, cases.observe), "noise": model.noise}
    saved = design.get("streams", ())
    streams = [Stream(**each | {"cases": CaseSeries.from_dict(each["cases"])}) for each in saved]
    variations = _variations(design, str(cases.start[0])) if design else ()
    process = Compartmental(model, cases.population or 0, cases.initial, design.get("immune", ""))
    observations = build_observations(streams or [Stream(cases, **plain)], variations)
    bare = Specification(process, variations, observations)
    signed = {p.group or p.label for p in unresolved_parameters(bare) if p.support == "real"}
    stated = design.get("priors", {})
    priors = {k: _as_first_read(k, text) if k in signed else text for k, text in stated.items()}
    return with_parameters(bare, priors, design.get("fixed", {}))


def _variations(design: Mapping[str, Any], origin: str) -> tuple[Variation, ...]:
    rate, changes = design["rate"], tuple(design["changes"])
    found: list[Variation] = [Phases(rate, changes)] if changes else []
    found += time_varying.varied_by([way for way in time_varying.VARY if design[way]], rate, origin)
    for each in design["covariates"]:
        kind, of = (KnownRate, each["name"]) if each["is_rate"] else (Covariate, rate)
        found.append(kind(of, each["name"], origin, tuple(each["values"])))
    return tuple(found)


def _as_first_read(label: str, text: str) -> str:
    """Only release 0.1 saved an effect's prior as a range. Its draws belong to the distribution
    that the range gives a rate, without the cut at 0."""
    if not is_range(text):
        return text
    span, _, bounds = text.partition("[")
    uncut = str(parse_prior(label, span.rstrip("T "))).partition(" T")[0]
    return f"{uncut} T[{bounds or '-inf, inf]'}"


def _with_further_streams(fit: AnyFit, spec: Specification) -> AnyFit:
    """Only the first series had its expected counts saved."""
    if not (further := spec.observations[1:]):
        return fit
    draws, shape = fit.draws | fit.latent, fit.expected.shape[:2]
    solved = solve_trajectories(spec, thinned_values(spec, draws, shape[0] * shape[1]))
    expected = [fit.expected, *(solved.expected(each).reshape(*shape, -1) for each in further)]
    streams = fitted_streams(spec, draws, expected, fit.settings["seed"])
    return replace(fit, further_streams=tuple(streams[1:]))


def _with_transmission(fit: AnyFit, spec: Specification) -> AnyFit:
    """A plain fit had no R(t). Release 0.1 took it from the slope at no infection, which is right
    only if every rate is linear in the infected; and could put the immune in the wrong place."""
    model, found = fit.model, []
    is_first_release = fit.versions.get("epibayes", "").startswith("0.1.")
    generic = generic_values(model.parsed_flows, model.compartments)
    slopes = next_generation(model, generic | dict.fromkeys(model.infected, 0.0))
    is_linear = np.allclose(next_generation(model, generic), slopes, rtol=1e-9)
    is_wrong = is_first_release and not is_linear and "transmission" in fit.tables
    if is_wrong or "transmission" not in fit.tables:
        tables = posterior_tables(spec, fit.draws | fit.latent, fit.settings["seed"])
        anew = {name: table for name, table in tables.items() if name == "transmission"}
        fit = replace(fit, tables=fit.tables | anew)
    if is_wrong:
        found.append(
            "The R(t) stored in this fit took the slope at no infection, which is wrong for "
            f"{model.name}. It has been worked out again; make any report of it again too."
        )
    if is_first_release and (place := spec.process.immune) not in ("", *immune_in(model)):
        found.append(
            f"This fit started the share immune in {place}, which does not hold the immune of "
            f"{model.name}. Fit again, without {option('immune')} or with {option('initial')}."
        )
    # Release 0.2 may have said so already, before the fit was saved again.
    found = [text for text in found if not any(w[:40] == text[:40] for w in fit.warnings)]
    for text in found:
        warn(text, stacklevel=5)
    return replace(fit, warnings=(*fit.warnings, *found))
