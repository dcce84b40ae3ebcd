"""Bi (2022): known rates, recovered from simulated cases whose reports are delayed."""

from events import DELAYS, POPULATION, TRUTH, fit, outbreak

import epibayes as eb
from studies.findings import Findings, Row

CHANCE = "One 95% interval in twenty misses the truth. benchmarks/events.py measures that share."


def reproduce() -> Findings:
    rows = []
    for delay in DELAYS:
        found = fit(outbreak(delay, seed=1), delay)
        for name, truth in TRUTH.items():
            mean, *interval = found.summary().loc[name, ["mean", "lower", "upper"]]
            rows.append(Row(f"delay {delay}: {name}", str(truth), mean, CHANCE, tuple(interval)))
    return Findings(
        f"The study has no data: it simulates outbreaks, here among {POPULATION} people, and "
        "checks that the rates come back. So the published figure is the true value, and ours "
        "agrees if the 95% interval of the events method holds it.",
        rows,
        {f"With a mean delay of {delay} days.": eb.plot(found, "infections")},
    )
