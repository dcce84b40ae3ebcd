"""A message names Python's argument in Python, and the flag on the command line."""

import shlex

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epibayes.spelling import option, spelled_for


@pytest.mark.parametrize(
    ("arguments", "python", "command_line"),
    [
        (("fixed", {"gamma": 0.25}), "fixed={'gamma': 0.25}", "--set gamma=0.25"),
        (("priors", {"R0": "1 to 3"}), "priors={'R0': '1 to 3'}", "--prior 'R0=1 to 3'"),
        (("weekday", True), "weekday=True", "--weekday"),
        (("date_order",), "date_order=", "--date-order"),
        (("population", "N"), "population=N", "--population N"),
        (("start", np.datetime64("2024-03-01")), "start='2024-03-01'", "--from 2024-03-01"),
    ],
)
def test_an_option_is_spelled_for_its_reader(arguments, python, command_line):
    with spelled_for(command_line=True):
        assert option(*arguments) == command_line
    assert option(*arguments) == python


@given(st.text(st.characters(exclude_categories=["Cs", "Cc"])))
def test_a_value_can_be_pasted_into_a_shell(value):
    with spelled_for(command_line=True):
        assert shlex.split(option("count", value)) == ["--count", value]
