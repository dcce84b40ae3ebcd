"""Outbreaks simulated from equations written out by hand, with nothing from the package's own
solver, for the tests and for benchmarks/robustness.py."""

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import epibayes as eb


def dates(days):
    return np.datetime64("2024-01-01") + np.asarray(days).astype("timedelta64[D]")


def trajectory(rates, population, infectious, days, exposed=0.0, immunity=True):
    """Daily prevalence and incidence, for the catalogue model that has these rates."""
    beta, gamma, sigma = rates["beta"], rates["gamma"], rates.get("sigma")
    xi, mu, tau, fatality = (rates.get(name, 0.0) for name in ("xi", "mu", "tau", "fatality"))

    def change(_, state):
        s, e, i, r, _ = state
        infected = (beta * i + tau) * s / population
        cases = sigma * e if sigma else infected
        return [
            mu * (population - s) - infected + xi * r + gamma * i * (not immunity),
            infected - cases - mu * e,
            cases - (gamma + mu) * i,
            gamma * i * immunity * (1 - fatality) - (xi + mu) * r,
            cases,
        ]

    state = [population - infectious - exposed, exposed, infectious, 0, 0]
    prevalence, incidence = [], []
    for _ in range(days):
        state = solve_ivp(change, (0, 1), state, "DOP853", rtol=1e-10, atol=1e-60, first_step=1e-3)
        *people, new = state.y[:, -1]
        state = [*people, 0]
        prevalence.append(people[2])
        incidence.append(new)
    return {"prevalence": np.array(prevalence), "incidence": np.array(incidence)}


def true_rates(model, r0, gamma=0.25):
    base = model.split("+")[0]
    rates = {"gamma": gamma}
    rates |= {"sigma": 0.4} if "e" in base else {}
    rates |= {"xi": 0.01} if base.endswith("rs") else {}
    rates |= {"fatality": 0.04} if base == "sird" else {}
    rates |= {"mu": 5e-5} if "births" in model else {}
    rates |= {"tau": 0.3} if "imports" in model else {}
    sigma, mu = rates.get("sigma"), rates.get("mu", 0)
    survive = sigma / (sigma + mu) if sigma else 1
    return rates | {"beta": r0 * (gamma + mu) / survive}


def simulate(
    model, population, r0, days, observe, seed, *, gaps=0.0, period=1, phi_inv=0.05, known=False
):
    """A series with negative binomial noise (Poisson if phi_inv is 0), and the true rates."""
    rng = np.random.default_rng(seed)
    rates = true_rates(model, r0)
    first = float(np.clip(population / 1e4, 5, 1000))
    daily = trajectory(rates, population, first, days, immunity=model.split("+")[0] != "sis")[
        observe
    ]
    grouped = daily[: days // period * period].reshape(-1, period)
    mean = np.maximum(grouped.sum(axis=1) if observe == "incidence" else grouped[:, -1], 0)
    counts = rng.poisson(rng.gamma(1 / phi_inv, mean * phi_inv) if phi_inv else mean)
    counts = np.where(rng.random(len(counts)) < gaps, np.nan, np.minimum(counts, population))
    begins = np.arange(len(counts)) * period
    starts, ends = dates(begins), dates(begins + period - 1)
    initial = {"I": first} if known else {}
    cases = eb.CaseSeries(
        starts, ends, counts, population=population, observe=observe, initial=initial
    )
    return cases, rates


def towns(seed, sizes=(300,) * 10 + (100_000,) * 10, days=50):
    """SIR outbreaks whose R0 and gamma differ by about a tenth, and a table of those."""
    rng, series, truth = np.random.default_rng(seed), {}, {}
    for k, size in enumerate(sizes):
        r0, gamma = rng.lognormal(np.log([2, 0.25]), 0.1)
        mean = trajectory(true_rates("sir", r0, gamma), size, max(size / 2000, 2), days)[
            "incidence"
        ]
        counts, when = rng.poisson(rng.gamma(20, mean / 20)), dates(np.arange(days))
        series[f"town {k}"] = eb.CaseSeries(when, when, counts, population=size)
        truth[f"town {k}"] = {"population": size, "R0": r0, "gamma": gamma}
    return series, pd.DataFrame(truth).T


def by_chance(population, r0, first, seed, gamma=0.25):
    """An exact SIR outbreak that took off: its daily prevalence and incidence, to its end."""
    rng = np.random.default_rng(seed)
    while True:
        well, ill, now, times, steps = population - first, first, 0.0, [], []
        while ill:
            infecting, recovering = r0 * gamma * well * ill / population, gamma * ill
            now += rng.exponential(1 / (infecting + recovering))
            step = 1 if rng.random() * (infecting + recovering) < infecting else -1
            well, ill = well - (step > 0), ill + step
            times.append(now)
            steps.append(step)
        if well < 0.8 * population:
            days, steps = np.array(times).astype(int), np.array(steps)
            prevalence = first + np.bincount(days, steps).cumsum()
            return {"prevalence": prevalence, "incidence": np.bincount(days, steps > 0)}


def series_of(counts, population, observe="incidence", period=1):
    begins = np.arange(len(counts)) * period
    starts, ends = dates(begins), dates(begins + period - 1)
    return eb.CaseSeries(starts, ends, counts, population=population, observe=observe)
