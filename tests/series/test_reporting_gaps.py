"""Reports that come less often, and how a read's warnings reach the user."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from support import ROOT

import epibayes as eb
from epibayes.series.quality import data_warnings

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*some reports come less often"),
    pytest.mark.filterwarnings("ignore:The reporting frequency changes"),
]

CASES = ROOT / "tests" / "cases"


def reported(counts, sizes, fill=np.nan, step=1):
    """The counts from Monday 2025-01-06, added up in reports of so many periods each."""
    ends = np.cumsum(sizes)
    shown = np.full(ends[-1], fill, dtype=float)
    shown[ends - 1] = np.add.reduceat(counts[: ends[-1]], ends - sizes)
    days = np.datetime64("2025-01-05") + step * (1 + np.arange(ends[-1]))
    return pd.DataFrame({"date": days, "cases": shown})


def lengths(cases):
    return ((cases.end - cases.start).astype(int) + 1).tolist()


def steady(level=200):
    return np.random.default_rng(0).poisson(level, 200)


def test_reports_twice_a_week_are_forecast_at_the_daily_rate():
    with pytest.warns(eb.EpibayesWarning, match="frequency.*merge=.gaps.*period=.day"):
        cases = eb.read_cases(CASES / "reports-thin-out.csv")
    assert lengths(cases)[-6:] == [1, 3, 4, 3, 4, 3]
    made = eb.forecast(cases)
    per_day = made.summary()["median"].to_numpy() / lengths(made)
    assert np.all((per_day > 33) & (per_day < 47))


@pytest.mark.parametrize(
    "sizes",
    [
        [1] * 30 + [3, 4],
        [1] * 30 + [7, 7],
        [1] * 30 + [2] * 8,
        [1] * 20 + [7] * 4 + [1] * 20,
        [7] * 4 + [1] * 20,
        [1] * 12 + [3, 1, 1, 1, 1] * 2,
        [2] * 20 + [7] * 4,
        [7] * 4 + [3, 4] * 9,
        [4, 3] * 9,
    ],
    ids=str,
)
def test_each_report_covers_the_days_that_it_adds_up(sizes):
    table = reported(steady(), sizes)
    cases = eb.read_cases(table.dropna())
    assert lengths(cases) == sizes and cases.count.tolist() == table["cases"].dropna().tolist()


def test_empty_cells_are_gaps_as_absent_rows_are():
    sizes = [1] * 30 + [3, 4]
    assert lengths(eb.read_cases(reported(steady(), sizes))) == sizes


def test_weekly_reports_that_turn_fortnightly():
    cases = eb.read_cases(reported(steady(900), [1] * 20 + [2] * 3, step=7).dropna())
    assert "merge='gaps'" in " ".join(data_warnings(cases))


@pytest.mark.parametrize("sizes", [[3, 4], [2, 2], [7, 7], [3, 4] * 5])
def test_zeros_between_reports_get_a_warning_whose_remedy_works(sizes):
    table = reported(steady(), [1] * 29 + sizes, fill=0)
    with pytest.warns(eb.EpibayesWarning, match="From 2025-02-04.*merge='zeros'"):
        assert set(lengths(eb.read_cases(table))) == {1}
    merged = eb.read_cases(table, merge="zeros")
    assert lengths(merged) == [1] * 29 + sizes and not data_warnings(merged)


def test_period_day_keeps_each_report_to_its_day():
    cases = eb.read_cases(reported(steady(), [1] * 30 + [3, 4]), period="day")
    assert set(lengths(cases)) == {1} and "merge='gaps'" in data_warnings(cases)[0]


def noisy(rng):
    level, peak = rng.choice([10, 40, 500]), rng.uniform(20, 80)
    mean = level * (np.exp(-(((np.arange(60) - peak) / 25) ** 2)) + 0.2)
    return rng.poisson(rng.gamma(20, mean / 20))


def is_noticed(table):
    return any("merge=" in text for text in data_warnings(eb.read_cases(table, quiet=True)))


@pytest.mark.slow
def test_two_thinned_reports_are_noticed_and_ordinary_gaps_are_not():
    rng = np.random.default_rng(0)
    thinned = [is_noticed(reported(noisy(rng), [1] * 45 + [3, 4])) for _ in range(60)]
    gapped = [reported(noisy(rng), [1] * 60)[rng.random(60) > 0.1] for _ in range(100)]
    assert np.mean(thinned) >= 0.9 and np.mean(list(map(is_noticed, gapped))) <= 0.03


@pytest.mark.parametrize(
    "absent",
    [[30, 31, 33, 34, 35], [5, 6, 12, 13, 19, 20, 26, 27], range(10, 24), range(21, 36, 2)],
)
def test_gaps_that_no_report_makes_up_for_stay_missing(absent):
    cases = eb.read_cases(reported(steady(), [1] * 37).drop(list(absent)))
    assert np.flatnonzero(np.isnan(cases.count)).tolist() == list(absent)
    assert not data_warnings(cases)


def test_the_first_of_weekly_reports_covers_a_week():
    cases = eb.read_cases(CASES / "first-report-one-day.csv", merge="gaps")
    assert (str(cases.start[0]), lengths(cases)[:5]) == ("2025-01-06", [7, 7, 7, 7, 1])
    assert cases.count[0] == 141


@pytest.mark.parametrize(
    ("sizes", "fill", "merge"),
    [
        ([7] * 5, np.nan, "gaps"),
        ([4, 3] * 4, 0, "zeros"),
        ([3, 1, 1, 1, 1] * 4, 0, "weekends"),
        ([1, 2, 1, 1, 1, 1], np.nan, "gaps"),
    ],
)
@pytest.mark.parametrize("empty_rows", [0, 1])
def test_the_first_report_follows_the_schedule_of_the_next(sizes, fill, merge, empty_rows):
    table = reported(steady(), sizes, fill)
    table["date"] -= pd.Timedelta(days=2)  # from a Saturday
    cases = eb.read_cases(table[max(sizes[0] - 1 - empty_rows, 0) :], merge=merge)
    assert lengths(cases) == sizes and not np.isnan(cases.count).any()


def test_a_first_report_of_unknown_length_is_left_out():
    cases = eb.read_cases(reported(steady(), [7, 7, 1, 1, 1, 1])[6:], merge="gaps")
    assert np.isnan(cases.count[0]) and "is left out" in " ".join(cases.notes)


def test_a_warning_of_the_read_is_printed_once(command):
    done = command("read", CASES / "reports-thin-out.csv")
    assert done.stderr.count("The reporting frequency changes") == 1
    assert "\nWarning: The reporting frequency" in done.stderr


@pytest.mark.slow
def test_a_warning_of_the_read_stays_with_a_saved_fit(tmp_path):
    wave = np.random.default_rng(0).poisson(400 * np.exp(-(((np.arange(50) - 28) / 12) ** 2)) + 2)
    cases = eb.read_cases(reported(wave, [1] * 25 + [3, 4] * 3), population=50_000)
    eb.fit("sir", cases, method="least-squares").save(tmp_path / "fit.nc")
    fitted = eb.load(tmp_path / "fit.nc")
    assert (
        "frequency" in " ".join(fitted.warnings) and "frequency" in data_warnings(fitted.cases)[0]
    )


def test_a_warning_of_the_read_names_its_regions(command, tmp_path):
    sizes = {"a": [1] * 37, "b": [1] * 30 + [3, 4], "c": [1] * 30 + [4, 3]}
    table = pd.concat([reported(steady(), each).assign(at=at) for at, each in sizes.items()])
    with warnings.catch_warnings(record=True, action="always") as caught:
        eb.read_cases_by(table, "at")
    (text,) = [str(each.message) for each in caught]
    assert text.startswith("b: The reporting frequency") and text.endswith("Likewise c.")

    table.to_csv(tmp_path / "regions.csv", index=False)
    done = command("forecast", "regions.csv", "--by", "at", "--jobs", "1", "--json")
    regions = json.loads(done.stdout)["regions"]
    assert ["frequency" in str(each["warnings"]) for each in regions] == [False, True, True]
    flags = text.replace("merge='gaps'", "--merge gaps").replace("period='day'", "--period day")
    assert flags != text and flags in done.stderr


def test_a_warning_of_the_read_is_in_a_forecasts_json(command):
    done = command("forecast", CASES / "reports-thin-out.csv", "--json")
    assert "frequency" in str(json.loads(done.stdout)["warnings"])
