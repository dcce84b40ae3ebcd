"""Messages about data name the arguments of whoever reads them, and the remedies work."""

import ast
import pickle
import re
from typing import get_type_hints

import pandas as pd
import pytest
from support import ROOT

import epibayes as eb
from epibayes.series.quality import data_warnings
from epibayes.series.readers.meaning.summing import RepeatedRowsError
from epibayes.series.readers.options import ReadOptions
from epibayes.spelling import spelled_for

DAYS = ["2022-03-01", "2022-03-02"]
TWO_TOWNS = {"date": DAYS * 2, "town": ["a b", "a b", "c", "c"], "n": [1, 2, 3, 4]}
REMEDIES = [
    (TWO_TOWNS, "where={'town': 'a b'}", "--where 'town=a b'"),
    (TWO_TOWNS, "sum=True", "--sum"),
    ({"date": ["01/02/22", "02/02/22"], "n": [1, 2]}, "date_order='dmy'", "--date-order dmy"),
    ({"date": DAYS, "n": ["1", "<5"]}, "na='<5'", "--na '<5'"),
    ({"date": DAYS, "n": ["1.250", "2.125"]}, "decimal=','", "--decimal ','"),
    ({"week": ["2014-52", "2014-53"], "n": [1, 2]}, "weeks='mmwr'", "--weeks mmwr"),
    ({"date": [20184, 20185], "n": [1, 2]}, "day_one='1970-01-02'", "--day-one 1970-01-02"),
]


@pytest.mark.parametrize(("columns", "in_python", "flag"), REMEDIES)
def test_a_remedy_can_be_pasted(columns, in_python, flag):
    table = pd.DataFrame(columns)
    with pytest.raises(eb.EpibayesError, match=re.escape(in_python)) as caught:
        eb.read_cases(table)
    assert "--" not in str(caught.value)
    name, _, value = in_python.partition("=")
    assert len(eb.read_cases(table, **{name: ast.literal_eval(value)})) == 2
    with spelled_for(command_line=True), pytest.raises(eb.EpibayesError, match=re.escape(flag)):
        eb.read_cases(table)


def test_repeated_rows_have_their_fault_apart_from_the_remedy():
    with pytest.raises(RepeatedRowsError) as caught:
        eb.read_cases(pd.DataFrame(TWO_TOWNS))
    sent = pickle.loads(pickle.dumps(caught.value))
    assert str(sent) == str(caught.value) and sent.fault.endswith("they differ in 'town'.")


def test_a_warning_of_the_read_has_a_streams_spelling():
    with spelled_for(command_line=True), pytest.warns(eb.EpibayesWarning, match="--merge gaps"):
        cases = eb.read_cases(ROOT / "tests" / "cases" / "reports-thin-out.csv")
    (warning,) = cases.warnings
    assert warning not in " ".join(cases.notes)
    sent = pickle.loads(pickle.dumps(cases))
    assert "--stream '...; merge=gaps'" in data_warnings(sent, of_stream=True)[0]


def test_the_options_that_are_passed_on_are_those_of_read_cases():
    own = get_type_hints(eb.read_cases)
    assert get_type_hints(ReadOptions) == {
        k: own[k] for k in own.keys() - {"source", "name", "return"}
    }
    with pytest.raises(eb.EpibayesError, match="Did you mean 'cumulative'"):
        eb.read_cases_by(pd.DataFrame(TWO_TOWNS), "town", cumulativ=True)


def test_the_notes_of_a_bundled_data_set_name_the_readers_arguments():
    assert "observe='incidence' reads" in " ".join(eb.dataset("delft").notes)
    assert "fixed={'gamma': 0.082} does" in " ".join(eb.dataset("suriname").notes)
    with spelled_for(command_line=True):
        assert "--to 2020-09-30 adds" in " ".join(eb.dataset("suriname").notes)
