"""The Stan program's log density, against the same sum worked out with SciPy."""

from dataclasses import replace

import numpy as np
import pytest
import stanli
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from support import ROOT
from support.outbreaks import dates, trajectory, true_rates
from support.specifications import density_at, specify
from support.transport_maps import random_map

import epibayes as eb
from epibayes.engine.codegen.program import Program
from epibayes.engine.codegen.syntax import to_stan
from epibayes.engine.solver import SolverSettings, quadrature
from epibayes.inference.nuts.target import OdeTarget
from epibayes.model.compartments.catalogue import CATALOGUE
from epibayes.model.expression import Operation, evaluate
from epibayes.simulation.ode import solve_daily

EXACT = SolverSettings(tolerance=1e-10, nodes_per_day=8)
BEGINS, ENDS = (
    np.array([0, 1, 4, 11, 20, 21, 23, 30, 31, 35, 39, 58]),
    np.array([1, 4, 11, 18, 21, 23, 30, 31, 35, 39, 58, 60]),
)
COUNTS = np.array([9, 40, np.nan, 700, 90, -5, 300, 0, 20, 8, 3, 1])


def irregular(observe, **options):
    starts, ends = dates(BEGINS), dates(ENDS - 1)
    return eb.CaseSeries(starts, ends, COUNTS, population=5000, observe=observe, **options)


@pytest.mark.slow
@pytest.mark.parametrize("observe", ["incidence", "prevalence"])
@pytest.mark.parametrize("name", CATALOGUE)
def test_log_density_of_the_catalogue(name, observe):
    rates = true_rates(name, r0=3) | ({"mu": 0.004} if "births" in name else {})
    values = rates | {"phi_inv": 0.2, "initial_infected": 12.0, "initial_share_E": 0.25}
    cases = irregular(observe)
    priors = dict.fromkeys(specify(name, cases).priors, "uniform(0, 20)")
    specification = specify(name, cases, priors)

    exposed = 3.0 * ("sigma" in rates)
    daily = trajectory(rates, 5000, 12 - exposed, 60, exposed, name.split("+")[0] != "sis")[observe]
    totals = np.array([daily[a:b].sum() for a, b in zip(BEGINS, ENDS, strict=True)])
    mean = (totals if observe == "incidence" else daily[ENDS - 1])[COUNTS >= 0]
    truth = stats.nbinom.logpmf(COUNTS[COUNTS >= 0], 5, 5 / (5 + mean)).sum()
    truth -= np.log(20) * len(priors.keys() - {"initial_share_E", "fatality"})
    assert density_at(specification, values, EXACT) == pytest.approx(truth, abs=1e-4)
    assert density_at(specification, values, replace(EXACT, stiff=True)) == pytest.approx(
        truth, abs=1e-4
    )

    initial = specification.process.initial_state(values)
    people = solve_daily(specification.model, values, {}, initial, 5000, 60).people
    if observe == "prevalence":
        assert people["I"][0, ENDS] == pytest.approx(daily[ENDS - 1], rel=1e-5)


@pytest.mark.parametrize(
    "prior",
    [
        *(
            "normal(0.4, 0.5)",
            "normal(0, 1) T[-1, 2]",
            "normal(0, 1) T[-inf, 1]",
            "cauchy(1, 2) T[, 3]",
        ),
        *(
            "normal(1, 1) T[-inf, inf]",
            "lognormal(0, 1) T[0.5, ]",
            "gamma(2, 3) T[, 1]",
            "beta(2, 3)",
        ),
        *("uniform(-1, 3)", "student_t(5, 0, 1)", "weibull(2, 1) T[0.2, 1]", "inv_gamma(4, 2)"),
        "exponential(2) T[1, 2]",
    ],
)
def test_every_cut_off_prior_integrates_to_one(prior):
    model = eb.Model(
        "m", {"out": "A -> B: (0.1 + 0 * x) * A"}, {"x": prior}, prevalence="A", noise="poisson"
    )
    density = OdeTarget(Program(specify(model, irregular("prevalence"))), EXACT).density
    used = COUNTS >= 0
    likelihood = stats.poisson.logpmf(COUNTS[used], 5000 * np.exp(-0.1 * ENDS[used])).sum()
    grid = np.linspace(-25, 25, 1001)
    mass = integrate.trapezoid(np.exp(density(grid[:, None]) - likelihood), grid)
    assert mass == pytest.approx(1, abs=1e-4)


def test_the_tail_of_a_huge_wave_keeps_its_relative_accuracy():
    rates, days = {"beta": 3.75, "gamma": 0.25}, dates(range(200))
    truth = trajectory(rates, 1e9, 10, 200)["incidence"]
    cases = eb.CaseSeries(days, days, np.round(truth), population=1e9, initial={"I": 10})
    specification = specify("sir", cases, noise="poisson")
    program = Program(specification)
    model = stanli.bridgestan_model(
        stan_code=program.code, data=eb.stan_data("sir", cases, noise="poisson")
    )
    expected = model.param_constrain(
        program.unconstrain(rates), include_gq=True, rng=model.new_rng(1)
    )[2:]
    assert truth.min() < 1e-15
    assert expected / truth == pytest.approx(1, abs=1e-3)


