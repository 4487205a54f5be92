"""The checks can fail: break a copy of the library, and a notebook's verdict turns."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

# name: (file, right code, wrong code, notebook, the claim that must then fail)
MUTATIONS = {
    "no feasibility test in Step 3": (
        "evaluation.py",
        "(values > 0)",
        "False",
        "06",
        "new-sharp-weights",
    ),
    "weights ignored": (
        "algorithms.py",
        "point.gradients, c, H",
        "point.gradients, c**0, H",
        "06",
        "new-sharp-weights",
    ),
    "weights never doubled": ("algorithms.py", "[violated] *= 2", "[violated] *= 1", "06", "alg-2"),
    "a sign in the dual": (
        "direction.py",
        "levels @ shares - z @ z",
        "-levels @ shares - z @ z",
        "03",
        "dual-2.4",
    ),
    "positivity tested on the span": (
        "fritz_john/cones.py",
        "_conjugate(form, on.lines,",
        "_conjugate(form, on.span,",
        "05",
        "thm-4.2",
    ),
    "G1 in place of G2": (
        "fritz_john/conditions.py",
        "cone(local.gradients[used], local.gradients[~used]",
        "cone(local.gradients[level], local.gradients[~level]",
        "05",
        "ex-4.1-origin",
    ),
    "second-stage points left unprojected": (
        "recourse/bulk.py",
        "return found * unit,",
        "return targets,",
        "07",
        "intro-line-search-cost",
    ),
}


@pytest.mark.mutation
@pytest.mark.parametrize("name", MUTATIONS)
def test_a_broken_library_turns_a_verdict(name, tmp_path):
    file, right, wrong, notebook, claim = MUTATIONS[name]
    for folder in "tvlib", "notebooks":
        shutil.copytree(ROOT / folder, tmp_path / folder)
    path = tmp_path / "tvlib" / file
    path.write_text(path.read_text(encoding="utf-8").replace(right, wrong), encoding="utf-8")
    command = [sys.executable, "-m", "tvlib", "reproduce", notebook]
    ended = subprocess.run(command, cwd=tmp_path, env={**os.environ, "PYTHONPATH": str(tmp_path)})
    claims = json.loads((tmp_path / "results/claims.json").read_text())["claims"]
    assert ended.returncode == 1
    assert claim in [each["id"] for each in claims if each["verdict"] == "fails"]


@pytest.mark.parametrize("name", MUTATIONS)
def test_each_mutation_still_finds_its_line(name):
    file, right, *_ = MUTATIONS[name]
    assert (ROOT / "tvlib" / file).read_text(encoding="utf-8").count(right) == 1
