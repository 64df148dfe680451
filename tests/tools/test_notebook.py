"""The example notebook, in a real kernel."""

import re
from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parents[2] / "tools/examples/compare_methods.ipynb"


def test_the_notebook_scores_three_methods_and_draws_two_figures(tmp_path, monkeypatch):
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in cells), "store it without outputs"

    for name in ("JUPYTER_DATA_DIR", "IPYTHONDIR"):  # not the user's own kernels and profile
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()

    outputs = [output for cell in cells for output in cell.outputs]
    printed = "".join(output.text for output in outputs if output.get("name") == "stdout")
    gains = [float(gain) for gain in re.findall(r"^mean .* (\S+) +\S+$", printed, re.MULTILINE)]
    assert len(gains) == 3 and min(gains) > 6, printed
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
