"""build_specification: the one path from options to a Specification, with an Observation for
each stream."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, cast

import numpy as np

from epibayes.errors import EpibayesError, listed, unknown
from epibayes.fit_options import FitOptions
from epibayes.model.building.checks import check_initial, check_specification
from epibayes.model.building.resolving_priors import resolve_parameters
from epibayes.model.building.variations import build_variations
from epibayes.model.compartments.dead_and_immune import immune_in
from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.reproduction import susceptible_groups
from epibayes.model.delays import as_delay
from epibayes.model.families import FAMILIES, NEGATIVE_BINOMIAL, check_counted, family_of
from epibayes.model.observation import STEPS, Observation
from epibayes.model.process import Compartmental
from epibayes.model.specification import Specification
from epibayes.model.stream import Stream, name_of
from epibayes.model.time_varying import Variation, opening_days
from epibayes.series.cases import CaseSeries, usable
from epibayes.spelling import option


def build_specification(model: Model, cases: CaseSeries, options: FitOptions) -> Specification:
    """`options` name the model's own parameters: periods have been restated as rates."""
    cases = over_stages(model, cases)
    check_initial(model, cases)
    assert cases.population is not None
    immune = "" if options.immune is None else _immune_compartment(model)
    process = Compartmental(model, cases.population, cases.initial, immune)

    own = {f.name: getattr(options, f.name) for f in fields(Stream) if hasattr(options, f.name)}
    further = [options.streams] if isinstance(options.streams, Stream) else options.streams
    streams = _checked_streams(model, [Stream(cases, **own), *further])
    variations = build_variations(model, [each.cases for each in streams], options)
    spec = Specification(process, variations, build_observations(streams, variations))
    if spec.is_plain:  # it also gives the expected counts of empty rows at the end
        (first,) = spec.observations
        whole = replace(first, cases=replace(cases, observe=first.cases.observe))
        spec = replace(spec, observations=(whole,))
    spec = resolve_parameters(spec, options, streams)
    check_specification(spec)
    return spec


def over_stages(model: Model, cases: CaseSeries) -> CaseSeries:
    spread = model.spread_over_stages(cases.initial)
    return cases if spread == cases.initial else replace(cases, initial=spread)


def _immune_compartment(model: Model) -> str:
    immune, initial = option("immune"), option("initial")
    if len(susceptible_groups(model, 1.0, {})) > 1:
        raise EpibayesError(
            f"{model.name} has several groups, and {immune} would apply to one only.\n"
            f"Give each group's immune with {initial}."
        )
    if not (found := immune_in(model)):
        raise EpibayesError(
            f"{model.name} has no compartment for the immune: none clearly holds people whom "
            f"recovery protects.\nLeave {immune} out. If one does, call it R, or give its people "
            f"with {initial}."
        )
    if len(found) > 1:
        raise EpibayesError(
            f"Cannot tell whether {immune} means {listed(found, 'or')} in {model.name}.\n"
            "Call the immune R and the dead D, or give the people with "
            f"{option('initial', {found[0]: 'N'})}."
        )
    return found[0]


def _checked_streams(model: Model, streams: Sequence[Stream]) -> list[Stream]:
    """Each with its name, what it counts and its family spelled out, and only the rows fitted."""
    first, *further = streams
    checked = [_spelled_out(model, first)]
    for stream in further:
        if not isinstance(stream, Stream) or not isinstance(stream.cases, CaseSeries):
            raise EpibayesError("Each stream must be as in eb.Stream(eb.read_cases(...), 'death').")
        if not stream.counts:
            raise EpibayesError(
                f"Say what {stream.cases.name} counts: a flow ({listed(model.flows, 'or')}) or a "
                "compartment."
            )
        if (name := name_of(stream)) in [each.name for each in checked]:
            raise EpibayesError(f"Two streams are called {name}. Give one a name of its own.")
        cases = _from_time_0(replace(stream, name=name), first.cases)
        checked.append(_spelled_out(model, replace(stream, cases=cases, name=name)))
    return checked


def build_observations(
    streams: Sequence[Stream], variations: Sequence[Variation]
) -> tuple[Observation, ...]:
    origin = streams[0].cases.start[0]
    days = max(int((each.cases.end[-1] - origin).astype(int)) for each in streams) + 1
    return tuple(_observation(each, origin, opening_days(variations, days)) for each in streams)


