"""Posterior predictive checks: what the counts of any series show, and the model does not."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from epibayes.errors import listed
from epibayes.model.families import NEGATIVE_BINOMIAL, NOISES
from epibayes.model.observation import Observation, Weekday
from epibayes.model.time_varying import WeeklyWalk
from epibayes.results.fit import Fit
from epibayes.results.fit_data import FittedStream
from epibayes.results.verdict import Finding
from epibayes.series.cases import DAY, period_name, usable
from epibayes.spelling import either, option
from epibayes.text import rounded

_LEVEL = 0.01  # how often a true model fails each kind of check, over all its series together
_DRAWS = 100
# In a long series, less than this is significant and of no consequence.
_LEAST_COVERAGE, _LEAST_CORRELATION = 0.9, 0.15
_DAY_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def misfits(fit: Fit) -> Iterator[Finding]:
    assert fit.specification
    size = fit.expected[..., 0].size
    some = np.unique(np.linspace(0, size - 1, _DRAWS).astype(int))
    values = fit.specification.values({k: v.ravel()[some] for k, v in fit.draws.items()})
    rng = np.random.default_rng([fit.settings["seed"], 3])
    for stream, observation in zip(fit.streams, fit.specification.observations, strict=True):
        rows = np.flatnonzero(usable(stream.cases))
        counts, means = np.nan_to_num(stream.cases.count).round(), stream.expected.reshape(size, -1)
        # Of less than each count, and of at most it. The predicted draws are too few for a tail.
        cdfs = [observation.family.cdf(counts - k, means[some], values) for k in (1, 0)]
        below, up_to = np.maximum.accumulate(np.mean(cdfs, axis=1)[:, rows])
        # Randomised quantile residuals, which under a true model are standard normal.
        residuals = special.ndtri(np.clip(rng.uniform(below, up_to), 1e-4, 1 - 1e-4))
        tails = np.minimum(up_to, 1 - below)
        check = _Checks(fit, stream, observation, rows, _LEVEL / len(fit.streams))
        weekday, residuals = check.weekday(residuals)
        found = {"autocorrelation": check.autocorrelation(residuals), "weekday": weekday}
        found["coverage"] = check.coverage(tails)
        found["outliers"] = "" if found["coverage"] else check.outliers(tails)
        lead = f"In the series {stream.name}, the" if fit.further_streams else "The"
        yield from (Finding(k, f"{lead} {v}", (), stream.name) for k, v in found.items() if v)


@dataclass(frozen=True)
class _Checks:
    """Of the `rows` of one series. Each gives the words that follow 'The', or none if it passes."""

    fit: Fit
    stream: FittedStream
    observation: Observation
    rows: np.ndarray
    level: float

    def autocorrelation(self, residuals: np.ndarray) -> str:
        lags = (1, 2, 3) if len(self.rows) >= 30 else (1,)
        by_row = np.full(len(self.stream.cases), np.nan)
        by_row[self.rows] = (residuals - residuals.mean()) / (residuals.std() or 1)
        products = np.concatenate([by_row[lag:] * by_row[:-lag] for lag in lags])
        products = products[np.isfinite(products)]
        least = -special.ndtri(self.level) / max(len(products), 1) ** 0.5
        if not (len(products) and products.mean() > max(least, _LEAST_CORRELATION)):
            return ""
        change = option("changes", "DATE")
        remedy = f"Let transmission vary with {option('vary', 'walk')} or {change}"
        if self.fit.specification and self.fit.specification.variation(WeeklyWalk):
            remedy = f"Mark any sudden change in transmission with {change}{self._or_weekly()}"
        if self.fit.further_streams and self.observation.counts_flows:
            remedy += f", or set the reporting delay with {self._option('delay', 'DAYS')}"
        return (
            "fitted curve stays above or below the counts for long stretches (the residuals' "
            f"autocorrelation is {min(products.mean(), 1):.2f}), so the estimates may be biased "
            f"and their intervals are too narrow. {remedy}. Another model may also fit better."
        )

    def weekday(self, residuals: np.ndarray) -> tuple[str, np.ndarray]:
        """An F-test within weeks, which a slow misfit does not sway. It removes what it finds."""
        starts, ends = self.stream.cases.start[self.rows], self.stream.cases.end[self.rows]
        weeks, days = np.divmod(ends.astype("datetime64[D]").astype(int) + 3, 7)  # from a Monday
        weeks = np.unique(weeks, return_inverse=True)[1]
        columns = np.column_stack([residuals, np.eye(7)[days]])
        means = np.transpose([np.bincount(weeks, column) for column in columns.T])
        columns -= (means / np.bincount(weeks)[:, None])[weeks]
        within, indicators = columns[:, 0], columns[:, 1:]
        effects, _, rank, _ = np.linalg.lstsq(indicators, within, rcond=1e-9)
        left, free = within - indicators @ effects, len(days) - weeks.max() - 1 - rank
        if min(rank, free) < 1 or np.median((ends - starts) / DAY) > 0:
            return "", residuals
        ratio = (within @ within - left @ left) / rank / (left @ left / free + 1e-12)
        if not special.fdtrc(rank, free, ratio) < self.level:
            return "", residuals
        seen = np.unique(days)
        low, high = (_DAY_NAMES[seen[pick(effects[seen])]] for pick in (np.argmin, np.argmax))
        remedy = f"Estimate day-of-week effects with {self._option('weekday', True)}"
        if step := self.observation.step(Weekday):
            remedy = f"Widen the prior of {step.parameters()[0].group}"
        return (
            f"counts are high on {high}s and low on {low}s. The model takes that for noise, which "
            f"makes the estimates less precise. {remedy}{self._or_weekly()}."
        ), residuals - effects[days]

    def coverage(self, tails: np.ndarray) -> str:
        outside, family = int(np.sum(tails < 0.025)), self.observation.family
        is_unlikely = outside > 0 and special.bdtrc(outside - 1, len(tails), 0.05) < self.level
        if not (is_unlikely and outside > (1 - _LEAST_COVERAGE) * len(tails)):
            return ""
        remedy = f"Let transmission vary with {option('vary', 'walk')}{self._or_weekly()}"
        if labels := [each.label for each in family.parameters()]:
            remedy = f"{remedy}, or widen the prior of {labels[0]}"
            if labels[0] not in self.fit.draws:
                remedy = f"Let the overdispersion, {labels[0]}, be estimated and not fixed"
        elif family.kind in NOISES:
            remedy = f"Allow for overdispersion with {self._option('noise', NEGATIVE_BINOMIAL)}"
        return (
            f"95% predictive intervals hold only {1 - outside / len(tails):.0%} of the counts, so "
            f"the estimates look more certain than they are. {remedy}."
        )

    def outliers(self, tails: np.ndarray) -> str:
        odd = [self.rows[k] for k in np.argsort(tails) if 2 * tails[k] * len(tails) < self.level]
        if not odd:
            return ""
        cases, mean = self.stream.cases, self.stream.expected.mean(axis=(0, 1))
        named = [f"{cases.end[k]} ({cases.count[k]:,.0f} against {rounded(mean[k])})" for k in odd]
        if len(odd) > 3:
            named[3:] = [f"{len(odd) - 3} more"]
        return (
            f"count is far from the model's on {listed(named)}. An outlier can distort the "
            f"estimates. If it is a reporting error, empty its cell{self._or_weekly()}."
        )

    def _option(self, name: str, value: Any, of: str = "") -> str:
        """As this series takes it."""
        if not self.observation.name:
            return option(name, value, of=of)
        setting = name if value is True else f"{name}={value}"
        python = option(name, value, of=of) if of else f"{option(name, value)} in its Stream"
        return either(command_line=f"'{setting}' in its {option('streams')}", python=python)

    def _or_weekly(self) -> str:
        if self.observation.counts_flows and period_name(self.stream.cases) == "day":
            return f", or fit weekly totals with {self._option('weekly', True, 'read_cases')}"
        return ""
