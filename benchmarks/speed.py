"""Effective draws a second on Delft SIRS: eb.fit against the plain program, on one engine.

    python benchmarks/speed.py [SEEDS]

Run it on an idle machine. A plain run that sticks would flatter the ratio, so only those that
converge are counted.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import stanli

import epibayes as eb
from epibayes.machine import cores

PARAMETERS = ["beta", "gamma", "xi", "phi_inv"]
FIRST_FIT = """
import time, epibayes as eb
cases = eb.dataset("delft")
started = time.perf_counter()
fit = eb.fit("sirs", cases)
seconds = time.perf_counter() - started
print(fit.summary()["ess_bulk"].min() / seconds)
"""


def plain(cases, seed):
    data = {"n_days": len(cases), "days": list(range(1, len(cases) + 1)), "N": cases.population}
    data |= {"cases": cases.count.astype(int), "initial": [cases.population - 148, 148, 0]}
    started = time.perf_counter()
    model = stanli.Model(stan_file=Path(__file__).with_name("plain_sirs.stan"), data=data)
    run = model.sample(seed=seed, refresh=0, parallel_chains=min(4, cores()))
    seconds = time.perf_counter() - started
    summary = run.summary(PARAMETERS)
    return summary.ess_bulk.min(), seconds, summary.r_hat.max() <= 1.01


def ours(cases, seed):
    started = time.perf_counter()
    fit = eb.fit("sirs", cases, seed=seed, progress=False)
    seconds = time.perf_counter() - started
    return fit.summary().loc[PARAMETERS, "ess_bulk"].min(), seconds, fit.converged


def rate(method, cases, seeds):
    rates = []
    for seed in range(1, seeds + 1):
        ess, seconds, converged = method(cases, seed)
        print(
            f"{method.__name__:5} seed {seed}: ESS {ess:5.0f} in {seconds:6.2f} s, "
            f"{ess / seconds:7.1f} a second{'' if converged else ' (stuck)'}",
            flush=True,
        )
        rates += [ess / seconds] * bool(converged)
    if not rates:
        sys.exit(f"No run of '{method.__name__}' converged. Ask for more seeds.")
    return median(rates)


def whole_command(*arguments):
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        line = [sys.executable, "-m", "epibayes", *arguments]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        _, status, usage = os.wait4(subprocess.Popen(line, cwd=folder, **quiet).pid, 0)
        seconds = time.perf_counter() - started
    if status:
        sys.exit(f"epibayes {' '.join(arguments)} failed")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(f"epibayes {' '.join(arguments)}: {seconds:.2f} s, peak {megabytes:.0f} MB")


def main():
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 3
    whole_command("fit", "delft", "--model", "sirs")
    whole_command("fit", "delft", "--model", "sirs", "--out", "out")
    whole_command("compare", "delft", "--model", "sir", "--model", "sirs", "--out", "out")

    cases = eb.dataset("delft")
    peer, fast = rate(plain, cases, seeds), rate(ours, cases, 3 * seeds)
    first = median(float(subprocess.check_output([sys.executable, "-c", FIRST_FIT])) for _ in "abc")
    print(f"\nOn {cores()} cores, plain Stan gives {peer:.1f} effective draws a second.")
    print(f"eb.fit gives {fast:.0f}: {fast / peer:.0f} times as many.")
    print(f"As a process's first fit, with its imports, {first:.0f}: {first / peer:.0f} times.")


if __name__ == "__main__":
    main()