def _observation(stream: Stream, origin: np.datetime64, opening: int) -> Observation:
    steps = tuple(filter(None, (kind.asked_by(stream, origin, opening) for kind in STEPS.values())))
    if stream.cases.observe == "prevalence" and any(step.needs_events for step in steps):
        raise EpibayesError(
            f"{stream.cases.name} is read as current cases, and only new cases are delayed or "
            f"incomplete.\nUse {option('observe', 'incidence', of='read_cases')} if they are new, "
            "or leave the option out."
        )
    family = FAMILIES[str(stream.noise)].for_stream(stream)
    return Observation(stream.name, stream.cases, tuple(stream.counts), steps, family, origin)


def periods_from(stream: Stream, origin: np.datetime64) -> np.ndarray:
    """Which of them a fit that starts then can use. If only a period's end matters, as between
    the rounds of a survey, it may begin earlier."""
    is_by_end = family_of(stream, NEGATIVE_BINOMIAL).needs_compartments
    return (stream.cases.end if is_by_end else stream.cases.start) >= origin


def _from_time_0(stream: Stream, first: CaseSeries) -> CaseSeries:
    cases, kept = stream.cases, periods_from(stream, first.start[0])
    if not usable(cases)[kept].any():
        raise EpibayesError(
            f"{cases.name} has no count from {first.start[0]} on, when {first.name} starts.\n"
            "Check its dates, or leave it out."
        )
    return replace(_rows(cases, kept), population=first.population)


def _rows(cases: CaseSeries, kept: np.ndarray | slice) -> CaseSeries:
    return replace(cases, **{k: getattr(cases, k)[kept] for k in ("start", "end", "count")})


def _spelled_out(model: Model, stream: Stream) -> Stream:
    kind = family_of(stream, model.noise)
    observe, counts = _counted(model, stream)
    warnings = stream.cases.warnings
    if observe == "prevalence" and not kind.needs_compartments:
        warnings += _running_total_warning(model, stream.cases, counts)
    stream = replace(stream, cases=replace(stream.cases, observe=observe, warnings=warnings))
    stream = replace(stream, counts=counts)
    check_counted(kind, stream)
    family = kind.for_stream(stream)
    family.check(stream)
    cases = replace(stream.cases, count=family.with_gaps(stream.cases.count))
    if not usable(cases).any():
        columns = listed(map(option, ("count", "start", "end")))
        raise EpibayesError(f"{stream.cases.name} has no counts. Check {columns}.")
    # Rows after the last count only carry a covariate's future.
    cases = _rows(cases, slice(np.flatnonzero(usable(cases))[-1] + 1))
    return replace(stream, cases=cases, noise=cast(Any, kind.kind))


def _running_total_warning(
    model: Model, cases: CaseSeries, counts: Sequence[str]
) -> tuple[str, ...]:
    """A warning where new deaths, say, seem to have been matched to D and not to its inflow."""
    if not counts or any(flow.source in counts for flow in model.parsed_flows):
        return ()
    seen = cases.count[usable(cases)]
    if cases.observe == "prevalence" and np.all(seen >= np.maximum.accumulate(seen) / 2 - 1):
        return ()
    return (
        f"These counts are fitted as the number in {' + '.join(counts)}, which is a running total. "
        f"If they are new ones, count the flow instead: {' + '.join(model.flows_into(counts))}.",
    )


def _counted(model: Model, stream: Stream) -> tuple[Any, tuple[str, ...]]:
    names = (stream.counts,) if isinstance(stream.counts, str) else tuple(stream.counts)
    if not names:
        observe, is_delayed = stream.cases.observe, as_delay(option("delay"), stream.delay)
        # A delay runs from infection, unless the model counts something of its own choosing.
        if is_delayed and [*model.incidence] == model.flows_into(model.infectious):
            return observe, tuple(model.flows_into(model.infected))
        return observe, getattr(model, observe)
    names = tuple(s for n in names for s in ([n] if n in model.flows else model.stages_of(n)))
    for name in names:
        if name not in (known := [*model.flows, *model.compartments]):
            raise unknown(f"flow or compartment of {model.name}:", name, known)
    for observe, kind in (("incidence", model.flows), ("prevalence", model.compartments)):
        if all(name in kind for name in names):
            return observe, tuple(dict.fromkeys(names))
    raise EpibayesError(f"{listed(names)} mix flows with compartments. A series counts one kind.")
