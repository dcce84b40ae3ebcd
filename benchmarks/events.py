"""The events method: coverage with Bi's (2022) values, the cost of ignoring a delay, and scale.

python benchmarks/events.py [coverage] [ongoing] [calibration] [scale] [speed]
"""

import resource
import sys
import time
import timeit
import warnings

import numpy as np
import pandas as pd

import epibayes as eb

# The study's rates: beta is per pair of people, and tau per person.
TRUTH = {"beta": 0.001765, "gamma": 0.0967, "tau": 0.001}
FLOWS = {"infection": "S -> I: (beta * I + tau) * S", "removal": "I -> R: gamma * I"}
# Gamma priors with the study's means, 0.002 and 0.01, and its exponential(1) for removal.
PRIORS = {"beta": "exponential(500)", "gamma": "exponential(1)", "tau": "exponential(100)"}
STUDY = eb.Model("incubation study", FLOWS, PRIORS)
POPULATION, DAYS, DELAYS, OUTBREAKS = 200, 100, (0, 2, 5), 200


def outbreak(delay, seed, population=POPULATION, days=DAYS, values=TRUTH, removal=None):
    """The report and removal times of one run, from no one infected; None if none is reported."""
    runs = eb.simulate(
        STUDY, values, population=population, days=days, initial={"I": 0}, events=True, seed=seed
    )
    table = runs.line_list(incubation=delay).dropna(subset="report")[["report", "removal"]]
    if table.empty:
        return None
    about = {"population": population, "initial": {"I": 0}, "end": days, "quiet": True}
    return eb.read_case_times(table, removal=removal, **about)


def fit(cases, delay, seed=1, **more):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", eb.EpibayesWarning)  # `converged` is counted instead
        return eb.fit(STUDY, cases, method="events", incubation=delay, seed=seed, **more)


def scaled(population):
    """The rates that give a population of this size the study's R0 and imports per day."""
    return {k: v * (POPULATION / population) ** (k != "gamma") for k, v in TRUTH.items()}


def study(delay, assumed, outbreaks=OUTBREAKS, population=POPULATION, days=DAYS, **more):
    """A row for each outbreak and rate. Each delay has outbreaks of its own."""
    rows, truth = [], scaled(population)
    for seed in range(1000 * delay, 1000 * delay + outbreaks):
        if (cases := outbreak(delay, seed, population, days, truth)) is not None:
            found = fit(cases, assumed, seed, **more)
            for name, row in found.summary().loc[list(TRUTH)].iterrows():
                covered = row["lower"] <= truth[name] <= row["upper"]
                rows.append((name, covered, row["mean"] / truth[name], found.converged))
    return pd.DataFrame(rows, columns=["rate", "covered", "ratio", "converged"])


def tell(label, table):
    cells = [
        f"{name} {part['covered'].mean():.1%} (x{part['ratio'].median():.2f})"
        for name, part in table.groupby("rate")
    ]
    fits, converged = len(table) // len(TRUTH), table["converged"].sum() // len(TRUTH)
    print(f"{label}: {', '.join(cells)}; {converged} of {fits} converged", flush=True)


def coverage():
    print("Coverage of the 95% intervals, and the median of estimate / truth")
    for delay in DELAYS:
        tell(f"delay {delay}", study(delay, delay))
    for delay in DELAYS[1:]:
        tell(f"delay {delay}, ignored", study(delay, 0))


def ongoing():
    tell("delay 5, seen to day 25", study(5, 5, days=25))
    tell("delay 5, seen to day 25, ignored", study(5, 0, days=25))


def calibration(outbreaks=300):
    """With rates drawn from the priors, the truth's rank among the draws must be uniform."""
    from scipy.stats import kstest

    means, rng = {"beta": 0.012, "gamma": 0.15, "tau": 0.01}, np.random.default_rng(0)
    priors = {name: f"gamma(4, {4 / mean})" for name, mean in means.items()}
    for label, removal in (("recorded", None), ("not recorded", "none")):
        ranks = []
        for seed in range(outbreaks):
            values = {name: rng.gamma(4, mean / 4) for name, mean in means.items()}
            if (cases := outbreak(3, seed, 40, 15, values, removal)) is not None:
                draws = fit(cases, 3, seed, priors=priors).draws
                ranks.append({name: np.mean(draws[name] < values[name]) for name in values})
        cells = [f"{k} {kstest(v, 'uniform').pvalue:.2f}" for k, v in pd.DataFrame(ranks).items()]
        print(f"Uniform ranks, removals {label}, {len(ranks)} fits: p = {', '.join(cells)}")


def scale():
    fit(outbreak(5, 1), 5)  # compiles
    for population, removal in ((1030, None), (1030, "none"), (10_300, None)):
        cases = outbreak(5, 1, population, 150, scaled(population), removal)
        began = time.process_time()
        found = fit(cases, 5)
        seconds, summary = time.process_time() - began, found.summary()
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(
            f"{len(cases):,} cases, {'no ' * bool(removal)}removals: {seconds:.0f} CPU seconds, "
            f"{megabytes:.0f} MB at most, R-hat {summary['r_hat'].max():.3f}, ESS "
            f"{summary[['ess_bulk', 'ess_tail']].min().min():.0f}, converged: {found.converged}",
            flush=True,
        )


def speed():
    """The closed form, on 1,000 cases, against a default fit of Delft."""
    values, priors = {"beta": 0.4, "gamma": 0.1}, {"beta": "gamma(1, 1)", "gamma": "gamma(1, 1)"}
    about = {"population": 1030, "initial": {"I": 5}}
    runs = eb.simulate("sir", values, days=150, events=True, seed=1, **about)
    log, delft = eb.read_case_times(runs.events, quiet=True, **about), eb.dataset("delft")
    fits = {
        f"closed form, {len(log):,} events": lambda: eb.fit(
            "sir", log, method="events", priors=priors
        ),
        "Delft, sir": lambda: eb.fit("sir", delft),
        "Delft, sirs": lambda: eb.fit("sirs", delft),
    }
    for label, job in fits.items():
        print(f"{label}: {np.median(timeit.repeat(job, number=1, repeat=5)):.2f} s", flush=True)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["speed", "scale", "coverage", "ongoing", "calibration"]:
        {f.__name__: f for f in (coverage, ongoing, calibration, scale, speed)}[part]()
