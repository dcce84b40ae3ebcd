import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import epibayes as eb
from epibayes.model.compartments.catalogue import CATALOGUE
from epibayes.model.compartments.reproduction import derived_quantities
from epibayes.model.expression import evaluate, parse_expression
from epibayes.model.families import NegativeBinomial, Poisson
from epibayes.model.priors import parse_prior

SIR = {"infection": "S -> I: beta * S * I / N", "recovery": "I -> R: gamma * I"}
RATE = st.floats(1e-3, 10)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 - 2 - 3", -4),
        ("8 / 4 / 2", 1),
        ("1 / 2", 0.5),
        ("2 ^ 3 ** 2", 512),
        ("-lambda ^ 2", -9),
        ("2 ^ -1", 0.5),
        ("1 + 2 * (lambda - 1e0)", 5),
        ("max(1, min(lambda, 2)) * sqrt(4) + log(exp(.5))", 4.5),
    ],
)
def test_expressions_follow_the_rules_of_arithmetic(text, value):
    assert evaluate(parse_expression(text), {"lambda": 3.0}) == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        *(
            "",
            "beta *",
            "beta S",
            "2I",
            "(I",
            "I)",
            "I.real",
            "I[0]",
            "min(I)",
            "exp(I, 2)",
            "1e999",
        ),
        *(
            "__import__('os')",
            "open(I)",
            "I; print(1)",
            "I // c",
            "I /* c */",
            "β * I",
            "I if 1 else 2",
        ),
        "(" * 100 + "I" + ")" * 100,
        "I + " * 5000 + "I",
    ],
    ids=lambda text: text[:20],
)
def test_other_forms_are_refused(text):
    with pytest.raises(eb.EpibayesError, match="Cannot read the rate"):
        parse_expression(text)


@pytest.mark.slow
@given(st.text("SI beta0.1e+-*/^(),minexp_'\n", max_size=25))
def test_any_text_is_either_refused_or_a_usable_expression(text):
    try:
        model = eb.Model("m", {"f": f"I -> R: I * ({text})"})
    except eb.EpibayesError:
        return
    assert model.compartments == ("I", "R")


@pytest.mark.parametrize(
    ("text", "distribution"),
    [
        ("normal(0.4, 0.5)", stats.truncnorm(-0.8, np.inf, 0.4, 0.5)),
        ("normal(0, 2) T[-1, 4]", stats.truncnorm(-0.5, 2, 0, 2)),
        ("normal(0, 2) T[-inf, ]", stats.norm(0, 2)),
        ("lognormal(-1, 0.5)", stats.lognorm(0.5, scale=math.exp(-1))),
        ("gamma(4, 12)", stats.gamma(4, scale=1 / 12)),
        ("inv_gamma(3, 2)", stats.invgamma(3, scale=2)),
        ("exponential(5)", stats.expon(scale=0.2)),
        ("weibull(2, 3)", stats.weibull_min(2, scale=3)),
        ("beta(2, 5)", stats.beta(2, 5)),
        ("uniform(-1, 3)", stats.uniform(0, 3)),
        ("cauchy(0, 2)", stats.halfcauchy(0, 2)),
        ("student_t(3, 1, 2) T[-inf, inf]", stats.t(3, 1, 2)),
    ],
)
def test_priors_agree_with_scipy(text, distribution):
    prior, levels = parse_prior("x", text), np.array([0.01, 0.3, 0.5, 0.99])
    points = distribution.ppf(levels)
    assert prior.quantile(levels) == pytest.approx(points)
    assert prior.cdf(points) == pytest.approx(levels)
    assert prior.constrain(prior.unconstrain(points)) == pytest.approx(points)
    assert parse_prior("x", str(prior)) == prior


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("normal(2)", r"normal\(mean, sd\)"),
        ("normal(2, -1)", "sd must be above 0"),
        ("normal(2, nan)", "expected a number"),
        ("normal(2, 1", "as in Stan"),
        ("nromal(2, 1)", "Did you mean 'normal'"),
        ("normal(-50, 1)", "no mass"),
        ("uniform(3, 1)", "no mass"),
        ("normal(1, 1); target += 1", "as in Stan"),
        (0.3, "fixed="),
    ],
)
def test_broken_priors(text, message):
    with pytest.raises(eb.EpibayesError, match=message):
        eb.Model("m", SIR, {"beta": text})


@pytest.mark.slow
@pytest.mark.parametrize("name", CATALOGUE)
@given(beta=RATE, gamma=RATE, sigma=RATE, mu=RATE, other=st.floats(0.01, 0.9))
def test_r0_of_the_catalogue_has_its_closed_form(name, beta, gamma, sigma, mu, other):
    model = eb.get_model(name)
    values = {"beta": beta, "gamma": gamma, "sigma": sigma, "mu": mu}
    values |= {"xi": other, "tau": other, "fatality": other}
    mu *= "births" in name
    survives = sigma / (sigma + mu) if "E" in model.compartments else 1
    derived = derived_quantities(model, values, 1e6)
    assert derived["R0"] == pytest.approx(survives * beta / (gamma + mu))
    assert derived["infectious_period"] == pytest.approx(1 / (gamma + mu))


