"""Each region's own streams and covariates."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.surveillance import outbreak, series

import epibayes as eb
from epibayes.batch.one_region import own_inputs
from epibayes.cli import main

TRUTHS = {
    name: outbreak([0.4] * 25, gamma, 1e5, 50) for name, gamma in {"a": 0.15, "b": 0.25}.items()
}
CASES = {name: series(each.infections.round(), 1e5) for name, each in TRUTHS.items()}
REMOVED = {name: series(each.removals.round(), None) for name, each in TRUTHS.items()}
LINE = "in.csv --by town --count cases --population 100000 --model sir --initial I=50 --json"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Town c has no removals, and no rows in the second file."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("epibayes.batch.running.workers_for", lambda *_: 0)
    towns = [
        pd.DataFrame({"date": v.end, "town": k, "cases": v.count, "removed": REMOVED[k].count})
        for k, v in CASES.items()
    ]
    pd.concat([*towns, towns[0].assign(town="c", removed=np.nan)]).to_csv("in.csv", index=False)
    pd.concat(towns).drop(columns="cases").to_csv("more.csv", index=False)
    towns[0][["date", "removed"]].to_csv("shared.csv", index=False)

    def run(command, *more):
        with pytest.raises(SystemExit) as stop:
            main([command, *LINE.split(), *more])
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.mark.sampling
def test_each_region_is_fitted_to_its_own_stream_and_a_change_is_noticed(run):
    line = "fit", "--stream=removed=recovery", "--out=o"
    status, text, _ = run(*line)
    a, b, c = json.loads(text)["regions"]
    assert [a["gamma"], b["gamma"]] == pytest.approx([0.15, 0.25], rel=0.05)
    assert status == 3 and c["status"] == "failed" and "removed" in c["reason"]
    assert b["rmse[removed]"] == eb.load(f"o/{b['file']}").streams[1].rmse
    table = pd.read_csv("in.csv")
    table.loc[30, "removed"] += 1
    table.to_csv("in.csv", index=False)
    assert json.loads(run(*line)[1])["reused"] == 1


@pytest.mark.sampling
def test_a_forecast_reads_a_streams_file_by_region(run):
    stream = "--stream=removed=recovery; file=more.csv"
    told = json.loads(run("forecast", stream, "--where=town=b", "--where=town=c", "--ahead=2")[1])
    assert told["regions"][1]["reason"] == "The stream removed has no rows for c."
    rows = [(row["region"], row["series"]) for row in told["tables"]["forecast_streams"]]
    assert rows == [("b", "removed")] * 2


@pytest.mark.parametrize(
    ("file", "source"),
    [([], "b"), (["--covariate-file=more.csv"], "b"), (["--covariate-file=shared.csv"], "a")],
)
@pytest.mark.slow
def test_a_covariate_is_the_regions_own_unless_its_file_has_no_regions(
    run, monkeypatch, file, source
):
    def stop(model, cases, covariates, **_):
        seen[cases.name] = covariates["removed"].count.tolist()
        raise eb.EpibayesError("enough")

    seen = {}
    monkeypatch.setattr("epibayes.batch.one_region.fit", stop)
    run("fit", "--covariate=removed", *file)
    assert seen["b"] == REMOVED[source].count.tolist()


def test_a_streams_file_must_name_the_regions(run):
    status, _, told = run("fit", "--stream=removed=recovery; file=shared.csv")
    assert status == 2 and "For the stream removed" in told and "'town'" in told


def test_only_a_dict_of_series_goes_by_region():
    by_date = {"2024-01-01": 0.5}
    given = {"streams": eb.Stream(REMOVED, "recovery", delay=2), "covariates": {"x": by_date}}
    own = own_inputs("b", replace(CASES["b"], notes=("read",)), given)
    (stream,) = own["fitting"]["streams"]
    assert np.array_equal(stream.cases.count, REMOVED["b"].count) and stream.delay == 2
    assert own["fitting"]["covariates"] == {"x": by_date} and not own["cases"].notes
