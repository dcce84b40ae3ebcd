"""The posterior of a counting process, by quadrature."""

import numpy as np
import pytest
from scipy import special, stats

import epibayes as eb

DEFAULTS = {
    "beta": stats.lognorm(1.2, scale=np.exp(-0.5)),
    "gamma": stats.lognorm(0.8, scale=np.exp(-1.6)),
    "tau": stats.lognorm(2, scale=np.exp(-1)),
}


def assert_agrees(fit, moments, log_evidence):
    assert fit.converged and fit.settings["engine"] != "exact"
    for name, (mean, sd) in moments.items():
        assert fit.draws[name].mean() == pytest.approx(mean, abs=0.15 * sd), name
        assert fit.draws[name].std() == pytest.approx(sd, rel=0.1), name
    for method in ("warp3", "normal"):
        assert eb.evidence(fit, method=method).log_evidence == pytest.approx(log_evidence, abs=0.03)


def by_quadrature(steps, population, priors):
    """SIR with imports on Suriname: the means and sds, and the log evidence."""
    ill, susceptible = steps["in I"].to_numpy(), steps["in S"].to_numpy() / population

    def midpoints(low, high):
        return low + (high - low) * (np.arange(200) + 0.5) / 200, np.log((high - low) / 200)

    beta, beta_width = midpoints(priors["beta"].support()[0], 0.08)
    (tau, tau_width), (gamma, gamma_width) = midpoints(15, 100), midpoints(0.07, 0.1)
    beta, tau = beta[:, None], tau[None]
    infections = (beta[..., None] * ill + tau[..., None]) * susceptible
    spread = stats.poisson.logpmf(steps["S -> I"].to_numpy(), infections).sum(axis=-1)
    spread += priors["beta"].logpdf(beta) + priors["tau"].logpdf(tau) + beta_width + tau_width
    removal = stats.poisson.logpmf(steps["I -> R"].to_numpy(), gamma[:, None] * ill).sum(axis=-1)
    removal += priors["gamma"].logpdf(gamma) + gamma_width

    def moments(values, log_mass):
        mean = np.sum((weights := special.softmax(log_mass)) * values)
        return mean, np.sqrt(np.sum(weights * (values - mean) ** 2))

    found = {"beta": moments(beta, spread), "tau": moments(tau, spread)}
    found["gamma"] = moments(gamma, removal)
    return found, special.logsumexp(spread) + special.logsumexp(removal)
