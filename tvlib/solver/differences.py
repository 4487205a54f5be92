"""Finite differences. The constraints are probed within the bounds; the objective only where
everything holds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from tvlib.arrays import EPS, Array
from tvlib.solver.projection import largest, row_norms
from tvlib.solver.restoration import Chart, restore

FIRST_ORDER, SECOND_ORDER = EPS ** (1 / 2), EPS ** (1 / 3)  # steps for a smooth function of size 1
LONGEST = 0.3  # of a variable's size
SHORTEST = 200 * EPS  # of |x|, so that rounding leaves a step its direction
# A fitted step has a second difference within WINDOW of BEND times the noise. The gradient's error
# then costs a small share of the noise. A nearly linear function needs only CHANGE times the noise.
BEND, WINDOW, CHANGE = 300, 8, 1e5
FITS = 8  # rounds, each of which may lengthen a step by WINDOW, or shorten it by WINDOW ** 3
SHRINKS = [*np.geomspace(1, 0.01, 30), 1e-3]  # many, since rounding alone can break a tight row
INDEPENDENT = 1e-6  # the least sine of the angle between a direction and the span of the others


class Stencil(NamedTuple):
    """A one-sided formula. That of second order also samples the step's midpoint."""

    steps: Array  # for each variable, over its size
    second_order: bool = False
    fitted: bool = False  # whether `steps` are adjusted, in place, to the noise


class Samples(NamedTuple):
    """A row for each direction: the linear part of the step and of the change, and the bend."""

    steps: Array
    changes: Array
    bends: Array


def sample(
    place: Callable[[int, float], list[Array] | None],
    evaluate: Callable[[list[Array]], Array],
    x: Array,
    here: Array,
    noise: Array,
    variables: np.ndarray,
    stencil: Stencil,
    size: Array,
) -> Samples:
    """Differences along directions, each of which mainly moves one of the `variables`.

    `place(i, length)` gives direction i's end and midpoint. Rows are NaN where it gives None.
    """
    count, order = len(variables), 1 + stencil.second_order
    found = Samples(*(np.full((count, k), np.nan) for k in (x.size, len(here), len(here))))
    floor = SHORTEST * np.abs(x / size)[variables]
    lengths = np.maximum(stencil.steps[variables], floor)
    pending, trend = np.arange(count), np.zeros(count)
    for _ in range(FITS):
        placed = {i: ends for i in pending.tolist() if (ends := place(i, lengths[i]))}
        if not placed:
            break
        rows, points = np.array(list(placed)), [y for ends in placed.values() for y in ends]
        steps = (np.array(points) - x).reshape(len(rows), order, -1)
        changes = (evaluate(points) - here).reshape(len(rows), order, -1)
        bends = np.abs(changes[:, 0] - 2 * changes[:, -1])
        steps, changes = (
            4 * a[:, 1] - a[:, 0] if order == 2 else a[:, 0] for a in (steps, changes)
        )
        level = noise + EPS * (np.abs(changes) + bends) + 1e-300
        bend, change = (bends / level).max(axis=1) / BEND, np.abs(changes / level).max(axis=1)
        # A step that left a plateau and met a wall says nothing of the slope here.
        kept = ~((trend[rows] > 0) & ~(bend < WINDOW**3))
        for part, new in zip(found, (steps, changes, bends), strict=True):
            part[rows[kept]] = new[kept]
        if not stencil.fitted:
            break
        stencil.steps[variables[rows[kept]]] = lengths[rows[kept]]
        factor = np.where(bend > 1, bend**-0.5, np.fmin(bend**-0.5, CHANGE / change).clip(1))
        wanted = lengths[rows] * np.nan_to_num(factor, nan=0).clip(WINDOW**-3, WINDOW)
        wanted = np.maximum(np.minimum(wanted, LONGEST), floor[rows])
        ratio = np.log(wanted / lengths[rows])
        again = kept & (np.abs(ratio) > np.log(WINDOW) / 2) & (ratio * trend[rows] >= 0)
        pending, trend[rows], lengths[rows] = rows[again], ratio, wanted
    return found


def jacobian_by_differences(
    function: Callable[[Array], Array],
    x: Array,
    here: Array,
    noise: Array,
    size: Array,
    bounds: tuple[Array, Array],
    stencil: Stencil,
) -> Array:
    lower, upper = bounds
    jacobian, free = np.zeros((len(here), x.size)), np.flatnonzero(lower < upper)

    def place(i: int, length: float) -> list[Array]:
        j, y = free[i], x.copy()
        ahead = min(x[j] + side * length * size[j], upper[j]) if side > 0 else x[j]
        behind = max(x[j] - length * size[j], lower[j])
        y[j] = ahead if 2 * (ahead - x[j]) >= x[j] - behind else behind
        return [y, (x + y) / 2] if stencil.second_order else [y]

    def evaluate(points: list[Array]) -> Array:
        return np.array([function(y) for y in points])

    for side in 1, -1:  # noqa: B007  (the second serves where the function is undefined ahead)
        steps, changes, _ = sample(place, evaluate, x, here, noise, free, stencil, size)
        jacobian[:, free] = changes.T / steps[np.arange(len(free)), free]
        if not len(free := free[~np.isfinite(jacobian[:, free]).all(axis=0)]):
            break
    return jacobian


