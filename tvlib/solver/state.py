"""All that one iteration hands to the next, and Steps 1 and 4, which read and write it."""

from typing import Any

import numpy as np

from tvlib.arrays import EPS, Array
from tvlib.solver.curvature import Curvature
from tvlib.solver.kinks import OBJECTIVE, Bundle, own_cut
from tvlib.solver.optimality import MARGIN, Trail
from tvlib.solver.projection import UNDERFLOW, largest
from tvlib.solver.region import Point
from tvlib.solver.restoration import Chart
from tvlib.solver.sampler import Sampler
from tvlib.solver.subproblem import Subproblem

# The weights' common factor: at most, since it shrinks as the square of the step; if the tilt
# alone must keep steps inside a curved boundary; and if it is fixed, as (A1) asks.
TILT, UNCORRECTED_TILT, PAPERS_TILT = 1e-5, 0.1, 0.5
FIRST_STEP, LATER_STEP = 2.0, 0.1  # in sizes, from a new H: at the start, and after a stall
GROWTH = 4  # past those lengths, a first trial is at most this many times the last step
STRETCHES, MOST_STRETCH = 5, 100  # of a new H's step, when the rows have blocked most of it
SOFT_ENOUGH = 1e4  # in sizes, the step that H would take without rows; more costs the QP digits
STRAIN, RELIEF = 5, 0.9  # failed trials that prompt a look for kinks; their weight a step later
TOO_LARGE = 30  # times all that a variable has needed, a size that was guessed wrong


