"""The default forecast, forecasts and scenarios from a fit, and how they are shown."""

import io
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import epibayes as eb
from epibayes.cli import main
from epibayes.series.cases import DAY

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning:epibayes",
    "ignore:The default forecast is for the short term",
    "ignore:With so few counts",
    "ignore:Counts (are rising fast|rose tenfold)",
    "ignore:The zero of",
    "ignore:The counts hardly ever fall",
)

SUNDAY = np.datetime64("2023-01-01")


def series(counts, days=7, **more):
    start = SUNDAY + days * np.arange(len(counts)) * DAY
    return eb.CaseSeries(start, start + (days - 1) * DAY, counts, **more)


def medians(cases, ahead):
    return eb.forecast(cases, ahead).summary()["median"].to_numpy()


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """The command line, in this process, in a folder with a file of two places."""
    monkeypatch.chdir(tmp_path)
    rows = [
        f"{SUNDAY + (7 * k + 6) * DAY},{code},{50 + k % 3}"
        for k in range(20)
        for code in ("06", "36")
    ]
    (tmp_path / "flu.csv").write_text("\n".join(["date,location,value", *rows]))

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["forecast", *map(str, arguments)])
        return stop.value.code, *capsys.readouterr()

    return run


@settings(max_examples=40)
@given(
    counts=st.lists(
        st.sampled_from([0, 0, 1, 3, 40, 900, 10**6, 10**9, -5, np.nan]), min_size=1, max_size=40
    ).filter(lambda counts: any(count >= 0 for count in counts)),
    days=st.sampled_from([1, 2, 7, 28]),
    observe=st.sampled_from(["incidence", "prevalence"]),
    spare=st.sampled_from([1, 1000]),
)
@pytest.mark.slow
def test_any_series_gives_whole_counts_within_the_population(counts, days, observe, spare):
    cases = series(counts, days, observe=observe, population=max(np.nanmax(counts), 1) * spare)
    made = eb.forecast(cases, 5)
    assert np.all((made.paths >= 0) & (made.paths <= cases.population) & (made.paths % 1 == 0))
    assert made.start[0] == cases.end[~np.isnan(cases.count)][-1] + DAY
    assert "nan" not in repr(made)


def test_an_outbreak_cannot_have_more_cases_than_people():
    cases = series([5, 20, 70, 200], population=500)
    assert eb.forecast(cases, 6).paths.sum(axis=1).max() == 500 - 295


@pytest.mark.parametrize(("mean", "days"), [(2, 1), (300, 7), (10**8, 7)])
def test_a_steady_series_stays_steady(mean, days):
    cases = series(np.random.default_rng(0).poisson(mean, 50), days)
    assert medians(cases, 4) == pytest.approx(mean, rel=0.1, abs=1)


def test_growth_and_decline_go_on_at_first():
    days = np.arange(42)
    for rate in (0.05, -0.05):
        cases = series(np.round(1000 * np.exp(rate * days)), 1)
        assert medians(cases, 3) == pytest.approx(1000 * np.exp(rate * np.arange(42, 45)), rel=0.1)


def test_a_record_rise_and_a_far_horizon_are_warned_of():
    with pytest.warns(eb.EpibayesWarning) as caught:
        eb.forecast(series(2 ** np.arange(10)), 20)
    assert ["never been higher" in str(w.message) for w in caught] == [True, False]
    assert "short term" in str(caught[1].message)


def test_an_outbreak_of_days_is_warned_of(school, delft):
    assert "tenfold" in eb.forecast(school).warnings[0]
    assert not eb.forecast(delft).warnings


@pytest.mark.parametrize("week", [[5, 14, 12, 11, 11, 10, 7], [0, 30, 10, 10, 10, 10, 0]])
def test_weekdays_keep_their_pattern(week):
    counts = np.random.default_rng(0).poisson(100 * np.tile(week, 9))[:-2]
    assert medians(series(counts, 1), 7) == pytest.approx(100 * np.roll(week, 2), rel=0.1)


