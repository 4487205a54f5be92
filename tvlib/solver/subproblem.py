"""Subproblem (2.1) at a point, with weights that do not depend on how functions are scaled."""

from dataclasses import replace

import numpy as np

from tvlib.arrays import EPS, Array
from tvlib.solver.kinks import OBJECTIVE, Cuts
from tvlib.solver.projection import Projector, largest, row_norms
from tvlib.solver.restoration import Chart

V_UNIT = 3  # in multiples of f's pull. Less would shorten steps, and more would cost digits.


class Subproblem:
    """(2.1) with c0 = 1, in the coordinates z of d = root @ z. Equalities and linear rows have
    weight 0, so they hold as they are.

    `blend` is the point with each kinked function's gradients averaged by their multipliers, and
    `blur` is those multipliers times the cuts' errors.
    """

    def __init__(self, chart: Chart, tilt: float, guess: Array, cuts: Cuts | None) -> None:
        self.chart, self.region, self.point, self.cuts = chart, chart.region, chart.point, cuts
        self.root, self.cost = chart.root, chart.point.gradient.dot(chart.root)
        self.blend, self.blur, self.room = chart.point, 0.0, np.maximum(-chart.point.values, 0)
        curved = self.room[: self.region.m]
        curved -= np.minimum(self.point.noise, curved)  # the margin that noise asks for
        self._with_cuts(cuts) if cuts else self._tilted(tilt, guess)
        self.step = self.root.dot(self.z)
        self.length = largest(np.abs(self.step / self.point.size))
        if surface := self.point.surface:
            left = self.blend.gradient + self.region.combined(self.blend.jacobian, self.multipliers)
            self.multipliers[self.region.equalities] = -left.dot(surface.lift)

    def _tilted(self, tilt: float, guess: Array) -> None:
        """With ci = tilt * min(|grad fi| / |grad f0|, 1 / (ui * active rows)), for u = `guess`.

        The second term keeps u0 near 1, and so the objective's row active. Then v = cost @ z,
        which tilts row i by -ci * cost. If the guess was too poor for that, solve again with the
        new multipliers, and at last with no tilt.
        """
        m, rows = self.region.m, self.chart.rows
        guess = guess * ~self.region.equal if self.point.surface else guess
        active = guess > 0
        for share in tilt, tilt, 0.0:
            tilted, weights = rows, None
            if share and m:
                natural = row_norms(rows[:m]) / (self.cost.dot(self.cost) ** 0.5 or np.inf)
                cap = 1 / (np.abs(guess[:m]) * float(np.count_nonzero(guess[:m])))
                weights = share * np.fmin(natural, cap)
                tilted = rows.copy()
                tilted[:m] -= weights[:, None] * self.cost
            self.chart.nearest = Projector(tilted, active)
            found = self.chart.nearest(-self.cost, self.room)
            self.solved = found is not None
            self.z, self.shares = found or (np.zeros(len(self.cost)), np.zeros(len(self.room)))
            u0 = 1.0 if weights is None else 1 - float(weights.dot(self.shares[:m]))  # by (2.6)
            self.multipliers = guess = self.shares / max(u0, EPS)
            if weights is None or (self.solved and u0 > 0.5 * (1 - tilt)):
                break
        self.slope = float(self.cost.dot(self.z))

    def _with_cuts(self, cuts: Cuts) -> None:
        """With v as one more coordinate, since several rows bound it. No row is tilted."""
        point, count, m = self.point, len(self.room), self.region.m
        owners = np.concatenate([np.arange(count), [OBJECTIVE], cuts.owners])
        rows = np.vstack([self.chart.rows, self.cost, cuts.gradients @ self.root])
        room = np.concatenate([self.room, [0], np.append(self.room, 0)[cuts.owners] + cuts.errors])
        own = owners == OBJECTIVE
        unit = V_UNIT * largest(row_norms(rows[own])) or 1.0
        target = np.append(np.zeros(len(self.cost)), -unit)
        found = Projector(np.column_stack([rows, -unit * own]))(target, room)
        self.solved = found is not None
        z, shares = found or (0 * target, 1.0 * (np.arange(len(room)) == count))
        self.z, shares = z[:-1], shares / shares[own].sum()
        self.slope = largest(rows[own] @ self.z - room[own])
        self.cut_shares, self.blur = shares[count + 1 :], shares[count + 1 :] @ cuts.errors
        totals = np.bincount(owners % (count + 1), shares).astype(float)
        self.shares, self.multipliers = totals[:-1].copy(), totals[:-1]
        slopes = np.vstack([point.jacobian, point.gradient])
        weights = np.nan_to_num(self.cut_shares / totals[cuts.owners])
        np.add.at(slopes, cuts.owners, weights[:, None] * (cuts.gradients - slopes[cuts.owners]))
        self.blend = replace(point, jacobian=slopes[:m], gradient=slopes[m])
        self.chart = Chart(self.region, self.blend, self.root)

    def misses(self, x: Array, values: Array, f: float = np.nan) -> Array:
        """By how much the first m rows, and last f, lie above their highest cuts at x."""
        point, cuts, step, m = self.point, self.cuts, x - self.point.x, self.region.m
        change, actual = np.empty((2, m + 1))
        change[:m], change[m] = point.jacobian.dot(step), point.gradient.dot(step)
        actual[:m], actual[m] = values[:m] - point.values[:m], f - point.f
        if cuts:
            np.maximum.at(change, cuts.owners, cuts.gradients @ step - cuts.errors)
        return actual - change
