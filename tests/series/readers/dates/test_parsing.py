import io
from datetime import date, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

import epibayes as eb


def periods(header, cells, **options):
    text = f"{header};cases\n" + "".join(f"{cell};5\n" for cell in cells)
    cases = eb.read_cases(io.StringIO(text), **options)
    return [f"{start} {end}" for start, end in zip(cases.start, cases.end, strict=True)]


@pytest.mark.parametrize(
    "cell",
    [
        *("2022-3-4", "2022.03.04", "4 March 2022", "March 4th, 2022", "4. März 2022", "04MAR2022"),
        *(
            "4 de marzo de 2022",
            "vrijdag 4 maart 2022",
            "Fri, 04 Mar 2022 23:00:00 GMT",
            "2022-Mar-04",
        ),
        *(
            "2022年3月4日",
            "2022-W09-5",
            "44624",
            "44624.75",
            "1646352000",
            "2022-03-04T23:59:59-08:00",
        ),
    ],
)
def test_spellings_of_one_day(cell):
    assert periods("date", [cell]) == ["2022-03-04 2022-03-04"]


@pytest.mark.parametrize(
    ("header", "cells", "options", "first", "last"),
    [
        (
            "date",
            ["2022-01-07", "2022-01-21", "2022-01-28"],
            {},
            "2022-01-01 2022-01-07",
            "2022-01-22 2022-01-28",
        ),
        (
            "Week starting",
            ["2022-01-03", "2022-01-10"],
            {},
            "2022-01-03 2022-01-09",
            "2022-01-10 2022-01-16",
        ),
        (
            "week_of",
            ["2022-01-03", "2022-01-10"],
            {},
            "2022-01-03 2022-01-09",
            "2022-01-10 2022-01-16",
        ),
        (
            "date",
            ["2022-01-03", "2022-01-10"],
            {"dated": "start"},
            "2022-01-03 2022-01-09",
            "2022-01-10 2022-01-16",
        ),
        (
            "date",
            ["2022-01-03", "2022-01-06", "2022-01-10"],
            {},
            "2022-01-01 2022-01-03",
            "2022-01-07 2022-01-10",
        ),
        (
            "date",
            ["2022-01-03", "2022-01-06"],
            {"period": "day"},
            "2022-01-03 2022-01-03",
            "2022-01-06 2022-01-06",
        ),
        (
            "date",
            ["2020-01-01", "2020-02-01"],
            {},
            "2020-01-01 2020-01-31",
            "2020-02-01 2020-02-29",
        ),
        (
            "date",
            ["2022-03-31", "2022-06-30"],
            {},
            "2022-01-01 2022-03-31",
            "2022-04-01 2022-06-30",
        ),
        (
            "when",
            ["Nov 2021", "February 2022"],
            {},
            "2021-11-01 2021-11-30",
            "2022-02-01 2022-02-28",
        ),
        (
            "when",
            ["Dec-21", "Jan-22", "Feb-22"],
            {},
            "2021-12-01 2021-12-31",
            "2022-02-01 2022-02-28",
        ),
        ("when", ["2021-12", "2022-01"], {}, "2021-12-01 2021-12-31", "2022-01-01 2022-01-31"),
        ("when", ["2020-53", "2021-01"], {}, "2020-12-28 2021-01-03", "2021-01-04 2021-01-10"),
        (
            "when",
            ["2020-W53", "2021-W01"],
            {"weeks": "mmwr"},
            "2020-12-27 2021-01-02",
            "2021-01-03 2021-01-09",
        ),
        ("epiweek", ["201453", "201501"], {}, "2014-12-28 2015-01-03", "2015-01-04 2015-01-10"),
        ("week;year", ["53;2015", "1;2016"], {}, "2015-12-28 2016-01-03", "2016-01-04 2016-01-10"),
        (
            "Year;Month",
            ["2021;Dec", "2022;Jan"],
            {},
            "2021-12-01 2021-12-31",
            "2022-01-01 2022-01-31",
        ),
        (
            "day;month;year",
            ["1;2;2022", "2;2;2022"],
            {},
            "2022-02-01 2022-02-01",
            "2022-02-02 2022-02-02",
        ),
        ("year", ["1999", "2000"], {}, "1999-01-01 1999-12-31", "2000-01-01 2000-12-31"),
        (
            "day",
            ["0", "1", "3"],
            {"day_one": "2022-05-01"},
            "2022-04-30 2022-04-30",
            "2022-05-03 2022-05-03",
        ),
        (
            "week",
            ["1", "2"],
            {"day_one": "2022-05-01"},
            "2022-05-01 2022-05-07",
            "2022-05-08 2022-05-14",
        ),
        (
            "start;end",
            ["2022-01-01;2022-01-02", "2022-01-03;2022-01-09"],
            {},
            "2022-01-01 2022-01-02",
            "2022-01-03 2022-01-09",
        ),
        (
            "date",
            ["01/02/2022", "02/02/2022"],
            {"date_order": "dmy"},
            "2022-02-01 2022-02-01",
            "2022-02-02 2022-02-02",
        ),
        (
            "date",
            ["2022-03-12", "13/03/2022", "44634"],
            {},
            "2022-03-12 2022-03-12",
            "2022-03-14 2022-03-14",
        ),
    ],
)
def test_periods(header, cells, options, first, last):
    found = periods(header, cells, **options)
    assert (found[0], found[-1]) == (first, last)


