"""Files that invite a wrong number with no error."""

import io

import numpy as np
import openpyxl
import pytest

import epibayes as eb

pytestmark = pytest.mark.filterwarnings("ignore:The rows that are added come to")


def read(text, **options):
    """With / for a line end, and @ for '2022-03-0'."""
    return eb.read_cases(
        io.StringIO(text.replace(" / ", "\n").replace("@", "2022-03-0")), **options
    )


def regions(**counts):
    rows = [
        f"@{day + 1},{name},{n}" for name, series in counts.items() for day, n in enumerate(series)
    ]
    return " / ".join(["date,at,n", *rows]).replace("_", " ")


@pytest.mark.parametrize(
    ("text", "options", "counts"),
    [
        ("date,at,found / @1,A,05 / @1,B,07 / @2,A,19 / @2,B,13", {"sum": True}, [12, 32]),
        ("date,at,age_0_14 / @1,A,5 / @1,B,7 / @2,A,9 / @2,B,3", {"sum": True}, [12, 12]),
        ("date,n,rate / @1,<5,0.1 / @2,<5,0.2 / @3,9,0.9", {"na": "<5"}, [np.nan, np.nan, 9]),
        (
            regions(a=[1, 2], b=[3, 4], North_total=[4, 6], c=[1, 1], South_total=[1, 1]),
            {"sum": True},
            [5, 7],
        ),
        (regions(SOM=[1, 2], KEN=[3, 4]), {"sum": True}, [4, 6]),
        (regions(a=[1, 2], All=[3, 4]), {"sum": True, "where": {"at": ["a", "all"]}}, [4, 6]),
        (
            regions(a=[1, 2, 3, 4], b=[5, 5, 5, 5], Canada=[6, 7, 8, 10]),
            {"sum": True},
            [6, 7, 8, 9],
        ),
        (regions(a=[1, 2, 3], b=[50, 60]), {"sum": True, "cumulative": True}, [11, np.nan]),
        ("geo,@1,@2,@3* / NL,<5,<5,<5 / BE,10,20,30", {"where": {"geo": "BE"}}, [10, 20, 30]),
        ("geo,@1,@2 / NL,, / BE,10,20", {"sum": True}, [np.nan, np.nan]),
        ("geo,X1.22.20,X1.23.20 / BE,10,20", {}, [10, 20]),
        ("geo,2016,2017,2018 / BE,10,20,30", {}, [10, 20, 30]),
        ("date,n / @1,12² / @2,3", {}, [12, 3]),
        ("date,n / @1,1 / @3,1 / @6,1", {"missing": "zero"}, [1, 0, 1, 0, 0, 1]),
        (
            "onset / @1 / @6 / @7 / 2022-03-21",
            {"line_list": True, "weekly": True},
            [np.nan, 1, 0, np.nan],
        ),
        ("onset / @1 / @6 / 2022-05-07", {"line_list": True, "period": "month"}, [2, 0, np.nan]),
    ],
)
def test_read_right(text, options, counts):
    np.testing.assert_array_equal(read(text, **options).count, counts)


@pytest.mark.parametrize(
    ("text", "first_day"),
    [
        ("ISO_WEEKSTARTDATE,n / 2022-01-03,1 / 2022-01-10,2", "2022-01-03"),
        ("Week starting,2022-01-03,2022-01-10 / BE,1,2", "2022-01-03"),
        ("semaine,n / 2021-S01,1 / 2021-S02,2", "2021-01-04"),
        ("MMWR Year,Week,n / 2021,1,7 / 2021,2,9", "2021-01-03"),
        ("date,n / 1646089200000,1 / 1646175600000,2", "2022-03-01"),
    ],
)
def test_dated_right(text, first_day):
    assert str(read(text).start[0]) == first_day


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (regions(a=[400, 500, 600], b=[99, 99, 99], c=[500, 600, 700]), {"sum": True}, "twice"),
        (
            "date,at,n / @1,A,1 / ,B,2 / @2,A,1 / ,B,2 / @3,A,1 / ,B,2",
            {"sum": True},
            "fill it down",
        ),
        ('onset,ward / @1," / @2,B / @3," / @4,C', {"line_list": True}, "quote"),
        ("date,a,b / @1,1,2 / date,b,a / @2,1,2", {"count": "a"}, "another header"),
        ("date,a,b / @1,1, / @2,1,200, / @3,1,", {"count": "a"}, "more cells"),
        (
            "Year,Quarter,n / 2020,1,5 / 2020,2,6 / 2021,1,6",
            {"date": ["Year", "Quarter"]},
            "Cannot make",
        ),
        ("season,n / 2010-11,1 / 2011-12,2 / 2012-13,3", {}, "seasons"),
        ("week,n / 50,1 / 51,1 / 2,1 / 3,1", {}, "new year"),
        ("date,n / 22-Mar-01,1 / 22-Mar-02,1", {}, "date_order='ymd'"),
        ("geo,@1,@2,@3 p / BE,1,2,3", {}, "no date"),
    ],
)
def test_refused(text, options, message):
    with pytest.raises(eb.EpibayesError, match=message):
        read(text, **options)


def workbook(rows, *merges):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cells in merges:
        book.active.merge_cells(cells)
    book.save(buffer)
    return io.BytesIO(buffer.getvalue())


def test_a_merged_label_belongs_to_each_row_and_a_merged_count_does_not():
    rows = [
        ["at", "date", "n"],
        ["A", "2022-03-01", 5],
        [None, "2022-03-02", 9],
        [None, "2022-03-03"],
    ]
    cases = eb.read_cases(workbook(rows, "A2:A4", "C3:C4"), where={"at": "A"})
    np.testing.assert_array_equal(cases.count, [5, 9, np.nan])


def test_a_formula_without_a_value_is_not_a_missing_count():
    with pytest.raises(eb.EpibayesError, match="never calculated"):
        eb.read_cases(workbook([["date", "n"], ["2022-03-01", 5], ["2022-03-02", "=B2+1"]]))
