"""The simulators against exact mathematics."""

import warnings
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support.outbreaks import trajectory, true_rates

import epibayes as eb
from epibayes.compiling import kernel
from epibayes.model.compartments.catalogue import CATALOGUE
from epibayes.simulation.stochastic.kernels import bits
from epibayes.simulation.stochastic.methods import METHODS

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:.*the sde shows only roughly"),
    pytest.mark.filterwarnings("ignore:.*flows were cut to fit"),
]

SIR = {"beta": 0.5, "gamma": 0.25}
SMALL = {
    "sis": {"beta": 1.5, "gamma": 0.6},
    "sir": {"beta": 1.5, "gamma": 0.6},
    "sirs": {"beta": 1.5, "gamma": 0.6, "xi": 0.4},
}
START = {"population": 12, "initial": {"I": 2}}
RARE = 1e-4  # a p-value below this rejects


def last_states(runs):
    return np.column_stack([runs.states[name][:, -1] for name in runs.model.compartments])


def against_kolmogorov(model, states, days=3):
    """The p-value of the chi-square test, and the statistic over its degrees of freedom."""
    chain = eb.MarkovChain(model, SMALL[model], **START)
    seen = Counter(map(tuple, states.tolist()))
    found = np.array([seen.pop(tuple(state), 0) for state in chain.states.to_numpy().tolist()])
    assert not seen, "a state that cannot be reached"
    expected = chain.forward(days) * len(states)
    few = expected < max(5, np.sort(expected)[1])
    found, expected = (np.append(n[~few], n[few].sum()) for n in (found, expected))
    test = stats.chisquare(found, expected * found.sum() / expected.sum())
    return test.pvalue, test.statistic / (len(found) - 1)


@pytest.mark.parametrize("model", SMALL)
def test_gillespie_agrees_with_the_kolmogorov_equations(model):
    runs = eb.simulate(model, SMALL[model], **START, days=3, runs=400_000)
    assert against_kolmogorov(model, last_states(runs))[0] > RARE


@pytest.mark.parametrize("model", SMALL)
@pytest.mark.parametrize(
    ("method", "steps"),
    [("dtmc", (1 / 10, 1 / 30, 1 / 3000)), ("binomial", (1 / 3, 1 / 20, 1 / 400))],
)
def test_steps_approach_them_as_they_shrink(model, method, steps):
    count = 100_000 if method == "dtmc" else 10_000
    setting = START | {"days": 3, "runs": count, "method": method}
    coarse, middle, fine = (
        against_kolmogorov(model, last_states(eb.simulate(model, SMALL[model], **setting, step=h)))
        for h in steps
    )
    assert coarse[0] < RARE < fine[0]
    assert coarse[1] > middle[1]


@pytest.mark.parametrize("model", SMALL)
def test_leaps_approach_them_as_they_shrink(model):
    setting = START | {"days": 3, "runs": 50_000, "method": "tau-leap"}
    coarse, fine, usual = (
        against_kolmogorov(model, last_states(eb.simulate(model, SMALL[model], **setting, **how)))
        for how in ({"tolerance": 1}, {"tolerance": 1, "step": 0.1}, {})
    )
    assert coarse[0] < RARE < min(fine[0], usual[0])


@pytest.mark.parametrize("as_in_the_thesis", [False, True])
def test_the_same_test_rejects_the_thesis_s_choice_of_event(as_in_the_thesis):
    # Of its three waiting times it compares only two at once, so the first need not be least.
    rng, ends = np.random.default_rng(0), []
    beta, gamma, xi = SMALL["sirs"].values()
    for _ in range(3000):
        s, i, r, time = 10, 2, 0, 0.0
        while i + r:
            with np.errstate(divide="ignore"):
                waits = rng.exponential(size=3) / [beta * s * i / 12, gamma * i, xi * r]
            if (time := time + waits.min()) > 3:
                break
            event = waits.argmin()
            if as_in_the_thesis and s and i and r:
                event = 0 if waits[0] < waits[1] else 2 if waits[2] < waits[0] else 1
            s, i, r = np.add((s, i, r), [(-1, 1, 0), (0, -1, 1), (1, 0, -1)][event])
        ends.append((s, i, r))
    assert (against_kolmogorov("sirs", np.array(ends))[0] < RARE) == as_in_the_thesis


