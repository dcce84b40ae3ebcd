"""What the counts show and the model does not. A true model trips each test 1% of the time."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from epibayes.errors import listed
from epibayes.model.families import OVERDISPERSION, probability_up_to
from epibayes.model.observation import Weekday
from epibayes.model.time_varying import WeeklyWalk
from epibayes.results.draws import base_name, is_constant
from epibayes.results.fit import Fit
from epibayes.results.verdict import Finding
from epibayes.series.cases import DAY, period_name, usable
from epibayes.text import rounded

_LEVEL = 0.01
_DRAWS = 100
# In a long series, less than this is significant and of no consequence.
_LEAST_COVERAGE, _LEAST_CORRELATION = 0.9, 0.15
_SHORTEST_PERIOD, _LONGEST_PERIOD = 1, 90
_DAY_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def misfits(fit: Fit) -> list[Finding]:
    """Of a fit by the nuts method."""
    rows = np.flatnonzero(usable(fit.cases))
    below, up_to = _predictive_probabilities(fit, rows)
    # Spread over each count's step, so that under a true model they are uniform.
    level = np.random.default_rng([fit.settings["seed"], 3]).uniform(below, up_to)
    residuals = special.ndtri(np.clip(level, 1e-4, 1 - 1e-4))
    tails = np.minimum(up_to, 1 - below)

    weekday, residuals = _weekday(fit, rows, residuals)
    scatter = list(_coverage(fit, tails < 0.025)) or list(_outliers(fit, rows, tails))
    return [*_runs(fit, rows, residuals), *weekday, *scatter, *_stream_coverage(fit)]


def implausible_period(fit: Fit) -> Iterator[Finding]:
    for name, draws in fit.draws.items():
        if base_name(name) != "infectious_period" or is_constant(draws):
            continue
        low, middle, high = np.quantile(draws, [0.05, 0.5, 0.95])
        if high < _SHORTEST_PERIOD or low > _LONGEST_PERIOD:
            size = "shorter" if high < _SHORTEST_PERIOD else "longer"
            is_level = fit.method == "nuts" and fit.cases.observe == "prevalence"
            yield Finding(
                "period",
                f"The infectious period, {rounded(middle)} days, is {size} than that of acute "
                "infections, and R0 depends on it. Give what you know, as in --set gamma=0.2."
                + " If the counts are new cases, use --observe incidence." * is_level
                + " If many go unreported, use --reported." * (fit.method == "nuts"),
                (name,),
            )
            return


def _or_weekly(fit: Fit) -> str:
    can = fit.cases.observe == "incidence" and period_name(fit.cases) == "day"
    return ", or add the counts up with --weekly" * can


def _predictive_probabilities(fit: Fit, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of less than each count, and of at most it. The predicted draws are too few for a tail."""
    expected = fit.expected.reshape(-1, fit.expected.shape[-1])
    some = np.unique(np.linspace(0, len(expected) - 1, _DRAWS).astype(int))
    phi_inv = (fit.stated_values | fit.draws).get(OVERDISPERSION)
    if phi_inv is not None:
        phi_inv = np.broadcast_to(np.ravel(phi_inv), len(expected))[some, None]
    counts, means = fit.cases.count[rows].round(), expected[some][:, rows]
    below, up_to = (probability_up_to(counts - k, means, phi_inv).mean(axis=0) for k in (1, 0))
    return below, np.maximum(below, up_to)


def _runs(fit: Fit, rows: np.ndarray, residuals: np.ndarray) -> Iterator[Finding]:
    lags = (1, 2, 3) if len(rows) >= 30 else (1,)
    by_row = np.full(len(fit.cases), np.nan)
    by_row[rows] = (residuals - residuals.mean()) / residuals.std()
    products = np.concatenate([by_row[lag:] * by_row[:-lag] for lag in lags])
    products = products[np.isfinite(products)]
    least = -special.ndtri(_LEVEL) / max(len(products), 1) ** 0.5
    if len(products) and products.mean() > max(least, _LEAST_CORRELATION):
        remedy = "Let transmission change, with --vary walk or --change DATE, or try another model."
        if fit.specification and fit.specification.variation(WeeklyWalk):
            remedy = f"Mark any sudden turn with --change DATE{_or_weekly(fit)}."
        yield Finding(
            "autocorrelation",
            "The curve stays above the counts, or below them, for stretches (autocorrelation "
            f"{min(products.mean(), 1):.2f}), so the intervals are too narrow. {remedy}",
        )


