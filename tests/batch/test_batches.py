"""Many regions: reading, files, resuming, being killed, and a cluster."""

import json
import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from playwright.sync_api import sync_playwright
from support.outbreaks import towns

import epibayes as eb
from epibayes.batch.result import file_stem

pytestmark = pytest.mark.filterwarnings(
    "ignore:Names that differ only in case", "ignore:The series end on different days"
)

NAMES = ["../a/b", "Súdwest", "<img src=x onerror=alert(1)>", "=1+1", "Delft", "DELFT"]
SERIES = dict(zip(NAMES, towns(0, [1e4, 2e4, 3e4, 4e4, 5e4, 6e4], 25)[0].values(), strict=True))
FIXED = {"gamma": 0.25}
LINE = ["in.csv", "--by=place", "--count=count", "--populations=sizes.csv"]
FIT = ["fit", *LINE, "--model=sir", "--set=gamma=0.25", "--out=o"]


def write_files(folder):
    """With one region that has no cases, and one that has no population."""
    more = {"quiet": replace(SERIES["Delft"], count=np.zeros(25)), "unknown": SERIES["Delft"]}
    frames = {name: cases.to_frame()[["end", "count"]] for name, cases in (SERIES | more).items()}
    rows = pd.concat(frames, names=["place"]).reset_index(0).rename(columns={"end": "date"})
    rows.sort_values("date", kind="stable").to_csv(folder / "in.csv", index=False)
    sizes = {name: cases.population for name, cases in SERIES.items()} | {"Quiet": 100}
    pd.Series(sizes, name="population").rename_axis("place").to_csv(folder / "sizes.csv")


def start(folder, *more):
    line = [sys.executable, "-m", "epibayes", *FIT, *more]
    return subprocess.Popen(line, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)


def records(folder):
    return {path: path.stat().st_mtime_ns for path in (folder / "o/regions").glob("*.json")}


