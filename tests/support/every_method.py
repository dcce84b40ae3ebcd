"""One quick fit by each method, of an outbreak that starts on any day."""

import io

import numpy as np
import pandas as pd

import epibayes as eb
from support.outbreaks import trajectory

N = 20_000
KINDS = ("nuts", "design", "poisson", "exact", "markov", "difference", "squares", "events")


def fit_by(kind, first="2024-01-01", **options):
    days = np.datetime64(first) + np.arange(28)
    rng = np.random.default_rng(0)
    truth = trajectory({"beta": 0.6, "gamma": 0.25}, N, 40, len(days))
    new = rng.poisson(truth["incidence"])
    if kind in ("nuts", "design"):
        options["fixed"] = {"gamma": 0.25}
        if kind == "design":
            options |= {"changes": str(days[14]), "incomplete": 1, "noise": "poisson"}
        return eb.fit("sir", eb.CaseSeries(days, days, new, population=N), **options)
    if kind == "events":
        infected = np.sort(rng.uniform(1, 15, 25))
        infected[0] = 0
        times = {"infection": infected, "removal": infected + rng.uniform(4, 8, 25)}
        columns = {k: days[0] + (v * 86400).astype("m8[s]") for k, v in times.items()}
        text = pd.DataFrame({k: v.astype(str) for k, v in columns.items()}).to_csv(index=False)
        named = {k: k for k in columns}
        cases = eb.read_case_times(io.StringIO(text), population=100, quiet=True, **named)
        return eb.fit("sir", cases, method="events", changes=str(days[8]), **options)

    recovered = rng.poisson(0.25 * truth["prevalence"]).cumsum()
    table = {"date": days.astype(str), "confirmed": 60 + new.cumsum(), "recovered": recovered}
    columns = {"confirmed": "confirmed", "recovered": "recovered"}
    states = eb.read_states(pd.DataFrame(table), population=N, quiet=True, **columns)
    if kind == "exact":
        options["priors"] = {"beta": "gamma(2, 4)", "gamma": "gamma(2, 8)"}
    options |= {"draws": 20} if kind == "squares" else {"ahead": 3}
    method = {"exact": "poisson", "squares": "least-squares"}.get(kind, kind)
    return eb.fit("sir", states, method=method, changes=str(days[14]), **options)
