"""The one way back to the feasible set: for a first point, for a step and for a probe.

Only the constraints are called. Stepping along a surface and then returning to it is the idea of
Rosen's gradient projection and of the generalised reduced gradient method.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tvlib.arrays import Array
from tvlib.solver.projection import Projector, largest, usable
from tvlib.solver.region import ROUNDINGS, Point, Region

CORRECTIONS = 60  # at most; each only halves the distance to a double root
PROGRESS = 0.5  # of the violation, the most that one may leave; else a shorter step is cheaper
PUSH = 0.03  # of the error, the most that a first correction overshoots inward
PATIENCE = 4  # corrections that may only tighten, or that noise may spoil; its margin doubles
LAXER = 30  # times the slack that calls for a first correction, what calls for another
SECANT = 100  # times the noise, the least error that says something of the Jacobian


class Trial(NamedTuple):
    x: Array
    values: Array
    feasible: bool
    z: Array | float = 0.0  # the sum of the corrections, in the chart's coordinates


class Goal(NamedTuple):
    reach: float  # in sizes, the longest correction; more fails, or is cut short if `afar`
    linearise: Callable[[Array, Array], Point | None] | None = None  # else Broyden's update
    hold: Array | None = None  # multipliers: stay on the rows where they are positive,
    spare: float = np.inf  # unless their slack costs f less than this
    residual: float = 0.0  # of an equality's tolerance, what may stay beyond rounding
    afar: bool = False  # whether x is no step from a feasible point


class Chart:
    """The linearised rows in coordinates z, where the step root @ z is tangent to the equalities.

    Distance in z is the metric: H for a step, and the variables' sizes otherwise.
    """

    def __init__(self, region: Region, point: Point, root: Array | None = None) -> None:
        self.region, self.point = region, point
        self.root = region.tangent(point) if root is None else region.projected(point, root)
        self.rows = region.times(point.jacobian, self.root)
        if point.surface:
            self.rows[point.surface.constant] = 0

    @cached_property
    def nearest(self) -> Projector:
        return Projector(self.rows)

    def correction(self, room: Array, hold: Array) -> tuple[Array, Array] | None:
        """The shortest step that raises each inequality by at most its room, and each equality by
        just that; and its z."""
        region, point, across = self.region, self.point, 0.0
        if point.surface:
            across = point.surface.lift.dot(room[region.equalities])
            room = room - region.times(point.jacobian, across)
            # A row that restates an equality can be mended only within that one's tolerance.
            if (stuck := point.surface.constant & ~region.equal & (room < 0)).any():
                shares = np.where(stuck, room / region.lengths(point) ** 2, 0)
                across += region.combined(point.jacobian, shares) * point.size**2 * region.free
        found = self.nearest(hold.dot(self.rows), room)
        return found and (self.root.dot(found[0]) + across, found[0])


def restore(chart: Chart, x: Array, values: Array, error: Array, goal: Goal) -> Trial:
    """Correct x, whose first m `values` missed the chart's prediction by `error`, until it is
    feasible. If that stops working, returns the best point met."""
    region, point, m = chart.region, chart.point, chart.region.m
    curved, margin = region.curved_equalities, np.zeros(len(values))
    lengths = usable(region.lengths(point)) if point.surface else chart.nearest.lengths
    best, least, inset = Trial(x, values, False), np.inf, min(PUSH, goal.reach) * np.abs(error)
    z, hold = best.z, 0 * values if goal.hold is None else goal.hold
    inward = (region.equal | ~point.surface.constant)[:m] if point.surface else True  # or restated
    for attempt in range(CORRECTIONS):
        feasible, excess = region.holds(point, x, values), values
        spare = goal.spare * (LAXER if attempt else 1)
        tight = attempt >= PATIENCE or -values[:m].dot(hold[:m]) <= spare
        if feasible and tight and not len(curved):
            return Trial(x, values, True, z)
        if point.surface:
            excess = region.violations(values) - region.tolerance(point, x, goal.residual)
        distance = (beyond := np.maximum(excess, 0) / lengths).dot(beyond) ** 0.5
        falling = distance < (1 if goal.afar else PROGRESS) * least
        if feasible or (falling and not best.feasible):
            best, least = Trial(x, values, feasible, z), distance or np.inf
        unlucky = not (falling or attempt > PATIENCE or any(excess[:m] > ROUNDINGS * point.noise))
        if (feasible and tight and not (distance and falling)) or not (falling or unlucky):
            break
        if goal.linearise and (attempt or (len(curved) and not goal.afar)):
            if not (fresh := goal.linearise(x, values)):
                break
            chart, point = Chart(region, fresh, None if goal.afar else chart.root), fresh
        margin[:m] = 2 ** min(attempt, PATIENCE) * point.noise + inset * inward
        margin[curved] = 0
        if not (found := chart.correction(-values - margin, hold)):  # the set is too thin
            margin = np.append(margin[:m] - inset * inward, -region.tolerance(point, x)[m:] / 2)
            chart = Chart(region, point, chart.root)
            found = chart.correction(-values - margin * ~region.equal, hold)
        length = largest(np.abs(found[0] / point.size)) if found else np.nan
        if not (found and (length <= goal.reach or (goal.afar and length < np.inf))):
            break
        y = region.moved(point, x, found[0] * (goal.reach / length if length > goal.reach else 1))
        error = (following := region.values(y))[:m] - values[:m] - point.jacobian.dot(y - x)
        # Allow for as much again as this correction missed by.
        inset = np.minimum(np.abs(error), np.maximum(2 * following[:m], PUSH * np.abs(error)))
        if goal.afar:
            inset = PUSH / 3 * min(distance, 1) * following[:m].clip(0)
            goal = goal._replace(reach=max(goal.reach, 4 * min(length, goal.reach)))
        elif not goal.linearise and np.all(inward) and any(np.abs(error) > SECANT * point.noise):
            along = (y - x) / point.size**2
            jacobian = point.jacobian + np.outer(error, along / along.dot(y - x))
            point = region.point(y, following, jacobian, point.size) or point
            chart = Chart(region, point, chart.root)
        x, values, z = y, following, 0.0 if goal.afar else z + found[1]
    return best
