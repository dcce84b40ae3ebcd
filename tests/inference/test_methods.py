"""What every method's fit can do, and what each refuses."""

import json

import numpy as np
import pandas as pd
import pytest
from methods import GAMMA_PRIORS

import epibayes as eb

pytestmark = [
    pytest.mark.filterwarnings("ignore:The counts of .* are overdispersed"),
    pytest.mark.filterwarnings("ignore:.*The residuals run in streaks"),
]
OPTIONS = {
    "poisson": {"priors": GAMMA_PRIORS, "draws": 100},
    "markov": {},
    "difference": {},
    "least-squares": {"draws": 20},
}


@pytest.fixture(scope="module")
def states():
    return eb.read_states("suriname", quiet=True)


@pytest.fixture(scope="module")
def fits(states):
    return {k: eb.fit("sir", states, method=k, window=15, **v) for k, v in OPTIONS.items()}


@pytest.mark.parametrize("method", OPTIONS)
@pytest.mark.slow
def test_a_fit_saves_and_reports(fits, method, tmp_path):
    fit = fits[method]
    fit.save(tmp_path / "fit.nc")
    loaded = eb.load(tmp_path / "fit.nc")
    assert (repr(loaded), loaded.objective) == (repr(fit), fit.objective)
    assert list(loaded.tables) == list(fit.tables)
    for name, table in fit.tables.items():
        pd.testing.assert_frame_equal(loaded.tables[name], table, check_dtype=False)
    assert "nan" not in repr(loaded).split()
    eb.write_report(loaded, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    has_r = fit.method != "markov"
    assert page.count("<img") >= (5 if has_r else 4)
    assert ("R(t) is" in repr(loaded)) == has_r
    assert ("a case infects" in page) == has_r
    assert "No figure" not in page


@pytest.mark.slow
def test_point_estimates_are_ranked_with_no_verdict(fits):
    comparison = eb.compare(fits["markov"], fits["least-squares"])
    assert comparison.best is None
    assert comparison.table["rmse"].is_monotonic_increasing
    with pytest.raises(eb.EpibayesError, match="point estimates"):
        eb.evidence(fits["markov"])


@pytest.mark.sampling
def test_nuts_fits_the_current_cases_and_is_not_compared_with_poisson(states, fits):
    fit = eb.fit("sir", states, fixed={"gamma": 0.082})
    same = eb.fit("sir", eb.dataset("suriname"), fixed={"gamma": 0.082})
    pd.testing.assert_frame_equal(fit.summary(), same.summary())
    with pytest.raises(eb.EpibayesError, match="different data"):
        eb.compare(fit, fits["poisson"])


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("seir", {"method": "markov"}, "(?s)cannot fit seir.*nuts or least-squares"),
        ("sirs", {"method": "poisson"}, "(?s)waning.*nuts or least-squares"),
        ("sir", {"method": "events"}, "(?s)each case's times.*poisson"),
        ("sir", {"method": "markov", "objective": "norms"}, "(?s)no .*objective.*least-squares"),
        ("sir", {"method": "least-squares", "objective": "norm"}, "norms"),
        ("sir", {"method": "poison"}, "poisson"),
        ("sir", {"method": "poisson", "changes": "2021-01-01"}, "phase without data"),
        ("sir", {"method": "markov", "changes": "2020-08-09", "window": 7}, "Keep one"),
        ("sir", {"method": "markov", "window": 0}, "whole number"),
    ],
)
def test_refusals_say_what_would_serve(states, model, options, message):
    with pytest.raises(eb.EpibayesError, match=message):
        eb.fit(model, states, **options)


@pytest.mark.parametrize("method", OPTIONS)
@pytest.mark.parametrize("later", [[np.nan] * 4, [40] * 4], ids=["empty", "nobody infectious"])
def test_a_phase_without_data_is_named(method, later):
    dates = np.datetime64("2024-01-01") + np.arange(9)
    totals = [10, 20, 30, 40, 40, *later], [0, 5, 15, 30, 40, *later]
    with pytest.raises(eb.EpibayesError, match=r"In phase 2 \(2024-01-05 to 2024-01-09\)"):
        eb.fit("sir", eb.StateTable(dates, *totals, population=500), method=method, window=4)


@pytest.mark.slow
def test_the_command_gives_estimates_beside_the_objective(states, fits, command, tmp_path):
    states.to_frame().to_csv(tmp_path / "totals.csv", index=False)
    columns = [f"--{name}={name}" for name in ("confirmed", "recovered", "deaths")]
    options = ["--population=590100", "--model=sir", "--method=difference", "--window=15"]
    done = command("fit", "totals.csv", *columns, *options, "--json", "--out", "out")
    assert done.returncode == 0, done.stderr
    found, fit = json.loads(done.stdout), fits["difference"]
    assert {k: v["estimate"] for k, v in found["parameters"].items()} == fit.estimates
    assert (found["objective"], found["log_evidence"]) == (fit.objective, None)
    assert len(pd.read_csv(tmp_path / "out" / "tables" / "fitted.csv")) == 90


@pytest.mark.slow
def test_the_command_says_which_method_takes_counts(command):
    done = command("fit", "delft", "--model", "sir", "--method", "markov")
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert "--confirmed" in done.stderr
    assert "least-squares" in done.stderr
