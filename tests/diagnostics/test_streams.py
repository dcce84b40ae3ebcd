"""Every series counts: in the checks of a fit, its scores, and what is simulated from priors."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support.surveillance import noisy, outbreak, series

import epibayes as eb
from epibayes.cli.output.fits import fit_as_dict
from epibayes.diagnostics.verdict.predictive_checks import misfits
from epibayes.diagnostics.verdict.prior_sensitivity import power_sensitivity
from epibayes.spelling import spelled_for

N, DAYS = 100_000, 63
TRUTH, RNG = outbreak([0.5] * DAYS, 0.25, N, 50), np.random.default_rng(0)
CASES = series(noisy(TRUTH.infections, 0.02, RNG), N)
DEATHS = eb.Stream(
    series(RNG.poisson(0.1 * TRUTH.removals), N),
    "recovery",
    reported=0.1,
    noise="poisson",
    name="deaths",
)
BEDS = eb.Stream(series(noisy(TRUTH.ill[6::7], 0.02, RNG), N, days=7), "I", name="beds")
KNOWN = {"priors": {"R0": "1.5 to 3"}, "fixed": {"gamma": 0.25}, "initial": {"I": 50}}
sampling = pytest.mark.sampling


@pytest.fixture(scope="module")
def joint():
    return eb.fit("sir", CASES, streams=[DEATHS, BEDS], **KNOWN)


def redrawn(fit, seed, factors=1.0):
    """Counts from one of the fit's own draws, with the deaths multiplied by `factors`."""
    rng, (cases, deaths, beds) = np.random.default_rng(seed), fit.streams
    counts = [
        noisy(cases.expected[0, seed], fit.draws["phi_inv"][0, seed], rng),
        rng.poisson(deaths.expected[0, seed] * factors),
        noisy(beds.expected[0, seed], fit.draws["phi_inv[beds]"][0, seed], rng),
    ]
    first, *further = (
        replace(each, cases=replace(each.cases, count=count))
        for each, count in zip(fit.streams, counts, strict=True)
    )
    return replace(fit, cases=first.cases, further_streams=tuple(further))


@sampling
@pytest.mark.parametrize(
    ("kind", "factors", "in_python", "on_command_line"),
    [
        ("weekday", np.resize([1.3, 1, 1, 1, 1, 1, 0.7], DAYS), "weekday=True in", "'weekday' in"),
        ("autocorrelation", np.linspace(0.7, 1.3, DAYS), "delay=DAYS in its", "'delay=DAYS' in"),
        ("outliers", np.where(np.arange(DAYS) == 30, 2, 1), "2024-01-31", "'weekly' in its"),
        ("coverage", np.resize([0.6, 1.4], DAYS), "noise='negative", "'noise=negative-binomial'"),
    ],
)
def test_a_misfit_in_the_second_series_alone(joint, kind, factors, in_python, on_command_line):
    verdict = redrawn(joint, 0, factors).verdict
    (finding,) = [each for each in verdict.findings if each.kind == kind]
    assert finding.stream == "deaths" and finding.text.startswith("In the series deaths")
    assert in_python in finding.text and "--" not in finding.text
    assert verdict.level == "doubtful" and "the counts of deaths." in verdict.text
    with spelled_for(command_line=True):
        assert any(on_command_line in each.text for each in misfits(redrawn(joint, 0, factors)))


@sampling
def test_three_series_raise_no_more_false_alarms_than_one(joint):
    """Four checks at 1% each give 8 of 200, and 24 if each series had its own 1%."""
    assert sum(any(misfits(redrawn(joint, seed))) for seed in range(200)) <= 14


@sampling
def test_the_likelihood_that_is_scaled_is_that_of_all_series(joint):
    joined = np.concatenate([each.log_likelihood for each in joint.streams], axis=-1)
    wanted = power_sensitivity(joint.draws["R0"].ravel(), joined.sum(axis=-1).ravel())
    assert joint.verdict.sensitivity.loc["R0", "likelihood"] == pytest.approx(wanted)


