"""When to stop, with what verdict, and what to try first when no step lowers the objective."""

from dataclasses import replace

import numpy as np

from tvlib.arrays import EPS, Array
from tvlib.solver.curvature import Curvature
from tvlib.solver.differences import Probes
from tvlib.solver.kinks import OBJECTIVE
from tvlib.solver.optimality import GAP_WEIGHT, MARGIN, OF_PULL, Errors, blocked
from tvlib.solver.projection import UNDERFLOW, largest
from tvlib.solver.region import NEAR_ZERO
from tvlib.solver.sampler import Care
from tvlib.solver.search import Move
from tvlib.solver.state import LATER_STEP, STRAIN, State
from tvlib.solver.status import Exit
from tvlib.solver.subproblem import Subproblem

PATIENCE = 3  # iterations without progress, before a step counts as failed
SHORT_STEP, CRAWL = 0.01, 10  # such a t, at every so many iterations, prompts a check
RESCUES = 4  # fresh starts for H without progress, before a run has stalled
POLISH, EASING, LOOSEST = 1e-3, 30, 1e-4  # of tol, at first and once a rescue has failed; its limit
FAR, DEEP = 1e20, 1e50  # how many times x, or -f, has grown in a problem that is unbounded
TOUCHING, INSIDE, BLOCKING, CLOSE = 1e-13, 1e-12, 1e-8, 1e-6  # from a row or a pit, in sizes
NO_PROGRESS = 1e-9  # of f's span
ACCURACY = 10  # times the noise, how far above its minimum f may be when steps stop working
USEFUL = 1e-3  # of max(|f|, 1), the worst such accuracy that counts as a success
PROBE, NEGLIGIBLE = 1e-4, 1e-7  # in sizes. A kink's curvature over PROBE gives a longer step.
ROUGH = 1e-8  # of f, a second difference that is 1000 times too large for a smooth function
REACHES = 10.0 ** np.array([-3, -1, 0, 1, 2, 4, 6, 9, 12])  # in sizes, to move a flat f
SHARES = 1, -1, 0.3, -0.3, 0.1, -0.1, 0.03  # of a reach, until one is feasible
FELT = 30  # times the noise, a change in f that a difference can trust
AUDITS = 3  # of the differences at one point
UNEXPLORED, WORTHWHILE = 1e-2, 1e-5  # of its steepest slope, a residual; and of f, a gain


