"""Coupled groups as one model, against the metapopulation simulator and the contact matrix."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.specifications import specify

import epibayes as eb
from epibayes.model.compartments.reproduction import derived_quantities

CONTACTS = np.array([[1.3, 0.4, 0], [0.2, 0.8, 0.1], [0.05, 0.5, 0.4]])
AGES = eb.Regions({"0-19": 20_000, "20 to 64": 50_000, "65+": 9_000}, contacts=CONTACTS)
VALUES = {"beta": 0.5, "gamma": 0.2, "sigma": 0.4, "xi": 0.02, "mu": 0.01, "tau": 0.5, "nu": 0.01}
VALUES |= {"efficacy": 0.7, "p_ward": 0.2, "p_icu": 0.3, "p_death": 0.4, "gamma_ward": 0.15}
VALUES |= {"gamma_icu": 0.1}
AWKWARD = eb.Model(
    "awkward",
    {
        "infection": "S -> I: S * (beta * I / (S + I + R) + 0.001)",
        "recovery": "I -> R: gamma * I",
    },
)


@pytest.mark.parametrize(
    ("model", "separate"),
    [
        (eb.get_model("seirs+vaccination+births+imports"), ["beta", "nu"]),
        (eb.get_model("sir+hospital").with_stages(I=2), ["p_ward"]),
        (AWKWARD, ["beta"]),
    ],
    ids=["additions", "stages", "awkward"],
)
@pytest.mark.slow
def test_one_model_has_the_trajectory_of_the_metapopulation(model, separate):
    start, values = {"I": {"0-19": 11, "65+": 3}}, {k: VALUES[k] for k in model.parameters}
    strata, flat = eb.stratify(model, AGES, separate=separate, initial=start), dict(values)
    for name in separate:
        values[name] = dict(zip(AGES.names, flat.pop(name) * np.array([1, 0.6, 1.5]), strict=True))
        flat |= {f"{name}_{strata.labels[age]}": value for age, value in values[name].items()}
    apart = eb.simulate(model, values, population=AGES, initial=start, method="ode")
    whole = eb.simulate(
        strata.model, flat, population=strata.population, initial=strata.initial, method="ode"
    )
    for age in AGES.names:
        for kind in ("states", "flows"):
            for name, truth in getattr(apart, kind).sel(region=age).items():
                (own,) = strata.counts(age, name)
                np.testing.assert_allclose(getattr(whole, kind)[own], truth, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("name", ["sir", "seirs+vaccination+imports"])
def test_r0_and_priors(name, delft):
    strata = eb.stratify(name, AGES, separate="gamma", initial={"R": {"65+": 4000}})
    gammas = {"gamma_0_19": 0.3, "gamma_20_to_64": 0.2, "gamma_65_plus": 0.1}
    derived = derived_quantities(strata.model, VALUES | gammas, strata.population, strata.initial)
    radius = np.abs(np.linalg.eigvals(0.5 * CONTACTS / list(gammas.values()))).max()
    assert derived["R0"] == pytest.approx(radius)
    assert strata.initial == {"S_0_19": 20_000, "S_65_plus": 5000, "R_65_plus": 4000}
    priors = specify(strata.model, strata.cases(delft)).priors
    assert str(priors["beta"]) == "lognormal(-0.5, 1.2)"
    assert str(priors["gamma_65_plus"]) == "lognormal(-1.6, 0.8)"
    assert "initial_infected" in priors


def test_a_groups_own_share_stops_at_one(delft):
    strata = eb.stratify("sird", AGES, separate="fatality")
    priors = specify(strata.model, strata.cases(delft), {"fatality_65_plus": "normal(1, 1)"}).priors
    assert priors["fatality_65_plus"].upper == 1


@settings(max_examples=25)
@given(
    st.lists(
        st.text(min_size=1, max_size=5).map("g{}.".format), min_size=2, max_size=3, unique=True
    )
)
@pytest.mark.slow
def test_any_names_give_a_model(names):
    strata = eb.stratify("sis", eb.Regions(dict.fromkeys(names, 100)))
    counted = [flow for name in strata.labels for flow in strata.counts(name)]
    assert tuple(counted) == strata.model.incidence and len(counted) == len(names)
    assert all(flow.isascii() and flow.isidentifier() for flow in counted)


@pytest.mark.parametrize(
    ("model", "regions", "separate", "message"),
    [
        ("sir", eb.Regions([90, 90], migration=[[0, 0.1], [0.1, 0]]), (), "by contacts instead"),
        ("sir", eb.Regions([90] * 11), (), "from 2 to 10 groups"),
        ("sir", {"a": 90, "b": 90}, (), "eb.Regions"),
        ("sir", AGES, "bta", "Did you mean 'beta'"),
        ("sir+vaccination", AGES, "efficacy", "differs by region"),
    ],
)
def test_what_one_model_cannot_hold_is_refused(model, regions, separate, message):
    with pytest.raises(eb.EpibayesError, match=message):
        eb.stratify(model, regions, separate=separate)
