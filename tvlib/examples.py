"""The paper's three examples."""

from numbers import Integral

from tvlib.problem import Problem


def p1() -> Problem:
    """Example 1.1: the solution, the origin, is a Fritz-John point, and no KKT point exists."""
    return Problem.from_formulas("x1^2 + x2 + x3^2", ["x1 + 5*x3^2 <= 0", "-x1 - x2^5 <= 0"])


def p2() -> Problem:
    """Example 1.2: (-1, 1, 0) is a KKT point, but the solution is the origin, which is not."""
    return p3(1)


def p3(p: int) -> Problem:
    """Example 4.1: a family that starts with P2 and has a KKT point only for p = 1, 2."""
    if isinstance(p, bool) or not isinstance(p, Integral) or p < 1:
        raise ValueError(f"p must be a positive integer, not {p!r}")
    return Problem.from_formulas("x1^2 + x2", ["-x1 - x2^5 <= 0", f"x1 + x2^{2 * p} + x3^2 <= 0"])
