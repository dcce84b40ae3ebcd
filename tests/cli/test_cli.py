import json
import os
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

import epibayes as eb
from epibayes.cli import main
from epibayes.inference import deterministic as curve


def test_fit_writes_its_files_and_one_json_object(command, tmp_path, delft_sirs):
    done = command("fit", "delft", "--model", "sirs", "--out", "out", "--json")
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert (result["model"], result["engine"], result["converged"]) == ("sirs", "embedded", True)
    assert result["parameters"]["R0"].keys() >= {
        "mean",
        "sd",
        "lower",
        "upper",
        "r_hat",
        "ess_bulk",
    }
    assert result["parameters"]["R0"]["mean"] == delft_sirs.draws["R0"].mean()
    assert result["log_evidence"] == pytest.approx(-363.702, abs=0.03)
    out = tmp_path / "out"
    written = [".epibayes.json", "fit.nc", "report.html", "summary.csv", "tables"]
    assert sorted(os.listdir(out)) == written
    summary = pd.read_csv(out / "summary.csv", index_col=0)
    pd.testing.assert_frame_equal(summary, eb.load(out / "fit.nc").summary())
    assert (
        "epibayes fit delft --model sirs --out out --json --seed 1"
        in (out / "report.html").read_text()
    )


@pytest.mark.sampling
def test_compare_gives_a_prior_to_the_models_that_have_it(command, tmp_path):
    models = ("--model", "sir", "--model", "sirs")
    done = command(
        "compare", "delft", *models, "--prior", "xi=normal(0.4,0.5)", "--json", "--out", "."
    )
    result = json.loads(done.stdout)
    assert (done.returncode, result["best"]) == (0, "sirs")
    assert result["log_bayes_factor"] == pytest.approx(16.18, abs=0.05)
    assert [fit["model"] for fit in result["fits"]] == ["sir", "sirs"]
    assert sorted(os.listdir(tmp_path)) == [".epibayes.json", "report.html", "sir.nc", "sirs.nc"]


@pytest.mark.sampling
def test_an_untrusted_fit_is_written_and_exits_3(command, tmp_path):
    done = command("fit", "boarding-school", "--model", "sir", "--draws", 20, "--out", ".")
    assert done.returncode == 3
    assert "DO NOT TRUST" in done.stdout and "Raise --draws" in done.stderr
    assert sorted(os.listdir(tmp_path)) == [
        ".epibayes.json",
        "fit.nc",
        "report.html",
        "summary.csv",
        "tables",
    ]


def test_read_prints_the_series(command, tmp_path):
    (tmp_path / "a.csv").write_text("day,n\n2022-01-07,1234567890\n2022-01-21,-3\n2022-01-28,0\n")
    assert command("read", "a.csv", "--to", "2022-01-21").stdout.splitlines() == [
        "start,end,count",
        "2022-01-01,2022-01-07,1234567890",
        "2022-01-08,2022-01-14,",
        "2022-01-15,2022-01-21,-3",
    ]


def test_export_prints_the_program_and_its_data(command, delft):
    assert command("export", "delft", "--model", "sir").stdout == eb.stan_code("sir", delft)
    printed = command("export", "delft", "--model", "sir", "--data").stdout
    assert json.loads(printed) == eb.stan_data("sir", delft)


