"""The search for a first feasible point. It never calls the objective.

Newton steps come first, since they end near the start. Where they fail, Levenberg and Marquardt's
method lowers the squared violations. Where those have a local minimum, a saddle or no slope, both
start again from seeded random points, further and further away.
"""

import numpy as np

from tvlib.arrays import Array
from tvlib.solver.projection import Projector, largest, usable
from tvlib.solver.region import Point
from tvlib.solver.restoration import Chart, Goal, restore
from tvlib.solver.sampler import Sampler
from tvlib.solver.start import scale_from_slopes
from tvlib.solver.status import Exit, Finished

RESTARTS, REMEASURE = 28, 7
RADII = np.geomspace(1e-2, 1e3, RESTARTS)  # of the restarts, in sizes
ROUNDS, DAMPED_STEPS = 30, 8  # from one start: Newton's method, then this many damped steps
LEVEL = 1e-2  # a round that gains less than this share of the squared violation is the last
STEEPEST = 1e-3  # of its violation, the least slope that a row is credited with
FIRST_DAMPING, LEAST_DAMPING, MOST_DAMPING = 0.1, 1e-12, 1e8
WIDEST = 1e15  # a wider box stands for no bounds
IN_CONFLICT = 1e-4  # the least share of the largest force, or violation, that names a row


class FeasibilitySearch:
    """`nearest` is the least infeasible point so far, and `least` its largest violation."""

    def __init__(self, sampler: Sampler, x: Array) -> None:
        self.sampler, self.region = sampler, sampler.region
        self.nearest, self.least = x, np.inf
        self.conflict: list[int] = []  # rows of the region
        self.damping = FIRST_DAMPING

    def run(self, scale: Array) -> Array:
        region, sampler, start = self.region, self.sampler, self.nearest
        values, sampler.scale = region.values(start), usable(scale)
        inside = not len(region.equalities) and largest(values) <= 0 and np.isfinite(values).all()
        if not inside and (point := self._linearise(start, values)):
            sampler.scale = scale_from_slopes(scale, point, sampler)
        found = start if inside else self._descend(start)
        for restart in range(RESTARTS if region.m and found is None else 0):
            x = self._random_point(start, restart)
            if restart % REMEASURE == 0:  # noise, or differences of the wrong length, may be why
                x, sampler.scale = self.nearest, usable(scale)
                sampler.measure_rows(x, region.values(x))
            found = self._descend(x)
            sampler.relax()
            if found is not None:
                break
        if found is None:
            self._explain()
            raise Finished(Exit.INFEASIBLE)
        self.nearest, self.least = found, 0.0
        return found

    def _linearise(self, x: Array, values: Array) -> Point | None:
        worst = largest(self.region.violations(values))
        if worst < self.least:
            self.nearest, self.least = x, max(worst, np.finfo(float).tiny)
        return self.sampler.rows_at(x, values)

    def _random_point(self, start: Array, restart: int) -> Array:
        """In turn near the best point, near the start, and between the start and the origin."""
        region, rng, odd = self.region, self.sampler.rng, restart % 2
        size = self.sampler.size(start).clip(odd)  # a tiny start may mislead
        centre, radius = (self.nearest, start, 0 * start)[restart % 3], RADII[restart] * size
        if restart % 3 == 2:
            width, radius = region.upper - region.lower, size * 30 ** -rng.uniform(size=start.size)
            centre, radius = region.clip(centre), np.where(odd & (width < WIDEST), width, radius)
        return rng.uniform(region.clip(centre - radius), region.clip(centre + radius))

    def _descend(self, x: Array) -> Array | None:
        region, point = self.region, self._linearise(x, self.region.values(x))
        self.damping = FIRST_DAMPING
        for _ in range(ROUNDS):
            if point is None:
                break
            excess = self._excess(point.values)
            units = usable(np.maximum(region.lengths(point), STEEPEST * np.abs(excess)))
            error = excess[: region.m] * min(largest(np.abs(excess / units)), 1) / 3
            before, goal = self._merit(point.values, units), Goal(1.0, self._linearise, afar=True)
            trial = restore(Chart(region, point), point.x, point.values, error, goal)
            if trial.feasible:
                return trial.x
            if self._merit(trial.values, units) < before:
                point = self._linearise(trial.x, trial.values) or point
            point = self._least_squares(point, units, DAMPED_STEPS)[0]
            if not self._merit(point.values, units) < (1 - LEVEL) * before:
                break
        return point.x if point and region.holds(point, point.x, point.values) else None

    def _excess(self, values: Array) -> Array:
        return np.where(self.region.equal, values, np.maximum(values, 0))

    def _merit(self, values: Array, units: Array) -> float:
        return float(np.sum((self._excess(values) / units) ** 2))

    def _least_squares(self, point: Point, units: Array, steps: int) -> tuple[Point, Array]:
        """Damped Gauss-Newton steps within the bounds. Also returns each row's multiplier."""
        region, bounds = self.region, slice(self.region.first_bound, None)
        forces = self._excess(point.values) / units**2
        while steps and self.damping < MOST_DAMPING and region.free.any():
            axes, excess = np.diag(point.size)[:, region.free], self._excess(point.values) / units
            rows, counted = region.times(point.jacobian, axes), region.equal | (excess > 0)
            slopes, merit = rows[counted] / units[counted, None], excess @ excess
            squares, turn = np.linalg.eigh(slopes.T @ slopes)
            ridge = self.damping * merit + LEAST_DAMPING * largest(squares)
            root, room = turn / np.sqrt(squares.clip(0) + ridge), -point.values[bounds]
            found = Projector(rows[bounds] @ root)(-excess[counted] @ slopes @ root, room)
            if not (found and found[0].any()):
                forces[bounds] = found[1] if found else 0
                break
            x = region.moved(point, point.x, axes @ root @ found[0])
            forces = np.append((excess / units)[: bounds.start], found[1])
            values = region.values(x)
            if self._merit(values, units) < merit and (lower := self._linearise(x, values)):
                point, steps, self.damping = lower, steps - 1, max(self.damping / 5, LEAST_DAMPING)
            else:
                self.damping *= 10
        return point, forces

    def _explain(self) -> None:
        """At a minimum of the squared violations, the rows that push on x cannot hold together."""
        region, self.damping = self.region, FIRST_DAMPING
        if point := self._linearise(self.nearest, region.values(self.nearest)):
            point, u = self._least_squares(point, np.ones(len(region.equal)), ROUNDS * DAMPED_STEPS)
            excess, forces = np.abs(self._excess(point.values)), np.abs(u) * region.lengths(point)
            shares = np.fmax(forces / largest(forces), excess / largest(excess))
            self.conflict = list(np.flatnonzero(shares > IN_CONFLICT))
