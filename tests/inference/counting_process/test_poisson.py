"""The poisson method, against sums and integrals written out here."""

import re
from dataclasses import replace

import numpy as np
import pytest
from methods import CHANGE, GAMMA_PRIORS, ORIGIN, daily_coverage, daily_outbreak, fit_daily
from scipy import integrate, stats

import epibayes as eb

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*The counts of .* are overdispersed"),
    pytest.mark.filterwarnings("ignore:With derived recoveries"),
    pytest.mark.filterwarnings("ignore:The first .* days are left out"),
]


def exact(data, model="sir", **more):
    return eb.fit(model, data, method="poisson", **{"priors": GAMMA_PRIORS} | more)


def table(confirmed, recovered):
    return eb.StateTable(ORIGIN + np.arange(len(confirmed)), confirmed, recovered, population=1000)


def test_posterior_and_evidence_are_those_of_quadrature():
    states = daily_outbreak(0)
    fit, ill = fit_daily(states, priors=GAMMA_PRIORS), states.active[:-1]
    pairs = (1 - states.confirmed[:-1] / states.population) * ill
    new, log_evidence = np.diff(states.confirmed), 0
    for name, counts, exposure, rate in (
        ("beta[1]", new[:CHANGE], pairs[:CHANGE], 5),
        ("beta[2]", new[CHANGE:], pairs[CHANGE:], 5),
        ("gamma", np.diff(states.recovered), ill, 10),
    ):
        grid = np.linspace(0.05, 0.7, 4001)
        logs = stats.poisson.logpmf(counts, grid[:, None] * exposure).sum(axis=1)
        logs += stats.gamma.logpdf(grid, 2, scale=1 / rate)
        weights = np.exp(logs - logs.max())
        log_evidence += logs.max() + np.log(integrate.trapezoid(weights, grid))
        mean = np.average(grid, weights=weights)
        sd = np.average((grid - mean) ** 2, weights=weights) ** 0.5
        assert fit.summary().loc[name, ["mean", "sd"]].tolist() == pytest.approx([mean, sd])
    assert eb.evidence(fit).log_evidence == pytest.approx(log_evidence, abs=1e-6)


@pytest.mark.slow
def test_intervals_cover_and_poisson_counts_bring_no_warning():
    found = daily_coverage(100, priors=GAMMA_PRIORS, draws=10, ahead=0)
    assert found.pop("warned").mean() <= 0.02
    assert 0.91 <= found.to_numpy().mean() <= 0.99


def test_overdispersed_counts_are_told():
    warnings = " ".join(exact(eb.read_states("suriname", quiet=True)).warnings)
    assert "counts of infection are overdispersed" in warnings


def test_the_first_projected_day_has_the_last_phase_and_state():
    states = daily_outbreak(1)
    fit = fit_daily(states, priors=GAMMA_PRIORS, ahead=3)
    rows = fit.tables["projection"].set_index("series")
    pairs = (1 - states.confirmed[-1] / states.population) * states.active[-1]
    expected = fit.summary().loc["beta[2]", "mean"] * pairs
    assert rows.loc["new cases", "mean"].iloc[0] == pytest.approx(expected, rel=0.01)
    people = rows.drop("new cases").groupby("date")["mean"].sum()
    assert people.tolist() == pytest.approx([states.population] * 3)


@pytest.mark.parametrize(("duration", "days"), [(None, np.exp(1.625)), ("gamma(40, 4)", 10)])
def test_derived_recoveries_only_return_the_duration(duration, days):
    dates = ORIGIN + np.arange(150)
    cases = eb.CaseSeries(dates, dates, [5000] * 150, population=1e12)
    fit = exact(cases, duration=duration)
    assert fit.summary().loc["infectious_period", "mean"] == pytest.approx(days, rel=0.01)
    assert fit.summary().loc["R0", "mean"] == pytest.approx(1, rel=0.01)
    assert "only reflect the assumed duration" in " ".join(fit.warnings)


