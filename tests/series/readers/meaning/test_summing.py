"""A sum adds each case once, and only cases."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT

import epibayes as eb
from epibayes.series.quality import data_warnings

CASES = ROOT / "tests" / "cases"
WEEKS = [f"2025-W{week:02}" for week in range(1, 13)]


def counts(rows, seed=0, level=30):
    rng = np.random.default_rng(seed)
    return rng.poisson(level * rng.uniform(0.3, 2, (rows, 1)), (rows, len(WEEKS))).astype(float)


def long(series, column="area"):
    wide = pd.DataFrame(series, pd.Index(WEEKS, name="week"))
    return wide.reset_index().melt("week", var_name=column, value_name="n").dropna()


def summed(table, **options):
    return eb.read_cases(table, count="n", sum=True, quiet=True, **options)


def test_two_levels_of_totals():
    assert eb.read_cases(CASES / "nested-totals.csv", sum=True).count.sum() == 1442


A, B, C, D, E = PARTS = counts(5)
NAMED = dict(zip("abcde", PARTS, strict=True))
ALL = PARTS.sum(axis=0)


@pytest.mark.parametrize(
    "totals",
    [
        {"Up": A + B, "Low": C + D + E, "Land": ALL},
        {"Up": A + B, "Low": C + D + E, "Total": ALL},
        {"Up total": A + B, "Low total": C + D + E, "Total": ALL},
        {"Up total": A + B, "Low total": C + D + E},
    ],
    ids=" ".join,
)
def test_whole_levels_of_totals_are_not_added(totals):
    cases = summed(long(NAMED | totals).sample(frac=1, random_state=0))
    assert cases.count.tolist() == ALL.tolist() and not data_warnings(cases)


@pytest.mark.parametrize(
    "totals",
    [
        {"Up": A + B, "Low": C + D + E},
        {"Up": A + B},
        {"Up": A + B, "Land": ALL},
        {"Up": A + B, "Total": ALL},
        {"Up total": A + B, "Low total": C + D + E, "Land": ALL},
    ],
    ids=" ".join,
)
def test_subtotals_stop_the_sum(totals):
    with pytest.raises(eb.EpibayesError, match=r"(?s)look like totals.*where={'area': VALUE}"):
        summed(long(NAMED | totals))


@pytest.mark.slow
@settings(max_examples=30)
@given(st.integers(0, 10**6), st.lists(st.integers(2, 9), min_size=1, max_size=8), st.booleans())
def test_a_hierarchy_gives_its_total_or_a_stop(seed, sizes, has_top):
    parts = counts(sum(sizes) + seed % 2, seed)
    regions = np.add.reduceat(parts[: sum(sizes)], np.cumsum(sizes) - sizes)
    rows = [*parts, *regions, *([parts.sum(axis=0)] if has_top else [])]
    try:
        found = summed(long({f"place {k}": row for k, row in enumerate(rows)})).count.tolist()
    except eb.EpibayesError as error:
        assert "where=" in str(error)
    else:
        assert found == parts.sum(axis=0).tolist()


@pytest.mark.slow
@settings(max_examples=30)
@given(st.integers(0, 10**6), st.integers(2, 40), st.sampled_from([0.3, 3, 30, 300]))
def test_independent_regions_are_all_added(seed, regions, level):
    parts = counts(regions, seed, level)
    cases = summed(long({f"place {k}": row for k, row in enumerate(parts)}))
    assert cases.count.tolist() == parts.sum(axis=0).tolist()


def test_two_breakdowns_of_the_same_cases_stop_the_sum():
    women = np.floor(ALL * 0.45)
    ages, sexes = long(NAMED, "group"), long({"F": women, "M": ALL - women}, "group")
    with pytest.raises(eb.EpibayesError, match="where="):
        summed(pd.concat([ages.assign(by="age"), sexes.assign(by="sex")]))


@pytest.mark.parametrize("crossed", [True, False])
def test_totals_in_two_columns(crossed):
    cells = {("young", "F"): A, ("young", "M"): B, ("old", "F"): C, ("old", "M"): D}
    margins = {("young", "Total"): A + B, ("old", "Total"): C + D, ("Total", "F"): A + C}
    margins |= {("Total", "M"): B + D, ("Total", "Total"): A + B + C + D}
    rows = (cells if crossed else {}) | margins
    table = pd.concat(long({age: n}, "age").assign(sex=sex) for (age, sex), n in rows.items())
    cases = summed(table)
    assert cases.count.tolist() == (A + B + C + D).tolist() and not data_warnings(cases)


def test_a_total_outlives_its_parts():
    cases = eb.read_cases(CASES / "total-outlives-parts.csv", sum=True)
    assert (len(cases), cases.count.sum()) == (12, 410)


@pytest.mark.parametrize("name", ["Total", "Land"])
@pytest.mark.parametrize("gone", ["abcde", "c"])
@pytest.mark.parametrize("weeks", [slice(4, None), slice(8), slice(5, 7)])
def test_the_total_stands_in_for_absent_parts(name, gone, weeks):
    series = {part: row.copy() for part, row in NAMED.items()}
    for part in gone:
        series[part][weeks] = np.nan
    assert summed(long(series | {name: ALL})).count.tolist() == ALL.tolist()


def test_the_total_stands_in_for_withheld_parts():
    table = long(NAMED | {"All": ALL}).astype(object)
    table.loc[3, "n"] = "<5"
    assert summed(table, na="<5").count.tolist() == ALL.tolist()


def test_a_total_that_comes_only_now_and_then_is_not_added():
    seldom = np.where(np.arange(12) % 4, np.nan, ALL)
    assert summed(long(NAMED | {"Total": seldom})).count.tolist() == ALL.tolist()


def test_parts_that_fall_short_of_their_total_get_a_warning():
    table = long(NAMED | {"Total": ALL + 5})
    with pytest.warns(
        eb.EpibayesWarning, match="60 less than their total.*where={'area': 'Total'}"
    ):
        summed(table)
    assert summed(table, where={"area": "Total"}).count.tolist() == (ALL + 5).tolist()


def test_total_as_the_kind_of_another_places_count_stops_the_sum():
    table = long({"a": 9 * A, "b": B})
    with pytest.raises(eb.EpibayesError, match="where="):
        summed(table.assign(definition=table["area"].map({"a": "Total", "b": "Confirmed"})))


def test_detections_tests_and_a_percentage():
    with pytest.raises(
        eb.EpibayesError, match=r"(?s)'indicator'.*where={'indicator': 'detections'}"
    ):
        eb.read_cases(CASES / "sum-of-unlike-measures.csv", sum=True)


@pytest.mark.parametrize(
    ("column", "labels"),
    [
        ("type", ["cases", "deaths"]),
        ("status", ["Confirmed", "Recovered", "Deaths"]),
        ("name", ["newCasesByPublishDate", "newAdmissions"]),
        ("key", ["new_cases", "total_cases"]),
        ("key", ["cases", "cumulative cases"]),
        ("Merkmal", ["Fälle", "Todesfälle"]),
        ("tipo", ["casos", "fallecidos", "pruebas"]),
        ("donnée", ["cas confirmés", "décès"]),
        ("soort", ["meldingen", "ziekenhuisopnames", "overleden"]),
        ("項目", ["陽性者数", "死亡者数"]),
        ("target", ["wk inc flu hosp", "wk inc flu death"]),
        ("metric", ["x1", "x2"]),
        ("type", ["new", "cumulative"]),
        ("type", ["admissions", "occupancy"]),
    ],
    ids=str,
)
def test_unlike_measures_stop_the_sum(column, labels):
    table = long(dict(zip(labels, PARTS, strict=False)), column)
    table = pd.concat([table.assign(area="north"), table.assign(area="south", n=table["n"] + 1)])
    with pytest.raises(eb.EpibayesError, match=f"unlike measures: '{column}'"):
        summed(table)
    assert summed(table, where={column: labels[0]}).count.tolist() == (2 * A + 1).tolist()


def test_fractions_beside_counts_stop_the_sum_in_any_language():
    with pytest.raises(eb.EpibayesError, match="unlike measures: 'mutató'"):
        summed(long({"esetek": A, "arány": (B / 7.3).round(1)}, "mutató"))


@pytest.mark.parametrize(
    ("column", "labels"),
    [
        ("age", ["0-4", "5-64", "65+"]),
        ("age", ["0", "1", "2"]),
        ("sex", ["F", "M", "unknown"]),
        ("county", ["Death Valley", "Cass", "Fall River", "Kent", "Essex"]),
        ("site", ["General Hospital", "Hospital ICU", "Care home"]),
        ("class", ["confirmed cases", "probable cases"]),
        ("outcome", ["died", "recovered", "unknown"]),
        ("variable", ["North", "South"]),
        ("indicator", ["influenza A detections", "influenza B detections"]),
    ],
    ids=str,
)
def test_like_counts_are_added_and_the_sum_names_their_column(column, labels):
    cases = summed(long(dict(zip(labels, PARTS, strict=False)), column))
    assert cases.count.tolist() == PARTS[: len(labels)].sum(axis=0).tolist()
    assert f"over {column!r}" in " ".join(cases.notes)


def test_a_sum_names_each_column_that_it_needs_and_no_other():
    table = pd.concat([long(NAMED).assign(sex=sex) for sex in "FM"])
    table = table.assign(code=table["area"].str.upper(), deaths=np.arange(len(table)))
    (note,) = [note for note in summed(table).notes if "rows are added" in note]
    assert [column for column in table if repr(column) in note] == ["area", "sex"]


def test_totals_with_blanks_in_two_columns_stop_the_sum():
    rows = {("Up", "a"): A, ("Up", "b"): B, ("Low", "c"): C, ("Low", "d"): D}
    rows |= {("Up", ""): A + B, ("Low", ""): C + D, ("", ""): A + B + C + D}
    table = pd.concat(long({at: n}, "district").assign(region=up) for (up, at), n in rows.items())
    with pytest.raises(eb.EpibayesError, match="where="):
        summed(table)


@pytest.mark.parametrize("name", ["Total", "Land"])
def test_parts_that_dwindle_beside_their_total(name):
    def parts(share):
        return {k: np.where(np.arange(12) < 5, n, np.floor(share * n)) for k, n in NAMED.items()}

    assert summed(long(parts(0) | {name: ALL})).count.tolist() == ALL.tolist()
    with pytest.warns(eb.EpibayesWarning, match=f"where={{'area': '{name}'}}"):
        summed(long(parts(0.5) | {name: ALL}))


@pytest.mark.parametrize(
    "name", ["Alle", "Tous âges", "Ogółem", "Both sexes", "合計", "00+", "TOTAL_NAT"]
)
def test_a_total_in_other_words(name):
    with pytest.warns(eb.EpibayesWarning, match="less than their total"):
        assert summed(long(NAMED | {name: ALL + 9})).count.tolist() == ALL.tolist()


@pytest.mark.parametrize("regions", [{}, {"Up": A + B + 1, "Low": C + D + E + 2}], ids=len)
@pytest.mark.parametrize("cumulative", [False, True])
def test_a_places_total_whose_parts_always_fall_short_stops_the_sum(cumulative, regions):
    series = NAMED | regions | {"Land": ALL + np.random.default_rng(1).poisson(0.06 * ALL)}
    table = long({name: n.cumsum() if cumulative else n for name, n in series.items()})
    with pytest.raises(eb.EpibayesError, match="'Land' look like totals"):
        summed(table, cumulative=cumulative)


@pytest.mark.slow
@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from([100, 10**4]), st.booleans())
def test_a_region_with_just_over_half_of_the_cases_is_added(seed, level, cumulative):
    parts = np.random.default_rng(seed).poisson(level * np.c_[[5.3, 2, 1.7, 1]], (4, len(WEEKS)))
    table = long(dict(zip("abcd", parts.cumsum(axis=1) if cumulative else parts, strict=True)))
    found = summed(table, cumulative=cumulative).count
    assert found.tolist() == parts.sum(axis=0)[int(cumulative) :].tolist()


def test_fixed_shares_of_one_curve_are_added():
    parts = np.round(np.c_[[0.53, 0.3, 0.17]] * ALL)
    found = summed(long(dict(zip("abc", parts, strict=True)))).count
    assert found.tolist() == parts.sum(axis=0).tolist()


def test_tests_beside_the_pathogens_that_they_found_stop_the_sum():
    with pytest.raises(eb.EpibayesError, match="unlike measures: 'type'"):
        summed(long({"influenza": A, "RSV": B, "Total specimens": 9 * ALL}, "type"))
    assert summed(long({"Eastleigh": A, "Test Valley": ALL})).count.tolist() == (A + ALL).tolist()


def test_a_total_whose_label_has_stray_marks():
    table = long(NAMED | {"Total": ALL})
    table.loc[table.index[-2:], "area"] = ["total.", "**Total**"]
    assert summed(table).count.tolist() == ALL.tolist()


def test_a_total_without_any_label_stops_the_sum():
    assert summed(long(NAMED).drop(columns="area")).count.tolist() == ALL.tolist()
    with pytest.raises(eb.EpibayesError, match="one row is the total"):
        summed(long(NAMED | {"Total": ALL}).drop(columns="area"))
