"""Recoveries that are not reported, derived from how long an infection is taken to last."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epibayes.errors import EpibayesError, listed
from epibayes.model.declaration import Model
from epibayes.model.priors import parse_prior
from epibayes.series.cases import DAY, CaseSeries
from epibayes.series.meaning import take_back
from epibayes.series.quality import some_dates
from epibayes.series.states import StateTable

DEFAULT_DURATION = "lognormal(1.5, 0.5)"  # of the United States study; 5.1 days on average
_MOST_UNSEEN = 0.02  # of the infectious, for a day to be used
_FEW = 3


@dataclass(frozen=True)
class Derived:
    table: StateTable
    unusable: np.ndarray  # for each day after the first row
    remark: str
    warnings: list[str]


def derive_recoveries(
    data: CaseSeries | StateTable, model: Model, initial: Mapping[str, float], duration: str
) -> Derived:
    """Each infection ends after its duration, rounded to whole days. Counts are expectations."""
    dates, new, before = _new_cases(data)
    ill, immune = _initial_people(model, initial)
    if ill is not None and isinstance(data, StateTable):
        raise EpibayesError("The first row is the starting state. Leave --initial out.")
    reported = new >= 0
    if reported.sum() < 2:
        raise EpibayesError(f"{data.name} has fewer than two days with a count. Check --count.")
    days = np.arange(len(new))
    filled = np.where(np.isnan(new), np.interp(days, days[reported], new[reported]), new)
    filled = np.maximum(take_back(filled), 0)

    ended = parse_prior("the duration", duration).cdf(np.arange(len(new) + 1) + 0.5)
    if not ended[0] < 0.5:
        raise EpibayesError(f"The duration {duration} is mostly under half a day. Lengthen it.")
    ended = (ended - ended[0]) / (1 - ended[0])  # a case is infectious for a day at least
    if isinstance(data, StateTable):
        immune = data.confirmed[0] - filled[:before].sum()
    seeds = np.append(ill or 0.0, filled)
    confirmed = np.cumsum(seeds) + max(immune, 0.0)
    active = np.convolve(seeds, 1 - ended)[: len(seeds)]
    recovered = np.maximum.accumulate(confirmed - active)

    unusable, warnings = ~reported, []
    if ill is None:
        # Those infected before the first row, had they come at the pace of the first days.
        still_ill = 1 - parse_prior("the duration", duration).cdf(np.arange(len(new) + 400) + 0.5)
        unseen = filled[:3].mean() * np.cumsum(still_ill[::-1])[::-1][: len(new)]
        unusable |= (run_in := unseen > np.maximum(_MOST_UNSEEN * active[:-1], _FEW))
        if lost := run_in[before:].sum():
            warnings.append(
                f"The first {lost} days are left out: nothing says how many were infectious "
                "before the first row. Give that with --initial I=N, or start earlier."
            )
    kept = slice(before, None)
    if (gaps := dates[1:][(np.isnan(new) & (filled > 0))[kept]]).size:
        warnings.append(
            f"Days without a count are left out ({some_dates(gaps)}), and the number infectious "
            "after them rests on counts interpolated from their neighbours."
        )
    about = {"population": data.population, "name": data.name, "notes": data.notes}
    table = StateTable(dates, confirmed[kept], recovered[kept], **about)  # type: ignore[arg-type]
    remark = (
        f"Recoveries are not reported, so they are derived from a duration of {duration} days "
        "(--duration)."
    )
    warnings.append(
        "With derived recoveries, gamma and the infectious period only reflect the assumed "
        "duration, and the transmission rate and R0 depend on it."
    )
    return Derived(table, unusable[kept], remark, warnings)


def _new_cases(data: CaseSeries | StateTable) -> tuple[np.ndarray, np.ndarray, int]:
    """The dates from time 0, each day's new cases, and how many of those are before time 0."""
    if isinstance(data, StateTable):
        earlier = data.earlier[np.logical_or.accumulate(~np.isnan(data.earlier))]
        return data.dates, np.diff(np.append(earlier, data.confirmed)), len(earlier)
    if data.observe != "incidence" or np.any(data.start != data.end):
        kind = "current cases" if data.observe != "incidence" else "periods longer than a day"
        raise EpibayesError(
            f"The poisson method needs each day's new cases, and {data.name} has {kind}.\n"
            "Use --method nuts or least-squares"
            + (", or --observe incidence if they are new." if kind == "current cases" else ".")
        )
    dates = np.arange(data.start[0] - DAY, data.end[-1] + DAY)
    new = np.full(len(dates) - 1, np.nan)
    new[np.searchsorted(dates[1:], data.end)] = data.count
    return dates, new, 0


def _initial_people(model: Model, initial: Mapping[str, float]) -> tuple[float | None, float]:
    """Those infectious at time 0, if that is known, and those already removed."""
    if strangers := [name for name in initial if name not in model.compartments]:
        raise EpibayesError(
            f"{model.name} has no compartment {listed(strangers)}. Check --initial."
        )
    others = [v for k, v in initial.items() if k not in (model.compartments[0], *model.infected)]
    return initial.get(model.infected[0]), float(sum(others))
