"""The package's layout and its public interface; the notebooks and the docs' examples."""

import re

import nbformat
import pytest
from nbclient import NotebookClient
from support import ROOT

import epibayes as eb


@pytest.mark.parametrize(("library", "module"), [("stanli", "embedded"), ("arviz", "arviz_data")])
def test_one_module_talks_to_each_fast_moving_library(library, module):
    pattern = re.compile(rf"^\s*(import|from) {library}\b", re.MULTILINE)
    paths = (ROOT / "epibayes").rglob("*.py")
    assert [path.stem for path in paths if pattern.search(path.read_text())] == [module]


@pytest.mark.parametrize("name", eb.__all__)
def test_every_export_exists_and_is_in_the_manual(name):
    assert getattr(eb, name).__doc__
    assert f"eb.{name}" in (ROOT / "docs" / "reference.md").read_text()


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.stem)
def test_notebooks_run(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in code), "store notebooks without output"
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in code for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert any("sampling" in output.get("text", "") for output in outputs)


def test_the_model_file_in_the_manual_is_valid(tmp_path, school):
    manual = (ROOT / "docs" / "how-to" / "write-a-model.md").read_text()
    (tmp_path / "m.toml").write_text(re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1])
    assert "neg_binomial_2_lpmf" in eb.stan_code(tmp_path / "m.toml", school)
