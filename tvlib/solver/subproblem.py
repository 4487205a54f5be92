"""Subproblem (2.1) at a point, with weights that do not depend on how functions are scaled."""

import numpy as np

from tvlib.arrays import EPS, Array
from tvlib.solver.points import Point
from tvlib.solver.polyhedron import Polyhedron, restricted
from tvlib.solver.projection import Projector, largest, row_norms

KEPT_OFF = 0.99  # the share of each row's slack that a step may use, if the boundary is unsafe


class Subproblem:
    """(2.1) with c0 = 1, in the variables z of d = root @ z.

    The objective's row is active, so v = cost @ z, which tilts row i by -ci * cost. Linear rows
    have weight 0, so they hold as they are.
    """

    def __init__(self, point: Point, linear: Polyhedron, root: Array, keep_off: bool) -> None:
        self.point, self.root, self.m = point, root, len(point.values)
        self.cost, self.rows = point.gradient.dot(root), point.jacobian.dot(root)
        self.pull = float(self.cost.dot(self.cost)) ** 0.5
        if len(linear.e):
            self.rows = restricted(np.concatenate([point.jacobian, linear.rows]), root)
        elif len(linear.limits):
            self.rows = np.concatenate([self.rows, linear.times(root)])
        self.room = point.slack * (KEPT_OFF if keep_off else 1.0)
        curved = self.room[: self.m]
        curved -= np.minimum(point.noise, curved)

    def solve(self, tilt: float, guess: Array) -> "Subproblem":
        """With ci = tilt * min(|grad fi| / |grad f0|, 1 / (ui * active rows)), for u = `guess`.

        The second term keeps u0 near 1, and so the objective's row active. If the guess was too
        poor for that, solve again with the new multipliers, and at last with no tilt.
        """
        m, active = self.m, guess > 0
        for share in tilt, tilt, 0.0:
            tilted, weights = self.rows, None
            if share and m:
                natural = row_norms(self.rows[:m]) / (self.pull or np.inf)
                weights = share * np.fmin(natural, 1 / (guess[:m] * np.count_nonzero(guess[:m])))
                tilted = self.rows.copy()
                tilted[:m] -= weights[:, None] * self.cost
            self.nearest = Projector(tilted, active)
            found = self.nearest(-self.cost, self.room)
            self.solved = found is not None
            self.z, self.shares = found or (np.zeros(len(self.cost)), np.zeros(len(self.room)))
            u0 = 1.0 if weights is None else 1 - float(weights.dot(self.shares[:m]))  # by (2.6)
            self.multipliers = guess = self.shares / max(u0, EPS)
            if weights is None or (self.solved and u0 > 0.5 * (1 - tilt)):
                break
        self.step = self.root.dot(self.z)
        self.slope = float(self.cost.dot(self.z))
        self.length = largest(np.abs(self.step / self.point.size))
        return self

    def wedged_normal(self) -> Array | None:
        """The normal of a row that nearly cancels others, as in a cusp; None if there is none."""
        lengths = self.nearest.lengths
        if self.solved:
            grip = self.multipliers * np.minimum(lengths, 1e300)
            if not largest(grip) > 500 * self.pull:
                return None
        else:  # suspect the nearest row
            grip = -np.where(lengths < np.inf, self.room / lengths, np.inf)
        if not largest(grip) > -np.inf:
            return None
        return self.nearest.normals[np.argmax(grip)]
