"""Regions: reading populations and matrices, and the kernels."""

import io
import math
import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from support import ROOT

from epibayes.errors import EpibayesError
from epibayes.simulation.spatial.places import read_places
from epibayes.simulation.spatial.regions import Regions

PEOPLE = {"a": 10, "b": 20, "c": 30}
MATRIX = [[1, 0.2, 0], [0.4, 0.5, 0.6], [0, 0.8, 0.9]]
FRAME = pd.DataFrame(MATRIX, list("abc"), list("abc"))
LINE = pd.DataFrame({"region": list("abc"), "population": [10, 20, 30], "x": [0, 1, 3], "y": 0})
PAIRS = "from,to,v\na,a,1\na,b,0.2\nb,a,0.4\nb,b,0.5\nb,c,0.6\nc,b,0.8\nc,c,0.9"


def source(value):
    return io.StringIO(value) if isinstance(value, str) and "\n" in value else value


def regions(populations=PEOPLE, **options):
    return Regions(source(populations), **{key: source(v) for key, v in options.items()})


@pytest.mark.parametrize(
    ("table", "names"),
    [
        ({"0363": 1200, "NA": 30}, ("0363", "NA")),
        ([1200, 30], ("1", "2")),
        (pd.Series([1200, 30]), ("1", "2")),
        (pd.Series([1200, 30], [7, 5]), ("7", "5")),
        (pd.DataFrame({"population": [1200, 30]}, ["p", "q"]), ("p", "q")),
        (pd.DataFrame({"population": [1200, 30]}, [7, 5]), ("7", "5")),
        ("province,region,population\nx,0363,1200\nx,NA,30", ("0363", "NA")),
        ("area,Population,age\n1.5,1200,0-4\n2,30,5+", ("0-4", "5+")),
        ("code,population\n363,1200\n503,30", ("363", "503")),
        ("Census\n\nregion;population\np;1.200\nq;30\nSource: a census", ("p", "q")),
        ('region,population,lat,lon\np,"1,200",,\nq,30,52,4', ("p", "q")),
    ],
)
def test_populations_in_every_form(table, names):
    found = regions(table)
    assert (found.names, found.populations.tolist(), len(found)) == (names, [1200, 30], 2)
    assert found.populations.dtype == float


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "no regions"),
        (1000, "population of each region"),
        ({"a": 0}, "population of 'a' is 0"),
        ([5, math.inf], "population of '2' is inf"),
        ({1: 5, "1": 6}, "'1' is there twice"),
        (pd.Series([5, 6], ["a", None]), "keep_default_na"),
        ("region,people\na,5", "no column 'population'"),
        ("region,population\na,5\nb,", "line 3: the population of 'b' is ''"),
        ("region,population\na,104,426", "more cells than the header"),
        ("region,population,note\na,104,426,", "more cells than the header"),
        ("region,population\na,104.426", "cannot tell whether 104.426"),
        ("region,population\na,5\nb,6\nAll ages,11", "looks like a total"),
    ],
)
def test_bad_populations_are_refused(table, message):
    with pytest.raises(EpibayesError, match=message):
        regions(table)


@pytest.mark.parametrize(
    "matrix",
    [
        MATRIX,
        sparse.coo_matrix(MATRIX),
        pd.DataFrame(MATRIX),
        FRAME.loc[list("cab"), list("bca")],
        FRAME.loc[list("cab"), list("bca")].reset_index(),
        FRAME.loc[list("cab"), list("cab")].reset_index(drop=True),
        FRAME.astype(object),
        pd.read_csv(io.StringIO(PAIRS)),
        PAIRS,
        PAIRS + "\na,c,0",
        "to,v,from\na,1,a\nb,.2,a\na,.4,b\nb,.5,b\nc,.6,b\nb,.8,c\nc,.9,c",
        "1,0.2,0\n0.4,0.5,0.6\n0,0.8,0.9",
        "Contacts\n;b;C;a\nc;0,8;0,9;0\na;0,2;0;1\nb;0,5;0,6;0,4",
        "b,c,a\nc,.8,.9,0\na,.2,0,1\nb,.5,.6,.4",
        "c,a,b\n.9,0,.8\n0,1,.2\n.6,.4,.5",
        "c,.9,0,.8\na,0,1,.2\nb,.6,.4,.5",
    ],
    ids=lambda matrix: type(matrix).__name__,
)
def test_a_matrix_in_every_form(matrix):
    found = regions(contacts=matrix).contacts
    assert isinstance(found, sparse.csr_array)
    assert found.toarray().tolist() == MATRIX
    assert found.indices.tolist() == [0, 1, 0, 1, 2, 1, 2]


