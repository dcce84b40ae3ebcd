"""Exact simulation: beside rebop, on two cores, across regions, and for a whole country."""

import multiprocessing
import resource
import subprocess
import sys
import time

import numpy as np
import rebop
from scipy import sparse

import epibayes as eb

BETA, GAMMA, DAYS = 0.5, 0.25, 200
REPEATS = 15


def ours(population=1e6, first=100, **how):
    """Events a second, over the whole call."""
    started = time.perf_counter()
    values = {"beta": BETA, "gamma": GAMMA}
    runs = eb.simulate("sir", values, population=population, initial={"I": first}, days=DAYS, **how)
    events = runs.flows.to_array().to_numpy().sum()
    return events / (time.perf_counter() - started)


def theirs(seed, **how):
    started, people = time.perf_counter(), 10**6
    system = rebop.Gillespie()
    system.add_reaction(BETA / people, ["S", "I"], ["I", "I"])
    system.add_reaction(GAMMA, ["I"], ["R"])
    run = system.run({"S": people - 100, "I": 100}, DAYS, DAYS, rng=seed, **how)
    events = people - 100 - int(run["S"][-1]) + int(run["R"][-1])
    return events / (time.perf_counter() - started)


def beside_rebop():
    speeds = [
        (ours(seed=seed, jobs=1), theirs(seed, sparse=False), theirs(seed, sparse=True))
        for seed in range(4 * REPEATS)
    ]
    mine, *peer = np.median(speeds, axis=0) / 1e6
    print(
        f"One run of SIR in a million people: {mine:.0f} million events a second; rebop "
        f"{max(peer):.0f}, in the faster of its two modes. Ratio {mine / max(peer):.2f}."
    )


def forty_runs(seed):
    ours(runs=40, jobs=1, seed=seed)


def on_two_cores():
    ratios = []
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        for _ in range(REPEATS):  # the median forgets the first, in which they start up
            started = time.perf_counter()
            pool.map(forty_runs, [1, 2], chunksize=1)
            between = time.perf_counter()
            ours(runs=80, jobs=2)
            ratios.append((between - started) / (time.perf_counter() - between))
    print(f"Two cores give {np.median(ratios):.0%} of what two separate processes do.")


def ring(size):
    """Four million people in regions that are each coupled to their four nearest."""
    rows = np.repeat(np.arange(size), 5)
    columns = (rows + np.tile([-2, -1, 0, 1, 2], size)) % size
    contacts = sparse.csr_array((np.tile([0.02, 0.02, 0.92, 0.02, 0.02], size), (rows, columns)))
    return eb.Regions([4e6 / size] * size, contacts=contacts)


def across_regions():
    few, many = ring(10), ring(1000)
    speeds = [(ours(few, 400, jobs=1), ours(many, 4, jobs=1)) for _ in range(5)]
    ten, thousand = 1e9 / np.median(speeds, axis=0)
    print(
        f"An event takes {ten:.0f} ns in 10 regions and {thousand:.0f} ns in 1,000: "
        f"{thousand / ten:.2f} times."
    )


def whole_country():
    for people in (1_366_417, 136_641_750):
        subprocess.run([sys.executable, __file__, str(people)], check=True)


def one_country(people):
    ours()
    started = time.perf_counter()
    speed = ours(people)
    seconds = time.perf_counter() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    print(
        f"{people:,} people: {speed * seconds / 1e6:.0f} million events in {seconds:.2f} s, "
        f"with a peak of {megabytes:.0f} MB."
    )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        one_country(int(sys.argv[1]))
    else:
        whole_country()  # first, as a child process starts from its parent's peak
        ours()
        beside_rebop()
        on_two_cores()
        across_regions()
