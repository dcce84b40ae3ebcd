"""Running totals that start again each year or season."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT

import epibayes as eb
from epibayes.series.quality import data_warnings

pytestmark = [
    pytest.mark.filterwarnings("ignore:Far more is reported"),
    pytest.mark.filterwarnings("ignore:Negative counts"),
    pytest.mark.filterwarnings("ignore:The counts hardly ever fall"),
]

CASES = ROOT / "tests" / "cases"


def to_date(days, opening, level=30, seed=0):
    """New cases, and the table of their totals since each `opening`, a date, in any year."""
    new = pd.Series(np.random.default_rng(seed).poisson(level, len(days)))
    season = days.year - (days.strftime("%m-%d") < opening)
    return new.tolist(), pd.DataFrame({"date": days, "total": new.groupby(season).cumsum()})


def read(table, **options):
    return eb.read_cases(table, cumulative=True, quiet=True, **options)


@pytest.mark.parametrize("negatives", ["missing", "take-back"])
def test_year_to_date(negatives):
    cases = read(CASES / "year-to-date.csv", negatives=negatives)
    assert (len(cases), cases.count.sum(), cases.count[11]) == (23, 675, 21)


def test_year_to_date_read_as_new_cases_gets_the_warning():
    with pytest.warns(eb.EpibayesWarning, match="cumulative=True"):
        eb.read_cases(CASES / "year-to-date.csv")


@pytest.mark.slow
@settings(max_examples=30)
@given(
    st.sampled_from(["D", "W-SUN", "W-SAT", "MS"]),
    st.sampled_from(["01-01", "04-01", "07-01", "09-01", "10-01"]),
    st.sampled_from([4, 30, 2000]),
    st.integers(0, 10**6),
)
def test_totals_of_a_year_or_season_give_back_the_new_cases(step, opening, level, seed):
    days = pd.date_range(f"2021-{opening}", periods=800, freq="D")
    new, table = to_date(pd.date_range(days[0], days[-1], freq=step), opening, level, seed)
    cases = read(table)
    assert cases.count.tolist() == new[1:] and "starts again" in " ".join(cases.notes)
    assert "cumulative=True" in " ".join(data_warnings(eb.read_cases(table, quiet=True)))


WEEKS = pd.date_range("2022-10-09", "2023-03-26", freq="W-SUN")


def test_a_restart_at_an_unusual_time_gets_a_warning():
    new, table = to_date(WEEKS, "02-15")
    with pytest.warns(eb.EpibayesWarning, match="no usual season"):
        assert read(table).count.tolist() == new[1:]


@pytest.mark.parametrize("week", [6, 12, 13])
@pytest.mark.parametrize("share", [0.2, 0.55])
def test_a_correction_is_no_restart(week, share):
    new, table = to_date(WEEKS, "10-01")
    table["total"] += 300
    removed = round(share * table["total"][week])
    table.loc[week:, "total"] -= removed
    new[week] -= removed
    assert read(table).count.tolist() == new[1:]


@pytest.mark.parametrize("typed", [0, 35, 9000])
def test_a_mistyped_total_is_no_restart(typed):
    _, table = to_date(WEEKS, "10-01")
    table.loc[12, "total"] = typed
    assert read(table).count.tolist() == np.diff(table["total"]).tolist()


@pytest.mark.parametrize("last", ["2021-08-04", "2021-12-31"])
@pytest.mark.parametrize("zeros", [1, 20])
def test_a_total_that_is_no_longer_filled_in_is_no_restart(last, zeros):
    totals = [*range(9000, 12000, 100), *[0] * zeros]
    days = pd.date_range(pd.Timestamp(last) - pd.Timedelta(days=29), periods=len(totals))
    with pytest.warns(eb.EpibayesWarning, match="Negative counts"):
        cases = read(pd.DataFrame({"date": days, "total": totals}))
    assert cases.count.tolist() == np.diff(totals).tolist()


def test_a_slip_in_an_outbreaks_first_days_is_no_restart():
    totals = [90, 210, 0, 450, 640, 860, 1100]
    table = pd.DataFrame({"date": pd.date_range("2022-10-03", periods=7), "total": totals})
    assert read(table).count.tolist() == np.diff(totals).tolist()


def test_what_the_old_year_gained_after_its_last_report_is_missing():
    new, table = to_date(WEEKS, "01-02")
    cases = read(table.drop([12, 13]))  # weeks 52 and 1
    np.testing.assert_array_equal(cases.count[10:13], [new[11], np.nan, new[13] + new[14]])
    assert (str(cases.start[12]), str(cases.end[12])) == ("2023-01-02", "2023-01-15")


def test_a_summer_without_reports_is_missing():
    days = pd.date_range("2022-10-09", "2024-01-28", freq="W-SUN")
    new, table = to_date(days, "10-02")
    summer = (days > "2023-05-21") & (days < "2023-10-08")
    expected = np.where(summer, np.nan, new)[1:]
    np.testing.assert_array_equal(read(table[~summer]).count, expected)


def test_a_january_almost_as_large_as_the_year_before():
    months = pd.date_range("2022-09-01", periods=7, freq="MS")
    table = pd.DataFrame({"date": months, "total": [50, 62, 100, 300, 260, 500, 600]})
    assert read(table).count.tolist() == [12, 38, 200, 260, 240, 100]
