"""Run a notebook's cells in this process, which spares a kernel, and collect its verdicts.

python chapter.py NOTEBOOK.ipynb '{"parameter": value}' prints them as JSON, on the last line.
"""

import json
import sys
from pathlib import Path
from unittest import mock

from tvlib.book import output, plots


def verdicts(path, parameters):
    """Claim id -> its record. An error in any cell is raised."""
    found, names = {}, {}

    def display(bundle, raw=False, metadata=None):
        if claim := (metadata or {}).get("tvlib", {}).get("claim"):
            found[claim["id"]] = claim

    cells = json.loads(Path(path).read_text(encoding="utf-8"))["cells"]
    with mock.patch.object(output, "display", display), mock.patch.object(plots, "display"):
        for number, cell in enumerate(cells, 1):
            if cell["cell_type"] == "code":
                exec(compile("".join(cell["source"]), f"cell {number}", "exec"), names)
            if "parameters" in cell["metadata"].get("tags", ()):
                assert set(parameters) <= set(names), "the notebook has no such parameter"
                names |= {**parameters, "figure_dir": None}
    return found


if __name__ == "__main__":
    print("\n" + json.dumps(verdicts(sys.argv[1], json.loads(sys.argv[2]))))
