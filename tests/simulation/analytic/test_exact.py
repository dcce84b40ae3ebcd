"""Exact results, against mathematics that is worked out separately here."""

import json
import math
import re
import time
from fractions import Fraction

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.special import lambertw

from epibayes import EpibayesError, Model, get_model
from epibayes.cli.commands.theory import theory as theory_command
from epibayes.model.compartments.catalogue import CATALOGUE
from epibayes.simulation.analytic.closed_form import sis_prevalence
from epibayes.simulation.analytic.markov_chain import MarkovChain
from epibayes.simulation.analytic.theory import theory

SIR = {"beta": 0.3, "gamma": 0.1}
VALUES = SIR | {"sigma": 0.2, "xi": 0.02, "fatality": 0.1, "mu": 0.001, "tau": 0.05}
INFECTION, RECOVERY = "S -> I: beta * S * I / N", "I -> R: gamma * I"
quick = settings(max_examples=10, deadline=None)


def values_for(name):
    return {parameter: VALUES[parameter] for parameter in get_model(name).parameters}


def declared(*flows, **options):
    return Model("own", {f"flow{k}": flow for k, flow in enumerate(flows)}, **options)


def close(expected, rel=1e-8):
    return pytest.approx(expected, rel=rel, abs=0)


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


def lambert(R0, population, susceptible, infected):
    scale = R0 / population
    left = -lambertw(-scale * susceptible * np.exp(-scale * (susceptible + infected))).real / scale
    return susceptible + infected - left


# The Markov chain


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
def test_a_stiff_chain_matches_the_dense_exponential(name):
    fixed = values_for(name) | {"beta": 3000.0}
    chain = MarkovChain(name, fixed, population=15)
    times, infected = [0.001, 7, 40], chain.states["I"].to_numpy()
    exact = np.array([expm(chain.generator.toarray() * t) for t in times])
    assert chain.forward(times) == pytest.approx(exact[:, 0], abs=1e-9)
    assert chain.backward(times, infected) == pytest.approx(exact @ infected, abs=1e-8)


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


# Theory


@quick
@given(st.floats(0.1, 20), st.floats(2, 12), st.floats(0.01, 0.4), st.floats(0, 0.5))
def test_sir_theory_far_from_the_disease_free_state(R0, digits, infected, immune):
    size = 10**digits
    initial = {"I": infected * size, "R": immune * size}
    found = theory("sir", {"beta": R0 / 5, "gamma": 0.2}, population=size, initial=initial)
    left = 1 - infected - immune
    assert (found.R0, found.effective_R) == close((R0, R0 * left))
    assert found.grows == (R0 * left > 1 + 1e-12)
    assert found.herd_immunity == pytest.approx(max(0, 1 - 1 / R0))
    assert found.final_size == close(lambert(R0, size, left * size, infected * size), 1e-7)
    assert found.equilibrium is None


@pytest.mark.parametrize(("R0", "infected"), [(3, 1), (1.5, 4), (1.01, 1), (0.8, 3), (3, 0)])
def test_a_major_outbreak_of_sir(R0, infected):
    found = theory("sir", {"beta": R0, "gamma": 1}, population=1000, initial={"I": infected})
    assert found.major_outbreak == close(max(0, 1 - R0**-infected))


def test_the_immune_make_a_major_outbreak_less_likely():
    assert theory("sir", SIR, population=1000, initial={"R": 500}).major_outbreak == close(1 / 3)


def test_the_final_size_at_the_threshold():
    found = theory("sir", {"beta": 0.1, "gamma": 0.1}, population=1e12)
    assert not found.grows
    assert found.final_size == close(math.sqrt(2e12), 1e-5)


def test_seir_with_deaths():
    beta, gamma, sigma, mu = 0.6, 0.1, 0.2, 0.05
    fixed = {"beta": beta, "gamma": gamma, "sigma": sigma, "mu": mu}
    found = theory("seir+births", fixed, population=1e6, initial={"E": 2, "I": 1})
    onset = sigma / (sigma + mu)
    R0 = onset * beta / (gamma + mu)
    assert found.major_outbreak == close(1 - (1 - onset + onset / R0) ** 2 / R0)
    infectious = 1e6 * mu * (R0 - 1) / beta
    latent, immune = infectious * (gamma + mu) / sigma, infectious * gamma / mu
    assert found.equilibrium == close({"S": 1e6 / R0, "E": latent, "I": infectious, "R": immune})
    assert found.final_size is None


