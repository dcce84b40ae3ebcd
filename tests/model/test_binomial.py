"""Surveys: of those tested, the number positive is binomial."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.specifications import density_at, specify
from support.surveillance import MONDAY, outbreak, series

import epibayes as eb
from epibayes.batch.one_region import own_inputs
from epibayes.diagnostics.prior_simulation import simulate_prior
from epibayes.engine.solver import SolverSettings
from epibayes.forecasting.backtesting.origins import as_known
from epibayes.model.families import Binomial

N, DAYS, RNG = 100_000, 35, np.random.default_rng(0)
TRUTH = outbreak([0.5] * DAYS, 0.25, N, 50)
IMMUNE = np.cumsum(TRUTH.removals) / N
CASES = series(RNG.poisson(0.3 * TRUTH.infections), N, initial={"I": 50})
TESTED = np.array([np.nan, 0, 900, np.nan, 1500])  # by week
POSITIVE = np.array(
    [np.nan, 0, RNG.binomial(900, IMMUNE[20]), np.nan, RNG.binomial(1500, IMMUNE[34])]
)
SURVEY = eb.Stream(series(POSITIVE, None, days=7), "R", of=TESTED)
KNOWN = {"fixed": {"gamma": 0.25}, "noise": "poisson"}


def observed(stream):
    return specify("sir", CASES, streams=[stream], **KNOWN).observations[1]


@pytest.mark.slow
def test_the_density_is_binomial_on_an_independent_trajectory():
    solver, point = SolverSettings(), {"beta": 0.5}
    survey = replace(SURVEY, reported=0.9)
    both, alone = (
        density_at(specify("sir", CASES, streams=streams, reported=0.3, **KNOWN), point, solver)
        for streams in ([survey], [])
    )
    wanted = stats.binom.logpmf(POSITIVE[[2, 4]], [900, 1500], 0.9 * IMMUNE[[20, 34]])
    assert both - alone == pytest.approx(wanted.sum(), abs=1e-3)


def test_the_numpy_forms_are_those_of_scipy():
    family, shares = Binomial((10, 200, 5000), N), np.array([0.3, 0.01, 0.9])
    expected, truth = family.expected(N * shares), stats.binom(family.tested, shares)
    counts = np.array([[0, 3, 4480], [10, 0, 4500]])
    assert family.log_probability(counts, expected, {}) == pytest.approx(truth.logpmf(counts))
    assert family.cdf(counts - 1, expected, {}) == pytest.approx(truth.cdf(counts - 1))
    for draw in (family.draw, family.draw_coupled):
        drawn = draw(np.tile(expected, (4000, 1)), {}, np.random.default_rng(0))
        assert drawn.mean(axis=0) == pytest.approx(truth.mean(), rel=0.04)
        assert drawn.var(axis=0) == pytest.approx(truth.var(), rel=0.1)
    assert np.isfinite(family.log_probability(counts, np.array([11, 0, 5000]), {})).all()


def test_empty_rows_are_left_out_and_later_periods_test_as_many_as_the_last():
    observation = observed(SURVEY)
    assert np.flatnonzero(observation.cases.count >= 0).tolist() == [2, 4]
    assert observation.family.trials.tolist() == [900, 900, 900, 900, 1500]
    assert observation.family.for_later(2).tested == (1500, 1500)


def test_numbers_tested_keep_their_dates_when_periods_are_dropped():
    ends = MONDAY + np.array([-20, 10, 30])
    rounds = eb.CaseSeries(ends - [29, 29, 19], ends, [0, 5, 90])
    survey = eb.Stream(rounds, "R", of=[100, 200, 300])
    assert observed(survey).family.tested == (200, 300)
    assert observed(replace(survey, of=400)).family.tested == (400, 400)
    (earlier,) = as_known({"streams": [survey]}, CASES, MONDAY + 15)["streams"]
    assert observed(earlier).family.tested == (200,)
    by_region = eb.Stream({"A": rounds}, "R", of={"A": survey.of})
    (own,) = own_inputs("A", CASES, {"streams": [by_region]})["fitting"]["streams"]
    assert observed(own).family.tested == (200, 300)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"of": 100}, "On 2024-02-04, cases has .* positive and only 100 tested"),
        ({"of": [1, np.nan, 900, 1, 1500]}, "On 2024-01-14, cases has 0 positive and no number"),
        ({"of": 900.5}, "900.5 on 2024-01-07, is not a whole number"),
        ({"of": -900}, "-900 on 2024-01-07, is not a whole number"),
        ({"of": 2 * N}, "is above the population"),
        ({"of": 0}, "has no number tested from"),
        ({"of": [900, 1500]}, "has 5 periods, and of= has 2 numbers"),
        ({"of": series([900] * DAYS, None)}, "is not at the end of a period"),
        ({"cases": series([0.5] * 5, None, days=7), "of": 9}, "0.5, is not a whole number"),
        ({"counts": "infection"}, "counts a flow.*\nName a compartment"),
        ({"noise": "poisson"}, "are binomial.\nLeave out noise='poisson'"),
        ({"noise": "binomial", "of": None}, "binomial noise of R needs of="),
    ],
)
def test_bad_surveys(changed, message):
    with pytest.raises(eb.EpibayesError, match=message):
        observed(replace(SURVEY, **changed))


def assert_standard(counts, tested, shares):
    scores = (counts - tested * shares) / np.sqrt(tested * shares * (1 - shares))
    assert abs(scores.mean()) < 4 / scores.size**0.5
    assert abs(scores.var() - 1) < 4 * (2 / scores.size) ** 0.5


@pytest.mark.slow
def test_simulated_surveys():
    rates, days = {"beta": 0.5, "gamma": 0.25}, 600
    run = eb.simulate("sir", rates, population=N, initial={"I": 50}, method="ode", days=days)
    shares = 0.9 * np.cumsum(outbreak([0.5] * days, 0.25, N, 50).removals) / N
    assert_standard(run.observe(counts="R", of=2000, reported=0.9).count, 2000, shares)
    rounds = run.observe(counts="R", of=SURVEY.of, noise="none").count
    assert np.flatnonzero(rounds >= 0).tolist() == [20, 34]
    assert rounds[[20, 34]] == pytest.approx([900, 1500] * IMMUNE[[20, 34]], abs=0.5)
    for bad in ({"counts": "infection"}, {"noise": "poisson"}, {"phi_inv": 0.1}):
        with pytest.raises(eb.EpibayesError, match="binomial"):
            run.observe(**{"counts": "R", "of": 2000} | bad)


@pytest.mark.slow
def test_calibration_draws_the_survey_from_the_priors():
    narrow = {"beta": "normal(0.5, 0.00001)"}
    specification = specify("sir", CASES, narrow, streams=[SURVEY], **KNOWN)
    _, drawn = simulate_prior(specification, 500, np.random.default_rng(0))[2]
    assert_standard(drawn.counts[:, [2, 4]], TESTED[[2, 4]], IMMUNE[[20, 34]])
    again = observed(replace(SURVEY, cases=drawn.filled_in(SURVEY.cases)))
    assert again.cases.count[[2, 4]].tolist() == drawn.counts[0, [2, 4]].tolist()


@pytest.mark.slow
def test_the_command_line_takes_each_survey_on_its_own_date(tmp_path, command):
    CASES.to_frame()[["end", "count"]].to_csv(tmp_path / "cases.csv", index=False)
    rows = {"date": ["2024-01-01", "2024-02-01"], "positive": [0, 1200], "tested": [500, 1000]}
    pd.DataFrame(rows).to_csv(tmp_path / "survey.csv", index=False)
    stream = "positive=R; of=tested; file=survey.csv"
    done = command("fit", "cases.csv", "--model=sir", f"--population={N}", "--stream", stream)
    assert "On 2024-02-01, positive has 1,200 positive and only 1,000 tested" in done.stderr


@pytest.fixture(scope="module")
def fitted():
    return eb.fit(
        "sir",
        CASES,
        reported="beta(1, 1)",
        streams=[SURVEY],
        noise="poisson",
        priors={"infectious_period": "3.9 to 4.1"},
    )


@pytest.mark.sampling
def test_a_survey_identifies_the_ascertainment(fitted):
    lower, upper = np.quantile(fitted.draws["reported"], [0.005, 0.995])
    assert fitted.converged and 0.25 < lower < 0.3 < upper < 0.35
    assert not [each for each in fitted.verdict.findings if each.stream == "R"]


@pytest.mark.sampling
def test_a_saved_survey_is_exported_and_forecast(fitted, tmp_path):
    fitted.save(tmp_path / "fit.nc")
    again = eb.load(tmp_path / "fit.nc")
    assert eb.stan_code(again) == eb.stan_code(fitted)
    assert eb.stan_data(again)["tested"] == [900, 1500]
    shares = np.cumsum(outbreak([0.5] * (DAYS + 14), 0.25, N, 50).removals)[[-8, -1]] / N
    paths = eb.forecast(again, ahead=14).streams["R"].paths
    assert paths.mean(axis=0) == pytest.approx(1500 * shares, rel=0.05)
