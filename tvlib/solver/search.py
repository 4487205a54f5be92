"""Step 3: along d, bent to follow the boundary, until the objective falls enough."""

from typing import NamedTuple

import numpy as np

from tvlib.arrays import EPS, Array
from tvlib.solver.kinks import LOPSIDED, OBJECTIVE, own_cut
from tvlib.solver.projection import largest
from tvlib.solver.region import Point
from tvlib.solver.restoration import Trial, restore
from tvlib.solver.state import STRAIN, State
from tvlib.solver.subproblem import Subproblem

ARMIJO = 1e-4  # sigma of (2.2)
LEAST_CUT, MOST_CUT = 0.1, 0.5  # of t, after a failed trial; between them a parabola chooses
LONGEST = 1e3  # in sizes, the first trial
COSTLY = 0.6  # a return to the boundary that costs this share of the gain shows t to be too long
TRIALS = 100


class Move(NamedTuple):
    point: Point
    z: Array
    t: float


class Search:
    """The paper tests f and the constraints at x + t d. Here the constraints come first, and a
    point that fails them is corrected, so that f is called only where it may be."""

    def __init__(self, state: State, model: Subproblem, correct: bool = True) -> None:
        self.state, self.model, self.point, self.region = state, model, model.point, model.region
        self.correct = correct or len(self.region.equalities) > 0
        self.bend: Array | None = None  # the rows' departure from their tangents, over t^2
        self.found_cut = False  # which calls for a new direction, and not a shorter step

    def run(self, trials: int = TRIALS) -> Move | None:
        state, model, point = self.state, self.model, self.point
        if not (model.slope < 0 < model.length):
            return None
        t, noise = min(1.0, LONGEST / model.length), 2 * state.noise()
        for _ in range(trials):
            trial, t = self.feasible(t)
            if trial is None or trial.x.tobytes() == point.x.tobytes():
                break
            f = state.objective.value(trial.x)
            change, slope = f - point.f, t * model.slope
            if change <= ARMIJO * slope or (change <= 0 and -slope < noise):
                if following := state.sampler.at(trial.x, f, trial.values):
                    return Move(following, t * model.z + trial.z, t)
            elif change < np.inf:
                state.rejected = trial.x, f
                if -slope < noise or state.trail.negligible(t * model.length, -slope):
                    break
                if self._kink(trial.x, trial.values, f, True):
                    break
                t *= min(max(slope / (slope - change) / 2, LEAST_CUT), MOST_CUT)
                continue
            state.keep_off = True  # a value or a derivative was not finite
            t *= MOST_CUT
        return None

    def feasible(self, t: float) -> tuple[Trial | None, float]:
        """A feasible point for step length t or less, and that length."""
        while not self.found_cut and (t == 1 or t * self.model.length > EPS):
            found = self._attempt(t)
            if isinstance(found, Trial):
                return found, t
            t *= found
        return None, t

    def _attempt(self, t: float) -> Trial | float:
        """A feasible trial, or else the factor by which t should shrink."""
        model, point, region, m = self.model, self.point, self.region, self.region.m
        x = region.moved(point, point.x, t * model.step)
        values = region.values(x)
        if not len(region.curved_equalities) and region.holds(point, x, values):
            return Trial(x, values, True)
        if not largest(np.abs(values[:m])) < np.inf:
            return MOST_CUT**2
        if self._kink(x, values, np.nan, False):
            return 0.0
        bend = values[:m] - model.predicted(x - point.x)[:m]
        # Returning to the boundary costs `loss` in f, so the best step is gain / (2 loss).
        gain, loss = -t * model.slope, float(model.multipliers[:m].dot(bend - point.noise))
        if loss > COSTLY * gain and not point.surface and t > LEAST_CUT:
            shrink = max(gain / (2 * loss), LEAST_CUT)
        elif self.correct:
            newton = len(region.curved_equalities) and not region.differenced
            linearise = self.state.sampler.rows_at if newton else None
            hold = model.shares if t == 1 else None
            trial = restore(model.chart, x, values, bend, t * model.length, linearise, hold)
            if trial.feasible:
                return trial
            shrink = MOST_CUT
        else:
            shrink = MOST_CUT
        return 0.0 if self._kink(x, values, np.nan, True) else shrink

    def _kink(self, x: Array, values: Array, f: float, failed: bool) -> bool:
        """Whether a function spoilt this trial by a kink near the iterate. Its cut is then kept.

        Smooth functions should not pay for this, so they are asked only when trials keep failing.
        """
        state, point, m = self.state, self.point, self.region.m
        sampler, kinked = state.sampler, state.sampler.kinked
        state.strain += failed
        if not (state.strain > STRAIN or kinked.any()):
            return False
        suspects = np.append((values[:m] > 0) & ~self.region.equal[:m], not np.isnan(f))
        if state.strain <= STRAIN or not failed:
            suspects &= kinked
            if failed and np.isnan(f):  # asked already, before the correction
                return False
        if not suspects.any():
            return False
        state.strain = 0
        there = sampler.at(x, f, values, True) if suspects[-1] else sampler.rows_at(x, values, True)
        if there is None:
            return False
        misses = np.append(values[:m], f) - self.model.predicted(x - point.x)
        floors = np.append(point.noise, sampler.noise(point))
        for owner in np.flatnonzero(suspects & (misses > 100 * floors)).tolist():
            owner = OBJECTIVE if owner == m else owner
            cut = own_cut(there, owner)
            back = own_cut(point, owner).value - cut.value - cut.gradient @ (point.x - x)
            near = abs(back) < LOPSIDED * misses[owner]
            state.sightings, state.strain = (state.sightings + 1) * near, STRAIN * near
            if kinked[owner] or (state.sightings > 1 and state.believe_kink(owner)):
                state.bundle.add(cut)
                self.found_cut |= near
        self.found_cut |= state.point is not point
        return self.found_cut
