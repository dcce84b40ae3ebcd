import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.outbreaks import dates

import epibayes as eb
from epibayes.series.readers.meaning.adjustments import take_back

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*cases .* have no date"),
    pytest.mark.filterwarnings("ignore:Negative counts"),
]


@pytest.fixture
def read(tmp_path):
    def run(text, **options):
        path = tmp_path / "cases.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return eb.read_cases(path, **options)

    return run


def rows(cases):
    counts = [None if np.isnan(count) else count for count in cases.count]
    return [
        (str(a)[5:], str(b)[5:], n) for a, b, n in zip(cases.start, cases.end, counts, strict=True)
    ]


def test_missing_is_not_zero_and_negatives_stay(read):
    cases = read(
        "\ufeff Date ,n\r\n2022-01-05,-2\r\n2022-01-01,0\r\n\r\n2022-01-02,\r\n2022-01-04,NA\r\n"
    )
    assert [count for *_, count in rows(cases)] == [0, None, None, None, -2]
    assert cases.observe == "incidence"


def test_a_window_keeps_the_periods_that_overlap_it(read):
    text = "date,n\n2022-01-07,1\n2022-01-14,2\n2022-01-21,3\n2022-01-28,4\n"
    assert read(text, start="2022-01-14", end="2022-01-15").count.tolist() == [2, 3]


@pytest.mark.slow
@given(st.lists(st.tuples(st.integers(1, 9), st.none() | st.integers(-9, 10**9)), max_size=20))
def test_a_series_survives_its_own_table(periods):
    lengths, counts = zip((1, 5), *periods, strict=True)
    ends = np.cumsum(lengths)
    cases = eb.CaseSeries(dates(ends - lengths + 1), dates(ends), counts)
    assert rows(eb.read_cases(cases.to_frame().iloc[::-1])) == rows(cases)


def test_a_frame_with_dates_as_its_index_keeps_local_days():
    days = pd.date_range("2022-01-01", periods=3, tz="Pacific/Auckland")
    cases = eb.read_cases(pd.DataFrame({"n": pd.array([1, None, 3], dtype="Int64")}, index=days))
    assert rows(cases) == [("01-01", "01-01", 1), ("01-02", "01-02", None), ("01-03", "01-03", 3)]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "no rows"),
        ("date,n\n", {}, "no rows"),
        ("2022-01-01,1\n2022-01-02,2\n", {}, "header"),
        ("a,b\nx,1\n", {}, "no column of dates"),
        ('date,n\n2022-01-01,"1\n2022-01-02,2\n', {}, "line 2: a quote is never closed"),
        ("<!DOCTYPE html><p>Not found", {}, "web page"),
        ("date,a,n\n2022-01-01,Delft,1\n", {"where": {"a": "Delf"}}, "Did you mean 'Delft'"),
        (
            "date,a,n\n2022-01-01,x y,1\n2022-01-01,z,1\n",
            {},
            "where={'a': 'x y'}, or add them up with sum=True",
        ),
        ("date,n\n2022-02-28,1\n2022-02-30,1\n", {}, "line 3: expected a date"),
        ("date,n\n2022-01-01,1\n2022-01-02,<5\n", {}, "line 3: expected a count"),
        ("date,n\n2022-01-01,1.250\n2022-01-02,2.125\n", {}, "decimal="),
        ("date,n\n2022-01-01,1,200\n", {}, "more cells"),
        ("date,n\n2022-01-01,1\n2022-01-01,2\n", {}, r"2 rows for 2022-01-01 \(lines 2 and 3"),
        ("date,a,b\n2022-01-01,1,2\n", {}, "count="),
        ("date,n,n\n2022-01-01,1,2\n", {"count": "n"}, "two columns"),
        ("date,cases\n2022-01-01,1\n", {"count": "case"}, "Did you mean 'cases'"),
        ("date,n\n2022-01-01,1\n", {"start": "2023-01-01"}, "no period"),
        ("date,n\n2022-01-01,1\n", {"end": "1/2/2022"}, "Cannot read the date"),
        ("date,n\n2022-01-01,1\n", {"population": -4}, "number of people"),
        ("start,end,n\n2022-01-01,2022-01-08,1\n2022-01-08,2022-01-15,1\n", {}, "overlaps"),
    ],
)
def test_unreadable_files(read, text, options, message):
    with pytest.raises(eb.EpibayesError, match=message):
        read(text, **options)


