"""Which days a file covers: partly covered periods, and zeros out to the window."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT

import epibayes as eb

CASES = ROOT / "tests" / "cases"
nan = np.nan


def line_list(first, last, **options):
    """Two cases on each day."""
    onsets = pd.DataFrame({"onset": pd.date_range(first, last).repeat(2)})
    return eb.read_cases(onsets, line_list=True, **options)


@pytest.mark.slow
def test_a_week_of_two_days_does_not_drag_the_forecast_down():
    cases = eb.read_cases(CASES / "partial-last-period.csv", weekly=True)
    assert np.isnan(cases.count[-1]) and np.nansum(cases.count) == 397
    assert "the week to 2025-04-20 (10 listed)" in " ".join(cases.notes)
    assert 34 < eb.forecast(cases).summary()["median"].iloc[0] < 50


@pytest.mark.parametrize(
    ("options", "counts"),
    [
        ({"weekly": True}, [nan, 14, 14, nan]),
        ({"period": "week"}, [nan, 14, 14, nan]),
        ({"weekly": True, "missing": "zero"}, [nan, 14, 14, nan]),
        ({"period": "week", "merge": "gaps"}, [nan, 14, 14, nan]),
        ({"weekly": True, "weeks": "mmwr"}, [nan, 14, 14, nan]),
        ({"weekly": True, "start": "2025-03-03", "end": "2025-03-30"}, [10, 14, 14, 4]),
        ({"weekly": True, "start": "2025-03-04", "end": "2025-03-29"}, [nan, 14, 14, nan]),
        ({"weekly": True, "end": "2025-04-09"}, [nan, 14, 14, 4, 0, nan]),
        ({"weekly": True, "start": "2025-03-12", "end": "2025-03-18"}, [14, 14]),
        ({"period": "month", "start": "2025-02-10", "end": "2025-04-30"}, [nan, 42, 0]),
    ],
)
def test_a_line_list_from_a_wednesday_to_a_tuesday(options, counts):
    np.testing.assert_array_equal(line_list("2025-03-05", "2025-03-25", **options).count, counts)


def test_a_line_list_with_no_whole_period_is_refused():
    with pytest.raises(eb.EpibayesError, match=r"(?s)no whole month.*start= or end="):
        line_list("2025-03-05", "2025-03-25", period="month")


@pytest.mark.parametrize(("period", "step"), [("week", "W-MON"), ("month", "MS")])
def test_dates_that_stand_for_their_periods_cover_them(period, step):
    onsets = pd.DataFrame({"onset": pd.date_range("2025-01-01", periods=4, freq=step).repeat(3)})
    assert eb.read_cases(onsets, line_list=True, period=period).count.tolist() == [3] * 4


@pytest.mark.slow
@settings(max_examples=30)
@given(st.lists(st.integers(0, 60), min_size=1), st.integers(-20, 20), st.integers(40, 90))
def test_a_week_has_a_count_just_where_all_its_days_are_covered(days, first, last):
    monday = np.datetime64("2025-01-06")
    days = [*days, 30, 31]
    window = {"start": str(monday + first), "end": str(monday + last)}
    cases = eb.read_cases(
        pd.DataFrame({"onset": monday + np.array(days)}), line_list=True, weekly=True, **window
    )
    covered = range(min(first, *days), max(last, *days) + 1)
    expected = [
        sum(day // 7 == week for day in days) if {7 * week, 7 * week + 6} <= {*covered} else nan
        for week in range(first // 7, last // 7 + 1)
    ]
    np.testing.assert_array_equal(cases.count, expected)


def test_a_quiet_end_is_forecast_to_stay_quiet():
    cases = eb.read_cases(CASES / "quiet-end-dropped.csv", end="2025-06-20")
    assert str(cases.end[-1]) == "2025-06-20" and cases.count[-32:].tolist() == [8] + [0] * 31
    assert eb.forecast(cases).summary()["median"].max() <= 1


@pytest.mark.parametrize(
    ("rows", "options", "counts"),
    [
        ("2025-03-03,4 2025-03-05,2", {"end": "2025-03-07"}, [4, 0, 2, 0, 0]),
        ("2025-03-03,4 2025-03-05,2", {"start": "2025-03-01"}, [0, 0, 4, 0, 2]),
        ("2025-03-03,4 2025-03-05,2", {"end": "2025-03-18", "weekly": True}, [6, 0]),
        ("2025-W10,4 2025-W11,2", {"start": "2025-02-24", "end": "2025-03-26"}, [0, 4, 2, 0]),
        (
            "2025-01-01,4 2025-02-01,2",
            {"start": "2024-11-01", "end": "2025-04-29"},
            [0, 0, 4, 2, 0],
        ),
        (
            "2025-03-03,4 2025-03-04,6",
            {"start": "2025-03-01", "end": "2025-03-06", "cumulative": True},
            [2, 0, 0],
        ),
    ],
)
def test_the_window_extends_counts_where_absent_means_zero(rows, options, counts):
    text = "\n".join(["date,n", *rows.split()])
    assert eb.read_cases(io.StringIO(text), missing="zero", **options).count.tolist() == counts


def test_the_window_adds_nothing_where_absent_means_missing():
    text = io.StringIO("date,n\n2025-03-03,4\n2025-03-04,2")
    assert eb.read_cases(text, start="2025-03-01", end="2025-03-09").count.tolist() == [4, 2]


def test_the_window_extends_running_totals_with_no_change():
    text = io.StringIO("date,n\n2025-03-03,4\n2025-03-04,6")
    states = eb.read_states(text, confirmed="n", missing="zero", end="2025-03-06")
    assert states.confirmed.tolist() == [4, 6, 6, 6]


def test_a_region_is_covered_as_far_as_the_file_or_the_window():
    days = pd.date_range("2025-03-03", "2025-03-18")
    rows = pd.DataFrame({"onset": [*days, days[2], days[8]], "at": ["a"] * 16 + ["b"] * 2})
    for window, counts in (({}, [1, 1, nan]), ({"end": "2025-03-30"}, [1, 1, 0, 0])):
        found = eb.read_cases_by(rows, "at", line_list=True, weekly=True, **window)
        np.testing.assert_array_equal(found["b"].count, counts)


@pytest.mark.parametrize(
    ("window", "message"),
    [
        ({"start": "2024-03-01", "end": "2024-03-31"}, "No row is in that window"),
        ({"end": "2199-12-31"}, "still to come"),
    ],
)
def test_a_window_that_looks_mistyped_gets_a_warning(window, message):
    with pytest.warns(eb.EpibayesWarning, match=message):
        line_list("2025-03-05", "2025-03-25", **window)


def test_a_window_of_centuries_is_refused():
    with pytest.raises(eb.EpibayesError, match="Check start= and end="):
        line_list("2025-03-05", "2025-03-25", start="1600-01-01", end="2199-12-31")


def test_a_vintage_gets_no_zeros_for_what_was_still_to_come():
    days = [f"2025-03-0{day}" for day in range(1, 6)]
    rows = [(known, day, 3) for known in days[2:] for day in days if day < known]
    table = pd.DataFrame(rows, columns=["known", "date", "n"])
    vintages = eb.read_vintages(table, as_of="known", missing="zero", end="2025-03-09")
    assert [cases.count.tolist() for cases in vintages.values()] == [[3] * 2, [3] * 3, [3] * 4]
