"""The SIS closed form, against mathematics that is worked out separately here."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.exact_results import close

from epibayes.simulation.analytic.sis_solution import sis_prevalence


@pytest.mark.parametrize("beta", [0, 0.1, 0.25 - 1e-13, 0.25, 0.25 + 1e-13, 2])
def test_the_closed_form_solves_the_sis_equation(beta):
    def slope(_, infected):
        return beta * infected * (1 - infected / 500) - 0.25 * infected

    times = [0, 1, 10, 50]
    expected = solve_ivp(slope, (0, 50), [20], "DOP853", times, rtol=1e-11, atol=1e-20).y[0]
    found = sis_prevalence(times, beta=beta, gamma=0.125, mu=0.125, population=500, initial=20)
    assert found == close(expected)


@pytest.mark.parametrize(("beta", "initial", "limit"), [(0.4, 1, 75), (0.05, 1, 0), (0.4, 0, 0)])
def test_the_closed_form_after_a_long_time(beta, initial, limit):
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        found = sis_prevalence(1e12, beta=beta, gamma=0.1, population=100, initial=initial)
    assert found == close(limit)
