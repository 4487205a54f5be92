"""Watch a solver from outside: every point at which it calls the objective or its gradient."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

import tvlib


def ineq(fun, **more):
    return {"type": "ineq", "fun": fun, **more}


def eq(fun, **more):
    return {"type": "eq", "fun": fun, **more}


def feasible(x, bounds=None, constraints=(), **_):
    """Bounds and nonlinear inequalities exactly; linear rows and equalities to rounding."""
    if isinstance(bounds, Bounds):
        checks = [(bounds.lb <= x) & (x <= bounds.ub)]
    else:
        pairs = zip(x, bounds, strict=True) if bounds else ()
        checks = [(a is None or a <= v) and (b is None or v <= b) for v, (a, b) in pairs]
    for c in constraints if isinstance(constraints, list | tuple) else [constraints]:
        if isinstance(c, LinearConstraint):
            blur = 1e-12 * (abs(c.A) @ (np.abs(x) + 1e-3))
            checks.append((c.lb - blur <= c.A @ x) & (c.A @ x <= c.ub + blur))
        elif isinstance(c, NonlinearConstraint):
            checks.append((c.lb <= np.asarray(c.fun(x))) & (np.asarray(c.fun(x)) <= c.ub))
        else:
            value = np.asarray(c["fun"](x, *c.get("args", ())))
            blur = 1e-11 * (1 + np.abs(x).sum())
            checks.append(value >= 0 if c["type"] == "ineq" else np.abs(value) <= blur)
    return all(np.all(check) for check in checks)


def solve(fun, x0, jac=None, **given):
    """Through SciPy. The result gains `seen`, every value of f, and `path`, f at the iterates."""
    seen, path = [], []

    def guarded(function, log):
        def call(x, *args):
            assert feasible(x, **given), f"called outside, at {x}"
            with np.errstate(all="ignore"):
                log.append(function(x, *args))
            return log[-1]

        return call

    def callback(intermediate_result):
        assert feasible(intermediate_result.x, **given)
        path.append(intermediate_result.fun)

    jac = guarded(jac, []) if callable(jac) else jac
    result = minimize(
        guarded(fun, seen), x0, jac=jac, method=tvlib.minimize, callback=callback, **given
    )
    assert (np.diff(path) <= 0).all()
    result.seen, result.path = seen, path
    return result
