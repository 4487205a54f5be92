"""Derivatives at a point: the user's, or differences that are as careful as the run has asked."""

from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from tvlib.arrays import EPS, Array
from tvlib.rows import Sides
from tvlib.solver.calls import Objective
from tvlib.solver.differences import (
    FIRST_ORDER,
    SECOND_ORDER,
    Probes,
    Samples,
    Stencil,
    jacobian_by_differences,
)
from tvlib.solver.noise import noise_levels
from tvlib.solver.options import Options
from tvlib.solver.projection import largest
from tvlib.solver.region import Point, Region
from tvlib.solver.restoration import Chart

# Iterates land on kinks, where a difference would mix two pieces. So it is taken this far aside,
# with a step too short to reach back. Both are shares of a variable's size.
ASIDE, KINK_STEP = 3e-7, 2e-9
LINE = 1e-2  # in sizes, how far a line for measuring noise should run before it meets a row
LINEAR_ACROSS = 1e-12  # of its terms, how far a probe may leave an equality that never curved


class Sampler:
    """Differences are of first order, then of second, then `fitted` to the measured noise."""

    def __init__(self, objective: Objective, region: Region, options: Options, n: int) -> None:
        self.objective, self.region, self.options = objective, region, options
        self.given_step = options.eps is not None or options.finite_diff_rel_step is not None
        self.scale, self.origin = np.ones(n), np.zeros(n)
        self.slopes = np.ones(region.m + 1)  # over a size, when the noise was measured
        self.second_order = self.fitted = False
        self.steps: dict[Sides | None, Array] = {}  # as fitted, by constraint; None is f's
        self.kinked = np.zeros(region.m + 1, bool)  # by row, and last the objective
        self.patched = False  # whether differences stand in for a gradient that is not finite
        self.last: tuple[Probes, Samples] | None = None  # behind the last differenced gradient
        self._rng: np.random.Generator | None = None

    @property
    def differenced(self) -> bool:
        return self.objective.differenced or self.region.differenced or self.patched

    @property
    def noisy(self) -> bool:
        return bool(self.objective.noise or self.region.noise.any())

    @property
    def rng(self) -> np.random.Generator:
        self._rng = self._rng or np.random.default_rng(0)  # made late, for it is slow to make
        return self._rng

    def size(self, x: Array) -> Array:
        """A variable's distance from its origin, which is 0 unless it is a date or the like."""
        return np.maximum(self.scale, np.abs(x - self.origin))

    def rows_at(self, x: Array, values: Array, aside: bool = False) -> Point | None:
        """The rows, linearised at any x within the bounds. None if anything is not finite."""
        region, size, start = self.region, self.size(x), 0
        parts, probes = [np.empty((0, x.size))], 0
        for sides in region.rows.functions:
            own, given = slice(start, start := start + len(sides.limit)), sides.given
            if given.jacobian:
                rows = sides.gradients(region.call(given.jacobian, x, given.args), x.size)
            if not (given.jacobian and largest(np.abs(rows).ravel()) < np.inf):  # as a norm at 0
                rows, calls = self._differences(sides, own, x, values[own], size, aside)
                probes = max(probes, calls)
            parts.append(rows)
        region.calls += probes
        return region.point(x, values, parts[1] if len(parts) == 2 else np.vstack(parts), size)

    def at(self, x: Array, f: float, values: Array, aside: bool = False) -> Point | None:
        """The rows and the objective, linearised at a feasible x."""
        if not abs(f) < np.inf or not (point := self.rows_at(x, values, aside)):
            return None
        point.f, objective = f, self.objective
        if not objective.differenced:
            point.gradient = objective.gradient(x)
        if objective.differenced or (self.patched and not np.isfinite(point.gradient).all()):
            point.gradient = self._gradient(point, aside or self.kinked[-1])
        return point if largest(np.abs(point.gradient)) < np.inf else None

    def again(self, point: Point) -> Point:
        """The same point, with the present sizes and differences."""
        return self.at(point.x, point.f, point.values) or point

    def resized(self, point: Point) -> Point:
        """The same point and derivatives, with the present sizes."""
        size = self.size(point.x)
        surface = point.surface and self.region.surface(point.jacobian, size)
        return replace(point, size=size, surface=surface)

    def probes(self, point: Point, step: float) -> Probes:
        return Probes(Chart(self.region, point), step)

    def noise(self, point: Point) -> float:
        """In the objective, with its rounding."""
        return self.objective.noise + 2 * EPS * abs(point.f)

    def measure_rows(self, x: Array, values: Array) -> None:
        """Estimate the noise in each row, and from now on fit the steps to it."""
        region, size = self.region, self.size(x)
        line = self._within_bounds(x, size)

        def along(distances: Array) -> Array | None:
            table = np.array([region.values(region.clip(x + t * line)) for t in distances])
            return table[:, : region.m] if np.isfinite(table).all() else None

        if region.m:
            region.noise = noise_levels(along, values[: region.m])
        self.second_order = self.fitted = True

    def measured(self, point: Point) -> Point:
        """The same point, after estimating the noise in every function."""
        self.measure_rows(point.x, point.values)
        probes = self.probes(self.rows_at(point.x, point.values) or point, LINE)
        self.objective.noise = self.noise_along(probes, probes.line(self.rng), point.f)
        point = self.again(point) if self.differenced or self.noisy else point
        self.slopes = np.abs(np.vstack([point.jacobian, point.gradient]) * point.size).max(axis=1)
        return point

    def noise_along(self, probes: Probes, line: Array, f: float) -> float:
        def along(distances: Array) -> Array | None:
            points = [y for t in distances if (y := probes.at(t * line)) is not None]
            if len(points) < len(distances):
                return None
            table = np.array(self.objective.values(points))
            return table[:, None] if np.isfinite(table).all() else None

        return float(noise_levels(along, np.array([f]))[0])

    def across(self, point: Point, first_jacobian: Array) -> bool:
        """Complete a differenced gradient across the equalities that are functions, by probes
        within their tolerance. Returns whether that worked."""
        region, rows, chart = self.region, self.region.curved_equalities, Chart(self.region, point)
        slopes, allowed = point.jacobian[rows], region.tolerance(point, point.x)[rows] / 2
        straight = (
            np.abs(slopes - first_jacobian[rows]) @ point.size < 1e-5 * np.abs(slopes) @ point.size
        )
        tight = LINEAR_ACROSS * np.abs(slopes) @ np.abs(point.x) + region.noise[rows]
        allowed = np.where(straight, np.minimum(allowed, tight), allowed)
        slack = np.where(region.equal, 0, np.maximum(-point.values, 0))
        slack[: region.m] -= 2 * point.noise * ~region.equal[: region.m]
        moves, changes = [], []
        for row, most in zip(rows, -np.copysign(allowed, point.values[rows]), strict=True):
            for share in 1, -0.5, 0.1:
                room = slack.copy()
                room[row] = share * most
                y = (
                    region.moved(point, point.x, found[0])
                    if (found := chart.correction(room))
                    else None
                )
                if y is not None and region.holds(point, y, region.values(y)):
                    moves.append(slopes @ (y - point.x) / allowed)
                    changes.append(
                        self.objective.value(y) - point.f - point.gradient @ (y - point.x)
                    )
                    break
        felt = allowed > LINEAR_ACROSS / 100 * np.abs(slopes) @ point.size
        if len(moves) < len(rows) or not (felt.all() and np.isfinite(changes).all()):
            return False
        shares = np.linalg.lstsq(np.array(moves), np.array(changes), rcond=1e-3)[0]
        point.gradient = point.gradient + shares / allowed @ slopes
        return True

    def _stencil(self, owner: Sides | None, size: Array) -> Stencil:
        if self.given_step:
            eps, relative = self.options.eps, self.options.finite_diff_rel_step
            steps = np.ones(len(size)) * (eps / size if relative is None else relative)
            return Stencil(steps, self.second_order)
        if self.fitted:
            return Stencil(
                self.steps.setdefault(owner, np.full(len(size), SECOND_ORDER)), True, True
            )
        step = SECOND_ORDER if self.second_order else FIRST_ORDER
        return Stencil(np.full(len(size), step), self.second_order)

    def _blur(self, noise: Array | float, slopes: Array) -> float:
        """By how much noise lengthens the steps beside a kink; 0 if it rules them out."""
        blur = np.nanmax(1e3 * noise / slopes / KINK_STEP, initial=1)
        return 0.0 if self.given_step or blur > 1e3 else blur

    def _within_bounds(self, x: Array, size: Array) -> Array:
        """A random direction of about one size, away from any bound that is nearer than that."""
        ahead, behind = (
            np.minimum(self.region.upper - x, size),
            np.minimum(x - self.region.lower, size),
        )
        forward = self.rng.uniform(size=x.size) * (ahead**2 + behind**2) < ahead**2
        return self.rng.uniform(0.3, 1, x.size) * np.where(forward, ahead, -behind)

    def _differences(
        self, sides: Sides, own: slice, x: Array, here: Array, size: Array, aside: bool
    ) -> tuple[Array, int]:
        """One constraint's Jacobian, and the calls that it took."""
        region, stencil, calls = self.region, self._stencil(sides, size), count()

        def function(y: Array) -> Array:
            region.call.check_time()
            next(calls)
            return region.rows.values_of(sides, y)

        noise = region.noise[own]
        if (aside or self.kinked[own].any()) and (blur := self._blur(noise, self.slopes[own])):
            x = region.clip(x + blur * ASIDE * self._within_bounds(x, size))
            here, stencil = function(x), Stencil(np.full(x.size, blur * KINK_STEP))
        differences = partial(jacobian_by_differences, function, x, here)
        bounds = region.lower, region.upper
        if noise.any():  # the noisy rows choose the steps
            noise = np.where(noise > 0, noise, np.inf)
        elif stencil.fitted:  # rounding, which grows with a row's terms
            rough = differences(noise, size, bounds, Stencil(stencil.steps))
            noise = 2 * EPS * (np.abs(here) + np.abs(rough) @ np.abs(x))
        return differences(noise, size, bounds, stencil), next(calls)

    def _gradient(self, point: Point, aside: bool) -> Array:
        region, objective, stencil = self.region, self.objective, self._stencil(None, point.size)
        if aside and (blur := self._blur(objective.noise, self.slopes[-1:])):
            stencil, probes = (
                Stencil(np.full(point.x.size, blur * KINK_STEP)),
                self.probes(point, blur * ASIDE),
            )
            if (y := probes.at(blur * ASIDE * probes.line(self.rng))) is not None:
                values, f = region.values(y), objective.value(y)
                point = Point(y, values, point.jacobian, point.size, point.noise, point.surface, f)
        probes = self.probes(point, largest(stencil.steps))
        gradient, samples = probes.gradient(
            lambda points: np.array(objective.values(points))[:, None], self.noise(point), stencil
        )
        self.last = probes, samples
        return gradient
