"""Nonlinear equalities, and what is reported when nothing is feasible."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from watch import eq, ineq

import tvlib
from tvlib import Exit

SPHERE = eq(lambda x: x @ x - 1)
CASES = {
    "from the centre": (-(3**0.5), np.sum, [0, 0, 0], [SPHERE]),
    "listed twice": (-(2**0.5), np.sum, [3, 1], [SPHERE, eq(lambda x: 7 - 7 * x @ x)]),
    "more rows than unknowns": (2**0.5, np.sum, [1, 2], [SPHERE, eq(lambda x: x - 0.5**0.5)]),
    "small units": (2e-6, np.sum, [3e-6, 1e-6], [eq(lambda x: x.prod() - 1e-12)]),
    "large units": (2e6, np.sum, [3e6, 1e6], [eq(lambda x: x.prod() / 1e12 - 1)]),
    "restated": (-(2**0.5), np.sum, [3, 1], [SPHERE, ineq(lambda x: 1 - np.linalg.norm(x))]),
    "with an inequality": (-1, np.sum, [1, 1], [SPHERE, ineq(lambda x: x[0])]),
}


@pytest.mark.parametrize("name", CASES)
def test_the_objective_is_called_only_on_the_surface(name):
    best, fun, x0, constraints = CASES[name]
    unit = 1e-12 if name == "small units" else 1

    def watched(x):
        for row in constraints:
            value = np.asarray(row["fun"](x))
            assert np.all(abs(value) <= 2e-8 * unit if row["type"] == "eq" else value >= 0)
        return fun(x)

    result = tvlib.minimize(watched, x0, constraints=constraints)
    assert result.kkt and result.fun == pytest.approx(best, rel=1e-6) and result.nfev < 200


@pytest.mark.parametrize("jac", [None, lambda x: np.array([1.0, 2, 0])])
def test_multipliers_of_mixed_rows(jac):
    rows = NonlinearConstraint(lambda x: [x @ x, x[2]], [6, 1], [6, 9])
    result = tvlib.minimize(lambda x: x @ [1, 2, 0], [1, 0, 2], jac=jac, constraints=rows)
    assert result.x == pytest.approx([-1, -2, 1], abs=1e-5)
    assert result.multipliers[0] == pytest.approx([-0.5, 1], abs=1e-4)


def test_a_maximum_has_the_users_sign_and_certify_agrees():
    problem, seen = tvlib.Problem.from_formulas("maximize x*y", ["x^2 + y^2 = 2"]), []
    result = tvlib.minimize(
        problem, [2, 0.5], callback=lambda intermediate_result: seen.append(intermediate_result.fun)
    )
    assert result.fun == seen[-1] == pytest.approx(1)
    assert result.jac == pytest.approx([1, 1], abs=1e-5)
    report = tvlib.certify(problem, [1, 1])
    assert result.multipliers[0] == pytest.approx(np.array(report.multipliers[0], float), abs=1e-5)
    with pytest.raises(TypeError, match="belong in the Problem"):
        tvlib.minimize(problem, [2, 0.5], bounds=Bounds(0, 1))


@pytest.mark.parametrize("jac", [None, lambda x: [2 * x[0], 0]])
def test_an_equality_whose_gradient_vanishes_gives_no_kkt_point(jac):
    square = eq(lambda x: x[0] ** 2, jac=jac)
    result = tvlib.minimize(lambda x: x[0] + x[1] ** 2, [1, 1], constraints=square)
    assert result.status is Exit.FRITZ_JOHN and result.x == pytest.approx([0, 0], abs=1e-5)


def test_the_tolerance_can_be_set():
    def watched(x):
        assert abs(x @ x - 1) <= 1e-13
        return x @ [1, 2]

    assert tvlib.minimize(watched, [3, 1], constraints=SPHERE, equality_tol=1e-14).success


@pytest.mark.parametrize(
    "row", [eq(lambda x: x.sum() - 2.000001), LinearConstraint([1, 1], 2.000001, 2.000001)]
)
def test_a_conflict_is_named(row):
    result = tvlib.minimize(
        np.sum, [0.2, 0.5], bounds=Bounds(0, 1), constraints=[ineq(lambda x: 9 - x[0]), row]
    )
    assert result.status is Exit.INFEASIBLE and result.x.tolist() == [1, 1]
    assert result.maxcv == pytest.approx(1e-6)
    bounds = [f"the upper bound of x[{j}]" for j in (0, 1)]
    assert result.conflict == ["constraints[1]", *bounds]
    assert all(label in result.message for label in result.conflict)
