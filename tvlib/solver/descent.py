"""The main loop: feasible descent from a feasible point, until a first-order test passes."""

from collections.abc import Callable

import numpy as np

from tvlib.arrays import EPS, Array
from tvlib.solver.calibration import recalibrated
from tvlib.solver.calls import Objective
from tvlib.solver.curvature import Curvature
from tvlib.solver.optimality import GAP_WEIGHT, Errors, at_rounding_level, blocking_rows
from tvlib.solver.options import Options
from tvlib.solver.points import Point, Sampler
from tvlib.solver.projection import largest
from tvlib.solver.region import Region
from tvlib.solver.search import Search, Trial
from tvlib.solver.status import Exit, Finished
from tvlib.solver.subproblem import Subproblem
from tvlib.solver.trail import Trail

ARMIJO = 1e-4  # sigma of (2.2)
TILT = 1e-3  # the weights' factor while steps are long; it then shrinks as their square
PAPERS_TILT = 0.5  # fixed weights, as (A1) asks
FIRST_STEP = 2.0  # in units of the variables' sizes
SHORT_STEP = 0.01  # a shorter t shows that H is too soft, though BFGS may not see it
PATIENCE = 3  # iterations without progress, before a step counts as failed
REVIEW = 10  # short steps, or ten times as many others, between checks for a run that only crawls
STEPS = 1e-7, 1e-9, 1e-4  # for differences, in turn, if truncation or noise causes a stall

Move = tuple[Point, Trial]


