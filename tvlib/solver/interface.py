"""SciPy's calling convention: arguments in, callbacks and a result out."""

import inspect
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from tvlib.arrays import Array, finite_vector
from tvlib.solver.calls import Caller, Objective
from tvlib.solver.descent import Descent
from tvlib.solver.feasibility import FeasibilitySearch
from tvlib.solver.forms import check_size, read_bounds, read_constraints
from tvlib.solver.options import Options
from tvlib.solver.points import Point
from tvlib.solver.region import Region
from tvlib.solver.scaling import scale_from_start
from tvlib.solver.status import MESSAGES, Exit, Finished


def minimize(
    fun: Callable[..., Any],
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
    `method`. The start need not be feasible. Equalities must be linear.

    Options, as keywords or in `options`: `tol` (1e-6), `maxiter`, `maxfev`, `maxtime` (seconds),
    `finite_diff_rel_step`, `disp`, and the switches `shrink_weights`, `bfgs` and `correction`.

    Beside SciPy's usual fields, the result has `feasible`, `kkt`, `fritz_john`, `multipliers`
    (an array for each constraint) and `bound_multipliers`. Its `status` is a `tvlib.Exit`.
    A run that is cut short returns its best point. An exception from your functions reaches
    you with that result as its `tvlib_result`. See docs/solver.md.
    """
    x = finite_vector("x0", x0)
    check_size(x.size, 0)
    chosen = Options.read({"tol": tol, **(options or {}), **more_options}, x.size)
    if hess is not None or hessp is not None:
        warnings.warn("tvlib.minimize does not use hess or hessp.", RuntimeWarning, stacklevel=2)
    lower, upper = read_bounds(bounds, x.size)
    call = Caller(chosen.maxtime)
    objective = Objective(
        fun, jac, args if isinstance(args, tuple) else (args,), call, chosen.maxfev
    )
    solve = _Solve(objective, np.minimum(np.maximum(x, lower), upper))
    report = _reporter(callback, call, chosen.disp)
    with np.errstate(all="ignore"):  # we test for non-finite values; `call` restores the setting
        try:
            status = solve.run(constraints, lower, upper, chosen, report)
        except Finished as end:
            status = end.status
        except StopIteration:
            status = Exit.STOPPED
        except KeyboardInterrupt:
            status = Exit.INTERRUPTED
        except Exception as error:
            with suppress(AttributeError):  # an exception may refuse new attributes
                error.tvlib_result = solve.result(Exit.ERROR)  # type: ignore[attr-defined]
                if objective.best_x is not None:
                    error.add_note("The best feasible point is this error's tvlib_result.x.")
            raise
        result = solve.result(status)
    if chosen.disp:
        print(
            f"{result.message}\nf = {result.fun:.10g}, {result.nit} iterations, {result.nfev} calls"
        )
    return result


class _Solve:
    """The stages of one solve. It can give a result wherever it was cut off."""

    def __init__(self, objective: Objective, start: Array) -> None:
        self.objective, self.start = objective, start
        self.search: FeasibilitySearch | None = None
        self.descent: Descent | None = None

    def run(
        self,
        constraints: Any,
        lower: Array,
        upper: Array,
        options: Options,
        report: Callable[[Point, int], None],
    ) -> Exit:
        x, call = self.start, self.objective.call
        region = Region(read_constraints(constraints, x, call), lower, upper, x, call)
        scale = scale_from_start(x, region.linear)
        self.search = FeasibilitySearch(region, x)
        x = self.search.run(scale)
        self.descent = Descent(self.objective, region, options, x, scale)
        return self.descent.run(report)

    def result(self, status: Exit) -> OptimizeResult:
        """Calls none of the user's functions."""
        objective, search, descent = self.objective, self.search, self.descent
        success = status in (Exit.KKT, Exit.FRITZ_JOHN)
        if objective.pit is not None and status in (Exit.STALLED, Exit.NOT_FINITE):
            status = Exit.UNBOUNDED
        result = OptimizeResult(
            message=MESSAGES[status],
            success=success,
            status=status,
            fun=np.nan,
            x=search.nearest if search else self.start,
            nit=descent.iterations if descent else 0,
            jac=np.full(self.start.size, np.nan),
            nfev=objective.calls,
            njev=objective.gradient_calls,
            ncev=search.region.calls if search else 0,
            feasible=bool(search and search.least == 0),
            maxcv=search.violation() if search else np.nan,
            kkt=status is Exit.KKT,
            fritz_john=success or status is Exit.NO_INTERIOR,
            multipliers=None,
            bound_multipliers=None,
        )
        if objective.best_x is not None:
            result.x, result.fun = objective.best_x, objective.best_f
        if descent:
            point = descent.point
            if success:  # a probe may be lower by a hair, but this is where the test passed
                result.x, result.fun = point.x, point.f
            result.jac = point.gradient
            result.multipliers, result.bound_multipliers = descent.region.callers_multipliers(
                descent.multipliers, point.gradient, point.jacobian, point.size, not objective.jac
            )
        return result


def _reporter(callback: Any, call: Caller, verbose: bool) -> Callable[[Point, int], None]:
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback must be a function, not {callback!r:.60}")
    wants_result = False
    if callback is not None:
        with suppress(ValueError):  # a builtin may have no signature
            wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}

    def with_result(x: Array, f: float, count: int) -> None:
        callback(intermediate_result=OptimizeResult(x=x, fun=f, nit=count))

    def report(point: Point, count: int) -> None:
        if verbose:
            print(f"iteration {count:4}   f = {point.f:.10g}")
        if wants_result:
            call(with_result, point.x, (point.f, count))
        elif callback is not None:
            call(callback, point.x, ())

    return report
