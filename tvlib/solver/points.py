"""Feasible points, with all that an iteration needs to know of them."""

from dataclasses import dataclass

import numpy as np

from tvlib.arrays import EPS, Array
from tvlib.solver.calls import Objective
from tvlib.solver.differences import FeasibleDifferences, Stencil
from tvlib.solver.polyhedron import restricted
from tvlib.solver.projection import Projector, largest, row_norms
from tvlib.solver.region import Region
from tvlib.solver.scaling import lost_in_rounding, scale_from_slopes, usable
from tvlib.solver.status import Exit, Finished

SECOND_ORDER_STEP = EPS ** (1 / 3)


@dataclass(slots=True)
class Point:
    x: Array
    f: float
    values: Array  # of the nonlinear rows
    gradient: Array
    jacobian: Array
    slack: Array  # of the nonlinear rows, then the linear ones
    noise: Array  # the rounding error to expect in `values`
    size: Array  # the unit of each variable here


class Sampler:
    """Adds derivatives to a point's values, and keeps what is known of the variables' scale."""

    def __init__(self, objective: Objective, region: Region, step: float | None) -> None:
        self.objective, self.region = objective, region
        self.given_step, self.stencil = step, Stencil(step) if step else Stencil()
        self.scale = np.ones(region.n)
        self.shortening = np.ones(region.n)  # of each variable's difference step
        self.differenced = not objective.jac or region.differenced
        self.patch_gradient = False  # by differences, wherever the given one is not finite
        self.keep_off = False  # the boundary, since a value there was not finite

    def first(self, x: Array, scale: Array) -> Point:
        """The point at a feasible x, or one further inside if f has no usable slope at x."""
        self.scale = usable(scale)
        usual = self.stencil
        if self.differenced and not scale.all():  # a slope of 0 must not pass for a small one
            self.stencil = Stencil(self.given_step or SECOND_ORDER_STEP, True)
        f = self.objective.value(x)
        point = self.at(x, f, self.region.values(x))
        for _ in range(3):  # the whole feasible set may be smaller than a difference step
            if point is None and np.isfinite(f) and not (self.objective.jac or scale.all()):
                self.scale = np.where(scale > 0, scale, 1e-4 * self.scale)
                point = self.at(x, f, self.region.values(x))
        if point is None or not point.gradient.any():  # the boundary may hide the slope
            self.scale, self.keep_off = usable(scale), point is None
            inside = self._further_inside(x)
            for y in inside:
                value = self.objective.value(y)
                if not value >= f > -np.inf and (lower := self.at(y, value, self.region.values(y))):
                    return self._rescaled(lower, scale, usual)
            if point is None and inside and np.isfinite(f):
                self.patch_gradient = self.differenced = True
                self.objective.value(x)  # again, for a gradient that comes with the value
                point = self.at(x, f, self.region.values(x))
        if point is None:
            cramped = np.isfinite(f) and not self.objective.jac and not self.objective.saw_nan
            raise Finished(Exit.NO_INTERIOR if cramped else Exit.NOT_FINITE)
        return self._rescaled(point, scale, usual)

    def _rescaled(self, point: Point, scale: Array, stencil: Stencil) -> Point:
        """Learn the scale from the first derivatives, and retake differences if it changes."""
        for _ in range(4):
            levels = np.concatenate([[point.f], point.values])
            slopes = np.concatenate([[point.gradient], point.jacobian])
            guess = scale_from_slopes(scale, levels, slopes, self.region.linear, self.differenced)
            if not self.differenced:
                break
            # A difference step may have been too short to feel, or too long to give a slope.
            lost, overshot = lost_in_rounding(scale, levels, slopes), guess < 1e-4 * self.scale
            if not (lost | overshot).any():
                break
            scale = np.where(lost, (1e4 * scale).clip(1e-8), scale)
            self.scale = np.where(lost, scale, np.where(overshot, 1e-4, 1) * self.scale)
            point = self.again(point)
        self.stencil = stencil
        return self.with_scale(point, guess)

    def at(self, x: Array, f: float, values: Array) -> Point | None:
        """None if anything is not finite. A given gradient is that of the last `f` computed."""
        if not abs(f) < np.inf:
            return None
        objective, region, magnitude = self.objective, self.region, np.abs(x)
        size = np.maximum(self.scale, magnitude)
        reach = size * self.shortening
        jacobian = region.jacobian(x, values, reach, self.stencil)
        noise = (2 * EPS) * (np.abs(jacobian).dot(magnitude) - values)
        if not largest(noise) < np.inf:
            return None
        if len(region.linear.e):  # a row that restates the equalities must not block a step
            jacobian = np.where(region.linear.holds_constant(jacobian)[:, None], 0.0, jacobian)
        gradient = objective.gradient(x) if objective.jac else None
        if gradient is None or (self.patch_gradient and not np.isfinite(gradient).all()):
            probes = FeasibleDifferences(objective, region, x, reach, self.stencil)
            gradient = probes.gradient(f, values, jacobian)
        if not largest(np.abs(gradient)) < np.inf:
            return None
        slack = -values
        if len(region.linear.limits):
            slack = np.concatenate([slack, np.maximum(region.linear.slack(x), 0)])
        return Point(x, f, values, gradient, jacobian, slack, noise, size)

    def refined(self, point: Point) -> Point | None:
        """The point with differences good enough for a verdict; None if it has them already.

        They must be of second order, and long enough to see a change in a rounded objective.
        """
        step, second_order = self.stencil
        if self.differenced and not second_order:
            self.stencil = Stencil(self.given_step or SECOND_ORDER_STEP, True)
        elif not (self.objective.jac or self.given_step or point.gradient.any()) and step < 1e-3:
            self.stencil = Stencil(30 * step, True)
        else:
            return None
        return self.again(point)

    def with_step(self, point: Point, step: float) -> Point:
        if self.given_step or not self.differenced:
            return point
        self.stencil = Stencil(step, True)
        return self.again(point)

    def with_scale(self, point: Point, scale: Array) -> Point:
        before, self.scale, point.size = point.size, scale, np.maximum(scale, np.abs(point.x))
        stale = self.differenced and np.abs(np.log10(point.size / before)).max() > 1
        return self.again(point) if stale else point

    def again(self, point: Point) -> Point:
        """The same point, with derivatives from the present stencil and scale."""
        if self.objective.jac is True:
            self.objective.value(point.x)
        return self.at(point.x, point.f, point.values) or point

    def _further_inside(self, x: Array) -> list[Array]:
        region, linear = self.region, self.region.linear
        size, values = np.maximum(self.scale, np.abs(x)), region.values(x)
        basis = linear.basis(size)
        jacobian = region.jacobian(x, values, size, self.stencil)
        rows = restricted(np.concatenate([jacobian, linear.rows]), basis)
        nearest, slack = Projector(rows), np.concatenate([-values, linear.slack(x)]).clip(0)
        found = []
        for depth in 1e-2, 1e-4, 1e-6, 1e-9, 0.1:
            move = nearest(np.zeros(basis.shape[1]), slack - depth * row_norms(rows))
            y = region.place(x + basis @ move[0], size) if move and move[0].any() else None
            if y is not None and (region.values(y) <= 0).all():
                found.append(y)
        return found
