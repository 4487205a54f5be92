"""The main loop: feasible descent from a feasible point, until a first-order test passes."""

from collections import deque
from collections.abc import Callable

import numpy as np

from tvlib.arrays import EPS, Array
from tvlib.solver.calls import Objective
from tvlib.solver.curvature import Curvature
from tvlib.solver.optimality import GAP_WEIGHT, Errors, at_rounding_level, blocking_rows
from tvlib.solver.options import Options
from tvlib.solver.points import Point, Sampler
from tvlib.solver.projection import largest
from tvlib.solver.region import Region
from tvlib.solver.search import Search, Trial
from tvlib.solver.status import Exit
from tvlib.solver.subproblem import Subproblem

ARMIJO = 1e-4  # sigma of (2.2)
TILT = 1e-3  # the weights' factor while steps are long; it then shrinks as their square
PAPERS_TILT = 0.5  # fixed weights, as (A1) asks
FIRST_STEP = 2.0  # in units of the variables' sizes
PATIENCE = 3  # iterations without progress, before a step counts as failed
STEPS = 1e-7, 1e-9, 1e-4  # for differences, in turn, if truncation or noise causes a stall

Move = tuple[Point, Trial]


class Descent:
    def __init__(
        self, objective: Objective, region: Region, options: Options, x: Array, scale: Array
    ) -> None:
        self.objective, self.region, self.options = objective, region, options
        self.sampler = Sampler(objective, region, options.finite_diff_rel_step)
        self.point = self.sampler.first(x, scale)
        self.multipliers = np.zeros(len(self.point.slack))
        self.tilt = self._tilt(1.0)
        self.iterations = 0
        self.first_f = self.rescued_f = self.point.f
        self.steepest = np.abs(self.point.gradient)  # so far, for each variable
        self.furthest = np.abs(self.point.x)
        self.loosest = self.point.values  # so far, for each row
        self.largest_multipliers: deque[float] = deque(maxlen=9)  # over the latest short steps
        self.rescues = self.idle = self.creeping = 0

    def run(self, report: Callable[[Point, int], None]) -> Exit:
        if not self._restart(self.point.size, FIRST_STEP):
            return Exit.KKT  # nothing is free to move
        while True:
            model = self._direction()
            passed = self._converged(model)
            at_limit = self.iterations >= self.options.maxiter
            if at_limit and not passed:
                return Exit.ITERATION_LIMIT
            move = (
                None
                if passed or self.idle >= PATIENCE
                else self._step(model, self.options.correction)
            )
            if move is None:
                self.idle = 0
                if refined := self._trimmed() or self.sampler.refined(self.point):
                    self.point = refined
                    continue
                passed = passed or at_rounding_level(
                    self._errors(), self.sampler, self.options.tol, self.rescues
                )
                if passed and (move := self._explore(passed)) is None:
                    self.multipliers = passed.u
                    return Exit.FRITZ_JOHN if passed.cancelling() or self._diverging() else Exit.KKT
                if at_limit:
                    return Exit.ITERATION_LIMIT
            if move is None and (move := self._rescue()) is None:
                if self.rescues > 4:
                    return self._diagnosis()
                continue
            self._accept(model, *move)
            report(self.point, self.iterations)
            if self._unbounded():
                return Exit.UNBOUNDED
            crawling = (
                self.iterations % 100 == 0 and move[1].t < 0.1
            )  # feasible by luck of rounding
            if crawling and self._diagnosis() is Exit.NO_INTERIOR:
                return Exit.NO_INTERIOR

    def _model(self, tilt: float) -> Subproblem:
        model = Subproblem(
            self.point, self.region.linear, self.curvature.root, self.sampler.keep_off
        )
        return model.solve(tilt, self.multipliers)

    def _tilt(self, length: float) -> float:
        """The weights' common factor, after a step of this length."""
        if not self.options.shrink_weights:
            return PAPERS_TILT
        # Without corrections, the tilt alone must keep steps inside a curved boundary.
        return min(TILT, length**2) if self.options.correction else min(0.1, length**0.5)

    def _errors(self) -> Errors:
        return Errors(self.point, self.region.linear, self.multipliers, self.first_f)

    def _restart(self, size: Array, reach: float) -> bool:
        """Forget H: start from a multiple of the identity whose step is about `reach` long."""
        basis = self.region.linear.basis(size)
        length = np.abs(basis @ (self.point.gradient @ basis) / size).max()
        self.curvature = Curvature(basis * (reach / length) ** 0.5 if length > 1e-290 else basis)
        return bool(basis.size)

    def _direction(self) -> Subproblem:
        model, last = self._model(self.tilt), 0.0
        if not (self.iterations or self.rescues):
            for _ in range(3):  # the rows may block most of a first step; stretch what is left
                if not 1.2 * last < model.length < 0.25 * FIRST_STEP:
                    break
                last = model.length
                self.curvature.root *= min(FIRST_STEP / last, 100) ** 0.5
                model = self._model(self.tilt)
        for _ in range(6):  # in a cusp, dilate space until the walls are no longer parallel
            if (normal := model.wedged_normal()) is None:
                break
            self.curvature.stiffen(normal, 0.03)
            model = self._model(self.tilt)
        self.multipliers = model.multipliers
        return model

    def _converged(self, model: Subproblem) -> Errors | None:
        """The KKT test; or, where multipliers blow up, the Fritz-John test three times running."""
        tol, f = self.options.tol, self.point.f
        if -model.slope > 10 * tol * abs(f) and not self.largest_multipliers:
            return None  # a step is worth taking anyway
        errors = self._errors()
        if errors.error <= tol * errors.reference:
            return errors
        allowed = tol * max(errors.reference, 0.1 * errors.pull) / GAP_WEIGHT
        at_tip = 0 < errors.gap <= allowed and -model.slope <= 10 * allowed
        self.creeping = self.creeping + 1 if at_tip and self._diverging() else 0
        return errors if self.creeping >= PATIENCE else None

    def _diverging(self) -> bool:
        """Whether the multipliers keep growing while x settles. At a KKT point they settle too."""
        u = self.largest_multipliers
        return len(u) == 9 and u[8] > 2 * u[4] > 4 * u[0] > 0

    def _step(self, model: Subproblem, correct: bool, tries: int = 100) -> Move | None:
        """Step 3, with the constraints first, and a parabola to choose the next length."""
        point = self.point
        if not (model.slope < 0 < model.length):
            return None
        search, t = Search(self.region, model, correct), min(1.0, 1e3 / model.length)
        rounding = 4 * EPS * abs(point.f)
        for _ in range(tries):
            trial = search.feasible(t)
            if trial is None or trial.x.tobytes() == point.x.tobytes():
                break
            t, f = trial.t, self.objective.value(trial.x)
            change, slope = f - point.f, t * model.slope
            if change <= ARMIJO * slope or (change <= 0 and -slope < rounding):
                if following := self.sampler.at(trial.x, f, trial.values):
                    return following, trial
            elif change < np.inf:
                if -slope < rounding or self._negligible(t * model.length, -slope):
                    break
                t *= min(max(0.5 * slope / (slope - change), 0.1), 0.5)
                continue
            self.sampler.keep_off = True  # a value or a derivative was not finite
            t *= 0.5
        return None

    def _negligible(self, length: float, gain: float) -> bool:
        f = self.point.f
        return length < 1e-11 and gain <= 1e-13 * max(abs(f), self.first_f - f)

    def _accept(self, model: Subproblem, following: Point, trial: Trial) -> None:
        point, gain = self.point, self.point.f - following.f
        length = largest(np.abs((following.x - point.x) / point.size))
        rounding = max(4 * EPS * abs(point.f), 1e-12 * min(abs(point.f), self.first_f - point.f))
        futile = gain <= rounding or self._negligible(length, gain)
        self.idle = self.idle + 1 if futile else 0
        if length < 1e-3 and model.m:
            self.largest_multipliers.append(largest(self.multipliers[: model.m]))
        else:
            self.largest_multipliers.clear()
        if self.options.bfgs:
            u, root = self.multipliers[: model.m], self.curvature.root
            change = (
                following.gradient
                - point.gradient
                + (u.dot(following.jacobian) - u.dot(point.jacobian))
            )
            # Once the rows alone fix the step, a softer H would only cost the QP its accuracy.
            may_soften = (
                trial.t >= 0.1
                and trial.z.dot(trial.z) > 1e-6 * model.pull**2
                and (largest(np.abs(root.dot(model.cost) / point.size)) < 1e4)
            )
            self.curvature.update(trial.z, change, bool(may_soften))
            # A short step shows that H is too soft, though BFGS may not see it.
            short = 0.01
            if trial.t < short and self.curvature.updates > 1:
                self.curvature.root *= (trial.t / short) ** 0.5
        self.tilt = self._tilt(length if self.options.correction else model.length)
        self.point, self.iterations = following, self.iterations + 1
        self.steepest = np.maximum(self.steepest, np.abs(following.gradient))
        self.furthest = np.maximum(self.furthest, np.abs(following.x))
        self.loosest = np.minimum(self.loosest, following.values)

    def _unbounded(self) -> bool:
        point, level, pit = self.point, max(1.0, abs(self.first_f)), self.objective.pit
        if pit is not None and (np.abs(pit - point.x) <= 1e-6 * point.size).all():
            return True
        if point.f < -1e50 * level:
            return True
        return largest(point.size) > 1e20 and bool(
            (point.size > 1e20 * self.sampler.scale.clip(1)).any()
        )

    def _trimmed(self) -> Point | None:
        """The point with smaller sizes, if the run has shown that a guess was far too large."""
        span = max(abs(self.point.f), self.first_f - self.point.f)
        ample = np.maximum(10 * self.furthest, span / self.steepest)
        too_large = (ample > 0) & (self.sampler.scale > 100 * ample)
        if not too_large.any():
            return None
        return self.sampler.with_scale(self.point, np.where(too_large, ample, self.sampler.scale))

    def _explore(self, errors: Errors) -> Move | None:
        """Guard against a variable whose size was guessed so small that its slope looked like 0.

        If a residual has neither fallen nor been cancelled, try a step long enough to matter.
        """
        point = self.point
        unexplored = errors.residual > 1e-2 * np.maximum(self.steepest, errors.terms)
        gain = 1e-5 * max(errors.reference, 1e-10 * (self.first_f - point.f), 1e-10 * abs(point.f))
        wanted = np.minimum(gain / errors.residual, 1e12 * point.size)
        longer = unexplored & (wanted > point.size)
        if not longer.any():
            return None
        kept = self.curvature, point.size
        point.size = np.where(longer, wanted, point.size)
        stiffness = np.where(
            longer, gain, 1e9 * gain
        )  # the others should stay about where they are
        self.curvature = Curvature(self.region.linear.basis(point.size / np.sqrt(stiffness)))
        move = self._step(self._model(0.0), True, tries=3)
        if move and point.f - move[0].f > max(1e-3 * move[1].t, 1e-7) * gain:
            self.sampler.scale = np.maximum(self.sampler.scale, longer * point.size * move[1].t)
            return move
        self.curvature, point.size = kept
        return None

    def _rescue(self) -> Move | None:
        """The next remedy for a stall: a fresh H, then other units, then the paper's own step."""
        point, sampler = self.point, self.sampler
        if self.rescued_f - point.f > 1e-9 * self._errors().floor:
            self.rescues, self.rescued_f = 0, point.f
        self.rescues += 1
        size = point.size
        if self.rescues == 2:
            size = np.where(point.x != 0, np.abs(point.x), size)
        if 2 <= self.rescues <= 4:
            self.point = sampler.with_step(point, STEPS[self.rescues - 2])
        self._restart(size, 0.1)
        return self._step(self._model(PAPERS_TILT), False) if self.rescues == 3 else None

    def _diagnosis(self) -> Exit:
        """Every point of a set with no interior is Fritz-John (Corollary 5.1), so that test
        counts as success only if the run has been inside the rows that now block it."""
        blocking = blocking_rows(self.point, self.region.linear)
        if blocking is None:
            return Exit.STALLED
        rows, lengths = blocking
        return Exit.FRITZ_JOHN if (-self.loosest[rows] > 1e-6 * lengths).all() else Exit.NO_INTERIOR
