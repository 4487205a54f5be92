"""What a run has seen so far, and the judgements that rest on it."""

from collections import deque

import numpy as np

from tvlib.arrays import EPS, Array
from tvlib.solver.points import Point
from tvlib.solver.projection import largest


class Trail:
    def __init__(self, first: Point) -> None:
        self.first_f = self.f = first.f
        self.steepest, self.furthest = np.abs(first.gradient), np.abs(first.x)  # by variable
        self.loosest = first.values  # by row
        self.multipliers: deque[float] = deque(maxlen=9)  # the largest, over recent short steps
        self.idle = 0  # steps running that gained nothing

    def add(self, point: Point, length: float, multipliers: Array) -> None:
        gain, f = self.f - point.f, abs(self.f)
        rounding = max(4 * EPS * f, 1e-12 * min(f, self.first_f - self.f))
        self.idle = self.idle + 1 if gain <= rounding or self.negligible(length, gain) else 0
        if length < 1e-3 and len(multipliers):
            self.multipliers.append(largest(multipliers))
        else:
            self.multipliers.clear()
        self.f = point.f
        self.steepest = np.maximum(self.steepest, np.abs(point.gradient))
        self.furthest = np.maximum(self.furthest, np.abs(point.x))
        self.loosest = np.minimum(self.loosest, point.values)

    def span(self) -> float:
        return max(abs(self.f), self.first_f - self.f)

    def negligible(self, length: float, gain: float) -> bool:
        return length < 1e-11 and gain <= 1e-13 * self.span()

    def diverging(self) -> bool:
        """Whether the multipliers keep growing while x settles. At a KKT point they settle too."""
        u = self.multipliers
        return len(u) == 9 and u[8] > 2 * u[4] > 4 * u[0] > 0

    def trimmed(self, scale: Array) -> Array | None:
        """A smaller scale, if a guess has proved far too large."""
        ample = np.maximum(10 * self.furthest, self.span() / self.steepest)
        too_large = (ample > 0) & (scale > 100 * ample)
        return np.where(too_large, ample, scale) if too_large.any() else None