@pytest.mark.parametrize("method", ["gillespie", "dtmc", "tau-leap", "binomial"])
@pytest.mark.parametrize(("r0", "first"), [(2, 1), (2, 3), (4, 1)])
def test_the_share_of_minor_outbreaks(method, r0, first):
    # By day 12 a major outbreak is far from ending, and nearly every minor one has.
    count = 2000 if method in ("tau-leap", "binomial") else 10_000
    setting = {"population": 20_000, "initial": {"I": first}, "days": 12, "every": 12}
    runs = eb.simulate(
        "sir", {"beta": 1.2, "gamma": 1.2 / r0}, **setting, method=method, runs=count
    )
    minor = int((runs.states["I"][:, -1] == 0).sum())
    assert stats.binomtest(minor, count, r0**-first).pvalue > RARE


@pytest.mark.parametrize("model", CATALOGUE)
def test_the_ode_and_its_flows_match_equations_written_by_hand(model):
    rates = true_rates(model, 3)
    truth = trajectory(rates, 1e6, 20, 50, immunity=not model.startswith("sis"))
    ode = eb.simulate(model, rates, population=1e6, initial={"I": 20}, days=50, method="ode")
    np.testing.assert_allclose(ode.states["I"][0, 1:], truth["prevalence"], rtol=1e-6)
    new = sum(ode.flows[name][0, 1:] for name in ode.model.incidence)
    np.testing.assert_allclose(new, truth["incidence"], rtol=1e-6)


def test_the_ode_returns_from_a_deep_trough():
    rates = {"beta": 3.75, "gamma": 0.25, "mu": 1e-4}
    truth = trajectory(rates, 1e6, 20, 600)["prevalence"]
    setting = {"population": 1e6, "initial": {"I": 20}, "days": 1800, "every": 300}
    found = eb.simulate("sir+births", rates, **setting, method="ode")
    assert truth[-1] < 1e-25 and found.flows["infection"][0, 3:].sum() > 1e4
    np.testing.assert_allclose(found.states["I"][0, 1:3], truth[299::300], rtol=1e-5)


def test_the_difference_equation_is_the_daily_recursion():
    s, i, expected = 990.0, 10.0, [10.0]
    for _ in range(60):
        s, i = s - 0.5 * s * i / 1000, i + 0.5 * s * i / 1000 - 0.25 * i
        expected.append(i)
    found = eb.simulate(
        "sir", SIR, population=1000, initial={"I": 10}, days=60, method="difference"
    )
    np.testing.assert_allclose(found.states["I"][0], expected, rtol=1e-12)


