"""The coverage of the poisson and least-squares intervals, and each closed form's time.

python benchmarks/methods.py [speed] [coverage] [bootstrap]
"""

import sys
import time
import warnings
from dataclasses import replace
from statistics import median

import numpy as np
import pandas as pd

import epibayes as eb

ORIGIN = np.datetime64("2024-01-01")
TRUTH = {"beta[1]": 0.4, "beta[2]": 0.15, "gamma": 0.2}
GAMMA_PRIORS = {"beta": "gamma(2, 5)", "gamma": "gamma(2, 10)"}
POPULATION, DAYS, CHANGE, OUTBREAKS = 20_000, 40, 20, 200


def daily_outbreak(seed, infected=20):
    """The poisson method's own process, written without the package."""
    rng, confirmed, recovered = np.random.default_rng(seed), [infected], [0]
    for day in range(DAYS):
        beta = TRUTH["beta[1]" if day < CHANGE else "beta[2]"]
        well, ill = POPULATION - confirmed[-1], confirmed[-1] - recovered[-1]
        confirmed.append(confirmed[-1] + min(rng.poisson(beta * well * ill / POPULATION), well))
        recovered.append(recovered[-1] + min(rng.poisson(TRUTH["gamma"] * ill), ill))
    return eb.StateTable(ORIGIN + np.arange(DAYS + 1), confirmed, recovered, population=POPULATION)


def fit_daily(states, **more):
    return eb.fit("sir", states, method="poisson", changes=[str(ORIGIN + CHANGE)], **more)


def covered(fit, truth):
    table = fit.summary()
    return {k: table.loc[k, "lower"] <= v <= table.loc[k, "upper"] for k, v in truth.items()}


def daily_coverage(outbreaks, **more):
    """A row for each outbreak: whether each interval holds the truth, and whether it warned."""
    fits = (fit_daily(daily_outbreak(seed), seed=seed, **more) for seed in range(outbreaks))
    return pd.DataFrame(covered(fit, TRUTH) | {"warned": bool(fit.warnings)} for fit in fits)


def tell(label, table):
    shares = ", ".join(f"{name} {share:.1%}" for name, share in table.mean().items())
    print(f"{label}, {len(table)} outbreaks: {shares}", flush=True)


def coverage():
    tell("poisson, exact", daily_coverage(OUTBREAKS, priors=GAMMA_PRIORS))
    tell("poisson, default priors in Stan", daily_coverage(OUTBREAKS))


def bootstrap():
    """Poisson counts of new cases around the ODE, which the bootstrap is not told."""
    truth, rows = {"beta": 0.4, "gamma": 0.2}, []
    setting = {"population": POPULATION, "initial": {"I": 20}}
    run = eb.simulate("sir", truth, days=60, method="ode", **setting)
    curve, new = run.observe(noise="poisson"), -np.diff(run.to_frame()["S"])
    for seed in range(OUTBREAKS):
        cases = replace(curve, count=np.random.default_rng(seed).poisson(new))
        fit = eb.fit("sir", cases, method="least-squares", seed=seed, draws=200)
        rows.append(covered(fit, truth | {"R0": 2.0}))
    tell("least-squares", pd.DataFrame(rows))


def speed():
    def seconds(model, data, **more):
        times = []
        for _ in range(6):
            began = time.perf_counter()
            eb.fit(model, data, progress=False, **more)
            times.append(time.perf_counter() - began)
        return median(times[1:])

    delft, states = eb.dataset("delft"), eb.read_states("suriname", quiet=True)
    peer = min(seconds(model, delft) for model in ("sir", "sirs"))
    print(f"The quicker default fit of Delft: {peer:.3f} s")
    for label, more in {
        "poisson, exact": {"method": "poisson", "priors": GAMMA_PRIORS},
        "poisson, in Stan": {"method": "poisson"},
        "markov": {"method": "markov"},
        "difference": {"method": "difference"},
        "least-squares": {"method": "least-squares"},
    }.items():
        took = seconds("sir", states, window=7, **more)
        print(f"{label}, Suriname by week: {took:.3f} s, {took / peer:.2f} of that", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", eb.EpibayesWarning)
    for part in sys.argv[1:] or ["speed", "coverage", "bootstrap"]:
        {f.__name__: f for f in (speed, coverage, bootstrap)}[part]()
