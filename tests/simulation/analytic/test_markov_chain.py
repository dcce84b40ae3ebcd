"""MarkovChain, against mathematics that is worked out separately here."""

import math
import re
import time
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import expm
from support.exact_results import INFECTION, RECOVERY, SIR, close, declared, quick, values_for

from epibayes import EpibayesError
from epibayes.model.compartments.catalogue import CATALOGUE
from epibayes.simulation.analytic.markov_chain import MarkovChain


def ball(susceptible, infected, ratio):
    """Ball's triangular equations for the further cases; `ratio` is beta / (gamma N)."""
    chances = []
    for k in range(susceptible + 1):
        escape = 1 / (1 + ratio * (susceptible - k))
        earlier = sum(
            math.comb(susceptible - j, k - j) * chance / escape ** (j + infected)
            for j, chance in enumerate(chances)
        )
        chances.append((math.comb(susceptible, k) - earlier) * escape ** (k + infected))
    return [float(chance) for chance in chances]


def test_the_generator_of_a_small_sir_is_the_one_written_by_hand():
    chain = MarkovChain("sir", {"beta": 3, "gamma": 0.5}, population=3)
    states = [tuple(state) for state in chain.states.to_numpy()]
    expected = np.zeros((len(states),) * 2)
    for row, (s, i, r) in enumerate(states):
        for target, rate in (((s - 1, i + 1, r), s * i), ((s, i - 1, r + 1), i / 2)):
            if rate:
                expected[row, states.index(target)] = rate
                expected[row, row] -= rate
    assert list(chain.states) == ["S", "I", "R"]
    assert states[0] == (2, 1, 0) and len(set(states)) == len(states) == 9
    assert chain.generator.toarray() == pytest.approx(expected)
    assert chain.transition_matrix(0.1).toarray() == pytest.approx(np.eye(9) + expected / 10)


def test_a_step_too_large_is_refused_and_the_largest_that_it_names_works():
    chain = MarkovChain("sis", SIR, population=50)
    with pytest.raises(EpibayesError, match="largest step") as refusal:
        chain.transition_matrix(1)
    largest = float(re.search(r"largest step is (\S+)", str(refusal.value))[1])
    assert largest == close(1 / max(0.3 * i * (50 - i) / 50 + 0.1 * i for i in range(51)), 1e-3)
    assert chain.transition_matrix(largest).sum(axis=1) == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in CATALOGUE if "births" not in name])
def test_both_kolmogorov_equations_match_the_dense_exponential(name):
    chain = MarkovChain(name, values_for(name), population=6)
    times, infected = [30, 0, 2.5], chain.states["I"].to_numpy()
    exact = np.array([expm(chain.generator.toarray() * t) for t in times])
    assert chain.forward(times) == pytest.approx(exact[:, 0], abs=1e-12)
    assert chain.backward(times, {"I": 0}) == pytest.approx(exact @ (infected == 0), abs=1e-12)
    assert chain.backward(times, infected > 2) == pytest.approx(exact @ (infected > 2), abs=1e-12)
    assert chain.backward(times, infected) == pytest.approx(exact @ infected, abs=1e-11)


@pytest.mark.parametrize("name", ["sir", "sirs", "sis"])
@pytest.mark.slow
def test_a_stiff_chain_matches_the_dense_exponential(name):
    fixed = values_for(name) | {"beta": 3000.0}
    chain = MarkovChain(name, fixed, population=15)
    times, infected = [0.001, 7, 40], chain.states["I"].to_numpy()
    exact = np.array([expm(chain.generator.toarray() * t) for t in times])
    assert chain.forward(times) == pytest.approx(exact[:, 0], abs=1e-9)
    assert chain.backward(times, infected) == pytest.approx(exact @ infected, abs=1e-8)


@pytest.mark.slow
def test_people_who_act_alone_are_binomial_in_a_large_chain():
    fixed = {"beta": 0, "gamma": 0.2, "tau": 0.1 * 4000}
    chain = MarkovChain("sis+imports", fixed, population=4000, initial={"I": 0})
    found = chain.distribution("I", 20)
    expected = stats.binom.pmf(found.index, 4000, (1 - math.exp(-0.3 * 20)) / 3)
    assert np.abs(found.to_numpy() - expected).sum() < 1e-8


def test_births_and_deaths_give_survivors_plus_poisson_newcomers():
    chain = MarkovChain("sis+births", SIR | {"mu": 0.1}, population=8)
    found = np.bincount(chain.states.sum(axis=1), chain.forward(5))
    kept, people = math.exp(-0.5), np.arange(len(found))
    newcomers = stats.poisson.pmf(people, 8 * (1 - kept))
    expected = np.convolve(stats.binom.pmf(people, 8, kept), newcomers)[: len(found)]
    assert found == pytest.approx(expected, abs=1e-10)
    means = chain.backward(5, chain.states.sum(axis=1))
    assert means[0] == close(8)
    assert np.isnan(means[chain.states.sum(axis=1).idxmax()])


def test_a_population_that_outgrows_the_cut_is_refused():
    chain = MarkovChain(declared(INFECTION, "I -> S: gamma * I", "-> S: 1"), SIR, population=5)
    assert chain.forward(1).sum() == close(1)
    for ask in (lambda: chain.forward(50), lambda: chain.backward(50, {"I": 0})):
        with pytest.raises(EpibayesError, match="outgrows"):
            ask()
    with pytest.raises(EpibayesError, match="outgrows"):
        chain.mean_extinction_time()


