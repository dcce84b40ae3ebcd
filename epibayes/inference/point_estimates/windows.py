"""The markov and difference methods: averages per window, their errors, and predictions."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import stdtr

from epibayes.errors import EpibayesError, listed
from epibayes.inference.phases import PhaseDates
from epibayes.inference.point_estimates.averaging import Averager, Difference, Markov, Values
from epibayes.inference.request import Request
from epibayes.inference.state_tables import Occupancy, daily_series, occupancy, why_unusable
from epibayes.model.building.checks import check_parameters
from epibayes.model.compartments.declaration import Model
from epibayes.model.compartments.reproduction import derived_quantities
from epibayes.model.compartments.shares import is_share
from epibayes.model.parameters import label_of
from epibayes.results.effective_r import transmission_tables
from epibayes.results.fit import Fit
from epibayes.series.cases import DAY
from epibayes.series.quality import some_dates
from epibayes.series.states import state_warnings
from epibayes.spelling import option

Tables = dict[str, pd.DataFrame]
_ROLLING = (7, 5)
_AVERAGERS = {"markov": Markov, "difference": Difference}
_MEANING = {
    "markov": "u is the daily probability that a susceptible person is infected, and v that a "
    "case is removed{w}; each is the mean of its window's daily shares.",
    "difference": "Each rate is the mean of its window's daily values, from the state of the day "
    "before.",
}


def fit_windows(request: Request) -> Fit:
    method, table, population = request.method, request.data, request.population
    model = _with_values(request)
    states = occupancy(model, table, population, method)
    phases = request.phases(states.dates[0], states.dates[-1])
    ours = _AVERAGERS[method](states)
    values, fitted = _by_window(ours, states, phases)
    observed = np.column_stack(list(states.people.values()))[1:]
    errors, days = np.abs(fitted - observed), states.dates[1:]
    phase = phases.of(days)
    by_phase, rates = pd.DataFrame(values), list(values[0])
    if isinstance(ours, Difference):
        by_phase = pd.DataFrame(_with_derived(model, ours, each, population) for each in values)
    defined = by_phase.unstack().dropna()
    estimates = {label_of(name, *phases.index(k)): value for (name, k), value in defined.items()}

    tables = {"phases": pd.concat([phases.to_frame(), by_phase[rates]], axis=1)}
    tables["errors"] = _error_table(model, errors)
    tables["fitted"] = _long(model, days, observed=observed, fitted=fitted, phase=phase + 1)
    if method == "difference":
        tables |= _transmission(states, by_phase[rates].iloc[phase])
    meaning = _MEANING[method].format(w=" by recovery, and w by death" if "w" in rates else "")
    remarks = [meaning, "Fitted values restart from the data at each window."]
    other = "difference" if method == "markov" else "markov"
    with suppress(EpibayesError):  # the other method may not serve this model
        theirs = np.abs(_by_window(_AVERAGERS[other](states), states, phases)[1] - observed)
        tables["t_test"] = _t_test(model, {method: errors, other: theirs})
        remarks.append(
            "The t-test takes the days as independent, but errors carry over from day to day (see "
            "their autocorrelation), so its p-values are too small."
        )
    history, renewal = request.rolling or _ROLLING
    ahead = renewal if request.ahead is None else request.ahead
    if predictions := _predict(ours, states, (history, renewal), ahead):
        tables |= predictions
        remarks.append(f"Predictions use the last {history} days, and are renewed every {renewal}.")

    ill = model.compartments.index(model.infected[0])
    return Fit(
        model=model,
        cases=daily_series(table, days, observed[:, ill], observe="prevalence"),
        expected=fitted[None, None, :, ill],
        estimates=estimates,
        objective=float(np.nanmean(errors)),
        tables=tables,
        remarks=tuple(remarks),
        warnings=(*state_warnings(table), *_warnings(states, by_phase, phases)),
        settings=request.settings(engine="none", rolling=[history, renewal]),
        versions=request.versions(),
    )


def _with_values(request: Request) -> Model:
    model = request.model
    if request.fixed and request.method == "markov":
        raise EpibayesError("markov has probabilities, and no rate to fix. Use difference.")
    check_parameters(model.name, request.fixed or (), model.parameters)
    fixed = {k: v for k, v in model.fixed.items() if k in model.parameters}
    fixed |= request.fixed or {}
    # A prior plays no part, but for keeping a share below 1.
    shares = [k for k in model.parameters if k not in fixed and is_share(k, model.parsed_flows)]
    return model.replace(fixed=fixed, priors=dict.fromkeys(shares, "uniform(0, 1)"))


def _transmission(states: Occupancy, by_day: pd.DataFrame) -> Tables:
    """R(t) of the difference method, from each day's rates. The markov method has no R0 or R(t)."""
    model, kind = states.model, {"of_estimate": True, "daily_steps": True}
    values = {name: each.to_numpy() for name, each in by_day.assign(**model.fixed).items()}
    values |= states.at_start
    return transmission_tables(model, states.dates[1:], values, states.population, **kind)


def _with_derived(model: Model, rates: Difference, values: Values, population: float) -> Values:
    """With R0 and the infectious period, and NaN for what the window does not define."""
    known = model.fixed | values
    derived = {k: float(v) for k, v in derived_quantities(model, known, population).items()}
    infections, *removals = rates.flows(values, dict.fromkeys(model.compartments, 1.0)).values()
    if not infections and any(removals):
        derived = {"R0": 0.0, "infectious_period": 1 / sum(removals)}
    found = values | dict.fromkeys([*rates.idle(values), "R0"], np.nan) | derived
    leaving = [flow for flow in model.parsed_flows if flow.source in model.infected]
    if not any(flow.uses(name) for flow in leaving for name in values):
        found.pop("infectious_period", None)  # it would only repeat a fixed rate
    return found


