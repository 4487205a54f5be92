"""Derivatives for a Problem that was given none, from probes that keep its inequalities.

They serve `certify` and the paper's algorithms. `minimize` takes cheaper ones of its own.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import linprog

from tvlib.arrays import EPS, Array, shaped
from tvlib.rows import Rows

STEP = EPS ** (1 / 3)  # relative; it balances rounding against a second-order formula's error
STEP_ACROSS = 1e-8  # where probes must cross an equality, they barely leave it
STENCILS = {-1: -0.5, 1: 0.5}, {0: -1.5, 1: 2, 2: -0.5}, {0: 1.5, -1: -2, -2: 0.5}
SHORTENINGS = 4  # by tenths, before a direction counts as blocked
NEAR = 1e-3  # a row that a relative step of this length can reach shapes the way inwards


def curved_jacobian(rows: Rows, x: Array) -> Array:
    """The Jacobians that were given; for the others, differences within the bounds."""

    def allowed(y: Array) -> bool:
        return bool(((np.minimum(rows.lower, x) <= y) & (y <= np.maximum(rows.upper, x))).all())

    def differences(sides: Any) -> Array:
        columns = np.zeros((len(sides.limit), x.size))
        for j, step in _steps(rows, x, STEP):
            columns[:, j] = _change(partial(rows.values_of, sides), x, step, allowed) / step[j]
        return columns

    return rows.jacobian(x, differences)


def gradient(objective: Callable[[Array], Any], rows: Rows, x: Array) -> Array:
    """NaN where no feasible probe was found, and 0 for a variable that its bounds fix."""
    here = rows.all_values(x)
    ceiling = np.where(rows.equal, np.inf, np.maximum(here, 0))

    def value(y: Array) -> Array:
        return shaped("objective(x)", objective(y.copy()), ())

    def change(step: Array) -> Any:
        return _change(value, x, step, lambda y: bool((rows.all_values(y) <= ceiling).all()))

    length = STEP_ACROSS if rows.equal[rows.owner < len(rows.sides) - 1].any() else STEP
    found, inward = np.zeros(x.size), None
    for j, step in _steps(rows, x, length):
        found[j] = change(step) / step[j]
        if np.isnan(found[j]):  # at a corner, lean the step inwards and subtract the lean
            inward = length * _inward(rows, x, here) if inward is None else inward
            found[j] = (change(inward + step) - change(inward)) / step[j]
    return found


def _steps(rows: Rows, x: Array, length: float) -> Any:
    for j in np.flatnonzero(rows.lower < rows.upper):
        step = np.zeros(x.size)
        step[j] = (x[j] + length * max(abs(x[j]), 1)) - x[j]
        yield j, step


def _change(
    function: Callable[[Array], Array], x: Array, step: Array, allowed: Callable[[Array], bool]
) -> Any:
    """The derivative times `step`, by the first stencil whose probes are allowed and finite."""
    for share in 0.1 ** np.arange(SHORTENINGS):
        for stencil in STENCILS:
            probes = [x + k * share * step for k in stencil]
            if all(map(allowed, probes)):
                found = sum(w * function(y) for w, y in zip(stencil.values(), probes, strict=True))
                if np.isfinite(found).all():
                    return found / share
    return np.nan


def _inward(rows: Rows, x: Array, here: Array) -> Array:
    """A direction that lowers each nearby inequality by more than any one axis can raise it."""
    scale = np.maximum(np.abs(x), 1) * (rows.lower < rows.upper)
    normals = rows.all_gradients(curved_jacobian(rows, x)) * scale
    sizes = np.abs(normals).max(axis=1)
    near = ~rows.equal & (here > -NEAR * sizes) & (sizes > 0) & (sizes < np.inf)
    normals = normals[near] / sizes[near, None]
    both_ways = np.hstack([normals, -normals])  # the least 1-norm, with w as a difference
    found = linprog(np.ones(2 * x.size), both_ways, np.full(len(normals), -2.0))
    return scale * (found.x[: x.size] - found.x[x.size :] if found.success else 0)
