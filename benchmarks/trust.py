"""Calibration of the sampler, false alarms of the verdict, and what the verdict costs.

python benchmarks/trust.py [calibration [FOLDER]] [alarms] [speed]

With a FOLDER the calibration resumes.
"""

import sys
import time
import warnings
from collections import Counter
from pathlib import Path
from statistics import median

import numpy as np

import epibayes as eb

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.outbreaks import simulate

MISFITS = {"autocorrelation", "weekday", "coverage", "outliers", "period"}


def calibration(folder=None):
    def run(label, model, simulations, **more):
        began, kept = time.perf_counter(), folder and Path(folder) / label
        result = eb.calibrate(model, simulations=simulations, folder=kept, **more)
        print(f"{label}, {time.perf_counter() - began:.0f} s", result, *result.warnings, sep="\n")
        print(flush=True)

    known = {"R0": "1.2 to 4", "infectious_period": "3 to 7 days"}
    run("sir", "sir", 500)
    run("sirs", "sirs", 500, priors=known | {"immune_period": "1 to 12 months"})
    run("seir", "seir", 500, priors=known | {"latent_period": "2 to 5 days"})
    run("sir on seir", "sir", 50, simulator="seir", priors=known)
    run("poisson", "sir", 50, simulator="sir", noise="poisson", priors=known)


def alarms():
    """The true model, on outbreaks from equations that are written out in the tests."""
    kinds, flagged = Counter(), 0
    for k in range(100):
        rng, model = np.random.default_rng(k), ("sir", "sirs", "seir", "sis")[k % 4]
        size, r0 = rng.choice([2e3, 1e5, 1e7]), rng.choice([1.4, 2, 3])
        days, observe = rng.choice([30, 70, 140]), rng.choice(["incidence", "prevalence"])
        more = {"gaps": rng.choice([0, 0.1]), "phi_inv": rng.choice([0.01, 0.05, 0.2])}
        cases, _ = simulate(model, float(size), r0, days, str(observe), k, **more)
        found = {finding.kind for finding in eb.fit(model, cases).verdict.findings}
        kinds.update(found)
        flagged += bool(found & MISFITS)
    print(f"{flagged} of 100 fits of the true model have a misfit. All findings: {dict(kinds)}")


def speed():
    shares = []
    for seed in range(5):
        began = time.perf_counter()
        fit = eb.fit("sir", eb.dataset("delft"), seed=seed, progress=False)
        fitted = time.perf_counter()
        assert fit.verdict.text
        shares.append((time.perf_counter() - fitted) / (fitted - began))
    print(f"The verdict adds {median(shares):.1%} to a fit of SIR to Delft.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", eb.EpibayesWarning)
    known = {f.__name__: f for f in (calibration, alarms, speed)}
    folders = [word for word in sys.argv[1:] if word not in known]
    for part in [word for word in sys.argv[1:] if word in known] or known:
        known[part](*folders * (part == "calibration"))
