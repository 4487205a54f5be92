"""The one way back to the feasible set: for a first point, for a step and for a probe.

Only the constraints are called. Stepping along a surface and then returning to it is the idea of
Rosen's gradient projection and of the generalised reduced gradient method.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tvlib.arrays import Array
from tvlib.solver.projection import Projector, largest
from tvlib.solver.region import ROUNDINGS, Point, Region

CORRECTIONS = 6  # from one linearisation; if more are needed, a shorter step is cheaper
NEWTON_CORRECTIONS = 50  # from new ones; each only halves the distance to a double root
PROGRESS = 0.8  # a correction must leave at most this share of the violation
PUSH = 0.03  # the most that a first correction overshoots inward, as a share of the error
# An equality's drift within its tolerance changes f, and must not pass for the step's own effect.
# So these bound it, as shares of the step's error: how far it may miss its aim, and move to 0.
DRIFT, SETTLING = 1e-3, 1e-2
SECANT = 100  # times the noise, the least error that says something of the Jacobian


class Trial(NamedTuple):
    x: Array
    values: Array
    feasible: bool
    z: Array | float = 0.0  # the sum of the corrections, in the chart's coordinates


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

    def correction(self, room: Array, hold: Array | None = None) -> tuple[Array, Array] | None:
        """The shortest step that raises each inequality by at most its room, and each equality by
        just that. Multipliers `hold` keep it on the rows where they are positive."""
        region, point, across = self.region, self.point, 0.0
        if point.surface:
            across = point.surface.lift.dot(room[region.equalities])
            room = room - region.times(point.jacobian, across)
            # A row that restates an equality can be mended only within that one's tolerance.
            if (stuck := point.surface.constant & ~region.equal & (room < 0)).any():
                shares = np.where(stuck, room / region.lengths(point.jacobian, point.size) ** 2, 0)
                across += region.combined(point.jacobian, shares) * point.size**2 * region.free
        nearest, target = self.nearest, np.zeros(self.root.shape[1])
        if hold is not None:
            nearest.active = hold > 0
            target = (hold * np.minimum(nearest.lengths, 1e300)).dot(nearest.normals)
        found = nearest(target, room)
        return found and (self.root.dot(found[0]) + across, found[0])


def restore(
    chart: Chart,
    x: Array,
    values: Array,
    error: Array,
    reach: float,
    linearise: Callable[[Array, Array], Point | None] | None = None,
    hold: Array | None = None,
    *,
    from_afar: bool = False,
) -> Trial:
    """Correct x until it is feasible, or return the best point met if that stops working.

    `error` is by how much the first m `values` missed the chart's prediction. A correction longer
    than `reach` ends the attempt, unless x comes `from_afar`: then it is cut to that length.
    Given `linearise`, this is Newton's method. Otherwise equalities get Broyden's update.
    """
    region, point, m, equal = chart.region, chart.point, chart.region.m, chart.region.equalities
    lengths = region.lengths(point.jacobian, point.size) if len(equal) else chart.nearest.lengths
    lengths = np.where(lengths > 0, lengths, np.inf)
    aim, drift = np.zeros(len(values)), np.zeros(len(values))
    if len(curved := region.curved_equalities) and not from_afar:
        level, slack = point.values[curved], SETTLING * np.abs(error[curved]) + point.noise[curved]
        band = region.tolerance(point, x)[curved] / 2
        aim[curved] = (level - level.clip(-slack, slack)).clip(-band, band)
        drift[curved] = DRIFT * np.abs(error[curved])
    inset = min(PUSH, reach) * np.abs(error)
    best, least = Trial(x, values, False), np.inf
    z = best.z
    for attempt in range(NEWTON_CORRECTIONS if linearise or len(curved) else CORRECTIONS + 1):
        excess = region.violations(values - aim)
        feasible = region.holds(point, x, values)
        if feasible and not len(curved):
            return Trial(x, values, True, z)
        if len(equal):
            excess = excess - np.maximum(drift, region.tolerance(point, x, exact=True))
        beyond = np.maximum(excess, 0) / lengths
        distance = float(beyond.dot(beyond)) ** 0.5
        falling = distance < (1 if from_afar else PROGRESS) * least
        if feasible or (falling and not best.feasible):
            best, least = Trial(x, values, feasible, z), distance
        unlucky = attempt <= CORRECTIONS and largest(excess[:m] - ROUNDINGS * point.noise) <= 0
        if feasible and not (falling and distance) or not (falling or unlucky):
            break
        if linearise and (attempt or not from_afar):
            if not (point := linearise(x, values)):  # type: ignore[assignment]
                break
            chart = Chart(region, point, None if from_afar else chart.root)
        margin = np.zeros(len(values))
        margin[:m] = inset + 2 ** min(attempt, CORRECTIONS) * point.noise
        margin[equal] = 0
        found = chart.correction(aim - values - margin, hold)
        if found is None:  # a thin set has no room for the margin
            margin[:m] -= inset
            margin[m:], margin[equal] = -region.tolerance(point, x)[m:] / 2, 0
            found = chart.correction(aim - values - margin, hold)
        if found is None or not (length := largest(np.abs(found[0] / point.size))) < np.inf:
            break
        step, z = found[0], 0.0 if from_afar else z + found[1]
        if length > reach:
            if not from_afar:
                break
            step, reach = step * (reach / length), 4 * reach
        y = region.moved(point, x, step)
        following = region.values(y)
        error = following[:m] - values[:m] - point.jacobian.dot(y - x)
        inset = np.minimum(np.abs(error), np.maximum(2 * following[:m], PUSH * np.abs(error)))
        if from_afar:
            inset = 3 * PUSH * min(distance, 1) * following[:m].clip(0)
        if (
            (len(curved) or attempt)
            and not linearise
            and largest(np.abs(error) - SECANT * point.noise) > 0
        ):
            along = (y - x) / point.size**2
            jacobian = point.jacobian + np.outer(error, along / along.dot(y - x))
            if not (point := region.point(y, following, jacobian, point.size)):  # type: ignore[assignment]
                break
            chart = Chart(region, point, chart.root)
        x, values = y, following
    return best
