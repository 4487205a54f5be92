"""Step 3: along d, bent to follow the boundary, until the objective falls enough."""

from functools import partial
from typing import NamedTuple

import numpy as np

from tvlib.arrays import EPS, Array
from tvlib.solver.kinks import OBJECTIVE, Cut, cut_error, own_cut
from tvlib.solver.projection import largest
from tvlib.solver.region import Point
from tvlib.solver.restoration import SECANT, Goal, Trial, restore
from tvlib.solver.state import STRAIN, State
from tvlib.solver.subproblem import Subproblem

ARMIJO = 1e-4  # sigma of (2.2)
LEAST_CUT, MOST_CUT = 0.1, 0.5  # of t, after a failed trial; between them a parabola chooses
COSTLY = 0.6  # a return to the boundary that costs this share of the gain shows t to be too long
SPARE = 1e-3  # of the gain, what a step may leave unused in the slack of its active rows
RESIDUAL = 1e-3  # of an equality's tolerance: harmless to a step, though not to a difference
NEAR = 0.2  # a cut is from a kink near x if its error there is this share of the trial's miss
# Past a kink a function is straight again. So go BACK part of the step: it must leave its tangent
# by less than STRAIGHT of what a parabola with that miss would.
BACK, STRAIGHT = 0.1, 0.3
TRIALS, BLIND = 100, 6  # at most; and after a lower point whose derivatives could not be had


class Move(NamedTuple):
    point: Point
    z: Array | None = None  # the step in H's coordinates, if H should learn from it
    t: float = 1.0


class Search:
    """The paper tests f and the constraints at x + t d. Here the constraints come first, and a
    point that fails them is corrected, so that f is called only where it may be."""

    def __init__(self, state: State, model: Subproblem) -> None:
        self.state, self.model, self.point, self.region = state, model, model.point, model.region
        self.outside: list[tuple[Array, Array, float]] = []  # the last trial, before correction
        self.noise = state.noise()
        self.found_cut = False  # which calls for a new direction, and not a shorter step

    def run(self) -> Move | None:
        state, model, point = self.state, self.model, self.point
        if not (model.slope < 0 < model.length):
            return None
        t, noise, trials = min(1.0, state.radius / model.length), 2 * self.noise, TRIALS
        while trials > 0 and not self.found_cut and (t == 1 or t * model.length > EPS):
            if not isinstance(trial := self._feasible(t), Trial):
                t *= trial
                continue
            if trial.x.tobytes() == point.x.tobytes():
                break
            f, trials = state.objective.value(trial.x), trials - 1
            change, slope = f - point.f, t * model.slope
            if change <= ARMIJO * slope or (change <= 0 and -slope < noise):
                if following := state.sampler.at(trial.x, f, trial.values):
                    return Move(following, t * model.z + trial.z, t)
                trials = min(trials - 1, BLIND)
            elif change < np.inf:
                if -slope < noise or state.trail.negligible(t * model.length, -slope):
                    state.trail.cliff = change / (t * model.length)
                    break
                self._failed((trial.x, trial.values, f))
                t *= min(max(slope / (slope - change) / 2, LEAST_CUT), MOST_CUT)
                continue
            t *= MOST_CUT  # a value or a derivative was not finite
        return None

    def _feasible(self, t: float) -> Trial | float:
        """A feasible point for this step length, or else the factor by which to shorten it."""
        state, model, point, region = self.state, self.model, self.point, self.region
        values = region.values(x := region.moved(point, point.x, t * model.step))
        m, gain, correct = region.m, -t * model.slope, state.options.correction or point.surface
        spare = SPARE * gain + self.noise if correct and not model.cuts else np.inf
        hold = (
            model.shares if t == 1 else model.shares * (model.shares * model.room <= SPARE * gain)
        )
        slack = -hold[:m].dot(values[:m])
        if not len(region.curved_equalities) and slack <= spare and region.holds(point, x, values):
            return Trial(x, values, True)
        if not largest(np.abs(values[:m])) < np.inf:
            return MOST_CUT**2
        self.outside, sampler = [(x, values, np.nan)], state.sampler
        if np.count_nonzero(sampler.kinked):
            self._look(x, values, np.nan, sampler.kinked)
        if self.found_cut:
            return MOST_CUT
        bend = model.misses(x, values)[:m]
        # Returning to the boundary costs `loss` in f, so the best step is gain / (2 loss).
        loss = state.convexity * float(model.multipliers[:m].dot(bend - point.noise))
        costly = correct and loss > COSTLY * gain
        if correct and not costly:
            newton = None if region.differenced else state.sampler.rows_at
            goal = Goal(t * model.length, newton, hold, spare, RESIDUAL * (not sampler.differenced))
            if (trial := restore(model.chart, x, values, bend, goal)).feasible:
                return trial
        self._failed()
        return max(gain / (2 * loss), LEAST_CUT) if costly else MOST_CUT

    def _failed(self, *rejected: tuple[Array, Array, float]) -> None:
        """Smooth functions should not pay for a look for kinks, unless trials keep failing."""
        state, kinked = self.state, self.state.sampler.kinked
        strained = state.strain + 1 > STRAIN
        state.strain = 0 if strained else state.strain + 1
        for trial in self.outside if strained else ():
            self._look(*trial, ~kinked)
        for trial in rejected if strained or kinked[OBJECTIVE] else ():
            self._look(*trial, kinked | strained)

    def _look(self, x: Array, values: Array, f: float, among: np.ndarray) -> None:
        """Keep a cut from each of these functions that spoilt a trial by a kink."""
        state, point, m, sampler = self.state, self.point, self.region.m, self.state.sampler
        misses = self.model.misses(x, values, f)
        suspects = among & np.append((values[:m] > 0) & ~self.region.equal[:m], True)
        suspects &= misses > SECANT * np.append(point.noise, self.noise)
        linearise = partial(sampler.at, x, f) if suspects[m] else partial(sampler.rows_at, x)
        if not (suspects.any() and (there := linearise(values, True))):
            return
        for i in np.flatnonzero(suspects).tolist():
            cut = own_cut(there, owner := OBJECTIVE if i == m else i)
            if sampler.kinked[i] or state.sighted(owner, self._straight(there, cut, misses[i])):
                state.bundle.add(cut)
                self.found_cut |= cut_error(point, [cut])[0] < NEAR * misses[i]
        self.found_cut |= state.point is not point

    def _straight(self, there: Point, cut: Cut, miss: float) -> bool:
        step = BACK * (self.point.x - there.x)
        if cut.owner != OBJECTIVE:
            value = self.region.values(there.x + step)[cut.owner]
        elif (y := self.state.sampler.probes(there).at(step)) is None:
            return False
        else:
            value, step = self.state.objective.value(y), y - there.x
        return bool(abs(value - cut.value - cut.gradient @ step) < STRAIGHT * BACK**2 * miss)
