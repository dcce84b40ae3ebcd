"""What a forecast says of records and peaks is true of the counts and of the epidemic."""

from dataclasses import replace

import numpy as np
import pytest
from support.outbreaks import series_of, trajectory, true_rates

import epibayes as eb

pytestmark = pytest.mark.filterwarnings(
    "ignore:Counts are rising fast", "ignore:The counts hardly ever fall"
)


def said(forecast):
    return " ".join(repr(forecast).split())


@pytest.mark.parametrize(
    ("counts", "period"),
    [
        ([5, 8, 12, 20, 35, 60, 110, 200, 380, 340], 7),
        ([*np.round(20 * np.exp(0.08 * np.arange(40))), 440, 425, 400], 1),
    ],
)
def test_a_count_that_just_fell_is_not_called_a_record_rise(counts, period):
    fallen = eb.forecast(series_of(counts, None, period=period))
    assert not any("rising fast" in text for text in fallen.warnings)
    before = eb.forecast(series_of(counts[: np.argmax(counts) + 1], None, period=period))
    assert any("rising fast, and have never been higher" in text for text in before.warnings)


def test_a_quiet_sunday_does_not_hide_a_record_week():
    counts = 20 * np.exp(0.06 * np.arange(56)) * np.resize([1.2, 1.2, 1.2, 1.2, 1.2, 0.6, 0.4], 56)
    (warning,) = eb.forecast(series_of(counts.round(), None)).warnings
    assert "the last week's total is the highest yet" in warning


@pytest.mark.parametrize(
    ("means", "trend", "words"),
    [
        (100 * 0.98 ** np.arange(14), "falling", "no peak ahead"),
        (np.full(14, 100), "level", "no clear rise, fall or peak"),
        (100 * 1.02 ** np.arange(14), "rising", "expected to rise"),
        (150 - (np.arange(14) - 6.0) ** 2, "peaks", "The highest count ahead is"),
    ],
)
def test_the_noise_around_a_trend_is_no_peak(means, trend, words):
    rng = np.random.default_rng(0)
    paths = rng.poisson(rng.gamma(10, means / 10, (4000, 14)))
    made = replace(eb.forecast(series_of(np.full(30, 100), None), 14), paths=paths)
    assert words in said(made) and made.peak()["trend"] == trend
    assert ("The highest count ahead" in said(made)) == (trend == "peaks")


def test_a_busy_weekday_is_no_peak():
    week = np.resize([0.6, 1.1, 1.6, 1.3, 1.1, 0.8, 0.5], 56)
    made = eb.forecast(series_of(np.round(3000 * 0.96 ** np.arange(56) * week), None), 7)
    assert made.summary()["median"].argmax() == 2 and "no peak ahead" in said(made)


@pytest.mark.sampling
def test_a_peak_in_the_first_period_ahead_is_a_peak():
    weeks = trajectory(true_rates("sir", 2), 1e6, 50, 84)["incidence"].reshape(-1, 7).sum(axis=1)
    top, options = weeks.argmax(), {"fixed": {"gamma": 0.25}, "noise": "poisson", "draws": 200}
    for known, trend in ((top, "peaks"), (top + 1, "falling")):
        made = eb.forecast(series_of(weeks[:known].round(), 1e6, period=7), model="sir", **options)
        assert made.peak()["trend"] == trend


def test_a_second_wave_that_is_lower_than_today_is_not_denied():
    means = 100 - 6 * np.arange(14) - 40 * np.sin(np.arange(14) / 2) ** 2 * (np.arange(14) < 7)
    paths = np.random.default_rng(0).poisson(means, (4000, 14))
    made = replace(eb.forecast(series_of(np.full(30, 100), None), 14), paths=paths)
    assert made.peak()["trend"] == "returns" and "then to rise again" in said(made)
