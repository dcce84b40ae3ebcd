"""Back-tests: what each forecast may know, their scores, processes, and resuming."""

import json
from dataclasses import replace
from importlib import import_module

import numpy as np
import pandas as pd
import pytest

import epibayes as eb
from epibayes.cli import main
from epibayes.forecasting.backtesting.origins import as_known
from epibayes.forecasting.scores import baseline_paths
from epibayes.progress import Progress
from epibayes.series.cases import DAY
from epibayes.tasks import fingerprint, run_tasks

pytestmark = pytest.mark.filterwarnings("ignore:The fit did not converge for")

ENDS = np.datetime64("2023-01-07") + 7 * np.arange(14) * DAY
WAVE = np.array([5, 9, 14, 30, 52, 80, 120, 135, 128, 90, 66, 41, 20, 16.0])


def weekly(counts):
    return eb.CaseSeries(ENDS[: len(counts)] - 6 * DAY, ENDS[: len(counts)], counts, population=1e5)


def vintages(only_changes):
    """Each week's count is first published at half its size."""
    rows = [
        (
            str(ENDS[known - 1] + 4 * DAY),
            str(ENDS[k]),
            "06",
            WAVE[k] // (2 if k == known - 1 else 1),
        )
        for known in range(10, 15)
        for k in range(known - 2 if only_changes and known > 10 else 0, known)
    ]
    return pd.DataFrame(rows, columns=["as_of", "date", "location", "value"])


@pytest.mark.slow
def test_each_score_is_that_of_a_forecast_from_the_rows_before():
    import scoringrules  # takes seconds, which collecting and worker processes should not wait for

    scores = eb.backtest(weekly(WAVE), 2, seed=3).scores
    assert scores.groupby("horizon").size().tolist() == [7, 6]
    row = scores[(scores["origin"] == ENDS[8]) & (scores["horizon"] == 2)].iloc[0]
    made = eb.forecast(weekly(WAVE[:9]), 2, seed=3)
    levels = made.quantiles().iloc[1]
    wis = scoringrules.crps_quantile(
        66.0, levels.to_numpy(), levels.index.to_numpy(), backend="numpy"
    )
    crps = scoringrules.crps_ensemble(66.0, made.paths[:, 1], estimator="qd", backend="numpy")
    assert row[["observed", "wis", "crps"]].tolist() == pytest.approx([66, wis, crps])
    assert row["covered_90"] == (levels[0.05] <= 66 <= levels[0.95])


def test_missing_and_negative_counts_are_not_scored():
    counts = np.concatenate([WAVE[:10], [np.nan, -3], WAVE[12:]])
    result = eb.backtest(weekly(counts), 2)
    assert set(result.scores["observed"]) == {135, 128, 90, 20, 16}
    total, scores = result.summary().loc["all"], result.scores
    assert total["relative_wis"] == pytest.approx(
        scores["wis"].sum() / scores["baseline_wis"].sum()
    )


def test_the_baseline_is_a_flat_random_walk():
    paths = baseline_paths(weekly([100, 110, 100, 110]), ENDS[4:8] - 6 * DAY, ENDS[4:8], seed=1)
    assert np.median(paths, axis=0).tolist() == [110] * 4
    assert paths.var(axis=0) == pytest.approx([100, 200, 300, 400], rel=0.1)


@pytest.mark.parametrize("only_changes", [False, True])
@pytest.mark.slow
def test_vintages_are_forecast_as_known_and_scored_as_revised(only_changes):
    known = eb.read_vintages(vintages(only_changes), as_of="as_of", where={"location": "06"})
    assert known[(ENDS[10] + 4 * DAY).item()].count.tolist() == [*WAVE[:10], 33]
    scores = eb.backtest(known, 1).scores
    assert scores["observed"].tolist() == [66, 41, 20, 8]
    assert scores["median"][1] == eb.forecast(weekly([*WAVE[:10], 33]), 1).summary()["median"][0]


