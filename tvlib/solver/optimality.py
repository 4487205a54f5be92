"""The first-order tests. Each compares changes in f with changes in f, so units cancel."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from tvlib.arrays import EPS, Array
from tvlib.solver.points import Point, Sampler
from tvlib.solver.polyhedron import Polyhedron, restricted
from tvlib.solver.projection import Projector, largest, row_norms
from tvlib.solver.search import Search
from tvlib.solver.subproblem import Subproblem

GAP_WEIGHT = 100  # the gap costs f at first order, and the residual only at second
CANCELLING = 1e6  # gradients that cancel to one part in this many give u0 = 0


class Errors:
    """How far a point and multipliers u are from the KKT equations, in units of f."""

    def __init__(self, point: Point, linear: Polyhedron, u: Array, first_f: float) -> None:
        self.point, self.u, self.first_f, m = point, u, first_f, len(point.values)
        residual = point.gradient + u[:m].dot(point.jacobian)
        self.gap = float(u[:m].dot(np.maximum(point.slack[:m] - 8 * point.noise, 0)))
        if len(u) > m:
            rows, on_rows = linear.rows[u[m:] > 0], u[m:][u[m:] > 0]
            residual += on_rows @ rows
            slack = point.slack[m:][u[m:] > 0] - 8 * EPS * (np.abs(rows) @ np.abs(point.x))
            self.gap += float(on_rows @ np.maximum(slack, 0))
        if len(linear.e):
            basis = linear.basis(point.size)
            residual = basis @ (residual @ basis) / point.size**2
        self.residual = np.abs(residual) * linear.free
        self.stationarity = largest(self.residual * point.size)
        self.error = max(self.stationarity, GAP_WEIGHT * self.gap)
        self.pull = largest(np.abs(point.gradient) * point.size)
        # |f| alone would let a large constant in f excuse any error.
        self.reference = min(abs(point.f), max(self.pull, first_f - point.f))

    @cached_property
    def floor(self) -> float:
        """The reference, or more where f is a difference of large terms that ends near 0."""
        terms = largest(np.abs(self.point.gradient * self.point.x))
        return max(self.reference, 1e-3 * terms, 1e-8 * self.pull)

    @cached_property
    def terms(self) -> Array:
        """For each variable, the nonlinear rows' terms in the KKT equation, before they cancel."""
        return self.u[: len(self.point.values)].dot(np.abs(self.point.jacobian))

    def cancelling(self) -> bool:
        """Whether the objective's share of the Fritz-John equation is negligible."""
        return largest(self.terms * self.point.size) > CANCELLING * self.pull > 0


def at_rounding_level(errors: Errors, sampler: Sampler, tol: float, failures: int) -> Errors | None:
    """A second test, for when no step lowers f. Returns the errors that passed.

    At a minimum with f = 0, no error is small beside f. This test takes multipliers that do not
    depend on H, measures the curvature along the residual, and passes if a Newton
    step would be below tol, or would gain less than rounding. As remedies for the stall fail,
    noise becomes the likely cause, and the plain test eases to 100 tol, but not past 1e-4.
    """
    point, region = errors.point, sampler.region
    if failures > 2 and sampler.keep_off:
        # Where f's slope is infinite on the boundary, a variable near it has a size of its own.
        point = replace(point, size=(1e3 * np.abs(point.x)).clip(1e-12 * point.size, point.size))
        errors = Errors(point, region.linear, errors.u, errors.first_f)
    loose = max(tol, min(tol * 10 ** min(failures / 2, 2), 1e-4))
    if errors.error <= loose * errors.floor:
        return errors
    slope = max(errors.stationarity, 1e-8 * errors.pull, 1e-290)
    root = region.linear.basis(point.size) * (1e-3 / slope) ** 0.5
    model = Subproblem(point, region.linear, root, sampler.keep_off).solve(0.0, errors.u)
    if not model.solved:
        return None
    errors = min(
        errors,
        Errors(point, region.linear, model.multipliers, errors.first_f),
        key=lambda e: e.error,
    )
    if errors.error <= loose * errors.floor:
        return errors
    curvature = _least_curvature(errors, sampler, model)
    if not 0 < curvature < np.inf:
        return None
    worst = np.argmax(errors.residual * point.size)
    share = float(abs(point.x[worst]) / point.size[worst])
    span = max(abs(point.f), errors.first_f - point.f)
    rounding = 100 * EPS * (abs(point.f) + errors.pull)
    tol = min(tol, 1e-6)  # a wrong gradient looks like a curvature 1000 times itself
    step, gain = errors.stationarity / curvature, errors.stationarity**2 / curvature
    passed = (
        (step <= 0.1 * tol * (1 if failures > 1 else max(share, 1e-3)) or gain <= rounding)
        # Sizes are guesses, so the step must also gain little, or be lost beside x.
        and (gain <= 1e-9 * span or step <= 1e-9 * share * sampler.shortening[worst])
        and errors.gap <= max(tol * errors.floor / GAP_WEIGHT, tol**2 * curvature, rounding)
    )
    return errors if passed else None


def _least_curvature(errors: Errors, sampler: Sampler, model: Subproblem) -> float:
    """Of the Lagrangian along the model's step, which is shortened while that lowers it."""
    point, least, t = errors.point, np.inf, 1.0
    model.slope = -np.inf  # the probe need not descend
    while model.length and (trial := Search(sampler.region, model, True).feasible(t)):
        step = trial.x - point.x
        bend = sampler.objective.value(trial.x) - point.f - point.gradient @ step
        bend += errors.u[: model.m] @ (trial.values - point.values - point.jacobian @ step)
        curvature = 2 * float(bend) / max(largest(np.abs(step / point.size)), 1e-4 * t) ** 2
        if not 0 < curvature < least / 4:
            break
        least, t = curvature, t / 100
    return least


def blocking_rows(point: Point, linear: Polyhedron, near: float) -> tuple[np.ndarray, Array] | None:
    """The nonlinear rows this `near` and their lengths, if no direction leads inside them all.

    By Gordan's theorem the point is then Fritz-John with u0 = 0.
    """
    m, basis = len(point.values), linear.basis(point.size)
    rows = restricted(np.concatenate([point.jacobian, linear.rows]), basis)
    lengths = row_norms(rows)
    active = point.slack <= near * lengths
    depth = np.where(np.arange(len(rows)) < m, lengths, 0)[active]
    inward = Projector(rows[active])(np.zeros(basis.shape[1]), -depth)
    if inward and np.abs(inward[0]).max() < CANCELLING and lengths[:m][active[:m]].all():
        return None
    return np.flatnonzero(active[:m]), lengths[:m][active[:m]]