class Review:
    def __init__(self, state: State) -> None:
        self.state, self.sampler, self.trail = state, state.sampler, state.trail
        self.tol = state.options.tol
        self.rescues = self.creeping = self.audits = 0
        self.rescued_f, self.audited_f, self.close = state.point.f, np.inf, False

    def test(self, model: Subproblem) -> Errors | None:
        """Step 2: the KKT test; or, where multipliers blow up, the Fritz-John test thrice."""
        f, tol, ftol, gain = model.point.f, self.tol, self.state.options.ftol, -model.slope
        enough = MARGIN * tol * (abs(f) + PROBE * self.trail.span()) if ftol is None else ftol
        if gain > enough and not self.trail.multipliers:
            return None  # a step is worth taking anyway
        errors = Errors(model, self.trail)
        # Along flat rows a step needs no correction, so one more is a cheap way to more digits.
        close, self.close = self.close, errors.error <= tol * errors.reference
        passed = errors.error <= tol * errors.reference * (1 if close or errors.bent else POLISH)
        if ftol is not None:  # a residual r leaves about r^2 / unit to gain
            unit = min(max(self.trail.span(), errors.pull), max(abs(f), 1))
            left = max(gain, errors.gap, errors.stationarity**2 / unit)
            passed = left <= min(ftol, LOOSEST * unit)
        allowed = tol * max(errors.reference, errors.pull / MARGIN) / GAP_WEIGHT
        at_tip = 0 < errors.gap <= allowed and gain <= MARGIN * allowed and errors.cancelling
        self.creeping = (self.creeping + 1) * (at_tip and self.trail.diverging())
        return errors if passed or self.creeping >= PATIENCE or not model.z.size else None

    def after_a_step(self, t: float) -> Exit | None:
        state, point, pit = self.state, self.state.point, self.state.objective.pit
        far = largest(point.size) > FAR and largest(point.size / self.sampler.scale.clip(1)) > FAR
        fell = pit is not None and (np.abs(pit - point.x) <= CLOSE * point.size).all()
        if far or fell or point.f < -DEEP * max(1.0, abs(self.trail.first.f)):
            return Exit.UNBOUNDED
        if t < SHORT_STEP and state.iterations % CRAWL == 0:
            if self._diagnosis(TOUCHING) is Exit.NO_INTERIOR:
                return Exit.NO_INTERIOR  # it is feasible only by luck of rounding
            self._resample(None)
        return None

    def without_a_step(self, model: Subproblem, passed: Errors | None) -> Move | Exit | None:
        """Doubt the derivatives, then the test. None asks for a new direction."""
        state, self.trail.idle = self.state, 0
        if not model.z.size:
            return Exit.KKT  # nothing is free to move
        if self._resample(passed):
            return None
        if self.rescued_f - state.point.f > NO_PROGRESS * self.trail.span() + self._unclear():
            self.rescues, self.rescued_f, state.strain = 0, state.point.f, 0
        passed = passed or self._settled(model)
        if passed and self.sampler.differenced and self._audit(passed):
            return None
        if (passed and self._explore(passed)) or self._saw_lower():
            passed, x, f = None, state.objective.best_x, state.objective.best_f
            if x is not None and (point := self.sampler.at(x, f, state.region.values(x))):
                return Move(point)
        if passed:
            state.multipliers, state.blend = passed.model.multipliers, passed.model.blend
            probes, least = state.point.probes, ACCURACY * state.objective.noise
            blind = self.sampler.given_step and probes and (abs(probes.changes) <= least).any()
            vague = ACCURACY * state.noise() > USEFUL * max(abs(state.point.f), 1)
            if self.sampler.noisy and (blind or vague):
                return Exit.NOISE_LIMIT
            return Exit.FRITZ_JOHN if passed.cancelling or self.trail.diverging() else Exit.KKT
        self.rescues += 1
        state.strain = STRAIN if self.rescues < RESCUES - 1 else -np.inf
        if self.rescues == RESCUES - 1 and self.sampler.kinked.any() and not state.bundle.pieces:
            state.bundle.cuts, self.sampler.kinked[:] = [], False  # it may only be a sharp bend
            self.sampler.care = Care.FITTED
            state.point = self.sampler.again(state.point)
        if not (self.sampler.noisy and self.rescues % 2):  # else try the H just measured
            state.restart(LATER_STEP)
        return self._diagnosis(BLOCKING) if self.rescues > RESCUES else None

    def _resample(self, passed: Errors | None) -> bool:
        """Retake the point with better differences or better sizes, if there are any."""
        state, sampler = self.state, self.sampler
        flat = state.objective.differenced and not state.point.gradient.any()
        if sampler.differenced and sampler.care is Care.FIRST_ORDER and not flat:
            sampler.care = Care.SECOND_ORDER
            state.point = sampler.again(state.point)
            return True
        suspect = not passed and (sampler.differenced or self.rescues > 0)
        return suspect and state.doubt_derivatives()

    def _audit(self, errors: Errors) -> bool:
        """Whether the differences that passed the test were misleading, and have been retaken."""
        state, sampler, point = self.state, self.sampler, self.state.point
        self.audits, self.audited_f = 1 + self.audits * (point.f >= self.audited_f), point.f
        if self.audits > AUDITS:
            return False
        if sampler.kinked.any() and self.audits == 1 and not sampler.noisy:
            state.measured_at = np.nan  # noise gives cuts that cancel, too
            if state.doubt_derivatives() and sampler.noisy:
                return True
        if not (probes := point.probes) or (sampler.kinked[OBJECTIVE] and point.gradient.any()):
            return False
        if probes.bends.max(initial=0) > ROUGH * errors.reference and state.doubt_derivatives():
            return True
        if noise := state.objective.noise:  # a slope says little until the curvature shows too
            rising = ~probes.two_way & (probes.changes[:, 0] > FELT * noise)
            lines = probes.directions[(probes.bends[:, 0] <= FELT * noise) & ~rising]
        else:  # a difference of 0 is no evidence until the step is long enough to change the value
            lines = probes.line(sampler.rng, probes.changes[:, 0] == 0)[None]
        if any([self._lengthen(probes, line) for line in lines if line.any()]):  # noqa: C419
            return True
        # At a kink, the slopes along single directions do not add up to that along their sum.
        step = sampler.rng.uniform(1, 2, len(probes.steps)) @ probes.steps
        if sampler.noisy or len(probes.steps) < 2 or (y := probes.at(step)) is None:
            return False
        miss = point.f + point.gradient @ (y - point.x) - state.objective.value(y)
        explained = len(probes.steps) * (state.noise() + probes.bends.sum())
        if miss > MARGIN**2 * explained + LOOSEST * np.abs(probes.changes).max():
            state.sightings[OBJECTIVE], self.audited_f = 1, np.inf
            return state.sighted(OBJECTIVE, True) or True
        return False

    def _lengthen(self, probes: Probes, line: Array) -> bool:
        """Go along a line until f changes clearly. Returns whether that told us something new."""
        state, sampler, point = self.state, self.sampler, probes.point
        for reach in REACHES[2 * bool(state.objective.noise) :]:
            if (y := probes.first(reach * share * line for share in SHARES)) is None:
                return reach == REACHES[0] and state.doubt_derivatives()  # the rows may be noisy
            if not abs((f := state.objective.value(y)) - point.f) <= ACCURACY**2 * state.noise():
                if f > point.f and (opposite := probes.at(point.x - y)) is not None:
                    state.objective.value(opposite)  # if it is lower, the run goes on from there
                if not np.isfinite(f) or (state.objective.noise and reach <= 1):
                    break
                sampler.scale = np.maximum(sampler.scale, np.abs(y - point.x))
                return state.doubt_derivatives(line * max(MARGIN * reach, 1))
        return False

    def _settled(self, model: Subproblem) -> Errors | None:
        """A second test, for when no step lowers f: at a minimum with f = 0, or under noise.

        It takes multipliers that do not depend on H, and measures the curvature afresh. It passes
        if a Newton step would be negligible, or would gain no more than the noise.
        """
        state, point, noisy = self.state, self.state.point, self.sampler.noisy
        span, errors = self.trail.span(), Errors(model, self.trail)
        tol = max(self.tol, min(EASING * self.tol, LOOSEST)) if self.rescues else self.tol
        reach = max(PROBE, noisy and MARGIN * (state.noise() / max(errors.pull, span)) ** 0.5)
        slope = max(errors.stationarity, OF_PULL * min(errors.pull, span), UNDERFLOW)
        state.curvature = Curvature(state.region.tangent(point) * (reach / slope) ** 0.5)
        state.curvature.stiffest, model = np.inf, state.model(0.0)
        errors = min(errors, Errors(model, self.trail), key=lambda e: e.error)
        if (passed := errors.error <= tol * errors.reference) or model.cuts:
            return errors if passed else None
        if errors.pull * PROBE > span > 0:  # f is too steep across a boundary to probe along it
            left = max(errors.stationarity**2 / span, errors.gap)
            return errors if left <= EASING * (1 + self.rescues**2) * state.noise() else None
        for _ in range(min(len(model.z) + 1, CRAWL) if noisy else 1):
            t = max(min(reach, LATER_STEP) / (model.length or np.inf), 1) if noisy else 1.0
            if (y := self.sampler.probes(point, reach).at(t * model.step)) is None:
                break
            if not (there := self.sampler.at(y, state.objective.value(y), state.region.values(y))):
                return None
            state.learn(model, there, np.linalg.lstsq(model.root, y - point.x)[0].astype(float))
            model = state.model(0.0)
        rounding = MARGIN**2 * EPS * (abs(point.f) + errors.pull)
        unit = (
            point.size if self.rescues > 1 else np.maximum(np.abs(point.x), NEAR_ZERO * point.size)
        )
        short = largest(np.abs(model.step) / unit) <= NEGLIGIBLE
        allowed = max(self._unclear(), rounding, short * NO_PROGRESS * span)
        return Errors(model, self.trail) if model.solved and -model.slope <= allowed else None

    def _unclear(self) -> float:
        """A change in f that noise may explain."""
        return ACCURACY / 3 * self.state.noise()

    def _saw_lower(self) -> bool:
        """A difference or a test may have met a point well below the one where we are stuck."""
        state, sloped = self.state, self.state.point.gradient.any()
        least = max(sloped * self.tol * self.trail.span(), state.options.ftol or 0, self._unclear())
        return bool(state.point.f - state.objective.best_f > least)

    def _explore(self, errors: Errors) -> bool:
        """A variable's size may have been guessed so small that its slope looked like 0. So where
        a residual has neither fallen nor been cancelled, try a step long enough to matter."""
        state, point, sampler = self.state, self.state.point, self.sampler
        gain = WORTHWHILE * max(errors.reference, NO_PROGRESS * self.trail.span())
        wanted = (gain + ACCURACY**2 * state.noise()) / errors.residual
        unexplored = errors.residual > UNEXPLORED * np.maximum(self.trail.steepest, errors.terms)
        if not (longer := unexplored & (wanted > point.size)).any():
            return False
        size = np.where(longer, np.minimum(wanted, REACHES[-1] * point.size), point.size)
        probes, downhill = sampler.probes(replace(point, size=size)), -np.sign(point.gradient)
        y = probes.first(share * longer * size * downhill for share in SHARES)
        if y is None or not point.f - state.objective.value(y) > PROBE * gain + self._unclear():
            return False
        sampler.scale = np.maximum(sampler.scale, longer * np.abs(y - point.x))
        return True

    def _diagnosis(self, near: float) -> Exit:
        """Every point of a set with no interior is Fritz-John (Corollary 5.1), so that test
        counts as success only if the run has been inside the rows that now block it."""
        if self.sampler.noisy:
            return Exit.NOISE_LIMIT
        region, point = self.state.region, self.state.point
        if not blocked(region, point, near):
            return Exit.STALLED
        never_inside = -self.trail.loosest <= INSIDE * region.lengths(point)
        return Exit.NO_INTERIOR if blocked(region, point, near, never_inside) else Exit.FRITZ_JOHN
