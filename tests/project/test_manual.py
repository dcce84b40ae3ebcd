"""The manual: its tutorial runs and tells the truth, and its pages cover the package."""

import re
import runpy
import shutil
import subprocess
import sys
from html.parser import HTMLParser

import pytest
from support import ROOT

import epibayes as eb
from epibayes.cli import epibayes as commands

DOCS = ROOT / "docs"
TUTORIAL = (DOCS / "tutorial.md").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(DOCS / "scripts" / "refresh.py"))


@pytest.fixture(scope="module")
def fit_once():
    """The tutorial asks for each fit three times, and the same arguments give the same draws."""
    fit, made = eb.fit, []

    def cached(model, cases, **options):
        series = cases.to_frame().to_csv(), cases.population, cases.observe
        given = {name: value for name, value in options.items() if value != {}}
        if given.get("fixed") == {"infectious_period": 5}:  # `compare` passes it on as the rate
            given["fixed"] = {"gamma": 0.2}
        asked = eb.get_model(model).to_dict(), series, given
        for earlier, result in made:
            if earlier == asked:
                return result
        made.append((asked, fit(model, cases, **options)))
        return made[-1][1]

    return cached


@pytest.fixture
def beside_the_file(tmp_path, monkeypatch, fit_once):
    monkeypatch.setattr(eb, "fit", fit_once)
    shutil.copy(DOCS / "tutorial" / "cases.csv", tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.mark.sampling
def test_the_tutorials_commands_run(script, beside_the_file, tmp_path):
    page = script["run_commands"](TUTORIAL)
    quoted = re.findall(r'title="Output"\n(.*?)```', page, re.DOTALL)
    assert len(quoted) == TUTORIAL.count('title="Command line"') == 5
    assert "16 weeks of incidence" in quoted[0]
    assert all("Verdict" in output for output in quoted[1:3]), "the quote stops before the verdict"
    assert {"fit.nc", "forecast.csv", "report.html"} <= {p.name for p in tmp_path.glob("results/*")}


@pytest.mark.sampling
@pytest.mark.filterwarnings("ignore:.*autocorrelation:epibayes.EpibayesWarning")
def test_the_tutorials_python_finds_what_its_text_says(script, beside_the_file, tmp_path):
    names = script["run_python"](TUTORIAL)
    sir, sirs, comparison = names["sir"], names["sirs"], names["comparison"]
    assert sir.converged and sir.verdict.level == "doubtful"
    assert "autocorrelation" in [finding.kind for finding in sir.verdict.findings]
    assert sir.summary().loc["R0", "upper"] < sirs.summary().loc["R0", "lower"]
    assert sirs.verdict.level == "sound"
    for name, truth in {"R0": 2, "xi": script["TRUTH"]["xi"]}.items():
        assert sirs.summary().loc[name, "lower"] < truth < sirs.summary().loc[name, "upper"]
    assert comparison.best == "sirs" and comparison.log_bayes_factor > 10
    assert names["forecast"].peak()["trend"] == "peaks"
    assert (tmp_path / "report.html").exists()


def test_the_tutorial_shows_the_start_of_its_file():
    shown = re.search(r'title="cases.csv"\n(.*?)\.\.\.\n```', TUTORIAL, re.DOTALL)[1]
    assert (DOCS / "tutorial" / "cases.csv").read_text().startswith(shown)


def test_each_public_name_is_on_one_api_page():
    pages = "".join(path.read_text() for path in (DOCS / "reference" / "python").glob("*.md"))
    assert sorted(re.findall(r"(?m)^::: epibayes\.(\S+)$", pages)) == sorted(eb.__all__)


def test_the_readme_links_to_pages_that_exist():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    for path, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", readme):
        assert (ROOT / path).exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", (ROOT / path).read_text(encoding="utf-8"))
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings], anchor


def test_the_source_names_only_pages_that_exist():
    for path in (ROOT / "epibayes").rglob("*.py"):
        for page in re.findall(r"docs/[\w/-]+\.md", path.read_text(encoding="utf-8")):
            assert (ROOT / page).exists(), f"{path} names {page}"


class Loaded(HTMLParser):
    """The addresses that a page fetches as it opens, as against those that it links to."""

    def __init__(self):
        super().__init__()
        self.addresses = []

    def handle_starttag(self, tag, attributes):
        fetched = ("src", "href") if tag == "link" else ("src",)
        self.addresses += [value for name, value in attributes if name in fetched]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    pytest.importorskip("mkdocs", reason="the docs extra is not installed")
    folder = tmp_path_factory.mktemp("site")
    line = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    done = subprocess.run(line, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder


@pytest.mark.slow
def test_no_page_loads_anything_from_another_host(site):
    loaded = Loaded()
    for page in site.rglob("*.html"):
        loaded.feed(page.read_text(encoding="utf-8"))
    for sheet in site.rglob("*.css"):
        text = sheet.read_text(encoding="utf-8")
        loaded.addresses += re.findall(r"""(?:url\(|@import )["']?([^"')]+)""", text)
    assert "tutorial/sirs.png" in loaded.addresses
    assert [address for address in loaded.addresses if re.match(r"(https?:)?//", address)] == []


@pytest.mark.slow
def test_the_command_reference_has_every_option_under_its_command(site):
    sections = (site / "reference" / "commands.html").read_text(encoding="utf-8").split("<h2 ")
    for name, command in commands.commands.items():
        (section,) = [text for text in sections if text.startswith(f'id="epibayes-{name}"')]
        listed = " ".join(re.findall(r"<tr>\n<td><code>(.*?)</code>", section))
        options = [p for p in command.params if p.param_type_name == "option" and not p.hidden]
        flags = {flag for option in options for flag in option.opts}
        assert flags <= set(re.findall(r"--?[\w-]+", listed)), name
