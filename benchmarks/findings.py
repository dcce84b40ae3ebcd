"""How often the verdict finds a start in mid-wave, stray cases or chance, and whether it should.

python benchmarks/findings.py FOLDER [large] [late] [small] [stray] [--seed N]

Each fit is kept in FOLDER, so that a run resumes. The outbreaks are drawn at random, from
equations that are written out in the tests.
"""

import argparse
import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

import epibayes as eb

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.outbreaks import by_chance, series_of, simulate, trajectory, true_rates

KINDS = ("mid-wave", "stray-cases", "chance")


def judged(path, model, cases, r0, **options):
    if not path.exists():
        eb.fit(model, cases, progress=False, **options).save(path)
    fit = eb.load(path)
    low, middle, high = np.quantile(fit.draws["R0"], [0.025, 0.5, 0.975])
    found = {finding.kind for finding in fit.verdict.findings}
    row = {kind: kind in found for kind in KINDS} | {"converged": fit.converged}
    return row | {"held": low <= r0 <= high, "error": abs(middle / r0 - 1)}


def noisy(mean, phi_inv, rng):
    return rng.poisson(rng.gamma(1 / phi_inv, mean * phi_inv))


def large(path, rng):
    """The true model, among 100,000 people or more."""
    model = str(rng.choice(["sir", "sirs", "seir", "sis"]))
    size, r0, days = 10 ** rng.uniform(5, 7), rng.uniform(1.4, 3), int(rng.integers(30, 140))
    observe, phi_inv = str(rng.choice(["incidence", "prevalence"])), 10 ** rng.uniform(-2, -0.7)
    cases, _ = simulate(model, round(size), r0, days, observe, rng, phi_inv=phi_inv)
    fixed = {"gamma": 0.25} if rng.random() < 0.5 else {}
    return judged(path, model, cases, r0, fixed=fixed)


def late(path, rng):
    """An SIR wave whose first days are cut off."""
    size, r0 = round(10 ** rng.uniform(4.3, 6)), rng.uniform(1.4, 3)
    mean = trajectory(true_rates("sir", r0), size, size / 1e4, 200)["incidence"]
    first = int(np.searchsorted(mean.cumsum(), rng.uniform(0, 0.85) ** 1.5 * mean.sum()))
    cases = series_of(noisy(mean[first : first + 50], 0.02, rng), size)
    fixed = {"gamma": 0.25} if rng.random() < 0.5 else {}
    return {"missed": mean[:first].sum() / size} | judged(path, "sir", cases, r0, fixed=fixed)


def small(path, rng):
    """Exact stochastic outbreaks among 100 to 30,000 people, counted without error."""
    size, r0 = round(10 ** rng.uniform(2, 4.5)), rng.uniform(1.5, 3)
    observe = str(rng.choice(["incidence", "prevalence"]))
    cases = series_of(by_chance(size, r0, 3, rng)[observe], size, observe)
    fixed = {"gamma": 0.25} if rng.random() < 0.5 else {}
    return {"size": size} | judged(path, "sir", cases, r0, fixed=fixed)


def stray(seed):
    """From the counts alone, so with no fits."""
    from epibayes.inference.stray_cases import stray_cases

    found, sir = Counter(), eb.get_model("sir")
    for k in range(300):
        rng = np.random.default_rng([seed, k])
        size, r0 = round(10 ** rng.uniform(3, 4.3)), rng.uniform(1.4, 3)
        wave, period = by_chance(size, r0, 1, rng)["incidence"], int(rng.choice([1, 7]))
        before = rng.poisson(10 ** rng.uniform(-1.7, -0.5), rng.integers(40, 150))
        before[0] = 1
        for name, counts in (("alone", wave), ("after strays", np.append(before, wave))):
            counts = counts[: len(counts) // period * period].reshape(-1, period).sum(axis=1)
            found[name] += any(stray_cases(sir, series_of(counts, size, period=period), False))
    print(f"Stray cases are found in these of 300 stochastic waves: {dict(found)}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", eb.EpibayesWarning)
    studies = {"large": (large, 100), "late": (late, 40), "small": (small, 40)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", default=[*studies, "stray"])
    parser.add_argument("--seed", type=int, default=1)
    asked = parser.parse_args()
    asked.folder.mkdir(parents=True, exist_ok=True)
    for name in asked.parts:
        if name == "stray":
            stray(asked.seed)
            continue
        study, count = studies[name]
        paths = [asked.folder / f"{name}-{asked.seed}-{k}.nc" for k in range(count)]
        rngs = [np.random.default_rng([asked.seed, k]) for k in range(count)]
        table = pd.DataFrame(map(study, paths, rngs))
        table.to_csv(asked.folder / f"{name}-{asked.seed}.csv")
        groups = table.groupby([*KINDS, "converged"])
        summary = groups.agg(fits=("held", "size"), held=("held", "sum"))
        errors = groups["error"].agg(["median", "max"]).add_suffix(" error of R0")
        print(name, summary.join(errors).round(3).to_string(), "", sep="\n", flush=True)
