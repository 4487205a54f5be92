"""Guess each variable's natural size, so that the method need not care about units."""

import numpy as np

from tvlib.arrays import Array
from tvlib.solver.region import Region

ORDINARY = 100.0  # a guess within this factor of 1 is no evidence against 1
UNFELT = 1e-4  # a size is too small if it is below this share of any change that matters
VOTERS = 200  # the rows that are asked; more would only take time
# A smaller slope, over the function's value, is noise: when exact, and when differenced.
LEAST_SLOPE, LEAST_DIFFERENCE = 1e-15, 1e-7


def scale_from_start(x: Array, region: Region) -> Array:
    """From the start and the bounds; 0 where they say nothing."""
    scale, width = np.abs(x), region.upper - region.lower
    if region.bounded:
        scale = np.where((scale == 0) & (width < 1 / ORDINARY), width, scale)
    scale[(scale >= 1 / ORDINARY) & (scale < 1)] = 1.0
    return np.where(region.free, np.minimum(scale, width), 1.0) if region.bounded else scale


def scale_from_slopes(
    scale: Array, values: Array, slopes: Array, region: Region, differenced: bool
) -> Array:
    """Fill in the sizes that are unknown, or so small that no function feels them.

    Such a variable gets the change that would matter to a typical function that uses it.
    """
    slopes = np.abs(np.concatenate([slopes, region.rows.matrix])[:VOTERS])
    values = np.abs(np.concatenate([values, region.rows.limits])[:VOTERS])
    if scale.min() >= 1 or not len(values):
        return usable(scale)
    sizes = np.maximum(values, (slopes * scale).max(axis=1))[:, None]
    used = (slopes > (LEAST_DIFFERENCE if differenced else LEAST_SLOPE) * sizes) & (sizes > 0)
    changes = np.sort(np.where(used, sizes / slopes, np.inf), axis=0)
    median = changes[(used.sum(axis=0) - 1) // 2, np.arange(len(scale))]
    guess = np.minimum(median, changes[0] / UNFELT)
    guess[(guess == np.inf) | ((guess > 1 / ORDINARY) & (guess < ORDINARY))] = 1.0
    guess = np.minimum(guess, np.where(scale == 0, region.upper - region.lower, 1.0))
    unfelt = (scale == 0) | ((scale < UNFELT * changes[0]) & used.any(axis=0))
    return np.where(
        unfelt, np.maximum(np.minimum(guess, region.upper - region.lower), scale), scale
    )


def usable(scale: Array) -> Array:
    return np.where(scale > 0, scale, 1.0)
