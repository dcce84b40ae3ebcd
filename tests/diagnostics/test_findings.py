"""What a good-looking curve hides: a late start, stray cases, chance, and too few people."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from support import ROOT
from support.outbreaks import by_chance, series_of, simulate, trajectory, true_rates

import epibayes as eb
from epibayes.diagnostics.verdict.prior_sensitivity import sensitivity_table
from epibayes.inference.stray_cases import stray_cases

pytestmark = pytest.mark.sampling

NEW = {"mid-wave", "stray-cases", "chance"}


def read(name, population, **options):
    return eb.read_cases(ROOT / "tests" / "cases" / name, population=population, **options)


def found(fit):
    return {finding.kind: finding for finding in fit.verdict.findings}


@pytest.fixture(scope="module")
def late():
    return read("late-start.csv", 30_000)


@pytest.fixture(scope="module")
def wave():
    return eb.fit("sir", read("wave.csv", 50_000), fixed={"gamma": 0.25})


def test_a_start_in_mid_wave_is_found_and_its_remedy_gives_the_true_r0(late):
    fit = eb.fit("sir", late)
    assert fit.verdict.level == "doubtful" and "immune=0.3" in found(fit)["mid-wave"].text
    mended = eb.fit("sir", late, immune=0.2)
    lower, upper = mended.summary().loc["R0", ["lower", "upper"]]
    assert lower < 2.5 < upper and not NEW & found(mended).keys()


@pytest.mark.parametrize("method", ["least-squares", "poisson"])
def test_other_methods_find_it_too(late, wave, method):
    options = {"method": method, "fixed": {"gamma": 0.2}}
    assert "mid-wave" in found(eb.fit("sir", late, **options))
    assert not NEW & found(eb.fit("sir", wave.cases, **options)).keys()


@given(st.floats(1.2, 8), st.floats(0.05, 3))
def test_those_removed_earlier_are_those_of_a_wave_run_from_its_beginning(r0, ratio):
    from epibayes.diagnostics.verdict.mid_wave import removed_before

    def slopes(_, y):
        return [-r0 * y[0] * y[1], r0 * y[0] * y[1] - y[1]]

    def far_enough(_, y):
        return 1 - sum(y) - ratio / (1 + ratio) * (1 - 1 / r0)

    far_enough.terminal = True
    solved = solve_ivp(slopes, (0, 500), [1 - 1e-9, 1e-9], events=far_enough, rtol=1e-9, atol=1e-15)
    well, ill = solved.y[:, -1]
    left = well + ill  # whom a fit that starts here takes for the whole population
    assert removed_before(r0 * left, ill / left) == pytest.approx(1 - left, abs=1e-5)


def test_a_large_outbreak_seen_from_its_start_has_none_of_these(wave, delft_sirs):
    assert not NEW & {*found(wave), *found(delft_sirs)}


@pytest.mark.parametrize("converged", [True, False])
def test_stray_cases_are_found_whether_or_not_the_run_converged(wave, converged):
    cases = read("sporadic-start.csv", 50_000)
    failed = replace(wave.checks[0], passed=False)
    expected = np.broadcast_to(cases.count + 0.1, (*wave.expected.shape[:2], len(cases)))
    fit = replace(wave, cases=cases, expected=expected, checks=() if converged else (failed,))
    text = found(fit)["stray-cases"].text
    assert "start='2024-03-31'" in text and "+imports" in text
    assert fit.verdict.level == ("doubtful" if converged else "unconverged")


def strays(counts, model="sir", period=1):
    return list(stray_cases(eb.get_model(model), series_of(counts, 1e6, period=period), False))


@given(st.floats(1.5, 4), st.integers(45, 200), st.sampled_from([1, 7]), st.integers(0, 99))
def test_one_early_case_is_a_stray_unless_the_model_has_imports(r0, gap, period, seed):
    days = np.arange(300)
    mean = 3 * np.exp(0.25 * (r0 - 1) * days[days * 0.25 * (r0 - 1) < 7])
    rise = np.random.default_rng(seed).poisson(mean)

    def by_period(counts):
        return counts[len(counts) % period :].reshape(-1, period).sum(axis=1)

    counts = np.append([1], by_period(np.append(np.zeros(gap), rise)))
    assert strays(counts, period=period)
    assert not strays(counts, "sir+imports", period)
    assert not strays(by_period(np.append(np.zeros(gap), rise)), period=period)


def test_a_slow_start_by_chance_is_seldom_taken_for_strays():
    waves = [by_chance(1000, 1.6, 1, seed)["incidence"] for seed in range(100)]
    assert sum(bool(strays(counts)) for counts in waves) <= 5


@pytest.mark.parametrize("home", ["r0", "r3"])
def test_a_small_outbreak_is_never_sound(home):
    cases = read("small-outbreak.csv", 200, count="cases", where={"home": home})
    fit = eb.fit("sir", cases, fixed={"gamma": 0.2} if home == "r0" else {})
    assert fit.verdict.level == "doubtful" and "Chance in transmission" in found(fit)["chance"].text


def test_the_size_is_that_of_the_outbreak_and_not_of_what_is_counted(school_sir):
    assert "chance" in found(school_sir)
    mean = 0.002 * trajectory(true_rates("sir", 2), 1e6, 100, 70)["incidence"]
    cases = series_of(np.random.default_rng(0).poisson(mean), 1e6)
    assert "chance" not in found(eb.fit("sir", cases, reported=0.002, fixed={"gamma": 0.25}))


def test_r0_is_not_called_unlearnt_when_its_only_free_rate_is_learnt():
    early, _ = simulate("sir", 1e6, 2, 20, "incidence", 1)
    fit = eb.fit("sir", early, fixed={"gamma": 0.25}, immune="0.1 to 0.3")
    assert fit.verdict.sensitivity.loc["beta", "kept"] < 0.1
    assert found(fit)["prior"].parameters == ("initial_immune",)


@pytest.mark.parametrize(
    ("ends", "diagnosis"), [((0.11, 0.29), "neither"), ((0.02, 0.39), "prior")]
)
def test_the_size_of_a_walk_s_steps_is_judged_by_how_far_its_interval_shrank(ends, diagnosis):
    fit = eb.load(ROOT / "tests" / "saved" / "format-2-walk.nc")
    fit = replace(fit, further_streams=())
    noise = np.random.default_rng(0).standard_normal(fit.draws["walk_sd"].shape)
    steps = np.exp(np.log(ends).mean() + np.ptp(np.log(ends)) / 3.92 * noise)
    # The counts see the steps themselves, and their size only through those.
    fit = replace(fit, draws=fit.draws | {"walk_sd": steps}, log_likelihood=0 * fit.log_likelihood)
    assert sensitivity_table(fit).loc["walk_sd", "diagnosis"] == diagnosis


@pytest.mark.parametrize(
    ("name", "population", "model", "options"),
    [
        ("wave.csv", 30_000, "sir", {}),
        ("wave.csv", 30_000, "seir+births+imports", {}),
        ("wave.csv", 30_000, "sir+vaccination", {"vary": "walk"}),
        ("wave.csv", 30_000, "sir", {"method": "poisson"}),
        ("wave.csv", 50_000, "sir", {"initial": {"R": 20_000}}),
        ("wave.csv", 50_000, "sir", {"immune": 0.4}),
        ("wave.csv", 50_000, "sir", {"reported": 0.5}),
        ("rates-per-100000.csv", 50_000, "sir", {"method": "least-squares"}),
    ],
)
def test_more_cases_than_people_stop_a_fit(name, population, model, options):
    with pytest.raises(eb.EpibayesError, match=r"(?s)counts no one twice.*population="):
        eb.fit(model, read(name, population), **options)


def test_an_excess_that_noise_could_explain_is_a_warning_and_none_where_immunity_wanes():
    options = {"method": "least-squares", "draws": 10}
    with pytest.warns(eb.EpibayesWarning, match="Noise.*population="):
        fit = eb.fit("sir", read("wave.csv", 37_000), **options)
    assert "37,848 cases" in fit.warnings[0]
    fit = eb.fit("sirs", read("wave.csv", 30_000), **options)
    assert not any("population=" in text for text in fit.warnings)


@pytest.mark.parametrize("period", [2, 4, 10])
def test_derived_recoveries_follow_a_fixed_infectious_period(period):
    well, ill, new = 1e8, 1000.0, []
    for _ in range(30 * period):  # the daily model itself, with an R0 of 2
        new.append(round(2 / period * well * ill / (1e8 + 1000)))
        well, ill = well - new[-1], ill + new[-1] - ill / period
    cases, fixed = series_of(new, 1e8 + 1000), {"infectious_period": period}
    options = {"fixed": fixed, "initial": {"I": 1000}, "priors": {"beta": "gamma(1, 1)"}}
    fit = eb.fit("sir", cases, method="poisson", **options)
    assert fit.draws["R0"].mean() == pytest.approx(2, rel=0.001)


def test_and_so_give_the_true_r0_of_a_noisy_wave(wave):
    fit = eb.fit("sir", wave.cases, method="poisson", fixed={"infectious_period": 4})
    assert fit.draws["R0"].mean() == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize(
    "options",
    [
        {"fixed": {"gamma": 0.25}, "duration": "uniform(6.5, 7.5)"},
        {"priors": {"infectious_period": "2 to 3 days"}},
    ],
)
def test_a_duration_that_contradicts_the_recovery_rate_is_refused(wave, options):
    with pytest.raises(eb.EpibayesError, match="duration="):
        eb.fit("sir", wave.cases, method="poisson", **options)


def test_people_given_for_a_compartment_count_in_its_stages(late):
    options = {"method": "least-squares", "draws": 10}
    model, fixed = eb.get_model("sirs").with_stages(R=2), {"gamma": 0.2, "xi": 0.001}
    assert "mid-wave" not in found(eb.fit(model, late, fixed=fixed, initial={"R": 6000}, **options))
    model, fixed = eb.get_model("sir").with_stages(I=2), {"gamma": 0.2}
    assert "mid-wave" in found(eb.fit(model, late, fixed=fixed, initial={"I": 4500}, **options))


@pytest.mark.parametrize(("population", "changes"), [(2e4, ()), (2e3, ()), (2e3, ["2024-02-01"])])
def test_least_squares_judges_the_size_by_infections_though_deaths_are_counted(population, changes):
    truth = trajectory(true_rates("sir", 1.6), population, 20, 100)
    deaths = np.random.default_rng(0).poisson(0.2 * 0.25 * truth["prevalence"])
    model = eb.Model(**eb.get_model("sird").to_dict() | {"incidence": "death"})
    options = {"fixed": {"gamma": 0.25, "fatality": 0.2}, "changes": changes, "draws": 20}
    fit = eb.fit(model, series_of(deaths, population), method="least-squares", **options)
    if population > 3000:
        assert deaths.sum() < 3000 and "chance" not in found(fit)
    else:
        said = re.search(r"about ([\d,]+) infections", found(fit)["chance"].text)[1]
        assert int(said.replace(",", "")) == pytest.approx(truth["incidence"].sum(), rel=0.15)


@pytest.mark.parametrize(
    ("births", "priors"),
    [("(1 - p) * mu * N", {"p": "beta(1, 1)"}), ("(1 - p) * mu * N", {}), ("mu * (N - S)", {})],
)
def test_births_make_room_for_more_cases_however_they_are_written(births, priors):
    from epibayes.inference.fitting import request_for
    from epibayes.inference.population_check import check_totals

    model = eb.Model("own", {**eb.get_model("sir").flows, "birth": f"-> S: {births}"}, priors)
    cases = series_of(np.full(60, 1500), 50_000, period=7)  # and up to 210,000 births
    method = "nuts" if model.priors or "p" not in model.parameters else "least-squares"
    assert check_totals(request_for(model, cases, {"fixed": {"mu": 0.01}, "method": method})) == []


def test_the_size_of_a_table_s_outbreak_is_what_it_confirms():
    table = eb.read_states("suriname")
    options = {"changes": ["2020-08-15"], "fixed": {"sigma": 0.3}, "draws": 10}
    text = found(eb.fit("seir", table, method="least-squares", **options))["chance"].text
    assert f"about {table.confirmed[-1] - table.confirmed[1]:,.0f} infections" in text


def test_a_batch_names_the_regions_with_more_cases_than_people():
    series = {str(size): read("wave.csv", size) for size in (30_000, 37_000, 50_000)}
    batch = eb.fit_each("sir", series, jobs=1, method="least-squares", draws=10)
    assert batch.table["status"].tolist() == ["failed", "ok", "ok"]
    assert (
        "counts no one twice" in batch.warnings[0] and "people for in 37000." in batch.warnings[1]
    )
