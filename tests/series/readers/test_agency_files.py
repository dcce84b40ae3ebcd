"""Publishers' own files. They cannot be shipped: set EPIBAYES_AGENCY_FILES to a folder that has
them, with an expected.json that lists each file's options and totals."""

import io
import json
import os
import re
import warnings
from pathlib import Path

import pandas as pd
import pytest

from epibayes.cli.commands import epibayes

FOLDER = Path(os.environ.get("EPIBAYES_AGENCY_FILES", ""))
if not (FOLDER / "expected.json").is_file():
    pytest.skip("EPIBAYES_AGENCY_FILES names no folder of agency files", allow_module_level=True)
EXPECTED = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("expected", EXPECTED, ids=lambda expected: expected["file"])
def test_totals(command, expected):
    done = command("read", FOLDER.resolve() / expected["file"], *expected["options"])
    assert done.returncode == 0, done.stderr
    print(done.stderr)
    counts = pd.read_csv(io.StringIO(done.stdout))["count"]
    found = counts.sum(), counts.count(), (counts < 0).sum()
    assert found == (expected["total"], expected["reported_periods"], expected["negative_periods"])


# What the publishers did do: correct counts, skip weekends and clear backlogs.
WITH_CAUSE = ("Negative counts", "Weekends are reported as zero", "Far more is reported")


@pytest.mark.parametrize("expected", EXPECTED, ids=lambda expected: expected["file"])
def test_no_warning_without_cause(capsys, expected):
    arguments = ["read", str(FOLDER / expected["file"]), *expected["options"]]
    with warnings.catch_warnings(action="ignore"):
        epibayes.main(arguments, standalone_mode=False)
    told = re.findall(r"^Warning: (.*)", capsys.readouterr().err, re.MULTILINE)
    assert [text for text in told if not text.startswith(WITH_CAUSE)] == []
