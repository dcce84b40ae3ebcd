"""Week numbers, seasons and date numbers land on the right days, or the read stops."""

import io
from datetime import date, timedelta

import numpy as np
import openpyxl
import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st
from openpyxl.utils.datetime import CALENDAR_MAC_1904, to_excel
from support import ROOT

import epibayes as eb

pytestmark = pytest.mark.filterwarnings("ignore:The counts hardly ever fall")

CASES = ROOT / "tests" / "cases"
WAVE = [3, 5, 9, 14, 25, 38, 52, 61, 57, 44, 30, 19, 11, 6]
WINTER = [*range(46, 53), *range(1, 8)]


def text(header, rows):
    return io.StringIO("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")


def read(header, rows, **options):
    return eb.read_cases(text(header, rows), quiet=True, **options)


def numbered(cells):
    return [(cell, k) for k, cell in enumerate(cells)]


def weekly(first, weeks=4):
    return [date.fromisoformat(first) + timedelta(weeks=k) for k in range(weeks)]


def test_weeks_that_wrap_need_the_period():
    path = CASES / "week-numbers-as-days.csv"
    with pytest.raises(eb.EpibayesError, match="period='week'"):
        eb.read_cases(path, date="vecka")
    cases = eb.read_cases(path, date="vecka", period="week", day_one="2022-01-03")
    assert list(cases.count) == WAVE
    assert cases.start[0] == date.fromisocalendar(2022, 46, 1)
    assert cases.end[-1] == date.fromisocalendar(2023, 7, 7)


@pytest.mark.slow
@pytest.mark.parametrize("heading", ["hét", "неделя", "t", "Week"])
@pytest.mark.parametrize(
    "weeks",
    [
        WINTER,
        [51, 52, 53, 1, 2],
        [52, 1, 2],
        [*range(27, 53), *range(1, 27)],
        [*range(40, 54), *range(1, 53), *range(1, 9)],
    ],
)
@pytest.mark.parametrize("step", [1, -1])
def test_wrapped_weeks_under_any_heading(heading, weeks, step):
    rows = [(week, 3 * k) for k, week in enumerate(weeks)][::step]
    with pytest.raises(eb.EpibayesError, match=r"period='week'|rows for"):
        read(f"{heading},n", rows, date=heading)
    cases = read(f"{heading},n", rows, date=heading, period="week")
    assert list(cases.count) == list(range(0, 3 * len(weeks), 3))
    assert set((cases.end - cases.start).astype(int)) == {6}


def test_an_absent_week_at_new_year_is_missing():
    cases = read("x,n", numbered([50, 51, 2, 3]), date="x", period="week")
    np.testing.assert_array_equal(cases.count, [0, 1, np.nan, np.nan, 2, 3])


def test_weeks_with_gaps_or_a_named_system_are_no_days():
    with pytest.raises(eb.EpibayesError, match="period='week'"):
        read("x,n", numbered([45, 46, 47, 48, 1, 2, 3]), date="x")
    assert "3 weeks" in repr(read("x,n", numbered([40, 41, 42]), date="x", weeks="iso"))


def test_regions_share_one_run_of_weeks():
    own = {"a": WINTER[2:], "b": WINTER, "c": WINTER[8:]}
    rows = [(region, week, 1) for region, weeks in own.items() for week in weeks]
    options = {"date": "x", "period": "week"}
    assert list(read("at,x,n", rows, sum=True, **options).count) == [1] * 2 + [2] * 6 + [3] * 6
    found = eb.read_cases_by(text("at,x,n", rows), "at", **options)
    assert [len(cases.count) for cases in found.values()] == [12, 14, 6]
    assert len({cases.end[-1] for cases in found.values()}) == 1


@pytest.mark.parametrize("numbers", [[29, 30, 31, 1, 2], [10, 11, 12, 1, 2], [364, 365, 1, 2]])
def test_other_numbers_that_start_again_are_refused(numbers):
    with pytest.raises(eb.EpibayesError, match="start again"):
        read("day,n", numbered(numbers))


@pytest.mark.slow
@given(st.integers(0, 1000))
def test_shuffled_days_are_days(seed):
    days = np.random.default_rng(seed).permutation(52) + 1
    assert list(read("x,n", zip(days, days, strict=True), date="x").count) == list(range(1, 53))


def test_a_day_that_was_entered_late_is_no_new_year():
    days = [*range(2, 40), 1, *range(40, 53)]
    assert list(read("x,n", zip(days, days, strict=True), date="x").count) == list(range(1, 53))


def test_period_week_still_groups_days():
    assert list(read("x,n", numbered([7, 14, 21]), date="x", period="week").count) == [0, 1, 2]
    cases = read("x,ward", [(day, "a") for day in (3, 3, 9, 10, 16)], date="x", period="week")
    assert list(cases.count) == [3, 2]


def test_a_season_and_its_weeks():
    cases = eb.read_cases(CASES / "season-label.csv")
    assert list(cases.count) == WAVE
    assert cases.start[0] == date.fromisocalendar(2022, 46, 1)
    assert cases.end[-1] == date.fromisocalendar(2023, 7, 7)


