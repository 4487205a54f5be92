"""A right library never fails a verdict, whatever legal parameters a notebook gets."""

from pathlib import Path

import pytest
from chapter import verdicts

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.mutation)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("notebook", "parameters"),
    [
        ("04", {"start": "[0,0.02,0]", "p": 3, "starts": 1, "iterations": 40, "metric": "bfgs"}),
        ("06", {"metric": "[[4,1],[1,0.5]]", "weights": [1e-8, 1e8, 1], "iterations": 1}),
        slow("04", {"start": [0, 0, 0], "p": "1 20", "iterations": 1, "weights": 1e-30}),
        slow("06", {"start": [0, -0.5], "sigma": 1 - 1e-15, "metric": "bfgs", "iterations": 50}),
        slow("07", {"scenarios": 1, "instances": 1, "seed": 1}),
    ],
    ids=str,
)
def test_no_verdict_fails(notebook, parameters):
    (path,) = NOTEBOOKS.glob(f"{notebook}_*.ipynb")
    claims = verdicts(path, parameters).values()
    assert claims and not [claim for claim in claims if claim["verdict"] == "fails"]
