"""A prior or a value means what was typed: ranges, the bound on a share, and contradictions."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support.specifications import specify
from support.surveillance import MONDAY, series

import epibayes as eb
from epibayes.inference.deterministic import _unidentified_shares
from epibayes.inference.fitting import request_for
from epibayes.model.priors import parse_prior
from epibayes.model.process import parsed_priors
from epibayes.spelling import spelled_for

CASES = series(np.arange(10, 40), 1e5)
MASKS = {"masks": pd.Series(np.arange(30) / 30, MONDAY + np.arange(30))}


def specified(model="sir", **options):
    return specify(model, CASES, **options)


@settings(max_examples=15)
@given(st.sampled_from([-2, -0.5, 0, 0.2]), st.sampled_from([0.5, 1, 3]))
def test_a_range_on_an_effect_holds_95_percent(low, width):
    priors = dict.fromkeys(["effect[masks]", "season_cos"], f"{low} to {low + width}")
    found = specified(covariates=MASKS, vary="season", priors=priors).priors
    for name in priors:
        ends = found[name].quantile([0.025, 0.5, 0.975])
        assert ends == pytest.approx([low, low + width / 2, low + width], abs=1e-4)


def test_a_range_from_0_on_a_parameter_that_may_be_negative():
    ends = parse_prior("k", "0 to 1 T[-inf, inf]").quantile([0.025, 0.975])
    assert ends == pytest.approx([0, 1], abs=1e-5)


def with_recovery(rate, **priors):
    flows = {"infection": "S -> I: beta * S * I / N", "recovery": f"I -> R: {rate}"}
    flows["death"] = "I -> D: p * gamma * I"
    return eb.Model("own", flows, {"p": "normal(0.5, 1)"} | priors)


@pytest.mark.parametrize(
    "rate",
    [
        "gamma * (1 - p) * I",
        "(1.0-p) * gamma * I",
        "(gamma - gamma * p) * I",
        "gamma * I - p * I * gamma",
        "(-p + 1) * gamma * I",
        "-(p - 1) * gamma * I",
        "gamma * I * (0.5 + 0.5 * (1 - p))",
        "gamma * I * (1 - p) ^ 2",
    ],
)
def test_a_share_stops_at_1(rate):
    assert specified(with_recovery(rate)).priors["p"].upper == 1
    counting = request_for(with_recovery(rate), CASES, {"method": "poisson"}).with_priors()
    assert parsed_priors(counting)["p"].upper == 1


@pytest.mark.parametrize(
    "rate",
    [
        "gamma * I * (1 - p * I / N)",
        "gamma * I * (2 - p)",
        "gamma * I * exp(1 - p)",
        "gamma * I / (1 + p)",
        "gamma * I * (1 - exp(-p))",
    ],
)
def test_other_parameters_do_not(rate):
    assert specified(with_recovery(rate)).priors["p"].upper == np.inf


@pytest.mark.parametrize("rest", ["1 - p - q", "1 - (q + p)"])
def test_shares_of_one_whole(rest):
    model = with_recovery(f"({rest}) * gamma * I", p="0.1 to 0.4", q="0 to 0.2")
    priors = specified(model).priors
    assert (priors["p"].upper, priors["q"].upper) == (1, 1)
    assert priors["p"].quantile([0.025, 0.975]) == pytest.approx([0.1, 0.4], abs=1e-4)
    assert specified(model, fixed={"q": 0.3}).priors["p"].upper == 0.7


def test_shares_that_together_pass_1_are_warned_of():
    from epibayes.model.compartments.shares import overdrawn

    flows = with_recovery("(1 - p - q) * gamma * I").parsed_flows
    draws = np.linspace(0, 1, 100)
    assert "p + q is above 1 in 30%" in overdrawn(flows, {"p": draws, "q": 0.3})[0]
    assert not overdrawn(flows, {"p": draws / 2, "q": 0.3})


def test_a_range_above_1_is_refused_for_a_share_but_a_saved_fit_keeps_its_own():
    model = with_recovery("(1 - p) * gamma * I", p="0.2 to 2")
    with pytest.raises(eb.EpibayesError, match="at most 1"):
        specified(model)
    assert parsed_priors(model)["p"].quantile(0.975) == pytest.approx(2, rel=1e-4)


DEATHS = [eb.Stream(CASES, "recovery", reported=0.01, name="out")]


@pytest.mark.parametrize(
    ("options", "first", "second"),
    [
        ({"reported": 0.5, "fixed": {"reported": 0.9}}, "--reported 0.5", "--set reported=0.9"),
        ({"reported": 0.5, "priors": {"reported": "beta(2, 2)"}}, "--reported", "--prior"),
        ({"reported": "beta(2, 2)", "fixed": {"reported": 0.9}}, "--reported", "--set"),
        ({"reported": "beta(2, 2)", "priors": {"reported": "beta(2, 3)"}}, "--reported", "--prior"),
        ({"immune": 0.3, "fixed": {"initial_immune": 0.1}}, "--immune 0.3", "initial_immune=0.1"),
        ({"streams": DEATHS, "fixed": {"reported[out]": 0.2}}, "--stream", "--set 'reported[out]"),
        ({"fixed": {"gamma": 0.2}, "priors": {"gamma": "0.1 to 1"}}, "--set gamma", "--prior"),
        ({"fixed": {"infectious_period": 4, "1/gamma": 5}}, "infectious_period=4", "1/gamma=5"),
        ({"fixed": {"R0": 2}, "priors": {"1/beta": "2 to 4"}}, "--set R0=2", "--prior '1/beta"),
        ({"covariates": {"gamma": MASKS["masks"]}, "fixed": {"gamma": 1}}, "--covariate", "--set"),
    ],
)
def test_two_options_for_one_quantity_are_refused_by_name(options, first, second):
    with spelled_for(command_line=True), pytest.raises(eb.EpibayesError) as refusal:
        specified(**options)
    assert first in str(refusal.value) and second in str(refusal.value)


def test_two_options_that_agree_are_accepted():
    assert specified(reported=0.5, fixed={"reported": 0.5}).fixed["reported"] == 0.5
    specification = specified(reported="beta(2,2)", priors={"reported": "beta(2, 2)"})
    assert specification.priors["reported"].arguments == (2, 2)


@pytest.mark.parametrize(("sd", "is_unidentified"), [(0.026, False), (0.045, True)])
def test_a_share_whose_interval_halved_is_not_called_unidentified(sd, is_unidentified):
    specification = specified(reported="normal(0.5, 0.05)")
    draws = stats.norm.ppf((np.arange(4000) + 0.5) / 4000, 0.5, sd)
    assert any(_unidentified_shares(specification, {"reported": draws})) == is_unidentified