def test_delft_has_the_settings_of_the_thesis(delft):
    assert (len(delft), delft.population, delft.initial) == (77, 104_426, {"I": 148})
    assert delft.count[delft.end == np.datetime64("2022-03-18")] == [367]
    assert "read as the number infectious" in " ".join(delft.notes)


def test_the_published_start_holds_only_for_the_published_reading():
    assert eb.dataset("delft", end="2022-06-30").initial == {"I": 148}
    assert eb.dataset("delft", observe="incidence").initial == {}
    whole = eb.dataset("delft", start="2022-01-01", end="2022-06-30")
    assert (len(whole), whole.initial) == (181, {})
    assert len(eb.dataset("delft", start="2022-06-01")) == 30
    assert len(eb.dataset("delft", end="2022-01-31")) == 31


def daily(counts, first="2022-01-03", **options):
    """From a Monday."""
    days = pd.date_range(first, periods=len(counts))
    return eb.read_cases(pd.DataFrame({"date": days, "cases": counts}), **options)


@pytest.mark.parametrize(
    ("cells", "separator", "counts"),
    [
        (["950", "1,020", "1,200,300"], ";", [950, 1020, 1200300]),
        (["950", "1.020", "1.100"], ",", [950, 1020, 1100]),
        (["1.020", "1.100"], ";", [1020, 1100]),
        (["1.020,0", "12,0"], ";", [1020, 12]),
        (["12.000", "0.000", "7.000"], ",", [12, 0, 7]),
        (["12.143", "13", "13.571", "14"], ",", [12.143, 13, 13.571, 14]),
        (["1 020", "1'020", "12,34,567", "\u22123", "1e3"], "\t", [1020, 1020, 1234567, -3, 1000]),
    ],
)
def test_number_marks(read, cells, separator, counts):
    lines = [f"2022-01-0{day}{separator}{cell}" for day, cell in enumerate(cells, start=1)]
    assert read("\n".join([f"date{separator}n", *lines])).count.tolist() == counts


def test_codes_are_text(read):
    text = "code,date,n\nNA,2022-01-01,1\n06,2022-01-01,2\n6,2022-01-01,4\n,2022-01-01,8\n"
    for code, count in (("NA", 1), ("06", 2), ("6", 4), ("", 8), (["na", "06"], 3)):
        assert read(text, where={"code": code}, sum=True).count == [count]


def test_running_totals_are_differenced_before_the_window_and_across_gaps():
    cases = daily([10, 15, 18, None, None, 30, 28, None], cumulative=True, start="2022-01-05")
    assert rows(cases) == [
        ("01-05", "01-05", 3),
        ("01-06", "01-08", 12),
        ("01-09", "01-09", -2),
        ("01-10", "01-10", None),
    ]


def test_a_region_that_skips_a_day_is_no_fall_in_the_total(read):
    text = "date,at,n\n2022-01-01,a,5\n2022-01-01,b,50\n2022-01-02,a,6\n"
    text += "2022-01-03,a,7\n2022-01-03,b,60\n"
    assert rows(read(text, sum=True, cumulative=True)) == [("01-02", "01-03", 12)]


def test_a_sum_with_a_missing_part_is_missing(read):
    text = (
        "date,at,n\n2022-01-01,a,5\n2022-01-01,b,\n2022-01-03,a,6\n2022-01-03,b,1\n2022-01-04,a,0\n"
    )
    assert [n for *_, n in rows(read(text, sum=True))] == [None, None, 7, 0]
    assert read(text, sum=True, missing="zero").count.tolist() == [5, 0, 7, 0]


