"""Row names, rows of units, cases without a date, very wide tables, and publishers' recipes."""

import io
import re
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest
from support import ROOT

import epibayes as eb
from epibayes.series.readers.layout.tables import open_table

CASES = ROOT / "tests" / "cases"
COUNTS = [3, 9, 5, 4]
DAYS = [f"2025-04-0{day}" for day in (1, 2, 3, 4)]


def file(*lines):
    return io.StringIO("\n".join(lines) + "\n")


def warned(reader, source, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", eb.EpibayesWarning)
        found = reader(source, **options)
    return found, " ".join(str(w.message) for w in caught if w.category is eb.EpibayesWarning)


def test_the_default_of_write_table():
    cases = eb.read_cases(CASES / "r-write-table.txt")
    assert (len(cases.count), cases.count.sum(), str(cases.start[0])) == (10, 308, DAYS[0])


@pytest.mark.parametrize("separator", [" ", "\t", ",", ";", "|"])
@pytest.mark.parametrize("quote", ['"', ""])
@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("'date' 'n'", [f"'{k + 11}' {DAYS[k]} {n}" for k, n in enumerate(COUNTS)]),
        ("'n' 'Meldung'", [f"'{k + 1}' {n} {DAYS[k]}" for k, n in enumerate(COUNTS)]),
        ("'day' 'n'", [f"'{k + 1}' {k} {n}" for k, n in enumerate(COUNTS)]),
        ("'year' 'week' 'n'", [f"'{k + 1}' 2024 {k + 5} {n}" for k, n in enumerate(COUNTS)]),
        (" ".join(f"'{day}'" for day in DAYS), ["'Delft' 3 9 5 4"]),
    ],
)
def test_row_names_with_any_separator(separator, quote, header, rows):
    lines = [line.replace(" ", separator).replace("'", quote) for line in (header, *rows)]
    assert list(eb.read_cases(file(*lines)).count) == COUNTS


def test_row_names_that_are_dates_or_beside_a_filter():
    rows = [f'"{day}" {n}' for day, n in zip(DAYS, COUNTS, strict=True)]
    assert list(eb.read_cases(file('"cases"', *rows)).count) == COUNTS
    rows = [f"{day}\t{n}\t1" for day, n in zip(DAYS, COUNTS, strict=True)]
    assert list(eb.read_cases(file("cases\tdeaths", *rows), count="cases").count) == COUNTS
    rows = [f'"{k}"\t"{"ab"[k % 2]} c"\t{DAYS[k // 2]}\t{k}' for k in range(8)]
    cases = eb.read_cases(file('"at"\t"date"\t"n"', *rows), where={"at": "b c"})
    assert list(cases.count) == [1, 3, 5, 7]


@pytest.mark.parametrize(
    "lines",
    [
        ["date,n", *(f"{day},1,200" for day in DAYS)],
        ["Meldung,cases", *(f"{day},1,200" for day in DAYS)],
        ["day,n", "1,1,200", "2,1,350", "3,2,100", "4,2,050"],
        ["id,date,n", *(f"{k},{day},1,200" for k, day in enumerate(DAYS))],
        ['"date","n"', *(f'"{day}",5,7' for day in DAYS)],
    ],
)
def test_a_cell_too_many_is_no_row_name(lines):
    with pytest.raises(eb.EpibayesError, match="more cells than the header"):
        eb.read_cases(file(*lines))


def test_a_row_of_dashes_is_no_case():
    assert len(eb.read_case_times(CASES / "units-row.csv")) == 16
    table = pd.read_csv(CASES / "units-row.csv", dtype=str).assign(source="ward")
    assert len(eb.read_case_times(table)) == 16


DESCRIPTIONS = [
    [",,,-"],
    ["east/west,,,Anzahl"],
    [",,,Personen"],
    ["text,yyyy-mm-dd,yyyy-mm-dd,persons"],
    ["-,TT.MM.JJJJ,TT.MM.JJJJ,1"],
    [",(date),(date),[per 100 people]"],
    ["#adm1+name,#date+onset,#date+end,#affected+infected"],
    ["Name of the ward,First day of illness,Day of discharge,People who fell ill"],
    ["Afdeling,Eerste ziektedag,Dag van ontslag,Aantal mensen", "string,date,date,integer"],
]


