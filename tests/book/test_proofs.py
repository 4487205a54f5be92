"""The z3 helper proves what is true, and nothing else."""

import pytest
import z3

import tvlib
from tvlib.book.proofs import Terms, equal, example, implies, possible, prove, reals

a, b = reals("a b")
u = reals("tau u1 u2")


def test_a_true_statement_is_proved_and_its_neighbour_refuted():
    proof = prove(a * a + b * b >= 2 * a * b, bolder=a * a + b * b >= 2.1 * a * b, given=a > 2)
    assert (proof.holds, proof.evidence, proof.refuted) == (True, "proved", True)
    assert repr(proof).splitlines() == [
        "Proved, for all real values.",
        "The premises can be met: a = 3.",
        "The bolder statement is false at a = 3, b = 3.",
    ]


def test_a_false_statement_gets_its_counterexample():
    proof = prove(a * a > 0, bolder=a * a > 1)
    assert proof.holds is False and not proof
    assert "a&nbsp;=&nbsp;0" in proof._repr_html_()


@pytest.mark.parametrize(
    "statement, given",
    [
        (b > 0, [a > 0, a < 0]),
        (implies(a < 0, b > 0), a > 0),
        ([a > -1, implies(a < 0, b > 0)], a > 0),
        (implies(a > 0, implies(a < 0, b > 0)), []),
    ],
)
def test_contradictory_premises_prove_nothing(statement, given):
    proof = prove(statement, bolder=b > 1, given=given)
    assert proof.holds is False and "contradict" in proof.note


def test_a_control_that_is_true_spoils_the_proof():
    proof = prove(a * a >= -1, bolder=a * a >= 0)
    assert proof.holds is False and not proof.refuted


def test_p1_has_no_kkt_point_and_p2_has_one():
    p1, p2 = Terms(tvlib.examples.p1()), Terms(tvlib.examples.p2())
    none, one = (implies(terms.fritz_john(u), u[0] == 0) for terms in (p1, p2))
    assert "u1 = 5/3, u2 = 11/3, x1 = -1, x2 = 1, x3 = 0" in repr(prove(none, bolder=one))
    assert not prove(one, bolder=none)


def test_terms_are_the_problems_own_values_and_derivatives():
    problem, x = tvlib.examples.p3(2), [-2, 1.5, 0.25]
    at = Terms(problem, x)
    assert possible(equal(at.f, [problem.objective(x), *problem.constraints(x)]))
    assert possible(equal(at.gradients, [problem.gradient(x), *problem.jacobian(x)]))
    assert possible(equal(at.hessians @ [1, 0, 1], [[2, 0, 0], [0, 27, 0], [0, 0, 2]]))


def test_a_maximum_is_taken_piece_by_piece():
    terms = Terms(tvlib.Problem.from_formulas("max(x, 1)^2"))
    assert "x = 0" in repr(prove(terms.f[0] >= 1, bolder=terms.f[0] > 1))


def test_what_is_no_polynomial_is_refused():
    with pytest.raises(ValueError, match="polynomials"):
        Terms(tvlib.Problem.from_formulas("sin(x)"))
    with pytest.raises(ValueError, match="from_formulas"):
        Terms(tvlib.Problem(sum, sum))
    with pytest.raises(TypeError, match="condition"):
        possible(a + b)


@pytest.mark.parametrize(
    "conditions, text",
    [
        ([a > 0.3, a < 0.4, b < -1], "a = 1/3, b = -2"),
        ([a * a == 2, b == 0], "a ≈ 1.414, b = 0"),
        ([a > 500, 7 * b == a], "a = 1000, b = 1000/7"),
    ],
)
def test_an_example_is_the_simplest_however_the_query_is_put(conditions, text):
    assert example(conditions) == example(conditions[::-1]) == text


def test_where_z3_gives_up_the_evidence_is_weaker_and_says_so():
    terms = Terms(tvlib.examples.p3(12))
    premises = terms.fritz_john(u)
    proof = prove(equal(terms.x, 0), bolder=u[1] == 0, given=premises, rlimit=20_000)
    assert (proof.holds, proof.evidence) == (True, "exact") and "work limit" in proof.note
    joined = prove(a * a >= 0, bolder=a * a > 0) & proof
    assert (joined.holds, joined.evidence, joined.note) == (True, "exact", proof.note)
    assert prove(z3.Not(premises), bolder=u[1] == 5, rlimit=20_000).holds is False


def test_with_no_work_allowed_nothing_is_decided():
    proof = prove(a * a + b * b >= 2 * a * b, bolder=a * a > b, rlimit=0)
    assert proof.holds is None and not proof
    assert (proof & prove(a > 0, bolder=a > 1)).holds is False
