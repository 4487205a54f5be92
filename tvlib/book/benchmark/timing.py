"""Wall time beside SLSQP's, on a family whose functions cost next to nothing."""

from functools import partial
from timeit import repeat

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize

import tvlib


def seconds_on_ellipsoids(n: int, m: int, rng: np.random.Generator) -> dict[str, float]:
    """The best of three runs: a quadratic in n variables, over the meet of m ellipsoids."""
    widths = rng.uniform(0.5, 2, (m, n))
    pulls = widths * rng.normal(size=(m, n)) / np.sqrt(n)
    target, curvature = 3 * rng.normal(size=n) / np.sqrt(n), np.geomspace(1, 30, n)
    rows = NonlinearConstraint(
        lambda x: widths @ x**2 - 2 * pulls @ x, -np.inf, 1, lambda x: 2 * (widths * x - pulls)
    )
    solve = partial(
        minimize,
        lambda x: curvature @ (x - target) ** 2 / 2,
        np.zeros(n),
        jac=lambda x: curvature * (x - target),
        constraints=rows,
    )
    runs = {
        "tvlib.minimize": partial(solve, method=tvlib.minimize),
        "SLSQP": partial(solve, method="SLSQP", options={"maxiter": 1000, "ftol": 1e-8}),
    }
    ours, theirs = (run().fun for run in runs.values())
    if not ours <= theirs * (1 + 1e-5):
        raise ArithmeticError(f"the times do not compare: f is {ours}, and SLSQP's is {theirs}")
    return {name: min(repeat(run, number=1, repeat=3)) for name, run in runs.items()}