@pytest.mark.slow
def test_names_that_look_like_something_else(tmp_path):
    for names in (["2", "1"], ["NA", "0363"], ["TO", "MI"]):
        frame = pd.DataFrame([[4, 3], [2, 1.125]], pd.Index(names, name="from"), names)
        frame.to_csv(tmp_path / "m.csv")
        frame.to_excel(tmp_path / "m.xlsx")
        for matrix in (frame, str(tmp_path / "m.csv"), tmp_path / "m.xlsx"):
            found = regions(dict.fromkeys(names[::-1], 5), contacts=matrix)
            assert found.contacts.toarray().tolist() == [[1.125, 2], [3, 4]]


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.eye(2), "is 2 x 2, for 3 regions"),
        ([[1, 0, 0], [1], [1]], "differ in length"),
        ([[1, 0, 0], [0, 1, -2], [0, 0, 1]], "from 'b' to 'c' is -2"),
        ([[1, 0, 0], [0, 1, None], [0, 0, 1]], "from 'b' to 'c' is None"),
        (np.ma.masked_equal(MATRIX, 0.6), "from 'b' to 'c' is nan"),
        (FRAME.replace(0.4, np.nan), "from 'b' to 'a' is nan"),
        (FRAME.rename(columns={"c": "cc"}), "'cc' in its columns is not a region"),
        (FRAME.drop("b"), "'b' is missing from its rows"),
        (FRAME.rename_axis("to"), "Transpose"),
        ("0.1", "the one number"),
        ("1,0\n0,1", "2 rows of up to 2 cells, for 3 regions"),
        (",a,b,c\nc,1,0,\na,1,0,0\nb,1,0,0", "line 2, the cell from 'c' to 'c' is empty"),
        (",a,b,b\na,1,0,0\nb,1,0,0\nc,1,0,0", "'b' is repeated in the header"),
        (",a,b\na,1,0\nb,1,0", "'c' is missing"),
        (",a,b,c\na,0,5,0,0\nb,1,0,0\nc,1,0,0", "line 2 has 4 values"),
        ("1.125;0;0\n0;1;0\n0;0;1", "cannot tell whether 1.125"),
        (PAIRS + "\nb,a,1", "line 9 repeats the pair from 'b' to 'a' of line 4"),
        (PAIRS + "\na,c,", "from 'a' to 'c' is empty"),
        (PAIRS + "\na,d,1", "'d' in the stream, line 9 is not a region"),
        ("from,to,v,w\na,b,1,2", "has three"),
        ("gravty(0.1)", "Did you mean 'gravity'"),
        ("gravity", "between brackets"),
        ("gravity(0,05)", "decimals take a point"),
        ("gravity(1/20)", "must be a number"),
        ("gravity(0.1, scale=2)", "Unknown option"),
        ("gravity(0.1, nearest=1.5)", "whole number"),
        ("power-law(0.1)", "needs a scale"),
        ("gravity(0.1)", "how far apart"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_bad_matrix_is_refused(matrix, message):
    with pytest.raises(EpibayesError, match=message):
        regions(contacts=matrix)


def test_a_header_of_numbers_is_not_read_as_values():
    with pytest.raises(EpibayesError, match="lacks a row"):
        regions([5, 5, 5], contacts="1,2,3\n1,0,0\n0,1,0")


def test_commuting():
    leaving = sparse.csr_array(MATRIX)
    found = regions(leaving=leaving, returning=np.arange(9).reshape(3, 3), moving="S, E")
    assert found.leaving.toarray().tolist() == [[0, 0.2, 0], [0.4, 0, 0.6], [0, 0.8, 0]]
    assert found.returning.data.tolist() == [1, 3, 5, 7]
    assert found.returning.indices.tolist() == found.leaving.indices.tolist() == [1, 0, 2, 1]
    assert (found.moving, found.contacts, found.migration) == (("S", "E"), None, None)
    assert repr(found) == "<Regions: 3 (a, b, c), 60 people, commuting>"
    assert leaving.toarray().tolist() == MATRIX
    assert regions(leaving=MATRIX, returning="2").returning.data.tolist() == [2] * 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"leaving": MATRIX}, "returning=2"),
        ({"returning": 2}, "nobody leaves"),
        ({"leaving": MATRIX, "returning": 2, "migration": MATRIX}, "not both"),
        ({"leaving": MATRIX, "returning": 0}, "is 0, not above 0"),
        ({"leaving": MATRIX, "returning": np.triu(MATRIX)}, "is 0 in row 'b', column 'a'"),
        ({"leaving": MATRIX, "returning": "gravity(1)"}, "not a kernel"),
        ({"leaving": FRAME * 100, "returning": 2}, "head count"),
        ({"migration": "from,to,people\na,b,3"}, "head count"),
        ({"migration": "gravity(500)"}, "head count"),
        ({"distances": MATRIX}, "Only a kernel"),
        ({"contacts": "gravity(.1)", "distances": "from,to,km\na,b,1\nb,c,1"}, "'a' and 'c'"),
        ({"contacts": "radiation(.1)", "distances": np.triu(np.ones((3, 3)))}, "both halves"),
        ({"contacts": "gravity(.1)", "distances": np.zeros((3, 3))}, "at distance 0"),
    ],
)
def test_bad_movement_is_refused(options, message):
    with pytest.raises(EpibayesError, match=message):
        regions(LINE, **options)


