"""The three promises of `minimize`, on random problems."""

import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from watch import feasible, solve

import tvlib
from tvlib import Exit


@st.composite
def problems(draw):
    """Bounds, linear rows, equalities and quadrics (maybe not convex) around an inner point."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, m, rows = draw(st.integers(1, 6)), draw(st.integers(1, 4)), draw(st.integers(0, 3))
    unit = 10 ** (draw(st.sampled_from([0, 4])) * rng.uniform(-1, 1, n))
    inner, target = rng.normal(size=(2, n))
    axes, tilt = rng.uniform(draw(st.sampled_from([-0.5, 0.2])), 2, (m, n)), rng.normal(size=(m, n))
    A, E = rng.normal(size=(rows, n)), rng.normal(size=(draw(st.integers(0, n // 2)), n))
    exact = draw(st.booleans())

    def quadrics(x):
        return axes @ (x / unit - inner) ** 2 + tilt @ (x / unit - inner)

    def slopes(x):
        return (2 * axes * (x / unit - inner) + tilt) / unit

    def fun(x):
        return np.sum(np.cosh(x / unit - target) + np.sin(2 * x / unit))

    def gradient(x):
        return (np.sinh(x / unit - target) + 2 * np.cos(2 * x / unit)) / unit

    constraints = [
        NonlinearConstraint(
            quadrics, -np.inf, rng.uniform(0.01, 1, m), slopes if exact else "2-point"
        ),
        LinearConstraint(A / unit, A @ inner - rng.uniform(0.01, 1, rows), A @ inner + 1),
        LinearConstraint(E / unit, E @ inner, E @ inner),
    ]
    problem = {
        "fun": fun,
        "x0": (inner + draw(st.sampled_from([0, 3])) * rng.normal(size=n)) * unit,
        "jac": gradient if exact else None,
        "bounds": Bounds((inner - rng.uniform(0, 2, n)) * unit, (inner + 2) * unit),
        "constraints": constraints,
    }
    return problem, gradient, slopes, unit


@given(problems())
def test_calls_and_iterates_are_feasible_and_the_objective_never_rises(drawn):
    result = solve(**drawn[0])  # which checks each call and each iterate
    assert result.success
    assert result.fun == (result.path or result.seen[:1])[-1] <= result.seen[0]
    assert result.nfev == len(result.seen)


@settings(max_examples=60)
@given(
    problems(),
    st.integers(2, 12),
    st.sampled_from([StopIteration, KeyboardInterrupt, OSError, "maxfev", "maxiter"]),
)
def test_a_run_cut_short_gives_its_best_point(drawn, after, cause):
    problem, seen = drawn[0], []

    def fun(x):
        if len(seen) == after and not isinstance(cause, str):
            raise cause
        seen.append(problem["fun"](x))
        return seen[-1]

    options = {cause: after // (4 if cause == "maxiter" else 1)} if isinstance(cause, str) else {}
    try:
        result = tvlib.minimize(**{**problem, "fun": fun}, **options)
    except OSError as error:
        result = error.tvlib_result
    expected = {
        StopIteration: Exit.STOPPED,
        KeyboardInterrupt: Exit.INTERRUPTED,
        OSError: Exit.ERROR,
        "maxfev": Exit.EVALUATION_LIMIT,
        "maxiter": Exit.ITERATION_LIMIT,
    }
    assert result.status in (expected[cause], Exit.KKT)
    assert result.success or result.fun == min(seen)
    assert result.fun == problem["fun"](result.x)
    assert feasible(result.x, **problem)
    assert (result.nit if cause == "maxiter" else len(seen)) <= options.get(cause, after)


@given(problems())
def test_success_comes_with_multipliers_that_satisfy_the_kkt_equations(drawn):
    problem, gradient, slopes, unit = drawn
    result = tvlib.minimize(**{**problem, "jac": gradient})
    assert result.kkt
    x, (curved, flat, equal), box = result.x, problem["constraints"], problem["bounds"]
    u, v, w = result.multipliers
    residual = gradient(x) - u @ slopes(x) - v @ flat.A - w @ equal.A - result.bound_multipliers
    assert np.abs(residual * unit).max() <= 1e-4 * (1 + abs(result.fun))
    for multipliers, values, limits in (
        (u, curved.fun(x), curved),
        (v, flat.A @ x, flat),
        (result.bound_multipliers, x, box),
    ):
        slack = np.where(multipliers > 0, values - limits.lb, limits.ub - values)
        assert np.abs(multipliers) @ slack <= 1e-6 * (1 + abs(result.fun))


def test_the_time_limit_gives_the_best_point():
    def slow(x):
        time.sleep(0.02)
        return np.sum(np.cosh(x))

    result = solve(slow, np.arange(1.0, 9), options={"maxtime": 0.1})
    assert result.status is Exit.TIME_LIMIT
    assert result.fun == min(result.seen)


def test_an_exception_from_a_constraint_carries_the_best_point():
    def row(x):
        return 1 / int(x[0] > 1)

    with pytest.raises(ZeroDivisionError) as caught:
        tvlib.minimize(np.sum, [9.0], constraints={"type": "ineq", "fun": row})
    assert 1 < caught.value.tvlib_result.fun <= 9
    assert "tvlib_result" in caught.value.__notes__[0]