def test_a_late_weekly_report_is_uneven_and_an_absent_one_is_missing():
    days = [date(2022, 1, 7) + timedelta(k) for k in (0, 7, 15, 21, 35, 42, 49)]
    cases = eb.read_cases(io.StringIO("date,n\n" + "".join(f"{day},1\n" for day in days)))
    assert ((cases.end - cases.start).astype(int) + 1).tolist() == [7, 7, 8, 6, 7, 7, 7, 7]
    assert repr(cases).endswith("1 missing")


@pytest.mark.slow
@given(st.dates(date(1900, 1, 1), date(2100, 1, 1)))
def test_weeks_agree_with_the_calendar(day):
    year, week, weekday = day.isocalendar()
    monday = day - timedelta(weekday - 1)
    assert periods("when", [f"{year}-W{week:02}"]) == [f"{monday} {monday + timedelta(6)}"]
    # An MMWR week belongs to the year of its Wednesday, and is numbered by that year's Wednesdays.
    wednesday = monday + timedelta(2)
    number = (wednesday.timetuple().tm_yday + 6) // 7
    found = periods("year;week", [f"{wednesday.year};{number}"], weeks="mmwr")
    assert found == [f"{monday - timedelta(1)} {monday + timedelta(5)}"]


def test_rows_that_are_filtered_out_still_settle_the_order():
    text = "date,place,n\n01/02/2022,a,1\n02/02/2022,a,1\n13/02/2022,b,1\n"
    assert str(eb.read_cases(io.StringIO(text), where={"place": "a"}).start[0]) == "2022-02-01"


@pytest.mark.parametrize(
    ("header", "cells", "message"),
    [
        (
            "date",
            [f"{day:02}/03/2022" for day in range(1, 13)],
            "date_order='dmy' or date_order='mdy'",
        ),
        ("date", ["22-03-14", "22-03-15"], "date_order='ymd'"),
        ("date", ["13/01/2022", "14/01/2022", "01/15/2022"], "line 4: expected a date"),
        ("date", ["2022-02-28", "2022-02-30"], "line 3: expected a date"),
        ("date", ["2022-02-27", "2022-O2-28", "2022-03-01"], "line 3: expected a date"),
        ("date", ["1 Mar", "2 Mar", "3 Mar"], "no year"),
        ("when", ["2022-01", "2022-02"], "a week or a month"),
        ("week", ["2014-52", "2014-53"], "weeks='mmwr'"),
        ("week", ["51", "52", "1", "2"], "new year"),
        ("date", ["2022-01-01", "2022-W05"], "mixes"),
        ("start;end", ["2022-01-01;2022-01-08", "2022-01-08;2022-01-15"], "overlaps"),
        ("onset;report", ["2022-01-01;2022-01-03", "2022-01-02;2022-01-05"], "date="),
    ],
)
def test_dates_that_need_the_user(header, cells, message):
    with pytest.raises(eb.EpibayesError, match=message):
        periods(header, cells)