def _weekday(fit: Fit, rows: np.ndarray, residuals: np.ndarray) -> tuple[list[Finding], np.ndarray]:
    """An F-test within weeks, which a slow misfit does not sway. A pattern found is taken out."""
    starts, ends = fit.cases.start[rows], fit.cases.end[rows]
    if np.median((ends - starts) / DAY) > 0:
        return [], residuals
    weeks, days = np.divmod(ends.astype("datetime64[D]").astype(int) + 3, 7)  # from a Monday
    weeks = np.unique(weeks, return_inverse=True)[1]
    columns = np.column_stack([residuals, np.eye(7)[days]])
    means = np.transpose([np.bincount(weeks, column) for column in columns.T])
    columns -= (means / np.bincount(weeks)[:, None])[weeks]
    within, design = columns[:, 0], columns[:, 1:]
    effects, _, rank, _ = np.linalg.lstsq(design, within, rcond=1e-9)
    left, free = within - design @ effects, len(rows) - weeks.max() - 1 - rank
    if min(rank, free) < 1:
        return [], residuals
    ratio = (within @ within - left @ left) / rank / (left @ left / free + 1e-12)
    if not special.fdtrc(rank, free, ratio) < _LEVEL:
        return [], residuals
    seen = np.unique(days)
    low, high = (_DAY_NAMES[seen[pick(effects[seen])]] for pick in (np.argmin, np.argmax))
    remedy = f"Use --weekday{_or_weekly(fit)}."
    if fit.specification and fit.specification.observations[0].step(Weekday):
        remedy = f"Widen the prior of weekday{_or_weekly(fit)}."
    text = f"The counts are high on {high}s and low on {low}s, and the model is not. {remedy}"
    return [Finding("weekday", text)], residuals - effects[days]


def _is_too_many(is_outside: np.ndarray) -> bool:
    outside, size = int(is_outside.sum()), is_outside.size
    is_unlikely = outside > 0 and special.bdtrc(outside - 1, size, 0.05) < _LEVEL
    return is_unlikely and outside > (1 - _LEAST_COVERAGE) * size


def _coverage(fit: Fit, is_outside: np.ndarray) -> Iterator[Finding]:
    if _is_too_many(is_outside):
        remedy = f"Widen the prior of {OVERDISPERSION}, or use --vary walk{_or_weekly(fit)}."
        if OVERDISPERSION in fit.stated_values:
            remedy = f"Leave {OVERDISPERSION} free, without --set."
        elif OVERDISPERSION not in fit.draws:
            remedy = "Use --noise negative-binomial."
        yield Finding(
            "coverage",
            f"The 95% bands hold only {1 - is_outside.mean():.0%} of the counts, so the intervals "
            f"are too narrow. {remedy}",
        )


def _stream_coverage(fit: Fit) -> Iterator[Finding]:
    for name, rows in fit.tables["streams"].groupby("series") if "streams" in fit.tables else ():
        rows = rows[rows["observed"] >= 0]
        is_outside = ~rows["observed"].round().between(rows["lower"], rows["upper"]).to_numpy()
        if _is_too_many(is_outside):
            yield Finding(
                "coverage",
                f"The 95% bands hold only {1 - is_outside.mean():.0%} of the counts of {name}. "
                "Give that --stream its own delay=, reported= or noise=negative-binomial.",
            )


def _outliers(fit: Fit, rows: np.ndarray, tails: np.ndarray) -> Iterator[Finding]:
    odd = [rows[k] for k in np.argsort(tails) if 2 * tails[k] * len(rows) < _LEVEL]
    if odd:
        cases, expected = fit.cases, fit.expected.mean(axis=(0, 1))
        named = [
            f"{cases.end[k]} ({cases.count[k]:,.0f} against {rounded(expected[k])})" for k in odd
        ]
        named[3:] = [f"{len(odd) - 3} more"] * (len(odd) > 3)
        yield Finding(
            "outliers",
            f"The model cannot explain the count of {listed(named)}. Empty the cell if it is an "
            f"error{_or_weekly(fit)}.",
        )
