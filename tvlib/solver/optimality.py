"""The first-order test. It compares changes in f with changes in f, so units cancel."""

from functools import cached_property

import numpy as np

from tvlib.arrays import EPS, Array
from tvlib.solver.projection import Projector, largest, row_norms
from tvlib.solver.region import ROUNDINGS, Point, Region
from tvlib.solver.restoration import Chart
from tvlib.solver.subproblem import Subproblem

GAP_WEIGHT = 100  # the gap costs f at first order, and the residual only at second
CANCELLING = 1e6  # gradients that cancel to one part in this many give u0 = 0
# Where f ends near 0, these shares of its terms, and of its slope, stand in for it.
OF_TERMS, OF_PULL = 1e-3, 1e-8


class Errors:
    """How far a subproblem's point and multipliers u are from the KKT equations, in units of f."""

    def __init__(self, model: Subproblem, first_f: float) -> None:
        region, point, u = model.region, model.point, model.multipliers
        self.point, self.blend, self.u, m = point, model.blend, u, region.m
        slack = np.maximum(-point.values, 0)
        slack[:m] -= 2 * ROUNDINGS * point.noise
        if len(u) > m:
            slack[m:] -= 2 * ROUNDINGS * EPS * np.abs(region.limits)
        self.gap = float(model.shares.dot(np.maximum(slack, 0))) + model.blur
        residual = self.blend.gradient + region.combined(self.blend.jacobian, u)
        self.residual = np.abs(residual) * region.free
        self.stationarity = largest(self.residual * point.size) if model.solved else np.inf
        self.error = max(self.stationarity, GAP_WEIGHT * self.gap)
        self.pull = largest(np.abs(point.gradient) * point.size)
        self.span = max(abs(point.f), first_f - point.f)
        # |f| alone would let a large constant in f excuse any error.
        self.reference = min(abs(point.f), max(self.pull, first_f - point.f))

    @cached_property
    def floor(self) -> float:
        """The reference, or more where f is a difference of large terms that ends near 0."""
        terms = largest(np.abs(self.point.gradient * self.point.x))
        return max(
            self.reference, min(max(OF_TERMS * terms, OF_PULL * self.pull), self.span or np.inf)
        )

    @cached_property
    def terms(self) -> Array:
        """For each variable, the nonlinear rows' terms in the KKT equation, before they cancel."""
        return np.abs(self.u[: len(self.point.noise)]).dot(np.abs(self.blend.jacobian))

    def cancelling(self) -> bool:
        """Whether the objective's share of the Fritz-John equation is negligible."""
        return largest(self.terms * self.point.size) > CANCELLING * self.pull > 0


def blocking_rows(region: Region, point: Point, near: float) -> tuple[np.ndarray, Array] | None:
    """The nonlinear inequalities this `near` and their lengths, if no direction enters them all.

    By Gordan's theorem the point is then Fritz-John with u0 = 0.
    """
    rows = Chart(region, point).rows
    lengths = row_norms(rows)
    active = (-point.values <= near * lengths) & ~region.equal
    curved = active & (np.arange(len(rows)) < region.m)
    inward = Projector(rows[active])(np.zeros(rows.shape[1]), -(lengths * curved)[active])
    if inward and largest(np.abs(inward[0])) < CANCELLING and lengths[curved].all():
        return None
    return np.flatnonzero(curved), lengths[curved]
