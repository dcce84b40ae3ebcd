"""How --help lists the options, and what the options become."""

import inspect
import re
import shlex
from dataclasses import dataclass

import click
import pytest

import epibayes as eb
from epibayes.cli import main
from epibayes.cli.commands import epibayes
from epibayes.fit_options import ABOUT

each_command = pytest.mark.parametrize("name", sorted(epibayes.commands))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line):
        with pytest.raises(SystemExit) as stopped:
            main(shlex.split(line))
        return stopped.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def calls(monkeypatch):
    """What `eb.fit` and `eb.stan_code` were asked, in place of their work."""
    found = []

    def note(*arguments, **options):
        found.append((arguments, options))
        raise eb.EpibayesError("noted")

    for name in ("fit", "stan_code"):
        monkeypatch.setitem(vars(eb), name, note)
    return found


@each_command
def test_help_lists_each_option_once_in_a_short_section(run, name):
    text = run(f"{name} --help")[1]
    sections = re.findall(r"^(\S.*):\n((?: .*\n)+)", text, re.MULTILINE)
    flags = [re.findall(r"^  (?:-h, )?(--[\w-]+)", body, re.MULTILINE) for _, body in sections]
    options = [each for each in epibayes.commands[name].params if isinstance(each, click.Option)]
    listed = [flag for section in flags for flag in section]
    assert sorted(listed) == sorted([*(each.opts[0] for each in options), "--help"])
    assert max(map(len, flags)) <= 12
    assert len(options) < 5 or sections[0][0] == "Common options"


@each_command
def test_the_examples_in_help_are_valid_commands(name):
    command = epibayes.commands[name]
    text = command.help.partition("Examples:")[2].replace("\\\n", "")
    examples = re.findall(rf"^ +epibayes {name}\b([^>\n]*)", text, re.MULTILINE)
    assert examples
    for example in examples:
        command.make_context(name, shlex.split(example))


@pytest.mark.parametrize("name", ["fit", "compare", "export"])
def test_every_argument_of_fit_has_a_flag(name):
    arguments = inspect.signature(eb.fit).parameters.keys() - {"model", "cases", "progress"}
    assert arguments == ABOUT.keys() <= {each.name for each in epibayes.commands[name].params}


@pytest.mark.parametrize("name", ["fit", "export"])
def test_only_what_is_typed_is_passed_on_and_in_its_own_type(run, calls, name):
    line = "--delay 3 --reported 'beta(2,2)' --weekday --vary walk --set gamma=0.2 --rolling 7 5"
    run(f"{name} delft --model seir --stages E=2 {line} --draws 50")
    (((model, cases), options),) = calls
    assert model.to_dict() == eb.get_model("seir").with_stages(E=2).to_dict() and len(cases) == 77
    assert options == {
        "delay": 3.0,
        "reported": "beta(2,2)",
        "weekday": True,
        "vary": ("walk",),
        "fixed": {"gamma": 0.2},
        "rolling": (7, 5),
        "draws": 50,
    }


def test_the_keys_of_a_stream_are_the_fields_of_the_class(run, calls, monkeypatch, tmp_path):
    @dataclass(frozen=True, eq=False, kw_only=True)
    class Extended(eb.Stream):
        pooled: bool = False
        among: eb.CaseSeries | None = None

    monkeypatch.setitem(vars(eb), "Stream", Extended)
    (tmp_path / "a.csv").write_text("date,positive,tested\n2022-03-01,1,10\n2022-03-02,2,20\n")
    line = "fit delft --model sir --stream 'positive=R; file=a.csv; delay=2; {}'"
    run(line.format("pooled; among=tested"))
    (stream,) = calls[0][1]["streams"]
    assert (stream.name, stream.counts, stream.delay, stream.pooled) == (
        "positive",
        ["R"],
        "2",
        True,
    )
    assert (stream.cases.count.tolist(), stream.among.count.tolist()) == ([1, 2], [10, 20])
    assert "Did you mean 'pooled'" in run(line.format("poled"))[2]
    assert "Write pooled." in run(line.format("pooled=yes"))[2]


def test_export_takes_a_saved_fit_and_then_no_other_option(run, calls, school_sir):
    school_sir.save("fit.nc")
    run("export fit.nc")
    (((fit,), options),) = calls
    assert isinstance(fit, eb.Fit) and not options
    assert "--weekday cannot be used with a saved fit" in run("export fit.nc --weekday")[2]
    assert "needs a model" in run("export delft")[2]
