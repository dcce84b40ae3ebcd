"""Public names are imported on first use, and type checkers still know each of them."""

import os
import subprocess
import sys

import pytest
from support import ROOT

import epibayes as eb

pytestmark = pytest.mark.slow


def test_every_export_resolves():
    assert {getattr(eb, name).__name__ for name in eb.__all__} == set(eb.__all__)
    with pytest.raises(AttributeError, match="fitt"):
        _ = eb.fitt


def test_a_mistyped_name_fails_type_checking(tmp_path):
    (tmp_path / "script.py").write_text("import epibayes as eb\neb.fit\neb.__version__\neb.fitt\n")
    # Only the stub is followed: the whole package would take mypy a minute.
    (tmp_path / "mypy.ini").write_text("[mypy]\nfollow_imports = skip\n")
    line = [sys.executable, "-m", "mypy", "script.py"]
    env = os.environ | {"MYPYPATH": str(ROOT)}
    said = subprocess.run(line, cwd=tmp_path, env=env, capture_output=True, text=True).stdout
    (error,) = [each for each in said.splitlines() if "error:" in each]
    assert error.startswith("script.py:4:") and 'no attribute "fitt"' in error
