"""Partial pooling: the hierarchy's sampler, and what it does for the regions."""

import json

import numpy as np
import pytest
from scipy import special, stats
from support.outbreaks import towns

import epibayes as eb
from epibayes.batch import hierarchy
from epibayes.progress import Progress

pytestmark = pytest.mark.sampling


def test_the_hierarchy_matches_quadrature():
    """Normal likelihoods in one dimension, whose draws come from priors of several widths."""
    rng = np.random.default_rng(3)
    seen, errors = np.array([0.1, 0.5, 0.3, 0.9, -0.6, 1.5]), np.array([0.1, 0.1, 0.2, 0.2, 1, 1])
    widths = np.array([1, 2, 1, 2, 1, 2])
    variances = 1 / (errors**-2.0 + widths**-2.0)
    draws = rng.normal(seen * variances / errors**2, variances**0.5, (8000, 6)).T
    log_priors = -((draws / widths[:, None]) ** 2) / 2
    found = hierarchy.sample_hierarchy(list(draws[..., None]), list(log_priors), rng, Progress())

    mean, spread = np.meshgrid(np.linspace(-3, 3, 400), np.linspace(0.005, 4, 800))
    height = stats.norm.logpdf(mean) + stats.t.logpdf(spread / 0.5, 2)
    height += sum(
        stats.norm.logpdf(y, mean, np.hypot(spread, e)) for y, e in zip(seen, errors, strict=True)
    )
    mass = special.softmax(height)
    last = (seen[-1] * spread**2 + mean) / (spread**2 + 1)
    ours = found.mean, found.covariance**0.5, draws[-1][found.chosen[..., -1]]
    for sampled, exact in zip(ours, (mean, spread, last), strict=True):
        assert sampled.mean() == pytest.approx(np.sum(mass * exact), abs=0.03)


def test_pooling_helps_the_small_regions():
    series, truth = towns(1, [200] * 3 + [100_000] * 5, 40)
    batch = eb.fit_each("sir", series, pool=True)
    small, apart = truth["R0"][:3], batch.tables["separate"].set_index("region")
    errors = [np.mean((table["R0"][:3] - small) ** 2) for table in (batch.table, apart)]
    assert batch.converged and errors[0] < errors[1]
    assert truth["R0"].between(batch.table["R0_lower"], batch.table["R0_upper"]).sum() >= 7


def test_r0_and_a_period_are_pooled_also_through_refits(monkeypatch, tmp_path):
    monkeypatch.setattr("epibayes.batch.running.workers_for", lambda *_: 0)
    monkeypatch.setattr("epibayes.batch.pooling._WANTED_DRAWS", np.inf)
    monkeypatch.setattr("epibayes.batch.pooling._ROUNDS", 1)
    series, truth = towns(1, [50_000] * 3, 40)
    priors = {"R0": "1 to 4", "infectious_period": "3 to 6 days"}
    batch = eb.fit_each("sir", series, pool=True, priors=priors, folder=tmp_path)
    assert batch.converged and sorted(batch.tables["common"]["parameter"]) == ["R0", "gamma"]
    assert truth["R0"].between(batch.table["R0_lower"], batch.table["R0_upper"]).all()
    refits = (tmp_path / "regions" / "pooling-1").glob("*.json")
    assert ["R0" in json.loads(path.read_text())["result"] for path in refits] == [True] * 3