def test_the_count_of_a_change_date_is_the_first_at_the_new_rate():
    dates = ORIGIN + np.arange(6)
    cases = eb.CaseSeries(dates, dates, [1, 2, 4, 8, 16, 32], population=1000, initial={"I": 5})
    phases = exact(cases, changes=str(dates[4])).tables["phases"]
    assert phases["infections"].tolist() == [15, 48]


@pytest.mark.parametrize(
    ("confirmed", "recovered", "infections", "warning"),
    [
        ([50, 60, 58, 70, 75], [0, 5, 9, 12, 20], 27, "total falls on 2024-01-03"),
        ([50, 60, np.nan, 70, 75], [0, 5, 9, 12, 20], 15, ""),
        ([5, 7, 7, 10, 14], [2, 4, 7, 7, 8], 6, "nobody infectious .* 2024-01-04"),
    ],
    ids=["fall", "gap", "nobody infectious"],
)
@pytest.mark.filterwarnings("ignore:The confirmed total falls", "ignore:Days with cases but")
def test_days_that_are_left_out(confirmed, recovered, infections, warning):
    fit = exact(table(confirmed, recovered))
    assert fit.tables["phases"]["infections"].tolist() == [infections]
    assert np.isfinite(fit.summary()[["mean", "sd", "lower", "upper"]]).all(axis=None)
    assert np.isfinite([fit.rmse, eb.evidence(fit).log_evidence]).all()
    assert re.search(warning, " ".join(fit.warnings))


@pytest.mark.slow
def test_bayes_factors_need_the_same_observations():
    states = daily_outbreak(2)
    phased, constant = fit_daily(states, priors=GAMMA_PRIORS), exact(states)
    gap = eb.evidence(phased).log_evidence - eb.evidence(constant).log_evidence
    assert eb.compare(phased, constant).log_bayes_factor == pytest.approx(gap)
    assert gap > 100
    other = replace(states, recovered=np.append(0, states.recovered[:-1]))
    with pytest.raises(eb.EpibayesError, match="different data"):
        eb.compare(constant, exact(other))


def test_a_table_without_recoveries_takes_the_number_first_infectious():
    totals, dates = np.array([20, 26, 35, 47, 60, 78]), ORIGIN + np.arange(1, 6)
    cases = eb.CaseSeries(dates, dates, np.diff(totals), population=1000, initial={"I": 15, "R": 5})
    fit = exact(table(totals, None), initial={"I": 15})
    assert fit.exact == exact(cases).exact
    assert fit.tables["phases"]["days_used"].tolist() == [5]


def test_sis_may_have_more_cases_than_people():
    dates = ORIGIN + np.arange(100)
    cases = eb.CaseSeries(dates, dates, [40] * 100, population=1000)
    found = exact(cases, "sis", duration="uniform(4.5, 5.5)").summary()["mean"]
    assert found[["beta", "gamma"]].tolist() == pytest.approx([40 / (0.8 * 200), 0.2], rel=0.01)
    with pytest.raises(eb.EpibayesError, match="more cases than people"):
        exact(cases)
    with pytest.raises(eb.EpibayesError, match="does not add up"):
        exact(cases, "sis", initial={"S": 500, "I": 200})


def test_a_model_may_drop_those_it_removes():
    model = eb.Model("si", {"in": "S -> I: beta * S * I / N", "out": "I -> : gamma * I"})
    states = table([50, 60, 75, 95], [10, 15, 22, 30])
    assert exact(states, model).exact == exact(states).exact


@pytest.mark.filterwarnings("ignore:Days with.* are left out")
def test_a_gap_in_the_totals_loses_nobody():
    totals = np.array([0, 1, 2, np.nan, 200, 201, 202])
    assert exact(table(totals, None)).tables["states"]["S"].iloc[-1] == pytest.approx(1000 - 202)


def test_days_that_a_fixed_rate_cannot_explain_are_an_error():
    with pytest.raises(eb.EpibayesError, match="I -> R where sir gives it no rate"):
        exact(table([5, 7, 9], [0, 0, 2]), fixed={"gamma": 0}, priors={"beta": "gamma(1, 1)"})
