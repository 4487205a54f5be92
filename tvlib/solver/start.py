"""From the user's start to the first iterate: a feasible point, and a size for each variable.

Newton steps come first, since they end near the start. Where they fail, Levenberg and Marquardt's
method lowers the squared violations. Where those have a local minimum, a saddle or no slope, both
start again from seeded random points, further and further away.
"""

import numpy as np

from tvlib.arrays import Array
from tvlib.solver.differences import SECOND_ORDER
from tvlib.solver.projection import Projector, largest, usable
from tvlib.solver.region import Point, Region
from tvlib.solver.restoration import Chart, Goal, restore
from tvlib.solver.sampler import Care, Sampler
from tvlib.solver.status import Exit, Finished

RESTARTS, REMEASURE = 28, 7
RADII = np.geomspace(1e-2, 1e3, RESTARTS)  # of the restarts, in sizes
ROUNDS, DAMPED_STEPS = 30, 8  # from one start: Newton's method, then this many damped steps
LEVEL = 1e-2  # a round that gains less than this share of the squared violation is the last
STEEPEST = 1e-3  # of its violation, the least slope that a row is credited with
FIRST_DAMPING, LEAST_DAMPING, MOST_DAMPING, FALL, RISE = 0.1, 1e-12, 1e8, 5, 10  # Marquardt's
WIDEST = 1e15  # a wider box stands for no bounds
IN_CONFLICT = 1e-4  # the least share of the largest force, or violation, that names a row
# A guess between these is no evidence against 1. Large ones also come from a nearly level start.
SMALL, LARGE = 1e-2, 1e4
TINY = 1e-6  # a start below this may be a rounding error, and say nothing of the units
VOTERS = 200  # the rows that are asked for a size; more would only take time
LEAST_SLOPE, LEAST_DIFFERENCE = 1e-15, 1e-7  # of a function's value; a smaller one is noise
DEPTHS = 1e-2, 1e-4, 1e-6, 1e-9, 0.1  # in sizes, how far inside to look when the boundary fails
RESIZINGS = 3


class Start:
    """`nearest` is the least infeasible point so far, and `least` its largest violation."""

    def __init__(self, sampler: Sampler, x: Array) -> None:
        self.sampler, self.region = sampler, sampler.region
        self.nearest, self.least = x, np.inf
        self.conflict: list[int] = []  # rows of the region
        self.damping, self.scale = FIRST_DAMPING, _scale_from_start(x, self.region)

    def first_iterate(self) -> Point:
        """A boundary may hide f's slope, as that of sqrt(x y): then it lies further inside."""
        sampler, objective, x = self.sampler, self.sampler.objective, self._feasible()
        sampler.scale, values, f = usable(self.scale), self.region.values(x), objective.value(x)
        point = sampler.at(x, f, values)
        if not (point and point.gradient.any()) and (rows := sampler.rows_at(x, values)):
            for depth in DEPTHS:
                probes = sampler.probes(rows, depth)
                if (y := probes.at(depth * ~probes.two_way @ probes.directions)) is not None:
                    there, sampler.patched = self.region.values(y), not point
                    value = objective.value(y)
                    if not value >= f > -np.inf and (lower := sampler.at(y, value, there)):
                        return self._sized(lower)
        if not (point := point or sampler.at(x, f, values)):
            cramped = np.isfinite(f) and objective.differenced and not objective.saw_nan
            raise Finished(Exit.NO_INTERIOR if cramped else Exit.NOT_FINITE)
        return self._sized(point)

    def _sized(self, point: Point) -> Point:
        """Learn the sizes from the first slopes, and retake differences whose steps they belie."""
        sampler, scale = self.sampler, self.scale
        for _ in range(RESIZINGS):
            guess = usable(scale) if sampler.noisy else _scale_from_slopes(scale, point, sampler)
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

    def _feasible(self) -> Array:
        """Never calls the objective."""
        region, sampler, start, scale = self.region, self.sampler, self.nearest, self.scale
        values, sampler.scale = region.values(start), usable(scale)
        inside = not len(region.equalities) and largest(values) <= 0 and np.isfinite(values).all()
        if not inside and (point := self._linearise(start, values)):
            sampler.scale = _scale_from_slopes(scale, point, sampler)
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
        region, self.damping = self.region, FIRST_DAMPING
        if not (point := self._linearise(x, region.values(x))):
            return None
        for _ in range(ROUNDS):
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
        return point.x if region.holds(point, point.x, point.values) else None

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
                point, steps = lower, steps - 1
                self.damping = max(self.damping / FALL, LEAST_DAMPING)
            else:
                self.damping *= RISE
        return point, forces

    def _explain(self) -> None:
        """At a minimum of the squared violations, the rows that push on x cannot hold together."""
        region, self.damping = self.region, FIRST_DAMPING
        if point := self._linearise(self.nearest, region.values(self.nearest)):
            point, u = self._least_squares(point, np.ones(len(region.equal)), ROUNDS * DAMPED_STEPS)
            excess, forces = np.abs(self._excess(point.values)), np.abs(u) * region.lengths(point)
            shares = np.fmax(forces / largest(forces), excess / largest(excess))
            self.conflict = list(np.flatnonzero(shares > IN_CONFLICT))


def _scale_from_start(x: Array, region: Region) -> Array:
    """From the start and the bounds; 0 where they say nothing."""
    scale, width = np.abs(x), np.where(region.free, region.upper - region.lower, 1.0)
    scale = np.where((scale == 0) & (width < SMALL), width, scale)
    return np.minimum(np.where(scale >= SMALL, np.maximum(scale, 1), scale), width)


def _scale_from_slopes(scale: Array, point: Point, sampler: Sampler) -> Array:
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
