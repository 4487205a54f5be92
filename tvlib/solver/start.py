"""The first iterate: a feasible point with usable slopes, and the sizes that those suggest."""

from collections.abc import Iterator

import numpy as np

from tvlib.arrays import Array
from tvlib.solver.region import Point
from tvlib.solver.sampler import Sampler
from tvlib.solver.scaling import LEAST_DIFFERENCE, ORDINARY, UNFELT, scale_from_slopes, usable
from tvlib.solver.status import Exit, Finished

DEPTHS = 1e-2, 1e-4, 1e-6, 1e-9, 0.1  # in sizes, how far inside to look when the boundary fails
TINY = 1e-6  # a start below this may be a rounding error, and say nothing of the units
RESIZINGS = 3


def first_point(sampler: Sampler, x: Array, scale: Array) -> tuple[Point, bool]:
    """The point, and whether something was not finite on the boundary."""
    objective, region = sampler.objective, sampler.region
    sampler.scale, f, values = usable(scale), objective.value(x), region.values(x)
    point = sampler.at(x, f, values)
    for _ in range(RESIZINGS):  # the whole feasible set may be smaller than a difference step
        if point is None and np.isfinite(f) and objective.differenced and not scale.all():
            sampler.scale = np.where(scale > 0, scale, UNFELT * sampler.scale)
            point = sampler.at(x, f, values)
    unsafe = point is None
    if point is None or not (point.gradient.any() or point.values.max(initial=-1) < 0):
        # The boundary may hide the slope, as it does that of sqrt(x y) at a corner.
        sampler.scale, inside = usable(scale), False
        for y, there in _further_inside(sampler, x, values):
            inside, value = True, objective.value(y)
            if not value >= f > -np.inf and (lower := sampler.at(y, value, there)):
                return _sized(sampler, lower, scale), unsafe
        if point is None and inside:
            sampler.patched = True
            point = sampler.at(x, f, values)
    if point is None:
        cramped = np.isfinite(f) and objective.differenced and not objective.saw_nan
        raise Finished(Exit.NO_INTERIOR if cramped else Exit.NOT_FINITE)
    return _sized(sampler, point, scale), unsafe


def _sized(sampler: Sampler, point: Point, scale: Array) -> Point:
    """Learn the sizes from the first slopes, and retake differences whose steps they belie."""
    region = sampler.region
    for _ in range(RESIZINGS):
        levels = np.concatenate([[point.f], point.values[: region.m]])
        slopes = np.concatenate([[point.gradient], point.jacobian])
        if sampler.differenced:
            felt = (np.abs(slopes) * scale > LEAST_DIFFERENCE * np.abs(levels)[:, None]).any(axis=0)
            scale = np.where(felt | (scale > TINY), scale, 0)
        guess = scale_from_slopes(scale, levels, slopes, region, sampler.differenced)
        before, point.size = point.size, np.maximum(guess, np.abs(point.x))
        if not sampler.differenced or np.abs(np.log(point.size / before)).max() < np.log(ORDINARY):
            break
        if (point.size < before / ORDINARY).any() and not sampler.fitted:
            point.size = before  # so steep a slope may be noise
            point = sampler.measured(point)
        else:
            sampler.scale, sampler.steps = guess, {}
            point = sampler.again(point)
    sampler.scale = guess
    if sampler.fitted and not sampler.noisy:
        sampler.second_order = sampler.fitted = False
    return sampler.resized(point)


def _further_inside(sampler: Sampler, x: Array, values: Array) -> Iterator[tuple[Array, Array]]:
    if point := sampler.rows_at(x, values):
        for depth in DEPTHS:
            probes = sampler.probes(point, depth)
            inward = probes.directions[~probes.two_way].sum(axis=0)
            if inward.any() and (y := probes.at(depth * inward)) is not None:
                yield y, sampler.region.values(y)
