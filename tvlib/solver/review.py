"""When to stop, with what verdict, and what to try first when no step lowers the objective."""

from dataclasses import replace

import numpy as np

from tvlib.arrays import EPS
from tvlib.solver.curvature import Curvature
from tvlib.solver.differences import SECOND_ORDER
from tvlib.solver.kinks import OBJECTIVE
from tvlib.solver.optimality import GAP_WEIGHT, Errors, blocking_rows
from tvlib.solver.projection import largest
from tvlib.solver.search import Move, Search
from tvlib.solver.state import LATER_STEP, PAPERS_TILT, SHORT_STEP, STRAIN, State
from tvlib.solver.status import Exit
from tvlib.solver.subproblem import Subproblem

PATIENCE = 3  # iterations without progress, before a step counts as failed
CRAWL = 10  # short steps, or ten times as many others, between checks for a run that only crawls
RESCUES = 4
LOOSEST = 1e-4  # as rescues fail, tol eases a hundredfold, but not past this
NOISE_ACCURACY = 10  # times the noise, how far above its minimum f may be when steps stop working
USEFUL = 1e-3  # of max(|f|, 1), the worst such accuracy that counts as a success


class Review:
    def __init__(self, state: State) -> None:
        self.state, self.sampler, self.tol = state, state.sampler, state.options.tol
        self.rescues = self.creeping = self.slow = self.null_steps = 0
        self.rescued_f, self.audited_f = state.point.f, np.inf
        self.jumped = False

    def test(self, model: Subproblem) -> Errors | None:
        """The KKT test; or, where multipliers blow up, the Fritz-John test three times running."""
        state, tol, ftol, f = self.state, self.tol, self.state.options.ftol, self.state.point.f
        if (
            -model.slope > (10 * tol * abs(f) if ftol is None else ftol)
            and not state.trail.multipliers
        ):
            return None  # a step is worth taking anyway
        errors = Errors(model, state.trail.first.f)
        if ftol is None:
            passed = errors.error <= tol * errors.reference
        else:  # a residual r leaves about r^2 / unit to gain
            unit = min(max(state.trail.span(), errors.pull), max(abs(f), 1))
            passed = max(-model.slope, errors.gap) <= ftol
            passed = passed and errors.stationarity <= min((ftol * unit) ** 0.5, unit / 100)
        if passed or not model.z.size:
            return errors
        allowed = tol * max(errors.reference, errors.pull / 10) / GAP_WEIGHT
        at_tip = 0 < errors.gap <= allowed and -model.slope <= 10 * allowed and errors.cancelling()
        self.creeping = self.creeping + 1 if at_tip and state.trail.diverging() else 0
        return errors if self.creeping >= PATIENCE else None

    def advancing(self) -> bool:
        return self.state.trail.idle < PATIENCE

    def allows_null_step(self) -> bool:
        self.null_steps += 1
        return self.null_steps < 20 + 4 * self.state.point.x.size

    def after_a_step(self, t: float) -> Exit | None:
        state, point, pit = self.state, self.state.point, self.state.objective.pit
        self.null_steps = 0
        if pit is not None and (np.abs(pit - point.x) <= 1e-6 * point.size).all():
            return Exit.UNBOUNDED
        far = largest(point.size) > 1e20 and largest(point.size / self.sampler.scale.clip(1)) > 1e20
        if far or point.f < -1e50 * max(1.0, abs(state.trail.first.f)):
            return Exit.UNBOUNDED
        self.slow += t < SHORT_STEP
        if self.slow == CRAWL or state.iterations % (10 * CRAWL) == 0:
            if t < 0.1 and self._diagnosis(1e-13) is Exit.NO_INTERIOR:
                return Exit.NO_INTERIOR  # it is feasible only by luck of rounding
            self.slow = 0
            self._resample(None)
        return None

    def without_a_step(self, model: Subproblem, passed: Errors | None) -> Move | Exit | None:
        """Doubt the derivatives, then the test. None asks for a new direction."""
        state = self.state
        if not passed and state.iterations >= state.options.maxiter:
            return Exit.ITERATION_LIMIT
        if not model.z.size:
            return Exit.KKT  # nothing is free to move
        state.trail.idle = self.null_steps = 0
        if self._resample(passed):
            return None
        if self.rescued_f - state.point.f > max(
            1e-9 * Errors(model, state.trail.first.f).floor, 3 * state.noise()
        ):
            self.rescues, self.rescued_f = 0, state.point.f
        passed = passed or self._settled(model)
        if move := self._to_lowest_probe() or (passed and self._explore(passed)):
            return move
        if not passed:
            return self._rescue()
        state.multipliers, state.blend = passed.u, passed.blend
        if self.sampler.noisy and not self._trusted():
            return Exit.NOISE_LIMIT
        return Exit.FRITZ_JOHN if passed.cancelling() or state.trail.diverging() else Exit.KKT

    def accuracy(self) -> float:
        return NOISE_ACCURACY * self.state.noise()

    def _trusted(self) -> bool:
        state = self.state
        if self.sampler.given_step and state.objective.differenced and self.sampler.last:
            probes, samples = self.sampler.last
            felt = np.maximum(np.abs(samples.changes), samples.bends) > 10 * state.objective.noise
            if not felt.all():
                return False
        return self.accuracy() <= USEFUL * max(abs(state.point.f), 1)

    def _resample(self, passed: Errors | None) -> bool:
        """Retake the point with better sizes or better differences, if there are any."""
        state, sampler = self.state, self.sampler
        if sampler.differenced and not sampler.second_order:
            sampler.second_order = True
            state.point = sampler.again(state.point)
            return True
        if passed and state.objective.differenced and state.point.f < self.audited_f:
            self.audited_f = state.point.f
            return self._audit(passed)
        return (
            not passed and (sampler.differenced or self.rescues > 0) and state.doubt_derivatives()
        )

    def _audit(self, errors: Errors) -> bool:
        """Whether the differences that passed the test were misleading, and have been retaken."""
        state, sampler, point = self.state, self.sampler, self.state.point
        assert sampler.last
        probes, samples = sampler.last
        if not len(probes.z) or sampler.kinked[OBJECTIVE]:
            return False
        if largest(samples.bends[:, 0]) > 1e-8 * errors.floor and state.doubt_derivatives():
            return True
        if (unfelt := samples.changes[:, 0] == 0).any():
            # A difference of 0 is no evidence until the step is long enough to change the value.
            line = probes.line(sampler.rng, unfelt)
            for length in 10.0 ** np.array([-3, -1, 0, 1, 2, 4, 6, 9, 12]):
                if (y := probes.at(length * line)) is None or not np.isfinite(
                    f := state.objective.value(y)
                ):
                    break
                if abs(f - point.f) > 100 * EPS * abs(f):
                    if length > 1:
                        sampler.scale = np.maximum(sampler.scale, np.abs(y - point.x))
                        state.point = point = sampler.resized(point)
                        probes = sampler.probes(point, SECOND_ORDER)
                        line = y - point.x
                    noise = sampler.noise_along(probes, line, point.f)
                    if noise <= state.objective.noise and sampler.fitted and length <= 1:
                        break
                    state.objective.noise = max(noise, state.objective.noise)
                    sampler.measure_rows(point.x, point.values)
                    state.measured_at, state.point = point.f, sampler.again(point)
                    state.restart(LATER_STEP)
                    return True
        if not (sampler.noisy or sampler.given_step) and len(probes.z) > 1:
            # At a kink, slopes along single directions do not add up to the slope along their sum.
            step = samples.steps.T @ sampler.rng.uniform(0.3, 1, len(probes.z))
            if (y := probes.at(step)) is not None:
                miss = point.f + point.gradient @ (y - point.x) - state.objective.value(y)
                if (
                    miss
                    > 100 * sampler.noise(point)
                    + 1e-3 * np.abs(samples.changes).max()
                    + 10 * len(probes.z) * samples.bends.sum()
                ):
                    state.believe_kink(OBJECTIVE)
                    self.audited_f = np.inf
                    return True
        return False

    def _settled(self, model: Subproblem) -> Errors | None:
        """A second test, for when no step lowers f. Returns the errors that passed."""
        state, sampler, point, first_f = (
            self.state,
            self.sampler,
            self.state.point,
            self.state.trail.first.f,
        )
        loose = max(self.tol, min(self.tol * 10 ** min(self.rescues / 2, 2), LOOSEST))
        errors = Errors(model, first_f)
        if errors.error <= loose * errors.floor:
            return errors
        if (
            sampler.noisy
            and state.objective.differenced
            and state.region.noise[state.region.curved_equalities].any()
        ):
            sampler.across(point, state.trail.first.jacobian)
        size = point.size
        if self.rescues > 1 and state.keep_off:
            # Where f's slope is infinite on the boundary, a variable near it has a size of its own.
            size = (1e3 * np.abs(point.x)).clip(1e-12 * size, size)
        elif sampler.fitted and None in sampler.steps and not sampler.noisy:
            size = size * (100 * sampler.steps[None] / SECOND_ORDER).clip(max=1)
        reach = 1e-4
        if sampler.noisy:
            reach = min(
                max(10 * (state.noise() / max(errors.pull, state.trail.span())) ** 0.5, reach), 0.3
            )
        slope = max(largest(errors.residual * size), 1e-8 * min(errors.pull, errors.span), 1e-290)
        state.curvature = Curvature(state.region.tangent(point, size) * (reach / slope) ** 0.5)
        model = state.model(0.0)
        errors = min(errors, Errors(model, first_f), key=lambda e: e.error)
        if errors.error <= loose * errors.floor:
            return errors
        if model.cuts:
            return None
        noise = (
            NOISE_ACCURACY / 3 * state.noise()
            if sampler.noisy
            else 100 * EPS * (abs(point.f) + errors.pull)
        )
        for _ in range(min(len(model.z) + 1, 10) if sampler.noisy else 1):
            if not model.length:
                break
            probes = sampler.probes(point, reach)
            t = max(reach / largest(np.abs(model.step / size)), 1) if sampler.noisy else 1.0
            if (y := probes.at(t * model.step)) is None:
                return None
            if not (there := sampler.at(y, state.objective.value(y), state.region.values(y))):
                return None
            z = np.linalg.lstsq(model.root, state.region.projected(point, y - point.x))[0].astype(
                float
            )
            state.learn(model, there, z, 1.0, np.inf)
            state.curvature.root = state.region.projected(point, state.curvature.root)
            model = state.model(0.0)
        errors, gain = Errors(model, first_f), -model.slope
        length = largest(np.abs(model.step / size))
        share = largest(np.abs(model.step) / np.maximum(np.abs(point.x), 1e-3 * size))
        short = (length if self.rescues > 1 else share) <= min(self.tol, 1e-6) / 10
        if model.solved and (gain <= noise or (short and gain <= 1e-9 * state.trail.span())):
            return errors
        return None

    def _to_lowest_probe(self) -> Move | None:
        """A difference or a test may have met a point well below the one where we are stuck."""
        state, x, f = self.state, self.state.objective.best_x, self.state.objective.best_f
        if x is None or not state.point.f - f > max(
            self.tol * state.trail.span(), state.options.ftol or 0, 3 * state.noise()
        ):
            return None
        if not (point := self.sampler.at(x, f, state.region.values(x))):
            return None
        state.restart(LATER_STEP)
        return Move(point, np.empty(0), 1.0)

    def _explore(self, errors: Errors) -> Move | None:
        """Guard against a variable whose size was guessed so small that its slope looked like 0.

        If a residual has neither fallen nor been cancelled, try a step long enough to matter.
        """
        state, point, trail = self.state, self.state.point, self.state.trail
        unexplored = errors.residual > 1e-2 * np.maximum(trail.steepest, errors.terms)
        gain = max(
            1e-5 * max(errors.reference, 1e-10 * trail.span()),
            100 * state.noise() * self.sampler.noisy,
        )
        wanted = np.minimum(gain / errors.residual, 1e12 * point.size)
        longer = unexplored & (wanted > point.size)
        if not longer.any():
            return None
        kept, size = state.curvature, np.where(longer, wanted, point.size)
        stiffness = gain * np.where(longer, 1, 1e9)  # the others should stay where they are
        state.point = replace(point, size=size)
        state.curvature = Curvature(state.region.tangent(point, size / np.sqrt(stiffness)))
        state.strain = 0
        move = Search(state, state.model(0.0)).run(trials=3)
        state.curvature, state.point = kept, point
        if move and point.f - move.point.f > max(1e-3 * move.t, 1e-7) * gain + 3 * state.noise():
            self.sampler.scale = np.maximum(self.sampler.scale, longer * size * move.t)
            state.point = self.sampler.resized(point)
            state.restart(1.0)
            return Move(self.sampler.resized(move.point), np.empty(0), 1.0)
        return None

    def _rescue(self) -> Move | Exit | None:
        """The next remedy for a stall: a fresh H, then other units, then the paper's own step."""
        state, point = self.state, self.state.point
        self.rescues += 1
        if self.rescues > RESCUES:
            return self._diagnosis(1e-8)
        if self.sampler.noisy and self.rescues % 2:
            return None  # with the H that the second test measured
        state.strain = STRAIN
        if self.rescues == 3 and self.sampler.kinked.any() and not state.bundle.pieces:
            state.bundle.cuts, self.sampler.kinked[:] = [], False
            self.sampler.second_order = self.sampler.fitted = True
            state.point = self.sampler.again(point)
        state.restart(
            LATER_STEP,
            np.where(point.x != 0, np.abs(point.x), point.size) if self.rescues == 2 else None,
        )
        if self.rescues == 3 and (move := Search(state, state.model(PAPERS_TILT), False).run()):
            return move._replace(z=np.empty(0))
        return None

    def _diagnosis(self, near: float) -> Exit:
        """Every point of a set with no interior is Fritz-John (Corollary 5.1), so that test
        counts as success only if the run has been inside the rows that now block it."""
        state = self.state
        blocking = blocking_rows(state.region, state.point, near)
        if blocking is None or self.sampler.noisy:
            return Exit.NOISE_LIMIT if self.sampler.noisy else Exit.STALLED
        rows, lengths = blocking
        inside = (-state.trail.loosest[rows] > 1e-6 * lengths).all()
        return Exit.FRITZ_JOHN if inside else Exit.NO_INTERIOR
