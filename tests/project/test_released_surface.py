"""What was released still holds. Additions pass; tests/support/surface.py records a release."""

import json
from contextlib import chdir
from copy import deepcopy
from pathlib import Path

import pytest
from support import surface

import epibayes as eb

RELEASES = {
    path.stem: json.loads(path.read_text())
    for path in sorted((Path(__file__).parent / "released").glob("*.json"))
}
each_release = pytest.mark.parametrize("release", RELEASES)


@pytest.fixture(scope="module")
def python():
    return surface.python_surface()


@pytest.fixture(scope="module")
def printed(tmp_path_factory):
    with chdir(tmp_path_factory.mktemp("runs")):
        return surface.json_surface()


def assert_none(breaks):
    if found := list(breaks):
        pytest.fail("\n".join(found), pytrace=False)


def test_the_releases_are_recorded():
    assert {"0.1.0", "0.2.0"} <= RELEASES.keys()


@pytest.mark.slow
@each_release
def test_names_attributes_and_arguments(release, python):
    assert_none(surface.python_breaks(RELEASES[release]["python"], python))


@each_release
def test_flags(release):
    assert_none(surface.flag_breaks(RELEASES[release]["flags"], surface.flag_surface()))


@pytest.mark.sampling
@each_release
def test_json_keys(release, printed):
    assert_none(surface.json_breaks(RELEASES[release]["json"], printed))


def test_the_parts_of_results_that_have_no_exported_class(school_sir):
    assert all(hasattr(school_sir.checks[0], name) for name in ("name", "value", "passed"))
    assert school_sir.settings.keys() >= {"method", "engine", "seed", "chains", "draws"}
    checked = eb.check_table("suriname-reported")
    assert all(hasattr(checked, k) for k in ("breaks", "changes", "table", "notes", "warnings"))


def _swap(items, k):
    items[k : k + 2] = items[k + 1], items[k]


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda now: now["exports"].remove("load"), "eb.load is gone"),
        (lambda now: now["attributes"]["Fit"].remove("rmse"), "Fit.rmse is gone"),
        (lambda now: now["arguments"].pop("Fit.save"), "Fit.save: is gone"),
        (lambda now: now["arguments"]["fit"].pop(2), "fit: priors is gone"),
        (lambda now: now["arguments"]["backtest"].pop(), "backtest: no longer takes any"),
        (lambda now: _swap(now["arguments"]["fit"], 0), "fit: model has moved"),
        (lambda now: _swap(now["arguments"]["fit"], 2), "another order"),
        (lambda now: now["arguments"]["backtest"][1].__setitem__(2, "5"), "default of ahead"),
        (lambda now: now["arguments"]["fit"][1].__setitem__(1, "KEYWORD_ONLY"), "cases was"),
        (lambda now: now["arguments"]["fit"].append(["new", "KEYWORD_ONLY", None]), "no default"),
        (lambda now: now["arguments"]["fit"].insert(3, ["new", "KEYWORD_ONLY", "1"]), None),
        (lambda now: now["exports"].append("new"), None),
    ],
)
def test_a_break_in_python_is_found_and_an_addition_is_not(change, said):
    released = RELEASES["0.1.0"]["python"]
    change(now := deepcopy(released))
    found = "\n".join(surface.python_breaks(released, now))
    assert said in found if said else not found


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda flags: flags.pop("--set"), "fit --set is gone"),
        (lambda flags: flags["--seed"].update(default=2), "its default was 1"),
        (lambda flags: flags["--weekday"].update(kind="text"), "its kind was switch"),
        (lambda flags: flags["--change"].update(repeatable=False), "its repeatable"),
        (lambda flags: flags["--noise"]["choices"].pop(), "now takes only"),
        (lambda flags: flags["--out"].update(required=True), "now required"),
        (lambda flags: flags["--noise"]["choices"].append("binomial"), None),
        (lambda flags: flags.update({"--new": flags["--seed"]}), None),
    ],
)
def test_a_break_in_a_flag_is_found_and_an_addition_is_not(change, said):
    released = RELEASES["0.1.0"]["flags"]
    change((now := deepcopy(released))["fit"])
    found = "\n".join(surface.flag_breaks(released, now))
    assert said in found if said else not found


def test_a_lost_json_key_is_found():
    released, line = RELEASES["0.1.0"]["json"], surface.RUNS[0]
    (now := deepcopy(released))[line].remove("/parameters/R0/r_hat")
    now[line].append("/new")
    assert [*surface.json_breaks(released, now)] == [f"{line}: /parameters/R0/r_hat is gone"]
