"""Forecasts, scenarios and back-tests of a fit with several streams, against the true outbreak."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.surveillance import MONDAY, outbreak, series

import epibayes as eb
from epibayes.cli import main
from epibayes.forecasting.periods import periods_within

pytestmark = pytest.mark.filterwarnings("ignore:The counts hardly ever fall")
sampling = pytest.mark.sampling
N, BETA = 1e6, np.full(70, 0.35)
TRUTH = outbreak(BETA, 0.2, N, 200)
WEEKLY = TRUTH.removals.reshape(-1, 7).sum(axis=1)
KNOWN = {"priors": {"R0": "1 to 3", "infectious_period": "3 to 8 days"}, "noise": "poisson"}


def inputs(days, weeks, days_ill):
    cases = series(TRUTH.infections[:days].round(), N, initial={"I": 200})
    removed, ill = series(WEEKLY[:weeks].round(), N, 7), series(TRUTH.ill[:days_ill].round(), N)
    return cases, [
        eb.Stream(removed, "recovery", name="removed", noise="poisson"),
        eb.Stream(ill, "I", name="ill", noise="poisson"),
    ]


@pytest.fixture(scope="module")
def fitted():
    """The weekly stream ends nine days before the cases, and the daily one three days after."""
    cases, streams = inputs(30, 3, 33)
    return eb.fit("sir", cases, streams=streams, **KNOWN)


@pytest.mark.parametrize(
    ("days", "ends"), [((30, 49), [34, 41, 48]), ((30, 31), [34]), ((8, 21), [13, 20])]
)
def test_a_stream_has_its_periods_that_end_in_the_span_or_else_the_next(days, ends):
    start, end = periods_within(series([1, 2, 3], N, 7), *(MONDAY + np.array(days, "m8[D]")))
    assert (end - MONDAY).astype(int).tolist() == ends and set((end - start).astype(int)) == {6}


@sampling
def test_each_stream_is_forecast_over_the_same_days(fitted):
    made = eb.forecast(fitted, 19, threshold=10)
    removed, ill = made.streams.values()
    assert [*made.streams] == ["removed", "ill"] and removed.threshold is None
    assert np.array_equal(ill.end, made.end) and np.array_equal(removed.end, made.end[4::7])
    for each, truth in (
        (made, TRUTH.infections[30:49]),
        (removed, WEEKLY[4:7]),
        (ill, TRUTH.ill[30:49]),
    ):
        assert each.summary()["median"].tolist() == pytest.approx(truth, rel=0.01)
    # The draws are shared: one with faster recovery has more removed and fewer ill.
    assert np.corrcoef(ill.paths[:, -1], removed.paths[:, -1])[0, 1] < -0.1
    assert removed.to_hub()["target"][0] == "wk inc removed"
    assert "For removed, expect" in " ".join(repr(made).split()) and "of ill" in made._repr_html_()


@sampling
def test_a_scenario_averts_of_each_what_the_equations_say(fitted):
    made = eb.forecast(fitted, 19, scenarios={"cut": "R0=-30%@2024-02-05"})
    cut = outbreak(np.where(np.arange(70) < 35, BETA, 0.7 * BETA), 0.2, N, 200)
    assert made.averted["quantity"].tolist() == ["reported cases", "infections"]
    for name, quantity, saved in (
        ("removed", "removed", TRUTH.removals - cut.removals),
        ("ill", "person-days of ill", TRUTH.ill - cut.ill),
    ):
        averted = made.streams[name].averted.set_index("quantity")["median"]
        assert averted[quantity] == pytest.approx(saved[:49].sum(), rel=0.01)
        assert made.scenarios["cut"].streams[name] is made.streams[name].scenarios["cut"]


@sampling
@pytest.mark.parametrize("priors", [{}, KNOWN["priors"]])
def test_r0_and_periods_change_alike_however_the_model_was_stated(priors, fitted):
    cases = fitted.cases
    fit = fitted if priors else eb.fit("sir", cases, fixed={"gamma": 0.2}, noise="poisson")
    asked = ["R0=-30%", "infectious_period=-20%", "1/gamma=-20%", "gamma=+25%", "1/R0=+25%"]
    made = eb.forecast(fit, 10, scenarios=asked)
    past = outbreak(BETA[:30], 0.2, N, 200)
    state = {"ill": past.ill[-1], "immune": past.removals.sum()}
    for name, rates in zip(
        asked, [(0.7 * BETA, 0.2), *[(BETA, 0.25)] * 3, (0.8 * BETA, 0.2)], strict=True
    ):
        truth = outbreak(*rates, N, **state).infections[:10]
        assert made.scenarios[name].summary()["median"].tolist() == pytest.approx(truth, rel=0.01)
    with pytest.raises(eb.EpibayesError, match="keep a period above zero"):
        eb.forecast(fit, scenarios="infectious_period=-100%")


@sampling
def test_a_covariate_that_ends_before_a_streams_period_costs_only_that_stream():
    cases, streams = inputs(30, 4, 30)
    known = {"gamma": series(np.full(32, 0.2), N)}
    fit = eb.fit("sir", cases, streams=streams, covariates=known, noise="poisson")
    with pytest.warns(eb.EpibayesWarning, match="removed is not forecast"):
        assert [*eb.forecast(fit, 2).streams] == ["ill"]


@sampling
def test_the_command_gives_each_stream(fitted, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fitted.save("fit.nc")
    with pytest.raises(SystemExit, match="0"):
        main(["forecast", "fit.nc", "--ahead=12", "--scenario=R0=-30%", "--json", "--out=o"])
    told = json.loads(capsys.readouterr().out)["streams"]["removed"]
    made = eb.forecast(fitted, 12, scenarios="R0=-30%").streams["removed"]
    assert [row["median"] for row in told["periods"]] == made.summary()["median"].tolist()
    assert told["scenarios"][0]["averted"]["removed"]["median"] == made.averted["median"][0]
    sizes = pd.read_csv("o/forecast_streams.csv").groupby("series").size().to_dict()
    assert sizes == {"removed": 4, "ill": 24} and len(pd.read_csv("o/forecast.csv")) == 24
    assert pd.read_csv("o/averted_streams.csv")["series"].tolist() == ["removed", "ill"]
    page = (tmp_path / "o" / "report.html").read_text(encoding="utf-8")
    assert "Forecast of removed" in page and "No figure" not in page
    assert len(eb.plot(eb.forecast(fitted)).axes) == 3


@sampling
def test_a_back_test_scores_each_stream_on_what_was_known(tmp_path):
    cases, (removed, ill) = inputs(42, 6, 42)
    origin = cases.end[29]
    asked = {"model": "sir", "first": origin, "last": origin, "folder": tmp_path, **KNOWN}
    result = eb.backtest(cases, 12, streams=[removed, ill], **asked)
    scores = result.streams["removed"].scores
    assert scores["horizon"].tolist() == [1, 2] and len(result.streams["ill"].scores) == 12
    assert scores["observed"].tolist() == WEEKLY[4:6].round().tolist()
    assert scores["median"].tolist() == pytest.approx(WEEKLY[4:6], rel=0.01)
    assert result.streams["removed"].summary().loc["all", "relative_wis"] < 0.05
    assert "Scores of ill" in repr(result) and len(eb.plot(result, "scores").axes) == 6

    # Other counts after the origin change the scores, and no forecast.
    doubled = replace(removed.cases, count=removed.cases.count * [1, 1, 1, 1, 2, 2])
    short = inputs(42, 6, 30)[1][1]
    with pytest.warns(eb.EpibayesWarning, match="No count of ill follows"):
        again = eb.backtest(cases, 12, streams=[replace(removed, cases=doubled), short], **asked)
    assert again.reused == 1 and again.streams["removed"].scores["bias"].tolist() == [-1, -1]