def test_two_kinds_of_case():
    model = declared(
        "S -> E: S * (0.8 * I + 0.1 * A) / N",
        *("E -> I: 0.1 * E", "E -> A: 0.3 * E", "I -> R: 0.1 * I", "A -> R: 0.2 * A"),
    )
    found = theory(model, population=1e6, initial={"A": 2})
    # Offspring are geometric with mean 8 or 0.5. From E, p solves 4 p^2 + 4.5 p - 1.375 = 0.
    chance = max(np.roots([4, 4.5, -1.375]))
    assert close(2.375) == found.R0
    assert found.major_outbreak == close(1 - (1 + 0.5 * chance) ** -2)
    weight = 1e-6 * (2 * 0.5)  # the pressure from the first two
    further = found.final_size - 2
    assert further == close((1e6 - 2) * -math.expm1(-2.375 * further / 1e6 - weight))


def test_hosts_and_vectors():
    model = declared(
        *("S -> I: 2 * S * W / N", "I -> S: 0.1 * I", "V -> W: 1 * V * I / N", "W -> V: 0.5 * W"),
        incidence="flow0",
        prevalence="I",
    )
    found = theory(model, population=1e6, initial={"I": 1, "V": 8e5})
    to_vectors, to_hosts = 0.8 / 0.1, 0.4 / 0.5
    assert close(math.sqrt(6.4)) == found.R0
    assert found.major_outbreak == close(1 - (1 + to_hosts) / (to_hosts * (1 + to_vectors)))
    hosts, vectors = 2e5 * 5.4 / (6.4 + 0.4), 8e5 * 5.4 / (6.4 + 16)
    assert (found.equilibrium["I"], found.equilibrium["W"]) == close((hosts, vectors))


def test_a_reservoir_spreads_infection_but_is_not_counted():
    model = declared("S -> I: 0.2 * S * W / N", RECOVERY, "-> W: 0.5 * I", "W -> : 0.25 * W")
    found = theory(model, {"gamma": 0.1}, population=1e6, initial={"I": 1})
    assert found.final_size == close(lambert(4, 1e6, 1e6 - 1, 1))
    # With p for I and q for W: 0.1 p = 0.5 q (1 - p) and 0.25 q = 0.2 p (1 - q).
    assert found.major_outbreak == close(0.625)


def test_a_chain_holds_a_reservoir_that_starts_above_the_population():
    model = declared("S -> I: 0.01 * S * W", RECOVERY, "-> W: 0.01 * I", "W -> : W")
    chain = MarkovChain(model, {"gamma": 0.1}, population=2, initial={"W": 60})
    assert chain.states.iloc[0].to_dict() == {"S": 2, "I": 0, "R": 0, "W": 60}
    water = chain.distribution("W", 0.1)
    assert water.index @ water == close(60 * math.exp(-0.1), 1e-5)


def test_the_verdict_warns_of_a_full_reservoir_that_does_not_grow():
    model = declared("S -> I: S * W / (W + 1e4)", RECOVERY, "-> W: I", "W -> : 0.2 * W")
    found = theory(model, {"gamma": 0.1}, population=1000, initial={"W": 1e6})
    assert not found.grows and found.final_size > 999 and "W holds" in found.verdict


def test_the_verdict_says_if_the_susceptibles_change_without_infection():
    vaccinating = declared(INFECTION, RECOVERY, "S -> R: 0.2 * S")
    assert "stay as at time 0" in theory(vaccinating, SIR, population=1000).verdict
    for name in CATALOGUE:
        assert "stay as at time 0" not in theory(name, values_for(name), population=1000).verdict