class Descent:
    def __init__(
        self, objective: Objective, region: Region, options: Options, x: Array, scale: Array
    ) -> None:
        self.objective, self.region, self.options = objective, region, options
        self.sampler = Sampler(objective, region, options.finite_diff_rel_step)
        self.point = self.sampler.first(x, scale)
        self.trail = Trail(self.point)
        self.multipliers = np.zeros(len(self.point.slack))
        self.tilt = self._tilt(1.0)
        self.iterations = self.rescues = self.creeping = self.slow = 0
        self.rescued_f, self.calibrated_at = self.point.f, -1

    def run(self, report: Callable[[Point, int], None]) -> Exit:
        if not self._restart(self.point.size, FIRST_STEP):
            return Exit.KKT  # nothing is free to move
        try:
            while True:
                self._iterate(report)
        except _Ended as end:
            return end.status

    def _iterate(self, report: Callable[[Point, int], None]) -> None:
        model = self._direction()
        passed, move = self._converged(model), None
        if not passed:
            self._check_limit()
            if self.trail.idle < PATIENCE:
                move = self._step(model, self.options.correction)
        if move := move or self._without_a_step(passed):
            self._check_limit()
            self._accept(model, *move)
            report(self.point, self.iterations)
            if self._unbounded():
                raise _Ended(Exit.UNBOUNDED)
            self.slow += move[1].t < SHORT_STEP
            if self.slow == REVIEW or self.iterations % (10 * REVIEW) == 0:
                if move[1].t < 0.1 and self._diagnosis(1e-13) is Exit.NO_INTERIOR:
                    raise _Ended(Exit.NO_INTERIOR)  # it is feasible only by luck of rounding
                self.slow = 0
                self._resample()

    def _without_a_step(self, passed: Errors | None) -> Move | None:
        """Doubt the derivatives, then the test; end the run, or else try a remedy."""
        self.trail.idle = 0
        if self._resample():
            return None
        tol = self.options.tol
        passed = passed or at_rounding_level(self._errors(), self.sampler, tol, self.rescues)
        if move := self._to_lowest_probe() or (passed and self._explore(passed)):
            return move
        if passed:
            self.multipliers = passed.u
            only_fritz_john = passed.cancelling() or self.trail.diverging()
            raise _Ended(Exit.FRITZ_JOHN if only_fritz_john else Exit.KKT)
        return self._rescue()

    def _check_limit(self) -> None:
        if self.iterations >= self.options.maxiter:
            raise _Ended(Exit.ITERATION_LIMIT)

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
        return Errors(self.point, self.region.linear, self.multipliers, self.trail.first_f)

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
        if -model.slope > 10 * tol * abs(f) and not self.trail.multipliers:
            return None  # a step is worth taking anyway
        errors = self._errors()
        if errors.error <= tol * errors.reference:
            return errors
        allowed = tol * max(errors.reference, 0.1 * errors.pull) / GAP_WEIGHT
        at_tip = 0 < errors.gap <= allowed and -model.slope <= 10 * allowed and errors.cancelling()
        self.creeping = self.creeping + 1 if at_tip and self.trail.diverging() else 0
        return errors if self.creeping >= PATIENCE else None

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
                if -slope < rounding or self.trail.negligible(t * model.length, -slope):
                    break
                t *= min(max(0.5 * slope / (slope - change), 0.1), 0.5)
                continue
            self.sampler.keep_off = True  # a value or a derivative was not finite
            t *= 0.5
        return None

    def _accept(self, model: Subproblem, following: Point, trial: Trial) -> None:
        point, u, curvature = self.point, self.multipliers[: model.m], self.curvature
        if self.options.bfgs:
            change = following.gradient - point.gradient
            change += u.dot(following.jacobian) - u.dot(point.jacobian)
            # Once the rows alone fix the step, a softer H would only cost the QP its accuracy.
            free_step = largest(np.abs(curvature.root.dot(model.cost) / point.size))
            fixed = free_step > 1e4 or trial.z.dot(trial.z) <= 1e-6 * model.pull**2
            curvature.update(trial.z, change, may_soften=trial.t >= 0.1 and not fixed)
            if trial.t < SHORT_STEP and curvature.updates > 1:
                curvature.root *= max(trial.t / SHORT_STEP, 1e-4) ** 0.5
        length = largest(np.abs((following.x - point.x) / point.size))
        self.tilt = self._tilt(length if self.options.correction else model.length)
        self.trail.add(following, length, u)
        self.point, self.iterations = following, self.iterations + 1

    def _unbounded(self) -> bool:
        point, pit = self.point, self.objective.pit
        if pit is not None and (np.abs(pit - point.x) <= 1e-6 * point.size).all():
            return True
        far = largest(point.size) > 1e20 and largest(point.size / self.sampler.scale.clip(1)) > 1e20
        return far or point.f < -1e50 * max(1.0, abs(self.trail.first_f))

    def _resample(self) -> bool:
        """Retake the point with better sizes or better differences, if there are any."""
        sampler, point = self.sampler, None
        if (scale := self.trail.trimmed(sampler.scale)) is not None:
            point = sampler.with_scale(self.point, scale)
        elif refined := sampler.refined(self.point):
            self.point = refined
            return True
        elif sampler.differenced and self.calibrated_at < self.iterations and self.rescues < 2:
            self.calibrated_at = self.iterations
            point = recalibrated(sampler, self._errors(), self.options.tol)
        if point:
            self.point = point
            self._restart(point.size * sampler.shortening, 0.1)
        return point is not None

    def _to_lowest_probe(self) -> Move | None:
        """A difference or a test may have met a point well below the one where we are stuck."""
        x, f = self.objective.best_x, self.objective.best_f
        if x is None or not self.point.f - f > self.options.tol * self.trail.span():
            return None
        values = self.region.values(x)
        if self.objective.jac is True:
            self.objective.value(x)
        if not (point := self.sampler.at(x, f, values)):
            return None
        self._restart(point.size, 0.1)
        return point, Trial(x, values, np.zeros(self.curvature.root.shape[1]), 1.0)

    def _explore(self, errors: Errors) -> Move | None:
        """Guard against a variable whose size was guessed so small that its slope looked like 0.

        If a residual has neither fallen nor been cancelled, try a step long enough to matter.
        """
        point = self.point
        unexplored = errors.residual > 1e-2 * np.maximum(self.trail.steepest, errors.terms)
        gain = 1e-5 * max(
            errors.reference, 1e-10 * (self.trail.first_f - point.f), 1e-10 * abs(point.f)
        )
        wanted = np.minimum(gain / errors.residual, 1e12 * point.size)
        longer = unexplored & (wanted > point.size)
        if not longer.any():
            return None
        kept = self.curvature, point.size
        point.size = np.where(longer, wanted, point.size)
        stiffness = gain * np.where(longer, 1, 1e9)  # the others should stay where they are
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
        if self.rescues > 1 + len(STEPS):
            raise _Ended(self._diagnosis(1e-8))
        size = point.size * sampler.shortening
        if self.rescues == 2:
            size = np.where(point.x != 0, np.abs(point.x), size)
        if self.rescues > 1:
            self.point = sampler.with_step(point, STEPS[self.rescues - 2])
        self._restart(size, 0.1)
        return self._step(self._model(PAPERS_TILT), False) if self.rescues == 3 else None

    def _diagnosis(self, near: float) -> Exit:
        """Every point of a set with no interior is Fritz-John (Corollary 5.1), so that test
        counts as success only if the run has been inside the rows that now block it."""
        blocking = blocking_rows(self.point, self.region.linear, near)
        if blocking is None:
            return Exit.STALLED
        rows, lengths = blocking
        return (
            Exit.FRITZ_JOHN
            if (-self.trail.loosest[rows] > 1e-6 * lengths).all()
            else Exit.NO_INTERIOR
        )


class _Ended(Finished):
    """By this loop's own verdict. A limit on calls or time goes past `run` to its caller."""
