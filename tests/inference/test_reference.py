"""Against figures from a separate importance sampler that uses no Stan (docs/validation.md)."""

import numpy as np
import pytest
from support.delft import SIR, SIRS, assert_matches

import epibayes as eb


def test_delft_sir(delft_sir):
    assert_matches(delft_sir, SIR)
    assert delft_sir.rmse == pytest.approx(54, abs=0.5)


@pytest.mark.sampling
@pytest.mark.parametrize("seed", range(20))
def test_delft_sirs_finds_the_right_mode_from_any_seed(delft, seed):
    fit = eb.fit("sirs", delft, seed=seed)
    assert_matches(fit, SIRS)
    assert fit.rmse == pytest.approx(43.6, abs=0.5)


@pytest.mark.parametrize("method", ["warp3", "normal"])
def test_log_evidences(delft_sir, delft_sirs, school_sir, method):
    for fit, reference in ((delft_sir, -379.884), (delft_sirs, -363.702), (school_sir, -67.237)):
        assert eb.evidence(fit, method=method).log_evidence == pytest.approx(reference, abs=0.03)


def test_bayes_factor(delft_sir, delft_sirs):
    comparison = eb.compare(delft_sir, delft_sirs)
    assert comparison.best == "sirs"
    assert comparison.log_bayes_factor == pytest.approx(16.18, abs=0.05)
    assert "decisive" in comparison.verdict


def test_boarding_school_against_a_grid(school, school_sir):
    """Three parameters are few enough to integrate outright, with no Stan and no sampling."""
    from scipy import stats
    from scipy.integrate import solve_ivp

    axes = np.linspace(1.35, 2.2, 51), np.linspace(0.28, 0.9, 51), np.linspace(-6, 0.7, 61)
    beta, gamma = (grid.ravel() for grid in np.meshgrid(*axes[:2], indexing="ij"))

    def change(_, state):
        s, i = state.reshape(2, -1)
        return np.concatenate([-beta * s * i / 763, beta * s * i / 763 - gamma * i])

    start = np.repeat([762.0, 1.0], len(beta))
    solved = solve_ivp(change, (0, 14), start, t_eval=np.arange(1, 15), rtol=1e-9, atol=1e-9)
    in_bed, phi = solved.y[len(beta) :, None, :], np.exp(-axes[2])[None, :, None]
    log_weight = stats.nbinom.logpmf(school.count, phi, phi / (phi + in_bed)).sum(axis=2)
    log_weight += stats.truncnorm.logpdf(beta, -2, np.inf, 2, 1)[:, None]
    log_weight += stats.truncnorm.logpdf(gamma, -0.8, np.inf, 0.4, 0.5)[:, None]
    log_weight += stats.expon.logpdf(np.exp(axes[2]), scale=0.2) + axes[2]
    weight = np.exp(log_weight)
    volume = np.prod([axis[1] - axis[0] for axis in axes])
    assert np.log(weight.sum() * volume) == pytest.approx(-67.237, abs=0.005)

    values = {"beta": beta[:, None], "gamma": gamma[:, None], "phi_inv": np.exp(axes[2])[None]}
    values["R0"] = values["beta"] / values["gamma"]
    means = {name: np.sum(weight * value) / weight.sum() for name, value in values.items()}
    reference = {
        name: (mean, np.sqrt(np.sum(weight * (values[name] - mean) ** 2) / weight.sum()))
        for name, mean in means.items()
    }
    assert_matches(school_sir, reference)
