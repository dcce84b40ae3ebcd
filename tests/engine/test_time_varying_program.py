"""Changing rates and observation steps in Stan, against the same density from SciPy."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.specifications import density_at, specify
from support.surveillance import MONDAY, lags, outbreak, series

import epibayes as eb
from epibayes.engine.codegen.program import Program
from epibayes.engine.solver import SolverSettings
from epibayes.inference.nuts.adaptations.random_walk import in_walk_coordinates
from epibayes.inference.nuts.target import OdeTarget
from epibayes.inference.nuts.walk_reference import WalkReferences
from epibayes.model.observation import WEEKDAY_BASIS
from epibayes.model.time_varying import WALK

N, DAYS, EXACT = 50_000, 28, SolverSettings(tolerance=1e-10, nodes_per_day=4)
COUNTS = np.random.default_rng(0).poisson(40, DAYS).astype(float)
COUNTS[5] = np.nan
CASES = series(COUNTS, N, initial={"I": 150})
FLAT = dict.fromkeys(["beta", "gamma", "phi_inv"], "uniform(0, 1)")
MASKS = pd.Series(np.arange(DAYS) >= 10, pd.date_range(MONDAY, periods=DAYS))


def specified(model="sir", cases=CASES, priors=FLAT, **options):
    return specify(model, cases, priors, **options)


def likelihood(counts, mean, phi_inv):
    return np.nansum(stats.nbinom.logpmf(counts, 1 / phi_inv, 1 / (1 + mean * phi_inv)))


@pytest.mark.parametrize("stiff", [False, True])
def test_changes_season_and_a_covariate(stiff):
    specification = specified(changes=[MONDAY + 17], vary=["season"], covariates={"masks": MASKS})
    effects = {"season_cos": 0.2, "season_sin": -0.1, "effect[masks]": -0.3}
    values = {"beta[1]": 0.3, "beta[2]": 0.25, "gamma": 0.2, "phi_inv": 0.1, **effects}
    angle = 2 * np.pi * (24 * 365.25 + np.arange(DAYS) + 0.5) / 365.25
    beta = np.where(np.arange(DAYS) < 17, 0.3, 0.25)
    beta *= np.exp(0.2 * np.cos(angle) - 0.1 * np.sin(angle) - 0.3 * MASKS.to_numpy())
    truth = likelihood(COUNTS, outbreak(beta, 0.2, N, 150).infections, 0.1)
    truth += stats.norm.logpdf([*effects.values()], 0, [0.3, 0.3, 1]).sum()
    assert density_at(specification, values, replace(EXACT, stiff=stiff)) == pytest.approx(
        truth, abs=1e-4
    )


def test_a_column_that_is_a_rate():
    column = MASKS * 0.1 + 0.2
    specification = specified(
        covariates={"beta": column}, priors={"gamma": FLAT["gamma"], "phi_inv": "beta(1, 1)"}
    )
    truth = likelihood(COUNTS, outbreak(column, 0.2, N, 150).infections, 0.1)
    assert density_at(specification, {"gamma": 0.2, "phi_inv": 0.1}, EXACT) == pytest.approx(
        truth, abs=1e-4
    )


def test_the_whole_chain_of_reporting_from_the_infections_of_seir():
    cases = replace(CASES, initial={"I": 150, "E": 90})
    chain = {"delay": "gamma(4, 2)", "weekday": True, "reported": 0.6, "incomplete": "gamma(2, 1)"}
    specification = specified("seir", cases, FLAT | {"sigma": "uniform(0, 1)"}, **chain)
    logs = np.array([0.3, 0.1, 0, 0.2, 0, -0.1, -0.5])
    contrasts = {f"weekday[contrast {k}]": v for k, v in enumerate(logs @ WEEKDAY_BASIS, start=1)}
    new, delay = outbreak([0.4] * DAYS, 0.2, N, 150, sigma=0.3, exposed=90).infections, lags(4, 2)
    before = new[0] * (new[6] / new[0]) ** (np.arange(1 - len(delay), 0) / 6)
    mean = 0.6 * np.convolve(np.append(before, new), delay, "valid")
    mean *= np.tile(np.exp(logs) / np.exp(logs).mean(), 4)
    mean[::-1][: len(lags(2, 1))] *= np.cumsum(lags(2, 1))
    truth = likelihood(COUNTS, mean, 0.1) + 6 * stats.norm.logpdf(0) - logs @ logs / 2
    values = {"beta": 0.4, "gamma": 0.2, "sigma": 0.3, "phi_inv": 0.1, **contrasts}
    assert density_at(specification, values, EXACT) == pytest.approx(truth, abs=1e-3)


def test_streams_with_their_own_periods_and_noise_and_a_share_immune():
    weekly, beds = np.array([9, 12, 20, 17, 15]), np.arange(100.0, 100 + DAYS)
    streams = [
        eb.Stream(series(weekly, N, days=7), "recovery", reported="uniform(0, 1)", name="out"),
        eb.Stream(series(beds, N), "I", noise="poisson"),
    ]
    specification = specified(streams=streams, immune="beta(1, 1)")
    truly = outbreak([0.3] * 35, 0.2, N, 150, immune=0.25 * (N - 150))
    truth = likelihood(COUNTS, truly.infections[:DAYS], 0.1)
    truth += likelihood(weekly, 0.05 * truly.removals.reshape(5, 7).sum(axis=1), 0.3)
    truth += stats.poisson.logpmf(beds, truly.ill[:DAYS]).sum() + stats.expon.logpdf(0.3, 0, 0.2)
    values = {"beta": 0.3, "gamma": 0.2, "phi_inv": 0.1, "initial_immune": 0.25}
    values |= {"reported[out]": 0.05, "phi_inv[out]": 0.3}
    assert density_at(specification, values, EXACT) == pytest.approx(truth, abs=1e-4)


def with_a_walk(changes):
    priors = dict.fromkeys([*FLAT, "walk_sd"], "exponential(1)")
    priors["initial_infected"] = f"uniform(0, {N / 100})"
    return specified(cases=series(COUNTS, N), vary=["walk"], priors=priors, changes=changes)


@pytest.mark.slow
@pytest.mark.parametrize("changes", [[], [MONDAY + 10]], ids=["alone", "with a change"])
def test_the_coordinates_that_a_walk_is_given_lead_back_to_it(changes):
    specification, rng = with_a_walk(changes), np.random.default_rng(2)
    draws = {
        k: p.quantile(rng.uniform(0.15, 0.25, (2, 3))) for k, p in specification.priors.items()
    }
    draws[WALK] = np.pad(rng.normal(0, 0.2, (2, 3, 3)), [(0, 0), (0, 0), (1, 0)]).cumsum(axis=-1)
    typical = {label: values[0, 0] for label, values in draws.items()}
    target, points = in_walk_coordinates(OdeTarget(Program(specification), EXACT), draws, typical)
    assert target.program.walk.reference
    for place in np.ndindex(2, 3):
        drawn = target.density.values_at(points[place], target.program.parameter_names)
        for label, found in target.program.on_model_scale(drawn).items():
            assert found == pytest.approx(draws[label][place], rel=1e-6, abs=1e-7), label


@pytest.mark.parametrize("has_reference", [False, True])
@pytest.mark.parametrize("changes", [[], [MONDAY + 10]], ids=["alone", "with a change"])
def test_a_reference_leaves_the_density_of_the_walk_as_it_is(has_reference, changes):
    """The Jacobian is found here by differences of the draws that Stan writes."""
    specification = with_a_walk(changes)
    reference = WalkReferences(specification).from_counts() if has_reference else None
    program = Program(specification, walk_reference=reference)
    density = OdeTarget(program, EXACT).density
    point = np.random.default_rng(1).normal(-1, 0.3, len(program.priors))

    def drawn(at):
        found = program.on_model_scale(density.values_at(at, program.parameter_names))
        return np.array([*(found[name] for name in specification.priors), *np.diff(found[WALK])])

    slopes = [(drawn(point + h) - drawn(point - h)) / 2e-4 for h in 1e-4 * np.eye(len(point))]
    *betas, gamma, ill, sd, phi_inv = drawn(point)[:-3]
    steps = drawn(point)[-3:]
    beta = np.where(np.arange(DAYS) < 10, betas[0], betas[-1]) * np.exp(
        np.cumsum([0, *steps])
    ).repeat(7)
    truth = likelihood(COUNTS, outbreak(beta, gamma, N, ill).infections, phi_inv)
    truth += stats.norm.logpdf(steps, 0, sd).sum() + np.linalg.slogdet(slopes)[1]
    truth -= sum([*betas, gamma, sd, phi_inv]) + np.log(N / 100)
    assert density(point[None])[0] == pytest.approx(truth, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"changes": "2024-03-01"}, "2024-03-01 is outside the data.* 2024-01-02 to 2024-01-28"),
        ({"changes": "2024-01-01"}, "outside the data"),
        ({"changes": "2024-01-09", "fixed": {"beta": 0.3}}, "fixed, so it cannot change"),
        ({"vary": "wlak"}, "walk"),
        ({"rate": "gamma"}, "Add changes="),
        ({"vary": "walk", "rate": "delta"}, "delta"),
        ({"covariates": {"masks": MASKS.drop(MASKS.index[3])}}, "no value for 2024-01-04"),
        ({"covariates": {"masks": MASKS[:-1]}}, "no value for 2024-01-28"),
        ({"covariates": {"masks": MASKS * 0}}, "on every day"),
        ({"covariates": {"masks": [0, 1]}}, "dates as its index"),
        ({"reported": 30}, "0.3 is 30%"),
        ({"reported": "some"}, "fraction such as"),
        ({"immune": 1}, "cannot be 1"),
        ({"delay": 3, "counts": "I"}, "only new cases are delayed"),
        ({"counts": ["I", "recovery"]}, "mix flows"),
        ({"streams": [eb.Stream(CASES, "death")]}, "death"),
        ({"streams": [eb.Stream(CASES, "I")] * 2}, "Two streams"),
        ({"weekday": True, "priors": {"weekdy": "normal(0, 1)"}}, "weekday"),
        ({"weekday": True, "method": "poisson"}, "(?s)no weekday=.*nuts"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(eb.EpibayesError, match=message):
        eb.fit("sir", CASES, **options)


def test_a_further_stream_may_be_a_single_count():
    specification = specified(
        streams=[eb.Stream(series([900], N, days=21), "recovery", noise="poisson")]
    )
    truly = outbreak([0.25] * DAYS, 0.2, N, 150)
    truth = likelihood(COUNTS, truly.infections, 0.1)
    truth += stats.poisson.logpmf(900, truly.removals[:21].sum())
    values = {"beta": 0.25, "gamma": 0.2, "phi_inv": 0.1}
    assert density_at(specification, values, EXACT) == pytest.approx(truth, abs=1e-4)


def test_weekly_counts_have_no_weekdays():
    with pytest.raises(eb.EpibayesError, match="single days"):
        eb.fit("sir", series(COUNTS, N, days=7), weekday=True)
