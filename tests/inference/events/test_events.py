"""The events method against closed forms, a plain likelihood and plain simulation."""

import io
import json

import events as benchmark
import numba
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import epibayes as eb
from epibayes.inference.events.chain import Chain
from epibayes.inference.events.kernels import cases, layout, timeline
from epibayes.model.phased_model import PhasedModel

pytestmark = pytest.mark.sampling

FLOWS = {"infection": "S -> I: (beta * I + tau) * S", "removal": "I -> R: gamma * I"}
GAMMAS = {"beta": (2, 6), "gamma": (2, 3), "tau": (2, 12)}  # shape and rate
PRIORS = {name: f"gamma{pair}" for name, pair in GAMMAS.items()}
MODEL = eb.Model("pairs", FLOWS, PRIORS)
CLOSED = {"tau": 0.0}


def read(table, population=20, **options):
    source = io.StringIO(table.replace("|", "\n")) if isinstance(table, str) else table
    return eb.read_case_times(source, population=population, quiet=True, **options)


def fit(data, model=MODEL, **options):
    return eb.fit(model, data, method="events", **options)


def sufficient(infected, removed, population, start, end):
    """Person by person, for outbreaks along the first axes: the number infectious at each
    infection, and the integrals of S I, of S and of I."""
    x, r = np.clip(infected, start, end), np.clip(removed, start, end)
    mine, theirs = infected[..., None], infected[..., None, :]
    levels = ((theirs < mine) & (mine <= removed[..., None, :])).sum(axis=-1)
    spared, ill = population - x.shape[-1], (r - x).sum(axis=-1)
    pressure = np.minimum(r[..., None, :], x[..., None]) - np.minimum(x[..., None, :], x[..., None])
    people = (x - start).sum(axis=-1) + spared * (end - start)
    return levels, pressure.sum(axis=(-1, -2)) + spared * ill, people, ill


def log_likelihood(values, infected, removed, population, start, end):
    """Of who was infected and removed when."""
    levels, pairs, people, ill = sufficient(infected, removed, population, start, end)
    beta, gamma, tau = (np.asarray(values[name]) for name in GAMMAS)
    forces = np.where(infected > start, beta[..., None] * levels + tau[..., None], 1)
    removals = (removed <= end).sum(axis=-1) * np.log(gamma) - gamma * ill
    return np.log(forces).sum(axis=-1) - beta * pairs - tau * people + removals


def log_choices(infected, removed, population, start, end):
    """An event does not say whose it was: the log of the number of people whose it could be."""
    left = population - (infected <= start).sum() - np.arange((infected > start).sum())
    ill = [((infected < time) & (time <= removed)).sum() for time in removed[removed <= end]]
    return np.log(left).sum() + np.log(ill).sum()


def simulated(values, population, end, rng, first=np.inf, change=np.inf):
    """An outbreak for each of the values, with someone infected at `first`. After the `change`
    the rate is beta[2]."""
    runs = len(values["gamma"])
    infected, now = np.full((population, runs), np.inf), np.zeros(runs)
    lasting = rng.exponential(1 / values["gamma"], (population, runs))
    infected[0] = first
    now, count = np.nan_to_num(infected[0], posinf=0), (infected[0] < np.inf).astype(int)
    for _ in range(2 * population):
        removed = infected + lasting
        ill = (infected <= now) & (now < removed)
        beta = np.where(
            now < change, values.get("beta[1]", values.get("beta")), values.get("beta[2]", 0)
        )
        rate = (beta * ill.sum(axis=0) + values.get("tau", 0)) * (population - count)
        with np.errstate(divide="ignore"):
            then = now + rng.exponential(size=runs) / rate
        stop = (
            np.where(ill, removed, end)
            .min(axis=0)
            .clip(max=np.where(now < change, min(change, end), end))
        )
        new = np.flatnonzero(then < stop)
        infected[count[new], new] = then[new]
        count[new] += 1
        now = np.minimum(then, stop)
    return infected.T, (infected + lasting).T


