"""The default forecast: a mixture of two models of the trend.

A level moves by its growth, and growth relaxes towards a target. In one model the target is zero.
In the other it falls as cases use up susceptibles, and follows the season. Both are linear given
the past, so a Kalman filter fits them, for a whole grid of noise levels at once.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from epibayes.forecasting.default.adjusted_counts import AdjustedCounts, adjusted
from epibayes.forecasting.default.forecast_warnings import forecast_warnings
from epibayes.forecasting.result import Forecast
from epibayes.series.cases import DAY, CaseSeries, usable

# Times are in the series' `pace`, and growth is relative to the present level.
_IMMUNITY = 13.0  # how long cases go on slowing growth
_MEMORY = 13.0  # how long a period has a say in the noise levels
_LEVEL_SD = 0.1
_GROWTH_SD, _NOISE_SD = np.array(
    list(product(0.025 * 2.0 ** np.arange(8), 0.025 * 2.0 ** np.arange(6)))
).T
_LOG_PRIOR = -((np.log2(_GROWTH_SD / 0.2)) ** 2 + np.log(_NOISE_SD / 0.1) ** 2) / 2
_DRIFT, _DEPLETION, _SEASON = (0, 0.05), (0.2, 0.2), (0, 0.1)  # prior mean and sd
_DAYS_FOR_SEASON = 400
_TAILS = 5  # degrees of freedom
_TREND_DRAWS, _EPIDEMIC_DRAWS = 1000, 3000
_MOST_PEOPLE = 1e12
_ONCE_IN = 90 * DAY  # nobody is a new case twice within this time


def default_forecast(cases: CaseSeries, start: np.ndarray, end: np.ndarray, seed: int) -> Forecast:
    """A period's draws do not depend on how many periods follow it."""
    past, rng = adjusted(cases, start, end), np.random.default_rng(seed)
    most = np.floor(cases.population or _MOST_PEOPLE)
    means = _Trend(past).expected(_TREND_DRAWS, rng), _Epidemic(past).expected(_EPIDEMIC_DRAWS, rng)
    counts = [rng.poisson(np.concatenate(each).clip(0, most)) for each in zip(*means, strict=True)]
    paths = np.minimum(np.transpose(counts), most)
    # New cases stop when everyone has lately been one, unless the series itself goes on then.
    starts, seen = cases.start[usable(cases)], cases.count[usable(cases)]
    is_bounded = cases.observe == "incidence" and cases.population
    if is_bounded and seen[starts >= start[0] - _ONCE_IN].sum() <= most:
        for k, since in enumerate(end - _ONCE_IN):
            had = seen[starts > since].sum() + paths[:, :k][:, start[:k] > since].sum(axis=1)
            paths[:, k] = np.minimum(paths[:, k], np.floor(most - had).clip(0))
    # A low last count must not make a peak.
    exposure, latest = past.exposure[-len(end) :], past.filled[-7:].max()
    warnings = tuple(forecast_warnings(cases, past))
    return Forecast(cases, start, end, paths, seed, warnings, exposure=exposure, latest=latest)