@pytest.mark.slow
@pytest.mark.parametrize("described", DESCRIPTIONS)
def test_descriptions_are_no_data_in_any_reader(described):
    rows = [f"east,{day},2025-04-09,{n}" for day, n in zip(DAYS, COUNTS, strict=True)]
    lines = ["ward,onset,removal,n", *described, *rows]
    times, warning = warned(eb.read_case_times, file(*lines))
    assert (times.to_frame().shape, warning) == ((4, 2), "")
    for source in (file(*lines), pd.read_csv(file(*lines))):
        assert list(eb.read_cases(source, date="onset").count) == COUNTS
    listed, warning = warned(eb.read_cases, file(*lines), date="onset", line_list=True)
    assert (listed.count.sum(), warning) == (4, "")
    assert list(eb.read_cases_by(file(*lines), "ward", date="onset")) == ["east"]
    assert len(eb.check_table(file(*lines), "n = 3", date="onset").table) == 4
    known = eb.read_vintages(file(*lines), as_of="removal", date="onset")
    assert [list(cases.count) for cases in known.values()] == [COUNTS]


def test_units_in_a_log_and_a_wide_table():
    log = file("time,source,target", "days,compartment,compartment", "0.5,S,I", "2.5,I,R")
    assert len(eb.read_case_times(log)) == 2
    wide = file(f"at,{','.join(DAYS)}", ",cases,cases,cases,cases", "a,3,9,5,4")
    assert list(eb.read_cases(wide).count) == COUNTS


def test_a_withheld_first_region_is_no_row_of_units():
    wide = file(f"at,{DAYS[0]},{DAYS[1]}", "a,withheld,withheld", "b,3,9", "c,3,9")
    with pytest.raises(eb.EpibayesError, match="withheld"):
        eb.read_cases(wide, sum=True)


def test_a_third_of_the_cases_have_no_date():
    path = CASES / "undated-cases-as-notes.csv"
    cases, warning = warned(eb.read_cases, path, line_list=True, date="onset")
    assert cases.count.sum() == 49
    assert "25 of 74 cases (34%) have no date" in warning and "date=" in warning
    assert "25 of 74" in warned(eb.read_case_times, path, na="no symptoms")[1]


@pytest.mark.parametrize("blank", ["", "NA", "#N/A", "unbekannt", "did not have any symptoms"])
@pytest.mark.parametrize("at", [0, 2, 4])
def test_an_undated_case_anywhere(blank, at):
    rows = [f"C{k},{day},2025-04-09" for k, day in enumerate(DAYS)]
    rows.insert(at, f"C9,{blank},2025-04-09")
    lines = ["id,onset,report", *rows, "Source: the ward", "* onset as the patient recalls it"]
    warning = warned(eb.read_cases, file(*lines), line_list=True, date="onset")[1]
    assert "1 of 5 cases" in warning and "date='report'" in warning
    assert "1 of 5 cases" in warned(eb.read_case_times, file(*lines), onset="onset", na=blank)[1]


def test_a_first_case_without_a_date_is_no_header():
    lines = ["name,onset", "Alice,no symptoms", f"Bob,{DAYS[0]}", f"Cy,{DAYS[1]}"]
    assert "1 of 3 cases" in warned(eb.read_cases, file(*lines), line_list=True)[1]


def test_counts_without_a_date_are_weighed():
    lines = ["date,n", *(f"{day},{n}" for day, n in zip(DAYS, COUNTS, strict=True))]
    assert "9 of 30 cases" in warned(eb.read_cases, file(*lines, "unknown,9"))[1]
    assert warned(eb.read_cases, file(*lines, "Yhteensä,21", "Keskiarvo,5.25"))[1] == ""
    assert warned(eb.read_cases, file(*lines, "unknown,1"))[1] == ""