def one_outbreak(seed, population=30, end=8.0, tau=0.0):
    values = {"beta": np.array([1.5 / population]), "gamma": np.array([0.4]), "tau": tau}
    (infected,), (removed,) = simulated(values, population, end, np.random.default_rng(seed), 0.0)
    infected, removed = infected[infected < end], removed[infected < end]
    table = pd.DataFrame({"infection": infected, "removal": np.where(removed < end, removed, None)})
    return infected, removed, table


def assert_same_mean(found, draws, truth, weights=None):
    """Within 4 standard errors of both Monte Carlo estimates, which must be sharp."""
    weights = np.full(len(truth), 1 / len(truth)) if weights is None else weights / weights.sum()
    mean = weights @ truth
    ess = min(row["ess_bulk"] for row in found.mixing.values())
    error = np.sqrt(draws.var() / ess + weights**2 @ (truth - mean) ** 2)
    assert error < 0.05 * draws.std()
    assert draws.mean() == pytest.approx(mean, abs=4 * error)


@settings(max_examples=12)
@given(st.integers(0, 10_000))
def test_exact_times_give_the_conjugate_posterior_and_evidence(seed):
    infected, removed, table = one_outbreak(seed)
    if not (removed < 8).any():
        return
    found = fit(read(table, 30, end=8), fixed=CLOSED, draws=20)
    _, pairs, _, ill = sufficient(infected, removed, 30, 0, 8)
    seen = {"beta": (len(table) - 1, pairs), "gamma": ((removed < 8).sum(), ill)}
    # Bayes' rule at any point: evidence = likelihood * prior / posterior.
    point = {"beta": 0.05, "gamma": 0.4, "tau": 0.0}
    evidence = log_likelihood(point, infected, removed, 30, 0, 8)
    evidence += log_choices(infected, removed, 30, 0, 8)
    for name, (events, exposure) in seen.items():
        shape, rate = GAMMAS[name]
        prior = stats.gamma(shape, scale=1 / rate)
        posterior = stats.gamma(shape + events, scale=1 / (rate + exposure))
        evidence += prior.logpdf(point[name]) - posterior.logpdf(point[name])
        expected = [posterior.mean(), posterior.std(), *posterior.interval(0.95)]
        assert list(found.summary().loc[name].iloc[:4]) == pytest.approx(expected, rel=1e-7)
    assert eb.evidence(found).log_evidence == pytest.approx(evidence, abs=1e-6)


def test_imports_match_quadrature_and_a_plain_likelihood():
    infected, removed, table = one_outbreak(1, tau=0.03)
    found = fit(read(table, 30, end=8))
    choices = log_choices(infected, removed, 30, 0, 8)
    by_draw = log_likelihood(found.draws, infected, removed, 30, 0, 8) + choices
    assert found.log_likelihood.sum(axis=-1) == pytest.approx(by_draw)

    axis = np.linspace(-9, 1.5, 90)
    grid = dict(zip(GAMMAS, np.exp(np.meshgrid(axis, axis, axis)).reshape(3, -1), strict=True))
    density = log_likelihood(grid, infected, removed, 30, 0, 8) + choices
    for name, (shape, rate) in GAMMAS.items():
        density += stats.gamma.logpdf(grid[name], shape, scale=1 / rate) + np.log(grid[name])
    total = special.logsumexp(density)
    evidence = eb.evidence(found)
    expected = total + 3 * np.log(axis[1] - axis[0])
    assert evidence.log_evidence == pytest.approx(expected, abs=4 * evidence.standard_error)
    for name in GAMMAS:
        row = found.summary().loc[name]
        error = row["sd"] / row["ess_bulk"] ** 0.5
        assert row["mean"] == pytest.approx(np.exp(density - total) @ grid[name], abs=4 * error)