@pytest.mark.parametrize(
    ("kernel", "weights"),
    [
        ("gravity(0.1)", [[0, 20, 30 / 9], [10, 0, 30 / 4], [10 / 9, 5, 0]]),
        ("gravity(0.1, nearest=1)", [[0, 20, 0], [10, 0, 0], [0, 5, 0]]),
        (
            "gravity(0.1, origin=2, destination=0, distance=1)",
            [[0, 10, 10 / 3], [20, 0, 10], [10, 15, 0]],
        ),
        ("radiation(0.1)", [[0, 2 / 3, 1 / 6], [1 / 3, 0, 1 / 3], [1 / 10, 2 / 5, 0]]),
        ("power-law(0.1, scale=2, exponent=1)", [[0, 2 / 3, 0.4], [2 / 3, 0, 0.5], [0.4, 0.5, 0]]),
    ],
)
def test_kernels_against_worked_values(kernel, weights):
    rates = np.array(weights) * 0.1 * 60 / (np.sum(weights, axis=1) @ [10, 20, 30])
    found = regions(LINE, contacts=kernel, migration=kernel)
    assert found.migration.toarray() == pytest.approx(rates)
    assert found.contacts.toarray() == pytest.approx(rates + np.diag(1 - rates.sum(axis=1)))
    listed = regions(migration=kernel, distances="from,to,km\na,b,1\nc,a,3\nb,c,2")
    assert listed.migration.toarray() == pytest.approx(rates)


def test_the_share_that_a_refusal_offers_is_the_largest():
    # By the weights above, a's share is 1.8261 times the mean: 1 / 1.8261 = 0.5476.
    with pytest.raises(EpibayesError, match=r"people of 'a'(?s:.*)to 0\.547 or less"):
        regions(LINE, contacts="gravity(0.548)")
    assert regions(LINE, contacts="gravity(0.547)").contacts[0, 0] == pytest.approx(0.00113, 0.01)


def test_great_circles():
    table = "region;population;lat;lon\na;1;0;180\nb;1;90;0\nc;1;0;-180\nd;1;0;0\ne;1;0;179,000"
    found = read_places(io.StringIO(table)).distances()(np.array([0]))[0]
    assert found == pytest.approx([0, 10007.557, 0, 20015.114, 111.19508], abs=0, rel=1e-6)
    with pytest.raises(EpibayesError, match="latitude of 'b' is '95'"):
        regions(table.replace("90", "95"), contacts="radiation(0.1)")