@pytest.mark.parametrize("model", ["sir", "sirs"])
@pytest.mark.parametrize("method", ["gillespie", "dtmc", "tau-leap", "binomial", "sde"])
def test_means_approach_the_ode_as_the_population_grows(model, method):
    rates = SIR | ({"xi": 0.05} if model == "sirs" else {})
    truth = trajectory(rates, 1, 0.02, 50)["prevalence"]

    def gap(people):
        setting = {"population": people, "initial": {"I": people // 50}, "days": 50, "runs": 200}
        mean = eb.simulate(model, rates, **setting, method=method).states["I"].mean("run")
        return np.abs(mean[1:] / people - truth).max() / truth.max()

    assert gap(100) > 0.1 and gap(50_000) < 0.01


@pytest.mark.parametrize("method", ["sde", "tau-leap", "binomial"])
def test_the_variance_matches_gillespie_s_in_a_large_population(method):
    setting = {"population": 10_000, "initial": {"I": 500}, "days": 24, "every": 8, "runs": 4000}
    exact, other = (
        eb.simulate("sirs", SIR | {"xi": 0.05}, **setting, method=m).states.var("run").to_array()
        for m in ("gillespie", method)
    )
    # A ratio of two such variances has a standard error of 0.032.
    np.testing.assert_allclose(other[:, 1:], exact[:, 1:], rtol=0.13)


def test_binomial_exits_compete():
    model = eb.Model("exits", {"a": "X -> A: 2 * X", "b": "X -> B: X", "c": "X -> : 3 * X"})
    runs = eb.simulate(model, population=50, days=1, step=1, method="binomial", runs=20_000)
    chances = -np.expm1(-6) * np.array([2, 1, 3]) / 6
    counts = runs.flows.to_array()[:, :, 1].to_numpy()
    np.testing.assert_allclose(counts.mean(axis=1), 50 * chances, rtol=0.01)
    multinomial = 50 * (np.diag(chances) - np.outer(chances, chances))
    np.testing.assert_allclose(np.cov(counts), multinomial, atol=0.5)


@pytest.mark.parametrize("method", METHODS)
def test_every_form_of_rate_is_compiled_as_it_is_evaluated(method):
    rate = "lambda * exp(-a) * sqrt(b) / log(a + 2) ^ 2 * min(a, b) / max(a, b) * (N - a / (b * 2))"
    model = eb.Model("forms", {"import os": f"-> X: {rate}"})
    values = {"lambda": 3.0, "a": 0.7, "b": 1.9}
    expected = model.parsed_flows[0].rate_at(values | {"N": 1e6})
    found = eb.simulate(model, values, population=1e6, days=1, method=method)
    assert abs(found.flows["import os"][0, 1] - expected) < 4.5 * np.sqrt(expected)


@pytest.mark.parametrize("method", METHODS)
def test_a_rate_that_becomes_zero_over_zero_is_zero(method):
    flows = {"infection": "S -> I: 50 * S * I / (S + I)", "death": "I -> : I"}
    found = eb.simulate(eb.Model("fatal", flows), population=5, days=60, method=method, runs=20)
    assert found.states["I"][:, -1].max() < 1e-6


@given(
    model=st.sampled_from(["sis", "sirs", "sird+imports", "seirs+births+imports"]),
    method=st.sampled_from(METHODS),
    people=st.integers(1, 3000),
    share=st.floats(0, 1),
    rates=st.lists(st.sampled_from([0, 0.01, 0.4, 1]), min_size=6, max_size=6),
    speed=st.sampled_from([1, 7]),
    step=st.sampled_from([None, 1]),
    seed=st.integers(0, 2**64),
)
def test_people_are_conserved_and_never_negative(
    model, method, people, share, rates, speed, step, seed
):
    model = eb.get_model(model)
    values = {
        name: rate * (1 if name == "fatality" else speed)
        for name, rate in zip(model.parameters, rates, strict=False)
    }
    step = None if method in ("gillespie", "dtmc") else step
    setting = {"population": people, "initial": {"I": int(share * people)}, "days": 6, "runs": 3}
    runs = eb.simulate(model, values, **setting, method=method, step=step, seed=seed)
    states, flows = runs.states.to_array(), runs.flows.to_array()
    assert states.min() >= 0 and flows.min() >= 0
    if "mu" not in values:
        np.testing.assert_allclose(states.sum("variable"), people, rtol=1e-10)
    if method != "sde":  # whose noise can run a flow backwards
        for name in model.compartments:
            net = sum(flow.effect_on(name) * runs.flows[flow.name] for flow in model.parsed_flows)
            np.testing.assert_allclose(runs.states[name].diff("time"), net[:, 1:], atol=1e-7)


@pytest.mark.parametrize("method", METHODS[:5])
def test_the_seed_decides_the_runs_on_any_number_of_cores(method):
    def sizes(runs=150, **how):
        setting = {"population": 300, "initial": {"I": 10}, "days": 20, "method": method}
        return eb.simulate("sir", SIR, **setting, runs=runs, **how).to_frame(flows=True)

    one = sizes(jobs=1)
    assert one.equals(sizes(jobs=5)) and not one.equals(sizes(seed=2))
    assert one[one["run"] < 101].equals(sizes(runs=101))
    assert one.groupby("run")["I"].apply(tuple).nunique() == 150


def test_values_can_differ_by_run():
    betas, first = [0.3, 0.5, 0.9], [1, 5, 2]
    setting = {"population": 1000, "method": "ode"}
    together = eb.simulate("sir", SIR | {"beta": betas}, initial={"I": first}, runs=3, **setting)
    for run in range(3):
        alone = eb.simulate("sir", SIR | {"beta": betas[run]}, initial={"I": first[run]}, **setting)
        assert (together.states["I"][run] == alone.states["I"][0]).all()


def test_the_inner_loop_s_random_numbers():
    @kernel
    def fill(state, waits, shares):
        words = (state[0], state[1], state[2], state[3])
        for k in range(len(waits)):
            waits[k], words = bits.exponential(words)
            shares[k], words = bits.uniform(words)

    waits, shares = np.empty((2, 4_000_000))
    fill(np.random.default_rng(0).bit_generator.random_raw(4), waits, shares)
    cells = np.histogram2d(np.exp(-waits), shares, (5000, 4), [(0, 1)] * 2)[0]
    assert stats.chisquare(cells.ravel()).pvalue > RARE
    assert stats.kstest(waits[waits > 7] - 7, "expon").pvalue > RARE


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"fixed": {"beta": -0.5, "gamma": 0.2}}, "negative.*beta = -0.5"),
        ({"fixed": {"beta": 0.5}}, "no value for gamma.*fixed={'gamma'"),
        ({"fixed": SIR | {"bta": 1}}, "Did you mean 'beta'"),
        ({"fixed": SIR | {"beta": float("nan")}}, "beta must be a number"),
        ({"fixed": SIR | {"beta": [1, 2]}}, "2 values, for 1 run"),
        ({"initial": {"I": 600, "R": 600}}, "1,200 people, more than.*raise the population"),
        ({"initial": {"I": -1}}, "cannot be negative"),
        ({"initial": {"I": 1.5}}, "whole people"),
        ({"initial": {"S": 5, "I": 1}}, "does not add up"),
        ({"population": None}, "population=N"),
        ({"runs": 10**9}, "too large to hold.*fewer runs"),
        ({"days": 1e300}, "too large to hold"),
        ({"population": 1e9, "events": True}, "log would be too large.*leave events=True out"),
        ({"method": "dtmc", "step": 0.5, "initial": {"I": 50}}, "too large for dtmc.*step=0.0"),
        ({"method": "dtmc", "step": 0.1}, "too large for dtmc"),
        ({"method": "dtmc", "step": 5}, "too large"),
        ({"method": "gilespie"}, "Did you mean 'gillespie'"),
        ({"method": "ode", "events": True}, "no single events"),
        ({"method": "sde", "tolerance": 0.1}, "no tolerance"),
        ({"step": 0.1}, "takes no steps"),
        ({"days": 10, "every": 7}, "days=14"),
        ({"runs": 0}, "1 or more"),
    ],
)
def test_bad_input_is_refused_with_the_remedy(change, words):
    with pytest.raises(eb.EpibayesError, match=f"(?s){words}"):
        eb.simulate("sir", **{"fixed": SIR, "population": 1000} | change)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("population", [1000, eb.Regions([1000, 1000])], ids=["one", "regions"])
