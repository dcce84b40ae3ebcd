import shutil
import subprocess
import sys
import warnings

import pytest
from hypothesis import settings

import epibayes as eb

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")

_MARK_OF_FIXTURE = {
    "delft_sir": "sampling",
    "delft_sirs": "sampling",
    "school_sir": "sampling",
    "unconverged": "sampling",
    "chromium": "slow",
    "command": "slow",
}


@pytest.hookimpl(tryfirst=True)  # before -m selects by mark
def pytest_collection_modifyitems(items):
    for item in items:
        for fixture in _MARK_OF_FIXTURE.keys() & item.fixturenames:
            item.add_marker(_MARK_OF_FIXTURE[fixture])


@pytest.fixture(scope="session")
def delft():
    return eb.dataset("delft")


@pytest.fixture(scope="session")
def school():
    return eb.dataset("boarding-school")


@pytest.fixture(scope="session")
def delft_sir(delft):
    return eb.fit("sir", delft)


@pytest.fixture(scope="session")
def delft_sirs(delft):
    return eb.fit("sirs", delft)


@pytest.fixture(scope="session")
def school_sir(school):
    return eb.fit("sir", school)


@pytest.fixture(scope="session")
def unconverged(school):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", eb.EpibayesWarning)
        return eb.fit("sir", school, draws=20)


@pytest.fixture(scope="session")
def chromium():
    found = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if not found:
        pytest.skip("Chromium is not on PATH")
    return found


@pytest.fixture
def command(tmp_path):
    """Runs epibayes as a user does, in an empty folder."""

    def run(*arguments):
        line = [sys.executable, "-m", "epibayes", *map(str, arguments)]
        return subprocess.run(line, capture_output=True, text=True, cwd=tmp_path, timeout=300)

    return run
