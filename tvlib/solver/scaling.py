"""Guess each variable's natural size, so that the method need not care about units."""

import numpy as np

from tvlib.arrays import Array
from tvlib.solver.polyhedron import Polyhedron

ORDINARY = 100.0  # a guess within this factor of 1 is no evidence against 1
SMALL = 0.01


def scale_from_start(x: Array, linear: Polyhedron) -> Array:
    """From the start and the bounds; 0 where they say nothing."""
    scale = np.abs(x)
    if linear.bounded:
        width = linear.upper - linear.lower
        scale = np.where((scale == 0) & (width < 1e15), _damped(width), scale)
    scale[(SMALL <= scale) & (scale < 1)] = 1.0
    return np.minimum(scale, linear.upper - linear.lower) if linear.bounded else scale


def _damped(guess: Array) -> Array:
    return np.where((1 / ORDINARY < guess) & (guess < ORDINARY), 1.0, guess)


def scale_from_slopes(scale: Array, values: Array, slopes: Array, linear: Polyhedron) -> Array:
    """Fill in the sizes that are unknown, or so small that no function feels them.

    Such a variable gets the change that would matter to a typical function that uses it.
    """
    if scale.min() >= 1:
        return scale
    slopes = np.abs(np.concatenate([slopes, linear.A, linear.E])[:200])
    values = np.abs(np.concatenate([values, linear.b, linear.e])[:200])
    sizes = np.maximum(values, (slopes * scale).max(axis=1, initial=0.0))
    used = (slopes > 0) & (slopes < np.inf) & (sizes > 0)[:, None]
    changes = np.sort(np.where(used, sizes[:, None] / slopes, np.inf), axis=0)
    if not len(changes):
        return usable(scale)
    median = changes[(used.sum(axis=0) - 1) // 2, np.arange(len(scale))]
    guess = _damped(np.where(median < 1e15, median, 1.0))
    unfelt = (scale < 1) & (scale < 1e-4 * changes[0])
    guess = np.where(scale == 0, guess, np.minimum(guess, 1.0))
    guess = np.minimum(guess, np.where(linear.free, linear.upper - linear.lower, 1.0))
    return np.where(unfelt & ((scale == 0) | used.any(axis=0)), np.maximum(guess, scale), scale)


def usable(scale: Array) -> Array:
    return np.where(scale > 0, scale, 1.0)
