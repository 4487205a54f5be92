"""The main loop: feasible descent from a feasible point, until a first-order test passes."""

from collections.abc import Callable

import numpy as np

from tvlib.arrays import EPS, Array
from tvlib.solver.calls import Objective
from tvlib.solver.curvature import Curvature
from tvlib.solver.differences import Stencil
from tvlib.solver.optimality import GAP_WEIGHT, Errors, at_rounding_level, blocking_rows
from tvlib.solver.options import Options
from tvlib.solver.points import Point, Sampler
from tvlib.solver.region import Region
from tvlib.solver.search import Search, Trial
from tvlib.solver.status import Exit
from tvlib.solver.subproblem import Subproblem

ARMIJO = 1e-4  # sigma of (2.2)
TILT = 1e-3  # the weights' factor while steps are long; it then shrinks as their square
PAPERS_TILT = 0.5  # fixed weights, as (A1) asks
FIRST_STEP = 2.0  # in units of the variables' sizes
PATIENCE = 3  # iterations without progress, before a step counts as failed
DEBUG = 0

Move = tuple[Point, Trial]


class Descent:
    def __init__(
        self, objective: Objective, region: Region, options: Options, x: Array, scale: Array
    ) -> None:
        self.objective, self.region, self.options = objective, region, options
        self.sampler = Sampler(objective, region, options.finite_diff_rel_step)
        self.point = self.sampler.first(x, scale)
        self.multipliers = np.zeros(len(self.point.slack))
        self.tilt = TILT if options.shrink_weights else PAPERS_TILT
        self.iterations = 0
        self.first_f = self.rescued_f = self.point.f
        self.steepest = np.abs(self.point.gradient)  # so far, for each variable
        self.loosest = self.point.values  # so far, for each row
        self.rescues = self.idle = self.diverging = self.creeping = 0

    def run(self, report: Callable[[Point, int], None]) -> Exit:
        if not self._restart(self.point.size, FIRST_STEP):
            return Exit.KKT  # nothing is free to move
        while True:
            model = self._direction()
            passed = self._converged(model)
            at_limit = self.iterations >= self.options.maxiter
            if at_limit and not passed:
                return Exit.ITERATION_LIMIT
            move = None if passed or self.idle >= PATIENCE else self._step(model, self.options.correction)
            if move is None:
                self.idle = 0
                if self._refine_differences():
                    continue
                passed = passed or at_rounding_level(self._errors(), self.sampler, self.first_f, self.options.tol)
                if passed and (move := self._explore(passed)) is None:
                    self.multipliers = passed.u
                    return Exit.FRITZ_JOHN if passed.cancelling() or self.diverging >= 5 else Exit.KKT
                if at_limit:
                    return Exit.ITERATION_LIMIT
            if move is None and (move := self._rescue()) is None:
                if self.rescues > 3:
                    return self._diagnosis()
                continue
            self._accept(model, *move)
            report(self.point, self.iterations)
            if self._unbounded():
                return Exit.UNBOUNDED

    def _model(self, tilt: float) -> Subproblem:
        model = Subproblem(self.point, self.region.linear, self.curvature.root, self.sampler.keep_off)
        return model.solve(tilt, self.multipliers)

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
        if model.length < 1e-3 and model.m:
            grew = model.multipliers[: model.m].max() > 1.2 * self.multipliers[: model.m].max() > 0
            self.diverging = self.diverging + 1 if grew else max(self.diverging - 2, 0)
        self.multipliers = model.multipliers
        if DEBUG: e = self._errors(); print(f"{self.iterations} f={self.point.f:.12g} st={e.stationarity:.2g} gap={e.gap:.2g} ref={e.reference:.2g} slope={model.slope:.2g} len={model.length:.2g} nf={self.objective.calls} nc={self.region.calls} act={np.flatnonzero(model.shares)} ok={model.solved} resc={self.rescues}", self.point.x if DEBUG > 2 else "")
        return model

    def _converged(self, model: Subproblem) -> Errors | None:
        """The KKT test; or, where multipliers blow up, the Fritz-John test three times running."""
        tol, f = self.options.tol, self.point.f
        if -model.slope > max(tol, 1e-4) * abs(f) and not self.diverging:
            return None  # a step is worth taking anyway
        errors = self._errors()
        if errors.error <= tol * errors.reference:
            return errors
        at_tip = 0 < GAP_WEIGHT * -model.slope <= tol * errors.floor and errors.cancelling()
        self.creeping = self.creeping + 1 if at_tip and self.diverging >= 5 else 0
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
            if trial is None or not (trial.x != point.x).any():
                break
            t, f = trial.t, self.objective.value(trial.x)
            change, slope = f - point.f, t * model.slope
            if DEBUG > 1: print(f"      t={t:.3g} change={change:.3g} slope={slope:.3g}")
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
        length = float(np.abs((following.x - point.x) / point.size).max())
        futile = gain <= 4 * EPS * abs(point.f) or self._negligible(length, gain)
        self.idle = self.idle + 1 if futile else 0
        if self.options.bfgs:
            u, root = self.multipliers[: model.m], self.curvature.root
            change = following.gradient - point.gradient + (u @ following.jacobian - u @ point.jacobian)
            # Once the rows alone fix the step, a softer H would only cost the QP its accuracy.
            may_soften = trial.z @ trial.z > 1e-6 * model.pull**2 and (
                np.abs(root @ model.cost / point.size).max() < 1e4
            )
            self.curvature.update(trial.z, change, bool(may_soften))
        if self.options.shrink_weights:
            self.tilt = min(TILT, length**2)
        self.point, self.iterations = following, self.iterations + 1
        self.steepest = np.maximum(self.steepest, np.abs(following.gradient))
        self.loosest = np.minimum(self.loosest, following.values)

    def _unbounded(self) -> bool:
        point, level = self.point, max(1.0, abs(self.first_f))
        if point.f < -1e50 * level:
            return True
        return point.size.max() > 1e20 and bool((point.size > 1e20 * self.sampler.scale.clip(1)).any())

    def _refine_differences(self) -> bool:
        """Before any verdict, go from first-order to second-order differences."""
        sampler = self.sampler
        if not sampler.differenced or sampler.stencil.second_order:
            return False
        sampler.stencil = Stencil(self.options.finite_diff_rel_step or EPS ** (1 / 3), True)
        self.point = sampler.again(self.point)
        return True

    def _explore(self, errors: Errors) -> Move | None:
        """Guard against a variable whose size was guessed so small that its slope looked like 0.

        If a residual has neither fallen nor been cancelled, try a step long enough to matter.
        """
        point = self.point
        unexplored = errors.residual > 1e-2 * np.maximum(self.steepest, errors.terms)
        gain = 1e-5 * max(errors.reference, 1e-10 * (self.first_f - point.f))
        wanted = np.minimum(gain / errors.residual, 1e12 * point.size)
        longer = unexplored & (wanted > point.size)
        if not longer.any():
            return None
        kept = self.curvature, point.size
        point.size = np.where(longer, wanted, point.size)
        self.curvature = Curvature(self.region.linear.basis(point.size) / gain**0.5)
        move = self._step(self._model(0.0), True, tries=2)
        if move and point.f - move[0].f > 1e-3 * gain:
            self.sampler.scale = np.maximum(self.sampler.scale, longer * point.size * move[1].t)
            return move
        self.curvature, point.size = kept
        return None

    def _rescue(self) -> Move | None:
        """The next remedy for a stall: a fresh H, then other units, then the paper's own step."""
        point, sampler = self.point, self.sampler
        if self.rescued_f - point.f > 1e-9 * abs(point.f):
            self.rescues, self.rescued_f = 0, point.f
        self.rescues += 1
        size = point.size
        if self.rescues == 2:
            size = np.where(point.x != 0, np.abs(point.x), size)
        if self.rescues in (2, 3) and sampler.differenced and not self.options.finite_diff_rel_step:
            # The fault may be truncation error, or else noise.
            sampler.stencil = Stencil(1e-7 if self.rescues == 2 else 1e-4, True)
            self.point = sampler.again(point)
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