class Probes:
    """Feasible points around a feasible point, in directions that span all that can be reached.

    At a corner, neither x + h e nor x - h e need be feasible. So one direction leaves each nearby
    row, and the others run along them all, where f may be smooth though it is steep across.
    """

    def __init__(self, chart: Chart, longest: float) -> None:
        self.chart, self.point, self.region = chart, chart.point, chart.region
        self.axes = chart.root / self.point.size[:, None]  # a row for each variable, in z
        nearest = chart.nearest
        room = np.maximum(-self.point.values, 0) / longest
        near = (room < 2 * nearest.lengths) & (nearest.lengths < np.inf)
        self.walls = nearest.normals[near]
        self.z = self._directions(room, near) if chart.root.size else np.empty((0, 0))
        self.limits = np.where((norms := row_norms(self.z)) < 0.5, norms * longest, np.inf)
        self.z /= norms[:, None]
        self.directions = self.z @ chart.root.T
        self.two_way = row_norms(self.z @ self.walls.T) < INDEPENDENT
        self.variables = np.abs(self.directions / self.point.size).argmax(axis=1)

    def at(self, step: Array) -> Array | None:
        """The feasible point at this step, or very near it."""
        point, region = self.point, self.region
        x = region.moved(point, point.x, step)
        values = region.values(x)
        if not region.holds(point, x, values) or len(region.curved_equalities):
            error = values[: region.m] - point.values[: region.m] - point.jacobian.dot(x - point.x)
            x, _, feasible, _ = restore(
                self.chart, x, values, error, largest(np.abs(step / point.size))
            )
            if not feasible:
                return None
        return x if (x != point.x).any() else None

    def line(self, rng: np.random.Generator, among: np.ndarray | slice = slice(None)) -> Array:
        """A random feasible direction, of about one size."""
        directions = self.directions[among]
        shares = rng.uniform(0.3, 1, len(directions))
        line = (
            np.where(self.two_way[among], rng.choice([-1, 1], len(shares)), 1) * shares @ directions
        )
        return line / (largest(np.abs(line / self.point.size)) or 1)

    def gradient(
        self, evaluate: Callable[[list[Array]], Array], noise: float, stencil: Stencil
    ) -> tuple[Array, Samples]:
        """NaN if a direction has no feasible, finite probe. Across an equality it is 0."""
        point = self.point

        def place(i: int, length: float) -> list[Array] | None:
            for shrink in SHRINKS:
                step = shrink * min(length, self.limits[i]) * self.directions[i]
                ends = [self.at(step), *([self.at(step / 2)] if stencil.second_order else [])]
                if all(end is not None for end in ends):
                    return ends  # type: ignore[return-value]
            return None

        here, level = np.array([point.f]), np.array([noise])
        found = sample(place, evaluate, point.x, here, level, self.variables, stencil, point.size)
        if not (len(self.z) and np.isfinite(found.changes).all()):
            return np.full(point.x.size, np.nan if len(self.z) else 0.0), found
        inverse = np.linalg.pinv(self.axes) if point.surface else self.axes.T
        steps = (found.steps / point.size) @ inverse.T
        lengths = row_norms(steps).clip(1e-300)
        slopes = np.linalg.lstsq(steps / lengths[:, None], found.changes[:, 0] / lengths)[0]
        return slopes @ inverse / point.size, found

    def _directions(self, slack: Array, near: np.ndarray) -> Array:
        nearest, axes, normals = self.chart.nearest, self.axes, self.walls
        room = (slack / nearest.lengths)[near]
        walls, span = _independent(normals / (1 + room[:, None]))
        along = axes - axes @ span @ span.T
        z = np.concatenate([-np.linalg.pinv(normals[walls]).T, along[_independent(along)[0]]])
        z = z / row_norms(z)[:, None]
        # Where more rows meet than there are directions, some of those are blocked. Bend them.
        blocked = (z @ normals.T > room + INDEPENDENT).any(axis=1)
        if not blocked.any():
            return z
        found = [nearest(sign * row, slack) for row in z[blocked] for sign in (1, -1)]
        bent, span = (
            np.array([0 * z[0], *(pair[0] for pair in found if pair)]),
            _independent(z[~blocked])[1],
        )
        return np.concatenate([z[~blocked], bent[_independent(bent - bent @ span @ span.T)[0]]])


def _independent(rows: Array) -> tuple[np.ndarray, Array]:
    """The indices of a largest independent set of these rows, and a basis of their span."""
    if not rows.size:
        return np.empty(0, int), np.empty((rows.shape[1], 0))
    span, triangle, order = qr(rows.T, mode="economic", pivoting=True, check_finite=False)
    rank = np.count_nonzero(np.abs(np.diag(triangle)) > INDEPENDENT)
    return order[:rank], span[:, :rank]
