"""Feasible points along a step, bent to follow the boundary. Only the constraints are called."""

from typing import NamedTuple

import numpy as np

from tvlib.arrays import EPS, Array
from tvlib.solver.projection import largest, smallest
from tvlib.solver.region import Region
from tvlib.solver.subproblem import Subproblem

CORRECTIONS = 3  # for one step length
PUSH = 0.03  # the most that a correction overshoots inward, as a share of itself
FAR = 0.5  # the largest squared correction, as a share of the squared step


class Trial(NamedTuple):
    x: Array
    values: Array
    z: Array
    t: float


class Search:
    def __init__(self, region: Region, model: Subproblem, correct: bool) -> None:
        self.region, self.model, self.point = region, model, model.point
        self.corrections = CORRECTIONS if correct else 0
        self.retries = 20 if len(region.linear.e) else 0
        self.bend: Array | None = None  # the rows' departure from their tangents, over t^2

    def feasible(self, t: float) -> Trial | None:
        """A feasible point for step length t or less."""
        while t == 1 or t * self.model.length > EPS:
            found = self._attempt(t)
            if isinstance(found, Trial):
                return found
            t *= found
        return None

    def _attempt(self, t: float) -> Trial | float:
        """Aim at t z. While a row fails, allow for the curvature seen, and aim again.

        Returns a feasible trial, or else the factor by which t should shrink.
        """
        model, point, m = self.model, self.point, self.model.m
        z, shares, push = t * model.z, model.shares, min(PUSH, t * model.length)
        expected = None if self.bend is None else t * t * self.bend
        if expected is not None:
            z, shares = self._corrected(t, expected, push * np.abs(expected)) or (z, shares)
        worst = np.inf
        for attempt in range(self.corrections + 1):
            x = self._placed(z, shares if t == 1 else None)
            if x is None:
                break
            values = self.region.values(x)
            if not (smallest(values) > -np.inf and (top := largest(values)) < np.inf):
                self.bend = None
                return 0.25
            if top <= 0:
                return Trial(x, values, z, t)
            if (
                self.retries
                and largest(values - ~model.rows[:m].any(axis=1) * 8 * point.noise) <= 0
            ):
                self.retries -= 1  # only rounding broke a row that no step changes
                return 0.999
            if not self.corrections:
                break
            bend = values - point.values - model.rows[:m].dot(z)
            self.bend = bend / (t * t)
            # Returning to the boundary costs `loss` in f, so the best step is gain / (2 loss).
            gain, loss = -t * model.slope, float(model.multipliers[:m].dot(bend - point.noise))
            if 1.6 * loss > gain:
                return max(gain / (2 * loss), 0.1)
            excess = largest(values / model.nearest.lengths[:m])
            diverging = excess > 0.7 * worst and (values > 8 * point.noise).any()
            if attempt == self.corrections or diverging:
                break
            if attempt == 0 or expected is None:
                inset = push * np.abs(bend)
            else:  # allow for as much again as the last estimate missed by
                miss = np.abs(bend - expected)
                inset = np.minimum(miss, np.maximum(2 * values, push * miss))
            found = self._corrected(t, bend, inset + 2**attempt * point.noise)
            if found is None:
                break
            (z, shares), worst, expected = found, excess, bend
        return 0.5

    def _placed(self, z: Array, shares: Array | None) -> Array | None:
        model, linear, point = self.model, self.region.linear, self.point
        step = model.root.dot(z)
        if linear.bounded:  # rounding in the step must not lift a variable off its bound
            shares_of_size = np.abs(step / point.size)
            resting = (point.x == linear.lower) | (point.x == linear.upper)
            step[resting & (shares_of_size < 1e-13 * largest(shares_of_size))] = 0
        x = point.x + step
        if shares is not None and linear.bounded:  # land exactly on the bounds that were aimed at
            x = linear.snap(x, (shares * (model.room == point.slack))[model.m :])
        return self.region.place(x, self.point.size)

    def _corrected(self, t: float, bend: Array, inset: Array) -> tuple[Array, Array] | None:
        model = self.model
        for allowance in bend + inset, bend:  # a thin set has no room for the inset
            room = t * model.room
            room[: model.m] -= allowance
            if found := model.nearest(-t * model.cost, room):
                shift = found[0] - t * model.z
                near = shift.dot(shift) <= FAR * t * t * model.z.dot(model.z)
                if near and model.cost.dot(found[0]) < 0:
                    return found
        return None
