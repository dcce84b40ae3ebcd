"""Many regions: convergence and cost on real municipalities, and what pooling gains.

python benchmarks/regions.py [pooling] [speed] [country] [FOLDER]

FOLDER has netherlands_municipalities.csv (date, code, cases) and netherlands_populations.csv (code,
population). `country` needs it; without it `speed` uses simulated regions.
"""

import resource
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import epibayes as eb

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.outbreaks import towns


def municipalities(folder):
    return eb.read_cases_by(
        Path(folder) / "netherlands_municipalities.csv",
        "code",
        populations=Path(folder) / "netherlands_populations.csv",
        count="cases",
        start="2022-02-25",
        end="2022-05-12",
    )


def memory():
    own, worker = (resource.getrusage(k) for k in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return f"{own.ru_maxrss / 1024:.0f} MB, and {worker.ru_maxrss / 1024:.0f} MB in a worker"


def country(folder):
    series = municipalities(folder)
    with tempfile.TemporaryDirectory() as kept:
        for size in (len(series) // 10, len(series)):
            batch = eb.fit_each("sirs", dict(list(series.items())[:size]), folder=kept)
            print(f"{size} regions: {memory()}", flush=True)
    print(batch.table["status"].value_counts(), batch.table["verdict"].value_counts(), sep="\n")
    print(*batch.table["reason"][batch.table["status"] != "ok"].items(), sep="\n")


def speed(folder=None):
    series = dict(list(municipalities(folder).items())[::15]) if folder else towns(0)[0]
    with tempfile.TemporaryDirectory() as kept:
        began = time.perf_counter()
        eb.fit_each("sirs", series, folder=kept)
        together, began = time.perf_counter() - began, time.perf_counter()
    for cases in series.values():
        eb.fit("sirs", cases)
    apart = time.perf_counter() - began
    print(
        f"{len(series)} regions: {together:.0f} s as a batch with its files, {apart:.0f} s one by "
        f"one without: {together / apart:.2f} times."
    )


def pooling(_=None, countries=5):
    """Each country has 10 regions of 300 people, and 10 of 100,000."""
    rows = []
    for seed in range(countries):
        series, truth = towns(seed)
        batch = eb.fit_each("sir", series, pool=True)
        small = truth.index[truth["population"] < 1000]
        tables = batch.tables["separate"].set_index("region"), batch.table
        for name in ("R0", "gamma"):
            true = truth.loc[small, name]
            ends = [table.loc[small, [name, f"{name}_lower", f"{name}_upper"]] for table in tables]
            for how, (mean, low, high) in zip(
                ("separate", "pooled"), (e.T.values for e in ends), strict=True
            ):
                rows.append(
                    (name, how, np.mean((mean - true) ** 2), true.between(low, high).mean())
                )
        print(f"Country {seed}: {sum(batch.table['status'] == 'ok')} of 20 ok", flush=True)
    for key in dict.fromkeys(row[:2] for row in rows):
        error, held = np.mean([row[2:] for row in rows if row[:2] == key], axis=0)
        print(*key, f"RMSE {error**0.5:.3g}, coverage {held:.0%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", eb.EpibayesWarning)
    known = {f.__name__: f for f in (pooling, speed, country)}
    folders = [word for word in sys.argv[1:] if word not in known]
    for part in [word for word in sys.argv[1:] if word in known] or ["pooling", "speed"]:
        known[part](*folders)
