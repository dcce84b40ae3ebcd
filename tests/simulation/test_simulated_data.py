"""From runs to data, tables and figures; and the simulate command."""

import io
import os
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epibayes as eb
from epibayes.report.figures.simulation import kinds_for

pytestmark = pytest.mark.slow

SIR = {"beta": 0.5, "gamma": 0.25}
COMMAND = ["simulate", "--model", "sir", "--set", "beta=0.5", "--set", "gamma=0.25"]
RARE = 1e-4


@pytest.fixture(scope="module")
def town():
    setting = {"population": 20_000, "initial": {"I": 50}, "days": 200, "runs": 2}
    return eb.simulate("sir+imports", SIR | {"tau": 2}, **setting, events=True)


@pytest.mark.parametrize("method", ["gillespie", "dtmc"])
@pytest.mark.parametrize(
    "population", [400, eb.Regions([300, 100], leaving=[[0, 0.2], [0.1, 0]], returning=1)]
)
def test_the_log_has_the_events_of_the_same_runs(method, population):
    how = {"population": population, "initial": {"I": 10}, "days": 30, "runs": 40, "method": method}
    plain, logged = (eb.simulate("sirs", SIR | {"xi": 0.1}, **how, events=e) for e in (False, True))
    assert plain.events is None and plain.to_frame().equals(logged.to_frame())
    log, table = logged.events, logged.to_frame(flows=True)
    assert log.groupby("run")["time"].is_monotonic_increasing.all()
    keys = [name for name in ("run", "time", "region") if name in table]
    for flow in plain.model.flows:
        rows = log[log["flow"] == flow].astype(dict.fromkeys(keys[2:], str))
        counted = rows.assign(time=np.ceil(rows["time"])).groupby(keys).size()
        assert counted.to_dict() == table[table[flow] > 0].set_index(keys)[flow].to_dict()


def test_a_line_list_follows_each_person(town):
    people = town.line_list(1, incubation=2, delay=5)
    assert len(people) == town.final_size[1]
    assert people["flow"].value_counts()["importation"] == town.flows["importation"][1].sum()
    assert people["infection"].isna().sum() == 50
    early = people[people["infection"] < 100]
    for first, then, mean in [
        ("infection", "removal", 4),
        ("infection", "onset", 2),
        ("onset", "report", 5),
    ]:
        assert stats.kstest(early[then] - early[first], "expon", (0, mean)).pvalue > RARE


@pytest.mark.parametrize(
    "moves",
    [{"migration": [[0, 0.3], [0.2, 0]]}, {"leaving": [[0, 0.3], [0.2, 0]], "returning": 1}],
)
def test_a_line_list_follows_people_through_stages_and_moves(moves):
    setting = {"population": eb.Regions([3000, 2000], **moves), "initial": {"E": 10}, "days": 300}
    people = eb.simulate("seir", SIR | {"sigma": 0.5}, **setting, events=True).line_list().dropna()
    assert len(people) > 3000
    for first, then, mean in [("infection", "onset", 2), ("onset", "removal", 4)]:
        assert stats.kstest(people[then] - people[first], "expon", (0, mean)).pvalue > RARE


def test_a_line_list_has_the_cases_that_count_after_they_stop_infecting():
    flows = {
        "infection": "S -> I: 0.6 * S * I / N",
        "recovery": "I -> R: 0.1 * I",
        "admission": "I -> H: 0.1 * I",
        "discharge": "H -> S: 0.3 * H",
        "worsening": "H -> U: 0.2 * H",
    }
    model = eb.Model("wards", flows, incidence="worsening")
    runs = eb.simulate(model, population=5000, initial={"I": 20}, days=500, events=True)
    people = runs.line_list()
    worse = people[people["onset"].notna()]
    assert len(people) == runs.final_size[0] and len(worse) == runs.flows["worsening"].sum()
    assert stats.kstest(worse["onset"] - worse["removal"], "expon", (0, 2)).pvalue > RARE