def test_a_rate_that_turns_negative_later_is_refused(method, population):
    model = eb.Model("cap", {"fill": "A -> B: 0.1 * A", "leak": "B -> C: 0.001 * B * (99.5 - B)"})
    with pytest.raises(eb.EpibayesError, match=r"'leak'.* negative or not finite by day"):
        eb.simulate(model, population=population, method=method)


@pytest.mark.parametrize("method", ["tau-leap", "binomial", "sde", "dtmc"])
@pytest.mark.parametrize(
    "rate",
    ["2 * S * I / N * exp(-1e-5 * I)", "2 * S * I / (N + 1000 * I)", "2 * S * I / (S + I + R)"],
)
def test_the_default_step_suits_a_rate_that_is_not_highest_when_all_is_full(method, rate):
    # This early on, each is a birth and death process whose mean grows at 2 - 0.02 a day.
    model = eb.Model("careful", {"infection": f"S -> I: {rate}", "end": "I -> R: 0.02 * I"})
    runs = eb.simulate(model, population=1e9, initial={"I": 100}, days=1, method=method, runs=1000)
    assert runs.states["I"][:, 1].mean() == pytest.approx(100 * np.exp(1.98), rel=0.025)


def test_dtmc_s_default_step_holds_where_people_grow_careful():
    model = eb.Model("careful", {"infection": "S -> I: 2 * S * I / N * exp(-0.01 * I)"})
    runs = eb.simulate(model, population=1000, initial={"I": 10}, days=30, method="dtmc")
    assert runs.step * 2 * 900 * 100 / 1000 / np.e < 1 and runs.final_size[0] > 200