@pytest.mark.parametrize(
    ("flows", "initial", "r0"),
    [
        ({"a": "S -> I: b * S * I", "b": "I -> R: g * I"}, {}, 3 * 1000 / 2),
        ({"a": "S -> I: b * S * I / (S + I + R)", "b": "I -> R: g * I"}, {}, 3 / 2),
        ({"a": "S -> I: b * S * I / (N * (1 + 9 * I))", "b": "I -> R: g * I"}, {}, 3 / 2),
        (
            {
                "a": "S -> E: b * S * (I + A / 2) / N",
                "b": "E -> I: 0.6 * E",
                "c": "E -> A: 0.4 * E",
                "d": "I -> H: g * I",
                "e": "A -> R: A",
                "f": "H -> R: H",
            },
            {},
            0.6 * 3 / 2 + 0.4 * 3 / 2,
        ),
        (
            {
                "bitten": "S -> I: b * S * Iv / N",
                "recovery": "I -> R: g * I",
                "biting": "Sv -> Iv: b * Sv * I / N",
                "replacement": "Iv -> Sv: Iv / 10",
            },
            {"Sv": 190, "Iv": 10},
            math.sqrt((3 * 0.8 * 10) * (3 * 0.2 / 2)),
        ),
        (
            {
                "a": "S -> I: b * S * W / N",
                "b": "-> W: 4 * I",
                "c": "W -> : 5 * W",
                "d": "I -> R: g * I",
            },
            {},
            3 * 4 / 5 / 2,
        ),
        ({"a": "S -> I: b * S * I ^ 0.9 / N", "b": "I -> R: g * I"}, {}, None),
        ({"a": "S -> I: b * S * I / N"}, {}, None),
        ({"a": "A -> B: b * A"}, {}, None),
    ],
    ids=["density", "living", "saturating", "branches", "vector", "water", "power", "si", "decay"],
)
def test_r0_of_other_models(flows, initial, r0):
    derived = derived_quantities(eb.Model("m", flows), {"b": 3.0, "g": 2.0}, 1000, initial)
    assert derived.get("R0") == (None if r0 is None else pytest.approx(r0))


def test_what_is_observed_by_default():
    seir = eb.get_model("seir+imports")
    assert (seir.infected, seir.incidence, seir.prevalence) == (("E", "I"), ("onset",), ("I",))
    assert eb.get_model("SIR+imports+births").incidence == ("infection", "importation")


def test_toml_says_the_same(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(
        'noise = "poisson"\nincidence = "recovery"\n'
        '[flows]\ninfection = "S -> I: beta * S * I / N"\nrecovery = "I -> R: gamma * I"\n'
        '[priors]\nbeta = "gamma(2, 2)"\n[fixed]\ngamma = 1\n'
    )
    model = eb.Model(
        "mine",
        SIR,
        {"beta": "gamma(2, 2)"},
        fixed={"gamma": 1},
        incidence="recovery",
        noise="poisson",
    )
    assert eb.get_model(path) == model == eb.Model(**model.to_dict())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[flow]\n", "Did you mean 'flows'"),
        ("flows = 3", "table"),
        ("a = b", "not TOML"),
        ("", "no flows"),
    ],
)
def test_broken_toml(tmp_path, text, message):
    (tmp_path / "m.toml").write_text(text)
    with pytest.raises(eb.EpibayesError, match=message):
        eb.get_model(tmp_path / "m.toml")


@pytest.mark.parametrize(
    ("flows", "options", "message"),
    [
        ({"a": "S to I: beta"}, {}, "FROM -> TO"),
        ({"a": "S -> S: S"}, {}, "two different"),
        ({"a": "I -> R: gamma"}, {}, "multiply it by I"),
        ({"a": "I -> N: I"}, {}, "reserved"),
        ({"a": "I -> R: R0 * I"}, {}, "reserved"),
        (SIR, {"priors": {"gama": "normal(1, 1)"}}, "Did you mean 'gamma'"),
        (SIR, {"fixed": {"gamma": "fast"}}, "must be a number"),
        (SIR, {"priors": {"gamma": "normal(1, 1)"}, "fixed": {"gamma": 1}}, "both"),
        (SIR, {"incidence": "infections"}, "Did you mean 'infection'"),
        (SIR, {"compartments": ["S", "I"]}, "Unknown compartment 'R'"),
    ],
)
def test_broken_models(flows, options, message):
    with pytest.raises(eb.EpibayesError, match=message):
        eb.Model("m", flows, **options)