def test_observing_without_noise_gives_the_run(town):
    new = (town.flows["infection"] + town.flows["importation"])[1, 1:].to_numpy()
    weekly = town.observe(run=1, period=7, noise="none", start="2020-02-24")
    assert weekly.count.tolist() == new[:196].reshape(-1, 7).sum(axis=1).tolist()
    assert (str(weekly.end[0]), weekly.initial, weekly.population) == ("2020-03-01", {"I": 50}, 2e4)
    current = town.observe("prevalence", period=7, noise="none")
    assert current.count.tolist() == town.states["I"][0, 7::7].to_numpy().tolist()


@pytest.mark.parametrize(("phi_inv", "noise"), [(0.2, None), (0.2, "poisson"), (None, None)])
def test_the_noise_has_its_variance(phi_inv, noise):
    values = SIR | ({"phi_inv": phi_inv} if phi_inv else {})
    steady = eb.simulate(
        "sis", values, population=100, initial={"I": 50}, days=20_000, method="ode"
    )
    counts = steady.observe("prevalence", noise=noise).count
    assert counts.mean() == pytest.approx(50, rel=0.02)
    assert counts.var() == pytest.approx(50 + (0 if noise else phi_inv or 0) * 2500, rel=0.06)


@pytest.mark.parametrize(("incubation", "delay"), [(2, 5), (3, 3), (0, 0.4)])
@pytest.mark.parametrize("method", ["ode", "binomial"])
def test_delays_are_those_of_people_who_wait_one_by_one(incubation, delay, method):
    model = eb.Model("tap", {"new": "-> X: 1e6"}, incidence="new")
    steady = eb.simulate(model, population=1, days=30, method=method)
    found = steady.observe(incubation=incubation, delay=delay, noise="none").count
    rng = np.random.default_rng(0)
    reported = (
        rng.random(10**6) + rng.exponential(incubation, 10**6) + rng.exponential(delay, 10**6)
    )
    np.testing.assert_allclose(found, [(reported < day).sum() for day in range(1, 31)], atol=5000)


def test_an_observed_run_is_fitted_like_any_series():
    runs = eb.simulate("sir", SIR, population=1e6, initial={"I": 3000}, days=70)
    summary = eb.fit("sir", runs.observe(phi_inv=0.02)).summary()
    for name, value in (SIR | {"phi_inv": 0.02}).items():
        assert abs(summary.loc[name, "mean"] - value) < 4 * summary.loc[name, "sd"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"run": 2}, "0 to 1"),
        ({"region": "a"}, "Unknown region"),
        ({"period": 201}, "from 1 to 200"),
        ({"kind": "prevalence", "delay": 1}, "new cases"),
        ({"delay": -1}, "0 or more"),
        ({"noise": "negative-binomial"}, "phi_inv=0.1"),
        ({"noise": "none", "phi_inv": 0.1}, "Leave one"),
        ({"start": "soon"}, "must be a date"),
        ({"start": "20240201"}, "must be a date"),
        ({"start": "9999-12-30"}, "earlier start"),
    ],
)
def test_a_bad_observation_is_refused(town, options, words):
    with pytest.raises(eb.EpibayesError, match=words):
        town.observe(**options)


def test_figures_show_the_runs_the_ode_and_each_region():
    regions = eb.Regions({"$a_": 900, "b": 300}, contacts=[[0.9, 0.1], [0.2, 0.8]])
    runs = eb.simulate("sir", SIR, population=regions, runs=50)
    ode = eb.simulate("sir", SIR, population=regions, method="ode")
    infectious = eb.plot(runs).axes[1]
    np.testing.assert_allclose(
        infectious.lines[-1].get_ydata(), ode.states["I"][0].sum("region"), 1e-4
    )
    assert len(infectious.collections) == 2
    assert sum(bar.get_height() for bar in eb.plot(runs, "final-size").axes[0].patches) == 50
    panels = eb.plot(runs, "regions")
    assert [axes.get_title("left") for axes in panels.axes] == ["$a_", "b"]
    assert panels._repr_png_().startswith(b"\x89PNG")


