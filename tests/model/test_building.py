"""Slips in the options of a fit that would otherwise pass unnoticed, or baffle."""

import numpy as np
import pytest
from support.specifications import specify
from support.surveillance import MONDAY, series

import epibayes as eb

CASES = series(np.arange(10.0, 40), 50_000)
NEW_DEATHS = np.array([1.0, 4, 12, 2])


@pytest.mark.parametrize(
    ("counts", "observe", "counted", "is_doubted"),
    [
        (NEW_DEATHS, "incidence", "D", True),
        (NEW_DEATHS, "prevalence", "D", True),
        (NEW_DEATHS.cumsum(), "prevalence", "D", False),
        (NEW_DEATHS, "incidence", "death", False),
        (NEW_DEATHS, "incidence", "I", False),
    ],
)
def test_new_deaths_that_are_matched_to_the_dead_get_a_warning(
    counts, observe, counted, is_doubted
):
    stream = eb.Stream(series(counts, 50_000, days=7, observe=observe), counted)
    warnings = specify("sird", CASES, streams=[stream]).observations[1].cases.warnings
    assert any("count the flow instead: death" in text for text in warnings) == is_doubted


def test_each_phase_of_r0_needs_a_prior_or_a_value():
    options = {"changes": MONDAY + 10, "priors": {"R0[2]": "0.5 to 1"}}
    with pytest.raises(eb.EpibayesError, match=r"R0\[1\] has no prior"):
        specify("sir", CASES, **options)
    spec = specify("sir", CASES, fixed={"R0[1]": 2}, **options)
    assert spec.fixed == {"R0[1]": 2}
    assert spec.priors["R0[2]"].quantile([0.025, 0.975]) == pytest.approx([0.5, 1], rel=1e-4)


def test_a_misspelt_r0_is_recognised():
    with pytest.raises(eb.EpibayesError, match="Did you mean 'R0'"):
        specify("sir", CASES, {"r0": "1 to 3"})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stream", "message"),
    [("in_bed=R; cumulative", "R is not a flow"), ("in_bed=recovery, delay=3", "; delay=")],
)
def test_a_stream_that_is_written_wrongly_says_how_to_write_it(command, stream, message):
    run = command("export", "boarding-school", "--model", "sir", "--stream", stream)
    assert run.returncode == 2 and message in run.stderr