def test_merged_weekends_keep_their_rhythm():
    lengths = np.tile([3, 1, 1, 1, 1], 6)
    end = SUNDAY + lengths.cumsum() * DAY
    made = eb.forecast(eb.CaseSeries(end - (lengths - 1) * DAY, end, 200 * lengths), 6)
    assert (made.end - made.start + DAY).astype(int).tolist() == [3, 1, 1, 1, 1, 3]
    assert made.summary()["median"].tolist() == pytest.approx([600, *[200] * 4, 600], rel=0.1)
    with pytest.raises(eb.EpibayesError, match="one length"):
        made.to_hub()


def test_months_follow_the_calendar_and_the_season():
    edges = np.arange("2018-01", "2024-05", dtype="datetime64[M]").astype("datetime64[D]")
    mean = np.diff(edges).astype(int) * 30 * np.exp(np.sin(np.arange(75) * np.pi / 6))
    made = eb.forecast(eb.CaseSeries(edges[:72], edges[1:73] - DAY, mean[:72].round()), 3)
    assert made.end.astype(str).tolist() == ["2024-01-31", "2024-02-29", "2024-03-31"]
    assert made.summary()["median"].tolist() == pytest.approx(mean[72:], rel=0.2)
    assert made.to_hub(reference_date="2023-12-31")["horizon"].unique().tolist() == [1, 2, 3]


@pytest.mark.parametrize("hole", [np.nan, -40, 0])
def test_a_gap_a_correction_or_a_missed_report_is_no_fall(hole):
    made = eb.forecast(series([500] * 12 + [hole, 500, hole]), 2)
    assert made.summary()["median"].tolist() == pytest.approx([500, 500], rel=0.1)
    assert any("did not come" in warning for warning in made.warnings) == (hole == 0)


def test_the_seed_decides_the_paths_however_far_they_go():
    cases = series([10, 14, 19, 22, 30, 28])
    paths = eb.forecast(cases, 3, seed=5).paths
    assert np.array_equal(paths, eb.forecast(cases, 6, seed=5).paths[:, :3])
    assert not np.array_equal(paths, eb.forecast(cases, 3, seed=6).paths)


def test_peaks_and_thresholds_are_those_of_whole_paths():
    paths = np.array([[1, 9, 2], [2, 7, 3], [8, 1, 1], [1, 2, 5.0]])
    made = replace(eb.forecast(series([3, 7, 4]), 3, threshold=7), paths=paths)
    peak = made.peak()
    assert peak["size"] == {"median": 7, "lower": 5, "upper": 9}
    assert [*peak["date"].values()] == made.end[[1, 0, 2]].tolist()
    assert (peak["probability_last"], peak["probability_record"]) == (0.25, 0.5)
    assert made.probability_above(7) == 0.5
    assert made.summary()["probability_above"].tolist() == [0.25, 0.25, 0]


@pytest.mark.parametrize(
    ("counts", "arguments", "message"),
    [
        ([np.nan, -1], {}, "no count"),
        ([1.5, 2], {}, "whole number"),
        ([1, 2000], {}, "above the population"),
        ([1, 2], {"ahead": 0}, "ahead must"),
        ([1, 2], {"ahead": 900}, "ten years"),
        ([1, 2], {"threshold": np.nan}, "threshold"),
        ([1, 2], {"scenarios": "beta=-30%"}, "Give a model"),
        ([1, 2], {"vary": "walk"}, "takes no vary"),
        ([1, 2], {"model": "sir", "prior": {}}, "Did you mean 'priors'"),
        ([1, 2], {"model": "sir", "method": "poisson"}, "nuts"),
        ([1, 2], {"model": "sir", "scenarios": "beta=30%"}, "with its sign"),
        ([1, 2], {"model": "sir", "scenarios": "bet=-30%"}, "Did you mean 'beta'"),
        ([1, 2], {"model": "sir", "scenarios": "beta=-130%"}, "cannot change by"),
        ([1, 2], {"model": "sir", "scenarios": "beta=-3%@2023-01-14"}, "end=DATE"),
        ([1, 2], {"model": "sir", "scenarios": "beta=-3%@2024-01-14"}, "raise ahead="),
    ],
)
def test_bad_requests_are_refused(counts, arguments, message):
    with pytest.raises(eb.EpibayesError, match=message):
        eb.forecast(series(counts, population=1000), **arguments)


