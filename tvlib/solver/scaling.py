"""Guess each variable's natural size, so that the method need not care about units."""

import numpy as np

from tvlib.arrays import Array
from tvlib.solver.polyhedron import Polyhedron

ORDINARY = 100.0  # a guess within this factor of 1 is no evidence against 1
SMALL = 0.01  # a start between this and 1 is no evidence either


def scale_from_start(x: Array, linear: Polyhedron) -> Array:
    """From the start and the bounds; 0 where they say nothing."""
    scale = np.abs(x)
    if linear.bounded:
        width = linear.upper - linear.lower
        scale = np.where((scale == 0) & (width < 1 / ORDINARY), width, scale)
    scale[(scale >= SMALL) & (scale < 1)] = 1.0
    return np.minimum(scale, linear.upper - linear.lower) if linear.bounded else scale


def _damped(guess: Array) -> Array:
    return np.where((guess > 1 / ORDINARY) & (guess < ORDINARY), 1.0, guess)


def scale_from_slopes(
    scale: Array, values: Array, slopes: Array, linear: Polyhedron, differenced: bool = False
) -> Array:
    """Fill in the sizes that are unknown, or so small that no function feels them.

    Such a variable gets the change that would matter to a typical function that uses it.
    """
    if scale.min() >= 1:
        return scale
    if not (len(values) or len(linear.b) or len(linear.e)):
        return usable(scale)
    slopes = np.abs(np.concatenate([slopes, linear.A, linear.E])[:200])
    values = np.abs(np.concatenate([values, linear.b, linear.e])[:200])
    sizes = np.maximum(values, (slopes * scale).max(axis=1, initial=0.0))
    used = (slopes > 0) & (slopes < np.inf) & (sizes > 0)[:, None]
    used &= sizes[:, None] < (1e8 if differenced else 1e15) * slopes  # or the slope is noise
    changes = np.sort(np.where(used, sizes[:, None] / slopes, np.inf), axis=0)
    median = changes[(used.sum(axis=0) - 1) // 2, np.arange(len(scale))]
    median = np.minimum(median, 1e4 * changes[0])
    guess = _damped(np.where(median < np.inf, median, 1.0))
    unfelt = (scale < 1) & (scale < 1e-4 * changes[0])
    guess = np.where(scale == 0, guess, np.minimum(guess, 1.0))
    guess = np.minimum(guess, np.where(linear.free, linear.upper - linear.lower, 1.0))
    return np.where(unfelt & ((scale == 0) | used.any(axis=0)), np.maximum(guess, scale), scale)


def lost_in_rounding(scale: Array, values: Array, slopes: Array) -> np.ndarray:
    """The variables that start so near 0 that no function felt a difference step in them."""
    return (
        (scale > 0)
        & (scale < 1e-6)
        & (np.abs(slopes) * scale <= 1e-7 * np.abs(values)[:, None]).all(axis=0)
    )


def usable(scale: Array) -> Array:
    return np.where(scale > 0, scale, 1.0)