# On a small lattice, ties and shared points are the rule.
TOWNS = st.lists(
    st.tuples(st.integers(1, 10**6), st.integers(0, 3), st.integers(0, 3)), min_size=2, max_size=7
)


def on_a_map(towns):
    return pd.DataFrame(
        [(m, 0.7 + x / 10, y / 10) for m, x, y in towns], columns=["population", "x", "y"]
    )


@given(TOWNS)
@pytest.mark.slow
def test_radiation_against_plain_loops(towns):
    expected = np.zeros((len(towns), len(towns)))
    for i, (m, x, y) in enumerate(towns):
        others = {
            j: (n, (x - u) ** 2 + (y - v) ** 2) for j, (n, u, v) in enumerate(towns) if j != i
        }
        for j, (n, apart) in others.items():
            s = sum(size for size, d in others.values() if d < apart)
            ring = sum(size for size, d in others.values() if d == apart)
            expected[i, j] = m * n / ((m + s) * (m + ring + s))
    expected *= 0.1 / np.average(expected.sum(axis=1), weights=[town[0] for town in towns])
    found = Regions(on_a_map(towns), migration="radiation(0.1)").migration
    np.testing.assert_allclose(found.toarray(), expected, rtol=1e-9)


@settings(max_examples=30)
@given(TOWNS, st.sampled_from(["radiation(0.1, nearest=2)", "power-law(0.1, scale=1, nearest=1)"]))
@pytest.mark.slow
def test_the_order_of_regions_does_not_matter(towns, kernel):
    forward = Regions(on_a_map(towns), migration=kernel).migration.toarray()
    backward = Regions(on_a_map(towns[::-1]), migration=kernel).migration.toarray()
    np.testing.assert_allclose(forward, backward[::-1, ::-1], rtol=1e-9)


def test_a_kernel_is_the_same_in_every_block_of_rows():
    rng = np.random.default_rng(1)
    people, x = rng.integers(100, 10_000, 800), rng.random(800)
    table = pd.DataFrame({"population": people, "x": x, "y": 0})
    found = Regions(table, migration="gravity(0.01, nearest=3)").migration
    weights = people / (np.subtract.outer(x, x) ** 2 + np.diag(np.full(800, np.inf)))
    weights[weights < np.sort(weights)[:, [-3]]] = 0
    weights *= 0.01 / np.average(weights.sum(axis=1), weights=people)
    np.testing.assert_allclose(found.toarray(), weights, rtol=1e-9)


@pytest.mark.slow
def test_ten_thousand_regions_stay_sparse():
    n = 10_000
    ring = "from,to,rate\n" + "".join(f"{k},{k % n + 1},0.1\n" for k in range(1, n + 1))
    tracemalloc.start()
    try:
        found = regions(
            [100] * n, leaving=ring, returning=sparse.eye(n, k=1) + sparse.eye(n, k=1 - n)
        )
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (found.returning.nnz, found.leaving[n - 1, 0]) == (n, 0.1)
    assert peak < n * n / 2  # a dense square, even of booleans, is twice this

    table = pd.DataFrame({"population": 100, "x": np.arange(n), "y": 0})
    with pytest.raises(EpibayesError, match="nearest=20"):
        Regions(table, contacts="gravity(0.1)")
    with pytest.raises(EpibayesError, match="from,to,value"):
        regions([100] * n, contacts="1," * (n - 1) + "1\n")


def test_the_manual_gives_the_values_that_it_shows():
    manual = (ROOT / "docs" / "how-to" / "couple-regions.md").read_text()
    towns, square, pairs = re.findall(r"```csv\n(.*?)```", manual, re.DOTALL)[:3]
    for matrix in (square, pairs):
        found = regions(towns, leaving=matrix, returning=2)
        assert found.leaving.toarray().tolist() == [[0, 0.2, 0.01], [0.04, 0, 0], [0, 0.1, 0]]


def test_naming_who_travels_needs_travel():
    with pytest.raises(EpibayesError, match="there is no travel"):
        Regions([5, 5], moving="S")
