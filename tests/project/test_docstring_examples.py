"""The examples in docstrings, a module at a time, in an empty folder."""

import doctest
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epibayes as eb

PACKAGE = Path(eb.__file__).parent
MODULES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.slow
@pytest.mark.parametrize("module", MODULES)
def test_examples_print_what_they_say(module, tmp_path_factory, monkeypatch):
    runner = doctest.DocTestRunner(
        False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    )
    names, report = {"eb": eb, "np": np, "pd": pd}, []
    for docstring in doctest.DocTestFinder().find(import_module(module), globs=names):
        if docstring.examples:
            monkeypatch.chdir(tmp_path_factory.mktemp("example"))
            runner.run(docstring, out=report.append)
    assert runner.tries, "its examples are in no docstring that doctest finds"
    if runner.failures:
        pytest.fail("".join(report), pytrace=False)