def test_a_strain_that_is_absent_does_not_grow_and_the_fitter_one_stays():
    model = declared(
        "S -> I: 0.05 * S * I / N", "S -> J: 0.4 * S * J / N", "I -> S: 0.1 * I", "J -> S: 0.1 * J"
    )
    found = theory(model, population=1000, initial={"I": 10})
    assert (found.R0, found.effective_R, found.grows) == (close(4), close(0.495), False)
    assert found.equilibrium == pytest.approx({"S": 250, "I": 0, "J": 750})


def test_a_total_in_the_denominator_changes_nothing():
    model = declared("S -> I: beta * S * I / (S + I + R)", RECOVERY)
    own, usual = (theory(m, SIR, population=50, initial={"I": 9, "R": 15}) for m in (model, "sir"))
    for name in ("effective_R", "herd_immunity", "major_outbreak", "final_size"):
        assert getattr(own, name) == close(getattr(usual, name))


@pytest.mark.parametrize("R0", [0.5, 1, 1.0001, 50])
def test_the_sirs_equilibrium(R0):
    found = theory("sirs", {"beta": R0 / 4, "gamma": 0.25, "xi": 0.001}, population=1e9)
    infected = 1e9 * (1 - 1 / R0) / 251
    expected = close({"S": 1e9 / R0, "I": infected, "R": 250 * infected}) if R0 > 1 else None
    assert found.equilibrium == expected


def test_of_two_endemic_states_the_stable_one_is_given():
    model = declared("S -> I: 0.625 * S * (I / N) ^ 2", "I -> S: 0.1 * I")
    assert theory(model, population=100).equilibrium == close({"S": 20, "I": 80})  # not I = 20


def test_imports_sustain_an_infection_below_the_threshold():
    found = theory("sis+imports", {"beta": 0.05, "gamma": 0.1, "tau": 2}, population=1000)
    infected = max(np.roots([-0.05 / 1000, 0.05 - 0.1 - 2 / 1000, 2]))
    assert found.equilibrium["I"] == close(infected)
    assert found.major_outbreak == 0 and "Imports" in found.verdict


@pytest.mark.parametrize("name", CATALOGUE)
def test_each_catalogue_model_has_a_final_size_or_an_equilibrium(name):
    found = theory(name, values_for(name), population=1e5)
    if name.removesuffix("+imports") in ("sir", "seir", "sird"):
        assert found.equilibrium is None
        assert found.final_size == close(1e5 if "imports" in name else lambert(3, 1e5, 1e5 - 1, 1))
    else:
        assert found.final_size is None
        assert found.equilibrium["S"] == close(1e5 / found.R0, 1e-3 if "imports" in name else 1e-8)
        assert found.equilibrium.get("D") is None


@pytest.mark.parametrize(
    "model", [declared(INFECTION), declared("S -> I: beta * S * I ^ 0.9 / N", "I -> R: 0.1 * I")]
)
def test_a_model_without_r0_gives_none(model):
    found = theory(model, {"beta": 0.3}, population=1000)
    assert found.R0 is found.effective_R is found.major_outbreak is found.herd_immunity is None
    assert found.grows and "not defined" in repr(found) and "<table>" in found._repr_html_()


def test_no_transmission_is_an_r0_of_zero():
    found = theory("sir", SIR | {"beta": 0}, population=100, initial={"I": 2.5})
    assert (found.R0, found.major_outbreak, found.final_size) == (0, 0, 2.5)


def test_theory_refuses_a_rate_that_turns_negative():
    with pytest.raises(EpibayesError, match="negative"):
        theory(declared(INFECTION, RECOVERY, "S -> V: S * (0.001 - R / N)"), SIR, population=1e4)


def test_the_command_prints_a_table_or_json():
    words = ["--model", "sis", "--population", "900", "--set", "beta=0.3", "--set", "gamma=0.1"]
    assert "The infection grows" in CliRunner().invoke(theory_command, words).output
    run = CliRunner().invoke(theory_command, [*words, "--initial", "I=2", "--json"])
    found = json.loads(run.output)
    assert (found["major_outbreak"], found["final_size"]) == (close(8 / 9), None)
    assert found["equilibrium"] == close({"S": 300, "I": 600})


# The SIS closed form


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
