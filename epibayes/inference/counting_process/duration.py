"""Recoveries that are not reported, derived from how long an infection is taken to last."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from epibayes.errors import EpibayesError, listed
from epibayes.inference.state_tables import check_total, running_total
from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.flows import POPULATION, Flow
from epibayes.model.priors import parse_prior
from epibayes.model.process import parsed_priors
from epibayes.results.draws import INTERVAL
from epibayes.series.cases import DAY, CaseSeries
from epibayes.series.quality import some_dates
from epibayes.series.readers.meaning.adjustments import take_back
from epibayes.series.states import StateTable
from epibayes.spelling import option
from epibayes.text import rounded

DEFAULT_DURATION = "lognormal(1.5, 0.5)"  # of the United States study; 5.1 days on average
_MOST_UNSEEN = 0.02  # of the infectious, for a day to be used
_FEW = 3
_NEAR, _FAR = 1.05, 1.2  # ratios of two mean durations
_HORIZON = 3650  # days


@dataclass(frozen=True)
class Derived:
    table: StateTable
    unusable: np.ndarray  # for each day after the first row
    run_in: np.ndarray  # those that are so because earlier cases are unknown
    remark: str
    warnings: list[str]


def duration_for(model: Model, given: str | None, stated: Collection[str]) -> tuple[str, list[str]]:
    """The duration, and any warning, so that it agrees with what is said of the recovery rate.

    `stated` names the rates whose priors are not the defaults.
    """
    priors, free = parsed_priors(model), _free_recovery_rates(model)
    values = {name: prior.quantile(np.array(INTERVAL)) for name, prior in priors.items()}
    values |= model.fixed | dict.fromkeys((*model.compartments, POPULATION), 1.0)
    rates = np.atleast_1d(sum(flow.rate_at(values) for flow in _removals(model)))
    if not (free or given):
        if not 0 < rates[0] < 0.75:
            raise EpibayesError(
                f"A recovery rate of {rates[0]:g} a day is outside what daily steps can follow.\n"
                "Give a longer infectious period, or use the nuts method."
            )
        return f"exponential({-np.log1p(-rates[0]):.4g})", []  # that share recovers each day
    duration = given or DEFAULT_DURATION
    if free and not {*free} & {*stated}:
        return duration, []
    mean = float(np.sum(1 - _ended_by_day(duration, _HORIZON)))
    ratio = max(mean * rates.min(), 1 / (mean * rates.max()))
    days = " to ".join(dict.fromkeys(rounded(1 / rate) for rate in sorted(rates, reverse=True)))
    seen = (
        f"Recoveries are derived from a duration of {duration}, which lasts {rounded(mean)} "
        f"whole days on average, but the infectious period is given as {days} days, and R0 would "
        "be off by their ratio."
    )
    period = option("fixed", {"infectious_period": "DAYS"})
    remedy = f"Give {option('duration')} that mean, or only {period}."
    if ratio > _FAR:
        raise EpibayesError(f"{seen}\n{remedy}")
    return duration, [f"{seen} {remedy}"] if ratio > _NEAR else []


def derive_recoveries(
    data: CaseSeries | StateTable, model: Model, initial: Mapping[str, float], duration: str
) -> Derived:
    """Each infection ends after its duration, rounded to whole days. Counts are expectations."""
    if strangers := [name for name in initial if name not in model.compartments]:
        lack = f"{model.name} has no compartment {listed(strangers)}"
        raise EpibayesError(f"{lack}. Check {option('initial')}.")
    well, ill = model.compartments[0], initial.get(model.infected[0])  # None if it is not known
    if well in initial and (size := data.population):
        check_total(initial, well, size - sum(initial.values()) + initial[well], size)
    immune = float(sum(v for k, v in initial.items() if k not in (well, *model.infected)))
    if isinstance(data, StateTable) and initial:
        if len(initial) > 1 or ill is None or not 0 <= ill <= data.confirmed[0]:
            raise EpibayesError(
                f"The first row has {data.confirmed[0]:,.12g} confirmed, and the initial state can "
                f"only say how many of those are infectious.\nGive {initial_infectious(model)}."
            )
        data = replace(data, earlier=np.empty(0))
    dates, new, before = _new_cases(data)
    reported = new >= 0
    if reported.sum() < 2:
        raise EpibayesError(
            f"The poisson method needs each day's new cases, and {data.name} has fewer than two "
            f"such days.\nCheck the dates. Fit weekly totals as {running_total()}, by nuts or "
            "least-squares."
        )
    days = np.arange(len(new))
    filled = np.where(np.isnan(new), np.interp(days, days[reported], new[reported]), new)
    if isinstance(data, StateTable):  # the totals on both sides say how many a gap holds
        totals = _totals(data)
        known = np.flatnonzero(~np.isnan(totals))
        filled = np.diff(np.interp(np.arange(len(totals)), known, totals[known]))
    filled = np.maximum(take_back(filled), 0)

    ended = _ended_by_day(duration, len(new))
    if isinstance(data, StateTable):
        immune = data.confirmed[0] - filled[:before].sum() - (ill or 0.0)
    seeds = np.append(ill or 0.0, filled)
    confirmed = np.cumsum(seeds) + max(immune, 0.0)
    active = np.convolve(seeds, 1 - ended)[: len(seeds)]
    recovered = np.maximum.accumulate(confirmed - active)

    run_in, warnings = np.zeros(len(new), dtype=bool), []
    if ill is None:
        # Those infected before the first row, had they come at the pace of the first days.
        still_ill = 1 - _cdf(duration, np.arange(len(new) + 400) + 0.5)
        unseen = filled[:3].mean() * np.cumsum(still_ill[::-1])[::-1][: len(new)]
        if isinstance(data, StateTable):
            unseen = np.minimum(unseen, _totals(data)[0])
        run_in = unseen > np.maximum(_MOST_UNSEEN * active[:-1], _FEW)
        if lost := run_in[before:].sum():
            warnings.append(
                f"The first {lost} days are left out: nothing says how many were infectious "
                f"before the first row. Give {initial_infectious(model)}, or start earlier."
            )
    kept = slice(before, None)
    if (gaps := dates[1:][(np.isnan(new) & (filled > 0))[kept]]).size:
        warnings.append(
            f"Days without a count are left out ({some_dates(gaps)}), and the number infectious "
            "after them rests on counts interpolated from their neighbours."
        )
    # Where people can be infected again, cases may outnumber them.
    is_once = not any(flow.target == model.compartments[0] for flow in model.parsed_flows)
    if data.population and (confirmed if is_once else active).max() > data.population:
        raise EpibayesError(f"{data.name} has more cases than people. Check the population.")
    about = {"name": data.name, "notes": data.notes, "warnings": data.warnings}
    table = StateTable(dates, confirmed[kept], recovered[kept], **about)  # type: ignore[arg-type]
    remark = f"Recoveries are not reported, so they are derived from a duration of {duration} days."
    if isinstance(data, StateTable) and data.deaths is not None:
        remark += " It ends in recovery or death alike, so the deaths are not used."
    if _free_recovery_rates(model):
        warnings.append(
            "With derived recoveries, gamma and the infectious period only reflect the assumed "
            "duration, and the transmission rate and R0 depend on it."
        )
    return Derived(table, (~reported | run_in)[kept], run_in[kept], remark, warnings)


def initial_infectious(model: Model) -> str:
    return option("initial", {model.infected[0]: "N"})


def _removals(model: Model) -> list[Flow]:
    return [flow for flow in model.parsed_flows if flow.source == model.infected[0]]


def _free_recovery_rates(model: Model) -> list[str]:
    return [name for name in model.priors if any(flow.uses(name) for flow in _removals(model))]


def _totals(table: StateTable) -> np.ndarray:
    """The confirmed, from the first total that is known."""
    totals = np.append(table.earlier, table.confirmed)
    return totals[np.logical_or.accumulate(~np.isnan(totals))]


def _new_cases(data: CaseSeries | StateTable) -> tuple[np.ndarray, np.ndarray, int]:
    """The dates from time 0, each day's new cases, and how many of those are before time 0."""
    if isinstance(data, StateTable):
        return data.dates, np.diff(totals := _totals(data)), len(totals) - len(data)
    if data.observe != "incidence" or np.any(data.start != data.end):
        kind = "current cases" if data.observe != "incidence" else "periods longer than a day"
        other = f"; or, if they are new, read them with {option('observe', 'incidence')}"
        raise EpibayesError(
            f"The poisson method needs each day's new cases, and {data.name} has {kind}.\n"
            f"Use the nuts or least-squares method{other if data.observe != 'incidence' else ''}."
        )
    dates = np.arange(data.start[0] - DAY, data.end[-1] + DAY)
    new = np.full(len(dates) - 1, np.nan)
    new[np.searchsorted(dates[1:], data.end)] = data.count
    return dates, new, 0


def _ended_by_day(duration: str, days: int) -> np.ndarray:
    ended = _cdf(duration, np.arange(days + 1) + 0.5)
    if not ended[0] < 0.5:
        raise EpibayesError(f"The duration {duration} is mostly under half a day. Lengthen it.")
    return (ended - ended[0]) / (1 - ended[0])  # a case is infectious for a day at least


def _cdf(duration: str, days: np.ndarray) -> np.ndarray:
    try:
        return parse_prior("the duration", duration).cdf(days)
    except EpibayesError as error:
        raise EpibayesError(
            f"{str(error).splitlines()[0]}\nGive {option('duration')} a distribution of days, "
            f"as in '{DEFAULT_DURATION}'; or 'uniform(4.5, 5.5)' for exactly 5."
        ) from None