@sampling
@pytest.mark.filterwarnings("ignore:.*LOO is unreliable")
def test_loo_is_that_of_the_joined_array_in_whatever_order_series_come(joint):
    import arviz
    import xarray as xr

    from epibayes.results.arviz_data import as_arviz

    cases, deaths, beds = joint.streams

    def overdispersed(stream, label):
        phi = 1 / joint.draws[label][..., None]
        return stats.nbinom.logpmf(stream.cases.count, phi, phi / (phi + stream.expected))

    parts = [overdispersed(cases, "phi_inv"), overdispersed(beds, "phi_inv[beds]")]
    parts.append(stats.poisson.logpmf(deaths.cases.count, deaths.expected))
    groups = {
        "posterior": xr.Dataset({"R0": (("chain", "draw"), joint.draws["R0"])}),
        "log_likelihood": xr.Dataset({"y": (("chain", "draw", "k"), np.concatenate(parts, -1))}),
    }
    theirs = arviz.loo(as_arviz(groups))
    wanted = theirs.elpd_loo if arviz.__version__.startswith("0.") else theirs.elpd
    comparison = eb.compare(joint, eb.fit("sir", CASES, streams=[BEDS, DEATHS], **KNOWN))
    table = comparison.table
    assert table.loc["sir", "elpd_loo"] == pytest.approx(wanted, abs=0.02)
    assert table["elpd_diff_se"].max() < 0.5  # the same model, so each count pairs with itself
    assert table["rmse[deaths]"].to_numpy() == pytest.approx(deaths.rmse, rel=0.01)
    assert list(table)[-4:] == ["rmse", "converged", "rmse[deaths]", "rmse[beds]"]
    assert "RMSE[beds]" in repr(comparison)
    titles = [axes.get_title("left") for axes in eb.plot(comparison).axes]
    assert titles[2:4] == ["sir: deaths", "sir (2): deaths"]


@sampling
def test_each_series_has_its_rmse_and_its_panel(joint):
    told = fit_as_dict(joint)["streams"]
    assert [each["name"] for each in told] == ["cases", "deaths", "beds"]
    for each, axes in zip(told, eb.plot(joint).axes, strict=True):
        counts, mean = (line.get_ydata() for line in axes.lines)
        assert np.sqrt(np.mean((counts - mean) ** 2)) == pytest.approx(each["rmse"])
    assert " for beds (RMSE)" in " ".join(repr(joint).split())


@pytest.mark.slow
def test_the_priors_are_simulated_in_every_series():
    exact = KNOWN | {"priors": {"R0": "normal(2, 0.00001)"}, "noise": "poisson", "simulations": 200}
    too_few = replace(DEATHS, cases=replace(DEATHS.cases, count=DEATHS.cases.count // 2))
    with pytest.warns(eb.EpibayesWarning) as caught:
        check = eb.prior_predictive("sir", CASES, streams=[too_few, BEDS], **exact)
    assert any("as low as that of deaths" in str(each.message) for each in caught)
    cases, deaths, beds = check.streams
    assert check.counts is cases.counts
    assert deaths.expected.mean(axis=0) == pytest.approx(0.1 * TRUTH.removals, rel=0.01)
    assert beds.expected.mean(axis=0) == pytest.approx(TRUTH.ill[6::7], rel=0.01)
    total = check.draws["total_count[deaths]"].mean()
    assert total == pytest.approx(0.1 * TRUTH.removals.sum(), rel=0.01)
    assert "total_count[beds]" not in check.draws and " in deaths" in " ".join(repr(check).split())
    assert len(eb.plot(check).axes) == 3


@sampling
def test_calibration_simulates_and_fits_every_series():
    """The deaths given are impossible under these priors, so they must be replaced to pass."""
    short = series(np.ones(15), N)
    deaths = replace(DEATHS, cases=series([np.nan, *[900] * 12], N), reported="0.1 to 0.5")
    options = {"streams": [deaths], "noise": "poisson", "simulations": 12, "jobs": 1}
    result = eb.calibrate("sir", short, **options, **KNOWN)
    wanted = {
        "reported[deaths]",
        "log_likelihood",
        "log_likelihood[cases]",
        "log_likelihood[deaths]",
    }
    assert result.passed and wanted <= {*result.table.index}
