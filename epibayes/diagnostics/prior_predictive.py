"""prior_predictive: what the priors imply, before any fit."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epibayes.arguments import whole
from epibayes.diagnostics.prior_simulation import calendar_of, imagine, posed
from epibayes.errors import warn
from epibayes.model.compartments.catalogue import ModelLike
from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.natural_priors import periods_of
from epibayes.model.observation import WEEKDAY
from epibayes.model.time_varying import WALK_SD
from epibayes.results.draws import base_name
from epibayes.series.cases import DAY, CaseSeries, usable
from epibayes.text import Rows, html_summary, rounded, text_table

_LEVELS = {"median": 0.5, "lower": 0.025, "upper": 0.975}
_RARE = 0.01


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PriorPredictive:
    """What `prior_predictive` returns.

    Attributes:
        cases: the series that was given, or else the made-up periods, with no counts.
        draws: by name, the parameters, R0, the periods in days, and of each outbreak its
            highest count, the day of that, and for new cases their total.
        expected, counts: the outbreaks, as draw x period.
    """

    model: Model
    priors: dict[str, str]
    cases: CaseSeries
    draws: dict[str, np.ndarray]
    expected: np.ndarray
    counts: np.ndarray
    warnings: tuple[str, ...]
    seed: int

    def summary(self) -> pd.DataFrame:
        """The median and the 95% interval of each."""
        rows = [np.quantile(values, [*_LEVELS.values()]) for values in self.draws.values()]
        return pd.DataFrame(rows, pd.Index(list(self.draws), name="quantity"), list(_LEVELS))

    def __repr__(self) -> str:
        return f"{textwrap.fill(headline(self), 88)}\n\n{text_table(summary_rows(self))}"

    def _repr_html_(self) -> str:
        return html_summary(headline(self), summary_rows(self), self.warnings)


def prior_predictive(
    model: ModelLike,
    cases: CaseSeries | None = None,
    *,
    population: float | None = None,
    days: int | None = None,
    observe: str | None = None,
    simulations: int = 1000,
    seed: int = 1,
    **fitting: Any,
) -> PriorPredictive:
    """Simulate outbreaks from the priors that `fit` would use.

    Args:
        cases: gives the periods and population. Its counts are only held against the outbreaks.
        population, days, observe: without `cases`, 100,000 people and 60 days of new cases.
        fitting: `priors`, `fixed`, `vary` and the other arguments of `fit` that make the model.
    """
    calendar = calendar_of(cases, {"population": population, "days": days, "observe": observe})
    problem, size = posed(model, calendar, fitting), whole("simulations", simulations, 20, 100_000)
    made = imagine(problem, size, np.random.default_rng(whole("seed", seed, 0)))
    found = {name: values for name, values in made.quantities.items() if base_name(name) != WEEKDAY}
    found |= periods_of(problem.model, made.values)
    made = replace(made, counts=np.minimum(made.counts, problem.process.population))
    counts = made.counts[:, used := usable(calendar)]
    found["highest_count"] = counts.max(axis=1)
    found["peak_day"] = ((calendar.end - calendar.start[0]) / DAY + 1)[made.expected.argmax(axis=1)]
    found |= {"total_count": counts.sum(axis=1)} if calendar.observe == "incidence" else {}
    draws = {name: np.broadcast_to(values, size).astype(float) for name, values in found.items()}

    seen = np.full(len(calendar), np.nan) if cases is None else cases.count
    result = PriorPredictive(
        model=problem.model,
        priors=problem.stated_priors,
        cases=replace(problem.observations[0].cases, count=seen),
        draws=draws,
        expected=made.expected,
        counts=made.counts,
        warnings=() if cases is None else tuple(_surprises(draws, seen[used])),
        seed=int(seed),
    )
    for warning in result.warnings:
        warn(warning)
    return result


def _surprises(draws: dict[str, np.ndarray], seen: np.ndarray) -> Iterator[str]:
    for name, value in (("highest_count", seen.max()), ("total_count", seen.sum())):
        for side, is_beyond in (("high", np.greater_equal), ("low", np.less_equal)):
            if name in draws and np.mean(is_beyond(draws[name], value)) < _RARE:
                yield (
                    f"Under {_RARE:.0%} of these outbreaks have a {name.replace('_', ' ')} as "
                    f"{side} as the data's, {value:,.0f}. Check the priors, --population and "
                    "--observe; if many go unreported, use --reported."
                )
                return


def headline(check: PriorPredictive) -> str:
    table, cases = check.summary(), check.cases

    def span(name: str) -> str:
        return " to ".join(dict.fromkeys(map(_shown, table.loc[name, ["lower", "upper"]])))

    said = [
        f"{len(check.counts):,} outbreaks from the priors of {check.model.name}, among "
        f"{cases.population:,.0f} people over {(cases.end[-1] - cases.start[0]) / DAY + 1:.0f} "
        f"days. In 95% of them the highest count is {span('highest_count')}."
    ]
    for name in [name for name in table.index if base_name(name) == "R0"][:3]:
        above, start = np.mean(check.draws[name] > 1), " at first" * (WALK_SD in check.priors)
        said.append(f"{name} is {span(name)}{start}, and above 1 in {above:.0%} of them.")
    if "infectious_period" in table.index:
        said.append(f"A case is infectious for {span('infectious_period')} days.")
    return " ".join(said)


def summary_rows(check: PriorPredictive) -> Rows:
    rows = [[name, *map(_shown, row)] for name, *row in check.summary().itertuples()]
    return [["quantity", "median", "2.5%", "97.5%"], *rows]


def _shown(value: float) -> str:
    return f"{value:,.0f}" if float(value).is_integer() else rounded(value)
