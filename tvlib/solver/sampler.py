"""Derivatives at a point: the user's, or differences that are as careful as the run has asked."""

from dataclasses import replace
from enum import IntEnum

import numpy as np

from tvlib.arrays import EPS, Array
from tvlib.rows import Sides
from tvlib.solver.calls import Objective
from tvlib.solver.differences import BEND, FIRST_ORDER, SECOND_ORDER, Probes, Stencil, noise_levels
from tvlib.solver.options import Options
from tvlib.solver.projection import largest
from tvlib.solver.region import Point, Region
from tvlib.solver.restoration import Chart

# Iterates land on kinks, where a difference would mix two pieces. So it is taken this far aside,
# with a step too short to reach back. Both are shares of a variable's size.
ASIDE, KINK_STEP = 3e-7, 2e-9
ROUNDING = 1e3 * EPS  # the noise to fit smooth steps to; it gives about the usual second-order step
TRIES = 10  # at a random feasible point aside, which a kinked row may refuse
LINE = 1e-2  # in sizes, how far a line for measuring noise should run before it meets a row

Care = IntEnum("Care", "FIRST_ORDER SECOND_ORDER FITTED")


class Sampler:
    def __init__(self, objective: Objective, region: Region, options: Options) -> None:
        self.objective, self.region, self.options = objective, region, options
        self.given_step = options.eps is not None or options.finite_diff_rel_step is not None
        self.scale, self.origin = np.ones(region.rows.n), np.zeros(region.rows.n)
        self.care, self.rng = Care.FIRST_ORDER, np.random.default_rng(0)
        self.steps: dict[Sides | None, Array] = {}  # as fitted, by constraint; None is f's
        self.kinked = np.zeros(region.m + 1, bool)  # by row, and last the objective
        self.differenced = objective.differenced or bool(region.differenced)
        self.patched = False  # whether differences stand in for a gradient that is not finite

    @property
    def noisy(self) -> bool:
        return bool(self.objective.noise or self.region.noise.any())

    def size(self, x: Array) -> Array:
        """A variable's distance from its origin, which is 0 unless it is a date or the like."""
        return np.maximum(self.scale, np.abs(x - self.origin))

    def rows_at(self, x: Array, values: Array, aside: bool = False) -> Point | None:
        """The rows, linearised at any x within the bounds. None if anything is not finite."""
        region, start, parts = self.region, 0, [np.empty((0, x.size))]
        for sides in region.rows.functions:
            own, given = slice(start, start := start + len(sides.limit)), sides.given
            if given.jacobian:
                rows = sides.gradients(region.call(given.jacobian, x, given.args), x.size)
            if not (given.jacobian and largest(np.abs(rows).ravel()) < np.inf):  # as a norm at 0
                rows = self._jacobian(sides, own, x, values[own], aside)
            parts.append(rows)
        jacobian = parts[1] if len(parts) == 2 else np.concatenate(parts)
        return region.point(x, values, jacobian, self.size(x))

    def at(self, x: Array, f: float, values: Array, aside: bool = False) -> Point | None:
        """The rows and the objective, linearised at a feasible x."""
        if not abs(f) < np.inf or not (point := self.rows_at(x, values, aside)):
            return None
        point.f, objective = f, self.objective
        if not objective.differenced:
            point.gradient = objective.gradient(x)
        if objective.differenced or (self.patched and not np.isfinite(point.gradient).all()):
            point.gradient = self._gradient(point, aside or bool(self.kinked.any()))
        return point if largest(np.abs(point.gradient)) < np.inf else None

    def again(self, point: Point, retake: bool = True) -> Point:
        """The same point, with the present sizes and differences."""
        if retake and self.differenced and (fresh := self.at(point.x, point.f, point.values)):
            return fresh
        resized = self.region.point(point.x, point.values, point.jacobian, self.size(point.x))
        return replace(resized or point, f=point.f, gradient=point.gradient, probes=point.probes)

    def relax(self) -> None:
        self.care = Care.FITTED if self.noisy else Care.FIRST_ORDER

    def probes(self, point: Point, step: float = LINE) -> Probes:
        return Probes(Chart(self.region, point), step)

    def measure_rows(self, x: Array, values: Array) -> None:
        """Estimate the noise in each row, and from now on fit the steps to the noise."""
        region, line, self.care = self.region, self.line(x), Care.FITTED
        levels = noise_levels(lambda t: region.values(region.clip(x + t * line)), values)
        region.noise = levels[: region.m]

    def measured(self, point: Point, line: Array | None = None) -> Point:
        """The same point, after estimating the noise in every function; in f along a line."""
        self.measure_rows(point.x, point.values)
        probes = self.probes(self.rows_at(point.x, point.values) or point)
        step = probes.line(self.rng) if line is None else line

        def along(t: float) -> float:
            return np.nan if (y := probes.at(t * step)) is None else self.objective.value(y)

        if noise := float(noise_levels(along, np.array([point.f]))[0]):  # a miss erases nothing
            self.objective.noise = noise
            step = (BEND * noise / max(abs(point.f), 1)) ** 0.5
            self.steps[None] = np.full(point.x.size, min(max(step, SECOND_ORDER), LINE))
        return self.again(point)

    def line(self, x: Array) -> Array:
        """A random direction of about one size, away from any bound that is nearer than that."""
        ahead, behind = np.minimum([self.region.upper - x, x - self.region.lower], self.size(x))
        forward = self.rng.uniform(size=x.size) * (ahead**2 + behind**2) < ahead**2
        return self.rng.uniform(1, 3, x.size) / 3 * np.where(forward, ahead, -behind)

    def _stencil(self, owner: Sides | None, x: Array, here: Array, noise: Array) -> Stencil:
        size, options, first = self.size(x), self.options, self.care is Care.FIRST_ORDER
        steps = np.full(x.size, FIRST_ORDER if first else SECOND_ORDER)
        stencil = Stencil(x, here, size, steps, (1.0,) if first else (1.0, 0.5))
        if self.given_step:
            steps[:] = options.finite_diff_rel_step if options.eps is None else options.eps / size
        elif self.care is Care.FITTED:
            return stencil._replace(steps=self.steps.setdefault(owner, steps), noise=noise)
        return stencil

    def _jacobian(self, sides: Sides, own: slice, x: Array, here: Array, aside: bool) -> Array:
        region, noise = self.region, self.region.noise[own]

        def function(y: Array) -> Array:
            region.call.check_time()
            region.calls += sides is (region.differenced or [sides])[0]  # they share their probes
            return region.rows.values_of(sides, y)

        stencil = self._stencil(sides, x, here, np.where(noise > 0, noise, np.inf))
        if (aside or self.kinked[own].any()) and not (self.given_step or noise.any()):
            y = x + ASIDE * self.line(x)
            stencil = Stencil(y, function(y), stencil.size, np.full(x.size, KINK_STEP))
        elif stencil.noise is not None and not noise.any():  # fit to rounding, in a row's terms
            rough = Stencil(*stencil[:4]).jacobian(function, region.lower, region.upper)
            stencil = stencil._replace(noise=ROUNDING * (np.abs(here) + np.abs(rough) @ np.abs(x)))
        return stencil.jacobian(function, region.lower, region.upper)

    def _gradient(self, point: Point, aside: bool) -> Array:
        objective, noise = self.objective, self.objective.noise + ROUNDING * abs(point.f)
        stencil = self._stencil(None, point.x, np.array([point.f]), np.array([noise]))
        base = point
        if aside and not (self.given_step or objective.noise):
            probes = self.probes(point, ASIDE)
            if (y := probes.first(ASIDE * probes.line(self.rng) for _ in range(TRIES))) is not None:
                base, here = replace(point, x=y, values=self.region.values(y)), objective.value(y)
                stencil = Stencil(y, np.array([here]), point.size, np.full(y.size, KINK_STEP))
        point.probes = self.probes(base, largest(stencil.steps))
        return point.probes.gradient(objective.values, stencil)
