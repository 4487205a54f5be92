"""What a run has seen so far, and the judgements that rest on it."""

from collections import deque

import numpy as np

from tvlib.arrays import Array
from tvlib.solver.projection import largest
from tvlib.solver.region import Point

NO_GAIN, NO_LENGTH = 1e-13, 1e-11  # of f's span, and of the sizes: about 1e3 and 1e5 roundings
SETTLED = 1e-3  # in sizes, a step after which multipliers should hardly change


class Trail:
    def __init__(self, first: Point) -> None:
        self.first, self.f = first, first.f
        self.steepest, self.furthest = np.abs(first.gradient), 0 * first.x  # by variable
        self.loosest = first.values  # by row
        self.multipliers: deque[float] = deque(maxlen=9)  # the largest, over recent short steps
        self.idle = 0  # steps running that gained nothing

    def add(self, point: Point, length: float, multipliers: Array, noise: float) -> None:
        gain = self.f - point.f
        least = max(noise, 10 * NO_GAIN * min(abs(self.f), self.first.f - self.f))
        self.idle = self.idle + 1 if gain <= least or self.negligible(length, gain) else 0
        if length < SETTLED and len(multipliers):
            self.multipliers.append(largest(np.abs(multipliers)))
        else:
            self.multipliers.clear()
        self.f = point.f
        self.steepest = np.maximum(self.steepest, np.abs(point.gradient))
        self.furthest = np.maximum(self.furthest, np.abs(point.x - self.first.x))
        self.loosest = np.minimum(self.loosest, point.values)

    def span(self) -> float:
        return max(abs(self.f), self.first.f - self.f)

    def negligible(self, length: float, gain: float) -> bool:
        return length < NO_LENGTH and gain <= NO_GAIN * self.span()

    def diverging(self) -> bool:
        """Whether the multipliers keep doubling while x settles. At a KKT point they settle too."""
        u = self.multipliers
        return len(u) == u.maxlen and u[-1] > 2 * u[len(u) // 2] > 4 * u[0] > 0

    def needed(self) -> Array:
        """For each variable, the longer of its travels and the change that could explain f."""
        return np.maximum(self.furthest, self.span() / self.steepest)
