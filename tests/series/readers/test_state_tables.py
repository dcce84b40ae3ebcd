"""Tables of running totals."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epibayes as eb

COLUMNS = {"confirmed": "c", "recovered": "r", "deaths": "d"}


def read(c, r=None, d=None, **options):
    frame = pd.DataFrame({"date": pd.date_range("2024-03-01", periods=len(c)), "c": c})
    frame = frame.assign(r=0 if r is None else r, d=0 if d is None else d)
    return eb.read_states(frame, **COLUMNS, **{"population": 1000} | options, quiet=True)


@pytest.mark.slow
@given(st.lists(st.tuples(*[st.integers(0, 9)] * 3), min_size=2, max_size=30))
def test_the_states_hold_everyone(moves):
    ill, recovered, deaths = np.cumsum(moves, axis=0).T
    frame = read(ill + recovered + deaths, recovered, deaths).to_frame()
    assert frame["I"].tolist() == ill.tolist()
    assert frame["R"].tolist() == (recovered + deaths).tolist()
    assert (frame[["S", "I", "R"]].sum(axis=1) == 1000).all()


def test_the_first_row_of_the_window_is_the_starting_state():
    table = read([5, 8, 12, 20, 31], [0, 1, 2, 4, 7], start="2024-03-02", end="2024-03-04")
    assert table.dates.astype(str).tolist() == ["2024-03-02", "2024-03-03", "2024-03-04"]
    assert table.active.tolist() == [7, 10, 16]


def test_suriname_brings_its_own_columns():
    table = eb.read_states("suriname", quiet=True)
    assert (len(table), table.active[0], table.population) == (31, 573, 590_100)
    assert table.active[1:].tolist() == eb.dataset("suriname").count.tolist()


def test_an_empty_cell_is_missing_unless_asked_otherwise():
    assert np.isnan(read([5, None, 12]).confirmed[1])
    assert read([5, None, 12], missing="zero").confirmed.tolist() == [5, 5, 12]


def test_a_small_fall_warns_and_can_be_taken_back():
    with pytest.warns(eb.EpibayesWarning, match="confirmed total falls on 2024-03-03"):
        assert read([50, 60, 57, 70]).confirmed.tolist() == [50, 60, 57, 70]
    mended = read([50, 60, 57, 70], negatives="take-back").confirmed
    assert np.all(np.diff(mended) >= 0)
    assert mended[2:].tolist() == [57, 70]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (([100, 200, 300], [50, 90, 0]), "recovered total .* falls from 90 to 0 on 2024-03-03"),
        (([10, 12, 14], [5, 9, 15]), "2024-03-03, more have recovered or died"),
        (([900, 1001],), "more are confirmed than there are people"),
        (([3],), "two"),
        (([3, 5], [np.nan] * 2), "column of recovered= has no numbers"),
    ],
)
def test_totals_that_cannot_be(columns, message):
    with pytest.raises(eb.EpibayesError, match=message):
        read(*columns)


def test_a_column_cannot_be_two_totals():
    with pytest.raises(eb.EpibayesError, match="a column each"):
        eb.read_states("suriname", confirmed="total_cases", recovered="total_cases")
