"""Identities, their repair, the check command, and CSV that runs no formula."""

import csv
import io
import re
import subprocess
import sys

import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT

import epibayes as eb
from epibayes.cli.commands.check import check
from epibayes.series.readers.column_equations.checking import check_table
from epibayes.series.safe_csv import csv_lines

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*was not recomputed"),
    pytest.mark.filterwarnings("ignore:.*which no count can be"),
]

REPORTED = pd.read_csv(ROOT / "data" / "suriname_reported.csv", index_col="date")
CORRECTED = pd.read_csv(ROOT / "data" / "suriname_corrected.csv", index_col="date")


def run(*arguments):
    return CliRunner().invoke(check, list(map(str, arguments)), catch_exceptions=False)


def differences(one, other):
    return {
        (day, column, one.at[day, column], other.at[day, column])
        for day in one.index
        for column in one.columns
        if one.at[day, column] != other.at[day, column]
    }


@pytest.fixture
def table(tmp_path):
    """Writes a file with a row for each of these days of March."""

    def write(header, *rows, days=range(1, 29)):
        lines = [f"2022-03-{day:02},{row}" for day, row in zip(days, rows, strict=False)]
        (tmp_path / "t.csv").write_text("\n".join([f"date,{header}", *lines]), encoding="utf-8")
        return tmp_path / "t.csv"

    return write


def test_suriname_breaks_on_49_and_15_days():
    done, t = run("suriname-reported"), REPORTED
    breaks = pd.read_csv(io.StringIO(done.stdout))
    assert done.exit_code == 3
    for total, parts, days in [
        ("active", t.isolation + t.nursing_ward + t.intensive_care, 49),
        ("total_cases", t.total_recovered + t.total_deaths + t.active, 15),
    ]:
        found = breaks[breaks.identity.str.startswith(total)]
        expected = [[d, t[total][d], parts[d]] for d in t.index if t[total][d] != parts[d]]
        assert found[["date", "left", "right"]].to_numpy().tolist() == expected
        assert len(found) == days


def test_the_corrected_table_holds():
    done = run("suriname")
    assert (done.exit_code, done.stdout) == (0, "row,date,identity,left,right\n")


def test_repair_gives_the_corrected_table_but_for_the_documented_cell():
    done = run("suriname-reported", "--repair")
    repaired = pd.read_csv(io.StringIO(done.stdout), index_col="date")
    assert done.exit_code == 0
    assert differences(repaired, CORRECTED) == {("2020-08-01", "new_recovered", 43, 0)}
    manual = (ROOT / "docs" / "how-to" / "check-a-table.md").read_text()
    assert re.findall(r"(?m)^\| (2020\S+) \| `(\w+)` \| (\d+) \| (\d+)", manual) == [
        ("2020-08-01", "new_recovered", "43", "0")
    ]
    told = re.findall(r"Changed: (\S+), '(\w+)', from (\d+) to (\d+)", done.stderr)
    assert {(d, c, int(a), int(b)) for d, c, a, b in told} == differences(REPORTED, repaired)


@pytest.mark.parametrize("name", ["suriname", "suriname-reported"])
def test_suriname_is_ready_to_fit(name):
    cases, first = eb.dataset(name), CORRECTED.iloc[0]
    assert list(cases.count) == list(CORRECTED.active[1:31])
    assert cases.initial == {"I": first.active, "R": first.total_recovered + first.total_deaths}


@pytest.mark.slow
@given(st.lists(st.tuples(*[st.integers(0, 10**9)] * 3), min_size=2, max_size=12), st.data())
def test_repair_restores_a_spoilt_table_in_any_row_order(rows, data):
    truth = pd.DataFrame(rows, columns=["left today", "at home", "ICU+"])
    truth["ill"], truth["gone"] = truth["at home"] + truth["ICU+"], truth["left today"].cumsum()
    truth["all"] = truth["gone"] + truth["ill"]
    truth["date"] = pd.date_range("2022-02-25", periods=len(rows)).strftime("%Y-%m-%d")
    spoilt = truth.copy()
    cells = st.tuples(
        st.integers(1, len(rows) - 1), st.sampled_from(["left today", "at home", "gone"])
    )
    errors = data.draw(st.dictionaries(cells, st.integers(1, 50)))
    for cell, error in errors.items():
        spoilt.loc[cell] += error
    order = data.draw(st.permutations(range(len(rows))))
    identities = ["left today = gone - previous(gone)", "ill = at home + ICU+", "gone + ill = all"]
    found = check_table(spoilt.iloc[order], identities, repair=True, date="date")
    assert found.table[truth.columns].to_numpy().tolist() == truth.iloc[order].to_numpy().tolist()
    assert (len(found.changes), len(found.breaks)) == (len(errors), 0)


@pytest.mark.parametrize(
    ("header", "identity"),
    [
        ("all,0-64,65+", "all = 0-64 + 65+"),
        ("all,0-64,65+", "0-64=all-65+"),
        ("All Cases,at_home,ICU (n=3)", "all cases = At Home + icu (n=3)"),
        ("a + b,a,b", '"a + b" = "a" + "b"'),
        ("a,b,c", "b + c = a"),
        ("a,b,c", "b = 10 - c"),
    ],
)
def test_spellings_of_one_identity(table, header, identity):
    found = check_table(table(header, "10,7,3", "10,5,4"), identity, repair=True)
    assert found.table.iloc[:, 1:].to_numpy().tolist() == [[10, 7, 3], [10, 6, 4]]


