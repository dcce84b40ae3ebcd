import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epibayes as eb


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


@pytest.mark.parametrize(
    ("dates", "periods"),
    [
        (
            ["01-07", "01-21", "01-28"],
            [("01-01", "01-07"), ("01-08", "01-14"), ("01-15", "01-21"), ("01-22", "01-28")],
        ),
        (["01-03", "01-06", "01-10"], [("01-01", "01-03"), ("01-04", "01-06"), ("01-07", "01-10")]),
        (["01-01", "02-01", "03-01"], [("01-01", "01-31"), ("02-01", "02-28"), ("03-01", "03-31")]),
        (["01-31", "02-28", "03-31"], [("01-01", "01-31"), ("02-01", "02-28"), ("03-01", "03-31")]),
    ],
    ids=["weekly", "twice a week", "month starts", "month ends"],
)
def test_periods(read, dates, periods):
    cases = read("date,n\n" + "".join(f"2022-{date},1\n" for date in dates))
    assert [row[:2] for row in rows(cases)] == periods


def test_a_window_keeps_the_periods_that_overlap_it(read):
    text = "date,n\n2022-01-07,1\n2022-01-14,2\n2022-01-21,3\n2022-01-28,4\n"
    assert read(text, start="2022-01-14", end="2022-01-15").count.tolist() == [2, 3]


@given(st.lists(st.tuples(st.integers(1, 9), st.none() | st.integers(-9, 10**9)), max_size=20))
def test_a_series_survives_its_own_table(periods):
    lengths, counts = zip((1, 5), *periods, strict=True)
    ends = np.datetime64("2020-02-20") + np.cumsum(lengths)
    cases = eb.CaseSeries(ends - lengths + 1, ends, counts)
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
        ("date;n\n2022-01-01;1\n", {}, "one column"),
        ("date,n\n01/02/2022,1\n", {}, "no date column"),
        ("date,n\n2022-02-28,1\n2022-02-30,1\n", {}, "line 3: expected a date"),
        ("date,n\n2022-01-01,1\n2022-01-02,<5\n", {}, "line 3: expected a count"),
        ("date,n\n2022-01-01,1\n2022-01-02,2.000\n", {}, "digits alone"),
        ("date,n\n2022-01-01,1,200\n", {}, "3 cells"),
        ("date,n\n2022-01-01,1\n2022-01-01,2\n", {}, r"2 rows for 2022-01-01 \(line 2 and line 3"),
        ("date,a,b\n2022-01-01,1,2\n", {}, "--count"),
        ("date,n,n\n2022-01-01,1,2\n", {}, "two columns"),
        ("date,cases\n2022-01-01,1\n", {"count": "case"}, "Did you mean 'cases'"),
        ("date,n\n2022-01-01,1\n", {"start": "2023-01-01"}, "no period"),
        ("date,n\n2022-01-01,1\n", {"end": "1/2/2022"}, "Cannot read the date"),
        ("date,n\n2022-01-01,1\n", {"population": -4}, "number of people"),
        ("start,end,n\n2022-01-01,2022-01-08,1\n2022-01-08,2022-01-15,1\n", {}, "overlaps"),
        (b"\xff\xfed\x00", {}, "UTF-8"),
    ],
)
def test_unreadable_files(read, text, options, message):
    with pytest.raises(eb.EpibayesError, match=message):
        read(text, **options)


def test_delft_has_the_settings_of_the_thesis(delft):
    assert (len(delft), delft.population, delft.initial) == (77, 104_426, {"I": 148})
    assert delft.count[delft.end == np.datetime64("2022-03-18")] == [367]
    assert "read as the number infectious" in delft.notes[0]


def test_the_published_start_holds_only_for_the_published_reading():
    assert eb.dataset("delft", end="2022-06-30").initial == {"I": 148}
    assert eb.dataset("delft", observe="incidence").initial == {}
    whole = eb.dataset("delft", start="2022-01-01", end="2022-06-30")
    assert (len(whole), whole.initial) == (181, {})
    assert len(eb.dataset("delft", start="2022-06-01")) == 30
    assert len(eb.dataset("delft", end="2022-01-31")) == 31