@quick
@given(
    st.sampled_from(["sir", "seir", "sird"]),
    *(st.integers(low, high) for low, high in ((1, 12), (1, 3), (0, 10**6), (1, 50))),
)
@pytest.mark.slow
def test_the_final_size_solves_balls_equations(name, susceptible, infected, immune, tenths):
    size = susceptible + infected + immune
    fixed = values_for(name) | {"beta": tenths * size / 100, "gamma": 1}
    chain = MarkovChain(name, fixed, population=size, initial={"I": infected, "R": immune})
    found = chain.final_size()
    assert list(found.index) == list(range(infected, infected + susceptible + 1))
    assert found.tolist() == close(ball(susceptible, infected, Fraction(tenths, 100)))


def test_the_vaccinated_are_not_counted_as_infected():
    model = declared(INFECTION, RECOVERY, "S -> R: 0.05 * S")
    found = MarkovChain(model, SIR, population=2).final_size()
    assert found.to_dict() == close({1: 0.5, 2: 0.5})  # 0.15 against 0.1 + 0.05


def test_the_final_size_passes_through_a_cycle():
    model = declared(INFECTION, RECOVERY, "S -> V: 0.2 * S", "V -> S: 0.1 * V")
    # p = (0.15 + 0.2 q) / 0.45, and from V, q = p / 2.
    assert MarkovChain(model, SIR, population=2).final_size()[2] == close(3 / 7)


@pytest.mark.parametrize(("name", "reason"), [("sirs", "again"), ("sir+births", "no bound")])
def test_a_final_size_that_is_not_defined_is_refused(name, reason):
    with pytest.raises(EpibayesError, match=reason):
        MarkovChain(name, values_for(name), population=3).final_size()


def test_a_flow_at_rate_zero_is_no_obstacle():
    chain = MarkovChain("sirs+births", SIR | {"xi": 0, "mu": 0}, population=6)
    assert chain.final_size().tolist() == close(ball(5, 1, Fraction(1, 2)))


def test_without_transmission_extinction_is_the_last_recovery():
    chain = MarkovChain("sir", SIR | {"beta": 0}, population=10**9, initial={"I": 4})
    times = np.array([0, 5, 40])
    assert chain.extinction_time(times) == pytest.approx((1 - np.exp(-times / 10)) ** 4)
    assert chain.mean_extinction_time() == close(10 * (1 + 1 / 2 + 1 / 3 + 1 / 4))


def test_extinction_is_the_first_time_even_if_imports_follow():
    chain = MarkovChain("sis+imports", SIR | {"tau": 5}, population=1)
    assert chain.extinction_time(10) == close(1 - math.exp(-1))
    assert chain.mean_extinction_time() == close(10)


@pytest.mark.parametrize("size", [5, 60, 110, 400])
def test_the_sis_mean_extinction_time_holds_however_long(size):
    terms = (
        Fraction(3, size) ** (k - 1) * math.perm(size - 1, k - 1) / k for k in range(1, size + 1)
    )
    found = MarkovChain("sis", SIR, population=size).mean_extinction_time()
    assert found == close(float(10 * sum(terms)), 1e-7)


def test_a_long_mean_extinction_time_holds_on_a_wider_lattice():
    # Two labels for the same infection leave the total an SIS chain.
    spread = "S -> I: beta * S * (I + J) / N"
    model = declared(spread, "I -> J: 0.3 * I", "I -> S: gamma * I", "J -> S: gamma * J")
    terms = (Fraction(20, 25) ** (k - 1) * math.perm(24, k - 1) / k for k in range(1, 26))
    found = MarkovChain(model, SIR | {"beta": 2}, population=25).mean_extinction_time()
    assert found == close(float(10 * sum(terms)))
    assert found > 1e20


def test_an_extinction_that_never_comes_or_is_beyond_a_float():
    assert MarkovChain("sir", SIR | {"gamma": 0}, population=4).mean_extinction_time() == math.inf
    with pytest.raises(EpibayesError, match="1e300"):
        MarkovChain("sis", SIR, population=3000).mean_extinction_time()


@pytest.mark.slow
def test_sir_with_a_thousand_people_has_minor_outbreaks_as_branching_says():
    found = MarkovChain("sir", SIR, population=1000, initial={"I": 2}).final_size()
    assert found.loc[:100].sum() == pytest.approx(1 / 9, abs=0.002)
    assert np.average(found.loc[101:].index, weights=found.loc[101:]) == pytest.approx(940.5, abs=1)


@pytest.mark.parametrize("name", ["sir", "seirs+births"])
@pytest.mark.parametrize("size", [10**6, 10**9])
def test_too_many_states_are_refused_at_once(name, size):
    started = time.process_time()
    with pytest.raises(EpibayesError, match="Lower the population"):
        MarkovChain(name, values_for(name), population=size)
    assert time.process_time() - started < 1


def test_a_rate_that_turns_negative_is_refused_only_if_it_is_reached():
    model = declared(INFECTION, "I -> R: gamma * I * (1 - R / 4.5)")
    assert len(MarkovChain(model, SIR, population=5).states) == 20
    with pytest.raises(EpibayesError, match=r"negative.*R = 5"):
        MarkovChain(model, SIR, population=6)


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("forward", ([-1],), "not negative"),
        ("forward", ([math.nan],), "finite"),
        ("forward", (1e20,), "too far"),
        ("forward", (np.zeros(200_000),), "too much to hold"),
        ("backward", (1, {"X": 0}), "Unknown compartment"),
        ("backward", (1, {"I": 0.5}), "whole people"),
        ("backward", (1, [True, False]), "each of the"),
        ("distribution", ("I", [1, 2]), "one time"),
        ("transition_matrix", (0,), "above 0"),
    ],
)
def test_a_chain_refuses_bad_requests(method, arguments, message):
    with pytest.raises(EpibayesError, match=message):
        getattr(MarkovChain("sir", SIR, population=60), method)(*arguments)