def test_each_phase_has_its_own_infections_and_exposure():
    infected, removed, table = one_outbreak(1, tau=0.0)
    found = fit(read(table, 30, end=8), fixed=CLOSED, changes="2000-01-04")
    for name, (start, end) in {"beta[1]": (0, 3), "beta[2]": (3, 8)}.items():
        events = ((start < infected) & (infected < end)).sum()
        pairs = sufficient(infected, removed, 30, start, end)[1]
        assert events
        assert found.exact[name]["mean"] == pytest.approx((2 + events) / (6 + pairs))


def test_a_simulated_log_and_its_line_list_give_one_fit():
    about = {"population": 80, "initial": {"I": 3}}
    runs = eb.simulate("sir", {"beta": 0.5, "gamma": 0.2}, days=20, events=True, seed=1, **about)
    priors = {"beta": "gamma(1, 1)", "gamma": "exponential(1)"}
    log = fit(read(runs.events, end=20, **about), "sir", priors=priors)
    listed = fit(read(runs.line_list(), 80, end=20), "sir", priors=priors)
    pd.testing.assert_frame_equal(log.summary(), listed.summary())
    assert eb.evidence(log).log_evidence == pytest.approx(eb.evidence(listed).log_evidence)


def test_a_log_serves_any_model():
    log = read("time,source,target|1.5,E,I|2,S,E|4,I,R|4.5,E,I", 10, initial={"E": 1}, end=5)
    priors = dict.fromkeys(("beta", "sigma", "gamma"), "gamma(1, 1)")
    means = fit(log, "seir", priors=priors).summary()["mean"]
    exposures = {"beta": (1, 0.9 * 0.5 + 0.8 * 2.5), "sigma": (2, 4.0), "gamma": (1, 3.0)}
    for name, (events, exposure) in exposures.items():
        assert means[name] == pytest.approx((1 + events) / (1 + exposure))


def test_models_with_and_without_imports_can_be_compared():
    data = read("infection,removal|10.5,13.5|11.2,14.1|12.2,16.3")
    fits = [fit(data, model) for model in ("sir", "sir+imports")]
    assert "Bayes factor is" in " ".join(repr(eb.compare(*fits)).split())


# Three days among four people: the days seen, those of removal, and how the outbreak began.
TINY = {
    "imports, two waits": ("report", [1, 2], [1, None], "imports", (0.7, 0.4), False),
    "equal waits": ("report", [1, 2], [2, None], "index", (0.5, 0.5), False),
    "no removals": ("onset", [0, 1], None, "initial", (1.0, 0.0), False),
    "whole days": ("infection", [0, 1], [1, 2], "index", (0.0, 0.0), False),
    "phases": ("onset", [1, 2], None, "initial", (0.6, 0.0), True),
}


@pytest.mark.parametrize("setting", TINY.values(), ids=list(TINY))
def test_sampled_times_match_the_simulations_that_gave_the_same_list(setting, runs=400_000):
    """Whole days can be matched exactly, so rejection sampling gives the true posterior."""
    kind, days, removals, origin, waits, phases = setting
    rng = np.random.default_rng(0)
    names = [*(["beta[1]", "beta[2]"] if phases else ["beta"]), "gamma"]
    names += ["tau"] * (origin == "imports")
    values = {n: rng.gamma(2, 1 / GAMMAS[n.split("[")[0]][1], runs) for n in names}
    first = {"imports": np.inf, "initial": 0.0, "index": rng.uniform(0, 3, runs)}[origin]
    infected, removed = simulated(values, 4, 3, rng, first, 1 if phases else np.inf)
    if origin == "initial":
        infected, removed = infected[:, 1:], removed[:, 1:]
    seen = infected + sum(rng.exponential(mean, infected.shape) for mean in waits)
    codes = np.floor(seen) * 10 + np.floor(removed.clip(max=3)) * bool(removals)
    gone = [3 if day is None else day for day in removals or [0] * len(days)]
    wanted = [*sorted(np.multiply(days, 10) + gone), *[30] * (seen.shape[1] - len(days))]
    same = (np.sort(codes.clip(max=30)) == wanted).all(axis=1)

    table = pd.DataFrame({kind: days} | ({"removal": removals} if removals else {}))
    initial = {"I": 1} if origin == "initial" else {}
    found = fit(
        read(table, 4, start=0, end=2, initial=initial),
        fixed=None if origin == "imports" else CLOSED,
        incubation=waits[0],
        delay=waits[1],
        changes=["2000-01-02"] * phases,
        draws=runs // 100,
    )
    for name in names:
        assert_same_mean(found, found.draws[name], values[name][same])
    if any(waits):
        unlisted = (infected[same] < 3).sum(axis=1) - len(days)
        assert_same_mean(found, found.sample_stats["unreported"], unlisted)
    daily = np.floor(infected[same])[..., None] == np.arange(3)
    error = 4 * daily.sum(axis=1).std(axis=0).max() * (1 / same.sum() + 1 / 1000) ** 0.5
    expected = daily.sum(axis=1).mean(axis=0)
    assert list(found.tables["infections"]["mean"]) == pytest.approx(expected, abs=error)


