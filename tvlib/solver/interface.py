"""SciPy's calling convention: arguments in, callbacks and a result out."""

import inspect
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from multiprocessing import Pool
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from tvlib.arrays import Array, finite_vector
from tvlib.problem import Problem
from tvlib.solver.descent import CLIFF, Solve
from tvlib.solver.options import Options
from tvlib.solver.region import Point
from tvlib.solver.review import ACCURACY
from tvlib.solver.state import State
from tvlib.solver.status import MESSAGES, SUCCESSES, Exit, Finished

NAMED = 12  # rows in a message


def minimize(
    fun: Problem | Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    jac: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    tol: float | None = None,
    *,
    hess: Any = None,
    hessp: Any = None,
    options: dict[str, Any] | None = None,
    **more_options: Any,
) -> OptimizeResult:
    """Minimise `fun`, calling it and `jac` only where the bounds and constraints hold.

    The arguments are those of `scipy.optimize.minimize`, which also takes this function as its
    `method`; or `fun` is a `tvlib.Problem`. The start need not be feasible. Equalities hold to
    `equality_tol` (1e-9) of their terms. Kinks and noise are found and allowed for.

    Options, as keywords or in `options`: `tol` (1e-6), `equality_tol`, `maxiter`, `maxfev`,
    `maxtime` (seconds), SLSQP's `ftol`, `eps`, `finite_diff_rel_step`, `workers`, `disp` and
    `iprint`, and the switches `shrink_weights`, `bfgs` and `correction`.

    Beside SciPy's usual fields, the result has `feasible`, `conflict`, `kkt`, `fritz_john`,
    `multipliers` (an array for each constraint), `bound_multipliers`, `noise` and `kinks`. Its
    `status` is a `tvlib.Exit`. A run that is cut short returns its best point. An exception from
    your functions reaches you with that result as its `tvlib_result`. See docs/solver.md.
    """
    x = finite_vector("x0", x0)
    chosen = Options.read({"tol": tol, **(options or {}), **more_options}, x.size)
    if hess is not None or hessp is not None:
        warnings.warn("tvlib.minimize does not use hess or hessp.", RuntimeWarning, stacklevel=2)
    if not isinstance(fun, Problem):
        fun = Problem.from_scipy(fun, jac, bounds, constraints, args=args)
    elif jac is not None or bounds is not None or constraints or np.size(args):
        raise TypeError("args, jac, bounds and constraints belong in the Problem, not beside it")
    solve = Solve(fun, x, chosen)
    report = _reporter(callback, solve)
    with ExitStack() as stack:
        workers = chosen.workers
        if not callable(workers) and workers != 1 and solve.objective.differenced:
            workers = stack.enter_context(Pool(workers if workers > 0 else None)).map
        solve.objective.workers = workers if callable(workers) else None
        stack.enter_context(np.errstate(all="ignore"))  # we test for NaN; `call` restores this
        result = _result(solve, _status(solve, report))
    if chosen.disp and chosen.iprint >= 1:
        counts = f"{result.nit} iterations, {result.nfev} calls"
        print(f"{result.message}\nf = {result.fun:.10g}, {counts}")
    return result


def _status(solve: Solve, report: Callable[[Point, int], None]) -> Exit:
    try:
        return solve.run(report)
    except Finished as end:
        return end.args[0]
    except StopIteration:
        return Exit.STOPPED
    except KeyboardInterrupt:
        return Exit.INTERRUPTED
    except Exception as error:
        with suppress(AttributeError):  # an exception may refuse new attributes
            error.tvlib_result = _result(solve, Exit.ERROR)  # type: ignore[attr-defined]
            if solve.objective.best_x is not None:
                error.add_note("The best feasible point is this error's tvlib_result.x.")
        raise


def _reporter(callback: Any, solve: Solve) -> Callable[[Point, int], None]:
    call, sign, options = solve.call, solve.sign, solve.options
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback must be a function, not {callback!r:.60}")
    wants_result = False
    with suppress(TypeError, ValueError):  # None has no signature, and a builtin may have none
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}

    def report(point: Point, count: int) -> None:
        if options.disp and options.iprint >= 2:
            print(f"iteration {count:4}   f = {sign * point.f:.10g}")
        if wants_result:
            result = OptimizeResult(x=point.x.copy(), fun=sign * point.f, nit=count)
            call.context.run(callback, intermediate_result=result)
        elif callback is not None:
            call(callback, point.x)

    return report


def _result(solve: Solve, status: Exit) -> OptimizeResult:
    """Calls none of the user's functions."""
    objective, search, state = solve.objective, solve.search, solve.state
    if objective.pit is not None and status in (Exit.STALLED, Exit.NOT_FINITE):
        status = Exit.UNBOUNDED
    result = OptimizeResult(
        message=MESSAGES[status],
        success=status in SUCCESSES,
        status=status,
        fun=np.nan,
        x=search.nearest if search else solve.start,
        nit=state.iterations if state else 0,
        jac=np.full(solve.start.size, np.nan),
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
        result.x, result.fun = objective.best_x, solve.sign * objective.best_f
    if search and search.conflict:
        result.conflict = search.region.labels(search.conflict)
        more = f"; and {len(search.conflict) - NAMED} more" * (len(search.conflict) > NAMED)
        result.message += f" These cannot hold together: {'; '.join(result.conflict[:NAMED])}"
        result.message += f"{more}. The shortfall at x is {result.maxcv:.3g}."
    if state:
        _describe(solve, result, state)
    return result


def _describe(solve: Solve, result: OptimizeResult, state: State) -> None:
    region, point = state.region, state.point
    if result.success:  # a probe may be lower by a hair, but this is where the test passed
        result.x, result.fun = point.x, solve.sign * point.f + 0.0
    result.jac = solve.sign * point.gradient
    result.multipliers, result.bound_multipliers = _multipliers(solve, state)
    kinked = state.sampler.kinked
    result.kinks = ["the objective"] * int(kinked[-1]) + region.labels(kinked[:-1].nonzero())
    cliff = max(state.trail.cliff, (state.trail.steepest * point.size).max())
    if result.status is Exit.STALLED and cliff > CLIFF * state.trail.span():
        result.message += " The objective seems to jump near x: make that edge a constraint."
    if state.sampler.noisy:
        result.noise, caveat = state.noise(), " at best" * (not result.success)
        result.message += (
            f" The values carry noise of about {result.noise:.1g} in f, so expect f to be"
            f" within about {ACCURACY * result.noise:.1g} of a minimum{caveat}."
        )


def _multipliers(solve: Solve, state: State) -> tuple[list[Array], Array]:
    """In the user's convention. What lies across a row that no probe may leave is NaN."""
    region, point, u = state.region, state.blend, state.multipliers * ~state.region.equal
    left = point.gradient + region.combined(point.jacobian, u)
    if point.surface:
        u[region.equalities] = -left @ point.surface.lift
        left = point.gradient + region.combined(point.jacobian, u)
        if solve.objective.differenced:
            u[region.equalities[region.equalities >= region.m * solve.completed]] = np.nan
    every = np.zeros(len(region.rows.equal))
    every[region.origin[: region.first_bound]] = u[: region.first_bound]
    u[: region.first_bound] = 0
    on_bounds = -region.combined(point.jacobian, u)
    on_bounds[~region.free] = np.nan if state.sampler.differenced else left[~region.free]
    found, on_bounds = region.rows.multipliers(every, on_bounds)
    return [solve.sign * each + 0.0 for each in found], solve.sign * on_bounds + 0.0
