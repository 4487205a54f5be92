"""All that one iteration hands to the next, and Steps 1 and 4, which read and write it."""

from typing import Any

import numpy as np

from tvlib.arrays import Array
from tvlib.solver.curvature import Curvature
from tvlib.solver.kinks import OBJECTIVE, Bundle, own_cut
from tvlib.solver.projection import largest
from tvlib.solver.region import Point
from tvlib.solver.sampler import Sampler
from tvlib.solver.start import first_point
from tvlib.solver.subproblem import Subproblem
from tvlib.solver.trail import Trail

TILT = 1e-3  # the weights' factor while steps are long; it then shrinks as their square
PAPERS_TILT = 0.5  # fixed weights, as (A1) asks
UNCORRECTED_TILT = 0.1  # where the tilt alone must keep steps inside a curved boundary
FIRST_STEP, LATER_STEP = 2.0, 0.1  # in sizes, from a new H: at the start, and after a stall
STRETCHES, MOST_STRETCH = 5, 100  # of a first step that the rows have mostly blocked
DILATIONS, DILATION = 6, 0.03  # of space across a cusp, in one iteration
SHORT_STEP = 0.01  # a shorter t shows that H is too soft, though BFGS may not see it
SOFT_ENOUGH = 1e4  # in sizes, the step that H would take without rows; more costs the QP digits
STRAIN = 6  # recent failed trials that warrant a gradient at one of them, to look for a kink
TOO_LARGE = 1e3  # times all that a variable has needed, a size that was guessed wrong
RELIEF = 0.8  # the share of the strain that outlasts an iteration