@pytest.mark.parametrize(
    ("identities", "message"),
    [
        ([], "nothing to check"),
        (["a + c"], "needs one '='"),
        (["a = b = c"], "needs one '='"),
        (["a = b +"], "Cannot read"),
        (["a = 15-64 + b"], "Cannot read"),
        (["a = b + wart"], "Did you mean 'ward'"),
        (["a = __import__('os').getcwd()"], "no column"),
        (["a = b + b"], "twice"),
        (["a = b-c"], "two ways"),
        (["a = date"], "holds the dates"),
        (["a = ward"], "line 3: expected a count under 'ward'"),
        (["a = empty"], "not zero"),
        (["a = b", "c = b"], "both change 'b'"),
        (["a = b + c", "a = c + b"], "undo each other"),
        (["previous(a) = a + b"], "every later"),
    ],
)
def test_refusals(table, identities, message):
    path = table("a,b,c,b-c,ward,empty", "3,2,1,1,1,", "3,2,1,1,many,")
    with pytest.raises(eb.EpibayesError, match=message):
        check_table(path, identities, repair=True)


def test_a_missing_cell_is_neither_zero_nor_filled(table):
    path = table("a,b,c", "5,3,2", "5,3,", "5,NA,2")
    done = run(path, "--identity", "a = b + c", "--repair")
    assert done.exit_code == 0
    assert done.stdout.endswith("02,5,3,\n2022-03-03,5,,2\n")
    assert "a value is missing: 2 rows" in done.stderr


def test_decimals_add_up_and_one_in_billions_does_not(table):
    path = table("a,b,c", "0.3,0.1,0.2", "8000000001,8000000000,0")
    assert list(check_table(path, "a = b + c").breaks.row) == [3]


def test_a_negative_repair_is_flagged_and_not_made(table):
    done = run(table("a,b,c", "5,1,7", "5,1,2"), "--identity", "a = b + c", "--repair")
    assert done.exit_code == 3
    assert done.stdout == "date,a,b,c\n2022-03-01,5,1,7\n2022-03-02,5,3,2\n"
    assert "'b' would be -2" in done.stderr


def test_a_repair_that_makes_a_running_total_fall_is_flagged(table):
    path = table("all,Deaths,NewDeaths,ill", "9,5,1,4", "9,6,1,5", "9,7,1,2")
    found = check_table(path, "all = deaths + ill", repair=True)
    assert "'NewDeaths' would be -1" in found.warnings[0]
    assert list(found.breaks.date) == ["2022-03-02"]


def test_new_counts_that_are_not_the_growth_of_the_total_are_left(table):
    path = table("all,ill,new_ill,gone", "9,5,7,4", "9,6,7,2", "9,7,7,2")
    found = check_table(path, "all = ill + gone", repair=True)
    assert list(found.changes.column) == ["ill"]
    assert "'new_ill' was not recomputed" in found.warnings[0]


@pytest.mark.parametrize("days", [(1, 2, 4, 5), (1, 8, 22, 28)])
def test_there_is_no_previous_value_across_a_gap(table, days):
    path = table("new,total", "1,1", "2,3", "1,9", "1,11", days=days)
    assert list(check_table(path, "new = total - previous(total)").breaks.row) == [5]


def test_regions_are_checked_together_but_differenced_apart(table):
    path = table("region,a,b", "x,1,1", "y,1,2", "x,2,1", "y,3,2", days=(1, 1, 2, 2))
    assert list(check_table(path, "a = b").breaks.row) == [3, 4, 5]
    with pytest.raises(eb.EpibayesError, match="where="):
        check_table(path, "b = a - previous(a)")
    assert run(path, "--identity", "b = a - previous(a)", "--where", "region=y").exit_code == 0


def test_a_table_as_people_save_it(tmp_path):
    text = "Report\n\nDatum;code;a;b;c\n13-03-2022;007;1.200,5;1.000;200\n14-03-2022;007;900;890;10"
    (tmp_path / "t.csv").write_text(f"{text}\nTotal;;1;2;3\n", encoding="utf-16")
    done = run(tmp_path / "t.csv", "--identity", "a = b + c", "--repair")
    assert done.stdout.split()[1:] == [
        "13-03-2022,007,1200.5,1000.5,200",
        "14-03-2022,007,900,890,10",
    ]


def test_the_command_writes_no_formula(table):
    path = table("@a,b,=note", "-1,-1,=1+1", "2,3,-2+3")
    repaired = run(path, "--identity", "@a = b", "--repair").stdout
    assert repaired == "date,'@a,b,'=note\n2022-03-01,-1,-1,'=1+1\n2022-03-02,2,2,'-2+3\n"
    assert run(path, "--identity", "@a = b").stdout.endswith(",'@a = b,2,3\n")


def test_numbers_stay_numbers():
    row = [-3, -2.5, "-1e-3", "+4", "-", float("nan"), None, -0.0, "a-b", "-1,5"]
    assert list(csv_lines([row])) == ['-3,-2.5,-1e-3,+4,-,,,0,a-b,"-1,5"\n']


@given(st.lists(st.text("=+-@A( ,;\t\r\n\"'", max_size=8), min_size=2, max_size=4))
def test_no_cell_starts_a_formula_whatever_the_separator(row):
    (line,) = csv_lines([row])
    (cells,) = csv.reader(io.StringIO(line, newline=""))
    assert [cell.replace("'", "") for cell in cells] == [cell.replace("'", "") for cell in row]
    for cell in cells:
        for piece in re.split("[;\t\r\n]", cell):
            assert not piece.lstrip(' "').startswith(tuple("=+-@")) or set(cell) == {"-"}


@pytest.mark.slow
def test_help_loads_no_numerical_library():
    code = (
        "import sys; from epibayes.cli.commands.check import check;"
        "check.main(['--help'], standalone_mode=False);"
        "sys.exit(bool({'numpy', 'pandas'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0
