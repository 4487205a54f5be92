"""certify on all that a Problem holds: equalities, bounds, differences, maxima, any units."""

import re

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from tvlib import Problem, certify

NAMES = "fritz_john", "kkt", "licq", "mfcq", "fj1", "fj2", "minimum"
CIRCLE = ["a^2 + b^2 = 2"]
# objective, constraints, point, answers in the order of NAMES
CASES = {
    "lowest": ("a + b", CIRCLE, [-1, -1], "yyyyyyy"),
    "highest": ("a + b", CIRCLE, [1, 1], "yyyynnn"),
    "a maximum": ("max a + b", CIRCLE, [1, 1], "yyyyyyy"),
    "on the slope": ("a + b", CIRCLE, [1, -1], "nnyynnn"),
    "positive on the tangent only": ("a^2 - b^2", ["b = 0"], [0, 0], "yyyyyyy"),
    "a saddle with flat axes": ("a*b", [], [0, 0], "yyyynnn"),
    "flat": ("a^4 + b", ["b = 0"], [0, 0], "yyyynn?"),
    "repeated": ("a + b", CIRCLE * 2, [-1, -1], "yynnnny"),
    "repeated, on the slope": ("a + b", CIRCLE * 2, [1, -1], "ynnnyn?"),
    "dependent, at an isolated point": ("a", ["a = 1", "b = 1", "a + b = 2"], [1, 1], "yynnyyy"),
    "circles that touch": ("b", ["(a - 1)^2 + b^2 = 1", "(a + 1)^2 + b^2 = 1"], [0, 0], "ynnnyny"),
    "MFCQ without LICQ": ("a", ["a >= 0", "b >= 0", "a = b"], [0, 0], "yynyyyy"),
    "no way inwards": ("a^2", ["b >= 0", "b = 0"], [0, 0], "yynnnny"),
    "one multiplier of many": ("b", ["b >= a^2", "b >= -a^2"], [0, 0], "yynynny"),
}


def answers(report):
    return "".join({True: "y", False: "n", None: "?"}[getattr(report, name)] for name in NAMES)


@pytest.mark.parametrize("name", CASES)
def test_equalities(name):
    objective, constraints, x, expected = CASES[name]
    problem = Problem.from_formulas(objective, constraints)
    report = certify(problem, x)
    assert report.exact and answers(report) == expected
    strict = "strict local " + ("maximum" if problem.maximize else "minimum")
    assert (strict in report.summary) == (report.minimum is True)
    rounded = answers(certify(problem, np.array(x) + 1e-11 / 3))
    assert all(got in (want, "?") for got, want in zip(rounded[:6], expected, strict=False))
    assert rounded[0] == expected[0]


def test_witnesses_keep_to_the_tangent():
    problem = Problem.from_formulas("a + b", CIRCLE)
    assert certify(problem, [1, -1]).witnesses["fritz_john"].direction == pytest.approx([-1, -1])
    multiplier, d = certify(problem, [1, 1]).witnesses["fj2"]
    assert (2 * multiplier).tolist() == [2, -1] and d.sum() == 0
    assert "h1(x) = -2 is not 0, in constraints[0]" in certify(problem, [0, 0]).summary


def test_multipliers_are_the_slopes_of_the_optimal_value():
    rows = ["a + b = 3", "a >= 2", "0 <= b <= 9"]
    for objective, sign in ("a^2 + b^2", 1), ("max -a^2 - b^2", -1):
        report = certify(Problem.from_formulas(objective, rows), [2, 1])
        assert [u.tolist() for u in report.multipliers] == [[2 * sign], [2 * sign], [0, 0]]


def test_scipys_forms_take_the_hessians_of_the_functions_as_stated():
    inside = {
        "type": "ineq",
        "fun": lambda x: 2 - x[:2] @ x[:2],
        "jac": lambda x: x * [-2, -2, 0, 0],
    }
    problem = Problem.from_scipy(
        np.sum,
        np.ones_like,
        [(None, None)] * 3 + [(5, 6)],
        [LinearConstraint([[0, 0, 2, 0]], 4, 4), inside],
    )
    hessians = np.array([np.zeros((4, 4))] * 2 + [np.diag([-2, -2, 0, 0])])
    report = certify(problem, [-1, -1, 2, 5], hessians=hessians)
    assert answers(report) == "yyyyyyy"
    assert np.ravel(report.multipliers) == pytest.approx([0.5, 0.5])
    assert report.bound_multipliers == pytest.approx([0, 0, 0, 1])
    assert certify(problem, [-1, -1, 2, 5], hessians=-hessians).minimum is False
    assert "the lower bound of x[3]" in certify(problem, [-1, -1, 2, 4]).summary


def test_the_constructor_takes_the_equalities_hessians_last():
    circle = {"equalities": lambda x: [x @ x - 2], "equality_jacobian": lambda x: [2 * x]}
    problem = Problem(np.sum, np.ones_like, lambda x: [x[0] - 5], lambda x: [[1, 0]], **circle)
    hessians = [np.zeros((2, 2)), np.zeros((2, 2)), 2 * np.eye(2)]
    assert answers(certify(problem, [-1, -1], hessians=hessians)) == "yyyyyyy"
    assert answers(certify(problem, [1, 1], hessians=hessians)) == "yyyynnn"