class State:
    def __init__(self, sampler: Sampler, x: Array, scale: Array, pieces: dict[int, Any]) -> None:
        self.sampler, self.objective, self.region = sampler, sampler.objective, sampler.region
        self.options, self.bundle = sampler.options, Bundle(pieces)
        sampler.kinked[list(pieces)] = True
        self.point, self.keep_off = first_point(sampler, x, scale)
        self.trail = Trail(self.point)
        self.multipliers, self.blend = np.zeros(len(self.point.values)), self.point
        self.tilt, self.iterations = self._tilt(1.0), 0
        self.strain = 0.0  # failed trials, the recent ones counting most
        self.sightings = 0  # of a kink, running
        self.rejected: tuple[Array, float] | None = None  # the last trial at which f was too high
        self.measured_at = np.inf  # f, when the noise was last measured
        self.restart(FIRST_STEP)

    def noise(self) -> float:
        """In f, from its own values and through the rows that bind."""
        if self.region.noise.any():
            rows = np.abs(self.multipliers[: self.region.m]).dot(self.region.noise)
            return self.sampler.noise(self.point) + float(rows)
        return self.sampler.noise(self.point)

    def doubt_derivatives(self) -> bool:
        """Measure the noise, and then the sizes. Returns whether the derivatives were retaken."""
        sampler, before = self.sampler, self.point
        if (
            before.f < self.measured_at - max(abs(self.measured_at) / 2, 100 * self.noise())
            or self.measured_at == np.inf
        ):
            self.measured_at, was_noisy = before.f, sampler.noisy
            self.point = sampler.measured(before)
            if sampler.noisy and not was_noisy:
                self.trail.steepest = np.abs(self.point.gradient)
                self.bundle.cuts, sampler.kinked[:] = [], False
        needed = self.trail.needed()
        if not sampler.noisy and (wrong := (needed > 0) & (before.size > TOO_LARGE * needed)).any():
            sampler.scale = np.where(wrong, 10 * needed, sampler.scale)
            sampler.origin, sampler.steps = np.where(wrong, before.x, sampler.origin), {}
            self.point = sampler.again(before)
        if self.point is not before:
            self.restart(LATER_STEP)
        return self.point is not before

    def believe_kink(self, owner: int) -> bool:
        """Noise, or a difference step that is too long, looks like a kink. Rule those out first."""
        sampler = self.sampler
        if sampler.differenced and not sampler.kinked.any() and self.doubt_derivatives():
            return False
        sampler.kinked[owner] = True
        if sampler.differenced:
            sampler.second_order = sampler.fitted = sampler.noisy
            self.point = sampler.again(self.point)
        return True

    def restart(self, reach: float, size: Array | None = None) -> None:
        """Forget H: start from a multiple of the identity whose step is about `reach` long."""
        point, self.reach = self.point, reach
        basis = self.region.tangent(point, size)
        length = largest(
            np.abs(basis.dot(point.gradient.dot(basis)) / (point.size if size is None else size))
        )
        self.curvature = Curvature(basis * (reach / length) ** 0.5 if length > 1e-290 else basis)

    def model(self, tilt: float) -> Subproblem:
        model = Subproblem(self.region, self.point, self.curvature.root, self.keep_off)
        return model.solve(tilt, self.multipliers, self.bundle.at(self.point))

    def direction(self) -> Subproblem:
        """Step 1."""
        model, last = self.model(self.tilt), 0.0
        for _ in range(STRETCHES if self.reach else 0):
            if not 1.2 * last < model.length < self.reach / 4:
                break
            last = model.length
            self.curvature.root = self.curvature.root * min(self.reach / last, MOST_STRETCH) ** 0.5
            model = self.model(self.tilt)
        for _ in range(DILATIONS):  # in a cusp, until the walls are no longer parallel
            if (normal := model.wedged_normal()) is None:
                break
            self.curvature.stiffen(normal, DILATION)
            model = self.model(self.tilt)
        self.multipliers, self.blend, self.reach = model.multipliers, model.blend, 0.0
        if model.cuts:
            self.bundle.prune(model.cut_shares, len(model.z))
        return model

    def advance(self, model: Subproblem, following: Point, z: Array, t: float) -> None:
        """Step 4. Unlike the paper's, this H is unbounded, and the weights shrink to 0."""
        point, u = self.point, self.multipliers[: self.region.m]
        if self.sampler.kinked.any():
            for owner in np.flatnonzero(self.sampler.kinked & np.append(u > 0, True)).tolist():
                self.bundle.add(own_cut(point, OBJECTIVE if owner == len(u) else owner))
        self.learn(model, following, z, t)
        length = largest(np.abs((following.x - point.x) / point.size))
        self.tilt = self._tilt(length if self.options.correction else model.length)
        self.trail.add(following, length, u, 2 * self.noise())
        self.point, self.iterations, self.strain = (
            following,
            self.iterations + 1,
            RELIEF * self.strain,
        )
        if following.surface and following.surface.tangent.shape != self.curvature.root.shape:
            self.restart(min(length, FIRST_STEP))  # the equalities' rank has changed

    def learn(
        self, model: Subproblem, there: Point, z: Array, t: float, stiffest: float = 0
    ) -> None:
        """Update H by the gradients at the iterate and at a point `there`, which is z away."""
        point, u, curvature = self.point, model.multipliers[: self.region.m], self.curvature
        curvature.root = self.region.projected(there, curvature.root)
        if not (self.options.bfgs or stiffest) or len(z) != curvature.root.shape[1]:
            return
        change = there.gradient - point.gradient + u.dot(there.jacobian - point.jacobian)
        free_step = largest(np.abs(curvature.root.dot(model.cost) / point.size))
        fixed = free_step > SOFT_ENOUGH or z.dot(z) <= 1e-6 * model.pull**2
        curvature.update(z, change, t >= 10 * SHORT_STEP and not fixed, stiffest)
        if t < SHORT_STEP and curvature.updates > 1:
            curvature.root = curvature.root * max(t / SHORT_STEP, 1e-4) ** 0.5

    def _tilt(self, length: float) -> float:
        """The weights' common factor, after a step of this length."""
        if not self.options.shrink_weights:
            return PAPERS_TILT
        return (
            min(TILT, length**2) if self.options.correction else min(UNCORRECTED_TILT, length**0.5)
        )
