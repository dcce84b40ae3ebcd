"""What lies beside the package: the CI script, the notebooks and the manual's model file."""

import re

import nbformat
import pytest
from nbclient import NotebookClient
from support import ROOT

import epibayes as eb


def test_ci_names_only_tests_that_exist():
    named = re.findall(r"(tests/[\w/]+\.py)(?:::(\w+))?", (ROOT / ".ci" / "run").read_text())
    assert named
    for path, test in named:
        assert f"def {test}" in (ROOT / path).read_text(encoding="utf-8"), (path, test)


@pytest.mark.sampling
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
