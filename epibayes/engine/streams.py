"""Each stream of counts, checked against the model and spelled out."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epibayes.engine.design import Design, Stream
from epibayes.errors import EpibayesError, listed, unknown
from epibayes.model.compartments.declaration import Model
from epibayes.model.delays import as_delay
from epibayes.model.families import NOISES
from epibayes.series.cases import CaseSeries, period_name, usable

_FEWEST_FOR_WEEKDAYS = 14


def as_streams(model: Model, first: Stream, others: Sequence[Stream]) -> tuple[Stream, ...]:
    streams = [_spelled_out(model, first)]
    for stream in [others] if isinstance(others, Stream) else others:
        if not isinstance(stream, Stream) or not isinstance(stream.cases, CaseSeries):
            raise EpibayesError("Each stream must be as in eb.Stream(eb.read_cases(...), 'death').")
        if not stream.counts:
            raise EpibayesError(
                f"Say what {stream.cases.name} counts: a flow ({listed(model.flows, 'or')}) or a "
                "compartment."
            )
        name = name_of(stream)
        stream = _spelled_out(model, replace(stream, cases=_from_time_0(stream.cases, first.cases)))
        if name in [each.name for each in streams]:
            raise EpibayesError(f"Two streams are called {name}. Give one a name of its own.")
        streams.append(replace(stream, name=name))
    return tuple(streams)


def name_of(stream: Stream) -> str:
    counts = [stream.counts] if isinstance(stream.counts, str) else stream.counts
    return re.sub(r"[^\w +-]", "_", str(stream.name or "+".join(map(str, counts))))


def label_of(design: Design, stream: Stream) -> str:
    """What tables call it. A further stream may have taken the first's usual name."""
    is_taken = any(each.name == "cases" for each in design.streams)
    return stream.name or ("cases (first series)" if is_taken else "cases")


def _from_time_0(cases: CaseSeries, first: CaseSeries) -> CaseSeries:
    kept = cases.start >= first.start[0]
    if not usable(cases)[kept].any():
        raise EpibayesError(
            f"{cases.name} has no count from {first.start[0]} on, when {first.name} starts.\n"
            "Check its dates, or leave it out."
        )
    return replace(_rows(cases, kept), population=first.population)


def _rows(cases: CaseSeries, kept: np.ndarray | slice) -> CaseSeries:
    return replace(cases, **{k: getattr(cases, k)[kept] for k in ("start", "end", "count")})


def _spelled_out(model: Model, stream: Stream) -> Stream:
    delay, noise = as_delay("--delay", stream.delay), stream.noise or model.noise
    if noise not in NOISES:
        raise unknown("noise", noise, NOISES)
    if not usable(stream.cases).any():
        raise EpibayesError(f"{stream.cases.name} has no counts. Check --count, --from and --to.")
    observe, counts = _counted(model, stream, bool(delay))
    # Rows after the last count only carry a covariate's future.
    until_now = slice(np.flatnonzero(usable(stream.cases))[-1] + 1)
    stream = replace(
        stream,
        cases=replace(_rows(stream.cases, until_now), observe=observe),
        counts=counts,
        delay=delay,
        incomplete=as_delay("--incomplete", stream.incomplete),
        noise=noise,
        weekday=bool(stream.weekday),
        reported=float(stream.reported)
        if isinstance(stream.reported, np.number)
        else stream.reported,
    )
    if observe == "prevalence" and (stream.delay or stream.incomplete):
        raise EpibayesError(
            f"{stream.cases.name} is read as current cases, and only new cases are delayed or "
            "incomplete.\nUse --observe incidence if they are new, or leave the option out."
        )
    cases = stream.cases
    is_short = (cases.end - cases.start).astype(int) < 6
    if stream.weekday and np.sum(usable(cases) & is_short) < _FEWEST_FOR_WEEKDAYS:
        raise EpibayesError(
            f"Weekday effects need {_FEWEST_FOR_WEEKDAYS} or more counts of single days, and "
            f"{cases.name} has {len(cases)} {period_name(cases)}s.\nLeave --weekday out."
        )
    return stream


def _counted(model: Model, stream: Stream, is_delayed: bool) -> tuple[str, tuple[str, ...]]:
    names = (stream.counts,) if isinstance(stream.counts, str) else tuple(stream.counts)
    if not names:
        observe = stream.cases.observe
        # A delay runs from infection, unless the model counts something of its own choosing.
        if is_delayed and [*model.incidence] == model.flows_into(model.infectious):
            return observe, tuple(model.flows_into(model.infected))
        return observe, getattr(model, observe)
    names = tuple(s for n in names for s in ([n] if n in model.flows else model.stages_of(n)))
    for name in names:
        if name not in (*model.flows, *model.compartments):
            known = [*model.flows, *model.compartments]
            raise unknown(f"flow or compartment of {model.name}:", name, known)
    if all(name in model.flows for name in names):
        return "incidence", tuple(dict.fromkeys(names))
    if all(name in model.compartments for name in names):
        return "prevalence", tuple(dict.fromkeys(names))
    raise EpibayesError(f"{listed(names)} mix flows with compartments. A series counts one kind.")