def as_code(problem, derivatives):
    """The same problem in SciPy's forms, with an objective that refuses infeasible points."""

    def guarded(function):
        def call(x):
            terms = np.abs(problem.equality_jacobian(x)) @ np.abs(x)
            assert np.all(problem.constraints(x) <= 0)
            assert np.all(np.abs(problem.equalities(x)) <= 1e-9 * terms)
            return function(x)

        return call

    rows = [
        NonlinearConstraint(values, low, 0, slopes if derivatives else "2-point")
        for values, slopes, low in [
            (problem.constraints, problem.jacobian, -np.inf),
            (problem.equalities, problem.equality_jacobian, 0),
        ]
    ]
    gradient = guarded(problem.gradient) if derivatives else None
    return Problem.from_scipy(guarded(problem.objective), gradient, constraints=rows)


# objective, constraints, the solution, and a feasible point that is none
SOLVED = {
    "a curve": ("a + b", ["a*b = 1", "a >= 0"], [1, 1], [2, 0.5]),
    "a valley": ("100(b - a^2)^2 + (1 - a)^2", ["b >= -1.5"], [1, 1], [1.1, 1.21]),
    "a bound at 0": ("(a + 1)^2 + (b - 2)^2 + a*b", ["a >= 0"], [0, 2], [0.1, 2]),
    "a 0 on a curved wall": ("b", ["a^2 + b^2 <= 1"], [0, -1], [0.3, 0.3]),
    "a weak multiplier": ("(a - 1)^2 + (b - 1)^2", ["a + b <= 1.999"], [0.9995] * 2, [1, 0.9]),
    "a vertex": ("-a - 2b", ["a + b <= 1", "a, b >= 0"], [0, 1], [1, 0]),
}


@pytest.mark.parametrize("powers", [(0, 0), (-7, -7), (6, 6), (-4, 3)])
@pytest.mark.parametrize("name", SOLVED)
def test_rough_points_in_any_units_with_no_call_outside(name, powers):
    objective, constraints, solution, other = SOLVED[name]
    scaled = dict(zip("ab", powers, strict=True))
    objective, *constraints = (
        re.sub("[ab]", lambda v: f"({v[0]}/1e{scaled[v[0]]})", text)
        for text in (objective, *constraints)
    )
    problem, units = Problem.from_formulas(objective, constraints), 10.0 ** np.array(powers)
    near = (solution + np.array([-2e-9, 1e-9]) / 3) * units
    assert certify(problem, near).fj2
    for form in problem, as_code(problem, True), as_code(problem, False):
        assert answers(certify(form, near))[:4] == "yyyy"
        assert certify(form, other * units * (1 + 1e-13)).kkt is not True


def test_differences_leave_an_equalitys_multiplier_unknown():
    problem = Problem.from_formulas("a + b + c", [*CIRCLE, "c >= 1"])
    bound, circle = certify(as_code(problem, False), [-1, -1, 1]).multipliers
    assert bound == pytest.approx([-1]) and np.isnan(circle).all()


@pytest.mark.parametrize(
    ("objective", "constraints"),
    [
        ("a^2 + b^2 + 0c", ["c >= 0"]),
        ("b + (c - 5)^2", ["b >= a^2"]),
        ("a + b + 0c", ["a, b >= 0"]),
    ],
)
def test_noise_about_zero_beside_a_large_entry(objective, constraints):
    assert certify(Problem.from_formulas(objective, constraints), [1e-9 / 3, 1e-10 / 3, 5]).kkt


@pytest.mark.parametrize("error", [1e-11, 1e-8])
def test_a_line_of_minima_is_not_strict_though_rounding_tilts_the_cone(error):
    problem = Problem.from_formulas("-2(b - 1.5)", "(b - 1.5)(1 - 2(a - 1.5) + (b - 1.5)) <= 0")
    report = certify(problem, 1.5 + error * np.cos([1, 2]))
    assert report.kkt and not report.fj2 and not report.minimum


@pytest.mark.parametrize("scale", [1, 1e3])
def test_a_differenced_gradient_that_is_only_noise_is_zero(scale):
    corner = np.array([0.91234567, 0.6123456])
    above = NonlinearConstraint(lambda x: x - corner, 0, np.inf)
    problem = Problem.from_scipy(lambda x: scale * ((x - corner) @ [1, -2]) ** 2, constraints=above)
    assert certify(problem, corner).kkt


def test_a_gradient_whose_square_underflows_is_not_zero():
    assert certify(Problem.from_formulas("exp(x)"), [-690 - 1 / 3]).fritz_john is False


def test_a_slack_bound_close_by_does_not_spoil_a_minimum():
    problem = Problem.from_formulas("a + (b - 5e-5)^2 + a*b/1e9", ["a >= 1", "b >= 0"])
    assert certify(problem, [1, 5e-5 + 1e-13 / 3]).fj2
