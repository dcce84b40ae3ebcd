"""Outbreaks with changing transmission and imperfect reporting, written without the package."""

from dataclasses import dataclass

import numpy as np
from scipy import integrate, stats

import epibayes as eb

MONDAY = np.datetime64("2024-01-01")
WEEKDAYS = np.array([1.4, 1.2, 1.1, 1.0, 1.0, 0.8, 0.5])


@dataclass
class Truth:
    """By day. `ill` is at each day's end, and `R` at its middle."""

    infections: np.ndarray
    removals: np.ndarray
    ill: np.ndarray
    R: np.ndarray


def outbreak(beta, gamma, population, ill, immune=0.0, sigma=None, exposed=0.0):
    """SIR, or with `sigma` SEIR. `beta` has a value for each day."""

    def slopes(_, y, rate):
        new = rate * y[0] * y[2] / population
        onsets = sigma * y[1] if sigma else new
        return -new, new - onsets, onsets - gamma * y[2], new, gamma * y[2]

    state, rows = [population - ill - exposed - immune, exposed, ill], []
    for rate in beta:
        start = [*state, 0, 0]
        y = integrate.odeint(
            slopes, start, [0, 0.5, 1], (rate,), tfirst=True, rtol=1e-10, atol=1e-12
        )
        state = y[-1, :3]
        rows.append([y[-1, 3], y[-1, 4], y[-1, 2], rate * y[1, 0] / population / gamma])
    return Truth(*np.transpose(rows))


def lags(shape, rate):
    """A gamma delay in calendar days, from a time of day that is uniform."""
    waiting = stats.gamma(shape, scale=1 / rate)
    days = range(int(np.ceil(waiting.ppf(0.999))) + 1)
    known = [integrate.quad(waiting.cdf, day, day + 1)[0] for day in days]
    return np.diff(known, prepend=0) / known[-1]


def noisy(mean, phi_inv, rng):
    return rng.poisson(rng.gamma(1 / phi_inv, mean * phi_inv))


def series(counts, population, days=1, **more):
    start = MONDAY + days * np.arange(len(counts))
    return eb.CaseSeries(start, start + days - 1, counts, population=population, **more)


def wandering(seed, days=98, population=2_000_000, unseen=28, sigma=None):
    """Cases, R(t) and the values of an outbreak that starts `unseen` days before its first row."""
    rng = np.random.default_rng(seed)
    values = {"gamma": np.exp(rng.normal(-1.6, 0.15)), "walk_sd": rng.uniform(0.05, 0.15)}
    values |= {"phi_inv": rng.uniform(0.02, 0.1)}
    weekly = np.cumsum([0, *rng.normal(0, values["walk_sd"], days // 7)])
    walk = np.append(np.zeros(unseen), np.repeat(weekly, 7)[:days])
    values["beta"] = values["gamma"] * rng.uniform(1.0, 1.3)
    latent = {"sigma": sigma, "exposed": 200 * values["gamma"] / sigma} if sigma else {}
    truth = outbreak(values["beta"] * np.exp(walk), values["gamma"], population, 200, **latent)
    reports = np.convolve(truth.infections, lags(4, 1))[unseen : unseen + days]
    counts = noisy(0.4 * reports * WEEKDAYS[np.arange(days) % 7], values["phi_inv"], rng)
    values |= {"weekday[Mon]": WEEKDAYS[0], "weekday[Sun]": WEEKDAYS[6]}
    return series(counts, population), truth.R[unseen:], values


WANDERING = {"vary": "walk", "delay": "gamma(4, 1)", "weekday": True, "reported": 0.4}