@pytest.mark.sampling
def test_doctor(command, monkeypatch, tmp_path):
    monkeypatch.setenv("CMDSTAN", str(tmp_path / "nowhere"))
    done = command("doctor")
    assert done.returncode == 0
    assert "embedded: works" in done.stdout and "install_cmdstan" in done.stdout


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit delft --model sirss", "Did you mean 'sirs'"),
        ("fit delfd --model sir", "Did you mean 'delft'"),
        ("fit delft --model absent.toml", "Cannot open"),
        ("fit delft --model broken.toml", "expected a name or a number"),
        ("fit delft --model misspelt.toml", "Did you mean 'beta'"),
        ("fit delft --model negative.toml", "cannot be negative"),
        ("fit delft --model sir --prior bta=normal(1,1)", "Did you mean 'beta'"),
        ("fit delft --model sir --prior beta=normal(1)", "normal(mean, sd)"),
        ("fit delft --model sir --set gama=1", "Did you mean 'gamma'"),
        ("fit delft --model sir --set gamma=fast", "gamma=0.25"),
        ("fit delft --model sir --set gamma=-1", "cannot be negative"),
        ("fit delft --model sir --set gamma=nan", "must be a number"),
        ("fit delft --model sir --set phi_inv=0", "--noise poisson"),
        ("fit delft --model sir --initial E=1", "Unknown compartment"),
        ("fit delft --model sir --initial I=0", "--initial I=1"),
        ("fit delft --model sir --initial I=1e6", "--population"),
        ("fit delft --model sir --initial I=1 --initial S=5", "takes the rest"),
        ("fit delft --model sir --population 300", "above the population"),
        ("fit delft --model sir --to 2022-02-27", "too short"),
        ("fit delft --model sir --draws 100000000000", "fewer draws"),
        ("fit delft --model sir --seed -1", "whole number"),
        ("fit delft --model sir --method mcmc", "nuts"),
        ("fit delft --model sir --engine cmdstan", "install_cmdstan"),
        ("fit delft --model sir --out zero.csv/results", "Cannot write"),
        ("fit delft --model sir --out zero.csv", "Cannot write"),
        ("fit delft --model sir --model sirs", "compare"),
        ("fit zero.csv --model sir", "--population"),
        ("fit zero.csv --model sir --population 99", "zero"),
        ("fit rates.csv --model sir --population 99", "whole number"),
        ("fit empty.csv --model sir --population 99", "no rows"),
        ("compare delft --model sir", "two or more"),
        ("compare delft --model sir --model misspelt.toml", "Did you mean 'beta'"),
        ("compare delft --model sir --model sirs --set sigma=1", "Unknown parameter"),
    ],
)
def test_bad_input_is_refused_before_sampling(line, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CMDSTAN", str(tmp_path / "nowhere"))
    monkeypatch.setattr(curve, "run_nuts", lambda *_: pytest.fail("sampled"))
    for name, count in (("zero", 0), ("rates", 0.5)):
        rows = "".join(f"2022-01-{day},{count}\n" for day in range(10, 30))
        (tmp_path / f"{name}.csv").write_text(f"date,cases\n{rows}")
    (tmp_path / "empty.csv").touch()
    for name, rate in (("broken", "beta * "), ("misspelt", "betta"), ("negative", "-1")):
        flows = f'a = "S -> I: S * I / N * {rate}"\nb = "I -> R: gamma * I"'
        (tmp_path / f"{name}.toml").write_text(f"[flows]\n{flows}")

    with pytest.raises(SystemExit) as stopped:
        main(line.split())
    printed = capsys.readouterr()
    assert (stopped.value.code, printed.out) == (2, "")
    error = printed.err[printed.err.index("Error") :]
    assert message in error and len(error.splitlines()) <= 3


@pytest.mark.slow
def test_help_imports_no_numerical_library():
    line = [sys.executable, "-X", "importtime", "-m", "epibayes", "fit", "--help"]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    imported = {row.split("|")[-1].strip().split(".")[0] for row in done.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"numpy", "scipy", "pandas", "matplotlib", "arviz", "stanli", "xarray"}


@pytest.mark.sampling
@pytest.mark.skipif(os.name == "nt", reason="needs a pseudo-terminal")
def test_ctrl_c_stops_a_fit_that_shows_its_progress(tmp_path):
    import pty
    import termios

    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    line = [sys.executable, "-m", "epibayes", "fit", "boarding-school", "--model", "sir"]
    line += ["--draws", "500000", "--out", str(tmp_path)]
    with subprocess.Popen(line, stderr=theirs) as process:
        os.close(theirs)
        shown = b""
        while b"sampling" not in shown:
            shown += os.read(ours, 1000)
        time.sleep(0.5)
        process.send_signal(signal.SIGINT)
        assert process.wait(timeout=20) == 130
    assert b"Traceback" not in os.read(ours, 100_000)
    assert os.listdir(tmp_path) == []
