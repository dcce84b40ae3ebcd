"""Regions in the simulators, against equations written by hand."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats
from scipy.integrate import solve_ivp

import epibayes as eb
from epibayes.simulation.stochastic.methods import METHODS

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:.*the sde shows only roughly"),
    pytest.mark.filterwarnings("ignore:.*flows were cut to fit"),
    pytest.mark.filterwarnings("ignore:Where people travel"),
]

SIZES = np.array([8000.0, 2000.0, 500.0])
FIRST = np.array([200.0, 0.0, 10.0])
BETA, GAMMA, TAU = np.array([0.6, 0.4, 0.9]), 0.25, 0.5
CONTACTS = np.array([[0.9, 0.1, 0], [0.3, 0.5, 0.4], [0, 0.05, 1.2]])
RATES = np.array([[0, 0.02, 0.01], [0.1, 0, 0], [0.3, 0.05, 0]])
RETURNS = np.array([[0, 1.0, 0.5], [2.0, 0, 0], [0.7, 1.5, 0]])
COUPLINGS = {
    "contacts": {"contacts": CONTACTS},
    "migration": {"migration": RATES},
    "commuting": {"leaving": RATES, "returning": RETURNS},
}
RARE = 1e-4


def by_name(values):
    return dict(zip("123", values, strict=True))


def simulate(coupling, model="sir+imports", **how):
    values = {"beta": by_name(BETA), "gamma": GAMMA, "tau": TAU}
    regions = eb.Regions(list(SIZES), **COUPLINGS[coupling])
    return eb.simulate(model, values, population=regions, initial={"I": by_name(FIRST)}, **how)


def by_hand(coupling, days):
    """S, I and R by home region. Each is a matrix of home x place."""

    def change(_, flat):
        people = flat.reshape(3, 3, 3)
        s, i, _ = people
        present = people.sum(axis=(0, 1))
        force = BETA * i.sum(axis=0) / present
        force = (CONTACTS @ force if coupling == "contacts" else force) + TAU / present
        slope = np.array([-s * force, s * force - GAMMA * i, GAMMA * i])
        for c, x in enumerate(people):
            home = np.diag(x)
            if coupling == "migration":
                slope[c] += np.diag(home @ RATES - home * RATES.sum(axis=1))
            if coupling == "commuting":
                away = home[:, None] * RATES - x * RETURNS
                slope[c] += away - np.diag(away.sum(axis=1))
        return slope.ravel()

    start = np.array([np.diag(SIZES - FIRST), np.diag(FIRST), np.zeros((3, 3))]).ravel()
    solved = solve_ivp(change, (0, days), start, t_eval=np.arange(days + 1), rtol=1e-11, atol=1e-11)
    return solved.y.reshape(3, 3, 3, -1).sum(axis=2).transpose(0, 2, 1)


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_the_ode_matches(coupling):
    found = simulate(coupling, days=40, method="ode").states.to_array()[:, 0]
    np.testing.assert_allclose(found, by_hand(coupling, 40), rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("coupling", COUPLINGS)
@pytest.mark.parametrize("method", [m for m in METHODS if m != "ode"])
def test_every_simulator_follows_it(coupling, method):
    how = {"step": 0.01} if method == "difference" else {"runs": 50}
    found = simulate(coupling, days=25, method=method, **how).states.to_array().mean("run")
    assert np.abs((found - by_hand(coupling, 25)) / SIZES).max() < 0.03


def two_towns(coupling):
    """SIS in two towns, written out as one population with a compartment for each group."""
    if coupling == "contacts":
        flows = [
            "Sa -> Ia: 2 * Sa * (0.6 * Ia / 3 + 0.7 * Ib / 2)",
            "Sb -> Ib: 2 * Sb * (0.2 * Ia / 3 + 1.0 * Ib / 2)",
        ]
        groups, given = "ab", {"contacts": [[0.6, 0.7], [0.2, 1.0]]}
    elif coupling == "migration":
        flows = [f"S{g} -> I{g}: 2 * S{g} * I{g} / (S{g} + I{g})" for g in "ab"]
        flows += [f"{c}{a} -> {c}{b}: {r} * {c}{a}" for c in "SI" for a, b, r in ["ab1", "ba2"]]
        groups, given = "ab", {"migration": [[0, 1.0], [2.0 + 1e-12, 0]]}
    else:  # v: people of a who are visiting b
        flows = ["Sa -> Ia: 2 * Sa * Ia / (Sa + Ia)"]
        flows += [f"S{g} -> I{g}: 2 * S{g} * (Ib + Iv) / (Sb + Ib + Sv + Iv)" for g in "bv"]
        flows += [f"{c}{a} -> {c}{b}: {r} * {c}{a}" for c in "SI" for a, b, r in ["av1", "va2"]]
        groups, given = "abv", {"leaving": [[0, 1.0], [0, 0]], "returning": 2}
    flows += [f"I{g} -> S{g}: 0.5 * I{g}" for g in groups]
    order = [c + g for c in "SI" for g in groups]
    model = eb.Model("towns", {str(k): flow for k, flow in enumerate(flows)}, compartments=order)
    chain = eb.MarkovChain(model, population=5, initial={"Ia": 1, "Sb": 2})
    return chain, eb.Regions({"a": 3, "b": 2}, **given)


@pytest.mark.parametrize("coupling", COUPLINGS)
@pytest.mark.parametrize("method", ["gillespie", "dtmc", "tau-leap"])
def test_exact_runs_agree_with_the_kolmogorov_equations(coupling, method):
    chain, regions = two_towns(coupling)
    states = chain.states
    code = 6 * (states["Ia"] + states.get("Iv", 0)) + states["Ib"]
    expected = np.bincount(code, chain.forward(2), 36)
    how = {"step": 1e-4} if method == "dtmc" else {}
    values = {"beta": 2, "gamma": 0.5}
    runs = eb.simulate("sis", values, population=regions, days=2, runs=60_000, method=method, **how)
    found = np.bincount(runs.states["I"][:, -1].to_numpy() @ [6, 1], minlength=36)
    possible = expected > 0
    assert not found[~possible].any()
    assert (
        stats.chisquare(found[possible], 60_000 * expected[possible] / expected.sum()).pvalue > RARE
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "none", [{}, {"contacts": np.eye(2)}, {"migration": np.zeros((2, 2))}], ids=str
)
def test_uncoupled_regions_behave_as_separate_ones(method, none):
    values = {"beta": 0.8, "gamma": 0.3, "mu": 0.05}
    how = {"days": 8, "every": 8, "method": method, "runs": 1500}
    how |= {"step": 0.1} if method in ("binomial", "sde") else {}
    sizes, first = {"a": 150, "b": 40}, {"a": 3, "b": 12}
    regions = eb.Regions(sizes, **none)
    together = eb.simulate("sir+births", values, population=regions, initial={"I": first}, **how)
    ends = together.states["I"][:, -1].to_numpy()
    for r, name in enumerate(sizes):
        setting = {"population": sizes[name], "initial": {"I": first[name]}, "seed": 2}
        alone = eb.simulate("sir+births", values, **setting, **how).states["I"][:, -1]
        if method in ("ode", "difference"):
            np.testing.assert_allclose(ends[:, r], alone, rtol=1e-7)
        else:
            assert stats.ks_2samp(ends[:, r], alone, method="asymp").pvalue > RARE
    if method not in ("ode", "difference"):
        assert stats.pearsonr(*ends.T).pvalue > RARE


@given(
    model=st.sampled_from(["sis", "sirs", "sird+imports", "seir"]),
    method=st.sampled_from(METHODS),
    sizes=st.lists(st.integers(1, 400), min_size=3, max_size=3),
    matrix=arrays(float, (3, 3), elements=st.sampled_from([0, 0, 0.03, 2.5])),
    kinds=st.sampled_from(["contacts", "migration", "leaving", "contacts leaving"]),
    step=st.sampled_from([None, 1]),
    seed=st.integers(0, 2**32),
)
def test_people_are_conserved_and_never_negative(model, method, sizes, matrix, kinds, step, seed):
    given = dict.fromkeys(kinds.split(), matrix) | (
        {"returning": 1.5} if "leaving" in kinds else {}
    )
    values = dict.fromkeys(eb.get_model(model).parameters, 0.4) | {"beta": 2.0}
    step = None if method in ("gillespie", "dtmc") else step
    how = {"days": 6, "runs": 3, "method": method, "step": step, "seed": seed}
    runs = eb.simulate(model, values, population=eb.Regions(sizes, **given), **how)
    states = runs.states.to_array()
    assert states.min() >= 0 and runs.flows.to_array().min() >= 0
    np.testing.assert_allclose(states.sum(["variable", "region"]), sum(sizes), rtol=1e-10)
    if kinds != "migration":
        assert np.abs(states.sum("variable") - sizes).max() < 1e-7


def test_contacts_mix_the_hazard_however_a_rate_is_written():
    flows = {"infection": "S -> I: S * (beta * I + tau) / (S + I + R)", "end": "I -> R: gamma * I"}
    found = simulate("contacts", eb.Model("sum", flows), days=40, method="ode").states.to_array()
    # Only tau's share of the denominator differs.
    assert np.abs((found[:, 0] - by_hand("contacts", 40)) / SIZES).max() < 1e-3


def test_the_dead_and_the_unnamed_stay_where_they_are():
    values = {"beta": 0, "gamma": 0, "fatality": 0}
    initial = {"I": {"1": 10}, "D": {"1": 10}}
    for moving, left in ((None, [0, 10]), (["S"], [10, 10])):
        regions = eb.Regions([100, 100], migration=[[0, 0.9], [0, 0]], moving=moving)
        last = eb.simulate("sird", values, population=regions, initial=initial).states.sel(time=100)
        assert [last[name][0, 0] for name in "ID"] == left


def declared(*flows, **roles):
    return eb.Model("own", {f"flow{k}": flow for k, flow in enumerate(flows)}, **roles)


@pytest.mark.parametrize(
    "flows",
    [
        ["S -> A: 0.3 * S * I / N", "A -> R: 0.1 * A"],
        ["S -> Q: 0.3 * S * I / N + 0.01 * S", "Q -> S: 0.1 * Q"],
        ["S -> L: 0.3 * S * I / N", "L -> I: 0.01 * L", "L -> I: 0.2 * L * I / N"],
    ],
    ids=["silent cases", "quarantine", "reinfection"],
)
def test_contacts_carry_every_flow_that_needs_one(flows):
    # Two like regions that mix evenly are one population.
    model = declared("S -> I: 0.4 * S * I / N", "I -> R: 0.1 * I", *flows)
    regions = eb.Regions([1000, 1000], contacts=np.full((2, 2), 0.5))
    how = {"days": 60, "method": "ode"}
    one = eb.simulate(model, population=2000, initial={"I": 20}, **how).states.to_array()
    two = eb.simulate(model, population=regions, initial={"I": {"1": 20}}, **how).states.to_array()
    np.testing.assert_allclose(two.sum("region"), one, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    ("flows", "words"),
    [
        (["S -> I: k * S ^ 0.8 * I / N"], "not in proportion to S"),
        (["S -> I: S * I / N", "V -> I: k * V * I / N"], "k differs by region"),
        (["S -> I: k * S * I / N", "S -> A: (1 - k) * S * I / N"], "k differs by region"),
    ],
)
def test_a_hazard_that_depends_on_who_is_at_risk_is_refused_with_contacts(flows, words):
    model, values = declared(*flows, "I -> R: I"), {"k": {"1": 1, "2": 0}}
    with pytest.raises(eb.EpibayesError, match=words):
        eb.simulate(model, values, population=eb.Regions([9, 9], contacts=np.ones((2, 2))))
    eb.simulate(model, values, population=eb.Regions([9, 9], contacts=np.eye(2)), method="ode")


@pytest.mark.parametrize("method", ["ode", "gillespie"])
def test_visitors_take_no_share_of_what_cannot_travel(method):
    model = declared("S -> I: b * S * W", "I -> R: b * I", "-> W: 10 * I", "W -> : 0.2 * W")
    regions = eb.Regions([1000, 1000], leaving=[[0, 0], [1, 0]], returning=1)
    setting = {"population": regions, "initial": {"I": {"1": 100}}, "days": 40, "method": method}
    water = eb.simulate(model, {"b": 0}, **setting).states["W"][0, -1]
    assert water[1] == 0 and abs(water[0] - 5000) < 4.5 * np.sqrt(5000)


EVEN = {"migration": [[0, 0.1], [0.1, 0]]}


def test_the_dead_have_no_children_where_people_travel():
    def change(_, people):
        s, i, r = people
        new = 0.4 * s * i / (s + i + r)
        return [0.01 * (i + r) - new, new - 0.11 * i, 0.05 * i - 0.01 * r]

    truth = solve_ivp(change, (0, 500), [990, 10, 0], rtol=1e-10, atol=1e-10).y[:, -1]
    values = {"beta": 0.4, "gamma": 0.1, "fatality": 0.5, "mu": 0.01}
    setting = {"population": eb.Regions([1000, 1000], **EVEN), "initial": {"I": 10}, "days": 500}
    runs = eb.simulate("sird+births", values, **setting, method="ode")
    np.testing.assert_allclose([runs.states[c][0, -1, 0] for c in "SIR"], truth, rtol=1e-6)
    assert "write it as (S + I + R)" in runs.warnings[0]


def test_those_immune_from_birth_are_people_who_count_and_travel():
    births = ["-> S: 0.2 * mu * N", "-> V: 0.8 * mu * N", *(f"{c} -> : mu * {c}" for c in "SIRV")]
    model = declared("S -> I: S * I / N", "I -> R: 0.1 * I", *births, fixed={"mu": 0.01})
    how = {"initial": {"I": 10, "V": 800}, "method": "ode"}
    one = eb.simulate(model, population=1000, **how)
    two = eb.simulate(model, population=eb.Regions([1000, 1000], **EVEN), **how)
    assert one.states["S"][0, 0] == 190 and not two.warnings
    np.testing.assert_allclose(two.states.to_array()[..., 0], one.states.to_array(), rtol=1e-6)


def test_no_infection_appears_from_rounding_after_a_large_outbreak():
    ring = 0.9 * np.eye(40) + 0.1 / 3 * np.roll(np.eye(40), 1, axis=1)
    regions = eb.Regions([3001] * 40, contacts=ring)
    how = {"initial": {"I": 20}, "days": 1e15, "every": 1e15, "runs": 4, "events": True}
    runs = eb.simulate("sir", {"beta": 0.5, "gamma": 0.3}, population=regions, **how)
    assert runs.events["time"].max() < 1000


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"initial": {"I": {"b": 51}}}, "51 people in 'b', more than"),
        ({"initial": {"I": {"c": 1}}}, "Unknown region"),
        ({"fixed": {"beta": {"a": 1}, "gamma": 1}}, "no value in 'b'"),
        ({"fixed": {"beta": [1, 2], "gamma": 1}}, "dict by name"),
        (
            {"population": eb.Regions([5, 5], migration=np.eye(2)[::-1] / 9, moving="X")},
            "in moving",
        ),
    ],
)
def test_bad_input_is_refused(change, words):
    good = {"fixed": {"beta": 1, "gamma": 1}, "population": eb.Regions({"a": 100, "b": 50})}
    with pytest.raises(eb.EpibayesError, match=words):
        eb.simulate("sir", **good | change)
