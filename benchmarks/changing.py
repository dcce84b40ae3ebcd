"""Fits of changing transmission: the coverage of R(t), and the time of a long walk.

python benchmarks/changing.py [speed] [coverage] [FIRST LAST]
"""

import sys
import time
import warnings
from pathlib import Path
from statistics import median

import pandas as pd

import epibayes as eb

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.surveillance import WANDERING, wandering

OUTBREAKS = 50


def one_outbreak(seed):
    """Every fifth is SEIR. The fit knows the infectious period as well as a user would."""
    sigma = None if seed % 5 else 0.33
    cases, r, truth = wandering(seed, sigma=sigma)
    priors = {"gamma": "lognormal(-1.6, 0.15)"} | (
        {"sigma": "lognormal(-1.1, 0.15)"} if sigma else {}
    )
    began = time.process_time()
    fit = eb.fit("seir" if sigma else "sir", cases, priors=priors, seed=seed, **WANDERING)
    bands, summary = fit.tables["transmission"], fit.summary()
    row = {"R(t)": ((bands["R_lower"] <= r) & (r <= bands["R_upper"])).mean()}
    row |= {k: summary.loc[k, "lower"] <= v <= summary.loc[k, "upper"] for k, v in truth.items()}
    row |= {"converged": fit.converged, "retried": fit.settings["retried"]}
    return row | {"CPU seconds": time.process_time() - began}


def coverage(first=0, last=OUTBREAKS - 1):
    rows = []
    for seed in range(first, last + 1):
        rows.append(one_outbreak(seed))
        print(
            seed, ", ".join(f"{name} {value:.3g}" for name, value in rows[-1].items()), flush=True
        )
    print(f"Means over {len(rows)} outbreaks:\n{pd.DataFrame(rows).mean().round(3).to_string()}")


def speed():
    def seconds(cases, seed, **more):
        began = time.perf_counter()
        fit = eb.fit("sirs", cases, seed=seed, progress=False, **more)
        took, diverged = time.perf_counter() - began, fit.sample_stats["diverging"].sum()
        print(
            f"{len(cases)} days, seed {seed}: {took:.1f} s, {diverged} divergences, least ESS "
            f"{fit.summary()['ess_bulk'].min():.0f}, converged: {fit.converged}",
            flush=True,
        )
        return took

    half_year = eb.dataset("delft", start="2022-01-01", end="2022-06-30")
    constant = median(seconds(eb.dataset("delft"), seed) for seed in range(1, 6))
    walking = median(seconds(half_year, seed, vary="walk", weekday=True) for seed in (1, 2, 3))
    print(f"The walk takes {walking / constant:.1f} times as long as constant rates.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", eb.EpibayesWarning)
    parts = [word for word in sys.argv[1:] if not word.isdigit()] or ["speed", "coverage"]
    if "speed" in parts:
        speed()
    if "coverage" in parts:
        coverage(*(int(word) for word in sys.argv[1:] if word.isdigit()))
