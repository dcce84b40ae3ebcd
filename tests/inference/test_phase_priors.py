"""R0, periods and single phases as priors and fixed values, in the methods other than nuts."""

import io

import numpy as np
import pytest
from methods import CHANGE, ORIGIN, POPULATION, daily_outbreak, fit_daily
from scipy import special, stats
from support.quadrature import assert_agrees

import epibayes as eb

PERIOD = {"infectious_period": 5}
LIST = "infection,removal\n0.5,3.5\n1.2,4.1\n2.2,6.3\n3.3,5.1\n4.4,9.2"


@pytest.fixture(scope="module")
def states():
    return daily_outbreak(0)


def line_list(text=LIST):
    return eb.read_case_times(io.StringIO(text), population=20, quiet=True)


@pytest.mark.parametrize("method", ["poisson", "events"])
def test_a_prior_for_r0_is_that_of_beta_when_the_period_is_known(states, method):
    data, day = (states, ORIGIN + CHANGE) if method == "poisson" else (line_list(), "2000-01-04")
    options = {"method": method, "changes": str(day), "draws": 10}
    known = {"R0": "gamma(4, 2)", "R0[2]": "gamma(3, 4)"}
    rates = {"beta": "gamma(4, 10)", "beta[2]": "gamma(3, 20)"}
    ours = eb.fit("sir", data, priors=known, fixed=PERIOD, **options)
    theirs = eb.fit("sir", data, priors=rates, fixed={"gamma": 0.2}, **options)
    for phase in ("[1]", "[2]"):
        expected = {key: 5 * value for key, value in theirs.exact[f"beta{phase}"].items()}
        assert ours.exact[f"R0{phase}"] == pytest.approx(expected)
    assert eb.evidence(ours).log_evidence == pytest.approx(eb.evidence(theirs).log_evidence)


def test_one_phase_of_a_fixed_rate_may_be_free(states):
    options = {"priors": {"R0[2]": "gamma(3, 4)"}, "draws": 10}
    general, single = (fit_daily(states, fixed=PERIOD | {k: 2}, **options) for k in ("R0", "R0[1]"))
    assert list(general.exact) == ["R0[2]"] and general.exact == single.exact
    assert general.draws["R0[1]"] == pytest.approx(2)


@pytest.mark.sampling
def test_a_prior_and_a_value_for_single_phases_agree_with_quadrature(states, tmp_path):
    priors = {"R0[2]": "lognormal(0, 0.1)", "1/gamma": "gamma(50, 10)"}
    fit_daily(states, priors=priors, fixed={"R0[1]": 2}).save(tmp_path / "fit.nc")
    fit = eb.load(tmp_path / "fit.nc")

    r0, gamma = np.meshgrid(np.linspace(0.65, 0.95, 121), np.linspace(0.18, 0.22, 121))
    by_day = np.where(np.arange(len(states) - 1) < CHANGE, 2, r0[..., None])
    removals = gamma[..., None] * states.active[:-1]
    infections = by_day * removals * (1 - states.confirmed[:-1] / POPULATION)
    logs = stats.poisson.logpmf(np.diff(states.confirmed), infections).sum(axis=-1)
    logs += stats.poisson.logpmf(np.diff(states.recovered), removals).sum(axis=-1)
    logs += stats.lognorm.logpdf(r0, 0.1) + stats.invgamma.logpdf(gamma, 50, scale=10)
    weights, moments = special.softmax(logs), {}
    for name, values in {"R0[2]": r0, "gamma": gamma}.items():
        mean = np.sum(weights * values)
        moments[name] = mean, np.sum(weights * (values - mean) ** 2) ** 0.5
    assert_agrees(fit, moments, special.logsumexp(logs) + np.log(0.3 * 0.04 / 120**2))

    assert set(fit.idata["log_prior"].data_vars) == set(moments)
    text = " ".join(repr(fit).split())
    assert "R0[2] lognormal(0, 0.1)" in text and "R0[1] fixed at 2" in text
    eb.write_report(fit, tmp_path / "report.html")
    assert "No figure" not in (tmp_path / "report.html").read_text()


@pytest.mark.sampling
def test_sampled_times_take_r0_for_each_phase():
    data = line_list("onset,removal\n2.5,5.5\n3.2,2.9\n4.4,8.8\n6.1,")
    options = {"method": "events", "incubation": 2, "changes": "2000-01-05"}
    known = {"R0[1]": "gamma(4, 2)", "R0[2]": "gamma(3, 4)"}
    ours = eb.fit("sir", data, priors=known, fixed=PERIOD, **options).summary()
    rates = {"beta[1]": "gamma(4, 10)", "beta[2]": "gamma(3, 20)"}
    theirs = eb.fit("sir", data, priors=rates, fixed={"gamma": 0.2}, **options).summary()
    for name in known:
        error = sum(
            each.loc[name, "sd"] ** 2 / each.loc[name, "ess_bulk"] for each in (ours, theirs)
        )
        assert ours.loc[name, "mean"] == pytest.approx(theirs.loc[name, "mean"], abs=4 * error**0.5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The residuals run in streaks")
@pytest.mark.parametrize("kind", ["table", "counts"])
def test_least_squares_finds_the_same_curve_in_either_terms(states, kind):
    days, about = states.dates[1:], {"population": POPULATION, "initial": {"I": 20}}
    data = (
        states if kind == "table" else eb.CaseSeries(days, days, np.diff(states.confirmed), **about)
    )
    options = {"method": "least-squares", "changes": str(ORIGIN + CHANGE), "draws": 10}
    known = {"infectious_period[1]": 5, "1/gamma[2]": 4}
    ours = eb.fit("sir", data, priors={"R0[2]": "0.5 to 2"}, fixed=known, **options)
    theirs = eb.fit("sir", data, fixed={"gamma[1]": 0.2, "gamma[2]": 0.25}, **options)
    assert ours.estimates["R0[2]"] == pytest.approx(4 * theirs.estimates["beta[2]"], rel=1e-4)
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-6)
    assert "gamma[2] fixed at 0.25" in " ".join(repr(ours).split())


@pytest.mark.filterwarnings("ignore:The counts of .* are overdispersed")
def test_a_models_own_r0_serves_too(states):
    model = eb.Model("own", eb.get_model("sir").flows, {"R0": "gamma(4, 2)"}, fixed=PERIOD)
    asked = eb.fit("sir", states, method="poisson", priors=model.priors, fixed=PERIOD, draws=10)
    assert eb.fit(model, states, method="poisson", draws=10).exact == asked.exact


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"R0[2]": "1 to 2"}}, r"R0\[1\] has no prior"),
        ({"priors": {"beta[3]": "1 to 2"}}, r"(?s)Unknown .*beta\[2\]"),
        ({"priors": {"infectious_period[2]": "1 to 2"}}, r"Unknown .*gamma\[2\]"),
        ({"fixed": {"beta[2]": "high"}}, "must be a number"),
        ({"fixed": {"beta[2]": -1}}, "cannot be negative"),
        ({"fixed": {"R0[1]": 2, "R0[2]": 1} | PERIOD}, "nothing is left to fit"),
        ({"fixed": {"R0": 2}}, "no free rate"),
    ],
)
def test_what_cannot_be_meant_is_refused(states, options, message):
    with pytest.raises(eb.EpibayesError, match=message):
        fit_daily(states, **options)
