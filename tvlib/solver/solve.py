"""The stages of one solve, and its result in the user's terms."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from tvlib.arrays import Array
from tvlib.problem import Problem
from tvlib.solver.calls import Caller, Objective
from tvlib.solver.descent import descend
from tvlib.solver.feasibility import FeasibilitySearch
from tvlib.solver.options import Options
from tvlib.solver.region import Point, Region
from tvlib.solver.restoration import Chart
from tvlib.solver.review import ACCURACY, CLOSE
from tvlib.solver.sampler import Sampler
from tvlib.solver.start import scale_from_start
from tvlib.solver.state import State
from tvlib.solver.status import MESSAGES, Exit

SUCCESSES = Exit.KKT, Exit.FRITZ_JOHN
ACROSS = 1e-12  # of its terms, how far a probe may leave an equality that has been STRAIGHT,
STRAIGHT = 1e-5  # which is to say that its gradient has turned by less than this
CLIFF = 1e5  # times its span over a size, a slope that only a jump or a pole gives f
NAMED = 12  # rows in a message


class Solve:
    """It can give a result wherever it was cut off."""

    def __init__(self, problem: Problem, x: Array, options: Options) -> None:
        self.problem, self.start, self.options = problem, x, options
        self.call, self.sign = Caller(options.maxtime), -1 if problem.maximize else 1
        self.objective = Objective(problem, self.call, options.maxfev)
        self.search: FeasibilitySearch | None = None
        self.state: State | None = None
        self.completed = False  # whether a differenced gradient is known across the equalities

    def run(self, report: Callable[[Point, int], None]) -> Exit:
        rows, objective = self.problem.rows(self.start, self.call), self.objective
        region = Region(rows, self.call, self.options.equality_tol)
        sampler = Sampler(objective, region, self.options)
        scale = scale_from_start(rows.start, region)
        self.search = FeasibilitySearch(sampler, rows.start)
        pieces = {}
        if self.problem.formulas:
            from tvlib.formulas.pieces import by_row  # loads sympy, which `import tvlib` must not

            pieces = by_row(self.problem.formulas, rows)
        self.state = state = State(sampler, self.search.run(scale), scale, pieces)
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

    def result(self, status: Exit) -> OptimizeResult:
        """Calls none of the user's functions."""
        objective, search, state = self.objective, self.search, self.state
        if objective.pit is not None and status in (Exit.STALLED, Exit.NOT_FINITE):
            status = Exit.UNBOUNDED
        result = OptimizeResult(
            message=MESSAGES[status],
            success=status in SUCCESSES,
            status=status,
            fun=np.nan,
            x=search.nearest if search else self.start,
            nit=state.iterations if state else 0,
            jac=np.full(self.start.size, np.nan),
            nfev=objective.calls,
            njev=objective.gradient_calls,
            ncev=search.region.calls if search else 0,
            feasible=bool(search and search.least == 0),
            maxcv=search.least if search and search.least < np.inf else np.nan,
            conflict=[],
            kkt=status is Exit.KKT,
            fritz_john=status in (*SUCCESSES, Exit.NO_INTERIOR),
            multipliers=None,
            bound_multipliers=None,
            noise=0.0,
            kinks=[],
        )
        if objective.best_x is not None:
            result.x, result.fun = objective.best_x, self.sign * objective.best_f
        if search and search.conflict:
            result.conflict = _labels(search.region, search.conflict)
            more = f"; and {len(search.conflict) - NAMED} more" * (len(search.conflict) > NAMED)
            result.message += f" These cannot hold together: {'; '.join(result.conflict[:NAMED])}"
            result.message += f"{more}. The shortfall at x is {result.maxcv:.3g}."
        if state:
            self._describe(result, state)
        return result

    def _describe(self, result: OptimizeResult, state: State) -> None:
        region, point = state.region, state.point
        if result.success:  # a probe may be lower by a hair, but this is where the test passed
            result.x, result.fun = point.x, self.sign * point.f + 0.0
        result.jac = self.sign * point.gradient
        result.multipliers, result.bound_multipliers = self._multipliers(state)
        kinked = state.sampler.kinked
        result.kinks = ["the objective"] * int(kinked[-1]) + _labels(region, kinked[:-1].nonzero())
        cliff = max(state.trail.cliff, (state.trail.steepest * point.size).max())
        if result.status is Exit.STALLED and cliff > CLIFF * state.trail.span():
            result.message += " The objective seems to jump near x: make that edge a constraint."
        if state.sampler.noisy:
            result.noise, caveat = state.noise(), " at best" * (not result.success)
            result.message += (
                f" The values carry noise of about {result.noise:.1g} in f, so expect f to be"
                f" within about {ACCURACY * result.noise:.1g} of a minimum{caveat}."
            )

    def _multipliers(self, state: State) -> tuple[list[Array], Array]:
        """In the user's convention. What lies across a row that no probe may leave is NaN."""
        region, point, u = state.region, state.blend, state.multipliers * ~state.region.equal
        left = point.gradient + region.combined(point.jacobian, u)
        if point.surface:
            u[region.equalities] = -left @ point.surface.lift
            left = point.gradient + region.combined(point.jacobian, u)
            if self.objective.differenced:
                u[region.equalities[region.equalities >= region.m * self.completed]] = np.nan
        every = np.zeros(len(region.rows.equal))
        every[region.origin[: region.first_bound]] = u[: region.first_bound]
        u[: region.first_bound] = 0
        on_bounds = -region.combined(point.jacobian, u)
        on_bounds[~region.free] = np.nan if state.sampler.differenced else left[~region.free]
        found, on_bounds = region.rows.multipliers(every, on_bounds)
        return [self.sign * each + 0.0 for each in found], self.sign * on_bounds + 0.0


def _labels(region: Region, rows: Any) -> list[str]:
    return [region.rows.label(row) for row in np.sort(region.origin[rows])]
