"""Reading line lists and event logs."""

import io
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epibayes as eb

NAN = np.nan
LIST = "infection,removal|"
LOG = "time,source,target|"


def read(text, **options):
    return eb.read_case_times(io.StringIO(text.replace("|", "\n")), quiet=True, **options)


def assert_times(found, expected):
    np.testing.assert_allclose(found.to_frame().select_dtypes("number"), expected, atol=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        LIST + "0.25,3.5|1.5,",
        "Infected;Recovered|0,25;3,5|1,5;n/a",
        "Outbreak on the ward||id,time of infection,removed|a,0.25,3.5|b,1.5,|Source: the ward",
        "```csv|" + LIST + "0.25,3.5|1.5,|```",
        LIST + "2022-03-01 06:00,2022-03-04 12:00|2022-03-02 12:00,",
        LIST + "3/21/2022 6:00 AM,3/24/2022 12:00 PM|3/22/2022 12:00 PM,",
        LIST + "2022-03-26T06:00+01:00,2022-03-29T13:00+02:00|2022-03-27T13:00+02:00,",
        LIST + "44621.25,44624.5|44622.5,",
        LIST + "1646114400,1646395200|1646222400,",
    ],
)
def test_spellings_of_the_same_times(text):
    assert_times(read(text), [[0.25, 3.5], [1.5, NAN]])


@pytest.mark.slow
@given(st.lists(st.tuples(st.integers(1, 10**5), st.integers(0, 10**4)), min_size=1, max_size=8))
def test_date_times_count_from_the_first_midnight(minutes):
    spans = np.cumsum(minutes, axis=1)
    stamps = [[datetime(2022, 1, 1) + timedelta(minutes=int(m)) for m in row] for row in spans]
    found = eb.read_case_times(pd.DataFrame(stamps, columns=["onset", "removal"]), quiet=True)
    assert_times(found, spans / 1440 - spans.min() // 1440)


@pytest.mark.parametrize("rows", ["0,3|1,4", "2022-03-01,2022-03-04|2022-03-02,2022-03-05"])
def test_dates_and_whole_numbers_stand_for_whole_days(rows):
    found = read(LIST + rows)
    assert ", 5 days" in repr(found)
    assert any("Whole days of infection and removal" in note for note in found.notes)


def test_columns_are_found_by_name_unless_one_is_named():
    text = "age,date_of_onset,date reported,recovered,onset delay|40,1.5,2.5,6.5,3|52,2.5,4.5,7.5,2"
    assert list(read(text).to_frame()) == ["onset", "report", "removal"]
    assert list(read(text, report="date reported").to_frame()) == ["report", "removal"]
    assert list(read(text, removal="none").to_frame()) == ["onset", "report"]


def test_the_end_hides_what_came_later():
    found = read(LIST + "0.5,3.5|1.5,9.5|6.5,7.5", end=5)
    assert_times(found, [[0.5, 3.5], [1.5, NAN]])
    assert "Left out as outside start= and end=: line 4." in found.notes


def test_the_start_moves_time_zero():
    assert_times(read(LIST + "2022-03-03,2022-03-04", start="2022-03-01"), [[2, 3]])
    assert_times(read(LOG + "0.5,S,I|2.5,I,R", start=1), [[1.5]])


def test_a_log_is_sorted_and_keeps_the_order_of_ties():
    found = read(LOG + "2.5,I,R|0.5,S,I|2.5,S,I|3.5,,S").to_frame().fillna("")
    assert list(found["source"]) == ["S", "I", "S", ""]


def test_what_is_printed_reads_back():
    found = read("flow,onset,removal|(initial),,2.5|infection,1.5,|infection,2.25,4.5").to_frame()
    pd.testing.assert_frame_equal(read(found.to_csv(index=False)).to_frame(), found)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (LIST + "0.5,3.5|0.5,4.5", "share their time with another (1)"),
        (LIST + "0.5,3.5|1.5,", "empty removal (1) are still infectious"),
        (LIST + "0.5,|1.5,", "removals are taken as not recorded"),
        (LIST + "44621,44624", "Excel's date numbers"),
        ("onset,report|2.5,1.5|3.5,4.5", "Reports before their onset (line 2)"),
    ],
)
def test_each_treatment_is_stated(text, note):
    assert note in " ".join(read(text).notes)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (LIST + "0.5,3.5|1.2,1.1", {}, r"line 3: the removal \(1.1\) is before the infection"),
        (LIST + "2022-03-02,2022-03-01", {}, "is before the infection"),
        ("infection,onset|2.5,1.5", {}, "the onset .* is before the infection"),
        (LIST + "2022-03-01,4|2022-03-02,6", {}, "line 2: expected a date under 'removal'"),
        (LIST + "1,3|2,5|2022-03-02,6", {}, "line 4: expected a number of days"),
        (LIST + "0.5,ongoing|1.2,3.3|1.4,2.2", {}, "'ongoing'.\n.*na='ongoing'"),
        (LIST + "0.5,inf|1.2,3.3", {}, "found 'inf'"),
        (LIST + "01/03/2022,04/03/2022", {}, "date_order="),
        (LIST + ",3.5|,4.1", {}, "no time under 'infection'"),
        (LIST + "0.5,1e7|1.2,3.3", {}, "at most 20,000"),
        (LIST + "0.5,3.5", {"end": "2022-03-01"}, "end= must be a number"),
        (LIST + "0.5,3.5", {"end": 0.2}, "no time between start= and end="),
        (LIST + "0.5,3.5|1.5,2.5", {"population": 1}, "Raise population="),
        (LIST + "0.5,3.5", {"initial": {"I": 0.5}}, "whole people"),
        (LIST + "0.5,3.5", {"onset": "infection", "report": "infection"}, "Name it once"),
        ("onset,symptoms|1.5,2.5", {}, "Choose with onset="),
        ("id,onset|1,1.5|1,2.5", {}, "line 3 repeats the id '1'"),
        ("run,onset|0,1.5|1,2.5", {}, "where={'run': '0'}"),
        ("date,cases|2022-03-01,3|2022-03-02,5", {}, r"header \(line 1\) has: date, cases"),
        ("date,infected,recovered|2022-03-01,3,0|2022-03-02,5,1", {}, "not per case"),
        (LOG + "0.5,S,I|,I,R", {}, "no time in line 3"),
        (LOG + "0.5,S,I|0.7,,", {}, "no source or target in line 3"),
    ],
)
def test_bad_tables_are_refused_with_a_remedy(text, options, message):
    with pytest.raises(eb.EpibayesError, match=message):
        read(text, **options)


@pytest.mark.parametrize("absent", ["n/a", "-"])
def test_a_first_row_without_a_time_is_not_taken_for_the_header(absent):
    with pytest.raises(eb.EpibayesError, match="line 2"):
        read(LOG + f"{absent},S,I|0.5,S,I|2.5,I,R|3.5,I,R")


def test_the_command_prints_a_log_for_the_events_method(command, tmp_path):
    (tmp_path / "log.csv").write_text((LOG + "2.5,I,R|0.5,S,I").replace("|", "\n"))
    printed = command("read", "log.csv", "--method", "events").stdout
    assert pd.read_csv(io.StringIO(printed))["time"].tolist() == [0.5, 2.5]
