"""What values alone can tell: slopes, and the level of noise. The constraints are probed within
the bounds; the objective only where everything holds."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import qr

from tvlib.arrays import EPS, Array
from tvlib.solver.projection import UNDERFLOW, largest, row_norms
from tvlib.solver.restoration import Chart, Goal, restore

FIRST_ORDER, SECOND_ORDER = EPS ** (1 / 2), EPS ** (1 / 3)  # steps for a smooth function of size 1
LONGEST, SHORTEST = 0.3, 200 * EPS  # of a size; and of |x|, lest rounding turn the step
# A fitted step has a second difference within WINDOW of BEND times the noise. The gradient's error
# then costs a small share of the noise. A nearly linear function needs only CHANGE times the noise.
BEND, WINDOW, CHANGE = 300, 8, 1e5
FITS = 8  # rounds, each of which may lengthen a step by WINDOW, or shorten it by WINDOW ** 3
SHRINKS = [*np.geomspace(1, 0.01, 30), 1e-3]  # many, since rounding alone can break a tight row
INDEPENDENT = 1e-6  # the least sine of the angle between a direction and the span of the others
PLACES = np.sqrt([2, 5, 17, 29, 47, 61, 97, 127]) / 127**0.5  # along a line: no ratio is rational
LENGTHS = 10.0 ** np.arange(-5, 1)  # of the line, in units of the variables' sizes
DEGREE = 3  # of the fit, which leaves four values to show the noise
AGREEMENT = 4  # two estimates of one level differ by less than this; a kink's differ by about 10
OF_VALUE, OF_SLOPE = 30 * EPS, 1e-12  # a residual that double precision explains

_RESIDUAL = np.linalg.svd(np.vander(PLACES, DEGREE + 1))[0][:, DEGREE + 1 :].T
_DIFFERENCES = np.eye(len(PLACES))  # divided, of the order that the fit leaves out
for _k in range(1, DEGREE + 2):
    _DIFFERENCES = np.diff(_DIFFERENCES, axis=0) / (PLACES[_k:] - PLACES[:-_k])[:, None]


class Stencil(NamedTuple):
    """One-sided differences at x, where the functions' values are `here`."""

    x: Array
    here: Array
    size: Array
    steps: Array  # for each variable, over its size
    shares: tuple[float, ...] = (1.0,)  # of a step; second order also samples its midpoint
    noise: Array | None = None  # if given, `steps` are fitted to it, in place

    def sample(self, place: Any, evaluate: Any, variables: np.ndarray) -> list[Array]:
        """For each direction: the linear part of the step, that of the change, and the bend.

        Direction i mainly moves variables[i]. `place(i, length)` gives its probes, or None.
        """
        x, here, count = self.x, self.here, len(variables)
        found = [np.full((count, k), np.nan) for k in (x.size, len(here), len(here))]
        floor = SHORTEST * np.abs(x / self.size)[variables]
        lengths, trend = np.maximum(self.steps[variables], floor), np.zeros(count)
        pending, weights = np.arange(count), [1.0] if len(self.shares) == 1 else [-1.0, 4.0]
        for _ in range(FITS):
            if not (placed := {i: ends for i in pending if (ends := place(i, lengths[i]))}):
                break
            rows, points = np.array(list(placed)), [y for ends in placed.values() for y in ends]
            steps = weights @ (np.array(points) - x).reshape(len(rows), len(weights), -1)
            table = (np.c_[evaluate(points)] - here).reshape(len(rows), len(weights), -1)
            changes, bends = weights @ table, np.abs(table[:, 0] - 2 * table[:, -1])
            level = OF_SLOPE * np.abs(changes) / lengths[rows, None] + EPS * bends
            level += 0 if self.noise is None else self.noise
            bend, change = (np.abs(a / level.clip(UNDERFLOW)).max(axis=1) for a in (bends, changes))
            found[0][rows], found[1][rows], found[2][rows] = steps, changes, bends
            if self.noise is None:
                break
            self.steps[variables[rows]] = lengths[rows]
            factor = np.fmin(np.sqrt(BEND / bend), (CHANGE / change).clip(1))
            wanted = lengths[rows] * np.nan_to_num(factor).clip(WINDOW**-3, WINDOW)
            wanted = np.maximum(np.minimum(wanted, LONGEST), floor[rows])
            ratio = np.log(wanted / lengths[rows])
            again = (np.abs(ratio) > np.log(WINDOW) / 2) & (ratio * trend[rows] >= 0)
            pending, trend[rows], lengths[rows] = rows[again], ratio, wanted
        return found

    def jacobian(self, function: Callable[[Array], Array], lower: Array, upper: Array) -> Array:
        x, jacobian = self.x, np.zeros((len(self.here), self.x.size))
        free = np.flatnonzero(lower < upper)

        def place(i: int, length: float) -> list[Array]:
            j, y = free[i], x.copy()
            ahead = min(x[j] + forward * length * self.size[j], upper[j])
            behind = max(x[j] - length * self.size[j], lower[j])
            y[j] = ahead if 2 * (ahead - x[j]) >= x[j] - behind else behind
            return [y, (x + y) / 2] if len(self.shares) > 1 else [y]

        for forward in True, False:  # noqa: B007  (backward where the function is undefined ahead)
            steps, changes, _ = self.sample(place, lambda ys: np.array([*map(function, ys)]), free)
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
        self.axes, nearest = chart.root / self.point.size[:, None], chart.nearest
        slack = np.maximum(-self.point.values, 0) / longest
        near = (slack < 2 * nearest.lengths) & (nearest.lengths < np.inf)
        normals, room = nearest.normals[near], (slack / nearest.lengths)[near]
        walls, span = _independent(normals / (1 + room[:, None]))
        along = self.axes - self.axes @ span @ span.T
        z = np.concatenate([-np.linalg.pinv(normals[walls]).T, along[_independent(along)[0]]])
        z = z / row_norms(z)[:, None]
        # Where more rows meet than there are directions, some of those are blocked. Bend them.
        if (blocked := (z @ normals.T > room + INDEPENDENT).any(axis=1)).any():
            found = [nearest(sign * row, slack) for row in z[blocked] for sign in (1, -1)]
            bent = np.array([0 * z[0], *(pair[0] for pair in found if pair)])
            span = _independent(z := z[~blocked])[1]
            z = np.concatenate([z, bent[_independent(bent - bent @ span @ span.T)[0]]])
        self.directions = z / row_norms(z)[:, None] @ chart.root.T
        self.two_way = row_norms(z @ normals.T) < INDEPENDENT

    def at(self, step: Array) -> Array | None:
        """The feasible point at this step, or very near it."""
        point, region, m = self.point, self.region, self.region.m
        values = region.values(x := region.moved(point, point.x, step))
        if len(region.curved_equalities) or not region.holds(point, x, values):
            error = values[:m] - point.values[:m] - point.jacobian.dot(x - point.x)
            goal = Goal(largest(np.abs(step / point.size)))
            trial = restore(self.chart, x, values, error, goal)
            x = trial.x if trial.feasible else point.x
        return x if (x != point.x).any() else None

    def first(self, steps: Iterable[Array]) -> Array | None:
        return next((y for y in map(self.at, steps) if y is not None), None)

    def line(self, rng: np.random.Generator, among: Any = True) -> Array:
        """A random feasible direction, of about one size."""
        signs = np.where(self.two_way, rng.choice([-1, 1], len(self.two_way)), 1)
        line = (among * signs * rng.uniform(1, 3, len(signs))) @ self.directions
        return line / (largest(np.abs(line / self.point.size)) or 1)

    def gradient(self, evaluate: Callable[[list[Array]], Any], stencil: Stencil) -> Array:
        """NaN if a direction has no feasible, finite probe. Across an equality it is 0."""

        def place(i: int, length: float) -> Any:
            for shrink in SHRINKS:
                step = shrink * length * self.directions[i]
                ends = [self.at(share * step) for share in stencil.shares]
                if all(end is not None for end in ends):
                    return ends

        size = self.point.size
        variables = np.abs(self.directions / size).argmax(axis=1)
        self.steps, self.changes, self.bends = stencil.sample(place, evaluate, variables)
        if not (len(variables) and np.isfinite(self.changes).all()):
            return size * (np.nan if len(variables) else 0)
        inverse = np.linalg.pinv(self.axes) if self.point.surface else self.axes.T
        lengths = row_norms(steps := (self.steps / size) @ inverse.T).clip(UNDERFLOW)[:, None]
        return np.linalg.lstsq(steps / lengths, self.changes / lengths)[0][:, 0] @ inverse / size