def test_vintages_that_cannot_be_read_are_refused():
    with pytest.raises(eb.EpibayesError, match="only some of the periods"):
        eb.read_vintages(vintages(True), as_of="as_of", count="value", sum=True)
    with pytest.raises(eb.EpibayesError, match="expected a date"):
        eb.read_vintages(vintages(True).replace("2023-03-15", "?"), as_of="as_of", count="value")


def test_later_changes_and_streams_are_hidden_from_a_fit():
    asked = {"changes": ["2023-01-20", "2023-03-01"], "streams": [eb.Stream(weekly(WAVE), "death")]}
    known = as_known(asked, weekly(WAVE[:5]), ENDS[4])
    assert known["changes"] == ["2023-01-20"]
    assert known["streams"][0].cases.count.tolist() == WAVE[:5].tolist()


def test_the_priors_of_later_phases_and_streams_wait_for_them():
    late = eb.Stream(weekly(np.where(np.arange(14) < 8, np.nan, WAVE)), "death")
    priors = {"beta[1]": "a", "beta": "b", "beta[3]": "c", "phi_inv[death]": "d"}
    asked = {"changes": ENDS[[9, 4]], "streams": [late], "rate": "beta", "priors": priors}
    first, second, third = (as_known(asked, weekly(WAVE[: k + 1]), ENDS[k]) for k in (3, 6, 12))
    assert first == {"changes": [], "streams": [], "priors": {"beta": "a"}}
    assert second["priors"] == {"beta[1]": "a", "beta": "b"} and second["rate"] == "beta"
    assert third["priors"] == priors and len(third["streams"]) == 1


@pytest.mark.slow
def test_origins_are_days_with_a_report():
    counts = np.concatenate([[np.nan] * 9, WAVE[:5], [np.nan] * 3, WAVE[5:], [np.nan] * 30])
    ends = ENDS[0] + 7 * np.arange(len(counts)) * DAY
    scores = eb.backtest(eb.CaseSeries(ends - 6 * DAY, ends, counts), 4, first=ends[13]).scores
    assert scores["origin"].unique().tolist() == pd.to_datetime(ends[[13, *range(17, 25)]]).tolist()
    assert (
        eb.backtest(eb.CaseSeries(ends - 6 * DAY, ends, counts)).scores["origin"].min() == ends[13]
    )


def test_periods_that_cannot_be_matched_are_counted():
    ends = ENDS + (np.arange(14) == 11) * DAY
    cases = eb.CaseSeries(np.append(ENDS[0] - 6 * DAY, ends[:-1] + DAY), ends, WAVE)
    with pytest.warns(eb.EpibayesWarning, match="^2 of 7 forecasts are not scored"):
        assert len(eb.backtest(cases, 1).warnings) == 1


@pytest.mark.parametrize(
    ("fitting", "message"),
    [
        ({"changes": "2032-01-20"}, "outside the data"),
        ({"incomplete": 2}, "read_vintages"),
        ({"streams": [eb.Stream(weekly(WAVE), "infection", incomplete=2)]}, "would inflate"),
    ],
)
def test_settings_that_no_origin_can_honour_are_refused(fitting, message):
    with pytest.raises(eb.EpibayesError, match=message):
        eb.backtest(weekly(WAVE), model="sir", **fitting)


def test_vintages_are_dated_as_their_rows_are():
    rows = pd.DataFrame({"known": [2, 2, 3], "day": [1, 2, 3], "cases": [5, 6, 7]})
    found = eb.read_vintages(rows, as_of="known", date="day", day_one="2023-01-01")
    assert [*map(str, found)] == ["2023-01-02", "2023-01-03"]
    with pytest.raises(eb.EpibayesError, match="cannot have been known"):
        eb.read_vintages(rows.assign(day=ENDS[:3]), as_of="known", date="day")