SEASONS = [
    "{0}/{3:02}",
    "{0}-{3:02}",
    "{0}/{1}",
    "{2:02}/{3:02}",
    "Season {0}\u2013{1}",
    "{0}{3:02}",
]


@pytest.mark.slow
@given(
    st.integers(1995, 2030),
    st.sampled_from([21, 27, 35, 40]),
    st.integers(0, 19),
    st.integers(36, 130),
    st.sampled_from(SEASONS),
    st.sampled_from(["iso", "mmwr"]),
    st.sampled_from([1, -1]),
)
def test_seasons_agree_with_the_calendar(year, opening, skipped, length, form, system, step):
    first = date.fromisocalendar(year, opening, 1) + timedelta(weeks=skipped + 1)
    starts = [first + timedelta(7 * k - (system == "mmwr")) for k in range(length)]
    rows = []
    for k, start in enumerate(starts):
        middle = start + timedelta(3)  # a week belongs to the year of its fourth day
        week = (middle.timetuple().tm_yday + 6) // 7
        y = middle.year - (week < opening)
        rows.append((form.format(y, y + 1, y % 100, (y + 1) % 100), week, k))
    cases = read("season,week,n", rows[::step], weeks=system)
    assert cases.start.tolist() == starts
    assert list(cases.count) == list(range(length))


@pytest.mark.parametrize(
    ("header", "rows", "options", "first"),
    [
        ("Saison,KW,n", [("2022/23", week, 1) for week in sorted(WINTER)], {}, "2022-11-14"),
        ("winter,week,n", [("2011-12", week, 1) for week in (1, 2, 3)], {}, "2012-01-02"),
        ("year,week,n", [("2022/23", week, 1) for week in (41, 42)], {}, "2022-10-10"),
        ("season,epiweek,n", [("2014/15", week, 1) for week in (53, 1)], {}, "2014-12-28"),
        ("season,month,n", [("22/23", m, 1) for m in ("Nov", "Dec", "Jan")], {}, "2022-11-01"),
        ("season,year,week,n", [("2022/23", 2023, w, 1) for w in (1, 2)], {}, "2023-01-02"),
        (
            "season,date,n",
            [("2021/22", "2022-07-31", 1), ("2022/23", "2022-08-01", 1)],
            {},
            "2022-07-31",
        ),
        (
            "a,b,n",
            [(w, "2022/23", 1) for w in WINTER],
            {"date": ["a", "b"], "period": "week"},
            "2022-11-14",
        ),
    ],
)
def test_layouts_with_a_season(header, rows, options, first):
    cases = read(header, rows, **options)
    assert (str(cases.start[0]), len(cases.count)) == (first, len(rows))


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("season,hét,n", [("2022/23", week, 1) for week in WINTER], "holds seasons"),
        ("season,week,n", [("2022/23", week, 1) for week in ("", 51, 52)], "line 2"),
        ("season,week,n", [("2022/23", week, 1) for week in range(1, 53)], "which year"),
        ("season,week,n", [("2022/23", week, 1) for week in (52, 53, 1)], "weeks='mmwr'"),
    ],
)
def test_seasons_that_need_the_user(header, rows, message):
    with pytest.raises(eb.EpibayesError, match=message):
        read(header, rows, count="n", sum=True)


def test_a_year_that_does_not_turn_with_its_weeks_is_refused():
    rows = [(2022, week, n) for week, n in zip(WINTER, WAVE, strict=True)]
    with pytest.raises(eb.EpibayesError, match="weeks of 2022 in 'year' run from 46"):
        read("year,week,cases", rows)
    assert len(read("year,week,cases", sorted(rows))) == 52
    as_text = [(2022, week, 5) for week in sorted(range(5, 53), key=str)]
    assert len(read("year,week,cases", as_text)) == 48


def test_a_season_named_by_one_year_is_refused():
    with pytest.raises(eb.EpibayesError, match="2022/23"):
        read("season,week,n", [(2022, week, 1) for week in WINTER], date=["season", "week"])


@pytest.mark.parametrize(
    ("heading", "day", "options", "first"),
    [
        ("epiweek", "2023-10-01", {}, "2023-10-01"),
        ("MMWR Week", "2023-10-01", {}, "2023-10-01"),
        ("Epidemiological week", "2023-10-01", {}, "2023-10-01"),
        ("date", "2023-10-01", {"weeks": "mmwr"}, "2023-10-01"),
        ("date", "2023-10-02", {"weeks": "iso"}, "2023-10-02"),
        ("isoweek", "2023-10-02", {}, "2023-10-02"),
        ("epiweek", "2023-10-07", {}, "2023-10-01"),
        ("date", "2023-10-07", {"weeks": "mmwr"}, "2023-10-01"),
        ("epiweek", "2023-10-08", {"weeks": "iso"}, "2023-10-02"),
        ("isoweek", "2023-10-08", {}, "2023-10-02"),
        ("date", "2023-10-08", {}, "2023-10-02"),
        ("epiweek", "2023-10-08", {"dated": "end"}, "2023-10-02"),
        ("week ending", "2023-10-08", {"weeks": "mmwr"}, "2023-10-02"),
    ],
)
def test_which_day_of_its_week_a_date_is(heading, day, options, first):
    days = weekly(day)
    long = read(f"{heading},n", numbered(days), **options)
    wide = read(",".join(map(str, [heading, *days])), [("a", 0, 1, 2, 3)], **options)
    assert long.start.tolist() == wide.start.tolist() == weekly(first)