def _independent(rows: Array) -> tuple[np.ndarray, Array]:
    """The indices of a largest independent set of these rows, and a basis of their span."""
    span, triangle, order = qr(rows.T, mode="economic", pivoting=True, check_finite=False)
    rank = np.count_nonzero(np.abs(np.diag(triangle)) > INDEPENDENT)
    return order[:rank], span[:, :rank]


def noise_levels(along: Callable[[float], Any], here: Array) -> Array:
    """The standard deviation of each function's noise, or 0 where it is smooth or constant.

    Moré and Wild (SIAM J. Sci. Comput. 33, 2011) read it from a table of differences. Here it is
    the residual of a polynomial fit at uneven spacing, which a rounded output cannot hit by chance.
    A kink also leaves a residual, but one that grows with the line, so two lengths must agree.
    """
    levels, last, unknown = np.zeros(len(here)), np.zeros(len(here)), np.ones(len(here), bool)
    for length in LENGTHS:
        if ((end := np.atleast_1d(along(length))) == here)[unknown].all():
            continue  # no evidence, until the line is long enough to change a value
        table = np.vstack([*(along(length * place) for place in PLACES[:-1]), end])
        level = np.sqrt(np.mean((_RESIDUAL @ (table - end)) ** 2, axis=0))
        rough = level > OF_VALUE * np.abs(end) + OF_SLOPE * np.ptp(table, axis=0) / length
        rough &= np.ptp(np.sign(_DIFFERENCES @ (table - end)), axis=0) == 2  # unlike a pole's
        agreed = unknown & rough & (level < AGREEMENT * last) & (last < AGREEMENT**2 * level)
        levels[agreed] = np.maximum(level, last)[agreed]
        unknown &= ~agreed & (rough | (np.diff(table, axis=0) == 0).any(axis=0))
        last = np.where(rough, level, 0)
        if not unknown.any():
            break
    return levels