@pytest.mark.slow
def test_resuming_does_only_what_is_missing_or_changed(tmp_path):
    def reused(counts, **more):
        result = eb.backtest(weekly(counts), 1, first=ENDS[8], folder=tmp_path, **more)
        assert result.scores.equals(eb.backtest(weekly(counts), 1, first=ENDS[8], **more).scores)
        return result.reused

    assert [reused(WAVE[:13]), reused(WAVE)] == [0, 4]
    (tmp_path / f"{ENDS[9]}.json").write_text('{"fingerprint": ')
    with pytest.warns(eb.EpibayesWarning, match="What was there is kept"):
        assert reused(WAVE) == 4
    assert reused(np.where(np.arange(14) == 11, 50, WAVE)) == 3
    assert reused(WAVE, seed=2) == 0


def test_the_fingerprint_sees_inside_models_and_long_series(school):
    long = pd.Series(np.zeros(5000), pd.date_range("2020-01-01", periods=5000))
    other, sir = long.mask(long.index == "2026-01-01", 1), eb.get_model("sir")
    fixed = eb.Model(**sir.to_dict() | {"fixed": {"gamma": 0.2}, "priors": {}})
    values = [long, other, long.to_numpy(), other.to_numpy(), sir, fixed, school]
    assert len({*map(fingerprint, [*values, replace(school, population=800)])}) == 8
    assert fingerprint(sir) == fingerprint(eb.get_model("sir"))


@pytest.mark.sampling
def test_fits_in_processes_equal_those_in_one(school):
    def scores(cores):
        asked = {"first": school.end[-3], "draws": 100, "chains": 2, "cores": cores}
        return eb.backtest(school, 1, model="sir", **asked).scores

    alone = scores(1)
    assert len(alone) == 2 and alone.equals(scores(2))


WORK = """
import os
from epibayes import EpibayesError

def root(x):
    print("not an answer")
    if x == 7:
        raise EpibayesError("Not 7.")
    return os._exit(1) if x == 13 else x**0.5
"""


@pytest.mark.slow
def test_a_failed_task_is_not_kept_and_stops_no_other(tmp_path, monkeypatch):
    (tmp_path / "some_work.py").write_text(WORK)
    monkeypatch.syspath_prepend(tmp_path)
    root, kept = import_module("some_work").root, tmp_path / "kept"

    def run(numbers):
        tasks = {str(x): {"x": x} for x in numbers}
        return run_tasks(root, tasks, folder=kept, workers=2, progress=Progress())

    done = run([4, 7, 9])
    assert (done.results, done.failures) == ({"4": 2, "9": 3}, {"7": "Not 7."})
    assert sorted(path.name for path in kept.iterdir()) == ["4.json", "9.json"]
    done = run([13, 16, -1])
    assert done.results == {"16": 4} and "ended early twice" in done.failures["13"]
    assert "unexpected error" in done.failures["-1"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"first": "2024-01-01"}, "no origin"),
        ({"first": ENDS[-1]}, "to score against"),
        ({"every": 0}, "every must"),
        ({"model": "sir", "fixed": {"bet": 1}, "cores": 1}, "Did you mean 'beta'"),
    ],
)
def test_bad_requests_are_refused(arguments, message):
    with pytest.raises(eb.EpibayesError, match=message):
        eb.backtest(weekly(WAVE), **arguments)


@pytest.mark.slow
def test_the_command_writes_its_tables_and_resumes(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    vintages(False).to_csv("known.csv", index=False)
    line = "backtest known.csv --as-of as_of --count value --ahead 2 --json --out o"
    for reused in (0, 4):
        with pytest.raises(SystemExit, match="0"):
            main(line.split())
        told = json.loads(capsys.readouterr().out)
        assert told["reused"] == reused
    assert [row["horizon"] for row in told["summary"]] == [1, 2, "all"]
    assert pd.read_csv("o/scores.csv")["wis"].mean() == pytest.approx(told["summary"][2]["wis"])
    assert (tmp_path / "o" / "report.html").read_text().count("<img") == 2