@given(count=st.integers(0, 10**6), mean=st.floats(1e-6, 1e6), phi_inv=st.floats(1e-4, 10))
def test_noise_agrees_with_scipy(count, mean, phi_inv):
    truth = stats.nbinom.logpmf(count, 1 / phi_inv, 1 / (1 + mean * phi_inv))
    assert NegativeBinomial().log_probability(count, mean, {"phi_inv": phi_inv})[
        0
    ] == pytest.approx(truth, rel=1e-6, abs=1e-6)
    assert Poisson().log_probability(count, mean, {}) == pytest.approx(
        stats.poisson.logpmf(count, mean)
    )


def test_drawn_counts_have_the_stated_variance():
    counts = NegativeBinomial().draw(
        np.full(200_000, 50.0), {"phi_inv": 0.2}, np.random.default_rng(0)
    )
    assert (counts.mean(), counts.var()) == pytest.approx((50, 50 + 0.2 * 50**2), rel=0.02)


def test_a_reservoir_holds_no_cases():
    flows = {
        "a": "S -> I: b * S * W / N",
        "b": "-> W: 2 * I",
        "c": "W -> : W / 2",
        "d": "I -> R: I / 5",
    }
    model = eb.Model("m", flows)
    assert (model.prevalence, model.incidence) == (("I",), ("a",))
    assert derived_quantities(model, {"b": 1.0}, 100)["infectious_period"] == pytest.approx(5)


@pytest.mark.parametrize(
    ("flows", "first", "infected"),
    [
        ({"a": "i -> r: i", "b": "s -> i: s * i / 1e12"}, "s", ("i",)),
        (SIR | {"a": "S -> P: S * I / N", "b": "P -> I: P * I / N"}, "S", ("I",)),
        (SIR | {"tracing": "I -> Q: I * Q / N", "b": "I -> Q: I", "c": "Q -> R: Q"}, "S", ("I",)),
    ],
    ids=["any order or scale", "caution", "tracing"],
)
def test_roles(flows, first, infected):
    model = eb.Model("m", flows)
    assert (model.compartments[0], model.infected) == (first, infected)


VECTORS = SIR | {
    "infection": "S -> I: beta * S * Iv / N",
    "a": "Sv -> Iv: Sv * I / N",
    "b": "Iv -> : Iv",
}


@pytest.mark.parametrize(
    ("flows", "options", "initial", "message"),
    [
        (SIR | {"recovery": "I -> R: mu * I"}, {}, None, "'mu', which has no prior"),
        (SIR | {"infection": "S -> I: beta * S * I"}, {}, None, "'beta', which has no prior"),
        (SIR | {"waning": "R -> s: xi * R"}, {}, None, "spell it one way"),
        (SIR, {"compartments": ["I", "S", "R"]}, None, "susceptible first"),
        (SIR, {"fixed": {"initial_infected": 50}}, None, "initial state is given"),
        (VECTORS, {"prevalence": "I"}, None, "initial={'Sv'"),
        (VECTORS, {}, {"Sv": 100, "I": 1}, "what its prevalence is"),
    ],
)
def test_models_that_would_be_silently_wrong_are_refused(school, flows, options, initial, message):
    with pytest.raises(eb.EpibayesError, match=message):
        eb.stan_code(eb.Model("m", flows, **options), school, initial=initial)


def test_a_models_own_priors_may_be_in_the_terms_that_people_know():
    flows = eb.get_model("seir").flows
    known = {"R0": "1 to 3", "1/sigma": "gamma(4, 2)"}
    model = eb.Model("flu", flows, known, fixed={"infectious_period": 4})
    rewritten = flows | {"infection": "S -> E: R0 * gamma * S * I / N"}
    priors = {"R0": "1 to 3", "sigma": model.priors["sigma"]}
    assert model == eb.Model("flu", rewritten, priors, fixed={"gamma": 0.25})
    assert parse_prior("sigma", priors["sigma"]) == parse_prior("sigma", "inv_gamma(4, 2)")
    assert model == eb.Model(**model.to_dict())
    assert (
        pytest.approx(2)
        == eb.theory(
            eb.Model("flu", flows, fixed={"R0": 2, "1/gamma": 4, "sigma": 1}), population=100
        ).R0
    )
    with pytest.raises(eb.EpibayesError, match=r"priors=\{'R0': '1 to 3'\} and fixed=\{'beta': 1"):
        eb.Model("flu", flows, known, fixed={"beta": 1})


def test_imports_are_infections_while_nobody_is_infected():
    model = eb.get_model("sir+imports")
    assert [flow.name for flow in model.infections] == ["infection", "importation"]
    assert model.has_imports and not model.replace(fixed={"tau": 0}).has_imports
    assert not eb.get_model("seir+births").has_imports
