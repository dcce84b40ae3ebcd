import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp

import epibayes as eb
from epibayes.diagnostics.comparison.ranking import jeffreys_grade


def test_the_table(delft_sir, delft_sirs):
    table = eb.compare([delft_sir, delft_sirs]).table
    assert list(table.index) == ["sirs", "sir"]
    odds = table.loc["sir", "probability"] / table.loc["sirs", "probability"]
    assert math.log(odds) == pytest.approx(table.loc["sir", "log_bayes_factor"])
    assert table["probability"].sum() == pytest.approx(1)
    assert table.loc["sir", "elpd_diff"] < 0
    # With no influential count, plain importance sampling gives nearly the same LOO.
    pointwise = delft_sir.log_likelihood.reshape(4000, -1)
    plain = -np.sum(logsumexp(-pointwise, axis=0) - math.log(4000))
    assert table.loc["sir", "elpd_loo"] == pytest.approx(plain, abs=0.1)


@pytest.mark.parametrize(
    ("factor", "grade"),
    [
        (1, "barely worth mentioning"),
        (4, "substantial"),
        (11, "strong"),
        (99, "very strong"),
        (101, "decisive"),
    ],
)
def test_jeffreys_wording(factor, grade):
    assert jeffreys_grade(math.log(factor)) == grade


def test_a_model_does_not_beat_itself(delft_sir):
    comparison = eb.compare(delft_sir, delft_sir)
    assert list(comparison.fits) == ["sir", "sir (2)"]
    assert "hardly tell" in comparison.verdict


def test_different_data_is_refused(delft_sir, school_sir):
    one_more = replace(delft_sir.cases, count=delft_sir.cases.count + (np.arange(77) == 5))
    for other in (school_sir, replace(delft_sir, cases=one_more)):
        with pytest.raises(eb.EpibayesError, match="different data"):
            eb.compare(delft_sir, other)


def test_no_verdict_from_a_fit_that_did_not_converge(school_sir, unconverged):
    with pytest.warns(eb.EpibayesWarning):
        comparison = eb.compare(school_sir, unconverged)
    assert comparison.best is None and comparison.log_bayes_factor is None
    assert comparison.verdict.startswith("No verdict")
    assert comparison.table[["probability", "log_bayes_factor"]].isna().all(axis=None)


@pytest.mark.sampling
def test_an_influential_count_gets_a_pareto_warning(school):
    outlier = replace(school, count=np.where(np.arange(14) == 12, 150, school.count))
    fits = [eb.fit("sir", outlier, noise=noise) for noise in ("poisson", "negative-binomial")]
    with pytest.warns(eb.EpibayesWarning, match="LOO is unreliable.*1978-02-03"):
        assert eb.compare(fits).best == "sir (2)"
