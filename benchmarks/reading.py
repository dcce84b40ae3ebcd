"""One region from a large file: read_cases against pandas.read_csv, ten times the rows, and
a file with nearly the most columns that are allowed."""

import tempfile
import time
import timeit
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

import epibayes as eb


def write(path, rows):
    """Laid out like a national file with a row per municipality and day."""
    rng, regions = np.random.default_rng(0), rows // 1000
    region = np.tile(np.arange(regions), 1000)
    days = pd.date_range("2020-03-01", periods=1000).strftime("%Y-%m-%d").to_numpy()
    table = {"published": "2023-01-01 10:00:00", "date": np.repeat(days, regions)}
    for column, prefix, size in (("code", "GM", 1), ("name", "Town ", 1), ("province", "P", 30)):
        table[column] = np.array([f"{prefix}{k // size:04}" for k in range(regions)])[region]
    table |= {name: rng.poisson(mean, rows) for name, mean in (("cases", 40), ("deaths", 1))}
    pd.DataFrame(table).to_csv(path, sep=";", index=False)


def measure(path):
    def ours():
        return eb.read_cases(path, count="cases", where={"name": "Town 0007"}, quiet=True)

    def peer():
        return pd.read_csv(path, sep=";")

    table = peer()
    assert ours().count.sum() == table.loc[table["name"] == "Town 0007", "cases"].sum()
    seconds = [min(timeit.repeat(run, number=1, repeat=3)) for run in (ours, peer)]
    tracemalloc.start()
    ours()
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    print(
        f"{len(table):,} rows: {seconds[0]:.2f} s, {seconds[0] / seconds[1]:.2f} times "
        f"pandas.read_csv; {megabytes:.0f} MB allocated at the peak"
    )
    return seconds[0], megabytes


def measure_wide(path, rows=30, columns=19_991):
    """Beside one column of labels, a column for each date; then one for each place."""
    counts = np.random.default_rng(0).poisson(40, (rows, columns))
    days = pd.date_range("1970-01-01", periods=columns).strftime("%Y-%m-%d")
    places = [f"Town {k}" for k in range(columns)]
    by_date = pd.DataFrame(counts, pd.Index(places[:rows], name="place"), days)
    by_place = pd.DataFrame(counts, pd.Index(days[:rows], name="date"), places)
    for label, table, options, expected in (
        ("dated columns, one row", by_date, {"where": {"place": "Town 7"}}, counts[7]),
        ("dated columns, summed", by_date, {"sum": True}, counts.sum(axis=0)),
        ("named columns", by_place, {"count": "Town 7"}, counts[:, 7]),
    ):
        table.to_csv(path)
        began = time.process_time()
        cases = eb.read_cases(path, **options, quiet=True)
        seconds = time.process_time() - began
        assert np.array_equal(cases.count, expected)
        print(f"{rows} rows and {columns + 1:,} {label}: {seconds:.1f} CPU seconds")


def main():
    with tempfile.TemporaryDirectory() as folder:
        results = []
        for rows in (400_000, 4_000_000):
            write(Path(folder, "cases.csv"), rows)
            results.append(measure(Path(folder, "cases.csv")))
        measure_wide(Path(folder, "wide.csv"))
    slower, memory = np.divide(results[1], results[0])
    print(f"Ten times the rows: {slower:.1f} times the time, {memory:.1f} times the memory.")


if __name__ == "__main__":
    main()