@pytest.mark.parametrize("water", [600, 1e6])
def test_a_reservoir_at_time_0_takes_no_one_from_the_susceptibles(water):
    flows = ["S -> I: 1e-6 * S * W", "I -> R: 0.25 * I", "-> W: k * I", "W -> : 0.2 * W"]
    model = eb.Model("cholera", dict(zip("abcd", flows, strict=True)), fixed={"k": 0})
    setting = {"population": 1000, "initial": {"W": water}}
    # Nothing is shed, so each person meets the water's whole decay.
    infected = 1000 * -np.expm1(-1e-6 * water / 0.2)
    runs = eb.simulate(model, **setting, days=200, method="ode")
    assert runs.states["S"][0, 0] == 1000
    assert runs.final_size[0] == pytest.approx(infected)
    assert eb.theory(model, **setting).final_size == pytest.approx(infected)


def test_an_ode_that_stalls_is_refused_and_the_other_runs_are_still_drawn():
    flows = ["S -> I: 0.3 * S * I / N", "I -> R: 0.1 * I"]
    flows += [f"{c} -> V: 50 * {c} / (S + R)" for c in "SR"]
    model = eb.Model("doses", dict(zip("abcd", flows, strict=True)))
    setting = {"population": 1000, "initial": {"I": 10}}
    with pytest.raises(eb.EpibayesError, match="million steps a day by day 20"):
        eb.simulate(model, **setting, method="ode")
    assert len(eb.plot(eb.simulate(model, **setting)).axes[0].lines) == 1


@pytest.mark.parametrize("method", ["tau-leap", "binomial", "sde", "ode", "difference"])
def test_growth_without_bound_is_refused(method):
    with pytest.raises(eb.EpibayesError, match="more people than can be counted"):
        eb.simulate(eb.Model("boom", {"birth": "-> S: S"}), population=100, method=method)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"method": "difference", "fixed": {"beta": 2, "gamma": 1.5}}, "cut to fit"),
        ({"method": "sde"}, "only roughly"),
        ({"method": "binomial", "step": 0.3}, "0.25 days, not 0.3"),
    ],
)
def test_an_approximation_out_of_its_range_warns(change, words):
    with pytest.warns(eb.EpibayesWarning, match=words):
        eb.simulate("sir", **{"fixed": SIR, "population": 1000} | change)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        eb.simulate("sir", SIR, population=1000, initial={"I": 20}, method=change["method"])
