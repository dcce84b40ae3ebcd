"""The posteriors for Delft, from a separate importance sampler that uses no Stan."""

import pytest

SIR = {
    "beta": (1.3432, 0.0195),
    "gamma": (1.2779, 0.0184),
    "phi_inv": (0.1313, 0.0281),
    "R0": (1.0511, 0.0035),
}
SIRS = {
    "beta": (1.6948, 0.0421),
    "gamma": (1.5879, 0.0381),
    "xi": (0.01248, 0.00131),
    "phi_inv": (0.0722, 0.0158),
    "R0": (1.0673, 0.0038),
}


def assert_matches(fit, reference):
    assert fit.converged and not fit.warnings
    summary = fit.summary()
    for name, (mean, sd) in reference.items():
        assert summary.loc[name, "mean"] == pytest.approx(mean, abs=0.15 * sd), name
        assert summary.loc[name, "sd"] == pytest.approx(sd, rel=0.1), name