class _Trend:
    """The state is the level, its growth, and the weight of each driver of that growth."""

    power = 0.125  # near the logarithm, whose upper tail would explode
    relaxation = 8.0

    def __init__(self, past: AdjustedCounts) -> None:
        self.past = past
        self.known = len(past.rate)
        self.steps = np.diff(past.day) / past.pace
        self.unit = past.smooth[-1] + 1
        self.recent = past.filled * 0  # a running mean of the rate: those who are still immune
        for t, step in enumerate(self.steps[: self.known - 1], start=1):
            self.recent[t] = _remember(self.recent[t - 1], past.filled[t], step)
        self.priors: list[tuple[float, float]] = []

    def drivers(self, day: np.ndarray, rate: np.ndarray, recent: np.ndarray) -> np.ndarray:
        return np.empty((len(rate), 0))

    def level_of(self, rate: np.ndarray) -> np.ndarray:
        return (((rate + 1) / self.unit) ** self.power - 1) / self.power

    def rate_of(self, level: np.ndarray) -> np.ndarray:
        return (self.unit * (1 + self.power * level).clip(0) ** (1 / self.power) - 1).clip(0)

    def filtered(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each pair of noise levels: the last state's mean and covariance, and its weight."""
        past, size = self.past, 2 + len(self.priors)
        level, smooth = self.level_of(past.rate), past.smooth + 1
        exposure = past.exposure[: self.known].clip(1e-3)
        poisson = (smooth - 0.75) / exposure / smooth**2 * (smooth / self.unit) ** (2 * self.power)
        noise = poisson[:, None] + _NOISE_SD**2 / exposure[:, None].clip(max=1)
        drivers = self.drivers(past.day[: self.known], past.filled, self.recent)

        first = self.level_of(past.filled[0])
        mean = np.tile([first, 0, *(prior[0] for prior in self.priors)], (len(_LOG_PRIOR), 1))
        cov = np.tile(np.diag([0.0, 0, *(sd**2 for _, sd in self.priors)]), (len(mean), 1, 1))
        cov[:, 0, 0], cov[:, 1, 1] = noise[0], 2 * _GROWTH_SD**2
        fit, transition = np.zeros(len(mean)), np.eye(size)
        for t, step in enumerate(self.steps[: self.known - 1], start=1):
            kept = np.exp(-step / self.relaxation)
            transition[1, 1], transition[1, 2:] = kept, (1 - kept) * drivers[t - 1]
            transition[0, 1:] = step * transition[1, 1:]
            mean, cov = mean @ transition.T, transition @ cov @ transition.T
            shocks = _GROWTH_SD**2 * (1 - kept**2)
            cov[:, :2, :2] += shocks[:, None, None] * np.outer([step, 1], [step, 1])
            cov[:, 0, 0] += _LEVEL_SD**2 * step
            fit *= np.exp(-step / _MEMORY)
            if np.isfinite(level[t]):
                error, variance = level[t] - mean[:, 0], cov[:, 0, 0] + noise[t]
                surprise = error**2 / variance
                fit -= (np.log(variance) + (_TAILS + 1) * np.log1p(surprise / (_TAILS - 1))) / 2
                # A backlog pulls no harder than a count that is three sd out.
                gain = cov[:, 0] / (variance * np.sqrt(surprise / 9).clip(1))[:, None]
                mean, cov = mean + gain * error[:, None], cov - gain[:, :, None] * cov[:, None, 0]
        weight = np.exp(fit + _LOG_PRIOR - np.max(fit + _LOG_PRIOR))
        return mean, cov, weight / weight.sum()

    def expected(self, draws: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Each future period's mean counts, with every source of noise but the Poisson."""
        mean, cov, weight = self.filtered()
        chosen = rng.choice(len(weight), draws, p=weight)
        spread = np.sqrt((_TAILS - 1) / rng.chisquare(_TAILS, draws))
        root = np.linalg.cholesky(cov + 1e-9 * np.eye(cov.shape[1]))[chosen]
        normal = rng.standard_normal((draws, cov.shape[1])) * spread[:, None]
        state = mean[chosen] + np.einsum("dij,dj->di", root, normal)
        level, growth, effects = state[:, 0], state[:, 1], state[:, 2:]
        recent = np.full(draws, self.recent[-1])
        for t, step in enumerate(self.steps[self.known - 1 :], start=self.known):
            kept, exposure = np.exp(-step / self.relaxation), self.past.exposure[t]
            shock = rng.standard_normal((3, draws)) * spread
            day = np.full(draws, self.past.day[t - 1])
            target = np.sum(self.drivers(day, self.rate_of(level), recent) * effects, axis=1)
            growth = kept * growth + (1 - kept) * target
            growth += _GROWTH_SD[chosen] * np.sqrt(1 - kept**2) * shock[0]
            level = level + step * growth + _LEVEL_SD * np.sqrt(step) * shock[1]
            recent = _remember(recent, self.rate_of(level), step)
            noise = _NOISE_SD[chosen] / np.sqrt(np.clip(exposure, 1e-3, 1)) * shock[2]
            yield exposure * self.rate_of(level + noise)


class _Epidemic(_Trend):
    """Nobody knows what share of infections is reported, so the worst so far sets the scale."""

    power = 0.25
    relaxation = 2.0

    def __init__(self, past: AdjustedCounts) -> None:
        super().__init__(past)
        self.worst = np.array([past.smooth.max(), self.recent.max()]) + 1
        self.usual = np.array([past.filled.mean(), self.recent.mean()])
        days = np.isfinite(past.rate).sum() * np.median(np.diff(past.day[: self.known + 1]))
        has_season = days >= _DAYS_FOR_SEASON and past.pace < 100  # quarters, at the longest
        self.harmonics = np.arange(1, 3 if has_season else 1)
        season = _SEASON[0], _SEASON[1] * past.pace / 7
        self.priors = [_DRIFT, _DEPLETION, _DEPLETION, *[season] * 2 * len(self.harmonics)]

    def drivers(self, day: np.ndarray, rate: np.ndarray, recent: np.ndarray) -> np.ndarray:
        # Bounded, because a draw in which cases speed growth up would otherwise run away.
        spared = ((self.usual - np.column_stack([rate, recent])) / self.worst).clip(-3)
        angle = np.outer(day, self.harmonics) * 2 * np.pi / 365.25
        return np.column_stack([np.ones(len(day)), spared, np.sin(angle), np.cos(angle)])


def _remember(recent: np.ndarray, rate: np.ndarray, step: float) -> np.ndarray:
    return rate + (recent - rate) * np.exp(-step / _IMMUNITY)
