"""The main loop, which is feasible descent until a first-order test passes; and its stages."""

from collections.abc import Callable

import numpy as np

from tvlib.arrays import Array
from tvlib.problem import Problem
from tvlib.solver.calls import Caller, Objective
from tvlib.solver.options import Options
from tvlib.solver.region import Point, Region
from tvlib.solver.restoration import Chart
from tvlib.solver.review import CLOSE, PATIENCE, Review
from tvlib.solver.sampler import Sampler
from tvlib.solver.search import Search
from tvlib.solver.start import Start
from tvlib.solver.state import State
from tvlib.solver.status import SUCCESSES, Exit

NULL_STEPS = 5  # running, for each variable and each of five more: a vertex needs n + 1 cuts
ACROSS = 1e-12  # of its terms, how far a probe may leave an equality that has been STRAIGHT,
STRAIGHT = 1e-5  # which is to say that its gradient has turned by less than this
CLIFF = 1e5  # times its span over a size, a slope that only a jump or a pole gives f


def descend(state: State, report: Callable[[Point, int], None]) -> Exit:
    """Algorithm 1, with these departures.

    Step 1 keeps equalities, and has several rows for a function with a kink. Step 2 tests the
    KKT equations and not d, which is as small as H makes it. Step 3 corrects a point that leaves
    the set. And where the paper would stop, the derivatives and the test are first put in doubt.
    """
    review, null_steps = Review(state), 0
    while True:
        model = state.direction()  # Step 1
        passed = review.test(model)  # Step 2
        spent = state.iterations >= state.options.maxiter
        search = Search(state, model)
        move = None if passed or spent or state.trail.idle >= PATIENCE else search.run()  # Step 3
        null_steps = (null_steps + 1) * search.found_cut
        if 0 < null_steps < NULL_STEPS * (len(model.z) + 5):
            continue  # a bundle method's null step: the same point, with one more row
        outcome = move or (None if spent and not passed else review.without_a_step(model, passed))
        if isinstance(outcome, Exit):
            return outcome
        if spent and (outcome or not passed):
            return Exit.ITERATION_LIMIT
        if outcome:
            state.advance(model, *outcome)  # Step 4
            report(state.point, state.iterations)
            if status := review.after_a_step(outcome.t):
                return status


class Solve:
    """The stages before and after that loop. A result can be read wherever they were cut off."""

    def __init__(self, problem: Problem, x: Array, options: Options) -> None:
        self.problem, self.start, self.options = problem, x, options
        self.call, self.sign = Caller(options.maxtime), -1 if problem.maximize else 1
        self.objective = Objective(problem, self.call, options.maxfev)
        self.search: Start | None = None
        self.state: State | None = None
        self.completed = False  # whether a differenced gradient is known across the equalities

    def run(self, report: Callable[[Point, int], None]) -> Exit:
        rows, objective = self.problem.rows(self.start, self.call), self.objective
        region = Region(rows, self.call, self.options.equality_tol)
        sampler, pieces = Sampler(objective, region, self.options), {}
        self.search = Start(sampler, rows.start)
        if self.problem.formulas:
            from tvlib.formulas.pieces import by_row  # loads sympy, which `import tvlib` must not

            pieces = by_row(self.problem.formulas, rows)
            sampler.kinked[list(pieces)] = True
        self.state = state = State(sampler, self.search.first_iterate(), pieces)
        status, across = descend(state, report), len(region.curved_equalities)
        wanted = objective.differenced and 0 < across <= objective.most - objective.calls
        self.completed = status in SUCCESSES and wanted and self._complete(state)
        return Exit.FRITZ_JOHN if status is Exit.KKT and self._vanishing(state) else status

    def _vanishing(self, state: State) -> bool:
        """Whether a row that binds has a gradient that vanishes here, as x^2 = 0 does."""
        region, point, m = state.region, state.point, state.region.m
        huge = state.multipliers[:m] * np.abs(region.rows.first) > CLIFF * state.trail.span()
        if not (suspects := huge | region.equal[:m]).any():
            return False
        y = region.clip(point.x + CLOSE * state.sampler.line(point.x))
        beside = state.sampler.rows_at(y, region.values(y)) or point
        return bool((region.lengths(beside) > 2 * region.lengths(point))[:m][suspects].any())

    def _complete(self, state: State) -> bool:
        """Extend a differenced gradient across the equalities that are functions, by probes within
        their tolerance. Returns whether that worked."""
        region, point, rows = state.region, state.blend, state.region.curved_equalities
        slopes, band = point.jacobian[rows], region.tolerance(point, point.x)[rows] / 2
        terms, turn = np.abs([slopes, slopes - state.trail.first.jacobian[rows]]) @ np.abs(point.x)
        band = np.where(turn < STRAIGHT * terms, np.minimum(band, ACROSS * terms), band)
        if any(band <= ACROSS / 100 * np.abs(slopes) @ point.size):
            return False  # rounding would swamp it
        chart, steps, changes = Chart(region, point), [], []
        for row, most in zip(rows, -np.copysign(band, point.values[rows]), strict=True):
            room = np.where(region.equal, 0, -point.values)
            room[: region.m] -= 2 * point.noise * ~region.equal[: region.m]
            room[row] = most
            found = chart.correction(room, 0 * room)
            y = region.moved(point, point.x, found[0]) if found else point.x
            if not (found and region.holds(point, y, region.values(y))):
                return False
            steps.append(slopes @ (y - point.x) / band)
            changes.append(self.objective.value(y) - point.f - point.gradient @ (y - point.x))
        point.gradient += np.array(changes) @ np.linalg.pinv(steps, STRAIGHT).T / band @ slopes
        return True
