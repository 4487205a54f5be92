"""Derivatives of callables by differences, from points where the callable may be called."""

from collections.abc import Callable

import numpy as np
from numpy.linalg import lstsq, norm
from scipy.linalg import null_space
from scipy.optimize import nnls

from tvlib.arrays import EPS, Array
from tvlib.rows import Rows

STEP = EPS ** (1 / 3)  # relative; it balances rounding against a second-order formula's error
ROUGH_STEP = 1e-4  # for second derivatives, which only tell how far a stationary point is
SMALLEST_UNIT = 1e-12  # of a variable whose value, 0, tells nothing of its unit
ON_SURFACE = 1e-10  # an equality's residual at a probe, relative to its terms
CORRECTIONS = 8

Admit = Callable[[Array], Array | None]  # a point near the given one where a call is allowed


def in_bounds(rows: Rows, x: Array) -> Admit:
    lower, upper = np.minimum(rows.lower, x), np.maximum(rows.upper, x)
    return lambda y: np.clip(y, lower, upper)


def in_feasible_set(rows: Rows, x: Array, normals: Array) -> Admit:
    """Newton's method on the constraints alone, with their gradients at x."""
    sizes, equal = np.maximum(np.abs(x), 1), rows.equal
    normals = np.nan_to_num(normals, posinf=0.0, neginf=0.0)
    lengths = norm(normals * sizes, axis=1).clip(1e-300)
    unit = normals * sizes / lengths[:, None]
    across = np.linalg.pinv(unit[equal], 1e-9)
    along = null_space(unit[equal], 1e-9) if equal.any() else np.eye(x.size)

    def admit(y: Array) -> Array | None:
        for attempt in range(CORRECTIONS):
            y = np.clip(y, rows.lower, rows.upper)
            values, terms = rows.all_values(y), np.abs(normals) @ (np.abs(y) + np.abs(y - x))
            if np.all(np.where(equal, np.abs(values) <= ON_SURFACE * terms, values <= 0)):
                return y
            if not np.isfinite(values).all():
                return None
            margins = 8**attempt * EPS * terms * (values > 0) * ~equal  # against rounding
            distances = (values + margins) / lengths
            step = -across @ distances[equal]
            rest = _shortest(unit[~equal] @ along, -(distances + unit @ step)[~equal])
            if rest is None:
                return None
            y = y + sizes * (step + along @ rest)
        return None

    return admit


def _shortest(matrix: Array, limits: Array) -> Array | None:
    """The shortest z with matrix @ z <= limits, by Lawson and Hanson's reduction to NNLS."""
    size = -limits.min(initial=0.0)
    near = limits < 1e6 * size
    if not size:
        return np.zeros(matrix.shape[1])
    system = -np.vstack([matrix[near].T, limits[near] / size])
    target = np.eye(len(system))[-1]
    residual = system @ nnls(system, target, maxiter=30 * sum(system.shape))[0] - target
    return -size * residual[:-1] / residual[-1] if residual[-1] < -1e-12 else None


def derivative(
    function: Callable[[Array], Array], x: Array, here: Array, admit: Admit, rough: bool = False
) -> tuple[Array, int]:
    """The derivative, with x along its last axis, and the dimension that the probes spanned.

    Across the rest, such as the normals of equalities, it is arbitrary.
    """
    found = [
        pair for j in range(x.size) for pair in _along(function, x, here, admit, j, rough) if pair
    ]
    if not found:
        return np.zeros((*here.shape, x.size)), 0
    moves, changes = (np.array(part) for part in zip(*found, strict=True))
    units = np.abs(moves).max(axis=0)
    units[units == 0] = 1
    lengths = norm(moves / units, axis=1, keepdims=True)
    changes = np.nan_to_num(changes.reshape(len(moves), -1), posinf=0.0, neginf=0.0)
    slopes, _, rank, _ = lstsq(moves / units / lengths, changes / lengths, rcond=1e-3)
    return (slopes.T / units).reshape(*here.shape, x.size), int(rank)


def _along(
    function: Callable[[Array], Array], x: Array, here: Array, admit: Admit, j: int, rough: bool
) -> list[tuple[Array, Array] | None]:
    """Moves near axis j, each with the change that it makes to first order.

    A small x[j] may be a small unit, so the step shrinks towards it until the slope settles.
    """
    step, accuracy = (ROUGH_STEP, 1e-2) if rough else (STEP, 1e-7)
    axis, unit = np.eye(x.size)[j], max(abs(x[j]), 1)

    def probe(h: float) -> tuple[Array, Array] | None:
        far = admit(x + h * axis)
        if far is None or not (far - x)[j] / h > 1e-12:
            return None
        if rough:
            return far - x, function(far) - here
        if (middle := admit((x + far) / 2)) is None:
            return None
        change = 4 * (function(middle) - here) - (function(far) - here)
        return (4 * (middle - x) - (far - x), change) if np.isfinite(change).all() else None

    def settled(h: float, pair: tuple[Array, Array] | None) -> bool:
        if not (pair and (short := probe(h / 4))):
            return False
        error = np.abs(pair[1] - short[1] * pair[0][j] / short[0][j])
        return bool(np.all(error <= accuracy * np.abs(pair[1]) + 1e3 * EPS * np.abs(here)))

    while True:
        pairs = {step * unit: probe(step * unit)}
        forward = pairs[step * unit]
        if not forward or forward[0][j] < 0.99 * step * unit:  # a constraint is in the way
            pairs[-step * unit] = probe(-step * unit)
        h = max(pairs, key=lambda h: abs(pair[0][j]) if (pair := pairs[h]) else 0)
        least = max(abs(x[j]), SMALLEST_UNIT)
        if unit <= 10 * least or settled(h, pairs[h]):
            return list(pairs.values())
        unit = max(unit / 100, least)
