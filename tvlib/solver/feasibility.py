"""The search for a first feasible point. It never calls the objective.

Newton steps come first, since they end near the start. Where they fail, the solver itself
minimises the largest violation. Where that has a local minimum, a saddle or no slope, both start
again from seeded random points, further and further away.
"""

from contextlib import suppress

import numpy as np

from tvlib.arrays import EPS, Array
from tvlib.solver.calls import Objective
from tvlib.solver.descent import Descent
from tvlib.solver.differences import Stencil
from tvlib.solver.forms import Block
from tvlib.solver.options import Options
from tvlib.solver.points import Point
from tvlib.solver.polyhedron import restricted
from tvlib.solver.projection import Projector, row_norms
from tvlib.solver.region import Region
from tvlib.solver.scaling import scale_from_slopes, usable
from tvlib.solver.status import Exit, Finished

RESTARTS = 24
NEWTON_STEPS = 60
INSET = 0.1  # how far inside a Newton step aims, as a share of the violation


class _Found(Exception):
    """Ends the search from wherever a feasible point is met."""


class _Levelled(Exception):
    """The largest violation has stopped falling."""


class FeasibilitySearch:
    """`nearest` is the least infeasible point so far."""

    def __init__(self, region: Region, x: Array) -> None:
        self.region, self.nearest, self.least = region, x, np.inf

    def violation(self) -> float:
        """At `nearest`. If the polyhedron is empty, the nonlinear rows were never reached."""
        if self.least < np.inf:
            return float(self.least)
        linear, x = self.region.linear, self.nearest
        excess = np.append(-linear.slack(x), np.abs(linear.E @ x - linear.e)).max(initial=0.0)
        return float(excess) or np.nan

    def run(self, scale: Array) -> Array:
        region, linear, x = self.region, self.region.linear, self.nearest
        self.scale = scale_from_slopes(scale, np.empty(0), np.empty((0, x.size)), linear)
        start = region.place(x, self.scale)
        if start is None and (start := region.place(x, np.ones(x.size))) is None:
            raise Finished(Exit.INFEASIBLE)
        self.nearest = start
        with suppress(_Found):
            values = self._values(start)
            jacobian = self._jacobian(start)
            self.scale = np.maximum(
                scale_from_slopes(scale, values, jacobian, linear, region.differenced),
                np.abs(start),
            )
            self._descend(start)
            rng = np.random.default_rng(0)
            for restart in range(RESTARTS):
                if (y := self._random_point(start, restart, rng)) is not None:
                    self._descend(y)
            raise Finished(Exit.INFEASIBLE)
        return self.nearest

    def _size(self, x: Array) -> Array:
        return np.maximum(self.scale, np.abs(x))

    def _values(self, x: Array) -> Array:
        values = self.region.values(x)
        worst = values.max(initial=0.0) if np.isfinite(values).all() else np.inf
        if worst < self.least:
            self.nearest, self.least = x, worst
        if worst == 0:
            raise _Found
        return values

    def _jacobian(self, x: Array) -> Array:
        jacobian = self.region.jacobian(x, self.region.values(x), self._size(x), Stencil())
        return np.nan_to_num(jacobian, posinf=0, neginf=0)

    def _random_point(self, start: Array, restart: int, rng: np.random.Generator) -> Array | None:
        """In turn near the best point, near the start, and between the start and the origin."""
        linear = self.region.linear
        size = self._size(start).clip(restart % 2)  # a tiny start need not mean tiny units
        radius = 10.0 ** (-2 + 5 * restart / RESTARTS) * size
        centre = (self.nearest, start, 0 * start)[restart % 3].clip(linear.lower, linear.upper)
        if restart % 3 == 2:
            radius = size * 10.0 ** rng.uniform(-1.5, 0, start.size)
            width = linear.upper - linear.lower
            radius = np.where((width < 1e15) & (restart % 2 == 1), width, radius)
        low, high = (
            np.maximum(centre - radius, linear.lower),
            np.minimum(centre + radius, linear.upper),
        )
        return self.region.place(rng.uniform(low, high), self.scale)

    def _descend(self, x: Array) -> None:
        if np.isfinite(self._values(x)).all() and self.region.linear.basis(self.scale).size:
            for _ in range(4):
                x = self._newton(x)
                x, share_left = self._minimax(x)
                if share_left > 0.5:
                    break

    def _linearise(self, x: Array, values: Array) -> tuple[Array, Array, Array, Array]:
        """The basis, the rows in it, units that turn values into distances, and their noise."""
        linear, size = self.region.linear, self._size(x)
        jacobian = self._jacobian(x)
        basis = linear.basis(size)
        rows = restricted(np.concatenate([jacobian, linear.rows]), basis)
        units = usable(np.maximum(row_norms(rows[: len(values)]), 1e-3 * np.abs(values)))
        return basis, rows, units, 2 * EPS * (np.abs(jacobian) @ np.abs(x))

    def _newton(self, x: Array) -> Array:
        """Steps to the nearest point just inside the linearised constraints, while they help."""
        values, longest = self._values(x), 1.0
        for _ in range(NEWTON_STEPS):
            basis, rows, units, noise = self._linearise(x, values)
            worst = float((values / units).max())
            nearest, depth = Projector(rows), min(worst, 1) * worst * units
            slack = self.region.linear.slack(x).clip(0)
            for inset in INSET * depth + 4 * noise, 1e-3 * depth + noise, 0.0:
                found = nearest(np.zeros(rows.shape[1]), np.append(-values - inset, slack))
                if found and found[0].any() and np.abs(found[0]).max() < 30 * max(worst, 0.01):
                    break
            else:
                return x
            reach = np.abs(found[0]).max()
            for t in min(1.0, longest / reach) * np.array([1, 0.4]):
                y = self.region.place(x + t * basis @ found[0], self._size(x))
                if (
                    y is not None
                    and ((following := self._values(y)) / units).max() < (1 - 0.2 * t) * worst
                ):
                    break
            else:
                return x
            x, values, longest = y, following, max(longest, 4 * t * reach)
        return x

    def _minimax(self, x: Array) -> tuple[Array, float]:
        """min level subject to values / units <= level, from level 1. Returns x and the level."""
        region, linear = self.region, self.region.linear
        values = self._values(x)
        units = self._linearise(x, values)[2]
        worst = (values / units).max()
        if not 0 < worst < np.inf:
            return x, 1.0
        units = units * worst

        def excess(y: Array) -> Array:
            placed = region.place(y[:-1], self._size(y[:-1])) if region.affine else y[:-1]
            return (
                np.full(len(units), np.nan)
                if placed is None
                else self._values(placed) / units - y[-1]
            )

        def slopes(y: Array) -> Array:
            return np.column_stack([self._jacobian(y[:-1]) / units[:, None], -np.ones(len(units))])

        start, none = np.append(x, 1.001), np.full(len(units), -np.inf)
        wide = [np.pad(matrix, ((0, 0), (0, 1))) for matrix in (linear.A, linear.E)]
        blocks = [
            Block("", none, np.zeros(len(units)), None, excess, slopes, excess(start)),
            Block("", np.full(len(linear.b), -np.inf), linear.b, wide[0]),
            Block("", linear.e, linear.e, wide[1]),
        ]
        lifted = Region(
            blocks,
            np.append(linear.lower, -INSET),
            np.append(linear.upper, np.inf),
            start,
            region.call,
        )
        level = Objective(lambda y: y[-1], lambda y: np.append(0 * x, 1.0), (), region.call, np.inf)
        size = np.append(self._size(x), 1.0)
        if not np.isfinite(lifted.values(start)).all():
            return x, 1.0
        levels: list[float] = []

        def stop_if_level(point: Point, _: int) -> None:
            levels.append(point.f)
            if len(levels) > 5 and levels[-6] - point.f < 1e-4 * point.f:
                raise _Levelled

        with suppress(_Levelled):
            Descent(level, lifted, Options(tol=1e-4, maxiter=60), start, size).run(stop_if_level)
        y = None if level.best_x is None else region.place(level.best_x[:-1], self._size(x))
        return (x, 1.0) if y is None else (y, level.best_f)