@pytest.mark.parametrize("label", ["Total", "Netherlands"])
def test_a_sum_leaves_out_a_row_that_is_the_total(read, label):
    parts = [
        f"2022-01-0{k},a,{k}\n2022-01-0{k},b,4\n2022-01-0{k},{label},{k + 4}\n" for k in (1, 2, 3)
    ]
    cases = read("date,at,n\n" + "".join(parts), sum=True)
    assert cases.count.tolist() == [5, 6, 7] and label in " ".join(cases.notes)


def test_a_line_list(read):
    cases = read("case,onset,age\n1,2022-01-04,30\n2,2022-01-01,41\n3,,52\n4,2022-01-04,63\n")
    assert cases.count.tolist() == [1, 0, 0, 2]
    assert "without a date: 1 (line 4)" in " ".join(cases.notes)
    assert read("onset\n1 March 2022\n3 March 2022\n", line_list=True).count.tolist() == [1, 0, 1]


def test_faults_outside_the_window_do_not_stop_a_read(read):
    year = "".join(f"{day:%Y-%m-%d},1\n" for day in pd.date_range("2022-01-02", periods=90))
    cases = read(f"date,n\n2022-01-01,<5\n2022-01-02,9\n{year}", start="2022-03-01")
    assert cases.count.tolist() == [1] * 32


def test_taking_back_a_correction():
    assert daily([10, 30, None, -4, 5], negatives="take-back").count[[0, 1, 3, 4]].tolist() == [
        9,
        27,
        0,
        5,
    ]


@given(st.lists(st.integers(-300, 200), min_size=1, max_size=40))
def test_taking_back_keeps_the_total_and_whole_numbers(counts):
    before = np.array(counts, dtype=float)
    after = take_back(before)
    assert after.sum() == before.sum() and np.all(after == after.round())
    assert np.all(after[before >= 0] >= 0) and np.all(after[before >= 0] <= before[before >= 0])
    assert after.min() >= 0 or np.cumsum(before).min() < 0


WEEKDAYS_ONLY = [30, 10, 12, 11, 9, 0, 0] * 3


def test_weekends_merge_into_the_next_report():
    assert rows(daily(WEEKDAYS_ONLY, merge="weekends"))[5] == ("01-08", "01-10", 30)
    assert rows(daily(WEEKDAYS_ONLY, merge="weekends"))[-1] == ("01-23", "01-23", None)


def test_weekly_totals_need_whole_weeks():
    counts = [1] * 10 + [None] + [2] * 19
    assert rows(daily(counts, "2022-01-01", weekly=True, end="2022-01-17")) == [
        ("01-03", "01-09", 7),
        ("01-10", "01-16", None),
        ("01-17", "01-23", 14),
    ]
    assert rows(daily(counts, "2022-01-01", weekly=True, weeks="mmwr"))[0] == ("01-02", "01-08", 7)


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        (np.cumsum([3, 5, 4, 9, 0, 12, 8, 6, 2, 1]), "cumulative=True"),
        (WEEKDAYS_ONLY, "merge='weekends'"),
        ([10, 12, 9, 11, 14, 200, 13, 10, 12, 8], "2022-01-08.*backlog"),
        ([70, *[None] * 6] * 5, "once a week"),
        ([4, -1, 3], "Negative"),
    ],
)
def test_warnings(counts, message):
    with pytest.warns(eb.EpibayesWarning, match=message):
        daily(counts)


@pytest.mark.filterwarnings("error")
def test_ordinary_waves_get_no_warning():
    rng = np.random.default_rng(0)
    for peak in (3, 30, 3000):
        mean = peak * np.exp(-(((np.arange(80) - 35) / 15) ** 2))
        assert len(daily(rng.poisson(rng.gamma(10, mean / 10)))) == 80