def new_cases(days, factor=1.0, since=np.inf):
    """Daily infections of an SIR outbreak among a million, solved here and not by the package."""

    def change(t, y):
        infection = 0.4 * (factor if t >= since else 1) * y[0] * y[1] / 1e6
        return -infection, infection - 0.2 * y[1]

    times = np.arange(days + 1)
    solved = solve_ivp(change, (0, days), (1e6 - 200, 200), t_eval=times, max_step=0.05)
    return -np.diff(solved.y[0])


@pytest.fixture(scope="module")
def early():
    cases = series(new_cases(30).round(), 1, population=1e6, initial={"I": 200})
    return eb.fit("sir", cases, fixed={"gamma": 0.2}, noise="poisson")


@pytest.mark.sampling
def test_a_fit_forecasts_the_true_outbreak_and_its_peak(early):
    made, truth = eb.forecast(early, 30), new_cases(60)[30:]
    assert made.summary()["median"].tolist() == pytest.approx(truth, rel=0.01)
    assert made.peak()["size"]["median"] == pytest.approx(truth.max(), rel=0.01)
    assert made.peak()["date"]["lower"] <= made.end[truth.argmax()] <= made.peak()["date"]["upper"]


@pytest.mark.sampling
def test_a_scenario_averts_what_the_equations_say(early):
    asked = {"cut": "beta=-30%@2023-02-05", "none": "beta=+0%", "twice": "beta=-30%,beta=+100%"}
    made = eb.forecast(early, 20, scenarios=asked)
    averted = made.averted.set_index(["scenario", "quantity"])["median"]
    for name, change in {"cut": (0.7, 35), "twice": (1.4, 30)}.items():
        truth = np.sum(new_cases(50) - new_cases(50, *change))
        assert averted[name].tolist() == pytest.approx([truth, truth], rel=0.01)
    assert np.array_equal(made.scenarios["none"].paths, made.paths)
    assert np.array_equal(made.scenarios["cut"].paths[:, :5], made.paths[:, :5])
    assert "cut averts" in repr(made) and "twice adds" in made._repr_html_()


@pytest.mark.sampling
def test_empty_rows_after_the_last_count_are_the_future(early):
    counts = np.append(early.cases.count, [np.nan] * 9)
    padded = replace(early, cases=series(counts, 1, population=1e6, initial={"I": 200}))
    made, wanted = (eb.forecast(each, scenarios="beta=-30%") for each in (padded, early))
    assert made.averted["median"].tolist() == pytest.approx(wanted.averted["median"].tolist())


@pytest.mark.parametrize(
    ("step", "message"),
    [(1, "no value for 2023-01-23, and is needed up to 2023-01-24"), (7, "Series is one day")],
)
def test_a_covariate_that_falls_short_is_refused_before_the_fit(step, message, monkeypatch):
    monkeypatch.setattr(
        "epibayes.inference.fitting.check_data", lambda *_: pytest.fail("it fitted")
    )
    masks = pd.Series(np.arange(22.0), SUNDAY + np.arange(22) * DAY)[::step]
    with pytest.raises(eb.EpibayesError, match=message):
        eb.forecast(series([5] * 20, 1, population=1e3), model="sir", covariates={"masks": masks})