def until_finished(folder, count, process):
    while len(records(folder)) < count:
        assert process.poll() is None
        time.sleep(0.02)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A run that is killed midway, and a second that loses a worker."""
    write_files(folder := tmp_path_factory.mktemp("batch"))
    with start(folder, "--jobs=1") as first:
        until_finished(folder, 2, first)
        first.kill()
    before = records(folder)
    with start(folder, "--jobs=1", "--json") as second:
        until_finished(folder, len(before) + 1, second)
        children = Path(f"/proc/{second.pid}/task").glob("*/children")
        for worker in (word for path in children for word in path.read_text().split()):
            os.kill(int(worker), signal.SIGKILL)
        told = json.loads(second.communicate()[0])
    return folder, before, told, second.returncode


@pytest.mark.sampling
def test_a_killed_run_or_worker_loses_nothing(run):
    folder, before, told, _ = run
    assert 2 <= told["reused"] == len(before) < 6 and before.items() <= records(folder).items()
    assert [row["status"] for row in told["regions"]] == ["ok"] * 6 + ["failed"] * 2


@pytest.mark.sampling
def test_failures_say_why_and_stop_no_other(run):
    folder, _, _, status = run
    table = pd.read_csv(folder / "o/regions.csv", index_col="region")
    assert status == 3 and "no outbreak" in table.loc["quiet", "reason"]
    assert "no number for 'unknown'" in table.loc["unknown", "reason"]
    assert "separate regions: Delft and DELFT" in run[2]["warnings"][-1]
    assert "'=1+1" in table.index and table.loc["DELFT", "population"] == 6e4


@pytest.mark.sampling
def test_each_region_has_the_draws_of_its_own_fit(run):
    folder, _, told, _ = run
    row = told["regions"][1]
    saved, alone = (
        eb.load(folder / "o" / row["file"]),
        eb.fit("sir", SERIES["Súdwest"], fixed=FIXED),
    )
    assert np.array_equal(saved.draws["beta"], alone.draws["beta"])
    assert (row["R0"], saved.cases.name) == (alone.draws["R0"].mean(), "Súdwest")


@pytest.mark.sampling
def test_the_page_sorts_and_shows_names_as_text(run, chromium):
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.goto((run[0] / "o/report.html").as_uri())
        for order in (NAMES, NAMES[::-1]):
            page.click("th:has-text('population')")
            assert page.locator("tbody a").all_inner_texts()[:6] == order
        assert (page.locator("svg").count(), page.locator("img").count()) == (6, 0)


@pytest.mark.sampling
def test_a_cluster_gives_the_same_draws(run, tmp_path):
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **local) as cluster:
        some = {name: SERIES[name] for name in NAMES[:3]}
        where = {"scheduler": cluster.scheduler_address, "folder": tmp_path}
        batch = eb.fit_each("sir", some, fixed=FIXED, **where)
    for row in run[2]["regions"][:3]:
        here = eb.load(run[0] / "o" / row["file"])
        assert np.array_equal(batch.load(row["region"]).draws["beta"], here.draws["beta"])


@pytest.mark.sampling
def test_only_what_changed_is_done_again(tmp_path, monkeypatch):
    def reused(series, **more):
        return eb.fit_each("sir", series, fixed=FIXED, folder=tmp_path, jobs=1, **more).reused

    # Where the work runs is not at issue here, and each new process takes seconds.
    monkeypatch.setattr("epibayes.batch.running.workers_for", lambda *_: 0)

    two = {name: SERIES[name] for name in NAMES[:2]}
    assert [reused(two), reused(two, seed=1, vary=(), method="nuts")] == [0, 2]
    two["Súdwest"] = replace(two["Súdwest"], count=two["Súdwest"].count + 1)
    assert reused(two) == 1
    next((tmp_path / "regions").glob("*.nc")).write_bytes(b"damaged")
    assert [reused(two), reused(two, seed=2)] == [1, 0]


@pytest.mark.slow
@given(st.text(), st.text())
def test_file_names_are_safe_and_distinct(first, second):
    assert set(file_stem(first)) <= set("abcdefghijklmnopqrstuvwxyz0123456789-")
    assert len(file_stem(first)) < 60 and (file_stem(first) == file_stem(second)) == (
        first == second
    )


@pytest.mark.slow
def test_reading_by_region_is_reading_each(tmp_path):
    write_files(tmp_path)
    options = {"count": "count", "start": "2024-01-05", "weekly": True}
    found = eb.read_cases_by(tmp_path / "in.csv", "Place", **options)
    alone = eb.read_cases(tmp_path / "in.csv", where={"place": "Súdwest"}, **options)
    assert list(found)[:6] == NAMES and found["Súdwest"].to_frame().equals(alone.to_frame())
    wide = pd.DataFrame({"land": ["a", "b", "b"], "1/13/22": [1, 2, 3], "1/14/22": [4, 5, 6]})
    assert eb.read_cases_by(wide, "land", sum=True)["b"].count.tolist() == [5, 11]
    (tmp_path / "notes.csv").write_text("a,date,n\nx,2024-01-01,1\n,Total,1\nSource: us,,\n")
    ((name, cases),) = eb.read_cases_by(tmp_path / "notes.csv", "a").items()
    assert name == "x" and "Rows with no a are left out: 1." in cases.notes
    twice = pd.DataFrame({"land": ["a", "b", "b"], "population": [10, 20, 30]})
    assert "several" in str(eb.read_cases_by(wide, "land", sum=True, populations=twice)["b"])


@pytest.mark.slow
def test_regions_share_the_files_columns_and_calendar():
    days = [f"2024-01-{day:02}" for day in (*range(1, 29), 3, 10, 17)]
    rows = pd.DataFrame({"date": days, "district": [14] * 28 + [15] * 3, "cases": 1})
    wanted = np.isin(np.arange(1, 29), [3, 10, 17]).tolist()
    assert eb.read_cases_by(rows, "district", missing="zero")["15"].count.tolist() == wanted
    listed = rows.drop(columns="cases")
    assert eb.read_cases_by(listed, "district", line_list=True)["15"].count.tolist() == wanted
    weekly = eb.read_cases_by(listed, "district", line_list=True, weekly=True)
    assert weekly["15"].count.tolist() == [1, 1, 1, 0]
    swapped = rows.assign(cases=[1] * 28 + [None] * 3, deaths=[None] * 28 + [1] * 3)
    with pytest.raises(eb.EpibayesError, match="could be the count"):
        eb.read_cases_by(swapped, "district")
    short = eb.read_cases_by(
        rows.iloc[[*range(28), *range(20)]].assign(a=["x"] * 28 + ["y"] * 20), "a", count="cases"
    )
    assert "end on different days" in eb.forecast_each(short, jobs=1).warnings[0]


@pytest.mark.sampling
def test_forecasts_and_comparisons_by_region(command, tmp_path):
    write_files(tmp_path)
    done = command("forecast", *LINE, "--ahead=3", "--format=hub", "--out=f")
    hub = pd.read_csv(tmp_path / "f/hub.csv")
    wanted = eb.forecast(SERIES["DELFT"], 3).to_hub()["value"].tolist()
    assert done.returncode == 3 and hub["value"][hub["location"] == "DELFT"].tolist() == wanted
    assert done.stdout == (tmp_path / "f/hub.csv").read_text(encoding="utf-8")
    assert "last period ahead" in (tmp_path / "f/report.html").read_text(encoding="utf-8")
    one = ["--where=place=Súdwest", "--set=gamma=0.25", "--set=immune_period=50", "--out=c"]
    done = command("compare", *LINE, "--model=sir", "--model=sirs", *one, "--json")
    told = json.loads(done.stdout)
    assert (
        done.returncode == 0 and told["regions"][0]["best"] == told["tables"]["ranking"][0]["model"]
    )
    assert len(list((tmp_path / "c/comparisons").glob("*.nc"))) == 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (["fit", "delft", "--model=sir", "--pool"], "without --by"),
        (["fit", *LINE[:3], "--model=sir"], "--populations FILE"),
        ([*FIT, "--by=town"], "no column 'town'"),
        ([*FIT, "--set=bet=1", "--jobs=1"], "Did you mean 'beta'"),
        ([*FIT, "--jobs=2", "--scheduler=tcp://127.0.0.1:1"], "Keep one"),
    ],
)
def test_bad_requests(command, tmp_path, line, message):
    write_files(tmp_path)
    done = command(*line)
    assert done.returncode == 2 and message in done.stderr


@pytest.mark.sampling
def test_regions_with_more_cases_than_people_are_named(monkeypatch):
    monkeypatch.setattr("epibayes.batch.running.workers_for", lambda *_: 0)
    cases = SERIES["Delft"]
    full = {"Full": replace(cases, population=cases.count.sum() - 5)}
    with pytest.warns(eb.EpibayesWarning):
        told = eb.fit_each("sir", full, fixed=FIXED, draws=100, chains=2).warnings
    assert any("than the model has people for in Full" in text for text in told)
