"""`theory`, against mathematics that is worked out separately here."""

import json
import math

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from support.exact_results import (
    INFECTION,
    RECOVERY,
    SIR,
    close,
    declared,
    lambert,
    quick,
    values_for,
)

from epibayes import EpibayesError
from epibayes.cli.commands.theory import theory as theory_command
from epibayes.model.compartments.catalogue import CATALOGUE
from epibayes.simulation.analytic.markov_chain import MarkovChain
from epibayes.simulation.analytic.theory import theory


@quick
@given(st.floats(0.1, 20), st.floats(2, 12), st.floats(0.01, 0.4), st.floats(0, 0.5))
@pytest.mark.slow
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


@pytest.mark.slow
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
@pytest.mark.slow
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
@pytest.mark.slow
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
@pytest.mark.slow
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