class State:
    def __init__(self, sampler: Sampler, point: Point, pieces: dict[int, Any]) -> None:
        self.sampler, self.objective, self.region = sampler, sampler.objective, sampler.region
        self.options, self.bundle = sampler.options, Bundle(pieces)
        self.point, self.blend, self.trail = point, point, Trail(point)
        self.multipliers = np.zeros(len(self.point.values))
        self.tilt, self.iterations, self.strain = self._tilt(1.0), 0, 0.0
        self.sightings = np.zeros(self.region.m + 1)  # of a kink, running, by function
        self.measured_at = np.nan  # f, when the noise was last measured
        self.reach: float  # the length that a new H's step should have, or else 0
        self.restart(FIRST_STEP)
        self.convexity = 1.0  # of the active rows' curvature, the share that f's does not cancel

    def restart(self, reach: float) -> None:
        """Forget H: start from a multiple of the identity whose step is about `reach` long."""
        basis, self.reach, self.radius = self.region.tangent(self.point), reach, np.inf
        length = largest(np.abs(basis.dot(self.point.gradient.dot(basis)) / self.point.size))
        self.convexity = 0.0
        self.curvature = Curvature(basis * (reach / length if length > UNDERFLOW else 1) ** 0.5)

    def direction(self) -> Subproblem:
        """Step 1."""
        model, last = self.model(self.tilt), 0.0
        for _ in range(STRETCHES if self.reach and not model.cuts else 0):
            if not 2 * last < model.length < self.reach / GROWTH:
                break
            last = model.length
            self.curvature.root *= min(self.reach / last, MOST_STRETCH) ** 0.5
            model = self.model(self.tilt)
        self.multipliers, self.blend, self.reach = model.multipliers, model.blend, 0.0
        if model.cuts:
            self.bundle.prune(model.cut_shares, len(model.z))
        return model

    def advance(self, model: Subproblem, following: Point, z: Array | None, t: float) -> None:
        """Step 4. Unlike the paper's, this H is unbounded, and the weights shrink to 0."""
        point, u, kinked = self.point, self.multipliers[: self.region.m], self.sampler.kinked
        for i in kinked.nonzero()[0].tolist():
            if i == len(u) or u[i] > 0:
                self.bundle.add(own_cut(point, OBJECTIVE if i == len(u) else i))
        self.curvature.root = self.region.projected(following, self.curvature.root)
        if z is not None and self.options.bfgs:
            self.learn(model, following, z)
        length = largest(np.abs((following.x - point.x) / point.size))
        self.tilt = self._tilt(length if self.options.correction else model.length)
        self.radius = max(GROWTH * length, FIRST_STEP if t == 1 else LATER_STEP)
        self.trail.add(following, length, np.abs(u), 2 * self.noise())
        self.point, self.iterations = following, self.iterations + 1
        self.strain *= RELIEF
        surface = following.surface
        if z is None or (surface and surface.tangent.shape != self.curvature.root.shape):
            self.restart(min(max(length, LATER_STEP), FIRST_STEP))

    def learn(self, model: Subproblem, there: Point, z: Array) -> None:
        """Update H by the gradients at the iterate and at a point `there`, which is z away."""
        point, curvature, step = self.point, self.curvature, there.x - self.point.x
        turn = model.multipliers[: self.region.m].dot(there.jacobian - point.jacobian)
        change, rows = there.gradient - point.gradient + turn, turn.dot(step)
        self.convexity = min(max(change.dot(step) / rows, 0), 1) if rows > 0 else 1.0
        if not (self.iterations or curvature.updates):
            z = curvature.prefer(step, z, change)
        free_step = largest(np.abs(curvature.root.dot(model.cost) / point.size))
        curvature.update(z, change, may_soften=free_step < SOFT_ENOUGH)

    def model(self, tilt: float) -> Subproblem:
        root, cuts = self.curvature.root, self.bundle.at(self.point)
        return Subproblem(Chart(self.region, self.point, root), tilt, self.multipliers, cuts)

    def noise(self) -> float:
        """In f: from rounding, from its own values, and through the rows that bind."""
        region, point, u = self.region, self.point, np.abs(self.multipliers[: self.region.m])
        if point.probes and region.noise[rows := region.curved_equalities].any():
            # Differences cannot see f's slope across an equality: take the steepest along it.
            slope = largest(self.trail.steepest * point.size)
            u[rows] = np.fmax(u[rows], slope / np.fmax(region.lengths(point), EPS)[rows])
        return 2 * EPS * abs(point.f) + self.objective.noise + float(u.dot(point.noise))

    def doubt_derivatives(self, line: Array | None = None) -> bool:
        """Measure the noise, which may change with f, and then check the sizes.

        Returns whether the derivatives were retaken.
        """
        sampler, before, f, was_noisy = self.sampler, self.point, self.point.f, self.sampler.noisy
        moved = not f >= self.measured_at - max(abs(self.measured_at) / 2, MARGIN**2 * self.noise())
        if moved or line is not None:
            self.measured_at, self.point = f, sampler.measured(before, line)
        if sampler.noisy and not was_noisy:
            self.bundle.cuts, sampler.kinked[:], self.sightings[:] = [], False, 0
            self.trail.steepest = np.abs(self.point.gradient)
        needed = np.maximum(self.trail.travel, self.trail.span() / self.trail.steepest)
        if (wrong := (needed > 0) & (before.size > TOO_LARGE * needed)).any():
            sampler.scale = np.where(wrong, TOO_LARGE / MARGIN * needed, sampler.scale)
            sampler.origin, sampler.steps = np.where(wrong, before.x, sampler.origin), {}
            self.point = sampler.again(self.point)
        if self.point is not before:
            self.restart(LATER_STEP)
        return self.point is not before

    def sighted(self, owner: int, seen: bool) -> bool:
        """Whether a function counts as kinked. That takes two sightings running, and noise or a
        difference step that is too long must first be ruled out, since they look the same."""
        sampler = self.sampler
        self.sightings[owner] = (self.sightings[owner] + 1) * seen
        self.strain = max(self.strain, STRAIN) if seen else self.strain
        if self.sightings[owner] > 1 and not sampler.kinked[owner]:
            if sampler.differenced and not sampler.kinked.any() and self.doubt_derivatives():
                return False
            sampler.kinked[owner] = True
            sampler.relax()
            self.point = sampler.again(self.point)
        return bool(sampler.kinked[owner])

    def _tilt(self, length: float) -> float:
        if not self.options.shrink_weights:
            return PAPERS_TILT
        most, power = (TILT, 2.0) if self.options.correction else (UNCORRECTED_TILT, 0.5)
        return float(min(most, length**power))
