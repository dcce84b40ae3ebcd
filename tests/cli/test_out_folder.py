"""What --out may write over, what it removes, and what is saved when something fails."""

import errno
import hashlib
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import epibayes as eb
from epibayes.cli import main

RECORD = ".epibayes.json"
DAYS = pd.date_range("2024-01-06", periods=14, freq="7D").strftime("%Y-%m-%d")
COUNTS = "date,cases\n" + "".join(f"{day},{20 + k % 3}\n" for k, day in enumerate(DAYS))
TOWNS = "date,town,cases\n" + "".join(
    f"{day},{town},{20 + k % 3}\n" for k, day in enumerate(DAYS) for town in ("Łódź", "Delft")
)
SIMULATE = "simulate --model sir --population 99 --set beta=0.5 --set gamma=0.2 --method ode"
FIT = "fit boarding-school --model sir --out o"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """The command in this process, without workers, and with a report that takes no time."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("epibayes.batch.running.workers_for", lambda *_: 0)
    page = lambda result, path, command: Path(path).write_text(command)  # noqa: E731
    monkeypatch.setitem(vars(eb), "write_report", page)
    Path("counts.csv").write_text(COUNTS)
    Path("towns.csv").write_text(TOWNS, encoding="utf-8")

    def run(line):
        with pytest.raises(SystemExit) as stopped:
            main(line.split())
        return stopped.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def fits(monkeypatch, school_sir):
    """Every fit is this one; the list holds the tables that the next is to have."""
    from dataclasses import replace

    names = []
    table = pd.DataFrame({"from": [1], "to": [2]})
    fit = lambda *_, **__: replace(school_sir, tables=dict.fromkeys(names, table))  # noqa: E731
    monkeypatch.setitem(vars(eb), "fit", fit)
    monkeypatch.setattr("epibayes.cli.output.fits.fit_as_text", lambda _: "the estimates")
    return names


def held(folder):
    return {p.relative_to(folder).as_posix() for p in Path(folder).rglob("*") if p.is_file()} - {
        RECORD
    }


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("regions.csv", "fit towns.csv --by town --model sir --populations {}"),
        ("common.csv", "fit {} --by town --model sir --population 9999 --pool"),
        ("ranking.csv", "compare {} --by town --model sir --model sirs --population 9999"),
        ("summary.csv", "fit {} --model sir --population 9999"),
        ("summary.csv", "fit counts.csv --model {} --stages I=2 --population 9999"),
        ("tables/states.csv", "fit {} --model sir --method poisson --population 9999"),
        ("tables/streams.csv", "fit delft --model sird --stream cases=death;file={};weekly"),
        ("forecast.csv", "forecast {}"),
        ("forecast.csv", "forecast delft --model sir --covariate cases --covariate-file {}"),
        ("hub.csv", "forecast {} --format hub"),
        ("hub.csv", "forecast {} --format hub --by town"),
        ("averted.csv", "forecast {} --model sir --scenario beta=-30%"),
        ("scores.csv", "backtest {}"),
        ("origins/2024-03-02.json", "backtest {}"),
        ("summary.csv", "priors {} --model sir"),
        ("ranks.csv", "calibrate --model sir --simulator {}"),
        ("runs.csv", "simulate --model sir --regions towns.csv --contacts {}"),
        ("rates.csv", SIMULATE + " --rates --covariate cases --covariate-file {}"),
    ],
)
def test_no_command_writes_over_an_input(run, name, line):
    text = (
        '[flows]\na = "S -> I: beta*S*I/N"\nb = "I -> R: gamma*I"' if "--stages" in line else COUNTS
    )
    (path := Path("o", name)).parent.mkdir(parents=True)
    path.write_text(text)
    status, out, err = run(line.format(path) + " --out o")
    assert (status, out) == (2, "") and "is an input" in err and "Read" not in err
    assert held("o") == {name} and path.read_text() == text


@pytest.mark.parametrize(
    "line",
    [
        "link.csv --out .",
        "hard.csv --out .",
        "forecast.csv --out linked",
        "./sub/../forecast.csv --out absent/..",
        "~/forecast.csv --out .",
        "forecast.csv --out ~",
        "forecast.csv --out sub",
    ],
)
def test_an_input_is_known_however_it_is_spelled(run, tmp_path, monkeypatch, line):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    Path("forecast.csv").write_text(COUNTS)
    Path("sub").mkdir()
    for link, target in (("link.csv", "forecast.csv"), ("sub/forecast.csv", "forecast.csv")):
        Path(link).symlink_to(tmp_path / target)
    Path("linked").symlink_to(tmp_path)
    os.link("forecast.csv", "hard.csv")
    status, _, err = run(f"forecast {line}")
    assert status == 2 and "is an input" in err and Path("forecast.csv").read_text() == COUNTS


@pytest.mark.slow
def test_an_input_may_have_a_name_that_this_run_does_not_write(run):
    for name in ("hub.csv", "averted.csv", "common.csv"):
        Path(name).write_text(TOWNS, encoding="utf-8")
    for _ in range(2):
        status, _, err = run("forecast hub.csv --by town --out .")
        assert status == 0 and "Warning" not in err
    assert "2 regions were already there" in err
    for name in ("hub.csv", "averted.csv", "common.csv"):
        assert Path(name).read_text(encoding="utf-8") == TOWNS


def test_a_folder_of_vintages_is_not_written_over_from_python(run):
    Path("2024-03-02.json").write_text(known := '[{"date": "2024-03-02", "cases": 28}]')
    with pytest.raises(eb.EpibayesError, match="holds other data"):
        eb.backtest(eb.read_cases("counts.csv"), folder=".")
    assert Path("2024-03-02.json").read_text() == known


def test_a_new_fit_removes_the_tables_of_the_last_unless_they_were_changed(run, fits):
    fits += ["phases", "errors"]
    run(FIT)
    Path("o/tables/errors.csv").write_text("my notes")
    Path("o/tables/mine.csv").write_text("my table")
    fits.clear()
    _, _, err = run(FIT)
    assert held("o/tables") == {"errors.csv", "mine.csv"} and "Removed: tables/phases.csv" in err


def test_a_forecast_keeps_its_fit_and_goes_with_it(run, fits):
    run(FIT)
    fitted = Path("o/fit.nc").read_bytes()
    for more, tables in (("--format hub", {"forecast.csv", "hub.csv"}), ("", {"forecast.csv"})):
        assert run(f"forecast o/fit.nc --out o {more}")[0] == 0
        assert held("o") == {"fit.nc", "summary.csv", "report.html", *tables}
    assert Path("o/fit.nc").read_bytes() == fitted
    run(FIT)
    assert held("o") == {"fit.nc", "summary.csv", "report.html"}


@pytest.mark.parametrize("has_record", [False, True])
def test_a_file_that_is_not_ours_is_set_aside(run, has_record):
    """Without a record, as release 0.1.0 left a folder."""
    run("forecast counts.csv --out o")
    for version, aside in (("first", "forecast.csv.bak"), ("second", "forecast.csv.bak2")):
        Path("o/forecast.csv").write_text(version)
        if not has_record:
            Path("o", RECORD).unlink(missing_ok=True)
        status, out, _ = run("forecast counts.csv --out o --json")
        assert status == 0 and Path("o", aside).read_text() == version
        assert aside in json.loads(out)["warnings"][-1] and len(pd.read_csv("o/forecast.csv")) == 4


def test_a_record_is_not_followed_out_of_the_folder(run, tmp_path):
    Path("o").mkdir()
    Path("o/tables").symlink_to(tmp_path)
    Path("o/link.csv").symlink_to(tmp_path / "towns.csv")
    entry = {
        "command": "forecast",
        "sha256": hashlib.sha256(Path("towns.csv").read_bytes()).hexdigest(),
    }
    names = ["../towns.csv", str(tmp_path / "towns.csv"), "tables/towns.csv", "link.csv", "\0"]
    Path("o", RECORD).write_text(json.dumps({"files": dict.fromkeys(names, entry)}))
    assert run("forecast counts.csv --out o")[0] == 0
    assert Path("o/link.csv").read_text(encoding="utf-8") == TOWNS
    assert [*json.loads(Path("o", RECORD).read_text())["files"]] == ["forecast.csv", "report.html"]


_KEYS = st.sampled_from(["files", "hub.csv", "sha256", "command"])
_JSON = st.recursive(
    st.none() | st.integers() | _KEYS, lambda inner: st.lists(inner) | st.dictionaries(_KEYS, inner)
)


@pytest.mark.slow
@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.binary() | _JSON.map(lambda value: json.dumps({"files": value}).encode()))
def test_a_damaged_record_removes_nothing(run, content):
    Path("hub.csv").write_text("mine")
    Path(RECORD).write_bytes(content)
    assert run("forecast counts.csv --out .")[0] == 0 and Path("hub.csv").read_text() == "mine"
    assert "forecast.csv" in json.loads(Path(RECORD).read_text())["files"]


def test_a_failed_report_loses_no_fit_and_leaves_no_old_report(run, fits, monkeypatch, school_sir):
    run(FIT)
    monkeypatch.setitem(vars(eb), "write_report", lambda *_, **__: 1 / 0)
    status, out, err = run(FIT)
    assert (status, out) == (2, "the estimates\n") and "ZeroDivisionError" in err
    assert held("o") == {"fit.nc", "summary.csv"}
    assert eb.load("o/fit.nc").summary().equals(school_sir.summary())


def fill_disk(monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    for name in ("write_text", "write_bytes"):
        monkeypatch.setattr(Path, name, refuse)


@pytest.mark.slow
@pytest.mark.parametrize(
    "line", ["forecast counts.csv", "forecast towns.csv --by town", "backtest counts.csv"]
)
def test_a_full_disk_still_gives_the_result(run, monkeypatch, line):
    wanted = json.loads(run(f"{line} --json")[1])
    fill_disk(monkeypatch)
    status, out, err = run(f"{line} --json --out o")
    told = json.loads(out)
    assert "No space left" in told["warnings"][-1] and "Error: Cannot write to" in err
    assert status == 2 and told | {"warnings": []} == wanted | {"warnings": []}


def test_a_fit_that_cannot_be_saved_leaves_the_last(run, fits, monkeypatch):
    fits.append("phases")
    run(FIT)
    before = held("o")
    fits.clear()
    fill_disk(monkeypatch)
    status, out, err = run(FIT)
    assert (status, out) == (2, "the estimates\n") and held("o") == before
    assert "Still of an earlier run" in err


class Failing(io.BytesIO):
    def write(self, _):
        raise OSError(self.code, os.strerror(self.code))


@pytest.mark.parametrize("stream", ["stdout", "stderr"])
@pytest.mark.parametrize("code", [errno.EPIPE, errno.ENOSPC])
@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("forecast towns.csv --by town", "regions.csv"),
        ("backtest counts.csv", "scores.csv"),
        ("fit boarding-school --model sir", "fit.nc"),
    ],
)
def test_a_stream_that_fails_loses_no_file(run, fits, monkeypatch, stream, code, line, file):
    (failing := Failing()).code = code
    with monkeypatch.context() as patch:
        patch.setattr(sys, stream, io.TextIOWrapper(failing, "utf-8"))
        status, _, err = run(f"{line} --out o")
    is_error = (stream, code) == ("stdout", errno.ENOSPC)
    assert {file, "report.html"} <= held("o")
    assert (status, "Cannot write to standard output" in err) == (2 * is_error, is_error)


def test_a_closed_pipe_as_windows_reports_it(run, monkeypatch):
    run("read counts.csv")  # so that no library is first imported as if on Windows
    (failing := Failing()).code = errno.EINVAL
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", io.TextIOWrapper(failing, "utf-8"))
        patch.setattr(sys, "platform", "win32")
        assert run("read counts.csv")[0] == 0


@pytest.mark.slow
def test_a_real_closed_pipe_gives_no_traceback(tmp_path):
    (tmp_path / "counts.csv").write_text(COUNTS)
    reading, writing = os.pipe()
    os.close(reading)
    line = [sys.executable, "-m", "epibayes", "read", "counts.csv"]
    done = subprocess.run(line, stdout=writing, stderr=subprocess.PIPE, text=True, cwd=tmp_path)
    os.close(writing)
    assert done.returncode == 0 and "Error" not in done.stderr


def test_letters_that_a_code_page_lacks_are_escaped(run, monkeypatch):
    out, err = (io.TextIOWrapper(io.BytesIO(), "cp1252") for _ in range(2))
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", out)
        patch.setattr(sys, "stderr", err)
        assert run("forecast towns.csv --by town --out o")[0] == 0
    assert "Łódź".encode("cp1252", "backslashreplace") in out.buffer.getvalue()
    assert b"PYTHONIOENCODING" in err.buffer.getvalue()
    assert pd.read_csv("o/regions.csv")["region"].tolist() == ["Łódź", "Delft"]
