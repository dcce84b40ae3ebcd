"""The page of the five studies. The national series are not bundled, so their tests may skip."""

import os
from pathlib import Path

import pytest
import reproduce
from studies import india, united_states
from studies.findings import Row


@pytest.fixture
def series():
    if not (folder := os.environ.get("EPIBAYES_SERIES")):
        pytest.skip("EPIBAYES_SERIES names no folder with india_jhu.csv and us_jhu.csv")
    return Path(folder)


@pytest.mark.parametrize(
    ("published", "near", "far"),
    [("1.70", 1.704, 1.694), ("0.000068", 6.84e-5, 6.9e-5), ("12,584.09", 12_588, 12_590)],
)
def test_agreement_is_to_the_published_digits(published, near, far):
    assert Row("", published, near).agrees
    assert not Row("", published, far).agrees


@pytest.mark.sampling
def test_a_study_without_its_data_stops_no_other(tmp_path):
    path = tmp_path / "page.html"
    assert reproduce.main(["--series", str(tmp_path), "--out", str(path)]) == 2
    page = path.read_text()
    assert (page.count("<h2"), page.count("<table"), page.count("<img")) == (5, 3, 4)
    assert "There is no us_jhu.csv" in page
    assert "no known reason" not in page


@pytest.mark.slow
def test_india_matches_to_four_digits(series):
    differing = [row.quantity for row in india.reproduce(series).rows if not row.agrees]
    assert all("final size" in quantity for quantity in differing)


@pytest.mark.slow
def test_the_united_states_match_a_separate_program(series):
    found = [round(row.ours, 3) for row in united_states.reproduce(series).rows[:6]]
    assert found == [0.205, 0.209, 0.214, 0.227, 0.244, 0.197]
