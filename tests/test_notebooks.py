"""The notebooks are committed with small outputs, and run from top to bottom."""

import re
import shutil
from pathlib import Path

import nbclient
import nbformat
import pytest

FOLDER = Path(__file__).parents[1] / "notebooks"
EXPLAINED = {"5-large-run-on-dask": {"UndecidedWarning"}}  # some of its starts are on a basin boundary
each_notebook = pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


@each_notebook
def test_a_notebook_is_valid_and_reads_on_a_code_host(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    cells = code_cells(notebook)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    shown = [output.get("data", {}) for cell in cells for output in cell.outputs]
    assert any("image/png" in data for data in shown)
    assert not any("widget" in kind for data in shown for kind in data)
    assert path.stat().st_size < 300_000


@pytest.mark.slow
@pytest.mark.notebook
@each_notebook
def test_a_notebook_runs_and_draws_with_no_unexplained_warning(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)  # the kernel's own backend shows the pictures
    for table in FOLDER.glob("*.csv"):
        shutil.copy(table, tmp_path)
    notebook = nbformat.read(path, as_version=4)
    nbclient.NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in code_cells(notebook) for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    warned = set(re.findall(r"\w+Warning", "".join(output.get("text", "") for output in outputs)))
    assert warned <= EXPLAINED.get(path.stem, set())