def _warnings(states: Occupancy, by_phase: pd.DataFrame, phases: PhaseDates) -> Iterator[str]:
    if (days := states.dates[1:][states.at_start[states.model.infected[0]] == 0]).size:
        yield (
            f"Nobody is infectious at the start of {some_dates(days)}. Such a day is left out of "
            "each average that would divide by the number infectious."
        )
    lacking = by_phase.isna()
    if (windows := np.flatnonzero(lacking.any(axis=1))).size:
        more = f" and {len(windows) - 1} more" if len(windows) > 1 else ""
        names = listed(by_phase.columns[lacking.any()])
        yield (
            f"In {phases.name(windows[0])}{more}, no value follows for {names}, as when nobody is "
            "removed. A longer window may give one."
        )


def _row(states: Occupancy, row: int) -> Values | None:
    people = {name: float(each[row]) for name, each in states.people.items()}
    return None if np.isnan(list(people.values())).any() else people


def _by_window(
    averager: Averager, states: Occupancy, phases: PhaseDates
) -> tuple[list[Values], np.ndarray]:
    """Each window's values, and the fitted people as day x compartment."""
    values: list[Values] = []
    parts: list[np.ndarray] = []
    for number, (first, last) in enumerate(pairwise(phases.offsets)):
        if (found := averager.estimate(np.arange(first, last))) is None:
            raise phases.without_data(number, _why_no_values(states, slice(first, last)))
        # Where the table has a gap, the trajectory goes on from where it had got to.
        start = _row(states, first) or dict(zip(states.people, parts[-1][-1], strict=True))
        values.append(found)
        parts.append(averager.run(found, start, last - first))
    return values, np.concatenate(parts)


def _why_no_values(states: Occupancy, days: slice) -> str:
    infection, counts = next(iter(states.counts.items()))
    well, ill = (states.people[name or ""][days] for name in infection)
    counted = ~np.isnan(counts[days])
    if np.any(counted & (well > 0) & (ill > 0)):
        return f"no rates give these counts (check {option('fixed')}, or use the poisson method)"
    return why_unusable(counted, ill)


def _long(model: Model, days: np.ndarray, **columns: np.ndarray) -> pd.DataFrame:
    """A row for each day and compartment, from arrays by day, or by day and compartment."""
    shape = len(days), len(model.compartments)
    every = {"date": days, "series": np.array([model.compartments], dtype=object), **columns}
    every = {name: each if each.ndim > 1 else each[:, None] for name, each in every.items()}
    return pd.DataFrame({k: np.broadcast_to(each, shape).ravel() for k, each in every.items()})


def _error_table(model: Model, errors: np.ndarray) -> pd.DataFrame:
    by_series = pd.DataFrame(errors)
    means, sds = by_series.mean().to_numpy(), by_series.std(ddof=0).to_numpy()
    return pd.DataFrame({"compartment": model.compartments, "mean": means, "sd": sds})


def _t_test(model: Model, errors: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """Welch's two-sided test. Importing scipy.stats for it would take longer than the fit."""
    a, b = (pd.DataFrame(errors[method]) for method in ("difference", "markov"))
    spreads = a.var() / a.count(), b.var() / b.count()
    t = (a.mean() - b.mean()) / np.sqrt(sum(spreads))
    freedom = sum(spreads) ** 2 / sum(spread**2 / (a.count() - 1) for spread in spreads)
    ours = pd.DataFrame(next(iter(errors.values())))
    with np.errstate(all="ignore"):
        lagged = ours.corrwith(ours.shift()) if len(ours) > 3 else np.nan
    table = pd.DataFrame({"difference": a.mean(), "markov": b.mean(), "t": t})
    table = table.assign(p=2 * stdtr(freedom, -np.abs(t)), autocorrelation=lagged)
    table.insert(0, "compartment", model.compartments)
    return table.dropna(subset="p").reset_index(drop=True)


def _predict(averager: Averager, states: Occupancy, rolling: Sequence[int], ahead: int) -> Tables:
    """Rolling predictions within the table, and a projection from its last row."""

    def predict(origin: int, days: int) -> np.ndarray | None:
        values = averager.estimate(np.arange(max(origin - history, 0), origin))
        start = _row(states, origin)
        return averager.run(values, start, days) if values and start and days else None

    last, observed = len(states.dates) - 1, np.column_stack(list(states.people.values()))
    model, (history, renewal) = states.model, rolling
    tables, parts = {}, []
    for origin in range(history, last, renewal):
        if (predicted := predict(origin, min(renewal, last - origin))) is not None:
            rows = origin + 1 + np.arange(len(predicted))
            origins = np.full(len(rows), states.dates[origin])
            columns = {"observed": observed[rows], "predicted": predicted, "origin": origins}
            parts.append(_long(model, states.dates[rows], **columns))
    if parts:
        tables["rolling"] = table = pd.concat(parts, ignore_index=True)
        errors = (table["predicted"] - table["observed"]).abs().to_numpy()
        tables["rolling_errors"] = _error_table(model, errors.reshape(-1, observed.shape[1]))
    if (projected := predict(last, ahead)) is not None:
        days = states.dates[-1] + DAY * np.arange(1, ahead + 1)
        tables["projection"] = _long(model, days, mean=projected)
    return tables
