"""The first-order test. It compares changes in f with changes in f, so units cancel."""

from collections import deque

import numpy as np

from tvlib.arrays import EPS, Array
from tvlib.solver.projection import Projector, largest, row_norms
from tvlib.solver.region import ROUNDINGS, Point, Region
from tvlib.solver.restoration import Chart
from tvlib.solver.subproblem import Subproblem

GAP_WEIGHT = 100  # the gap costs f at first order, and the residual only at second
CANCELLING = 1e6  # gradients that cancel to one part in this many give u0 = 0
# Where f ends near 0, these stand in for it: shares of its terms, of its slope, of a kink's slope.
OF_TERMS, OF_PULL, OF_KINK = 1e-3, 1e-8, 0.1
NO_GAIN, NO_LENGTH = 1e-13, 1e-11  # of f's span, and of the sizes: about 1e3 and 1e5 roundings
SETTLED, HISTORY = 1e-3, 9  # in sizes, a step after which multipliers should settle; in so many
MARGIN = 10  # between an estimate and a decision that rests on it


class Trail:
    """What a run has seen so far."""

    def __init__(self, first: Point) -> None:
        self.first, self.f, self.loosest = first, first.f, first.values
        self.steepest, self.travel = np.abs(first.gradient), 0 * first.x  # by variable
        self.multipliers: deque[float] = deque(maxlen=HISTORY)  # the largest, after short steps
        self.terms = 0.0  # and their largest term in the KKT equation
        self.idle = 0  # steps running that gained nothing
        self.cliff = 0.0  # f's slope over the last trial that was too short to shorten

    def add(self, point: Point, length: float, u: Array, noise: float) -> None:
        gain, least = self.f - point.f, MARGIN * NO_GAIN * min(abs(self.f), self.first.f - self.f)
        self.idle = (self.idle + 1) * (gain <= max(noise, least) or self.negligible(length, gain))
        if length < SETTLED and len(u):
            self.multipliers.append(largest(u))
            self.terms = max(self.terms, largest(u.dot(np.abs(point.jacobian)) * point.size))
        else:
            self.multipliers, self.terms = deque(maxlen=HISTORY), 0.0
        self.f, self.loosest = point.f, np.minimum(self.loosest, point.values)
        self.steepest = np.maximum(self.steepest, np.abs(point.gradient))
        self.travel = np.maximum(self.travel, np.abs(point.x - self.first.x))

    def span(self) -> float:
        return max(abs(self.f), self.first.f - self.f)

    def negligible(self, length: float, gain: float) -> bool:
        return length < NO_LENGTH and gain <= NO_GAIN * self.span()

    def diverging(self) -> bool:
        """Whether the multipliers keep doubling while x settles. At a KKT point they settle too."""
        u = self.multipliers
        return len(u) == u.maxlen and u[-1] > 2 * u[len(u) // 2] > 4 * u[0] > 0


class Errors:
    """How far a subproblem's point and multipliers u are from the KKT equations, in units of f."""

    def __init__(self, model: Subproblem, trail: Trail) -> None:
        region, point, blend, u = model.region, model.point, model.blend, model.multipliers
        rounding = 2 * ROUNDINGS * np.concatenate([point.noise, EPS * np.abs(region.limits)])
        self.gap = float(model.shares.dot(np.maximum(-point.values - rounding, 0))) + model.blur
        residual = np.abs(blend.gradient + region.combined(blend.jacobian, u)) * region.free
        self.residual = np.maximum(residual - ROUNDINGS * EPS * np.abs(blend.gradient), 0)
        self.stationarity = largest(self.residual * point.size) if model.solved else np.inf
        self.model, self.error = model, max(self.stationarity, GAP_WEIGHT * self.gap)
        self.pull = largest(np.abs(point.gradient) * point.size)
        # |f| alone would let a large constant in f excuse any error, and would excuse none at 0.
        terms = OF_TERMS * largest(np.abs(point.gradient * point.x))
        floor = max(terms, self.pull * (OF_KINK if model.blur else OF_PULL))
        floor = min(floor, trail.span() or np.inf)
        self.reference = max(min(abs(point.f), max(self.pull, trail.first.f - point.f)), floor)
        # For each variable, the nonlinear rows' terms in the KKT equation, before they cancel.
        self.terms = np.abs(u[: region.m]).dot(np.abs(blend.jacobian))
        push = max(largest(self.terms * point.size), trail.terms)
        self.cancelling = push > CANCELLING * self.pull > 0
        turn = u[: region.m].dot(point.jacobian - trail.first.jacobian)
        self.bent = largest(np.abs(turn) * point.size) > SETTLED * self.pull


def blocked(region: Region, point: Point, near: float, among: np.ndarray | bool = True) -> bool:
    """Whether no direction enters all the inequalities this `near`, of which the nonlinear ones
    are `among` those given. By Gordan's theorem the point is then Fritz-John with u0 = 0."""
    lengths = row_norms(rows := Chart(region, point).rows)
    curved = np.arange(len(rows)) < region.m
    active = (-point.values <= near * lengths) & ~region.equal & (among | ~curved)
    inward = Projector(rows[active])(np.zeros(rows.shape[1]), -(lengths * curved)[active])
    found = inward is not None and largest(np.abs(inward[0])) < CANCELLING
    return not (found and lengths[active & curved].all())
