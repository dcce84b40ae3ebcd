"""Does a fit with no settings converge, and find the truth, on outbreaks of every kind?

    python benchmarks/robustness.py [FIRST LAST] [--poisson]

Outbreak k is always the same, so a failure can be run again alone.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import epibayes as eb
from epibayes.model.compartments.catalogue import CATALOGUE

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.outbreaks import simulate


def design(k, poisson):
    rng = np.random.default_rng(k)
    days = int(rng.choice([14, 40, 100, 400]))
    return {
        "model": CATALOGUE[5 * k % len(CATALOGUE)],
        "population": float(rng.choice([500, 1e4, 1e6, 1e9])),
        "r0": float(rng.choice([1.1, 1.5, 3, 6, 15])),
        "days": days,
        "observe": str(rng.choice(["incidence", "prevalence"])),
        "gaps": float(rng.choice([0, 0.15])),
        "period": 7 if days >= 100 and rng.random() < 0.3 else 1,
        "known": bool(rng.random() < 0.4),
        "phi_inv": 0.0 if poisson else float(rng.choice([0.02, 0.1])),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("range", nargs="*", type=int, default=[0, 47])
    parser.add_argument("--poisson", action="store_true", help="counts with no overdispersion")
    options = parser.parse_args()
    warnings.simplefilter("ignore", eb.EpibayesWarning)

    rows = []
    for k in range(options.range[0], options.range[-1] + 1):
        outbreak = design(k, options.poisson)
        cases, _ = simulate(**outbreak, seed=k)
        started = time.perf_counter()
        fit = eb.fit(outbreak["model"], cases, progress=False)
        seconds = time.perf_counter() - started
        low, high = fit.summary().loc["R0", ["lower", "upper"]]
        rows.append((fit.converged, fit.settings["retried"], low < outbreak["r0"] < high, seconds))
        failed = [f"{check.name} {check.value:.3g}" for check in fit.checks if not check.passed]
        outcome = "; ".join(failed) or ("ok after a retry" if fit.settings["retried"] else "ok")
        print(
            k,
            *outbreak.values(),
            f"| R0 {low:.3g}-{high:.3g}, {seconds:.0f} s,",
            outcome,
            flush=True,
        )

    converged, retried, covered, seconds = np.transpose(rows)
    print(
        f"\n{converged.sum():.0f} of {len(rows)} converged; {retried.sum():.0f} were retried. "
        f"The 95% interval holds the true R0 in {covered.sum():.0f}. "
        f"Median {np.median(seconds):.1f} s, longest {seconds.max():.0f} s."
    )


if __name__ == "__main__":
    main()
