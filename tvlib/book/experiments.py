"""Pieces that several notebooks' experiments share."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tvlib.arrays import Array
from tvlib.problem import Problem
from tvlib.run import Run, Status


def feasible_points(
    problem: Problem, low: ArrayLike, high: ArrayLike, count: int, rng: np.random.Generator
) -> list[Array]:
    """Uniform samples from the feasible part of a box."""
    corners = np.asarray(low, float), np.asarray(high, float)
    points: list[Array] = []
    for _ in range(20_000 * count):
        x = rng.uniform(*corners)
        if np.all(problem.constraints(x) <= 0):
            points.append(x)
        if len(points) == count:
            return points
    raise ValueError("too little of the box is feasible to sample it")


def for_scipy(problem: Problem) -> dict[str, Any]:
    """The problem as keyword arguments of scipy.optimize.minimize or tvlib.minimize.

    Two formulas that are each other's negatives become the equality that they hide.
    """
    from scipy.optimize import NonlinearConstraint

    rows = problem.formulas.constraints if problem.formulas else None
    lower = np.array([0 if -f in rows else -np.inf for f in rows]) if rows else -np.inf
    constraint = NonlinearConstraint(problem.constraints, lower, 0, problem.jacobian)
    constraints = [] if rows == () else [constraint]
    return {"fun": problem.objective, "jac": problem.gradient, "constraints": constraints}


def cut_short(runs: Iterable[Run], arrived: Iterable[Any]) -> str | None:
    """A reason for "not applicable", if every run that has not arrived was still under way.

    Such a run says nothing against a claim about limits. One that stopped elsewhere does.
    """
    late = [run for run, there in zip(runs, arrived, strict=True) if not there]
    if late and all(run.status is Status.ITERATION_LIMIT for run in late):
        return "Some runs were still under way at the iteration limit; raise iterations."
    return None
