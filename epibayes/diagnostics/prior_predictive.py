"""prior_predictive: what the priors imply, before any fit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from epibayes.arguments import whole
from epibayes.diagnostics import prior_simulation
from epibayes.diagnostics.prior_simulation import SimulatedStream, calendar_of, simulate_prior
from epibayes.display import Displayed
from epibayes.errors import warn
from epibayes.model.compartments.catalogue import ModelLike
from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.r0_and_period_priors import periods_of
from epibayes.model.observation import WEEKDAY
from epibayes.model.parameters import label_of
from epibayes.series.cases import DAY, CaseSeries, usable
from epibayes.spelling import option

_LEVELS = {"median": 0.5, "lower": 0.025, "upper": 0.975}
_RARE = 0.01


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PriorPredictive(Displayed):
    """What `prior_predictive` returns.

    Attributes:
        model: with every prior written out.
        priors: by name, as they were stated.
        cases: the first series as it was given, or else the made-up periods, with no counts.
        draws: by name, the parameters, R0, the periods in days, and of each outbreak its
            `highest_count`, its `peak_day`, and for new cases its `total_count`. Those of a
            further series are named as in `peak_day[deaths]`.
        expected: the first series' expected counts, as draw x period.
        counts: the counts drawn around them.
        streams: every series, the first too, with its `name`, `cases`, `expected` and `counts`.
        warnings: where the data lie outside nearly all the outbreaks.
        seed: of the simulation.
    """

    _wording = "text.prior_predictive"

    model: Model
    priors: dict[str, str]
    cases: CaseSeries
    draws: dict[str, np.ndarray]
    expected: np.ndarray
    counts: np.ndarray
    streams: tuple[SimulatedStream, ...]
    warnings: tuple[str, ...]
    seed: int

    def summary(self) -> pd.DataFrame:
        """The `median` of each quantity, and the `lower` and `upper` end of its 95% interval."""
        rows = [np.quantile(values, [*_LEVELS.values()]) for values in self.draws.values()]
        return pd.DataFrame(rows, pd.Index(list(self.draws), name="quantity"), list(_LEVELS))


def prior_predictive(
    model: ModelLike,
    cases: CaseSeries | None = None,
    *,
    population: float | None = None,
    days: int | None = None,
    observe: Literal["incidence", "prevalence"] | None = None,
    simulations: int = 1000,
    seed: int = 1,
    **fitting: object,
) -> PriorPredictive:
    """Simulate outbreaks from the priors that `fit` would use: a prior predictive check.

    Args:
        model: a catalogue name, a TOML file or a Model.
        cases: gives the periods and population. Its counts are only compared with the outbreaks.
        population: without `cases`, 100,000.
        days: without `cases`, 60.
        observe: what is counted; without `cases`, new cases.
        simulations: how many outbreaks.
        seed: the same seed gives the same outbreaks.
        **fitting: `priors`, `fixed`, `vary`, `streams` and the other arguments of `fit` that make
            the model.

    Returns:
        The outbreaks in every series, and what the priors imply of R0 and the periods. There is a
        warning if under 1% of the outbreaks are as large, or as small, as the data.

    Raises:
        EpibayesError: if `fit` would refuse the model with these options.

    Examples:
        >>> import epibayes as eb
        >>> check = eb.prior_predictive("sir", priors={"R0": "1.5 to 3"}, days=30)
        >>> print(check.summary().loc["R0", "median"].round())
        2.0
    """
    calendar = calendar_of(cases, {"population": population, "days": days, "observe": observe})
    specification = prior_simulation.specify(model, calendar, fitting)
    size, seed = whole("simulations", simulations, 20, 100_000), whole("seed", seed, 0)
    values, shown, streams = simulate_prior(specification, size, np.random.default_rng(seed))
    weekdays = [each.label for each in specification.derived(values) if each.name == WEEKDAY]
    found = {label: each for label, each in shown.items() if label not in weekdays}
    found |= periods_of(specification.model, values)
    warnings: list[str] = []
    for number, observation in enumerate(specification.observations):
        stream, periods, name = streams[number], observation.cases, observation.name
        counts, used = np.minimum(stream.counts, specification.process.population), usable(periods)
        days_in = (periods.end - specification.origin) / DAY + 1
        found[label_of("highest_count", name)] = counts[:, used].max(axis=1)
        found[label_of("peak_day", name)] = days_in[stream.expected.argmax(axis=1)]
        if observation.counts_flows:
            found[label_of("total_count", name)] = counts[:, used].sum(axis=1)
        if number == 0:  # it was built on the calendar's stand-in counts
            seen = np.full(len(periods), np.nan) if cases is None else cases.count[: len(periods)]
            periods = replace(periods, count=seen)
        streams[number] = replace(stream, cases=periods, counts=counts)
        warnings += _surprises(found, name, periods.count[used])
    for warning in warnings:
        warn(warning)
    return PriorPredictive(
        model=specification.model,
        priors=specification.stated_priors,
        cases=streams[0].cases,
        draws={name: np.broadcast_to(each, size).astype(float) for name, each in found.items()},
        expected=streams[0].expected,
        counts=streams[0].counts,
        streams=tuple(streams),
        warnings=tuple(warnings),
        seed=seed,
    )


def _surprises(draws: dict[str, np.ndarray], stream: str, seen: np.ndarray) -> Iterator[str]:
    for name, value in (("highest_count", seen.max()), ("total_count", seen.sum())):
        simulated = draws.get(label_of(name, stream), np.array(value))
        higher, lower = np.mean(simulated >= value), np.mean(simulated <= value)
        if min(higher, lower) < _RARE and not np.isnan(value):
            yield (
                f"Under {_RARE:.0%} of these outbreaks have a {name.replace('_', ' ')} as "
                f"{'high' if higher < lower else 'low'} as that of {stream or 'the data'}, "
                f"{value:,.0f}. Check the priors, the population and what is counted. If many "
                f"cases go unreported, give the share with {option('reported')}."
            )
            return