def test_exact_reports_match_importance_sampling(size=300_000):
    reports, removed = np.array([1.3, 2.1, 3.4, 4.2]), np.array([2.6, 1.7, 5.5, 4.9])
    data = read(pd.DataFrame({"report": reports, "removal": removed}), 4, start=0, end=6)
    found, rng = fit(data, incubation=1, delay=0.5, draws=size // 100), np.random.default_rng(0)
    infected = reports - rng.exponential(1, (size, 4)) - rng.exponential(0.5, (size, 4))
    infected = infected[((infected > 0) & (infected < removed)).all(axis=1)]
    values = {name: rng.gamma(a, 1 / b, len(infected)) for name, (a, b) in GAMMAS.items()}
    weights = np.exp(log_likelihood(values, infected, removed, 4, 0, 6))
    for name in GAMMAS:
        assert_same_mean(found, found.draws[name], values[name], weights)


@numba.njit
def change_in_likelihood(data, state, path, line, case, infected, removed):
    cases.order(data, state, path)
    timeline.build(data, state, path, line)
    old = state.infected[case], state.removed[case]
    return timeline.log_ratio(line, state.rates, data.untouched, *old, infected, removed)


def test_the_shortcuts_for_large_outbreaks_keep_the_likelihood():
    """A thousand are infectious at once, so most buckets are summed as a series."""
    rng, size = np.random.default_rng(0), 1500
    infected = rng.uniform(0, 10, size)
    removed = infected + rng.exponential(20, size)
    known = layout.blank_records(size)
    known.earliest = known.latest = known.seen = known.seen_by = infected
    known.gone = known.gone_by = removed
    data = layout.Outbreak(known, np.array([0.0, 15.0]), 2000.0, np.inf, 0.0, 0.0)
    model = MODEL.replace(priors={"beta": PRIORS["beta"]}, fixed={"tau": 0.01, "gamma": 1.0})
    chain = Chain(data, PhasedModel(model), ["beta", 0.01, 1.0], 0.5, rng)
    arrays = (data, chain._state, chain._path, chain._line)
    chain._state.rates[:3] = 2e-4, 0.01, 1.0

    def plain(x, r):
        levels, pairs, people, _ = sufficient(x, r, 2000, 0, 15)
        return np.log(2e-4 * levels + 0.01).sum() - 2e-4 * pairs - 0.01 * people

    before = plain(infected, removed)
    for case in range(15):
        x, r = infected.copy(), removed.copy()
        x[case], r[case] = np.sort(rng.uniform(0, 15, 2))
        found = change_in_likelihood(*arrays, case, x[case], r[case])
        assert found == pytest.approx(plain(x, r) - before, abs=1e-6)


@pytest.mark.parametrize(
    ("prior", "truth"),
    [
        ("normal(0.2, 0.5)", stats.truncnorm(-0.4, np.inf, 0.2, 0.5)),
        ("lognormal(-1, 0.5)", stats.lognorm(0.5, scale=np.exp(-1))),
        ("inv_gamma(4, 2)", stats.invgamma(4, scale=2)),
        ("exponential(3)", stats.expon(scale=1 / 3)),
        ("weibull(2, 0.5)", stats.weibull_min(2, scale=0.5)),
        ("beta(2, 5)", stats.beta(2, 5)),
        ("student_t(4, 2, 0.1)", stats.t(4, 2, 0.1)),
        ("cauchy(0, 1)", stats.halfcauchy()),
        ("uniform(0.2, 0.9)", stats.uniform(0.2, 0.7)),
    ],
)
def test_a_rate_that_the_list_says_nothing_of_keeps_its_prior(prior, truth):
    alone = read("infection,removal|0,2", 1)
    found = fit(alone, fixed=CLOSED, priors={"beta": prior})
    assert found.settings["engine"] == "augmentation"
    assert stats.kstest(found.draws["beta"][:, ::8].ravel(), truth.cdf).pvalue > 0.001


@pytest.mark.parametrize("delay", benchmark.DELAYS)
def test_intervals_cover_the_truth(delay):
    table = benchmark.study(delay, delay, 20, population=50, chains=2, draws=250)
    assert table["covered"].sum() >= stats.binom.ppf(0.001, len(table), 0.95)


def test_ignoring_a_delay_overstates_the_rate_of_removal():
    data = benchmark.outbreak(5, 1)
    with pytest.warns(eb.EpibayesWarning, match="the delay is not 0"):
        ignored = fit(data, benchmark.STUDY, delay=0)
    assert ignored.summary().loc["gamma", "lower"] > benchmark.TRUTH["gamma"]


LIST = "infection,removal|0.5,3.5|1.2,4.1|2.2,6.3"
ONSETS = "onset,removal|2.5,5.5|3.2,2.9|4.4,8.8|6.1,"
LOG = "time,source,target|"
CROWDED = eb.Model("crowded", FLOWS | {"infection": "S -> I: beta * S * sqrt(I)"})


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ("infection,removal|0.5,1.5|2.2,4.1", {}, r"line 3 .* nobody was infectious.*\n.*imports"),
        ("infection,removal|1,2|5,7|5,8", {}, "nobody was infectious"),
        ("infection,removal|0.5,3.5|,4.1", {}, "no time of infection in line 3"),
        (LIST, {"model": "seir"}, "shows only S -> I -> R"),
        (LIST, {"initial": {"I": 19}}, "only 1 people are susceptible"),
        (LIST, {"initial": {"E": 1}}, "Unknown compartment"),
        (LIST, {"fixed": {"gamma": 0}}, "not above 0"),
        (ONSETS, {}, "incubation=DAYS"),
        (ONSETS, {"incubation": 1e6}, "the delays are in days"),
        (ONSETS, {"incubation": 2, "model": CROWDED}, "only for the rates"),
        ("onset,report|1.5,3.5|2.5,6.5", {"incubation": 2}, "delay=DAYS.* averages 3 days"),
        ("onset|2022-03-01|2022-03-02", {"incubation": 2, "initial": {"I": 1}}, "start=DATE"),
        (LOG + "0.5,I,R|0.9,S,I", {}, "no rate when S = 19, I = 0"),
        (LOG + "0.5,I,R|0.9,I,R", {}, "line 3 .* leaves I, which is empty.*\n.*'I': 2"),
        (LOG + "0.5,S,E", {}, "S -> E .*sir lacks"),
        (LOG + "0.5,S,I", {"delay": 1}, "no delay applies"),
    ],
)
@pytest.mark.filterwarnings("ignore:.* have no time under")
def test_what_cannot_be_fitted_is_refused_with_a_remedy(table, options, message):
    with pytest.raises(eb.EpibayesError, match=message):
        fit(read(table), **{"model": "sir"} | options)