def test_the_command_prints_a_row_a_day_from_time_0(command):
    done = command(*COMMAND, "--population", 500, "--initial", "I=5", "--days", 20, "--runs", 3)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith("run,time,S,I,R\n0,0,495,5,0\n0,1,")
    same = eb.simulate("sir", SIR, population=500, initial={"I": 5}, days=20, runs=3).to_frame()
    assert np.array_equal(pd.read_csv(io.StringIO(done.stdout)), same)


@pytest.mark.parametrize("out", [[], ["--out", "o"]])
def test_the_command_warns_of_a_shortened_step(command, out):
    done = command(*COMMAND, "--population", 500, "--method", "binomial", "--step", 0.3, *out)
    assert "0.25 days, not 0.3" in done.stderr and "Warning" not in done.stdout


def test_regions_without_a_prevalence_have_no_panel_each():
    model = eb.Model("decay", {"loss": "A -> B: 0.1 * A"})
    assert kinds_for(eb.simulate(model, population=eb.Regions([5, 5]))) == ["runs"]


def test_the_command_s_counts_can_be_read_back(command, tmp_path):
    options = ["--population", 5000, "--initial", "I=20", "--observe", "incidence", "--period", 7]
    assert command(*COMMAND, *options, "--delay", 2, "--out", "o").returncode == 0
    runs = eb.simulate("sir", SIR, population=5000, initial={"I": 20})
    read = eb.read_cases(tmp_path / "o" / "cases.csv")
    assert read.to_frame().equals(runs.observe(period=7, delay=2).to_frame())
    assert (tmp_path / "o" / "runs.png").stat().st_size > 10_000


def test_the_command_takes_regions_and_keeps_their_names_as_text(command, tmp_path):
    (tmp_path / "r.csv").write_text('region,population,x,y\n=1+1,900,0,0\n"b, c",300,3,4\n')
    options = ["--regions", "r.csv", "--leaving", "gravity(0.1)", "--returning", 2, "--flows"]
    done = command(
        *COMMAND, *options, "--initial", "I[b, c]=7", "--set", "beta[b, c]=0", "--days", 2
    )
    assert done.stdout.splitlines()[:3] == [
        "run,time,region,S,I,R,infection,recovery",
        "0,0,'=1+1,900,0,0,0,0",
        '0,0,"b, c",293,7,0,0,0',
    ]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--population", 10, "--initial", "I=11"], "Lower --initial"),
        (["--population", 10, "--contacts", "c.csv"], "needs --regions"),
        (["--population", 10, "--delay", 2], "--observe"),
        (["--regions", "r.csv", "--contacts", "c.csv"], "2 regions"),
    ],
)
def test_the_command_refuses_bad_input(command, tmp_path, options, words):
    (tmp_path / "r.csv").write_text("region,population\na,900\nb,300\n")
    (tmp_path / "c.csv").write_text("1,0,0\n0,1,0\n0,0,1\n")
    done = command(*COMMAND, *options)
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize(
    "how",
    [
        "population=1e12",
        "population=eb.Regions([1e12, 1e12])",
        "population=1e12, method='sde', step=1e-12",
    ],
)
def test_a_long_run_shows_progress_and_stops_on_ctrl_c(how):
    code = (
        "import epibayes as eb\n"
        f"eb.simulate('sir', {SIR}, initial={{'I': 1e11}}, {how}, runs=500, progress=True)"
    )
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE) as process:
        try:
            shown = b""
            while b"simulating" not in shown:
                more = os.read(process.stderr.fileno(), 1000)
                assert more, shown
                shown += more
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.3)
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=30)[1]
        finally:
            process.kill()


def test_kernels_are_kept_on_disk():
    eb.simulate("sir", SIR, population=10)
    code = (
        "import epibayes as eb\n"
        "from epibayes import compiling\n"
        "from epibayes.simulation.stochastic.kernels import events, source\n"
        f"eb.simulate('sir', {SIR}, population=10)\n"
        "loop = compiling.load(source.events_source(eb.get_model('sir'), False)).events\n"
        "print(len(events.run_events.stats.cache_hits), loop.cache_hits)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["1", "1"]