def test_a_line_list_by_epiweek():
    days = weekly("2023-10-01", 3)
    cases = read("epiweek,ward", [(day, "a") for day in [*days, days[1]]], period="week")
    assert (cases.start.tolist(), list(cases.count)) == (days, [1, 2, 1])


def test_date_numbers_of_an_unknown_program():
    path = CASES / "date-number-origin.csv"
    with pytest.raises(eb.EpibayesError, match=r"2025-04-06 in R \(day_one='1970-01-02'\)"):
        eb.read_cases(path)
    assert str(eb.read_cases(path, day_one="1970-01-02").start[0]) == "2025-04-01"


@pytest.mark.parametrize(
    ("zero", "per_day", "year"),
    [
        (date(1970, 1, 1), 1, 2025),
        (date(1970, 1, 1), 1, 1994),
        (date(1960, 1, 1), 1, 2025),
        (date(1960, 1, 1), 86_400_000, 2090),
        (date(1582, 10, 14), 86_400, 2025),
    ],
)
def test_the_offered_origin_gives_the_dates_in_every_reader(zero, per_day, year):
    days = [date(year, 4, day) for day in (1, 2, 3)]
    rows = numbered((day - zero).days * per_day for day in days)
    day_one = str(zero + timedelta(1))
    readers = {
        eb.read_cases: {"date": "onset date"},
        eb.read_states: {"date": "onset date", "confirmed": "n"},
        eb.read_case_times: {},
    }
    for reader, options in readers.items():
        with pytest.raises(eb.EpibayesError, match=f"day_one='{day_one}'"):
            reader(text("onset date,n", rows), **options)
        assert str(days[0]) in repr(reader(text("onset date,n", rows), **options, day_one=day_one))


def test_date_numbers_as_headings_weeks_and_strays():
    assert (
        str(read("at,20179,20180,20181", [("a", 1, 2, 3)], day_one="1970-01-02").end[0])
        == "2025-04-01"
    )
    cases = read("week_start,n", numbered([20179, 20186]), day_one="1970-01-02")
    assert cases.start.tolist() == weekly("2025-04-01", 2)
    assert len(read("date,n", numbered(["2025-03-31", 20179, "2025-04-02"])).count) == 3


def test_a_check_needs_no_origin():
    found = eb.check_table(text("date,a,b", [(20179, 1, 1), (20180, 1, 2)]), "a = b")
    assert list(found.breaks["date"]) == ["20180"]


def book_of_1904(kind, rows):
    rows = [[to_excel(v, CALENDAR_MAC_1904) if isinstance(v, date) else v for v in r] for r in rows]
    if kind == "xlsx":
        book = openpyxl.Workbook()
        book.epoch = CALENDAR_MAC_1904
        for row in rows:
            book.active.append(row)
    else:
        book = xlwt.Workbook()
        book.dates_1904, sheet = True, book.add_sheet("Data")
        for (r, c), value in np.ndenumerate(np.array(rows, dtype=object)):
            sheet.write(r, c, value)
    book.save(buffer := io.BytesIO())
    return io.BytesIO(buffer.getvalue())


@pytest.mark.parametrize("kind", ["xlsx", "xls"])
def test_unformatted_dates_of_1904_in_every_reader(kind):
    days = [date(2025, 4, day) for day in (1, 2, 3)]
    rows = [["onset", "n", "at", "issued"], *([day, 5, "a", days[-1]] for day in days)]
    options = {"date": "onset", "count": "n"}
    assert eb.read_cases(book_of_1904(kind, rows), **options).start.tolist() == days
    assert eb.read_cases_by(book_of_1904(kind, rows), "at", **options)["a"].start.tolist() == days
    known = eb.read_vintages(book_of_1904(kind, rows), as_of="issued", **options)
    assert known[days[-1]].start.tolist() == days
    assert "2025-04-01" in repr(
        eb.read_states(book_of_1904(kind, rows), date="onset", confirmed="n")
    )
    assert "from 2025-04-01" in repr(eb.read_case_times(book_of_1904(kind, rows)))
    assert eb.read_cases(book_of_1904(kind, [["at", *days], ["a", 1, 2, 3]])).start.tolist() == days
    rows[1][0], rows[3][0] = "2025-04-01", "2025-04-03"
    assert eb.read_cases(book_of_1904(kind, rows), **options).start.tolist() == days
