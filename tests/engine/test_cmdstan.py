"""These need a real CmdStan, and compile six programs. With EPIBAYES_NEEDS_CMDSTAN set, its
absence is a failure and not a reason to skip."""

import json
import os
import subprocess
import sys
from pathlib import Path

import cmdstanpy
import pytest
from support import ROOT
from support.delft import SIRS, assert_matches
from support.outbreaks import simulate
from support.quadrature import DEFAULTS, assert_agrees, by_quadrature
from support.surveillance import WANDERING, wandering

import epibayes as eb
from epibayes.engine.backends import cmdstan

try:
    cmdstan.version()
except eb.EpibayesError as error:
    if os.environ.get("EPIBAYES_NEEDS_CMDSTAN"):
        raise
    pytest.skip(str(error).splitlines()[0], allow_module_level=True)

pytestmark = pytest.mark.sampling


@pytest.fixture(autouse=True)
def cache(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.getbasetemp() / "cache"
    monkeypatch.setenv("EPIBAYES_CACHE", str(folder))
    return folder / "cmdstan"


def test_two_fits_that_start_at_once_share_one_program(cache):
    line = [sys.executable, "-m", "epibayes", "fit", "delft", "--model", "sirs", "--json"]
    runs = [subprocess.Popen([*line, "--engine", "cmdstan"], stdout=subprocess.PIPE) for _ in "ab"]
    first, second = (json.loads(run.communicate()[0]) for run in runs)
    assert first == second and first["engine"] == "cmdstan"
    assert len(list(cache.glob("model_*"))) == 1


def test_a_fit_its_evidence_and_a_comparison_match_the_reference_for_delft(delft):
    rival, fit = (eb.fit(model, delft, engine="cmdstan") for model in ("sir", "sirs"))
    assert rival.settings["engine"] == fit.settings["engine"] == "cmdstan"
    assert_matches(fit, SIRS)
    assert eb.evidence(fit).log_evidence == pytest.approx(-363.702, abs=0.03)
    comparison = eb.compare(rival, fit)
    assert comparison.best == "sirs"
    assert comparison.log_bayes_factor == pytest.approx(16.18, abs=0.05)


def test_the_engines_agree_on_an_incidence_model_with_a_transport_map():
    cases, _ = simulate("seir", 1e5, 2.5, 100, "incidence", seed=0, gaps=0.1, period=7)
    ours, theirs = (eb.fit("seir", cases, engine=engine) for engine in ("embedded", "cmdstan"))
    assert theirs.converged and theirs.settings["straightened"]
    difference = (ours.summary()["mean"] - theirs.summary()["mean"]) / ours.summary()["sd"]
    assert difference.abs().max() < 0.15
    assert theirs.rmse == pytest.approx(ours.rmse, rel=0.05)


def test_the_engines_agree_on_a_walk_with_a_delay_and_weekdays():
    cases, settings = wandering(1)[0], WANDERING | {"fixed": {"gamma": 0.2}}
    ours, theirs = (eb.fit("sir", cases, engine=e, **settings) for e in ("embedded", "cmdstan"))
    assert theirs.converged
    difference = (ours.summary()["mean"] - theirs.summary()["mean"]) / ours.summary()["sd"]
    assert difference.abs().max() < 0.15


@pytest.mark.filterwarnings("ignore:The counts of .* are overdispersed")
def test_the_poisson_method_agrees_with_quadrature():
    states = eb.read_states("suriname", quiet=True)
    fit = eb.fit("sir+imports", states, method="poisson", engine="cmdstan")
    assert_agrees(fit, *by_quadrature(fit.tables["steps"], states.population, DEFAULTS))


def test_the_rendered_program_runs_with_plain_cmdstanpy(school, school_sir, tmp_path):
    if cmdstan.inactive_environment(Path(cmdstanpy.cmdstan_path())):
        pytest.skip("Plain cmdstanpy needs its conda environment to be activated")
    source = tmp_path / "sir.stan"
    source.write_text((ROOT / "stan" / "sir.stan").read_text())
    model = cmdstanpy.CmdStanModel(stan_file=source)
    run = model.sample(eb.stan_data("sir", school), seed=1, show_progress=False)
    assert run.stan_variable("beta").mean() == pytest.approx(
        school_sir.draws["beta"].mean(), abs=0.01
    )


def test_a_link_error_keeps_its_cause(tmp_path, monkeypatch):
    """An empty C++ file stands in for the model's, so the real linker fails within seconds."""
    (tmp_path / "empty.mk").write_text(
        "%.o: private override COMPILE.cpp = $(CXX) -c -x c++ /dev/null -o $@; :\n"
    )
    monkeypatch.setenv("MAKEFILES", str(tmp_path / "empty.mk"))
    with pytest.raises(eb.EpibayesError, match=r"(?si)undefined.*new_model") as caught:
        cmdstan.executable("parameters { real x; } model { target += -x * x; }")
    assert len(str(caught.value)) < 2000
