"""The deterministic SIS model, solved."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from epibayes.errors import EpibayesError
from epibayes.simulation.values_and_initial_state import resolve_setting


def sis_prevalence(
    times: ArrayLike,
    *,
    beta: float,
    gamma: float,
    population: float,
    initial: float | Mapping[str, float],
    mu: float = 0,
) -> np.ndarray:
    """People infected at `times` in `sis`, or with `mu` in `sis+births`, from the closed form.

    Args:
        times: days since time 0.
        beta: the transmission rate.
        gamma: the recovery rate.
        population: the number of people.
        initial: the number infected at time 0, or a state such as {"I": 5}.
        mu: the rate of births and of deaths.

    Returns:
        The number infected at each time.

    Raises:
        EpibayesError: if a time or a rate is negative, or more are infected than there are people.

    Examples:
        >>> import epibayes as eb
        >>> eb.sis_prevalence([0, 200], beta=0.5, gamma=0.25, population=1000, initial=5).round()
        array([  5., 500.])
    """
    days = as_days(times)
    state = initial if isinstance(initial, Mapping) else {"I": initial}
    fixed = {"beta": beta, "gamma": gamma, "mu": mu}
    setting = resolve_setting("sis+births", fixed, population, state, whole=False)
    values, state, size = setting.single()
    if state["I"] == 0:
        return np.zeros_like(days)
    growth = values["beta"] - values["gamma"] - values["mu"]
    # No exponent is positive and nothing is divided by the growth, so R0 = 1 is no special case.
    crowding = values["beta"] * state["I"] / size * days * exprel(-abs(growth) * days)
    return state["I"] * np.exp(min(growth, 0) * days) / (np.exp(-max(growth, 0) * days) + crowding)


def as_days(times: Any) -> np.ndarray:
    """One time, or a list of them in any order."""
    try:
        days = np.asarray(times)
    except ValueError:
        days = np.array(None)
    if days.dtype.kind not in "iuf" or days.ndim > 1 or not np.all((days >= 0) & (days < np.inf)):
        raise EpibayesError(
            f"Times are days since time 0, finite and not negative; found {repr(times)[:60]}.\n"
            "Give one number, or a list such as [0, 7, 14]."
        )
    return days.astype(float)