def test_a_phase_in_which_nobody_is_infectious_is_refused():
    with pytest.raises(eb.EpibayesError, match=r"phase 2 .* nobody is infectious"):
        fit(read(LIST, end=14), fixed=CLOSED, window=7)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (LIST, {"incubation": 2}, "delays are not used"),
        (LIST + "|2.4,371.5", {}, r"\(line 5\) lie 365 days"),
        (LOG + "0.5,S,I|0.9,I,R", {}, "S = 19 and I = 1 is assumed"),
        (LOG + "1,S,I|1,S,I|2,I,R", {"initial": {"I": 1}}, "whole days but are taken as exact"),
        (ONSETS + "|,5.1" * 15, {"incubation": 0.3}, "Rows without a time are left out"),
        (LIST + "|1.4,2.5" * 8 + "|1.3," * 3 + "|20.5,21.5", {}, "over twice as long"),
    ],
)
@pytest.mark.filterwarnings("ignore:.* have no time under")
def test_doubtful_times_give_a_warning(table, options, message):
    with pytest.warns(eb.EpibayesWarning, match=message):
        fit(read(table), fixed=CLOSED, **options)


@pytest.mark.parametrize(
    ("table", "entry"),
    [
        ("onset,report|1.5,2.5|2.5,3.5", "report"),
        ("onset,report|1.5,2.5|2.5,", "onset"),
        ("infection,onset,report|0.5,1.5,2.5|,2.5,", "onset"),
        ("infection,onset|0.5,|,2.5", "infection"),
    ],
)
def test_a_case_is_listed_at_the_last_kind_of_time_that_all_have(table, entry):
    found = fit(read(table), incubation=1, delay=1)
    assert f"enters the list at its {entry}" in found.remarks[0]
    assert found.sample_stats["unreported"].any() == (entry != "infection")