def test_cases_that_rightly_have_no_time_give_no_warning():
    waiting = file("onset,report", "0.5,1.5", "1.5,", "2.5,")
    assert warned(eb.read_case_times, waiting, report="report")[1] == ""
    first = file("infection,removal", ",2.5", "1.5,4.5")
    assert warned(eb.read_case_times, first, initial={"I": 1})[1] == ""


@pytest.mark.slow
def test_a_wide_table_is_not_handled_column_by_column(monkeypatch):
    counts = np.random.default_rng(0).poisson(40, (4, 3000))
    days = pd.date_range("2010-01-01", periods=3000).strftime("%Y-%m-%d")
    named = pd.DataFrame(counts, pd.Index(DAYS, name="date")).add_prefix("town ").to_csv()
    dated = pd.DataFrame(counts, pd.Index(list("abcd"), name="at"), days).to_csv()
    calls = []

    def counting(method):
        return lambda *arguments, **options: calls.append(1) or method(*arguments, **options)

    monkeypatch.setattr(pd.DataFrame, "__getitem__", counting(pd.DataFrame.__getitem__))
    monkeypatch.setattr(pd.Categorical, "from_codes", counting(pd.Categorical.from_codes))
    assert list(eb.read_cases(file(named), count="town 7").count) == list(counts[:, 7])
    assert list(eb.read_cases(file(dated), sum=True).count) == list(counts.sum(axis=0))
    assert len(calls) < 100


@pytest.mark.slow
@pytest.mark.parametrize("munich", ["9162", "09162"])
def test_the_recipe_for_the_robert_koch_institut(command, tmp_path, munich):
    """The columns are those of its documentation. A case with NeuerFall -1 has been withdrawn."""
    rows = [
        "IdLandkreis,Altersgruppe,Geschlecht,Meldedatum,Refdatum,IstErkrankungsbeginn,NeuerFall,"
        "NeuerTodesfall,NeuGenesen,AnzahlFall,AnzahlTodesfall,AnzahlGenesen",
        f"{munich},A15-A34,M,2021-03-01,2021-02-25,1,0,-9,0,4,0,4",
        f"{munich},A35-A59,W,2021-03-01,2021-03-01,0,0,-9,0,3,0,3",
        f"{munich},A35-A59,W,2021-03-01,2021-02-27,1,-1,-9,-1,-1,0,-1",
        f"{munich},A80+,unbekannt,2021-03-03,2021-02-26,1,0,0,-9,2,2,0",
        f"{munich},A15-A34,W,2021-03-04,2021-03-04,0,0,-9,0,5,0,5",
        "11001,A15-A34,M,2021-03-04,2021-03-02,1,1,-9,-9,50,0,0",
    ]
    (tmp_path / "rki.csv").write_text("\n".join(rows))
    manual = (ROOT / "docs" / "how-to" / "read-your-file.md").read_text(encoding="utf-8")
    recipe = re.search(r"\| Robert Koch-Institut \| `(.*?)`", manual)[1]
    done = command("read", "rki.csv", *shlex.split(recipe))
    assert done.returncode == 0, done.stderr
    assert pd.read_csv(io.StringIO(done.stdout))["count"].tolist() == [7, 0, 2, 5]


def test_a_repeated_date_heading_is_known_when_rows_are_read_again():
    text = "region,2022-03-01,2022-03-02,2022-03-02\na,1,2,3\n"
    with open_table(io.StringIO(text), {}) as table:
        rows = table.cells.astype(object)
    assert eb.read_cases(rows, sum=True, quiet=True).count.tolist() == [1, 5]


def test_month_names_need_no_heading_that_says_so():
    table = pd.DataFrame({"year": [2005, 2006], "m": ["Jun", "Jul"], "n": [1, 2]})
    cases = eb.read_cases(table, date=["year", "m"], quiet=True)
    assert (str(cases.start[0]), str(cases.end[-1])) == ("2005-06-01", "2006-07-31")
