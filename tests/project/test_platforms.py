"""What is assumed of other libraries and platforms. Windows and macOS are mocks."""

import os
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import version

import bridgestan
import numba
import numpy as np
import pytest
import stanli
from packaging.requirements import Requirement
from support import ROOT

import epibayes as eb
from epibayes.engine.backends import cmdstan

DECLARED = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]


def allows(name, release, system="linux", machine="x86_64"):
    where = {"sys_platform": system, "platform_machine": machine}
    return all(
        release in each.specifier
        for each in map(Requirement, DECLARED)
        if each.name == name and (not each.marker or each.marker.evaluate(where))
    )


def test_windows_looks_for_no_dll_and_downloads_nothing(school, school_sir, monkeypatch):
    asked = []
    monkeypatch.setattr(bridgestan.compile, "IS_WINDOWS", True)
    monkeypatch.setattr(bridgestan.compile, "WINDOWS_PATH_SET", False)
    monkeypatch.setattr(bridgestan.compile, "subprocess", None)
    monkeypatch.setattr(bridgestan.compile, "get_bridgestan_path", lambda: asked.append("source"))
    assert np.array_equal(eb.fit("sir", school).draws["R0"], school_sir.draws["R0"])
    assert not asked
    assert not bridgestan.compile.WINDOWS_PATH_SET  # the user's own models do need the DLLs


@pytest.mark.skipif(not shutil.which("make"), reason="make is not on PATH")
@pytest.mark.parametrize(("system", "folder"), [("Windows_NT", "Scripts"), ("", "bin")])
def test_the_makefile_finds_the_environments_programs(system, folder, tmp_path):
    for name in ("Makefile", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    line, env = ["make", "--dry-run", "fit", "check"], os.environ | {"OS": system}
    words = subprocess.check_output(line, cwd=tmp_path, env=env, text=True).split()
    assert {word.split("/")[1] for word in words if word.count("/") == 2} == {folder}


def test_intel_macs_get_a_numba_that_has_wheels():
    assert allows("numba", "0.62.1", "darwin") and not allows("numba", "0.63.0", "darwin")
    assert allows("numba", "0.63.0", "darwin", "arm64") and allows("numba", "0.63.0")


def test_h5py_is_one_that_loads_under_numpy_2():
    assert allows("h5py", "3.11.0") and not allows("h5py", "3.10.0")


@pytest.mark.slow
def test_bridgestan_is_the_version_in_stanli():
    major, minor, patch = stanli.bridgestan_model(stan_code="model {}").model_version()
    assert allows("bridgestan", f"{major}.{minor}.{patch}")
    for other in (f"{major}.{minor}.{patch + 1}", f"{major}.{minor - 1}", f"{major}.{minor + 1}"):
        assert not allows("bridgestan", other)


@pytest.mark.slow
def test_numba_is_bounded_and_still_turns_reference_counts_off():
    assert allows("numba", version("numba")) and not allows("numba", "0.99")
    for counted in (True, False):
        same = numba.njit(_nrt=counted, no_cpython_wrapper=True, no_cfunc_wrapper=True)(lambda a: a)
        same.compile("(float64[:],)")
        assert ("NRT_incref" in same.inspect_llvm(same.signatures[0])) == counted


@pytest.fixture
def nowhere(tmp_path, monkeypatch):
    """No CmdStan, and no sign of conda."""
    for name in ("HOME", "USERPROFILE", "EPIBAYES_CACHE"):
        monkeypatch.setenv(name, str(tmp_path))
    for name in ("CMDSTAN", "CONDA_PREFIX"):
        monkeypatch.setenv(name, "")
    for name in ("prefix", "base_prefix"):
        monkeypatch.setattr(sys, name, str(tmp_path))


def environment(prefix, place="bin"):
    """Only its layout. tests/engine/test_cmdstan.py compiles with a real one."""
    (prefix / "conda-meta").mkdir(parents=True)
    (prefix / place / "cmdstan").mkdir(parents=True)
    (prefix / place / "cmdstan" / "makefile").write_text("CMDSTAN_VERSION := 2.39.0\n")
    return str(prefix)


def test_the_hint_of_cmdstanpy_is_kept(nowhere, monkeypatch):
    with pytest.raises(eb.EpibayesError, match="activate your conda environment"):
        cmdstan.version()
    monkeypatch.setenv("CMDSTAN", "mistyped")
    with pytest.raises(eb.EpibayesError, match="mistyped does not exist"):
        cmdstan.version()


@pytest.mark.parametrize("sign", ["python", "variable", "list"])
def test_condas_cmdstan_is_found(nowhere, sign, tmp_path, monkeypatch):
    prefix = environment(tmp_path / "an environment")
    if sign == "python":
        monkeypatch.setattr(sys, "prefix", prefix)
    elif sign == "variable":
        monkeypatch.setenv("CONDA_PREFIX", prefix)
    else:
        (tmp_path / ".conda").mkdir()
        (tmp_path / ".conda" / "environments.txt").write_text(f"{prefix}\n{tmp_path / 'gone'}\n")
    assert cmdstan.version() == "2.39"


def test_windows_is_told_which_environment_to_activate(nowhere, tmp_path, monkeypatch):
    prefix = environment(tmp_path / "stan", "Library/bin")
    monkeypatch.setattr(sys, "prefix", prefix)
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(eb.EpibayesError, match=r'conda activate ".*stan"'):
        cmdstan.version()
    monkeypatch.setenv("CONDA_PREFIX", prefix)
    assert cmdstan.version() == "2.39"
