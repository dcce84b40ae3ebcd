"""Hospitals, vaccination and Erlang stages, against equations and distributions written here."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from scipy.integrate import solve_ivp
from support.specifications import specify

import epibayes as eb
from epibayes.model.compartments.catalogue import BASE_MODELS
from epibayes.model.compartments.reproduction import derived_quantities
from epibayes.model.compartments.rewriting import expression_text
from epibayes.model.expression import Operation, parse_expression

VALUES = {"beta": 0.6, "gamma": 0.2, "sigma": 0.4, "xi": 0.02, "mu": 0.01, "tau": 0.5}
VALUES |= {"fatality": 0.1, "nu": 0.01, "efficacy": 0.7, "p_ward": 0.2, "p_icu": 0.3}
VALUES |= {"p_death": 0.4, "gamma_ward": 0.15, "gamma_icu": 0.1}
RICHER = [
    base + addition
    for base in BASE_MODELS
    for addition in ("+vaccination", "+hospital", "+hospital+vaccination+births+imports")
    if not (base == "sird" and "hospital" in addition)
]


def values_of(model):
    return {name: VALUES[name] for name in model.parameters}


def by_ode(model, values=None, **settings):
    settings = {"population": 1e5, "method": "ode"} | settings
    return eb.simulate(model, values or values_of(model), **settings)


def test_hospital_and_vaccination_follow_their_equations():
    def change(_, state):
        s, e, i, _, h, c, _, v = state
        force = 0.6 * i / 1e5
        return [
            -force * s - 0.01 * s,
            force * (s + 0.3 * v) - 0.4 * e,
            0.4 * e - 0.2 * i,
            0.16 * i + 0.105 * h + 0.06 * c,
            0.04 * i - 0.15 * h,
            0.045 * h - 0.1 * c,
            0.04 * c,
            0.01 * s - 0.3 * force * v,
        ]

    start = [1e5 - 20, 0, 20, 0, 0, 0, 0, 0]
    truth = solve_ivp(change, (0, 100), start, t_eval=np.arange(101), rtol=1e-10, atol=1e-10).y
    run = by_ode(eb.get_model("seir+vaccination+hospital"), initial={"I": 20})
    assert run.model.name == "seir+hospital+vaccination"
    np.testing.assert_allclose(run.to_frame()[list("SEIRHCDV")].T, truth, rtol=1e-6)


@pytest.mark.parametrize("name", RICHER)
def test_additions_keep_r0_and_have_priors(name):
    model = eb.get_model(name)
    mu = 0.01 * ("births" in name)
    surviving = 0.4 / (0.4 + mu) if "E" in model.compartments else 1
    assert derived_quantities(model, values_of(model), 1e5) == pytest.approx(
        {"R0": surviving * 0.6 / (0.2 + mu), "infectious_period": 1 / (0.2 + mu)}
    )
    assert model.prevalence == (("I", "H", "C") if "hospital" in name else ("I",))
    assert set(model.incidence) == {f for f, text in model.flows.items() if "-> I:" in text}
    staged = model.with_stages(I=2)
    specification = specify(staged, eb.dataset("delft"), initial={"I": 9})
    assert set(specification.priors) == {*model.parameters, "phi_inv"}
    assert specification.process.initial == {"I_1": 5, "I_2": 4}


def test_shares_stop_at_one_and_other_meanings_get_no_default(delft):
    shares = dict.fromkeys(["p_ward", "p_icu", "p_death", "efficacy"], "normal(0.9, 1)")
    priors = specify("sir+hospital+vaccination", delft, shares).priors
    assert [priors[name].upper for name in shares] == [1] * 4
    waning = eb.Model("m", BASE_MODELS["sir"] | {"waning": "R -> S: nu * R"})
    with pytest.raises(eb.EpibayesError, match="'nu', which has no prior"):
        specify(waning, delft)
    with pytest.raises(eb.EpibayesError, match="its own deaths"):
        eb.get_model("sird+hospital")
    with pytest.raises(eb.EpibayesError, match=r"Did you mean 'sir\+vaccination'"):
        eb.get_model("sir+vacination")


@pytest.mark.slow
@pytest.mark.parametrize("stages", [2, 5, 30])
def test_a_stay_is_erlang_and_its_exits_keep_their_shares(stages):
    model = eb.get_model("sird").with_stages(I=stages)
    run = by_ode(model, values_of(model) | {"beta": 0}, initial={"I_1": 1000}, days=20).to_frame()
    gone = 1000 * stats.gamma.cdf(run["time"], stages, scale=5 / stages)
    np.testing.assert_allclose(run[["R", "D"]].T, [0.9 * gone, 0.1 * gone], atol=1e-5)


@pytest.mark.slow
def test_people_in_a_line_list_stay_an_erlang_time():
    model = eb.get_model("sir").with_stages(I=3)
    run = eb.simulate(
        model, values_of(model), population=4000, initial={"I": 20}, days=200, events=True
    )
    cases = run.line_list().dropna()
    stays = cases["removal"] - cases["infection"]
    assert len(stays) > 3000
    assert stats.kstest(stays, stats.gamma(3, scale=5 / 3).cdf).pvalue > 0.001


@pytest.mark.parametrize(("latent", "ill"), [(1, 3), (4, 1), (2, 5)])
@pytest.mark.slow
def test_growth_solves_the_euler_lotka_equation(latent, ill):
    def offspring(r):
        return 0.6 * (1 + r / (0.4 * latent)) ** -latent * (1 - (1 + r / (0.2 * ill)) ** -ill) / r

    model = eb.get_model("seir").with_stages(E=latent, I=ill)
    new = by_ode(model, population=1e15, days=60).flows["onset"][0].to_numpy()
    rate = optimize.brentq(lambda r: offspring(r) - 1, 0.01, 1)
    assert np.log(new[-1] / new[-2]) == pytest.approx(rate, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sis", "seirs+births", "seirs+hospital+births+imports"])
def test_stages_keep_r0_and_the_equilibrium(name):
    model = eb.get_model(name)
    counts = {name: 2 + k % 2 for k, name in enumerate(model.compartments[1:]) if name != "D"}
    staged, values = model.with_stages(**counts), values_of(model)
    assert eb.Model(**staged.to_dict()) == staged
    assert derived_quantities(staged, values, 1e5) == pytest.approx(
        derived_quantities(model, values, 1e5)
    )
    before, after = (by_ode(m, days=4000, every=4000).to_frame().iloc[-1] for m in (model, staged))
    for compartment in counts:
        total = after[after.index.str.startswith(f"{compartment}_")].sum()
        assert total == pytest.approx(before[compartment], rel=1e-5)


@pytest.mark.slow
def test_exits_that_depend_on_the_state_strike_at_every_stage():
    flows = {
        "infection": "S -> I: 0.6 * S * I / (S + I + R)",
        "recovery": "I -> R: 0.15 * I + 0.05 * I",
        "treatment": "I -> R: min(0.3 * I, 40)",
    }

    def change(_, state):
        s, first, second, _ = state
        ill = first + second
        new, treated = 0.6 * s * ill / 1e4, min(0.3, 40 / ill)
        out = 0.4 + treated
        return [-new, new - out * first, 0.4 * first - out * second, 0.4 * second + treated * ill]

    model = eb.Model("m", flows, incidence="treatment").with_stages(I=2)
    assert model.incidence == ("treatment_1", "treatment_2")
    run = eb.simulate(model, population=1e4, initial={"I": 21}, method="ode", days=60).to_frame()
    truth = solve_ivp(change, (0, 60), [9979, 11, 10, 0], t_eval=run["time"], rtol=1e-10, atol=1e-9)
    np.testing.assert_allclose(run[["S", "I_1", "I_2", "R"]].T, truth.y, rtol=1e-5, atol=1e-5)


@given(st.integers(0, 10**6) | st.floats(0, 1e6))
def test_people_at_time_0_are_spread_over_the_stages(people):
    parts = list(THREE.spread_over_stages({"I": people}).values())
    assert sum(parts) == pytest.approx(people)
    assert parts == sorted(parts, reverse=True) and parts[0] - parts[-1] <= 1
    assert people % 1 or not np.any(np.mod(parts, 1))


THREE = eb.get_model("sir").with_stages(I=3)
TREES = st.recursive(
    st.sampled_from(["a", "b", 1.0, 0.25, 1e-100]),
    lambda inner: (
        st.builds(Operation, st.sampled_from([*"+-*/^", "min"]), st.tuples(inner, inner))
        | st.builds(Operation, st.sampled_from(["negate", "exp"]), st.tuples(inner))
    ),
    max_leaves=8,
)


@given(TREES)
def test_a_rewritten_rate_reads_back_the_same(tree):
    assert parse_expression(expression_text(tree)) == tree


@pytest.mark.parametrize(
    ("stages", "message"),
    [
        ({"X": 2}, "Unknown compartment"),
        ({"E": 2.5}, "whole number, from 1 to 30"),
        ({"E": 0}, "whole number, from 1 to 30"),
        ({"S": 2}, "cannot have stages"),
        ({"R": 2}, "cannot have stages"),
        ({"I": 2}, "already has stages"),
    ],
)
def test_impossible_stages_are_refused(stages, message):
    with pytest.raises(eb.EpibayesError, match=message):
        eb.get_model("seir").with_stages(I=3).with_stages(**stages)


def test_stages_in_a_file_and_on_the_command_line(tmp_path, command):
    flows = "".join(f'{name} = "{text}"\n' for name, text in BASE_MODELS["sir"].items())
    (tmp_path / "m.toml").write_text(f"stages = {{ I = 3 }}\n[flows]\n{flows}")
    assert eb.get_model(tmp_path / "m.toml").flows == THREE.flows
    line = "simulate --model sir --stages I=3 --set beta=0.5 --set gamma=0.2 --population 1000"
    done = command(*line.split(), "--initial", "I=148", "--days", 1)
    assert done.stdout.splitlines()[:2] == ["run,time,S,I_1,I_2,I_3,R", "0,0,852,50,49,49,0"]


@pytest.mark.sampling
def test_a_staged_model_is_recovered():
    truth = {"beta": 0.5, "gamma": 0.2, "initial_infected": 30}
    run = by_ode(THREE, {"beta": 0.5, "gamma": 0.2}, initial={"I": 30}, days=50)
    fit = eb.fit(THREE, run.observe(), initial={}, noise="poisson")
    assert fit.converged
    for name, value in (truth | {"R0": 2.5, "infectious_period": 5}).items():
        mean, sd = fit.summary().loc[name, ["mean", "sd"]]
        assert abs(mean - value) < 3.5 * sd < 0.3 * value, name
