"""The first iterate, and a guess at each variable's size, so that units need not matter."""

from collections.abc import Iterator

import numpy as np

from tvlib.arrays import Array
from tvlib.solver.differences import SECOND_ORDER
from tvlib.solver.projection import usable
from tvlib.solver.region import Point, Region
from tvlib.solver.sampler import Care, Sampler
from tvlib.solver.status import Exit, Finished

# A guess between these is no evidence against 1. Large ones also come from a nearly level start.
SMALL, LARGE = 1e-2, 1e4
TINY = 1e-6  # a start below this may be a rounding error, and say nothing of the units
VOTERS = 200  # the rows that are asked for a size; more would only take time
LEAST_SLOPE, LEAST_DIFFERENCE = 1e-15, 1e-7  # of a function's value; a smaller one is noise
DEPTHS = 1e-2, 1e-4, 1e-6, 1e-9, 0.1  # in sizes, how far inside to look when the boundary fails
RESIZINGS = 3


def scale_from_start(x: Array, region: Region) -> Array:
    """From the start and the bounds; 0 where they say nothing."""
    scale, width = np.abs(x), np.where(region.free, region.upper - region.lower, 1.0)
    scale = np.where((scale == 0) & (width < SMALL), width, scale)
    return np.minimum(np.where(scale >= SMALL, np.maximum(scale, 1), scale), width)


def scale_from_slopes(scale: Array, point: Point, sampler: Sampler) -> Array:
    """Fill in the sizes that are unknown, or so small that no function feels them. Such a
    variable gets the change that would matter to a typical function that uses it."""
    region, least = sampler.region, LEAST_DIFFERENCE if sampler.differenced else LEAST_SLOPE
    if scale.min() >= 1:
        return scale
    own = 0 * point.x if np.isnan(point.f) else point.gradient
    slopes = np.abs(np.concatenate([[own], point.jacobian, region.rows.matrix])[:VOTERS])
    # If fitted steps found f straight at the present sizes, a value near 0 is mere chance.
    f = 0 if np.all(sampler.steps.get(None, 0) >= SECOND_ORDER) else point.f
    values = np.abs(np.concatenate([[f], point.values[: region.m], region.rows.limits]))[:VOTERS]
    if sampler.differenced:
        felt = (slopes * scale > least * values[:, None]).any(axis=0)
        scale = np.where(felt | (scale > TINY), scale, 0)
    sizes = np.maximum(values, (slopes * np.maximum(scale, np.abs(point.x))).max(axis=1))[:, None]
    used = (slopes > least * sizes) & (sizes > 0)
    changes = np.sort(np.where(used, sizes / slopes, np.inf), axis=0)
    median = changes[(used.sum(axis=0) - 1) // 2, np.arange(len(scale))]
    guess = np.minimum(median, LARGE * changes[0])
    doubtful = (guess < LARGE) | (scale > 0) | sampler.differenced
    guess[(guess == np.inf) | ((guess > SMALL) & doubtful)] = 1.0
    guess = np.maximum(np.minimum(guess, usable(region.upper - region.lower)), scale)
    return np.where((scale == 0) | ((scale < SMALL * changes[0]) & used.any(axis=0)), guess, scale)


def first_point(sampler: Sampler, x: Array, scale: Array) -> Point:
    """The point at a feasible x, or further inside if f has no usable slope there."""
    objective, values = sampler.objective, sampler.region.values(x)
    sampler.scale, f = usable(scale), objective.value(x)
    point = sampler.at(x, f, values)
    if not (point and point.gradient.any()):
        for y in _further_inside(sampler, x, values):  # a boundary may hide the slope: sqrt(x y)
            there, value, sampler.patched = sampler.region.values(y), objective.value(y), not point
            if not value >= f > -np.inf and (lower := sampler.at(y, value, there)):
                return _sized(sampler, lower, scale)
        point = point or sampler.at(x, f, values)
    if point is None:
        cramped = np.isfinite(f) and objective.differenced and not objective.saw_nan
        raise Finished(Exit.NO_INTERIOR if cramped else Exit.NOT_FINITE)
    return _sized(sampler, point, scale)


def _sized(sampler: Sampler, point: Point, scale: Array) -> Point:
    """Learn the sizes from the first slopes, and retake differences whose steps they belie."""
    for _ in range(RESIZINGS):
        guess = usable(scale) if sampler.noisy else scale_from_slopes(scale, point, sampler)
        if (guess == sampler.scale).all():
            break
        ratio = np.maximum(guess, np.abs(point.x)) / point.size
        if sampler.differenced and sampler.care < Care.FITTED and ratio.min() < SMALL:
            point = sampler.measured(point)  # so steep a slope may be noise
        else:
            sampler.scale, sampler.steps = guess, {}
            point = sampler.again(point, retake=ratio.min() < SMALL or ratio.max() > 1 / SMALL)
    sampler.relax()
    return point


def _further_inside(sampler: Sampler, x: Array, values: Array) -> Iterator[Array]:
    if point := sampler.rows_at(x, values):
        for depth in DEPTHS:
            probes = sampler.probes(point, depth)
            if (y := probes.at(depth * ~probes.two_way @ probes.directions)) is not None:
                yield y
