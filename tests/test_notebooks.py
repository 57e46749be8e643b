import re
from pathlib import Path

import nbformat
import pytest

from tests.test_examples import run

NOTEBOOKS = sorted(Path(__file__).parents[1].glob("notebooks/*.ipynb"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_saved_with_outputs_and_runs_with_few_draws(path, tmp_path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert all(cell.execution_count for cell in cells)
    assert not [output for cell in cells for output in cell.outputs if output.output_type == "error"]
    shown = "\n".join(output.get("text", "") for cell in cells for output in cell.outputs)
    assert not re.search(r"\.py:\d+", shown), "a warning shows a path of the machine that ran the notebook"
    script = "\n".join(cell.source for cell in cells)
    assert script.count("QUICK = False") == 1
    run(script.replace("QUICK = False", "QUICK = True"), tmp_path)
