import time

import nbformat
import pytest

CELLS = [
    'text = "plain"\nnumber = 1.0\npoint = [0, 0]\nwait_for = ""\nfigure_dir = "figures"',
    """import os, time
from pathlib import Path
from tvlib.book import claim, record
if wait_for and number == 3 and not Path(wait_for).exists():
    Path(wait_for + ".reached").write_text(os.environ.get("WORKER_NAME", ""))
    while not Path(wait_for).exists():
        time.sleep(0.05)""",
    """Path(figure_dir).mkdir()
Path(figure_dir, "tiny.png").write_text(str(1 / number))
claim("P1-a1", number > 0, "exact", f"Seen with {text}.")
record(inverse=1 / number, echo=text)""",
]


@pytest.fixture
def tiny(tmp_path):
    """A quick notebook. It breaks at number = 0, fails below 0, and can be made to wait at 3."""
    cells = [nbformat.v4.new_code_cell(source) for source in CELLS]
    cells[0].metadata.tags = ["parameters"]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), tmp_path / "tiny.ipynb")
    return tmp_path / "tiny.ipynb"


@pytest.fixture
def until():
    def wait(condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline, "gave up waiting"
            time.sleep(0.05)

    return wait