@pytest.mark.filterwarnings("ignore::epibayes.EpibayesWarning")
@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.integers(-2, 8), st.none() | st.integers(0, 8)), min_size=1, max_size=6),
    st.sampled_from([1, 0.5]),
    st.sampled_from([("infection", None), ("onset", 0), ("onset", 1.5)]),
    st.sampled_from([{}, {"I": 0}, {"I": 2}]),
    st.booleans(),
)
def test_any_list_gives_numbers_or_a_clear_error(rows, unit, seen, initial, imports):
    """Coarse times make ties of every kind."""
    cells = [(x * unit, None if days is None else (x + days) * unit) for x, days in rows]
    try:
        data = read(pd.DataFrame(cells, columns=[seen[0], "removal"]), 8, initial=initial)
        found = fit(data, fixed={"tau": 0.1 * imports}, incubation=seen[1], chains=2, draws=50)
    except eb.EpibayesError as error:
        assert len(str(error).split(". ")) + str(error).count("\n") > 1, "no remedy"
        return
    assert np.isfinite(found.summary()).all(axis=None)
    assert np.isfinite(found.expected).all()
    assert np.isfinite(found.log_likelihood).all()


def test_a_seed_repeats_a_fit_and_a_file_keeps_it(tmp_path):
    found, again, other = (fit(read(ONSETS), incubation=2, seed=seed) for seed in (1, 1, 2))
    assert (found.draws["beta"] == again.draws["beta"]).all()
    assert (found.draws["beta"] != other.draws["beta"]).any()
    found.save(tmp_path / "fit.nc")
    loaded = eb.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(found)
    assert list(loaded.tables["infections"]["mean"]) == list(found.tables["infections"]["mean"])
    with pytest.raises(eb.EpibayesError, match="no evidence"):
        eb.evidence(loaded)


def test_the_command_line_gives_the_same_fit(command, tmp_path):
    (tmp_path / "list.csv").write_text(ONSETS.replace("|", "\n"))
    options = "--model sir --method events --population 20 --incubation 2 --json"
    done = command("fit", "list.csv", *options.split())
    assert done.returncode == 0, done.stderr
    printed, found = json.loads(done.stdout), fit(read(ONSETS), "sir", incubation=2)
    assert printed["parameters"]["beta"]["mean"] == pytest.approx(found.draws["beta"].mean())
    assert printed["log_evidence"] is None