def test_further_files_follow_the_calendar_and_say_how_they_were_read(run, tmp_path, monkeypatch):
    def stop(cases, **asked):
        seen.update(asked)
        raise eb.EpibayesError("enough")

    seen, rows = {}, [f"{SUNDAY + 7 * k * DAY},{k % 2}" for k in range(24)]
    (tmp_path / "more.csv").write_text("\n".join(["date,masks", *rows]))
    monkeypatch.setattr(eb, "forecast", stop)
    line = ["flu.csv", "--count=value", "--model=sir", "--dated=start"]
    more = ["--covariate=masks", "--covariate-file=more.csv"]
    told = run(*line, "--sum", *more, "--stream=masks=infection; file=more.csv; dated=end")[2]
    assert seen["covariates"]["masks"].start[0] == seen["streams"][0].cases.end[0] == SUNDAY
    assert "Read the covariate masks: 24 weeks, 2023-01-01 to" in told
    assert "given twice" in run(*line, "--sum", *more, more[0])[2]
    assert "one row for each date" in run(*line, "--sum", "--covariate=value")[2]


@pytest.mark.sampling
def test_the_command_forecasts_from_a_saved_fit(early, run, tmp_path):
    early.save("fit.nc")
    status, text, _ = run("fit.nc", "--scenario", "beta=-30%", "--json", "--out", "o")
    told, made = json.loads(text), eb.forecast(early, scenarios="beta=-30%")
    assert status == 0
    assert [row["median"] for row in told["periods"]] == made.summary()["median"].tolist()
    assert told["scenarios"][0]["averted"]["infections"]["lower"] == made.averted["lower"][1]
    assert pd.read_csv("o/forecast.csv")["scenario"].unique().tolist() == ["no change", "beta=-30%"]
    page = (tmp_path / "o" / "report.html").read_text()
    assert "share their draws" in page and "No figure" not in page
    assert "with a saved fit" in run("fit.nc", "--population", 5)[2]


@pytest.mark.sampling
def test_a_fit_that_did_not_converge_is_not_trusted(run):
    status, text, _ = run("boarding-school", "--model", "sir", "--draws", 20)
    assert status == 3 and "did not converge" in " ".join(text.split())


def test_the_hub_format(run):
    status, text, _ = run("flu.csv", "--where", "location=06", "--format", "hub")
    table = pd.read_csv(io.StringIO(text), dtype=str)
    columns = "reference_date target horizon target_end_date location output_type output_type_id"
    assert status == 0 and [*table] == [*columns.split(), "value"] and len(table) == 4 * 23
    assert table.iloc[0, :-1].tolist() == [
        *("2023-05-27", "wk inc cases", "0", "2023-05-27", "06", "quantile", "0.01")
    ]
    assert table["output_type_id"][:6].tolist() == ["0.01", "0.025", "0.05", "0.1", "0.15", "0.2"]
    assert np.all(np.diff(table["value"].astype(int).to_numpy().reshape(4, 23)) >= 0)

    named = "--reference-date", "2023-06-03", "--location", "=1+1", "--target", "a,b"
    text = run("flu.csv", "--where", "location=06", "--format", "hub", *named)[1]
    assert text.splitlines()[1].startswith('2023-06-03,"a,b",-1,2023-05-27,\'=1+1,')


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--format hub --reference-date 2023-05-25", "not the last day"),
        ("--format hub --json", "Keep one"),
        ("--location 06", "without --format hub"),
        ("--vary walk --chains 4", "--vary and --chains cannot be used without a model"),
        ("--model sir --method poisson", "No such option"),
    ],
)
def test_an_option_that_would_be_ignored_is_refused(run, options, message):
    status, _, told = run("flu.csv", "--where", "location=06", *options.split())
    assert status == 2 and message in told


def test_the_figure_shows_the_table():
    made = eb.forecast(series([10, 14, 19, 22, 30, 28]), 3, threshold=40)
    lines = {line.get_label(): line.get_ydata() for line in eb.plot(made).axes[0].lines}
    assert list(lines["median"]) == made.summary()["median"].tolist()
    assert lines["threshold"][0] == 40
    with pytest.raises(eb.EpibayesError, match="no scenarios"):
        eb.plot(made, "scenarios")