def test_names_that_mean_something_to_stan_or_the_template_are_safe(school):
    hostile = eb.Model(
        "*/ } <b>",
        {
            "'); reject(1); //": "real -> count: lambda * real * count / N",
            "": "count -> people: target * count",
            "count": "people -> real: exp__ * people",
        },
        {"lambda": "normal(2, 1)", "target": "normal(0.4, 0.5)", "exp__": "lognormal(-5, 1.2)"},
    )
    specification = specify(hostile, school, initial={"count": 1})
    values = {"lambda": 1.7, "target": 0.5, "exp__": 0.01, "phi_inv": 0.1}
    same = {"beta": 1.7, "gamma": 0.5, "xi": 0.01, "phi_inv": 0.1}
    assert density_at(specification, values, EXACT) == pytest.approx(
        density_at(specify("sirs", school), same, EXACT)
    )
    assert "reject(" not in Program(specification).code and "<b>" not in Program(specification).code


def combined(parts):
    binary = st.builds(Operation, st.sampled_from([*"+-*/", "min", "max"]), st.tuples(parts, parts))
    power = st.builds(Operation, st.just("^"), st.tuples(parts, st.just(2.0)))
    return binary | power | st.builds(Operation, st.just("negate"), st.tuples(parts))


@pytest.mark.slow
@given(st.recursive(st.sampled_from(["u", "v", "a", 1.0, 2.0]), combined, max_leaves=7))
def test_stan_computes_what_python_does(expression):
    values = {"u": np.array([0.7, 1.9]), "v": np.array([3.1, 0.2]), "a": 1.3}
    body = to_stan(expression, {name: name for name in values}, vectors={"u", "v"})
    code = f"functions {{ vector f(vector u, vector v, real a) {{ return 0 * u + ({body}); }} }}"
    with np.errstate(all="ignore"):
        truth = evaluate(expression, values) + np.zeros(2)
    if np.isfinite(truth).all():
        assert stanli.Function("f", stan_code=code)(**values) == pytest.approx(truth)


@pytest.mark.slow
@given(st.lists(st.integers(1, 31), min_size=1, max_size=6), st.sampled_from([2, 4]))
def test_quadrature_is_exact_for_a_cubic(lengths, nodes_per_day):
    ends = np.cumsum(lengths, dtype=float)
    times, weights, sizes = quadrature(ends - lengths, ends, nodes_per_day)
    totals = np.add.reduceat(weights * 4 * times**3, np.cumsum(sizes) - sizes)
    assert totals == pytest.approx(ends**4 - (ends - lengths) ** 4)


@pytest.mark.slow
@pytest.mark.parametrize("power", [None, 0.5])
def test_a_transport_map_changes_coordinates_and_nothing_else(power):
    priors = {"gamma": "normal(0.3, 0.1) T[-inf, 1]", "sigma": "normal(0.4, 0.1) T[-inf, inf]"}
    specification, rng = specify("seir", irregular("incidence"), priors), np.random.default_rng(0)
    transport_map = random_map(6, rng)
    transport_map = replace(
        transport_map, centre=np.array([0, 0.4, 0.4, -6, 0, -1]), axes=0.01 * transport_map.axes
    )
    reference = rng.normal(0, 2, (8, 6))
    points, log_jacobian = transport_map.apply(reference)
    plain = OdeTarget(Program(specification), EXACT).density(points)
    assert np.isfinite(plain).all()
    mapped = OdeTarget(Program(specification, transport_map, power), EXACT).density(reference)
    assert mapped == pytest.approx((power or 1) * (plain + log_jacobian), abs=1e-5)


def test_changing_a_number_does_not_change_the_program(delft, school):
    changed = eb.stan_code("sir", school, priors={"beta": "normal(3, 2)"})
    assert changed == eb.stan_code("sir", delft)


@pytest.mark.parametrize("name", ["sir", "sirs"])
def test_the_rendered_programs_are_current(delft, name):
    assert (ROOT / "stan" / f"{name}.stan").read_text() == eb.stan_code(name, delft), "make stan"


def test_a_reservoir_takes_nobody_from_the_susceptible():
    flows = {"a": "S -> I: b * S * W / N", "b": "-> W: 2 * I", "c": "W -> : W / 2"}
    model = eb.Model("m", flows | {"d": "I -> R: I / 5"}, {"b": "exponential(1)"})
    specification = specify(model, irregular("incidence", initial={"I": 10, "W": 1e6}))
    assert specification.process.initial_state({"b": 1.0}) == {"S": 4990, "I": 10, "W": 1e6, "R": 0}


def test_a_noise_that_is_no_name_is_refused():
    with pytest.raises(eb.EpibayesError, match="Unknown noise"):
        eb.fit("sir", eb.dataset("boarding-school"), noise=["poisson"])
